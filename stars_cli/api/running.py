"""The Python interface, which the command line calls too. See docs/python.md.

The engine is imported late, so that a bad spec is refused before it has loaded.
"""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from stars_cli.api.settings import (
    PathLike,
    Settings,
    as_overrides,
    as_path,
    check_workers,
    progress_for,
    resolved_spec,
)
from stars_cli.errors import GstarsWarning, InputError
from stars_cli.progress import Progress
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.run import Spec
from stars_cli.spec.validation import with_overrides

if TYPE_CHECKING:
    from distributed import Client
    from numpy.typing import ArrayLike

    from stars_cli.api.selection import Selection
    from stars_cli.data.dataset import Dataset
    from stars_cli.runs.run import Run


def select(
    data: "ArrayLike",
    *,
    names: Sequence[str] | None = None,
    method: str | Callable[..., Any] = "glasso",
    criterion: str = "gstars",
    beta: float = 0.1,
    transform: str = "none",
    metadata: Any = None,
    adjust: str | Sequence[str] = (),
    subject: str | None = None,
    time: str | None = None,
    penalty_factors: Any = None,
    settings: Settings = (),
    output: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> "Selection":
    """Select a network from data in memory.

    Parameters
    ----------
    data : array, DataFrame or sparse matrix
        Samples × variables. It is checked as a file would be, and not changed.
    names : list of str, optional
        Of the variables; by default the columns' names, or V1, V2 and so on.
    metadata : path, DataFrame or mapping, optional
        Facts about the samples, matched by id or else by position.
    adjust, subject, time : optional
        Columns of `metadata`, or else of `data`, in the roles that the spec's `metadata` section gives them.
    penalty_factors : path, DataFrame or list of (source, target, factor), optional
        Known and forbidden pairs, by the variables' names, as in `model.penalty_factors`.
    method : str or callable
        A method of the spec, or a function that takes (data, lambdas) and gives a p × p matrix for each λ.
    criterion, beta, transform
        As in the spec.
    settings : mapping or list of str
        Any other keys, as for `run`. They win over the arguments above.
    output : path, optional
        A folder to keep the run in, with its report. Without one, the run lasts as long as the result.
    force, workers, client, progress
        As for `run`.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> selection = stars_cli.select(data, criterion="bstars", workers=1)
    >>> selection.network().to_pandas().columns.tolist()
    ['source', 'target', 'weight', 'frequency', 'chance', 'partial', 'lower', 'upper']
    """
    if callable(method):
        method = _named(method, client)
    ids = "auto" if hasattr(data, "columns") else "none"
    is_file = _is_path(metadata)
    pairs = None if _is_path(penalty_factors) else penalty_factors
    roles = {
        "adjust": [adjust] if isinstance(adjust, str) else list(adjust),
        "subject": subject,
        "time": time,
    }
    sections = {
        "data": {"path": "data", "samples": "rows", "id_column": ids, "transform": transform},
        "metadata": {"path": metadata if is_file else None, **roles},
        "model": {
            "method": method,
            "penalty_factors": penalty_factors if pairs is None else "penalty_factors",
        },
        "selection": {"criterion": criterion, "beta": beta},
    }
    spec = resolved_spec(sections, settings, output, workers)
    if spec.model.method.startswith("__main__:") and spec.cluster.is_batch and client is None:
        raise InputError(
            f"method: the workers of cluster.type {spec.cluster.type} cannot import this function. Define it "
            "at the top of a module that they can, or pass a Dask client."
        )
    dataset = _dataset(data, names, spec, None if is_file else metadata, pairs)
    if output is not None or _names_output(settings):
        return _finish(_start(spec, dataset, progress, force), spec.cluster, client)
    scratch = tempfile.mkdtemp(prefix="gstars-")
    try:
        started = _start(spec.model_copy(update={"output": as_path(scratch)}), dataset, progress, force)
        selection = _finish(started, spec.cluster, client, is_kept=False)
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    weakref.finalize(selection, shutil.rmtree, scratch, ignore_errors=True)
    return selection


def run(
    spec: PathLike | Mapping[str, Any],
    *,
    settings: Settings = (),
    output: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> "Selection":
    """Plan, fit, reduce and report, as `gstars run` does. Called again, it resumes.

    Parameters
    ----------
    spec : path or mapping
        A spec file, or a mapping with the same keys.
    settings : mapping or list of str
        Overrides: {"lambda.count": 30}, {"lambda": {"count": 30}} or ["lambda.count=30"].
    output : path, optional
        The run folder, in place of the spec's.
    force : bool
        Replace another run in that folder.
    workers : int, optional
        Local cores to use, or batch jobs to start.
    client : distributed.Client, optional
        Its workers do the fits, in place of the spec's cluster. They must see the output folder.
    progress : bool
        Show progress and warnings on standard error. Otherwise warnings are issued as `GstarsWarning`.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> np.savetxt("data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    >>> stars_cli.run({"data": "data.csv"}, output="results", workers=1).summary.p
    20
    """
    resolved = resolved_spec(spec, settings, output, workers)

    from stars_cli.data.pipeline import dataset_of
    from stars_cli.runs.compiling import compiling_meanwhile

    with compiling_meanwhile(resolved, progress_for(progress)):
        dataset = dataset_of(resolved)
        return _finish(_start(resolved, dataset, progress, force), resolved.cluster, client)


def reduce(
    folder: PathLike,
    *,
    settings: Settings = (),
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> "Selection":
    """Select again from a folder's fits, as `gstars reduce` does.

    Parameters
    ----------
    folder : path
        The output folder of `run`, or of `plan` once `work` is done.
    settings : mapping or list of str
        Keys of the `selection` section.
    workers, client, progress
        As for `run`; the few fits that are still needed are made on local cores or the client.

    Returns
    -------
    Selection

    Raises
    ------
    IncompleteRunError
        While planned tasks are missing.

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> _ = stars_cli.select(data, output="kept", workers=1)
    >>> stars_cli.reduce("kept", settings={"selection.criterion": "ebic"}, workers=1).summary.criterion
    'ebic'
    """
    from stars_cli.runs.run import Run
    from stars_cli.runs.status import require_planned_tasks

    overrides = as_overrides(settings)
    for override in overrides:
        if not override.strip().startswith("selection."):
            raise InputError(
                f"--set {override}: reduce changes only selection keys. Use `gstars run` for others."
            )
    check_workers(workers)
    opened = Run.open(as_path(folder), progress_for(progress))
    selection = with_overrides(opened.plan.spec, overrides).selection
    require_planned_tasks(opened)
    return _finish(
        opened.with_selection(selection), opened.plan.spec.cluster.on_this_machine(workers), client
    )


def open_run(folder: PathLike, *, progress: bool = False) -> "Selection":
    """Read the result that a run left in its folder.

    Parameters
    ----------
    folder : path
    progress : bool
        Show progress on standard error, should a network at another λ have to be fitted.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> _ = stars_cli.select(data, output="saved", workers=1)
    >>> stars_cli.open_run("saved").summary.n
    300
    """
    from stars_cli.api.selection import Selection
    from stars_cli.runs.run import Run

    opened = Run.open(as_path(folder), progress_for(progress))
    return Selection(opened, opened.stored_result())


def _names_output(settings: Settings) -> bool:
    return any(override.partition("=")[0].strip().lower() == "output" for override in as_overrides(settings))


def _named(function: Callable[..., Any], client: "Client | None") -> str:
    from stars_cli.estimators.custom import lend, name_of

    name = name_of(function)
    lend(name, function)
    if client is not None:
        client.run(lend, name, function)
    return name


def _is_path(value: Any) -> bool:
    return isinstance(value, str) or hasattr(value, "__fspath__")


def _dataset(
    data: Any, names: Sequence[str] | None, spec: Spec, sample_metadata: Any, pairs: Any
) -> "Dataset":
    from stars_cli.data.listed_pairs import with_penalty_factors
    from stars_cli.data.pipeline import dataset_from_array, with_idle_keys

    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError("select takes data in memory. For a file, call stars_cli.run({'data': path}).")
    if len(spec.data) > 1:
        raise InputError("select takes one table. To join several, call stars_cli.run with their files.")
    variables = None if names is None else [str(name) for name in names]
    dataset = dataset_from_array(
        data,
        spec.data[0],
        binary=spec.model.is_binary,
        variables=variables,
        metadata=spec.metadata,
        sample_metadata=sample_metadata,
    )
    if spec.model.penalty_factors:
        dataset = with_penalty_factors(dataset, spec.model.penalty_factors, pairs)
    return with_idle_keys(dataset, spec)


def _start(spec: Spec, dataset: "Dataset", progress: bool, force: bool) -> "Run":
    from stars_cli.runs.run import Run

    return Run.start(spec, dataset, progress_for(progress), force)


def _finish(run: "Run", cluster: ClusterSpec, client: "Client | None", is_kept: bool = True) -> "Selection":
    from stars_cli.api.selection import Selection
    from stars_cli.cluster.starting import executor_for
    from stars_cli.report.saving import publish

    if client is None:
        with executor_for(run.plan, run.progress, cluster) as execute:
            result = run.select(execute)
    else:
        from stars_cli.cluster.dask_tasks import OnClient

        result = run.select(OnClient(client))
    if is_kept:
        publish(run.folder, result)
    _tell(run, result.summary.warnings)
    if is_kept:
        run.progress.note(f"Results are in {run.folder.path}")
    return Selection(run, result)


def _tell(run: "Run", messages: list[str]) -> None:
    told_at_start = (*run.plan.dataset.warnings, *run.plan.warnings)
    for message in messages:
        if type(run.progress) is Progress:
            warnings.warn(message, GstarsWarning, stacklevel=4)
        elif message not in told_at_start:
            run.progress.warn(message)
