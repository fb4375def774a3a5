"""The conventions of well-known tools. `vendors.toml` holds them, and says what each field means."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from stars_cli.data.layout import names
from stars_cli.data.table import Side


class Vendor(NamedTuple):
    name: str = ""
    signs: Sequence[str] = ()
    cells: str = ""
    type_row: str = ""
    other_types: str = ""
    samples_in: Side = "columns"
    ids: Sequence[str] = ()
    name_parts: Sequence[str] = ()
    data: Sequence[str] = ()
    percent_of: str = ""
    others: str = ""
    others_until: str = ""
    own_summaries: str = ""
    summaries: str = ""
    beside_them: str = ""
    strata: str = ""
    flags: str = ""

    def has_signed(self, headings: Sequence[str]) -> bool:
        # Some word of the first sign must occur: to compile them all takes longer than to read a small table.
        starts, together = (
            re.findall(r"[a-z]{2,4}(?!\?)", "".join(self.signs[:1])),
            " ".join(headings).lower(),
        )
        return any(start in together for start in starts) and all(
            matching(sign, headings) for sign in self.signs
        )

    def other_columns(self, header: Sequence[str], header_rows: Mapping[str, list[str]]) -> set[int]:
        """The columns that the tool is known to fill with something else than data."""
        others = set(matching(self.others, header))
        others.update(range(max(matching(self.others_until, header), default=-1) + 1))
        for name, cells in header_rows.items():
            if matching(self.type_row, [name]):
                others.update(matching(self.other_types, cells))
        return others


@cache
def vendors() -> list[Vendor]:
    return [Vendor(name, **fields) for name, fields in names.records("vendors").items()]


@cache
def _heading_pattern(pattern: str) -> re.Pattern[str]:
    spaced = pattern.replace(" ?", r"[\W_]*").replace(" ", r"[\W_]+")
    return re.compile(rf"\W*+(?:{spaced})\W*", re.I)


def matching(pattern: str, headings: Sequence[str]) -> list[int]:
    return (
        [j for j, name in enumerate(headings) if _heading_pattern(pattern).fullmatch(name)] if pattern else []
    )


@cache
def of_any_vendor(field: str) -> str:
    return "|".join(filter(None, (getattr(vendor, field) for vendor in vendors())))


def summaries_among(variables: Sequence[str], own: str = "") -> set[str]:
    """Names that stand among the variables and are none. `own` are those of the tool that wrote the table."""
    found = set(filter(re.compile(of_any_vendor("summaries")).fullmatch, variables))
    more = [own] + [
        vendor.beside_them
        for vendor in vendors()
        if any(re.fullmatch(vendor.summaries, name) for name in found)
    ]
    for pattern in filter(None, more):
        found.update(filter(re.compile(pattern).fullmatch, variables))
    return found


def is_stratum(name: str) -> bool:
    total, _, part = name.partition("|")
    return bool(part) and "__" not in total[:4] and bool(re.fullmatch(of_any_vendor("strata"), part))
