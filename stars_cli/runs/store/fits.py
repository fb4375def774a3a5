"""The fits in a run folder, and why any failed. What is left to do follows from the files present."""

import json
import re
import socket
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from typing import cast, get_args

from stars_cli.criteria.segments import Kind, Segment
from stars_cli.errors import GstarsError
from stars_cli.retrying import pauses
from stars_cli.runs.plan import Plan, Task
from stars_cli.runs.store.files import FILE_SERVER_SECONDS, read_patiently, write_atomically
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.task_file import StoredFit, intact_content, parse_fits

_NAME = re.compile(rf"({'|'.join(get_args(Kind))})-(\d+)-(\d+)-(\d+)")
# A reduce reads most files several times. Those of a small run are kept; the rest are streamed.
_REMEMBERED_BYTES = 16_000_000


class FitStore:
    def __init__(self, folder: RunFolder, plan: Plan) -> None:
        self.folder = folder
        self.plan = plan
        self.segments: list[Segment] = []  # of the intact files
        self._remembered: dict[Segment, list[StoredFit]] = {}
        self._room = _REMEMBERED_BYTES
        self.damaged: set[Segment] = set()
        self._unseen: set[Segment] = set()  # written, perhaps on another machine, and not yet read here
        self._holders: defaultdict[tuple[Kind, int], dict[int, Segment]] = defaultdict(dict)
        for segment in sorted(segments_present(folder)):
            if self.applies(segment):
                if self._content(segment) is None:
                    self.damaged.add(segment)
                else:
                    self.add(segment)
        self._unseen.clear()

    def add(self, segment: Segment) -> None:
        """Take note of a file that has been written."""
        self.segments.append(segment)
        self._unseen.add(segment)
        self.damaged.discard(segment)
        for index in segment.indices:
            self._holders[segment.kind, segment.number].setdefault(index, segment)

    def missing(self, segments: Iterable[Segment]) -> list[Segment]:
        """The parts of the segments that no file holds."""
        return [
            part for segment in segments for part in segment.less(self._holders[segment.kind, segment.number])
        ]

    def leading_subsamples(self, index: int, kind: Kind = "subsample") -> int:
        """How many subsamples, from the first on, are fitted at this λ index."""
        absent = (n for n in range(self.plan.subsample_count) if index not in self._holders[kind, n])
        return next(absent, self.plan.subsample_count)

    def holder(self, kind: Kind, number: int, index: int) -> Segment:
        return self._holders[kind, number][index]

    def read(self, kind: Kind, number: int, indices: Iterable[int]) -> Iterator[StoredFit]:
        """One fit for each of the ascending λ indices."""
        for segment, wanted in groupby(indices, self._holders[kind, number].__getitem__):
            fits = self._remembered.get(segment) or self._parse(segment)
            yield from (fits[index - segment.start] for index in wanted)

    def applies(self, segment: Segment) -> bool:
        """Files of subsamples or λ indices that the plan does not have are left alone."""
        count = self.plan.subsample_count if segment.is_of_subsample else 1
        numbers = self.plan.folds if segment.kind == "fold" else range(count)
        return segment.number in numbers and segment.start < segment.stop <= len(self.plan.lambdas)

    def _parse(self, segment: Segment) -> list[StoredFit]:
        content = self._content(segment) or self._awaited(segment)
        self._unseen.discard(segment)
        fits = parse_fits(content)
        if len(content) <= self._room:
            self._remembered[segment] = fits
            self._room -= len(content)
        return fits

    def _awaited(self, segment: Segment) -> bytes:
        is_new = segment in self._unseen
        for pause in pauses(0.1, FILE_SERVER_SECONDS if is_new else 0):
            time.sleep(pause)
            segments_present(self.folder)  # listing a folder makes NFS look at it again
            if content := self._content(segment):
                return content
        raise GstarsError(
            f"{self.folder.task_file(segment)} {'has not appeared here, or ' * is_new}was damaged or removed "
            "during this run. Run the same command again to redo it."
        )

    def _content(self, segment: Segment) -> bytes | None:
        return intact_content(self.folder.task_file(segment), self.plan.task(segment).key)


def segments_present(folder: RunFolder) -> list[Segment]:
    paths = read_patiently(folder.tasks, lambda tasks: list(tasks.iterdir())) or []
    return [segment for path in paths if path.suffix == ".h5" and (segment := segment_named(path.stem))]


def segment_named(name: str) -> Segment | None:
    found = _NAME.fullmatch(name)
    return Segment(cast(Kind, found[1]), *map(int, found.groups()[1:])) if found else None


@dataclass(frozen=True)
class Failure:
    task: str
    key: str
    error: str
    host: str
    time: str
    traceback: list[str]


def failure_file(folder: RunFolder, segment: Segment) -> Path:
    return folder.failures / f"{segment.name}.json"


def record_failure(folder: RunFolder, task: Task, error: str, traceback: str = "") -> None:
    now = time.strftime("%Y-%m-%dT%H:%M:%S%z")
    failure = Failure(task.segment.name, task.key, error, socket.gethostname(), now, traceback.splitlines())
    with suppress(OSError, GstarsError):  # the error itself matters more, and is shown anyway
        folder.failures.mkdir(exist_ok=True)
        write_atomically(failure_file(folder, task.segment), json.dumps(asdict(failure), indent=2).encode())


def forget_failure(folder: RunFolder, segment: Segment) -> None:
    with suppress(OSError):
        failure_file(folder, segment).unlink()


def standing_failures(store: FitStore) -> dict[Segment, Failure]:
    """Those of this plan's tasks whose fits are still missing."""
    failures = {}
    for path in sorted(store.folder.failures.glob("*.json")):
        segment = segment_named(path.stem)
        if segment and store.applies(segment) and store.missing([segment]):
            with suppress(OSError, ValueError, TypeError):
                failure = Failure(**json.loads(path.read_bytes()))
                if failure.key == store.plan.task(segment).key:
                    failures[segment] = failure
    return failures
