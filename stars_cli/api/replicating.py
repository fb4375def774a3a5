"""Whether a finished network's edges and modules are found again in other samples."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stars_cli.api.settings import PathLike, Settings, as_path, progress_for, resolved_spec
from stars_cli.errors import GstarsWarning, InputError

if TYPE_CHECKING:
    import pandas

    from stars_cli.api.selection import Selection
    from stars_cli.runs.replicating import Outcome, ReplicationSummary


class Replication:
    """What `replicate` returns. Printing it gives the verdict.

    Attributes
    ----------
    summary
        The keys of summary.json, as attributes.
    folder : pathlib.Path
        Where the files are.

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> data = stars_cli.simulate.simulate("blocks", 600, 20, seed=0, strength=0.5, block_size=5).data
    >>> found = stars_cli.select(data[:300], criterion="auto", workers=1)
    >>> np.savetxt("second.csv", data[300:], delimiter=",")
    >>> replication = stars_cli.replicate(found, {"data": "second.csv"}, output="second")
    >>> replication.summary.matched
    20
    """

    def __init__(self, outcome: "Outcome", folder: Path) -> None:
        self._outcome = outcome
        self.summary: ReplicationSummary = outcome.summary
        self.folder = folder

    def __repr__(self) -> str:
        from stars_cli.report.replication import replication_text

        return replication_text(self.summary)

    def edges(self) -> "pandas.DataFrame":
        """The rows of replication.tsv, the surest first.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import numpy as np, stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 600, 20, seed=0, strength=0.5, block_size=5).data
        >>> found = stars_cli.select(data[:300], criterion="auto", workers=1)
        >>> np.savetxt("second.csv", data[300:], delimiter=",")
        >>> replication = stars_cli.replicate(found, {"data": "second.csv"}, output="second")
        >>> list(replication.edges())[:5]
        ['source', 'target', 'partial', 'partial_again', 'q_value']
        """
        import pandas as pd

        from stars_cli.report.replication import edge_columns

        return pd.DataFrame(edge_columns(self._outcome))

    def modules(self) -> "pandas.DataFrame":
        """The rows of module_replication.tsv.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import numpy as np, stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 600, 20, seed=0, strength=0.5, block_size=5).data
        >>> found = stars_cli.select(data[:300], criterion="auto", workers=1)
        >>> np.savetxt("second.csv", data[300:], delimiter=",")
        >>> replication = stars_cli.replicate(found, {"data": "second.csv"}, output="second")
        >>> replication.modules()["matched"].tolist()
        [5, 5, 5, 5]
        """
        import pandas as pd

        from stars_cli.report.replication import module_columns

        return pd.DataFrame(module_columns(self._outcome))

    def module_scores(self) -> "pandas.DataFrame":
        """The second cohort's scores on the first one's modules.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import numpy as np, stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 600, 20, seed=0, strength=0.5, block_size=5).data
        >>> found = stars_cli.select(data[:300], criterion="auto", workers=1)
        >>> np.savetxt("second.csv", data[300:], delimiter=",")
        >>> replication = stars_cli.replicate(found, {"data": "second.csv"}, output="second")
        >>> replication.module_scores().shape
        (300, 5)
        """
        import pandas as pd

        from stars_cli.report.modules import score_columns

        return pd.DataFrame(score_columns(self._outcome.scores, self._outcome.dataset.samples))

    def module_traits(self) -> "pandas.DataFrame":
        """The tests of those scores against the second spec's `metadata.traits`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import numpy as np, stars_cli
        >>> data = stars_cli.simulate.simulate("blocks", 600, 20, seed=0, strength=0.5, block_size=5).data
        >>> found = stars_cli.select(data[:300], criterion="auto", workers=1)
        >>> np.savetxt("second.csv", data[300:], delimiter=",")
        >>> replication = stars_cli.replicate(found, {"data": "second.csv"}, output="second")
        >>> replication.module_traits().empty
        True
        """
        import pandas as pd

        from stars_cli.report.modules import tested_traits

        return pd.DataFrame(tested_traits(self._outcome.scores, self._outcome.dataset))


def replicate(
    source: "PathLike | Selection",
    spec: PathLike | Mapping[str, Any],
    *,
    settings: Settings = (),
    output: PathLike | None = None,
    progress: bool = False,
) -> Replication:
    """Test a finished network's edges and modules in other samples, as `gstars replicate` does.

    Parameters
    ----------
    source : path or Selection
        The finished run.
    spec : path or mapping
        Its `data` and `metadata` give the other samples.
    settings, progress
        As for `run`.
    output : path, optional
        The folder to write to, in place of the spec's.

    Returns
    -------
    Replication

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> data = stars_cli.simulate.simulate("blocks", 600, 20, seed=0, strength=0.5, block_size=5).data
    >>> found = stars_cli.select(data[:300], criterion="auto", workers=1)
    >>> np.savetxt("second.csv", data[300:], delimiter=",")
    >>> replication = stars_cli.replicate(found, {"data": "second.csv"}, output="second")
    >>> replication.summary.modules_preserved
    4
    """
    resolved, shown = resolved_spec(spec, settings, output, None), progress_for(progress)

    from stars_cli.api.running import open_run
    from stars_cli.api.selection import Selection
    from stars_cli.data.pipeline import dataset_of
    from stars_cli.jit.kernels import announcing_compilation
    from stars_cli.machine import one_thread
    from stars_cli.report.replication import publish_replication
    from stars_cli.runs.replicating import replicated

    selection = source if isinstance(source, Selection) else open_run(source, progress=progress)
    folder = replication_folder(as_path(resolved.output), is_chosen=output is not None)
    dataset = dataset_of(resolved)
    for note in dataset.notes:
        shown.note(note)
    with one_thread(), announcing_compilation(shown.note):
        network = selection.network()
        outcome = replicated(network._graph, network._plan, resolved, dataset)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        publish_replication(folder, outcome)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --output.") from error
    for message in outcome.summary.warnings:
        if progress:
            shown.warn(message)
        else:
            warnings.warn(message, GstarsWarning, stacklevel=2)
    shown.note(f"Results are in {folder}")
    return Replication(outcome, folder)


def replication_folder(path: Path, is_chosen: bool) -> Path:
    """A spec's own `output` often holds a run, whose files must stay. The replication then goes below it."""
    own = ("summary.json", "run.h5", "module_scores.tsv", "module_traits.tsv")
    taken = [name for name in own if (path / name).exists()]
    if not taken or ((path / "replication.tsv").exists() and "run.h5" not in taken):
        return path
    if is_chosen:
        raise InputError(f"{path} holds {taken[0]}, and is no earlier replication. Choose another --output.")
    return replication_folder(path / "replication", is_chosen=True)
