"""What a finished comparison knows. Everything that is shown or written is made from this."""

import math
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.differential.balancing import balanced_groups
from stars_cli.differential.distances import graphlet_distances, plan_halves
from stars_cli.differential.groups import Groups
from stars_cli.differential.tasks import permutation_test
from stars_cli.differential.two_groups import REPORTED_Q, Differences
from stars_cli.errors import InputError
from stars_cli.jit.kernels import announcing_compilation
from stars_cli.machine import one_thread
from stars_cli.phrases import counted, quoted
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.result import Result
from stars_cli.runs.run import Run
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.run import Spec

SIGNIFICANT = 0.05
# Groups that would miss even this change in a partial correlation are too small to tell anything.
LARGE_CHANGE = 0.5
OUTPUTS = ("differences.tsv", "report.html", "summary.json")
# A pair that is no edge is listed below this q-value.
_LISTED_Q = 0.5


@dataclass(frozen=True)
class ComparisonSummary:
    """The content of a comparison's summary.json. Lists of two follow the order of `groups`."""

    verdict: str  # `different`, `no-difference-found` or `too-small`
    p_value: float
    differences: int
    group: str
    groups: list[str]
    n: list[int]
    p: int
    edges: list[int]
    pairs_tested: int
    permutations: int
    detectable_change: float | None
    graphlet_distance: dict[str, Any] | None
    folders: list[str]
    warnings: list[str]
    notes: list[str]
    flags: list[str]


@dataclass(frozen=True)
class Outcome:
    summary: ComparisonSummary
    results: list[Result]  # each group's own run
    # The pairs that are an edge somewhere or may differ, the surest difference first.
    pairs: Ints
    weights: Floats  # groups × pairs
    q_values: Floats


class Comparing:
    """A folder with a run for each group, and the work that sets one against the other."""

    def __init__(self, spec: Spec, groups: Groups, progress: Progress, force: bool = False) -> None:
        self.spec, self.groups, self.progress = spec, groups, progress
        self.path = _folder_for(spec.output.absolute(), force)
        slugs = (re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-") for name in groups.names)
        self._folders = [self.path / f"group-{at}-{slug}".rstrip("-") for at, slug in enumerate(slugs, 1)]
        others = sorted({file.parent for file in self.path.glob("group-[12]*/run.h5")} - {*self._folders})
        if others and not force:
            raise InputError(
                f"{self.path} holds a comparison of other groups ({others[0].name}). Choose another output "
                "folder, or add --force to replace it."
            )
        for note in groups.dataset.notes:
            progress.note(note)
        with one_thread(), announcing_compilation(progress.note):
            self._tested, self._warnings = balanced_groups(groups, spec)
            if not len(self._tested.fit.pairs):
                raise InputError(
                    "No two variables vary within both groups, so there is nothing to compare. Check "
                    "metadata.group and metadata.adjust."
                )
        for warning in (*groups.dataset.warnings, *self._warnings):
            progress.warn(warning)
        self.runs = [self._start(group, force) for group in range(2)]
        for folder in others:
            shutil.rmtree(folder)
        for name in OUTPUTS:  # or an earlier answer would pass for this one's, should it fail
            (self.path / name).unlink(missing_ok=True)

    def finish(self, execute: Executor) -> Outcome:
        results = [run.select(execute) for run in self.runs]
        tested, folder = self._tested, RunFolder(self.path / "work" / "permutations")
        with one_thread():
            found = permutation_test(tested, self.spec.subsamples, folder, execute, self.progress)
            listed = _listed(found, results)
            weights = tested.weights(found.pairs[listed])
        order = np.lexsort((-np.abs(weights[1] - weights[0]), found.q_values[listed]))
        summary = self._summary(found, results, execute)
        return Outcome(
            summary, results, found.pairs[listed][order], weights[:, order], found.q_values[listed][order]
        )

    def _start(self, group: int, force: bool) -> Run:
        name, column = self.groups.names[group], quoted(self.spec.metadata.group or "")
        spec = self.spec.model_copy(update={"output": self._folders[group]})
        dataset = self.groups.dataset_of(group, spec.model.is_binary)
        part = f"Only the samples whose {column} is {quoted(name)} are used."
        dataset = replace(dataset, assumptions=[part, *dataset.assumptions])
        try:
            return Run.start(spec, dataset, _OfGroup(self.progress, name), force)
        except InputError as error:
            raise InputError(f"Group {quoted(name)}: {error}") from error

    def _summary(self, found: Differences, results: list[Result], execute: Executor) -> ComparisonSummary:
        dataset, names = self.groups.dataset, self.groups.names
        size, notes = len(dataset.variables), list(dataset.assumptions)
        if untested := size - len(np.unique(np.divmod(found.pairs, size))):
            notes.append(
                f"Not tested, for being constant or nearly so in a group: {counted(untested, 'variable')}."
            )
        if self._tested.fit.is_screened:
            notes.append(
                f"Of {math.comb(size, 2):,} pairs, only the {len(found.pairs):,} that are most correlated in "
                "both groups together were tested. An association that changes sign may be missed."
            )
        selected = max(result.summary.lambda_selected or result.plan.lambdas[0] for result in results)
        try:
            plan = plan_halves(self._tested, self.spec, dataset.variables, float(selected))
        except InputError:
            distance = None
            notes.append(
                "The graphlet distances are left out: halves of the groups give blocks too large to fit."
            )
        else:
            folder = RunFolder(self.path / "work" / "halves")
            distance = asdict(graphlet_distances(plan, folder, execute, self.progress))
        is_blind = found.detectable > LARGE_CHANGE or self._tested.cells.smallest_p_value() >= SIGNIFICANT
        verdict = (
            "different" if found.p_value < SIGNIFICANT else "too-small" if is_blind else "no-difference-found"
        )
        return ComparisonSummary(
            verdict=verdict,
            p_value=found.p_value,
            differences=int(np.count_nonzero(found.q_values <= REPORTED_Q)),
            group=self.spec.metadata.group or "",
            groups=names,
            n=[len(rows) for rows in self.groups.rows],
            p=size,
            edges=[result.summary.edges for result in results],
            pairs_tested=len(found.pairs),
            permutations=self.spec.subsamples.permutations,
            detectable_change=found.detectable if found.detectable < 2 else None,
            graphlet_distance=distance,
            folders=[run.folder.path.name for run in self.runs],
            warnings=[*self._warnings, *dataset.warnings],
            notes=notes,
            flags=list(dict.fromkeys([*["too-small"] * (verdict == "too-small"), *dataset.flags])),
        )


class _OfGroup(Progress):
    """A group's warnings concern its own network and not the test, so they are left to its own report."""

    def __init__(self, progress: Progress, name: str) -> None:
        self._progress, self._name = progress, quoted(name)

    def note(self, text: str) -> None:
        self._progress.note(f"{self._name}: {text}")

    @contextmanager
    def stage(self, label: str, fits: int, unit: str = "fit") -> Iterator[Callable[[int], None]]:
        with self._progress.stage(f"{self._name}: {label}", fits, unit) as advance:
            yield advance


def _folder_for(output: Path, force: bool) -> Path:
    """One spec may serve `gstars run` too, whose summary.json and report.html must stay."""
    path = output / "comparison" if RunFolder(output).plan_file.exists() else output
    found = [name for name in OUTPUTS if (path / name).exists()]
    if found and not force and not any(path.glob("group-1*/run.h5")):
        raise InputError(
            f"{path} holds {found[0]}, which a comparison would overwrite. Choose another output folder, or "
            "add --force."
        )
    return path


def _listed(found: Differences, results: list[Result]) -> Ints:
    """The places of the pairs worth a row."""
    graphs = [(result.graphs["selected"], result.plan.variables) for result in results]
    selected = np.concatenate([graph.sources * size + graph.targets for graph, size in graphs])
    return np.flatnonzero(found.is_edge | (found.q_values < _LISTED_Q) | np.isin(found.pairs, selected))
