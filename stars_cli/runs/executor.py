"""What every way of running tasks shares: awaiting some, and giving idle cores others ahead of need."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

from stars_cli.errors import GstarsError
from stars_cli.phrases import counted
from stars_cli.runs.store.folder import RunFolder
from stars_cli.threads import occupying_a_core

# With fewer, a wrong guess would hold up a task that is needed.
LEAST_CORES_TO_GUESS = 3


class FitError(GstarsError):
    """An estimator raised an exception."""


class AnyTask(Protocol):
    """Work that can be sent to a worker. It leaves what it makes in the run folder."""

    @property
    def name(self) -> str:
        """Unique among the tasks of a folder that run at one time."""

    @property
    def description(self) -> str:
        """Begins a sentence about its failure."""

    def run(self, folder: RunFolder) -> None: ...

    def record_failure(self, folder: RunFolder, message: str) -> None:
        """For a failure that `run` could not record, such as the death of its worker."""


class Ahead(NamedTuple):
    """Tasks for idle cores, the most useful first."""

    certain: Sequence[AnyTask] = ()
    likely: Sequence[AnyTask] = ()


NOTHING_AHEAD = Ahead()
Key: TypeAlias = tuple[RunFolder, str]  # with the name of a task
SomeTask = TypeVar("SomeTask", bound=AnyTask)


class Executor:
    """Subclasses say how a task is started, and how its end is heard of."""

    goes_on_after_a_failed_fit = False

    def __init__(self) -> None:
        self._running: set[Key] = set()
        self._started_ahead: set[Key] = set()

    def __call__(
        self, folder: RunFolder, tasks: Sequence[SomeTask], ahead: Ahead = NOTHING_AHEAD
    ) -> Iterator[SomeTask]:
        """Yields each task once it has run, in any order.

        Those `ahead` are started only while a core is idle, and go on after this returns. Their failures
        are not reported. A later call that asks for one that is still running waits for it.
        """
        awaited = {(folder, task.name): task for task in tasks}
        certain, likely = (
            deque(task for task in some if (folder, task.name) not in self._started_ahead) for some in ahead
        )
        failures = []
        try:
            for task in tasks:
                self._start_once(folder, task)
            if not tasks:  # all had been made ahead of need
                self._start_ahead(folder, certain, likely)
            while awaited:
                self._start_ahead(folder, certain, likely)
                if not (ended := self._next_ended(len(self._running) + len(certain) + len(likely))):
                    continue
                key, error = ended
                self._running.remove(key)
                if (finished := awaited.pop(key, None)) is None:
                    continue
                if error is None:
                    yield finished
                elif isinstance(error, FitError) and self.goes_on_after_a_failed_fit:
                    failures.append(error)
                else:
                    raise error
        except BaseException:
            self.abandon()
            raise
        if failures:
            others = f"\n{counted(len(failures), 'task')} failed; `gstars status` lists them."
            raise FitError(f"{failures[0]}{others if len(failures) > 1 else ''}")

    def is_running(self, folder: RunFolder, task: AnyTask) -> bool:
        return (folder, task.name) in self._running

    def cores(self) -> int:
        """How many tasks could run at once just now."""
        return 1

    def driver_cores(self) -> int:
        """How many this process may use for its own work."""
        return 1

    def may_guess(self) -> bool:
        """False if it is sure to start no likely task."""
        return self.cores() >= LEAST_CORES_TO_GUESS

    def abandon(self) -> None:
        """Start no more of the tasks given so far, and forget those that are running."""
        self._running.clear()

    def _start(self, folder: RunFolder, task: AnyTask) -> None:
        raise NotImplementedError

    def _next_ended(self, wanted_cores: int) -> tuple[Key, BaseException | None] | None:
        """The key and the error of a task that has ended, or None to be asked again."""
        raise NotImplementedError

    def _start_ahead(self, folder: RunFolder, certain: deque[AnyTask], likely: deque[AnyTask]) -> None:
        for tasks, least_cores in ((certain, 1), (likely, LEAST_CORES_TO_GUESS)):
            cores = self.cores() if tasks else 0
            while tasks and cores >= least_cores and len(self._running) < cores:
                self._started_ahead.add((folder, tasks[0].name))
                self._start_once(folder, tasks.popleft())

    def _start_once(self, folder: RunFolder, task: AnyTask) -> None:
        if not self.is_running(folder, task):
            self._running.add((folder, task.name))
            self._start(folder, task)


def attempt(folder: RunFolder, task: AnyTask) -> None:
    """Raises the error bare, since its cause may be of a user's class that cannot be sent back."""
    try:
        with occupying_a_core():
            task.run(folder)
    except GstarsError as error:
        bare = type(error)(str(error))
    else:
        return
    raise bare
