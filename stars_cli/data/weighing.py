"""Where the samples are, by the weight of all the clues."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from stars_cli.data.name_clues import name_clues
from stars_cli.data.names import heads_annotation
from stars_cli.data.source import Source
from stars_cli.data.table import OTHER_SIDE, Clue, RawTable, Side
from stars_cli.data.value_clues import value_clues

# Leads of one side over the other: to cast doubt; for `init` to act on, whose spec then shows it; for a
# run to act on; and to question a setting.
_SLIGHT, _STRONG, _CLEAR, _OVERWHELMING = 1.25, 3, 4, 5
_TOLD = 6  # the weight of one clue that all but says so, such as a heading `gene`
# Of a side's weight, the share that makes a conflict. Turning a table round needs more agreement.
_CONFLICTING_SHARE = {"rows": 0.7, "columns": 0.45}
_IN_MEMORY = Clue("rows", "is the custom in Python", 2)


@dataclass(frozen=True)
class Balance:
    clues: Sequence[Clue]

    def weight(self, side: Side) -> float:
        return sum(clue.weight for clue in self.clues if clue.samples_in == side)

    def lead(self, side: Side) -> float:
        return self.weight(side) - self.weight(OTHER_SIDE[side])

    @property
    def is_told(self) -> bool:
        return any(clue.samples_in == "columns" and clue.weight >= _TOLD for clue in self.clues)

    def side(self, source: Source) -> Side:
        """Rows, unless there is good reason."""
        needed = _STRONG if source.is_advising and not self.casts_doubt_on("columns") else _CLEAR
        return "columns" if self.lead("columns") >= (0 if self.is_told else needed) else "rows"

    def casts_doubt_on(self, side: Side) -> bool:
        against = self.weight(OTHER_SIDE[side])
        is_conflict = against >= 2 and against > _CONFLICTING_SHARE[side] * self.weight(side)
        return is_conflict or self.lead(OTHER_SIDE[side]) >= _SLIGHT

    def reasons(self, side: Side) -> str:
        clues = sorted(
            (clue for clue in self.clues if clue.samples_in == side), key=lambda clue: -clue.weight
        )
        return ", and ".join(clue.reason for clue in clues[:2] if clue.weight > clues[0].weight / 4)


def first_impression(clues: Sequence[Clue], source: Source) -> tuple[Side, bool]:
    """Where the samples seem to be before the values are read, and whether they surely are in columns."""
    if source.settings.samples != "auto":
        return source.settings.samples, source.settings.samples == "columns"
    balance = Balance(clues)
    lead = balance.lead("columns")
    is_sure = lead >= (0 if balance.is_told else _TOLD)
    # Data in memory are never turned round later, by their values.
    return "columns" if is_sure or (lead >= _STRONG and not source.in_memory) else "rows", is_sure


def _inner_columns(raw: RawTable) -> range:
    """Without those at either end that may be annotations, and would differ in level as variables do."""
    first, last = (
        len(list(takewhile(heads_annotation, each)))
        for each in (raw.columns or [], reversed(raw.columns or []))
    )
    return range(first, raw.values.shape[1] - last)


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
    side = raw.read_with_samples_in or ("rows" if source.in_memory else balance.side(source))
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
