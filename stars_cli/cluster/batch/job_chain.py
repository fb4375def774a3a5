"""A run or a comparison as three dependent jobs: plan, an array of work, and reduce. A replication is one."""

import math
import shlex
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from stars_cli.cluster import supervision
from stars_cli.cluster.batch.commands import BatchSystem, warning_of_errors
from stars_cli.cluster.batch.jobs import JobTemplate
from stars_cli.cluster.batch.submissions import record_submission
from stars_cli.errors import GstarsError
from stars_cli.progress import Progress
from stars_cli.retrying import TransientError, retried
from stars_cli.signals import finally_or_on_signal, signals_held
from stars_cli.spec.run import Spec

_SECONDS_FOR_A_VERDICT = 6
# The last is for SLURM's qsub, which sets no PBS variables.
_ARRAY_INDEX = {"slurm": "$SLURM_ARRAY_TASK_ID", "pbs": "${PBS_ARRAY_INDEX:-$SLURM_ARRAY_TASK_ID}"}


@dataclass(frozen=True)
class Step:
    title: str
    name: str
    job: Any
    script: str
    array: list[str]
    after: dict[str, str]  # the condition on each earlier step

    def arguments(self, system: str, ids: dict[str, str]) -> list[str]:
        depend = ",".join(f"{condition}:{ids[title]}" for title, condition in self.after.items())
        if not depend:
            # Held until the rest are queued, since PBS drops a job that depends on one it has forgotten.
            return ["-h"] if system == "pbs" else []
        slurm = [f"--dependency={depend}", "--kill-on-invalid-dep=yes"]
        return [*self.array, *(slurm if system == "slurm" else ["-W", f"depend={depend}"])]


def chain_of(
    template: JobTemplate, spec: Spec, shards: int, force: bool, label: str, is_comparison: bool = False
) -> list[Step]:
    """`label` tells this submission's files from those of others."""
    gstars, folder = f"{template.python} -m stars_cli", template.quote(template.folder.path)
    cores = f"--workers {spec.cluster.cores}"
    saving, snapshot = _snapshot(template, spec, f"spec-{label}")
    plan = [
        saving,
        f"{gstars} plan {snapshot} --output {folder}{' --compare' * is_comparison}{' --force' * force}",
    ]
    index = _ARRAY_INDEX[spec.cluster.type] if shards > 1 else "1"
    work = [f'{gstars} work {folder} --shard "{index}/{shards}" {cores}']
    reduce = [f"{gstars} reduce {folder} {cores}"]
    if is_comparison:  # it resumes, on this job's own cores
        here = spec.model_copy(update={"cluster": spec.cluster.on_this_machine()})
        saving, snapshot = _snapshot(template, here, f"spec-{label}-local")
        reduce = [saving, f"{gstars} compare {snapshot} --output {folder} {cores}"]
    # After failed shards too: reduce then says what is missing, and how to complete it.
    after_all = {"plan": "afterok", "work": "afterany"}
    return [
        _step(template, "plan", label, plan, {}),
        _step(template, "work", label, work, {"plan": "afterok"}, shards),
        _step(template, "reduce", label, reduce, after_all),
    ]


def replicating_step(template: JobTemplate, spec: Spec, source: Path, label: str) -> Step:
    saving, snapshot = _snapshot(template, spec, f"spec-{label}")
    arguments = f"{template.quote(source)} {snapshot} --output {template.quote(template.folder.path)}"
    return _step(
        template, "replicate", label, [saving, f"{template.python} -m stars_cli replicate {arguments}"], {}
    )


def _snapshot(template: JobTemplate, spec: Spec, name: str) -> tuple[str, str]:
    """Shell text that saves the spec as it is now, since it may be edited while a job waits; and the file."""
    file = template.quote(template.logs / f"{name}.yaml")
    text = yaml.safe_dump(spec.model_dump(mode="json", by_alias=True, exclude_unset=True), sort_keys=False)
    return f"cat >{file} <<'END_OF_SPEC' || exit 1\n{text}END_OF_SPEC", file


def submit_chain(
    template: JobTemplate, steps: Sequence[Step], label: str, progress: Progress
) -> dict[str, str]:
    """All of the jobs or none. Returns their ids."""
    system = BatchSystem(template.cluster.type)
    ids: dict[str, str] = {}
    is_complete = False

    def submit(step: Step) -> None:
        script = template.logs / f"{step.name}.sh"
        try:
            with signals_held():
                ids[step.title] = system.submit(
                    step.job, script, step.script, step.arguments(system.system, ids)
                )
        except TransientError as error:
            progress.note(str(error))
            raise

    def clean_up() -> None:
        with warning_of_errors(progress):
            system.cancel([] if is_complete else list(reversed(ids.values())))
            system.cancel_strays(keep=list(ids.values()))

    with finally_or_on_signal(clean_up):
        for step in steps:
            retried(partial(submit, step), 2, supervision.BUSY_SECONDS)
        record_submission(template.folder, system, label, ids)
        first = ids[steps[0].title]
        if system.system == "pbs":
            retried(partial(system.release, first), 2, supervision.BUSY_SECONDS)
        if reason := _why_it_cannot_start(system, first):
            raise GstarsError(
                f"The jobs could never start, and were cancelled. The batch system says: {reason}. "
                f"{supervision.CHECK_LIMITS}"
            )
        is_complete = True
    return ids


def _why_it_cannot_start(system: BatchSystem, id_: str) -> str | None:
    """Waits a little for the batch system to consider the job, and for a bad verdict to stand."""
    started, first_stuck = time.monotonic(), math.inf
    while state := (system.states([id_]) or {}).get(id_):
        now = time.monotonic()
        if state.phase == "stuck":
            first_stuck = min(first_stuck, now)
            if now - first_stuck >= supervision.STUCK_SECONDS:
                return state.words
        elif state != supervision.JobState("queued") or now - started >= _SECONDS_FOR_A_VERDICT:
            break
        time.sleep(1)
    return None


def chain_text(template: JobTemplate, steps: Sequence[Step]) -> str:
    ids = {step.title: f"{step.title.upper()}_ID" for step in steps}
    parts = []
    for step in steps:
        command = [step.job.submit_command, *step.arguments(template.cluster.type, ids), f"{step.name}.sh"]
        parts.append(f"# {step.title}: {shlex.join(command)}\n{step.script}")
    return "\n".join(parts)


def _step(
    template: JobTemplate, title: str, label: str, lines: list[str], after: dict[str, str], size: int = 1
) -> Step:
    system, name = template.cluster.type, f"{title}-{label}"
    is_array = size > 1  # PBS has no arrays of one
    job = template.job(name, log=f"{name}-%a" if is_array else name)
    prologue = template.prologue(name, f'-"{_ARRAY_INDEX[system]}"' if is_array else "")
    script = "\n".join([job.shebang, job.job_header, "", *prologue, *lines, ""])
    array = [f"--array=1-{size}"] if system == "slurm" else ["-r", "y", "-J", f"1-{size}"]
    return Step(title, name, job, script, array if is_array else [], after)
