"""A finished run."""

import math
import os
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from stars_cli.api.network import Network
from stars_cli.api.settings import PathLike
from stars_cli.arrays import Floats
from stars_cli.cluster.pool import pool_executor
from stars_cli.criteria.records import CRITERIA
from stars_cli.errors import InputError
from stars_cli.network.graph import Graph
from stars_cli.report import saving
from stars_cli.report.figure.filters import EdgeFilter
from stars_cli.report.formats import FORMATS, PLOT_FORMATS, Format, format_of_file, render
from stars_cli.report.tables import PATH_COLUMNS, factor_columns, table_of
from stars_cli.report.verdict import summary_text
from stars_cli.runs.reducing.nodes import with_measured_network, with_node_measures
from stars_cli.runs.result import Result, Summary
from stars_cli.runs.run import Run

if TYPE_CHECKING:
    import pandas

NAMED_PENALTIES = ("ub", "beta", "gamma")
_MEASURED = ("edges", "nodes", "graphml", "html", "modules", "scores", "traits")
# The ends of the grid are printed rounded, and must be accepted when typed back.
_END_SLACK = 1.01


class Selection:
    """What `select`, `run`, `reduce` and `open_run` return. Printing it gives the verdict.

    Attributes
    ----------
    summary : Summary
        The keys of summary.json. `lambda_selected` is None if nothing was selected.
    folder : Path
        The run folder.

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> selection = stars_cli.select(data, criterion="bstars", workers=1)
    >>> selection.summary.expected_real <= selection.summary.edges
    True
    """

    def __init__(self, run: Run, result: Result) -> None:
        self._run = run
        self._result = result

    def __repr__(self) -> str:
        return summary_text(self._result).rstrip()

    @property
    def summary(self) -> Summary:
        """The keys of summary.json, as attributes."""
        return self._result.summary

    @property
    def folder(self) -> Path:
        return self._run.folder.path

    def network(self, at: float | str | None = None) -> Network:
        """The selected network, or another.

        Parameters
        ----------
        at : float or str, optional
            A criterion of `selection.compare`; or "ub", "beta", "gamma" or a number, for the whole fit at
            the nearest grid value.

        Returns
        -------
        Network

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> selection = stars_cli.select(data, criterion="bstars", workers=1)
        >>> selection.network("beta").penalty == selection.summary.lambda_beta
        True
        """
        graph = self._result.graphs["selected"] if at is None else self._graph_at(at)
        return Network(with_node_measures(graph, self._run.store), self._result.plan)

    def path(self) -> "pandas.DataFrame":
        """The curves along the grid.

        Returns
        -------
        DataFrame
            The columns of path.tsv, with a row per fitted λ.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> selection = stars_cli.select(data, criterion="bstars", workers=1)
        >>> selection.path()["instability_monotone"].is_monotonic_increasing
        True
        """
        import pandas as pd

        rows = ([math.nan if value is None else value for value in astuple(row)] for row in self._result.path)
        return pd.DataFrame(rows, columns=PATH_COLUMNS)

    def factors(self) -> "pandas.DataFrame":
        """Each sample's scores on the hidden factors of `model.latent`.

        Returns
        -------
        DataFrame
            The columns of factors.tsv, with a row per sample.

        Examples
        --------
        >>> import numpy as np, stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> data += np.random.default_rng(0).normal(size=(300, 1))
        >>> selection = stars_cli.select(data, criterion="auto", settings={"model.latent": 1}, workers=1)
        >>> list(selection.factors())
        ['sample', 'factor_1']
        """
        import pandas as pd

        if not self._result.plan.spec.model.latent:
            raise InputError(
                "This run has no hidden factors. Set model.latent to their number, and run again."
            )
        return pd.DataFrame(factor_columns(self._result.plan))

    def centrality_stability(self, at: float | str | None = None) -> "pandas.DataFrame":
        """Whether each centrality survives dropping samples. It fits the network up to 240 more times.

        Parameters
        ----------
        at : float or str, optional
            As for `network`.

        Returns
        -------
        DataFrame
            A row for each centrality. `stability` is the largest share of samples that can be dropped.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> table = stars_cli.select(data, criterion="bstars", workers=1).centrality_stability()
        >>> bool(table.set_index("centrality")["stability"]["strength"] >= 0.5)
        True
        """
        import pandas as pd

        return pd.DataFrame(self._centrality_stability(None if at is None else self._graph_at(at)))

    def export(
        self,
        file: PathLike | BinaryIO,
        format: Format | None = None,
        *,
        at: float | str | None = None,
        min_chance: float | None = None,
        between_tables: bool = False,
        module: int | None = None,
        around: str | None = None,
        top: int | None = None,
    ) -> None:
        """Write one view, as `gstars report` does.

        Parameters
        ----------
        file : path or binary stream
            Plots go to a file each if it is a folder or ends with a slash.
        format : str, optional
            A format of `gstars report`. By default the file's name tells.
        at : float or str, optional
            As for `network`.
        min_chance : float, optional
            This and the next four keep some rows of `edges`: here, those with at least this chance.
        between_tables : bool
            Those that join variables of two tables.
        module : int, optional
            Those within this module.
        around : str, optional
            Those among a variable and its neighbours. A label or a taxon may name several variables.
        top : int, optional
            So many of the likeliest that the others leave.

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> selection = stars_cli.select(data, criterion="bstars", workers=1)
        >>> selection.export("network.graphml")
        """
        if format is None:
            format = format_of_file(Path(file)) if isinstance(file, str | os.PathLike) else "text"
        _check_format(format, at)
        kept_by = EdgeFilter(min_chance, between_tables, module, around, top)
        if kept_by and format != "edges":
            raise InputError(
                f"The {format} format is of the whole network. To keep some edges, add --format edges."
            )
        if format in PLOT_FORMATS and isinstance(file, str | os.PathLike) and saving.names_a_folder(file):
            saving.save_plots(Path(file).expanduser(), self._result, format)
            return
        result, requested = self._result, None if at is None else self._graph_at(at)
        protected = [self._run.folder.plan_file, self._run.folder.result_file]
        if format == "centrality":
            saving.save(file, [table_of(self._centrality_stability(requested)).encode()], protected)
            return
        if format in _MEASURED:  # only the selected network is stored with its measures
            result = with_measured_network(result, self._run.store)
            requested = requested and with_node_measures(requested, self._run.store)
        if kept_by:
            requested = kept_by.apply(requested or result.graphs["selected"], result.plan.dataset)
        pieces = render(format, self._run.folder, result, requested)
        saving.save(file, pieces, protected)

    def _centrality_stability(self, graph: Graph | None) -> dict[str, list[Any]]:
        from stars_cli.runs.dropping import centrality_stability

        return centrality_stability(
            graph or self._result.graphs["selected"], self._result.plan, self._run.progress
        )

    def _graph_at(self, at: float | str) -> Graph:
        if isinstance(at, str) and at.lower() in CRITERIA:
            return network_of(self._result, at.lower())
        lambdas, count = self._result.plan.lambdas, self.summary.subsamples
        wanted = wanted_penalty(self._result, at)
        index = nearest_index(lambdas, wanted)
        if not math.isclose(lambdas[index], wanted, rel_tol=1e-3):
            self._run.progress.note(f"Using λ = {lambdas[index]:.4g}, the grid value nearest to {wanted:g}.")
        # A criterion's network may have lost edges, so it is no stand-in for the fit.
        stored = (graph for name, graph in self._result.graphs.items() if name in NAMED_PENALTIES)
        graph = next((graph for graph in stored if graph.penalty == lambdas[index]), None)
        if graph is None:
            with pool_executor(1) as execute:
                graph = self._run.graph_at(index, execute)
        if graph.subsamples < count:
            effect = "rough" if graph.subsamples else "left empty"
            self._run.progress.note(
                f"{graph.subsamples} of {count} subsamples are fitted here, so frequencies are {effect}. "
                "selection.whole_path fits them all."
            )
        return graph


def _check_format(name: str, at: float | str | None) -> None:
    if name not in FORMATS:
        raise InputError(f"{name!r} is not a format. Give one of {', '.join(FORMATS)}.")
    if at is not None and name in ("path", *PLOT_FORMATS):
        raise InputError(f"The {name} format shows the whole path, not one λ. Leave the λ out.")


def wanted_penalty(result: Result, at: float | str) -> float:
    if at in NAMED_PENALTIES:
        return _named(result, str(at))
    try:
        penalty = float(at)
    except (TypeError, ValueError):
        penalty = math.nan
    if not penalty > 0:
        raise InputError(
            f"{at!r} is not a λ. Give a positive number, or one of {', '.join(NAMED_PENALTIES)}."
        )
    lambdas = result.plan.lambdas
    if not lambdas[-1] / _END_SLACK <= penalty <= lambdas[0] * _END_SLACK:
        raise InputError(
            f"λ = {penalty:g} is outside this run's grid. Give a value {_extent(lambdas)}, or run again "
            "with other lambda settings."
        )
    return penalty


def network_of(result: Result, criterion: str) -> Graph:
    graph = result.graphs.get("selected" if criterion == result.summary.criterion else criterion)
    if graph is None:
        raise InputError(
            f"This run did not compare {criterion}. Add it with "
            f"`gstars reduce DIR --set selection.compare={','.join([*result.summary.compared, criterion])}`."
        )
    return graph


def nearest_index(lambdas: Floats, penalty: float) -> int:
    return int(np.argmin(np.abs(np.log(lambdas / penalty))))


def _named(result: Result, name: str) -> float:
    summary = result.summary
    penalty: float | None = getattr(summary, f"lambda_{name}")
    if penalty is None:
        reason = f"its criterion is {summary.criterion}" if summary.lambda_selected else "it selected nothing"
        raise InputError(
            f"This run has no lambda_{name}, since {reason}. Give a number {_extent(result.plan.lambdas)}."
        )
    return penalty


def _extent(lambdas: Floats) -> str:
    return f"from {lambdas[-1]:.4g} to {lambdas[0]:.4g}"
