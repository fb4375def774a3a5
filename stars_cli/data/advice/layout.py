"""Reading a table for `init`, and the keys that write its layout out."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import IO, Any

import numpy as np

from stars_cli.data.layout.applying import apply_layout
from stars_cli.data.layout.finding import find_layout
from stars_cli.data.layout.sheet import Layout, Setting, Sheet
from stars_cli.data.preprocessing.transforms import have_two_values_at_most
from stars_cli.data.readers.detection import read_raw_table
from stars_cli.data.readers.unpacking import opened
from stars_cli.data.source import SettingNeededError, Source
from stars_cli.data.table import Table, is_sparse
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec

# What is proposed for one key depends on those before it.
_IN_ORDER = ("samples", "absent", "footer_rows", "columns", "drop_rows", "annotation_columns")


@dataclass
class Advice:
    """The settings for one table, and why each suggested one was chosen."""

    settings: DataSpec
    reasons: dict[str, str] = field(default_factory=dict)
    sample_keys: list[str] = field(default_factory=list)  # columns that `metadata` names

    def offer(self, key: str, value: Any, reason: str) -> None:
        """What the user has set stays."""
        if key not in self.settings.model_fields_set:
            self.settings = self.settings.model_copy(update={key: value})
            self.reasons[key] = reason


def read_advised(advice: Advice, binary: bool | None) -> tuple[Table, Source]:
    given = advice.settings
    with opened(Source(given)) as file:
        if binary is not None:
            return _attempt(file, advice, binary)
        try:
            table, source = _attempt(file, advice, binary=False)
            if not (table.sample_columns and is_two_valued(table, advice.settings)):
                return table, source
        except InputError:
            pass
        # Words are taken as a coding only if that makes the whole table binary.
        with suppress(InputError):
            advice.settings, advice.reasons = given, {}
            table, source = _attempt(file, advice, binary=True)
            if is_two_valued(table, advice.settings):
                return table, source
        advice.settings, advice.reasons = given, {}
        return _attempt(file, advice, binary=False)


def _attempt(file: IO[bytes], advice: Advice, binary: bool) -> tuple[Table, Source]:
    """As a run would read it, once the spec has every key that the layout proposes."""
    source = Source(advice.settings, binary, sample_keys=advice.sample_keys)
    sheet = Sheet.of(read_raw_table(file, source), source)
    settings, accepted = advice.settings, dict[str, Setting]()
    while True:
        layout = find_layout(sheet, source)
        proposals = [key for key in _IN_ORDER if key in layout.proposals and key not in accepted]
        if not proposals:
            break
        accepted[proposals[0]] = layout.proposals[proposals[0]]
        source.settings = _with(settings, accepted)
    keys = {key: setting for key, setting in layout.keys.items() if _is_open(settings, key)} | accepted
    # Names that repeat or are empty may keep a key from saying just this; the guess then stays a guess.
    if _block(find_layout(sheet, replace(source, settings=_with(settings, keys)))) != _block(layout):
        keys = {key: keys[key] for key in keys if key in accepted or key == "samples"}
    try:
        table = apply_layout(layout)
    except SettingNeededError as error:
        if error.key in settings.model_fields_set:
            raise
        advice.offer(error.key, error.value, error.reason)
        return _attempt(file, advice, binary)
    advice.settings = _with(settings, keys)
    advice.reasons |= {key: setting.reason for key, setting in keys.items()}
    return table, source


def _is_open(settings: DataSpec, key: str) -> bool:
    return getattr(settings, key) in (None, "auto")


def _with(settings: DataSpec, keys: dict[str, Setting]) -> DataSpec:
    return settings.model_copy(update={key: setting.value for key, setting in keys.items()})


def _block(layout: Layout) -> object:
    return layout.samples_in, layout.id_column, len(layout.rows), layout.columns, layout.long


def is_two_valued(table: Table, settings: DataSpec) -> bool:
    if settings.transform != "none":
        return settings.transform == "binary"
    if is_sparse(table.values):
        levels = np.unique(table.values.data)
        return int(np.count_nonzero(levels[~np.isnan(levels)])) <= 1
    return bool(have_two_values_at_most(table.values).all())
