"""Whether groups of samples have the same network."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stars_cli.api.settings import PathLike, Settings, progress_for, resolved_spec
from stars_cli.errors import GstarsWarning, InputError
from stars_cli.spec.run import Spec

if TYPE_CHECKING:
    import pandas
    from distributed import Client

    from stars_cli.api.selection import Selection
    from stars_cli.differential.procedure import ComparisonSummary, Outcome


class Comparison:
    """What `compare` returns. Printing it gives the verdict.

    Attributes
    ----------
    summary
        The keys of summary.json, as attributes.
    groups : dict of str to Selection
        Each group's own run.
    contrasts : dict of (str, str) to Comparison
        With three or more groups, each pair of them.
    folder : pathlib.Path
        Where the files are.

    Examples
    --------
    >>> import pandas as pd, stars_cli
    >>> table = pd.DataFrame(stars_cli.simulate.simulate("hub", 200, 10, seed=0).data).add_prefix("V")
    >>> table.assign(arm=["a", "b"] * 100).to_csv("alike.csv", index=False)
    >>> spec = {"data": "alike.csv", "metadata": {"group": "arm"}, "lambda": {"count": 10}}
    >>> comparison = stars_cli.compare(spec, output="alike", workers=1)
    >>> comparison.summary.n, list(comparison.groups)
    ([100, 100], ['a', 'b'])
    """

    def __init__(self, outcome: "Outcome", groups: "dict[str, Selection]", folder: Path) -> None:
        self._outcome = outcome
        self.summary: ComparisonSummary = outcome.summary
        self.groups = groups
        self.folder = folder
        self.contrasts = {
            tuple(row["groups"]): Comparison(
                each, {name: groups[name] for name in row["groups"]}, folder / row["folder"]
            )
            for row, each in zip(outcome.summary.contrasts, outcome.contrasts, strict=True)
        }

    def __repr__(self) -> str:
        from stars_cli.report.comparison import comparison_text

        return comparison_text(self._outcome)

    def differences(self) -> "pandas.DataFrame":
        """The rows of differences.tsv, the surest difference first.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import pandas as pd, stars_cli
        >>> table = pd.DataFrame(stars_cli.simulate.simulate("hub", 200, 10, seed=0).data).add_prefix("V")
        >>> table.assign(arm=["a", "b"] * 100).to_csv("alike.csv", index=False)
        >>> spec = {"data": "alike.csv", "metadata": {"group": "arm"}, "lambda": {"count": 10}}
        >>> list(stars_cli.compare(spec, output="alike", workers=1).differences())
        ['source', 'target', 'weight_a', 'weight_b', 'q_value']
        """
        import pandas as pd

        from stars_cli.report.comparison import difference_columns

        return pd.DataFrame(difference_columns(self._outcome))

    def strengths(self) -> "pandas.DataFrame":
        """The rows of strengths.tsv: each node's strength in each group, the surest difference first.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import pandas as pd, stars_cli
        >>> table = pd.DataFrame(stars_cli.simulate.simulate("hub", 200, 10, seed=0).data).add_prefix("V")
        >>> table.assign(arm=["a", "b"] * 100).to_csv("alike.csv", index=False)
        >>> spec = {"data": "alike.csv", "metadata": {"group": "arm"}, "lambda": {"count": 10}}
        >>> list(stars_cli.compare(spec, output="alike", workers=1).strengths())
        ['node', 'strength_a', 'strength_b', 'q_value']
        """
        import pandas as pd

        from stars_cli.report.comparison import strength_columns

        return pd.DataFrame(strength_columns(self._outcome))


def compare(
    spec: PathLike | Mapping[str, Any],
    *,
    settings: Settings = (),
    output: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> Comparison:
    """Test whether the groups in `metadata.group` have the same network, as `gstars compare` does.

    Parameters
    ----------
    spec, settings, output, force, workers, client, progress
        As for `run`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import numpy as np, pandas as pd, stars_cli
    >>> table = pd.DataFrame(stars_cli.simulate.simulate("hub", 400, 20, seed=0).data).add_prefix("V")
    >>> table["arm"] = ["control", "treated"] * 200
    >>> table.loc[table.arm == "treated", "V0"] *= -1
    >>> table.to_csv("arms.csv", index=False)
    >>> spec = {"data": "arms.csv", "metadata": {"group": "arm"}, "lambda": {"count": 20}}
    >>> stars_cli.compare(spec, output="arms", workers=1).summary.verdict
    'different'
    """
    resolved = resolved_spec(spec, settings, output, workers)
    check_comparable(resolved)

    from stars_cli.api.selection import Selection
    from stars_cli.cluster.dask_tasks import OnClient
    from stars_cli.cluster.starting import executor_for
    from stars_cli.differential.groups import load_groups
    from stars_cli.differential.procedure import Comparing
    from stars_cli.report.comparison import publish_comparison
    from stars_cli.report.saving import publish

    groups, shown = load_groups(resolved), progress_for(progress)
    comparing = Comparing(resolved, groups, shown, force)
    if client is None:
        larger = max((run.plan for run in comparing.runs), key=lambda plan: plan.samples)
        with executor_for(larger, shown, resolved.cluster) as execute:
            outcome = comparing.finish(execute)
    else:
        outcome = comparing.finish(OnClient(client))
    selections = {}
    for name, run, result in zip(groups.names, comparing.runs, outcome.results, strict=True):
        publish(run.folder, result)
        selections[name] = Selection(run, result)
    publish_comparison(comparing.path, outcome)
    for message in () if progress else outcome.summary.warnings:
        warnings.warn(message, GstarsWarning, stacklevel=2)
    shown.note(f"Results are in {comparing.path}")
    return Comparison(outcome, selections, comparing.path)


def check_comparable(spec: Spec) -> None:
    if not spec.metadata.group:
        raise InputError(
            "metadata.group is not set. Name the column that tells the groups apart, as in "
            "--set metadata.group=diagnosis; if it is in a table of its own, name that in metadata.path."
        )
    if spec.subsamples.indices:
        raise InputError("subsamples.indices counts all samples, and each group is fitted apart. Remove it.")
