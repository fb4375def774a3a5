"""From the metadata's text to the covariates, subjects and times of a design."""

import re
from collections import Counter
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data import limits
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import NumberParser, is_number
from stars_cli.data.samples.design import FEWEST_UNITS, Design, centred_basis
from stars_cli.data.samples.missing_codes import find_codes
from stars_cli.data.source import Source
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import MetadataSpec

_FEW_LEVELS, _LEAST_IN_A_LEVEL = 12, 3
_MOST_LEVELS, _MOST_TRAIT_LEVELS = 2000, 100
_LABEL_HEADING = re.compile(
    r"(?<![a-z])(batch|plate|run|lane|site|cage|cohort|study|cent(er|re)|id)(?![a-z])"
)
_DATE_FORMS = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%Y-%m",
    "%d-%b-%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
)
_NUMBERED_LABEL = re.compile(r"([^\W\d][^\d]*?)(\d+(?:\.\d+)?)|(\d+(?:\.\d+)?)( ?[^\W\d]+)")


class _Column(NamedTuple):
    key: str
    name: str
    cells: list[str]
    samples: list[str]
    source: Source

    def error(self, text: str) -> Exception:
        return self.source.error(
            f"{text} {self.case_variants()}".strip(), f"column {quoted(self.name)} (metadata.{self.key})"
        )

    def numbers(self) -> Floats | None:
        if not all(map(is_number, set(self.cells))):
            return None
        text = "\n".join([*self.cells, ""])
        values, words = NumberParser(self.source).parse(text, lambda at: f"sample {quoted(self.samples[at])}")
        if words is not None or not np.isfinite(values).all():
            at = int(np.argmin(np.isfinite(values)))
            raise self.error(f"sample {quoted(self.samples[at])} has {quoted(self.cells[at])}. Correct it.")
        return values

    def case_variants(self) -> str:
        """A sentence on the levels that differ only in letter case, if any do. `Aa` and `AA` may be meant."""
        spellings: dict[str, list[str]] = {}
        for level in dict.fromkeys(self.cells):
            spellings.setdefault(level.casefold(), []).append(level)
        alike = [" and ".join(map(quoted, levels)) for levels in spellings.values() if levels[1:]]
        if not alike:
            return ""
        more = f", as do {counted(len(alike) - 1, 'more set')}" if alike[1:] else ""
        return (
            f"{alike[0]} in {quoted(self.name)} differ only in letter case{more}, and are counted apart. "
            "If they mean the same, spell them alike."
        )

    def codes(self) -> Ints:
        """Numbered as they first appear, so that renaming the levels changes nothing."""
        numbers = {cell: number for number, cell in enumerate(dict.fromkeys(self.cells))}
        return np.array([numbers[cell] for cell in self.cells])


def make_design(
    spec: MetadataSpec,
    columns: dict[str, list[str]],
    samples: list[str],
    categorical: set[str],
    source: Source,
) -> Design:
    """`categorical` has the columns whose numbers are known to be labels."""

    def complete(key: str, name: str) -> _Column:
        column = _Column(key, name, columns[name], samples, source)
        if missing := [sample for sample, cell in zip(samples, column.cells, strict=True) if not cell]:
            raise column.error(
                f"the value is missing for {counted(len(missing), 'sample')}: {listed(missing)}. "
                "Fill these in, "
                f"leave them out with data.missing drop-samples, or take the column out of metadata.{key}."
            )
        return column

    for name in dict.fromkeys(filter(None, [*spec.adjust, spec.subject, spec.group, *spec.traits])):
        if variants := _Column("", name, columns[name], samples, source).case_variants():
            source.warn(variants)
    labels = {*categorical, *spec.categorical, *filter(None, [spec.subject])}
    parts = [_covariate(complete("adjust", name), name in labels) for name in dict.fromkeys(spec.adjust)]
    traits = {
        name: _trait(_Column("traits", name, columns[name], samples, source), name in labels)
        for name in spec.traits
    }
    design = Design(
        {name: cells for name, cells in columns.items() if any(cells)},
        _spanned(np.hstack(parts), source) if parts else None,
        _subjects(complete("subject", spec.subject), bool(spec.time)) if spec.subject else None,
        _times(complete("time", spec.time), columns.get(spec.subject or "")) if spec.time else None,
        columns[spec.group] if spec.group else None,
        {name: cells for name, cells in traits.items() if cells},
    )
    for name in filter(lambda name: _is_adjusted_away(design.traits[name], design), design.traits):
        source.warn(
            f"metadata.adjust leaves nothing of the trait {quoted(name)}, so it is not tested. Take it out "
            "of metadata.traits, or adjust for less."
        )
    return design


def _is_adjusted_away(cells: list[Any], design: Design) -> bool:
    if design.covariates is None:
        return False
    known = [at for at, cell in enumerate(cells) if cell is not None]
    values, basis = np.array([cells[at] for at in known]), centred_basis(design.covariates[known])
    columns = values[:, None] == np.unique(values) if values.dtype.kind == "U" else values[:, None]
    centred = columns - columns.mean(axis=0)
    return bool(np.square(centred - basis @ (basis.T @ centred)).sum() < 1e-8 * np.square(centred).sum())


def _trait(whole: _Column, is_categorical: bool) -> list[Any]:
    """Numbers or levels, with None for a gap. Empty if it does not vary."""
    known = [at for at, cell in enumerate(whole.cells) if cell]
    cells, samples = ([each[at] for at in known] for each in (whole.cells, whole.samples))
    column, sizes = whole._replace(cells=cells, samples=samples), Counter(cells)
    if len(sizes) < 2:
        found = f"only the value {quoted(cells[0])}" if cells else "no values"
        whole.source.warn(
            f"the trait {quoted(whole.name)} has {found} in these samples, so it is not tested."
        )
        return []
    if words := _stray_words(column, is_categorical):
        raise column.error(f"it holds numbers, and also {listed(words)}. Correct those cells, or write NA.")
    numbers = None if is_categorical else column.numbers()
    if numbers is None and len(sizes) > min(max(len(cells) / 2, 2), _MOST_TRAIT_LEVELS):
        raise column.error(
            f"{len(sizes):,} levels are too many to test in {counted(len(cells), 'sample')}. Merge them, or "
            "take it out of metadata.traits."
        )
    values = iter(cells if numbers is None else numbers.tolist())
    return [next(values) if cell else None for cell in whole.cells]


def _covariate(column: _Column, is_categorical: bool) -> Floats:
    """One standardised column of numbers, or one of 0 and 1 for each level."""
    sizes, n = Counter(column.cells), len(column.cells)
    numbers = None if is_categorical else column.numbers()
    is_whole = numbers is not None and bool((numbers == np.round(numbers)).all())
    is_serial = is_whole and (column.cells == column.samples or names.heads_ids(column.name))
    if len(sizes) == n and (numbers is None or is_serial) and not _stray_words(column, is_categorical):
        raise column.error(
            "it differs in every sample, as an id does, so adjusting for it would leave nothing. "
            "Take it out of metadata.adjust."
        )
    if len(sizes) == 1 or (numbers is not None and not np.ptp(numbers)):
        column.source.warn(
            f"{quoted(column.name)} is the same in all samples, so there is nothing to adjust."
        )
        return np.zeros((n, 1))
    if numbers is not None and not (is_whole and _are_labels(column.name, sizes)):
        hint = "; if they are labels, list it in metadata.categorical" if is_whole and len(sizes) > 2 else ""
        column.source.assume(f"adjusted for {quoted(column.name)} as numbers, by a straight line{hint}.")
        for code in find_codes(numbers[:, None]):
            column.source.warn(
                f"{code.value:.10g} is read as a measurement in {quoted(column.name)}, far from its other "
                "values. If it means no value, correct those cells or write NA in them.",
                flag="missing-code",
            )
        return ((numbers - numbers.mean()) / numbers.std())[:, None]
    if words := _stray_words(column, is_categorical):
        raise column.error(
            f"it holds numbers, and also {listed(words)}. Correct those cells, or list the column in "
            "metadata.categorical if its numbers are labels."
        )
    if single := [level for level, size in sizes.items() if size == 1]:
        sample = column.samples[column.cells.index(single[0])]
        raise column.error(
            f"only one sample has the level {quoted(single[0])} ({quoted(sample)})"
            + (f", and so it is with {counted(len(single) - 1, 'other level')}" if single[1:] else "")
            + ". Adjusting would erase such a sample. Merge its level with another, or leave it out."
        )
    if len(sizes) > _MOST_LEVELS or n * len(sizes) > limits.MAX_CELLS // 5:
        raise column.error(
            f"{len(sizes):,} levels are too many to adjust for. Merge them, or use metadata.subject."
        )
    column.source.assume(f"adjusted for {quoted(column.name)} as {len(sizes):,} levels.")
    return np.equal.outer(column.codes(), np.arange(len(sizes))).astype(float)


def _are_labels(name: str, sizes: Counter[str]) -> bool:
    """Of whole numbers. Levels take out all that a straight line would, and a few cost little."""
    if _LABEL_HEADING.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()):
        return min(sizes.values()) > 1 or len(sizes) <= sizes.total() / 4
    return len(sizes) <= min(_FEW_LEVELS, sizes.total() / 5) and min(sizes.values()) >= _LEAST_IN_A_LEVEL


def _stray_words(column: _Column, is_categorical: bool) -> list[str]:
    """Those in a column of measurements, such as `unknown` or `>89`."""
    levels = dict.fromkeys(column.cells)
    words = [level for level in levels if not is_number(level)]
    return words if not is_categorical and len(levels) > _FEW_LEVELS and len(words) < len(levels) / 4 else []


def _spanned(columns: Floats, source: Source) -> Floats | None:
    basis = centred_basis(columns)
    n, lost = basis.shape
    if n - lost < limits.MIN_SAMPLES:
        raise source.error(
            f"metadata.adjust uses {lost:,} degrees of freedom, which leaves too few of the {n:,} samples. "
            "Adjust for fewer columns or levels."
        )
    return basis if lost else None


def _subjects(column: _Column, has_times: bool) -> Ints:
    codes = column.codes()
    count = int(codes.max()) + 1
    if count < FEWEST_UNITS and not has_times:
        raise column.error(
            f"{counted(count, 'subject')} cannot be subsampled, which takes {FEWEST_UNITS}. If each has a "
            "series of samples, set metadata.time too; otherwise move the column to metadata.adjust."
        )
    if count == len(codes):
        column.source.warn(
            f"each sample has its own {quoted(column.name)}, so metadata.subject has no effect."
        )
    column.source.note(f"{counted(count, 'subject')} in {quoted(column.name)}.")
    return codes


def _times(column: _Column, subjects: list[str] | None) -> Floats:
    times = column.numbers()
    if times is None:
        distinct = list(dict.fromkeys(column.cells))
        values = _numbered_labels(distinct) or _days(distinct, column)
        times = np.array(values)[column.codes()]
    if not np.ptp(times):
        raise column.error("it is the same in all samples, so it gives no order. Remove metadata.time.")
    if (count := len(set(zip(subjects or [""] * len(times), times, strict=True)))) < FEWEST_UNITS:
        raise column.error(
            f"{count} times are too few for a series, which takes {FEWEST_UNITS}. If subjects were seen at "
            "each, set metadata.subject too; otherwise move the column to metadata.adjust."
        )
    return times


def _numbered_labels(cells: list[str]) -> list[float] | None:
    """Such as `week 2`, `T10` or `24h`."""
    found = [match for cell in cells if (match := _NUMBERED_LABEL.fullmatch(cell))]
    if len(found) < len(cells) or len({(match[1] or match[4]).strip().lower() for match in found}) > 1:
        return None
    return [float(match[2] or match[3]) for match in found]


def _days(cells: list[str], column: _Column) -> list[float]:
    readings, furthest = [], 0
    for form in (None, *_DATE_FORMS):
        days: list[float] = []
        try:
            for cell in cells:
                moment = datetime.strptime(cell, form) if form else datetime.fromisoformat(cell)
                days.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400)
            readings.append(days)
        except ValueError:
            furthest = max(furthest, len(days))
    if len({tuple(np.argsort(days)) for days in readings}) == 1:
        return readings[0]
    problem = "could have the day or the month first" if readings else "is not a number or a date"
    raise column.error(
        f"{quoted(cells[0 if readings else furthest])} {problem}. Write numbers, or dates as 2024-01-31."
    )
