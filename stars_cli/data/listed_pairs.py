"""Reading `model.penalty_factors`: a table of known, likely, unlikely and forbidden pairs."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.dataset import Dataset
from stars_cli.data.readers.cells import Row, frame_rows, read_cells
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.estimators.penalties import PenaltyFactors
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import STANDARD_INPUT, DataSpec
from stars_cli.spec.messages import did_you_mean

_COLUMNS = ("source", "target", "factor")
_FORM = "Give the columns source, target and factor, where 0 marks a known pair and inf a forbidden one."


def with_penalty_factors(dataset: Dataset, path: Path, in_memory: Any = None) -> Dataset:
    """`in_memory` is a data frame, or rows of (source, target, factor); `path` is then only its label."""
    source = Source(DataSpec(path=path), in_memory=in_memory is not None)
    rows = _from_file(source, dataset) if in_memory is None else _from_memory(in_memory, source)
    places = {name: at for at, name in enumerate(dataset.variables)}
    _check_names(rows, dataset, source)
    found: dict[int, tuple[float, int]] = {}
    left_out = loops = 0
    for number, (first, second, text) in rows:
        factor = _factor(text, source, number)
        if first == second:
            loops += 1
        elif first not in places or second not in places:
            left_out += 1
        else:
            pair = min(places[first], places[second]) * len(places) + max(places[first], places[second])
            if (earlier := found.setdefault(pair, (factor, number)))[0] != factor:
                raise source.error(
                    f"{quoted(first)} and {quoted(second)} have the factor {earlier[0]:g} in line "
                    f"{earlier[1]}, and {factor:g} here. Pairs have no direction, so keep one of the two.",
                    f"line {number}",
                )
    pairs = np.array(sorted(pair for pair, (factor, _) in found.items() if factor != 1), np.int64)
    factors = np.array([found[pair][0] for pair in pairs.tolist()])
    if np.isinf(factors).sum() == len(places) * (len(places) - 1) // 2:
        raise source.error("it forbids every pair, so there is no network to find. Allow some.")
    source.note(f"{told(factors)}.")
    if loops:
        source.assume(f"passed over {counted(loops, 'row')} with the same variable twice.")
    if left_out:
        source.assume(f"passed over {counted(left_out, 'row')} with a variable that a filter removed.")
    if not len(pairs):
        source.warn("no pair of the network's variables has a factor other than 1, so it has no effect.")
    return replace(
        dataset,
        penalty_factors=PenaltyFactors(pairs, factors) if len(pairs) else None,
        notes=[*dataset.notes, *source.notes],
        assumptions=[*dataset.assumptions, *source.assumptions],
        warnings=[*dataset.warnings, *source.warnings],
    )


def told(factors: Floats) -> str:
    known, forbidden = np.count_nonzero(factors == 0), np.count_nonzero(np.isinf(factors))
    return (
        f"{counted(len(factors), 'pair')} with a penalty factor: {known:,} unpenalised, {forbidden:,} "
        f"forbidden and {len(factors) - known - forbidden:,} with another"
    )


def _from_file(source: Source, dataset: Dataset) -> list[Row]:
    if source.settings.path == STANDARD_INPUT:
        raise InputError("model.penalty_factors cannot be standard input. Name a file.")
    try:
        sheets = read_cells(source)
    except InputError as error:
        message = re.sub(r"\bdata\.path", "model.penalty_factors", str(error))
        raise InputError(re.sub(r"[^.]*\bdata\.encoding\b.*", " Save it as UTF-8.", message)) from None
    source.warnings = [re.sub(r"[^.]*\bdata\.encoding\b.*", "", text) for text in source.warnings]
    rows = max(sheets, key=lambda rows: (_header_position(rows) is not None, len(rows)))
    if (at := _header_position(rows)) is not None:
        header, rows = [cell.lower() for cell in rows[at].cells], rows[at + 1 :]
    else:
        header = list(_COLUMNS)
    known = set(dataset.variables)
    rows = [row for row in rows if not row.cells[0].startswith("#") or row.cells[0] in known]
    if at is None and rows and known.isdisjoint(rows[0].cells) and not _is_number(rows[0].cells[-1]):
        rows = rows[1:]  # a header in other words
    if at is not None and rows and all(len(row.cells) == len(header) + 1 and row.cells[-1] for row in rows):
        header = ["", *header]  # R's write.table
    return _three_columns(header, rows, source)


def _from_memory(given: Any, source: Source) -> list[Row]:
    import pandas as pd

    try:
        frame = given.to_pandas() if hasattr(given, "to_pandas") else pd.DataFrame(given, dtype=object)
    except (TypeError, ValueError):
        raise source.error(f"it is neither a path, a DataFrame nor a list of rows. {_FORM}") from None
    first, *rows = frame_rows(frame.reset_index(drop=True))
    header = list(_COLUMNS) if _header_position([first]) is None else [cell.lower() for cell in first.cells]
    return _three_columns(header, [Row(row.number - 1, row.cells) for row in rows], source)


def _header_position(rows: list[Row]) -> int | None:
    named = (at for at, row in enumerate(rows[:50]) if {"source", "target"} <= {*map(str.lower, row.cells)})
    return next(named, None)


def _three_columns(header: list[str], rows: list[Row], source: Source) -> list[Row]:
    if "factor" not in header:
        raise source.error(f"it has no column `factor`, only {listed(header, 8)}. {_FORM}")
    if not rows:
        raise source.error(f"it lists no pairs. {_FORM}")
    wanted = [header.index(name) for name in _COLUMNS]
    for number, cells in rows:
        if len(cells) <= max(wanted) or any(cells[len(header) :]):
            raise source.error(f"this row has {counted(len(cells), 'cell')}. {_FORM}", f"line {number}")
    return [Row(number, [cells[at] for at in wanted]) for number, cells in rows]


def _check_names(rows: list[Row], dataset: Dataset, source: Source) -> None:
    known = {*dataset.variables, *dataset.filtered_out}
    unknown: dict[str, int] = {}
    for number, cells in rows:
        unknown |= {name: number for name in cells[:2] if name not in known and name not in unknown}
    if unknown:
        name, *others = unknown
        prefixed = [each for each in dataset.variables if each.endswith(f":{name}")]
        advice = (
            f" Did you mean {quoted(prefixed[0])}?" if prefixed else did_you_mean(name, dataset.variables)
        )
        raise source.error(
            f"{quoted(name)} is not a variable{f', nor are {listed(others)}' if others else ''}.{advice} "
            f"Spell names as the data does ({listed(dataset.variables)}), or remove such rows.",
            f"line {unknown[name]}",
        )


def _number(text: str) -> float:
    try:
        return float(text.replace(",", ".").replace("−", "-").replace("∞", "inf").replace(".inf", "inf"))
    except ValueError:
        return math.nan


def _is_number(text: str) -> bool:
    return not math.isnan(_number(text))


def _factor(text: str, source: Source, line: int) -> float:
    if not (factor := _number(text)) >= 0:
        problem = (
            "missing"
            if not text
            else f"{quoted(text)}, which is " + ("negative" if factor < 0 else "not a number")
        )
        raise source.error(
            f"the factor is {problem}. Give 0 for a known pair, inf for a forbidden one, or a number "
            "between them.",
            f"line {line}",
        )
    return abs(factor)  # −0 is 0
