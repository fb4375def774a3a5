"""Names as text, and what `vocabulary.toml` says of them."""

import fnmatch
import math
import re
import tomllib
from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from stars_cli.data.source import Source
from stars_cli.phrases import listed

LINEAGE = re.compile(r"[kd]__[^|;]*[|;] ?p__")
_VARIABLE_NAME = re.compile(r"(z?otu|asv|gene|taxon|probe|ens[a-z]*[gt])[-_. ]?\d|.*_at$|[a-z]__", re.I)
_ID_ENDING = re.compile(r"[\W_](id|ID|Id)$|[a-z](ID|Id)$|^#$")
_PUNCTUATION = re.compile(r"[\W_]")
_BREAK = re.compile(r"\s*[\n\r\v\f\x1c-\x1e\x85\u2028\u2029]\s*")


@cache
def records(file: str) -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name(f"{file}.toml").read_text(encoding="utf-8"))


@cache
def _entries(kind: str) -> list[re.Pattern[str]]:
    """A record that several others include is compiled once, which counts at start-up."""
    headings = records("vocabulary")["headings"]
    patterns = []
    for entry in headings[kind]:
        spelled_out = re.sub(r"<(\w+)>", lambda name: f"({'|'.join(headings[name[1]])})", entry)
        patterns += _entries(entry[1:-1]) if entry[1:-1] in headings else [re.compile(spelled_out, re.ASCII)]
    return patterns


@lru_cache(maxsize=10_000)
def rank(heading: str, kind: str) -> float:
    """Which entry of a record of the vocabulary the heading is; infinite if none."""
    squeezed = _PUNCTUATION.sub("", heading.lower())
    return next((k for k, entry in enumerate(_entries(kind)) if entry.fullmatch(squeezed)), math.inf)


def is_one_of(heading: str, *kinds: str) -> bool:
    return any(rank(heading, kind) < math.inf for kind in kinds)


def mentions(heading: str, kind: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading).lower())
    return any(is_one_of(word, kind) for word in (heading, *words))


def heads_samples(heading: str) -> bool:
    return is_one_of(heading, "samples")


def heads_variables(heading: str) -> bool:
    return is_one_of(heading, "variables")


def heads_ids(heading: str) -> bool:
    return is_one_of(heading, "ids") or bool(_ID_ENDING.search(heading))


def mentions_id(heading: str) -> bool:
    return heading[-2:].lower() == "id" and heads_ids(heading)


def heads_taxonomy(heading: str) -> bool:
    return is_one_of(heading, "taxonomy")


def is_class(name: str, kind: str = "classes") -> bool:
    return name.startswith("#CLASS") or is_one_of(name, kind)  # the first as MicrobiomeAnalyst marks them


def stem(name: str) -> str:
    """What the names of a series, such as `K01` and `K02`, have in common."""
    return re.sub(r"\d+", "0", name)


def look_like_variables(names: Sequence[str]) -> bool:
    """Whether they are numbered genes or taxa."""
    first = names[:50]
    return sum(bool(_VARIABLE_NAME.match(name)) for name in first) > len(first) / 2


def as_name(value: object) -> str:
    """Text on one line: a break is only the wrapping of a spreadsheet cell."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", errors="replace")
    name = "" if value is None else str(value).strip()
    return name if name.isprintable() else _BREAK.sub(" ", name).replace("\0", "").strip("\ufeff\u200b")


def as_names(texts: list[str]) -> list[str]:
    return list(map(str.strip if "".join(texts).isprintable() else as_name, texts))


def fits(name: str, entries: Sequence[str]) -> bool:
    return any(name == entry or fnmatch.fnmatchcase(name, entry) for entry in entries)


def matches(wanted: Sequence[str], names: Sequence[str], key: str, source: Source) -> set[str]:
    """The names that a key's entries give, literally or as `*` patterns. Each entry must give one."""
    present, found = set(names) if wanted else set(), set()
    for entry in wanted:
        hits = [entry] if entry in present else [name for name in names if fnmatch.fnmatchcase(name, entry)]
        if not hits:
            from stars_cli.spec.messages import did_you_mean

            advice = did_you_mean(entry, names[:50_000]) or f" It has {listed(names, 6)}."
            raise source.error(f"data.{key} names `{entry}`, which is not in the table.{advice}")
        found.update(hits)
    return found
