"""The `metadata` section: facts about the samples, which are never nodes."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from stars_cli.spec.section import Section


class MetadataSpec(Section):
    path: Path | None = None  # without it, the names below are columns of the data
    adjust: list[str] = Field(default=[])
    subject: str | None = None
    time: str | None = None
    group: str | None = None
    levels: list[str] | None = Field(default=None, min_length=2, max_length=2)  # of `group`, to compare

    # Overrides of what is otherwise guessed.
    categorical: list[str] = Field(default=[])
    id_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    @property
    def named(self) -> dict[str, str]:
        """Each column that has a part to play, with a key that names it."""
        single = {"group": self.group, "time": self.time, "subject": self.subject}
        return (
            dict.fromkeys(self.categorical, "categorical")
            | {name: key for key, name in single.items() if name}
            | dict.fromkeys(self.adjust, "adjust")
        )

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.subject and self.subject == self.time:
            raise ValueError("metadata.subject and metadata.time must name different columns")
        if self.levels and self.levels[0] == self.levels[1]:
            raise ValueError("metadata.levels must name two different levels")
        for key in ("id_column", "sheet", "encoding"):
            if getattr(self, key) and self.path is None:
                raise ValueError(f"metadata.{key} describes the file in metadata.path, which is not set")
        return self
