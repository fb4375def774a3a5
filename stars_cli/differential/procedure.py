"""What a finished comparison knows. Everything that is shown or written is made from this."""

import math
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from itertools import chain, combinations, product
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.data.samples.subsamples import subsample_rows
from stars_cli.differential.balancing import balanced_groups, losses
from stars_cli.differential.distances import graphlet_distances, plan_halves
from stars_cli.differential.folder import PERMUTATIONS, group_folders
from stars_cli.differential.groups import Groups
from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.differential.pooled import Differences
from stars_cli.differential.strengths import Strengths, strength_test
from stars_cli.differential.tasks import permutation_test, write_inputs
from stars_cli.errors import InputError
from stars_cli.inference import false_discoveries
from stars_cli.jit.kernels import announcing_compilation
from stars_cli.machine import one_thread
from stars_cli.phrases import counted, quoted
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.memory import refuse_what_cannot_fit
from stars_cli.runs.result import Result
from stars_cli.runs.resuming import refuse_another_run
from stars_cli.runs.run import Run
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.run import Spec

SIGNIFICANT = 0.05
# Groups that would miss even this change in a partial correlation are too small to tell anything.
LARGE_CHANGE = 0.5
OUTPUTS = ("differences.tsv", "strengths.tsv", "report.html", "summary.json")
# A pair that is no edge is listed below this q-value.
_LISTED_Q = 0.5


@dataclass(frozen=True)
class ComparisonSummary:
    """The content of a comparison's summary.json. What each group has follows the order of `groups`."""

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
    strength: dict[str, Any] | None = None
    contrasts: list[dict[str, Any]] = field(default_factory=list)  # each pair of three or more groups
    overall: str | None = None  # for such a pair, the folder of the whole comparison


@dataclass(frozen=True)
class Outcome:
    summary: ComparisonSummary
    results: list[Result]  # each group's own run
    # The pairs that are an edge somewhere or may differ, the surest difference first.
    pairs: Ints
    weights: Floats  # groups × pairs
    q_values: Floats
    strengths: Strengths | None = None
    contrasts: "list[Outcome]" = field(default_factory=list)
    is_thinned: bool = False


class Comparing:
    """A folder with a run for each group, and the work that sets them against each other."""

    def __init__(self, spec: Spec, groups: Groups, progress: Progress, force: bool = False) -> None:
        self.spec, self.groups, self.progress = spec, groups, progress
        self.path, self._folders, others = _folders_for(spec, groups, force)
        for note in groups.dataset.notes:
            progress.note(note)
        self._overall = _Test(spec, groups, self.path, progress)
        for warning in (*groups.dataset.warnings, *self._overall.warnings):
            progress.warn(warning)
        self.runs: list[Run] = []
        for group, folder in enumerate(self._folders):
            with _one_group(spec, groups, group, folder) as own:
                self.runs.append(Run.start(*own, _OfGroups(progress, groups.names[group]), force))
        pairs = combinations(range(len(groups.names)), 2) if len(groups.names) > 2 else ()
        self._pairs = {
            self.path / f"pair-{first + 1}-{second + 1}": (first, second) for first, second in pairs
        }
        earlier = {work.parents[1] for work in self.path.glob(f"pair-[1-9]-[1-9]*/{PERMUTATIONS}")}
        for folder in (*others, *earlier.difference(self._pairs)):
            shutil.rmtree(folder)
        # Or an earlier answer would pass for this one's, should it fail.
        for folder, name in product((self.path, *self._pairs), OUTPUTS):
            (folder / name).unlink(missing_ok=True)

    def finish(self, execute: Executor) -> Outcome:
        results = [run.select(execute) for run in self.runs]
        overall = self._overall.outcome(results, [folder.name for folder in self._folders], execute)
        alone = []
        for folder, pair in self._pairs.items():
            folders = [f"../{self._folders[at].name}" for at in pair]
            alone.append(self._test_of(folder).outcome([results[at] for at in pair], folders, execute))
        return _with_contrasts(overall, alone, [folder.name for folder in self._pairs]) if alone else overall

    def plan_permutations(self) -> None:
        """Leave in the folder what `work` needs to share them out."""
        for test in chain([self._overall], map(self._test_of, self._pairs)):
            test.plan_permutations()

    def _test_of(self, folder: Path) -> "_Test":
        groups = self.groups.only(self._pairs[folder])
        return _Test(self.spec, groups, folder, _OfGroups(self.progress, *groups.names))


def checked_folder(spec: Spec, groups: Groups, force: bool) -> Path:
    """Where the comparison would be. Raises what `Comparing` would of the folder, and changes nothing."""
    path, folders, _ = _folders_for(spec, groups, force)
    for group, folder in enumerate(folders):
        with _one_group(spec, groups, group, folder) as (own, dataset):
            refuse_what_cannot_fit(own, dataset.matrix.shape, spec.cluster)
            subsample_rows(own.subsamples, len(dataset.samples), dataset.design)
            if not force:
                refuse_another_run(RunFolder(folder), own, dataset)
    return path


@contextmanager
def _one_group(spec: Spec, groups: Groups, group: int, folder: Path) -> Iterator[tuple[Spec, Dataset]]:
    """The spec and the data of its own run. An error within names the group."""
    name, column = quoted(groups.names[group]), quoted(spec.metadata.group or "")
    dataset = groups.dataset_of(group, spec.model.is_binary)
    assumptions = [f"Only the samples whose {column} is {name} are used.", *dataset.assumptions]
    try:
        yield spec.model_copy(update={"output": folder}), replace(dataset, assumptions=assumptions)
    except InputError as error:
        raise InputError(f"Group {name}: {error}") from error


class _Test:
    """Of some groups: all of them, or a pair. It is the same as if `metadata.levels` named only these."""

    def __init__(self, spec: Spec, groups: Groups, path: Path, progress: Progress) -> None:
        self.spec, self.groups, self.path, self.progress = spec, groups, path, progress
        with one_thread(), announcing_compilation(progress.note):
            self._tested, self.warnings = balanced_groups(groups, spec)
            if not len(self._tested.fit.pairs):
                raise InputError(
                    "No two variables vary within every group, so there is nothing to compare. Check "
                    "metadata.group and metadata.adjust."
                )

    def plan_permutations(self) -> None:
        write_inputs(self._tested, self.spec.subsamples, RunFolder(self.path / PERMUTATIONS))

    def outcome(self, results: list[Result], folders: list[str], execute: Executor) -> Outcome:
        tested, settings = self._tested, self.spec.subsamples
        folder = RunFolder(self.path / PERMUTATIONS)
        with one_thread():
            found = permutation_test(tested, settings, folder, execute, self.progress)
            strengths = strength_test(tested, settings.permutations, settings.seed)
            listed = _listed(found, results)
            pairs, q_values = found.pairs[listed], found.q_values[listed]
            weights = tested.weights(pairs)
        order = np.lexsort((-np.ptp(weights, axis=0), q_values))
        summary = self._summary(found, results, folders, execute)
        if strengths:
            nodes = int(np.count_nonzero(strengths.q_values <= REPORTED_Q))
            told = {"values": strengths.overall, "p_value": strengths.p_value, "nodes": nodes}
            summary = replace(summary, strength=told)
        is_thinned = "depth" in losses(self.groups, self.spec.model.is_binary)
        return Outcome(
            summary, results, pairs[order], weights[:, order], q_values[order], strengths, [], is_thinned
        )

    def _summary(
        self, found: Differences, results: list[Result], folders: list[str], execute: Executor
    ) -> ComparisonSummary:
        dataset, names = self.groups.dataset, self.groups.names
        size, notes = len(dataset.variables), list(dataset.assumptions)
        if untested := size - len(np.unique(np.divmod(found.pairs, size))):
            notes.append(
                f"Not tested, for being constant or nearly so in a group: {counted(untested, 'variable')}."
            )
        if self._tested.fit.is_screened:
            notes.append(
                f"Of {math.comb(size, 2):,} pairs, only the {len(found.pairs):,} that are most correlated in "
                "the groups together were tested. An association that changes sign may be missed."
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
        verdict = _verdict(found.p_value, is_blind)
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
            folders=folders,
            warnings=[*self.warnings, *dataset.warnings],
            notes=notes,
            flags=_flags(verdict, dataset.flags),
        )


def _verdict(p_value: float, is_blind: bool) -> str:
    return "different" if p_value < SIGNIFICANT else "too-small" if is_blind else "no-difference-found"


def _flags(verdict: str, others: list[str]) -> list[str]:
    return list(dict.fromkeys([*["too-small"] * (verdict == "too-small"), *others]))


def _with_contrasts(overall: Outcome, alone: list[Outcome], folders: list[str]) -> Outcome:
    """The pairs' p-values allow for their number, and none is below the overall one."""
    p_values = np.array([each.summary.p_value for each in alone])
    adjusted = np.maximum(false_discoveries.q_values(p_values), overall.summary.p_value).tolist()
    contrasts, rows = [], []
    for outcome, p_value, folder in zip(alone, adjusted, folders, strict=True):
        summary, q_values = outcome.summary, np.maximum(outcome.q_values, p_value)
        is_blind = summary.verdict == "too-small" or (summary.detectable_change or math.inf) > LARGE_CHANGE
        verdict = _verdict(p_value, is_blind)
        note = (
            f"The p-value allows for all {len(alone)} pairs of {len(overall.results)} groups being tested. "
            f"For this pair alone it would be {summary.p_value:.2g}."
        )
        summary = replace(
            summary,
            verdict=verdict,
            flags=_flags(verdict, summary.flags),
            p_value=p_value,
            differences=int(np.count_nonzero(q_values <= REPORTED_Q)),
            notes=[note, *summary.notes],
            overall="..",
        )
        contrasts.append(replace(outcome, summary=summary, q_values=q_values))
        rows.append(
            {
                **{key: getattr(summary, key) for key in ("groups", "verdict", "p_value", "differences")},
                "p_value_alone": outcome.summary.p_value,
                "strength_p_value": summary.strength and summary.strength["p_value"],
                "folder": folder,
            }
        )
    return replace(overall, summary=replace(overall.summary, contrasts=rows), contrasts=contrasts)


class _OfGroups(Progress):
    """A group's warnings concern its own network and not the test, so they are left to its own report."""

    def __init__(self, progress: Progress, *names: str) -> None:
        self._progress, self._name = progress, " against ".join(map(quoted, names))

    def note(self, text: str) -> None:
        self._progress.note(f"{self._name}: {text}")

    @contextmanager
    def stage(self, label: str, fits: int, unit: str = "fit") -> Iterator[Callable[[int], None]]:
        with self._progress.stage(f"{self._name}: {label}", fits, unit) as advance:
            yield advance


def _folders_for(spec: Spec, groups: Groups, force: bool) -> tuple[Path, list[Path], list[Path]]:
    """The comparison's folder, its groups', and those of other groups that are to be replaced."""
    path = _folder_for(spec.output.absolute(), force)
    slugs = (re.sub(r"[^A-Za-z0-9]+", "-", name)[:40].strip("-") for name in groups.names)
    folders = [path / f"group-{at}-{slug}".rstrip("-") for at, slug in enumerate(slugs, 1)]
    others = sorted({*group_folders(path)} - {*folders})
    if others and not force:
        raise InputError(
            f"{path} holds a comparison of other groups ({others[0].name}). Choose another output "
            "folder, or add --force to replace it."
        )
    return path, folders, others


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
