"""Where the samples are, by the weight of all the clues."""

from collections.abc import Sequence
from typing import NamedTuple

from stars_cli.data.name_clues import name_clues
from stars_cli.data.names import heads_annotation
from stars_cli.data.source import Source
from stars_cli.data.table import OTHER_SIDE, Basis, Clue, RawTable, Side
from stars_cli.data.value_clues import value_clues

# Leads of one side over the other: to cast doubt; for `init` to act on, whose spec then shows it; for a
# run to act on; to question a setting; and to pick columns by before the values are read.
_SLIGHT, _STRONG, _CLEAR, _OVERWHELMING, _SURE = 1.25, 3, 4, 5, 6
_BY_VALUES = 1.5  # about a threefold variance of the levels
# Of a side's weight, the share that makes a conflict. Turning a table round needs more agreement.
_CONFLICTING_SHARE = {"rows": 0.7, "columns": 0.45}
_END = 30  # columns
_IN_MEMORY = Clue("rows", "is the custom in Python", 2, "shape")


class Balance(NamedTuple):
    clues: Sequence[Clue]

    def weight(self, side: Side) -> float:
        return sum(clue.weight for clue in self.clues if clue.samples_in == side)

    def lead(self, side: Side) -> float:
        return self.weight(side) - self.weight(OTHER_SIDE[side])

    def on(self, *bases: Basis) -> "Balance":
        return Balance([clue for clue in self.clues if clue.basis in bases])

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
        clues = sorted(
            (clue for clue in self.clues if clue.samples_in == side), key=lambda clue: -clue.weight
        )
        return ", and ".join(clue.reason for clue in clues[:2] if clue.weight > clues[0].weight / 4)


def first_impression(clues: Sequence[Clue], may_turn: bool, source: Source) -> tuple[Side, bool]:
    """Where the samples seem to be before the values are read, and whether they surely are in columns."""
    if source.settings.samples != "auto":
        return source.settings.samples, source.settings.samples == "columns"
    balance = Balance(clues)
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
    clues = (
        [told]
        if told
        else [*raw.clues, *name_clues(raw.rows, raw.columns), *value_clues(raw.values, _inner_columns(raw))]
    )
    balance = Balance([*clues, *([_IN_MEMORY] if source.in_memory and not told else [])])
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
        source.orientation = Clue(side, balance.reasons(side))
        tell = source.assume if side == "columns" and not told else source.note
        tell(f"{read}, with samples in {side}, as {balance.reasons(side)}.")
    else:
        tell = source.note if source.in_memory else source.assume
        tell(f"{read}; samples are assumed to be in rows. If not, set data.samples to columns.")
    return side
