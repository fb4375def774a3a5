"""Queueing a long command as batch jobs, and taking it out of the queue. The engine is imported late."""

import shlex
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from stars_cli.api.comparing import check_comparable
from stars_cli.api.settings import PathLike, Settings, as_path, progress_for, resolved_spec
from stars_cli.errors import InputError
from stars_cli.progress import Progress
from stars_cli.spec.data import STANDARD_INPUT
from stars_cli.spec.needs import Needs
from stars_cli.spec.run import ModelSpec, Spec

if TYPE_CHECKING:
    from stars_cli.data.dataset import Dataset


@dataclass(frozen=True)
class Submission:
    """What `submit` queued.

    Attributes
    ----------
    folder : Path
        The run folder.
    shards : int
        The size of the work array.
    ids : dict
        The job ids of ``plan``, ``work`` and ``reduce``, or of ``replicate``. Empty after a dry run.
    scripts : dict
        Their job scripts.
    text : str
        The scripts, each under the command that submits it.

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> np.savetxt("data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    >>> spec = {"data": "data.csv", "output": "queued", "cluster": {"type": "slurm"}}
    >>> queued = stars_cli.submit(spec, workers=4, dry_run=True)
    >>> queued.shards, queued.ids
    (4, {})
    """

    folder: Path
    shards: int
    ids: dict[str, str]
    scripts: dict[str, str]
    text: str


def submit(
    spec: PathLike | Mapping[str, Any],
    *,
    settings: Settings = (),
    output: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    dry_run: bool = False,
    progress: bool = False,
    compare: bool = False,
    replicate: PathLike | None = None,
) -> Submission:
    """Queue plan, work and reduce as dependent SLURM or PBS jobs, as `gstars submit` does.

    Either all three are queued or none is. Submitted again, a run resumes.

    Parameters
    ----------
    spec : path or mapping
        A spec file, or a mapping with the same keys. Its ``cluster.type`` is slurm or pbs.
    settings : mapping or list of str
        Keys that override the spec's, such as ``{"cluster.queue": "long"}``.
    output : path, optional
        The run folder, in place of the spec's.
    force : bool
        Replace a run of other data or another model.
    workers : int, optional
        The number of shards in the work array.
    dry_run : bool
        Make the checks and the scripts, but submit and write nothing.
    progress : bool
        Write notes and warnings to standard error.
    compare : bool
        Queue the comparison of the groups in `metadata.group`, in the same three steps.
    replicate : path, optional
        A finished run, whose network is to be tested in the spec's samples. That is one job.

    Returns
    -------
    Submission
        The jobs' ids and scripts. `status` follows them, and `cancel` removes them.

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> np.savetxt("data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    >>> spec = {"data": "data.csv", "output": "queued", "cluster": {"type": "slurm"}}
    >>> queued = stars_cli.submit(spec, workers=10, dry_run=True)
    >>> list(queued.scripts)
    ['plan', 'work', 'reduce']
    >>> "--array=1-10" in queued.text
    True
    """
    resolved = resolved_spec(spec, settings, output, workers)
    cluster, source = resolved.cluster, "the spec" if isinstance(spec, Mapping) else spec
    if cluster.type not in ("slurm", "pbs"):
        raise InputError(
            f"{source}: cluster.type is {cluster.type}, and submit chains jobs on slurm and pbs. "
            "Add --set cluster.type=slurm, or use `gstars run`."
        )
    if any(table.path == STANDARD_INPUT for table in resolved.data):
        raise InputError(f"{source}: a queued job cannot read standard input. Save the data to a file.")

    if compare and replicate is not None:
        raise InputError("Give --compare or --replicate, not both.")
    if compare:
        check_comparable(resolved)

    from stars_cli.cluster.batch.job_chain import chain_of, chain_text, replicating_step, submit_chain
    from stars_cli.cluster.batch.jobs import JobTemplate
    from stars_cli.runs.store.folder import RunFolder

    # Whatever can be refused now should not wait in the queue first.
    told, label = progress_for(progress), f"{time.strftime('%m%d-%H%M')}-{uuid.uuid4().hex[:4]}"
    if replicate is not None:
        checked = _checked_replication(resolved, as_path(replicate), output is not None, told)
    else:
        checked = (_checked_comparison if compare else _checked_run)(resolved, force, told)
    folder, shards = RunFolder(checked.folder), checked.shards
    template = JobTemplate(cluster, folder, checked.needs)
    if replicate is not None:
        steps = [replicating_step(template, resolved, as_path(replicate).absolute(), label)]
    else:
        steps = chain_of(template, resolved, shards, force, label, compare)
    ids = {} if dry_run else submit_chain(template, steps, label, told)
    if ids:
        told.note(
            f"Logs are in {template.logs}. Follow the run with: gstars status {shlex.quote(str(folder.path))}"
        )
    scripts = {step.title: step.script for step in steps}
    return Submission(folder.path, shards, ids, scripts, chain_text(template, steps))


class _Checked(NamedTuple):
    folder: Path
    shards: int
    needs: Needs


def _checked_run(spec: Spec, force: bool, progress: Progress) -> _Checked:
    from stars_cli.data.pipeline import dataset_of
    from stars_cli.data.samples.subsamples import subsample_rows
    from stars_cli.runs.memory import refuse_what_cannot_fit
    from stars_cli.runs.resuming import refuse_another_run
    from stars_cli.runs.store.folder import RunFolder

    _tell_of(dataset := dataset_of(spec), progress)
    refuse_what_cannot_fit(spec, dataset.matrix.shape, spec.cluster)
    if not force:
        refuse_another_run(RunFolder(spec.output), spec, dataset)
    shards = spec.cluster.job_count(len(subsample_rows(spec.subsamples, len(dataset.samples))))
    return _Checked(spec.output, shards, Needs.of(spec, dataset.matrix.shape))


def _checked_comparison(spec: Spec, force: bool, progress: Progress) -> _Checked:
    from stars_cli.differential.groups import load_groups
    from stars_cli.differential.procedure import checked_folder

    _tell_of((groups := load_groups(spec)).dataset, progress)
    shards = spec.cluster.job_count(len(groups.names) * spec.subsamples.count)
    return _Checked(checked_folder(spec, groups, force), shards, Needs.of(spec, groups.dataset.matrix.shape))


def _checked_replication(spec: Spec, source: Path, is_chosen: bool, progress: Progress) -> _Checked:
    from stars_cli.api.replicating import replication_folder
    from stars_cli.data.pipeline import dataset_of
    from stars_cli.runs.replicating import matched
    from stars_cli.runs.run import Run

    first = Run.open(source, progress).stored_result().plan
    folder = replication_folder(spec.output, is_chosen)
    _tell_of(dataset := dataset_of(spec), progress)
    matched(first.dataset, dataset, spec)
    # It fits no method, and computes the chances, which take about as much as regressions from the data.
    by_regressions = spec.model_copy(update={"model": ModelSpec(method="mb")})
    shape = first.samples + len(dataset.samples), max(first.variables, len(dataset.variables))
    return _Checked(folder, 1, Needs.of(by_regressions, shape))


def _tell_of(dataset: "Dataset", progress: Progress) -> None:
    for note in dataset.notes:
        progress.note(note)
    for warning in dataset.warnings:
        progress.warn(warning)


def cancel(folder: PathLike) -> list[str]:
    """Cancel the jobs that `submit` queued for a run folder, as `gstars cancel` does.

    Finished fits are kept, so the run resumes if it is submitted again.

    Parameters
    ----------
    folder : path
        The run folder.

    Returns
    -------
    list of str
        The ids of the jobs that were still queued or running.

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> _ = stars_cli.select(data, output="never-queued", workers=1)
    >>> stars_cli.cancel("never-queued")
    []
    """
    from stars_cli.cluster.batch.submissions import cancel_submitted
    from stars_cli.runs.store.folder import RunFolder

    run_folder = RunFolder(as_path(folder))
    signs = "logs", "run.h5", "group-1*/run.h5", "replication.tsv"
    if not any(any(run_folder.path.glob(sign)) for sign in signs):
        raise InputError(f"{run_folder.path} is not a run folder. Give the output folder of `gstars submit`.")
    return cancel_submitted(run_folder)
