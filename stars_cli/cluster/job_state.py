"""What a batch system, or this machine, says of a job."""

from typing import Literal, NamedTuple


class JobState(NamedTuple):
    """A `held` job waits for a person or another job, and a `stuck` one asks for what it can never get.

    The batch system failed to launch an `aborted` job. An `evicted` one ended through no fault of its own.
    """

    phase: Literal["queued", "held", "stuck", "aborted", "running", "suspended", "ended", "evicted"]
    words: str = ""

    @property
    def has_ended(self) -> bool:
        return self.phase in ("ended", "evicted")
