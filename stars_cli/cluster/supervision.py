"""Keeping workers running: starting them, replacing the dead, and telling waiting from failing."""

import itertools
import math
import time
import uuid
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from stars_cli.cluster.dask_tasks import Supervisor
from stars_cli.cluster.job_state import JobState
from stars_cli.errors import GstarsError
from stars_cli.progress import Progress
from stars_cli.retrying import TransientError, pauses
from stars_cli.signals import signals_held

if TYPE_CHECKING:
    from stars_cli.cluster.scheduler import ConnectedWorkers

_STARTS_AT_A_TIME = 10  # so that the first workers get tasks while the rest are submitted
_LONGEST_PAUSE = 30.0
_SECONDS_BETWEEN_NOTES = 60
# How long each trouble may last before it is acted on.
BUSY_SECONDS = 900
STUCK_SECONDS = 20
_SUSPENDED_SECONDS = 300
_DISCONNECTED_SECONDS = 120
CHECK_LIMITS = "Check cluster.walltime, cores, memory, queue and account against the site's limits."


# As when its node is cut off, which a batch system takes minutes to notice.
_DISCONNECTED = JobState("running", "it lost its connection")


class Launcher(Protocol):
    """Starts workers as batch jobs or as processes."""

    noun: str
    shortest_pause: float

    def start(self, name: str, slot: int) -> str:
        """Returns the job's id. After a PassingError it is called again with the same name."""

    def states(self, ids: Collection[str]) -> Mapping[str, JobState] | None:
        """Jobs that are left out have ended. None if there is no answer just now."""

    def cancel(self, ids: Collection[str]) -> None: ...

    def end_of_log(self, name: str) -> str: ...


@dataclass
class _Job:
    name: str
    slot: int
    state: JobState
    since: float  # when it was first seen in this phase

    def update(self, state: JobState) -> None:
        if state.phase != self.state.phase or (state is _DISCONNECTED) != (self.state is _DISCONNECTED):
            self.since = time.monotonic()
        self.state = state

    def lasted(self, seconds: float) -> bool:
        return time.monotonic() - self.since >= seconds


def _jobs_of(workers: Iterable[str]) -> set[str]:
    """Dask adds a number to the job's name for each of its processes."""
    return {"-".join(name.split("-")[:3]) for name in workers}


class WorkerSupervisor(Supervisor):
    """Starts no more jobs than the unfinished tasks can keep busy."""

    def __init__(
        self,
        launcher: Launcher,
        workers: "ConnectedWorkers",
        progress: Progress,
        size: int,
        cores: int,
        other_cores: int = 0,
    ) -> None:
        self._launcher, self._workers, self._progress = launcher, workers, progress
        self._size, self._cores, self._other_cores = size, cores, other_cores
        self._jobs: dict[str, _Job] = {}
        run = uuid.uuid4().hex[:6]
        self._names = (f"worker-{run}-{number:04d}" for number in itertools.count(1))
        self._next_name = next(self._names)
        self._failed_starts = self._wasted_jobs = 0
        self._last_death = ""
        self._present: set[str] = set()
        self._pause, self._looked = launcher.shortest_pause, time.monotonic()
        self._next_start, self._was_refused = -math.inf, False
        self._retries: Iterator[float] | None = None
        self._noted, self._note = -math.inf, ""

    def check(self, unfinished: int) -> None:
        if (present := self._workers.present()) != self._present:
            self._present, self._pause = present, self._launcher.shortest_pause
        wanted = min(self._size, math.ceil((unfinished - self._other_cores) / self._cores))
        if self._jobs and time.monotonic() - self._looked > self._pause:
            # A shared batch system should not be asked more often than there is news.
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
            self._look()
            self._looked = time.monotonic()
            self._give_up_if_hopeless(max(wanted, 1))
        if len(self._jobs) < wanted and time.monotonic() >= self._next_start:
            self._start_up_to(wanted)

    def task_finished(self) -> None:
        self._wasted_jobs = 0

    def last_death(self) -> str:
        self._look()
        return self._last_death

    def cancel_all(self) -> None:
        if self._jobs:
            self._launcher.cancel(list(self._jobs))
            self._jobs.clear()

    def _start_up_to(self, wanted: int) -> None:
        free = sorted(set(range(self._size)) - {job.slot for job in self._jobs.values()})
        for slot in free[: min(wanted - len(self._jobs), _STARTS_AT_A_TIME)]:
            job = _Job(self._next_name, slot, JobState("queued"), time.monotonic())
            try:
                with signals_held():
                    self._jobs[self._launcher.start(job.name, slot)] = job
            except TransientError as error:
                self._back_off(error)
                return
            except GstarsError as error:
                if not self._jobs:
                    raise
                if not self._was_refused:  # as at a site's limit on queued jobs
                    self._progress.warn(f"Going on with {len(self._jobs)} of {wanted} jobs. {error}")
                self._next_start, self._was_refused = time.monotonic() + _LONGEST_PAUSE, True
                return
            self._next_name, self._retries = next(self._names), None
            self._looked, self._pause = time.monotonic(), self._launcher.shortest_pause

    def _back_off(self, error: TransientError) -> None:
        """Without sleeping, since the workers that there are go on finishing tasks."""
        if self._retries is None:
            self._retries = pauses(2, BUSY_SECONDS)
            self._progress.note(f"{error} Trying again.")
        pause = next(self._retries, None)
        if pause is None and not self._jobs and not self._present:
            raise GstarsError(
                f"No job could be submitted in {BUSY_SECONDS // 60} minutes. {error} Finished fits are "
                "kept; run the same command again later."
            ) from error
        self._next_start = time.monotonic() + (pause or _LONGEST_PAUSE)

    def _look(self) -> None:
        if (states := self._launcher.states(list(self._jobs))) is None:
            return
        present = _jobs_of(self._workers.present())
        gone = _jobs_of(self._workers.seen) - present
        for id_, job in self._jobs.items():
            state = states.get(id_, JobState("ended"))
            job.update(_DISCONNECTED if state.phase == "running" and job.name in gone else state)
        useless = self._useless(present)
        names = {self._jobs[id_].name for id_ in useless}
        self._workers.dismiss({worker for worker in self._workers.present() if _jobs_of([worker]) <= names})
        # The unlisted too, in case one is only late to be listed.
        if to_cancel := sorted({*useless, *(self._jobs.keys() - states.keys())}):
            self._launcher.cancel(to_cancel)
        for id_, job in list(self._jobs.items()):
            if id_ in useless or job.state.has_ended:
                self._record_end(id_, self._jobs.pop(id_))
        self._describe_queue()
        self._give_up_if_all_are_stuck()

    def _useless(self, present: set[str]) -> list[str]:
        """The jobs that the batch system still keeps, but that are better replaced."""
        running = {job.name for job in self._jobs.values() if job.state.phase == "running"}
        busy = _jobs_of(self._workers.busy())
        # Gang scheduling suspends jobs in turn, so one is given up at once only if another is idle.
        could_take_over = bool((running & present) - busy)

        def is_useless(job: _Job) -> bool:
            if job.state.phase == "suspended":
                return (could_take_over and job.name in busy) or job.lasted(_SUSPENDED_SECONDS)
            if job.state is _DISCONNECTED:
                return job.lasted(_DISCONNECTED_SECONDS)
            return job.state.phase == "aborted"

        return [id_ for id_, job in self._jobs.items() if is_useless(job)]

    def _record_end(self, id_: str, job: _Job) -> None:
        connected, phase = job.name in _jobs_of(self._workers.seen), job.state.phase
        if connected:
            self._failed_starts = 0
        elif phase in ("ended", "aborted"):
            self._failed_starts += 1
        if job.name in _jobs_of(self._workers.left_mid_task) or not (connected or self._present):
            self._wasted_jobs += 1
        event = {"suspended": "is suspended", "aborted": "was stopped by the batch system"}.get(phase)
        event = "ended" if job.state.has_ended else event or "is given up"
        how = f" ({job.state.words})" if job.state.words else ""
        ended = f"{self._launcher.noun} {id_} {event}{how}{'' if connected else ' before it connected'}"
        cause = (
            "Its node may be at fault, as when a Prolog fails; if so, tell the site's administrators."
            if phase == "aborted" and not connected
            else self._launcher.end_of_log(job.name)
        )
        self._last_death = f"{ended}. {cause}".strip()
        self._progress.note(f"{ended}; another takes its place if tasks remain.")

    def _give_up_if_all_are_stuck(self) -> None:
        """A reason may be stale or passing, so it must stand for a while."""
        if not self._jobs or self._present or any(job.state.phase != "stuck" for job in self._jobs.values()):
            return
        self._pause = self._launcher.shortest_pause
        if all(job.lasted(STUCK_SECONDS) for job in self._jobs.values()):
            id_, job = next(iter(self._jobs.items()))
            raise GstarsError(
                f"Job {id_} can never start. The batch system says: {job.state.words}. {CHECK_LIMITS}"
            )

    def _give_up_if_hopeless(self, wanted: int) -> None:
        if self._failed_starts > min(wanted, _STARTS_AT_A_TIME) and not self._present:
            raise GstarsError(f"Workers cannot start. {self._last_death}")
        if self._wasted_jobs > 4 * wanted + 2 and not self._other_cores:
            raise GstarsError(
                f"{self._wasted_jobs} workers ended with no task finished in between. A task may need more "
                f"than cluster.walltime or cluster.memory gives. {self._last_death}"
            )

    def _describe_queue(self) -> None:
        states = [job.state for job in self._jobs.values()]
        counts = Counter("queued" if state.phase == "stuck" else state.phase for state in states)
        waiting = Counter(state.words for state in states if state.phase != "running" and state.words)
        note = f"Jobs: {counts['running']} running, {counts['queued']} queued"
        note += "".join(f", {counts[phase]} {phase}" for phase in ("held", "suspended") if counts[phase])
        note += f" ({', '.join(words for words, _ in waiting.most_common(3))})" if waiting else ""
        is_due = note != self._note or time.monotonic() - self._noted > _SECONDS_BETWEEN_NOTES
        if is_due and states and (counts["running"] < len(states) or (self._note and note != self._note)):
            self._noted, self._note = time.monotonic(), note
            self._progress.note(note)
