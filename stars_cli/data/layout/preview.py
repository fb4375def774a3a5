"""The top of a table, from which its layout is guessed."""

from dataclasses import dataclass, field

from stars_cli.data.layout.names import is_class
from stars_cli.data.table import Evidence, SampleMetadata


@dataclass(frozen=True)
class Preview:
    header: list[str] | None
    rows: list[list[str]]  # all of one width
    id_column: int | None = None  # where the form itself tells; −1 if the ids are kept outside the columns
    orientation: Evidence | None = None
    annotations: tuple[int, ...] = ()
    ignored: frozenset[int] = frozenset()
    measured: frozenset[int] = frozenset()  # whose type rules out that they hold ids
    # Further rows of the header, by their names. Those of comment lines keep their #.
    header_rows: dict[str, list[str]] = field(default_factory=dict)

    @property
    def describing_rows(self) -> dict[str, list[str]]:
        """The header's further rows, without those that are comments."""
        return {name: row for name, row in self.header_rows.items() if name[:1] != "#" or is_class(name)}

    def column(self, j: int) -> list[str]:
        return [row[j] for row in self.rows]

    def heading(self, j: int) -> str:
        return self.header[j] if self.header else ""


@dataclass(frozen=True)
class Convention:
    """What a format says of its table. The default says nothing."""

    form: str = ""
    orientation: Evidence | None = None
    id_column: int | None = None
    annotations: tuple[int, ...] = ()
    ignored: frozenset[int] = field(default_factory=frozenset)
    header_rows: int = 0  # below the first
    sample_metadata: SampleMetadata = field(default_factory=dict)  # complete once the lines have been read
