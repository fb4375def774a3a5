"""The samples that `metadata.keep` picks."""

from collections.abc import Callable

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data import limits
from stars_cli.data.layout.cell_values import NumberParser, is_number
from stars_cli.data.source import Source
from stars_cli.data.table import Table
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import Bounds, MetadataSpec
from stars_cli.spec.messages import did_you_mean

Refusal = Callable[[str], InputError]


def keep_chosen_samples(spec: MetadataSpec, table: Table, source: Source) -> None:
    """Those that meet every condition. `source` is where the table's `sample_columns` came from."""
    is_kept, is_unknown = np.ones(len(table.samples), bool), np.zeros(len(table.samples), bool)
    for name, condition in spec.keep.items():
        cells = table.sample_columns[name]

        def refusal(text: str, name: str = name) -> InputError:
            return source.error(text, f"column {quoted(name)} (metadata.keep)")

        if isinstance(condition, Bounds):
            is_kept &= _are_within(_numbers(cells, table.samples, source, refusal), condition, refusal)
        else:
            is_kept &= _are_among(cells, condition, refusal)
        is_unknown |= [not cell for cell in cells]
    share = f"{np.count_nonzero(is_kept):,} of {counted(len(is_kept), 'sample')}"
    if np.count_nonzero(is_kept) < limits.MIN_SAMPLES <= len(is_kept):
        raise source.error(
            f"metadata.keep leaves {share}, and a network needs {limits.MIN_SAMPLES}. Widen or remove one "
            f"of its conditions: {spec.keep_in_words}."
        )
    unknown = f" Of the others, {np.count_nonzero(is_unknown):,} lack a value." if is_unknown.any() else ""
    source.assume(f"kept the {share} whose {spec.keep_in_words}.{unknown}")
    table.keep_samples(np.flatnonzero(is_kept))


def _are_among(cells: list[str], wanted: list[str], refusal: Refusal) -> Bools:
    levels, chosen = sorted(set(cells) - {""}), set()
    for level in wanted:
        alike = {each for each in levels if _value(each) == _value(level)}
        if not alike:
            advice = did_you_mean(level, levels) or f" It has {listed(levels, 12) or 'no values'}."
            raise refusal(f"no sample has the level {quoted(level)}.{advice}")
        chosen |= {level} & alike or alike
    return np.array([cell in chosen for cell in cells])


def _value(level: str) -> str | float:
    """A spec's `1` or `true` finds the `1.0` or `TRUE` that another program wrote."""
    try:
        return float(level)
    except ValueError:
        return level.lower() if level.lower() in ("true", "false") else level


def _numbers(cells: list[str], samples: list[str], source: Source, refusal: Refusal) -> Floats:
    """NaN where a value is missing."""
    if words := [cell for cell in dict.fromkeys(cells) if cell and not is_number(cell)]:
        raise refusal(
            f"min and max need numbers, and it holds {listed(words)}. Correct those cells, or list the "
            "levels to keep."
        )
    text = "\n".join([*cells, ""])
    values, codes = NumberParser(source).parse(text, lambda at: f"sample {quoted(samples[at])}")
    if codes is not None:
        at = int(np.argmax(codes >= 0))
        raise refusal(f"sample {quoted(samples[at])} has {quoted(cells[at])}. Use one decimal mark in all.")
    return values


def _are_within(values: Floats, bounds: Bounds, refusal: Refusal) -> Bools:
    low, high = -np.inf if bounds.min is None else bounds.min, np.inf if bounds.max is None else bounds.max
    if not (is_within := (values >= low) & (values <= high)).any():
        known = values[~np.isnan(values)]
        extent = f"run from {known.min():g} to {known.max():g}" if len(known) else "are all missing"
        raise refusal(f"no value is {bounds}: they {extent}. Change min or max.")
    return is_within
