"""Where the samples are, by the weight of what the numbers and the names show."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.layout.name_evidence import name_evidence
from stars_cli.data.layout.names import heads_annotation
from stars_cli.data.source import Source
from stars_cli.data.table import OTHER_SIDE, Basis, Evidence, Matrix, RawTable, Side, is_sparse

# Leads of one side over the other: to cast doubt; for `init` to act on, whose spec then shows it; for a
# run to act on; to question a setting; and to pick columns by before the values are read.
_SLIGHT, _STRONG, _CLEAR, _OVERWHELMING, _SURE = 1.25, 3, 4, 5, 6
_BY_VALUES = 1.5  # about a threefold variance of the levels
# Of a side's weight, the share that makes a conflict. Turning a table round needs more agreement.
_CONFLICTING_SHARE = {"rows": 0.7, "columns": 0.45}
_END = 30  # columns
_IN_MEMORY = Evidence("rows", "is the custom in Python", 2, "shape")
_SIDE = 200  # of the part whose levels are judged
_LINES_SUMMED = 12
_WHOLES = (1, 100, 1e4, 1e6)
# Too little to turn a table round alone: a factor that all variables share makes the samples differ in level.
_LEVELS_AT_MOST = 2.9
_LEVELS_AT_MOST_IF_WEAK = 0.9
_FEW_VALUES = 10


class Balance(NamedTuple):
    evidence: Sequence[Evidence]

    def weight(self, side: Side) -> float:
        return sum(clue.weight for clue in self.evidence if clue.samples_in == side)

    def lead(self, side: Side) -> float:
        return self.weight(side) - self.weight(OTHER_SIDE[side])

    def on(self, *bases: Basis) -> "Balance":
        return Balance([clue for clue in self.evidence if clue.basis in bases])

    def agrees_on(self, side: Side) -> bool:
        """Names or values alone may mislead: patients are coded `K00001`, and countries differ in level."""
        by_names, by_values = self.on("names", "database").lead(side), self.on("values").lead(side)
        return by_names >= _CLEAR and by_values >= _BY_VALUES

    @property
    def is_told(self) -> bool:
        """Whether a signature puts the samples in columns, and is not refuted."""
        is_refuted = self.agrees_on("rows") and self.lead("rows") > 0
        return self.on("signature").lead("columns") > 0 and not is_refuted

    def side(self, is_advising: bool, may_turn: bool) -> Side:
        """Rows, unless there is good reason. A run needs more than `init`, lest a spec change its meaning."""
        lead = self.lead("columns")
        is_advised = is_advising and lead >= _STRONG and not self.casts_doubt_on("columns")
        is_safe = may_turn or self.agrees_on("columns") or self.on("database").lead("columns") > 0
        is_clear = lead >= _CLEAR and is_safe
        return "columns" if self.is_told or is_advised or is_clear else "rows"

    def casts_doubt_on(self, side: Side) -> bool:
        against = self.weight(OTHER_SIDE[side])
        is_conflict = against >= 2 and against > _CONFLICTING_SHARE[side] * self.weight(side)
        return is_conflict or self.lead(OTHER_SIDE[side]) >= _SLIGHT

    def reasons(self, side: Side) -> str:
        evidence = sorted(
            (clue for clue in self.evidence if clue.samples_in == side), key=lambda clue: -clue.weight
        )
        return ", and ".join(clue.reason for clue in evidence[:2] if clue.weight > evidence[0].weight / 4)


def preliminary_orientation(
    evidence: Sequence[Evidence], may_turn: bool, source: Source
) -> tuple[Side, bool]:
    """Where the samples seem to be before the values are read, and whether they surely are in columns."""
    if source.settings.samples != "auto":
        return source.settings.samples, source.settings.samples == "columns"
    balance = Balance(evidence)
    lead = balance.lead("columns")
    if balance.is_told:
        # Data in memory are never turned round later, by their values.
        return "columns", lead >= 0 or source.in_memory
    return "columns" if may_turn and lead >= _STRONG else "rows", may_turn and lead >= _SURE


def _inner_columns(raw: RawTable) -> range:
    """Without those at either end that may be annotations, and would differ in level as variables do."""
    width, headings = raw.values.shape[1], raw.columns or []
    first, last = (
        max(
            (k + 1 for k, name in enumerate(end[: min(_END, width // 2)]) if heads_annotation(name)),
            default=0,
        )
        for end in (headings, headings[::-1])
    )
    return range(first, width - last)


def settle_orientation(raw: RawTable, source: Source) -> Side:
    """Says why, and warns where there is doubt."""
    told, setting = raw.orientation, source.settings.samples
    evidence = (
        [told]
        if told
        else [
            *raw.evidence,
            *name_evidence(raw.rows, raw.columns),
            *value_evidence(raw.values, _inner_columns(raw)),
        ]
    )
    balance = Balance([*evidence, *([_IN_MEMORY] if source.in_memory and not told else [])])
    if setting != "auto":
        source.note(f"read as {raw.form}, with samples in {setting} as data.samples says.")
        other = OTHER_SIDE[setting]
        if balance.lead(other) >= _OVERWHELMING:
            problem = (
                f"data.samples is {setting}, but samples seem to be in {other}, as {balance.reasons(other)}."
            )
            source.warn(problem, flag="orientation")
        return setting
    weighed = "rows" if source.in_memory else balance.side(source.is_advising, raw.may_turn)
    side = raw.read_with_samples_in or weighed
    other, read = OTHER_SIDE[side], f"read as {raw.form}"
    if balance.casts_doubt_on(side):
        source.assume(f"{read}; samples are assumed to be in {side}.")
        source.warn(
            f"{side} are read as samples, but the samples may be in {other}, as {balance.reasons(other)}. "
            f"Set data.samples to {other}, or to {side} if that is right.",
            flag="orientation",
        )
    elif balance.lead(side) >= _STRONG or side == "columns":
        source.orientation = Evidence(side, balance.reasons(side))
        tell = source.assume if side == "columns" and not told else source.note
        tell(f"{read}, with samples in {side}, as {balance.reasons(side)}.")
    else:
        tell = source.note if source.in_memory else source.assume
        tell(f"{read}; samples are assumed to be in rows. If not, set data.samples to columns.")
    return side


def value_evidence(values: Matrix, judged: range) -> list[Evidence]:
    """From the columns in `judged`."""
    height, width = values.shape[0], len(judged)
    if min(height, width) < 3:
        return []
    part = _dense(values[np.ix_(_spread(height, _SIDE), judged.start + _spread(width, _SIDE))])
    rows, columns = (
        values[_spread(height, _LINES_SUMMED)][:, judged.start : judged.stop],
        values[:, judged.start + _spread(width, _LINES_SUMMED)],
    )
    with np.errstate(all="ignore"):  # infinities are refused later, by name
        margins = [
            *_margins(_dense(rows), "rows", "columns"),
            *_margins(_dense(columns).T, "columns", "rows"),
        ]
        has_few_values = len(np.unique(part)) <= _FEW_VALUES
        return [*margins, *_levels(part, has_few_values), *_shape(height, width, has_few_values)]


def _spread(size: int, count: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, count)).astype(int)


def _dense(values: Matrix) -> Floats:
    return values.toarray() if is_sparse(values) else values


def _margins(lines: Floats, side: Side, other: Side) -> Iterator[Evidence]:
    """Samples are scaled to a whole, and variables to a mean of 0 and a variance of 1."""
    lines = np.nan_to_num(lines, nan=0)
    sums, length = lines.sum(axis=1), lines.shape[1]
    if lines.min() < 0:
        if abs(sums).max() < 0.01 * length and abs(lines.std(axis=1) - 1).max() < 0.01 + 1 / length:
            yield Evidence(other, f"its {side} are standardised", 2.5, "values")
        return
    # Long lines have nearly equal sums by chance alone.
    by_chance = math.sqrt(lines.var(axis=0).sum())
    if not np.ptp(sums) < min(0.1 * by_chance, 0.02 * sums.max()):
        return
    if any(abs(sums.mean() / whole - 1) < 0.01 for whole in _WHOLES):
        yield Evidence(side, f"its {side} each sum to {sums.mean():,.0f}", 5, "values")
    elif (lines % 1 == 0).all() and not lines.all() and lines.max() > _FEW_VALUES:
        yield Evidence(side, f"its {side} have equal totals, as rarefied samples do", 4, "values")


def _levels(part: Floats, has_few_values: bool) -> Iterator[Evidence]:
    """Variables differ in level far more than samples do."""
    is_known = np.isfinite(part)
    known = part[is_known]
    if not known.size or known.min() == known.max():
        return
    levels, counts = np.unique(known, return_counts=True)
    ranks = np.zeros(part.shape)
    ranks[is_known] = (np.cumsum(counts) - counts / 2)[levels.searchsorted(known)] / known.size - 0.5
    (height, width), of_rows, of_columns = part.shape, ranks.mean(axis=1), ranks.mean(axis=0)
    noise = (ranks - of_rows[:, None] - of_columns).var() * part.size / ((height - 1) * (width - 1))
    # Each variance less what noise gives it, and above a floor that noise alone hardly reaches.
    floor = 0.01 * ranks.var() + 3 * noise / math.sqrt(part.size * min(height, width))
    rows = max(0, of_rows.var(ddof=1) - noise / width) + floor
    columns = max(0, of_columns.var(ddof=1) - noise / height) + floor
    # Centring takes away the levels of variables, and the items of a questionnaire share one scale.
    is_centred = 0.2 < np.mean(known < 0) < 0.8
    most = _LEVELS_AT_MOST_IF_WEAK if is_centred or has_few_values else _LEVELS_AT_MOST
    weight = min(most, 2.4 * abs(math.log(rows / columns)) - 1)
    if weight > 0:
        varied, samples_in = ("rows", "columns") if rows > columns else ("columns", "rows")
        reason = f"its {varied} differ in level more than its {samples_in}"
        yield Evidence(samples_in, reason, weight, "values")  # type: ignore[arg-type]


def _shape(height: int, width: int, has_few_values: bool) -> Iterator[Evidence]:
    longer, shorter = ("rows", "columns") if height > width else ("columns", "rows")
    reason = f"it has {height:,} rows and {width:,} columns"
    if max(height, width) < 10 * min(height, width):
        return
    # Few studies measure a thousand samples, unless by questionnaire; many measure a thousand variables.
    if has_few_values or width < height < 1000:
        yield Evidence(longer, reason, 1, "shape")  # type: ignore[arg-type]
    elif min(height, width) < 200 and max(height, width) >= 1000:
        yield Evidence(shorter, reason, 0.3, "shape")  # type: ignore[arg-type]
