"""Sample ids that tools have wrapped in paths, extensions and measures, as in `out/K01.bam_num`."""

import re
from collections.abc import Sequence
from itertools import takewhile

from stars_cli.data.source import Source, quoted
from stars_cli.data.table import Table

_MOST_CUTS = 12


def spellings(ids: Sequence[str]) -> list[list[str]]:
    """The ids as they are, and then with more and more of the words cut off that all of them share."""
    prefix, suffix = _shared_start(ids), _shared_start([name[::-1] for name in ids])
    starts, stops = (
        [0, *[mark.end() for mark in re.finditer(r"[\W_]+", shared)][-_MOST_CUTS:]]
        for shared in (prefix, suffix)
    )
    cuts = sorted(((start, stop) for start in starts for stop in stops), key=sum)
    found = ((start, [name[start : len(name) - stop] for name in ids]) for start, stop in cuts)
    # `mouse_1` is not the `1` that numbers another table's rows.
    return [cut for start, cut in found if all(cut) and not (start and "".join(cut).isdecimal())]


def _shared_start(texts: Sequence[str]) -> str:
    pairs = zip(min(texts), max(texts), strict=False)
    return "".join(letter for letter, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def respell(table: Table, known: set[str], source: Source) -> None:
    """Shorten the ids if that makes most of them known. For ids that match nothing as they are."""
    best = max(spellings(table.samples), key=lambda ids: len(known.intersection(ids)), default=table.samples)
    if best != table.samples and len(known.intersection(best)) > min(len(best), len(known)) / 2:
        source.assume(f"ids are shortened to match, such as {quoted(table.samples[0])} to {quoted(best[0])}.")
        table.samples = best
