"""Reading a table for `init`, and the keys that write its layout out."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from stars_cli.data.layout.applying import oriented_table
from stars_cli.data.preprocessing.transforms import have_two_values_at_most
from stars_cli.data.readers.detection import read_raw_table
from stars_cli.data.readers.unpacking import opened
from stars_cli.data.source import SettingNeededError, Source
from stars_cli.data.table import Table, is_sparse
from stars_cli.errors import InputError
from stars_cli.phrases import listed
from stars_cli.spec.data import DataSpec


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
    with opened(Source(advice.settings)) as file:
        if binary is not None:
            return _attempt(file, advice, binary, may_drop=True)
        with suppress(InputError):
            return _attempt(file, advice, binary=False, may_drop=False)
        # Words are taken as a coding only if that makes the whole table binary.
        with suppress(InputError):
            trial = Advice(advice.settings, sample_keys=advice.sample_keys)
            table, source = _attempt(file, trial, binary=True, may_drop=True)
            if is_two_valued(table, trial.settings):
                advice.settings, advice.reasons = trial.settings, trial.reasons
                return table, source
        return _attempt(file, advice, binary=False, may_drop=True)


def _attempt(file: IO[bytes], advice: Advice, binary: bool, may_drop: bool) -> tuple[Table, Source]:
    source = Source(advice.settings, binary, is_advising=True, sample_keys=advice.sample_keys)
    try:
        table = oriented_table(read_raw_table(file, source), source)
    except SettingNeededError as error:
        # Columns of text are added to any that the user drops; any other setting of theirs stays.
        is_drop = error.key == "drop_columns"
        if not may_drop if is_drop else error.key in advice.settings.model_fields_set:
            raise
        advice.settings = advice.settings.model_copy(update={error.key: error.value})
        advice.reasons[error.key] = error.reason
        return _attempt(file, advice, binary, may_drop and not is_drop)
    if found := source.orientation:
        advice.offer("samples", found.samples_in, found.reason)
    if source.doubted:
        dropped = [*advice.settings.drop_columns, *source.doubted]
        advice.settings = advice.settings.model_copy(update={"drop_columns": dropped})
        reasons = [advice.reasons.get("drop_columns"), f"seemingly not data: {listed(source.doubted)}"]
        advice.reasons["drop_columns"] = "; ".join(filter(None, reasons))
    return table, source


def is_two_valued(table: Table, settings: DataSpec) -> bool:
    if settings.transform != "none":
        return settings.transform == "binary"
    if is_sparse(table.values):
        levels = np.unique(table.values.data)
        return int(np.count_nonzero(levels[~np.isnan(levels)])) <= 1
    return bool(have_two_values_at_most(table.values).all())
