"""Having an executor make what a selection asks for, and start on what it is likely to ask for next."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from stars_cli.criteria.segments import Segment
from stars_cli.inference.chances import EdgeChances
from stars_cli.machine import one_thread
from stars_cli.progress import Progress
from stars_cli.runs.edge_counts import EdgeCountCache
from stars_cli.runs.executor import Ahead, Executor
from stars_cli.runs.fit_tasks import FitTask, pieces_of, post_wanted
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan, Task
from stars_cli.runs.store.chances_file import store_chances, stored_chances
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder
from stars_cli.threads import using_cores


class ChancesTask:
    """For an idle worker. If it leaves no file, the driver computes them, and meets the same error."""

    name = "chances"
    description = "Computing the edges' chances"

    def run(self, folder: RunFolder) -> None:
        with suppress(Exception):
            plan = folder.read_plan()
            store_chances(folder, plan.chances_key, computed_chances(plan))

    def record_failure(self, folder: RunFolder, message: str) -> None:
        pass


class Fitter:
    def __init__(self, store: FitStore, execute: Executor, progress: Progress) -> None:
        self._store, self._execute, self._progress = store, execute, progress
        self._folder, self._plan = store.folder, store.plan
        self._likely: Sequence[Segment] = ()
        self._has_guessed = False
        self._certain: list[ChancesTask] = []

    @contextmanager
    def path_fits(self) -> Iterator[PathFits]:
        """Tasks that were started on a guess stop after their present fit once this is left."""
        self._certain = [] if self._folder.chances_file.exists() else [ChancesTask()]
        counts = EdgeCountCache(self._store, self._execute)
        try:
            with one_thread():  # between rounds too, since a guess may be running
                yield PathFits(self._store, self.fit, self.chances, self._anticipate, counts)
        finally:
            if self._has_guessed:
                post_wanted(self._folder, [])

    def chances(self) -> EdgeChances:
        if running := [task for task in self._certain if self._execute.is_running(self._folder, task)]:
            list(self._execute(self._folder, running))
        self._certain = []
        if (chances := stored_chances(self._folder, self._plan.chances_key)) is None:
            with self._computing(), using_cores(self._execute.driver_cores()):
                chances = computed_chances(self._plan)
            store_chances(self._folder, self._plan.chances_key, chances)
        return chances

    def fit(self, purpose: str, segments: Sequence[Segment]) -> None:
        """Fit the parts of the segments that no intact file holds."""
        store, plan, execute = self._store, self._plan, self._execute
        if not (missing := store.missing(segments)):
            return
        self._folder.create()
        damaged = sorted(store.damaged.intersection(missing))
        tasks = {task.segment: task for task in self._not_adopted(map(plan.task, missing))}
        ahead = Ahead(self._certain, self._guesses(missing))
        pieces = [
            guess if execute.is_running(self._folder, guess) else piece
            for task in tasks.values()
            for piece, guess in zip(pieces_of(task), pieces_of(task, is_ahead=True), strict=True)
        ]
        finished = execute(self._folder, pieces, ahead)
        for segment in damaged:
            self._progress.warn(f"{self._folder.task_file(segment)} is damaged, and will be redone.")
        label, blocks = f"{purpose}{_lambda_range(plan, missing)}", max(len(plan.node_blocks), 1)
        fits, done = sum(len(segment.indices) for segment in missing), 0
        with self._computing(), self._progress.stage(label, fits) as advance:
            advance(fits - sum(len(segment.indices) for segment in tasks))
            for piece in finished:
                before, done = done, done + len(piece.task.lambdas) * (1 if piece.block else blocks)
                advance(done // blocks - before // blocks)
                if piece.is_final:
                    store.add(tasks.pop(piece.task.segment).segment)
            for whole in execute(self._folder, [FitTask(task) for task in self._not_adopted(tasks.values())]):
                store.add(whole.task.segment)

    def _not_adopted(self, tasks: Iterable[Task]) -> list[Task]:
        """A guess that has ended needs only to be moved, which takes less time than telling a worker to."""
        left = []
        for task in tasks:
            if self._has_guessed and FitTask(task).adopt(self._folder):
                self._store.add(task.segment)
            else:
                left.append(task)
        return left

    def _anticipate(self, segments: Sequence[Segment]) -> None:
        # What a user's estimator costs, or does besides, is not known.
        self._likely = () if self._plan.spec.model.is_custom else segments

    def _guesses(self, needed: Sequence[Segment]) -> list[FitTask]:
        likely = self._store.missing(self._likely) if self._execute.may_guess() else []
        if likely or self._has_guessed:
            self._has_guessed = True
            post_wanted(self._folder, [*needed, *likely])
        tasks = (self._plan.task(segment) for segment in likely if segment not in needed)
        return [piece for task in tasks for piece in pieces_of(task, is_ahead=True)]

    @contextmanager
    def _computing(self) -> Iterator[None]:
        from stars_cli.jit.kernels import announcing_compilation

        with one_thread(), announcing_compilation(self._progress.note):
            yield


def _lambda_range(plan: Plan, segments: Sequence[Segment]) -> str:
    if not (segments := [segment for segment in segments if segment.kind != "auto"]):
        return ""
    top = plan.lambdas[min(segment.start for segment in segments)]
    bottom = plan.lambdas[max(segment.stop for segment in segments) - 1]
    return f", λ {top:.3g}" if top == bottom else f", λ {top:.3g} to {bottom:.3g}"


def computed_chances(plan: Plan) -> EdgeChances:
    from stars_cli.inference.edge_model import edge_chances

    return edge_chances(plan.dataset.with_missing, plan.sampling)
