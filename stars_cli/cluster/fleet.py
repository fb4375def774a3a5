"""Keeping workers running: starting them, replacing the dead, and telling waiting from failing."""

import itertools
import math
import time
import uuid
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from stars_cli.cluster.dask_tasks import Supervisor
from stars_cli.errors import GstarsError
from stars_cli.progress import Progress
from stars_cli.signals import signals_held

_STARTS_AT_A_TIME = 10  # so that the first workers get tasks while the rest are submitted
_LONGEST_PAUSE = 30.0
_SECONDS_BETWEEN_NOTES = 60


class JobState(NamedTuple):
    """`stuck` can never start. `evicted` ended through no fault of its own."""

    phase: Literal["queued", "stuck", "running", "ended", "evicted"]
    words: str = ""


class Launcher(Protocol):
    """Starts workers as batch jobs or as processes."""

    noun: str
    shortest_pause: float

    def start(self, name: str, slot: int) -> str:
        """Returns the job's id."""

    def states(self, ids: Collection[str]) -> Mapping[str, JobState] | None:
        """Jobs that are left out have ended. None if there is no answer just now."""

    def cancel(self, ids: Collection[str]) -> None: ...

    def last_words(self, name: str) -> str: ...


class Roll(Protocol):
    seen: frozenset[str]
    present: dict[str, str]


@dataclass
class _Job:
    name: str
    slot: int
    state: JobState


class Fleet(Supervisor):
    """Starts no more jobs than the unfinished tasks can keep busy."""

    def __init__(
        self, launcher: Launcher, roll: Roll, progress: Progress, size: int, cores: int, other_cores: int = 0
    ) -> None:
        self._launcher, self._roll, self._progress = launcher, roll, progress
        self._size, self._cores, self._other_cores = size, cores, other_cores
        self._jobs: dict[str, _Job] = {}
        run = uuid.uuid4().hex[:6]
        self._names = (f"worker-{run}-{number:04d}" for number in itertools.count(1))
        self._unfinished = self._failed_starts = self._ends_without_progress = 0
        self._last_death = ""
        self._present: set[str] = set()
        self._pause, self._looked, self._refused = launcher.shortest_pause, time.monotonic(), -math.inf
        self._noted, self._note = -math.inf, ""

    def attend(self, unfinished: int) -> None:
        if unfinished != self._unfinished:
            self._unfinished, self._ends_without_progress = unfinished, 0
        if (present := set(self._roll.present)) != self._present:
            self._present, self._pause = present, self._launcher.shortest_pause
        wanted = min(self._size, math.ceil((unfinished - self._other_cores) / self._cores))
        if self._jobs and time.monotonic() - self._looked > self._pause:
            # A shared batch system should not be asked more often than there is news.
            self._looked, self._pause = time.monotonic(), min(1.5 * self._pause, _LONGEST_PAUSE)
            self._look()
            self._give_up_if_hopeless(max(wanted, 1))
        self._start_up_to(wanted)

    def last_death(self) -> str:
        self._look()
        return self._last_death

    def cancel_all(self) -> None:
        if self._jobs:
            self._launcher.cancel(list(self._jobs))
            self._jobs.clear()

    def _start_up_to(self, wanted: int) -> None:
        if len(self._jobs) >= wanted or (self._jobs and time.monotonic() - self._refused < _LONGEST_PAUSE):
            return
        free = sorted(set(range(self._size)) - {job.slot for job in self._jobs.values()})
        for slot in free[: min(wanted - len(self._jobs), _STARTS_AT_A_TIME)]:
            job = _Job(next(self._names), slot, JobState("queued"))
            try:
                with signals_held():
                    self._jobs[self._launcher.start(job.name, slot)] = job
            except GstarsError as error:
                if not self._jobs:
                    raise
                if self._refused < 0:  # as at a site's limit on queued jobs
                    self._progress.warn(f"Going on with {len(self._jobs)} of {wanted} jobs. {error}")
                self._refused = time.monotonic()
                return
            self._looked, self._pause = time.monotonic(), self._launcher.shortest_pause

    def _look(self) -> None:
        if (states := self._launcher.states(list(self._jobs))) is None:
            return
        if unlisted := self._jobs.keys() - states.keys():
            self._launcher.cancel(sorted(unlisted))  # in case one is only late to be listed
        for id_, job in list(self._jobs.items()):
            job.state = states.get(id_, JobState("ended"))
            if job.state.phase == "stuck" and not self._roll.present:
                raise GstarsError(
                    f"Job {id_} can never start. The batch system says: {job.state.words}. Check "
                    "cluster.walltime, cores, memory, queue and account against the site's limits."
                )
            if job.state.phase in ("ended", "evicted"):
                self._bury(id_, self._jobs.pop(id_))
        self._describe_queue()

    def _bury(self, id_: str, job: _Job) -> None:
        connected = any(name.startswith(job.name) for name in self._roll.seen)
        self._ends_without_progress += 1
        if connected:
            self._failed_starts = 0
        elif job.state.phase == "ended":
            self._failed_starts += 1
        how = f" ({job.state.words})" if job.state.words else ""
        ended = f"{self._launcher.noun} {id_} ended{how}{'' if connected else ' before it connected'}"
        self._last_death = f"{ended}. {self._launcher.last_words(job.name)}".strip()
        self._progress.note(f"{ended}; another takes its place if tasks remain.")

    def _give_up_if_hopeless(self, wanted: int) -> None:
        if self._failed_starts > min(wanted, _STARTS_AT_A_TIME) and not self._roll.present:
            raise GstarsError(f"Workers cannot start. {self._last_death}")
        if self._ends_without_progress > 4 * wanted + 2 and not self._other_cores:
            raise GstarsError(
                f"{self._ends_without_progress} workers ended with no task finished in between. A task may "
                f"need more than cluster.walltime or cluster.memory gives. {self._last_death}"
            )

    def _describe_queue(self) -> None:
        waiting = [job.state for job in self._jobs.values() if job.state.phase in ("queued", "stuck")]
        reasons = ", ".join(words for words, _ in Counter(s.words for s in waiting).most_common(3) if words)
        note = f"Jobs: {len(self._jobs) - len(waiting)} running, {len(waiting)} queued"
        note += f" ({reasons})" if reasons else ""
        is_due = note != self._note or time.monotonic() - self._noted > _SECONDS_BETWEEN_NOTES
        if is_due and (waiting or (self._note and note != self._note)):
            self._noted, self._note = time.monotonic(), note
            self._progress.note(note)
