"""A run as three dependent jobs: plan, an array of work, and reduce."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import yaml

from stars_cli.cluster.batch import commands
from stars_cli.cluster.batch.jobs import JobTemplate
from stars_cli.errors import GstarsError
from stars_cli.signals import finally_or_on_signal, signals_held
from stars_cli.spec.run import Spec

SYSTEMS = ("slurm", "pbs")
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
            return self.array
        slurm = [f"--dependency={depend}", "--kill-on-invalid-dep=yes"]
        return [*self.array, *(slurm if system == "slurm" else ["-W", f"depend={depend}"])]


def chain_of(template: JobTemplate, spec: Spec, shards: int, force: bool, label: str) -> list[Step]:
    """`label` tells this submission's files from those of others."""
    gstars, folder = f"{template.python} -m stars_cli", template.quote(template.folder.path)
    cores = f"--workers {spec.cluster.cores}"
    # The spec as it is now, since its file may be edited while the job waits.
    snapshot = template.quote(template.logs / f"spec-{label}.yaml")
    text = yaml.safe_dump(spec.model_dump(mode="json", by_alias=True, exclude_defaults=True), sort_keys=False)
    plan = [
        f"cat >{snapshot} <<'END_OF_SPEC' || exit 1\n{text}END_OF_SPEC",
        f"{gstars} plan {snapshot} --output {folder}{' --force' * force}",
    ]
    index = _ARRAY_INDEX[spec.cluster.type] if shards > 1 else "1"
    work = [f'{gstars} work {folder} --shard "{index}/{shards}" {cores}']
    # After failed shards too: reduce then says what is missing, and how to complete it.
    after_all = {"plan": "afterok", "work": "afterany"}
    return [
        _step(template, "plan", label, plan, {}),
        _step(template, "work", label, work, {"plan": "afterok"}, shards),
        _step(template, "reduce", label, [f"{gstars} reduce {folder} {cores}"], after_all),
    ]


def submit_chain(template: JobTemplate, steps: Sequence[Step]) -> dict[str, str]:
    """All of the jobs or none. Returns their ids."""
    system = template.cluster.type
    ids: dict[str, str] = {}

    def cancel_if_incomplete() -> None:
        if 0 < len(ids) < len(steps):
            commands.cancel(steps[0].job, list(reversed(ids.values())))

    with finally_or_on_signal(cancel_if_incomplete):
        for step in steps:
            script = template.logs / f"{step.name}.sh"
            with signals_held():
                ids[step.title] = commands.submit(
                    system, step.job, script, step.script, step.arguments(system, ids)
                )
    first = (commands.job_states(system, [ids["plan"]]) or {}).get(ids["plan"])
    if first and first.phase == "stuck":
        commands.cancel(steps[0].job, list(reversed(ids.values())))
        raise GstarsError(
            f"The jobs could never start, and were cancelled. The batch system says: {first.words}. Check "
            "cluster.walltime, cores, memory, queue and account against the site's limits."
        )
    return ids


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
    job = template.job(f"{name}-%a" if is_array else name, f"gstars-{title}")
    prologue = template.prologue(name, f'-"{_ARRAY_INDEX[system]}"' if is_array else "")
    script = "\n".join([job.shebang, job.job_header, "", *prologue, *lines, ""])
    array = [f"--array=1-{size}"] if system == "slurm" else ["-r", "y", "-J", f"1-{size}"]
    return Step(title, name, job, script, array if is_array else [], after)
