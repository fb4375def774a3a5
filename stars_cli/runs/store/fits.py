"""The fits in a run folder. What is left to do follows from the files present."""

import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import cast, get_args

from stars_cli.backoff import pauses
from stars_cli.errors import GstarsError
from stars_cli.runs.plan import Plan
from stars_cli.runs.spans import Kind, Span
from stars_cli.runs.store.files import FILE_SERVER_SECONDS, read_patiently
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.task_file import StoredFit, intact_content, parse_fits

_NAME = re.compile(rf"({'|'.join(get_args(Kind))})-(\d+)-(\d+)-(\d+)")
# A reduce reads most files several times. Those of a small run are kept; the rest are streamed.
_REMEMBERED_BYTES = 16_000_000


class FitStore:
    def __init__(self, folder: RunFolder, plan: Plan) -> None:
        self.folder = folder
        self.plan = plan
        self.spans: list[Span] = []  # of the intact files
        self._remembered: dict[Span, list[StoredFit]] = {}
        self._room = _REMEMBERED_BYTES
        self.damaged: set[Span] = set()
        self._unseen: set[Span] = set()  # written, perhaps on another machine, and not yet read here
        self._holders: defaultdict[tuple[Kind, int], dict[int, Span]] = defaultdict(dict)
        for span in sorted(spans_present(folder)):
            if self.applies(span):
                if self._content(span) is None:
                    self.damaged.add(span)
                else:
                    self.add(span)
        self._unseen.clear()

    def add(self, span: Span) -> None:
        """Take note of a file that has been written."""
        self.spans.append(span)
        self._unseen.add(span)
        self.damaged.discard(span)
        for level in span.levels:
            self._holders[span.kind, span.number].setdefault(level, span)

    def missing(self, spans: Iterable[Span]) -> list[Span]:
        """The parts of the spans that no file holds."""
        return [part for span in spans for part in span.less(self._holders[span.kind, span.number])]

    def leading_subsamples(self, level: int) -> int:
        """How many subsamples, from the first on, are fitted at this level."""
        absent = (n for n in range(self.plan.subsample_count) if level not in self._holders["subsample", n])
        return next(absent, self.plan.subsample_count)

    def holder(self, kind: Kind, number: int, level: int) -> Span:
        return self._holders[kind, number][level]

    def read(self, kind: Kind, number: int, levels: Iterable[int]) -> Iterator[StoredFit]:
        """One fit for each of the ascending levels."""
        for span, wanted in groupby(levels, self._holders[kind, number].__getitem__):
            fits = self._remembered.get(span) or self._parse(span)
            yield from (fits[level - span.start] for level in wanted)

    def applies(self, span: Span) -> bool:
        """Files of subsamples or levels that the plan does not have are left alone."""
        count = self.plan.subsample_count if span.is_of_subsample else 1
        numbers = self.plan.folds if span.kind == "fold" else range(count)
        return span.number in numbers and span.start < span.stop <= len(self.plan.lambdas)

    def _parse(self, span: Span) -> list[StoredFit]:
        content = self._content(span) or self._awaited(span)
        self._unseen.discard(span)
        fits = parse_fits(content)
        if len(content) <= self._room:
            self._remembered[span] = fits
            self._room -= len(content)
        return fits

    def _awaited(self, span: Span) -> bytes:
        is_new = span in self._unseen
        for pause in pauses(0.1, FILE_SERVER_SECONDS if is_new else 0):
            time.sleep(pause)
            spans_present(self.folder)  # listing a folder makes NFS look at it again
            if content := self._content(span):
                return content
        raise GstarsError(
            f"{self.folder.task_file(span)} {'has not appeared here, or ' * is_new}was damaged or removed "
            "during this run. Run the same command again to redo it."
        )

    def _content(self, span: Span) -> bytes | None:
        return intact_content(self.folder.task_file(span), self.plan.task(span).key)


def spans_present(folder: RunFolder) -> list[Span]:
    paths = read_patiently(folder.tasks, lambda tasks: list(tasks.iterdir())) or []
    return [span for path in paths if path.suffix == ".h5" and (span := span_named(path.stem))]


def span_named(name: str) -> Span | None:
    found = _NAME.fullmatch(name)
    return Span(cast(Kind, found[1]), *map(int, found.groups()[1:])) if found else None
