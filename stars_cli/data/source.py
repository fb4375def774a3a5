"""One table being loaded: its settings, and what there is to tell the user about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stars_cli.data import limits
from stars_cli.errors import InputError
from stars_cli.phrases import listed
from stars_cli.spec.data import STANDARD_INPUT, DataSpec


class SettingNeededError(InputError):
    """A refusal that one setting mends. `gstars init` makes that setting."""

    def __init__(self, message: str, key: str = "", value: object = None, reason: str = "") -> None:
        super().__init__(message)
        self.key, self.value, self.reason = key, value, reason


@dataclass
class Source:
    settings: DataSpec
    binary: bool = False  # the method takes two-valued variables, which may be words
    in_memory: bool = False  # an array or a data frame, not a file
    # Columns or rows that describe the samples, and are kept as text in `Table.sample_columns`.
    sample_keys: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)  # those notes that no setting asked for
    warnings: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    digests: list[str] = field(default_factory=list)  # SHA-256 of each file read
    forms: set[str] = field(default_factory=set)  # see `spec.scope.Case`

    @property
    def label(self) -> str:
        return "standard input" if self.settings.path == STANDARD_INPUT else self.settings.path.name

    def note(self, text: str) -> None:
        self.notes.append(f"{self.label}: {text}")

    def assume(self, text: str) -> None:
        """A note of a guess, which stays with the result."""
        self.note(text)
        self.assumptions.append(self.notes[-1])

    def warn(self, text: str, flag: str | None = None) -> None:
        self.warnings.append(f"{self.label}: {text}")
        self.flags += [flag] if flag else []

    def error(self, text: str, place: str = "") -> InputError:
        path = self.label if self.settings.path == STANDARD_INPUT else self.settings.path
        return InputError(f"{path}{', ' if place else ''}{place}: {text}")

    def choice_error(self, key: str, things: str, names: Sequence[str]) -> InputError:
        """For a key that must name one of several parts of the file, and does not."""
        given = getattr(self.settings, key)
        problem = f"it has no {key} `{given}`" if given else f"it holds several {things}"
        return self.error(f"{problem}. Set data.{key} to one of: {listed(names, 12)}.")

    def check_size(self, *shape: int, stored: int | None = None) -> None:
        """Refuse a table of this shape, of which `stored` values are held, before memory is spent on it."""
        rows, columns = map(int, shape)
        cells = rows * columns if stored is None else stored
        if cells > limits.MAX_CELLS or max(rows, columns) > limits.MAX_NAMES:
            raise self.error(
                f"{rows:,} × {columns:,} values is past the limit of {limits.MAX_CELLS:,} values, or of "
                f"{limits.MAX_NAMES:,} rows or columns. Save a smaller part of the table."
            )
