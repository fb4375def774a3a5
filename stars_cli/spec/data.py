"""The sections `data` and `metadata`: the tables, how to read them and how to prepare them."""

import codecs
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, PositiveInt, Tag, field_validator, model_validator

from stars_cli.spec.section import Section

STANDARD_INPUT = Path("-")
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_MARK_NAMES = {mark: name for name, mark in DELIMITERS.items()} | {"\\t": "tab", ".": "point"}
Rank = Literal["kingdom", "phylum", "class", "order", "family", "genus", "species", "strain"]


class DataSpec(Section):
    path: Path
    name: str | None = None
    samples: Literal["auto", "rows", "columns"] = "auto"
    transform: Literal["none", "log", "clr", "counts", "npn", "binary"] = "none"
    pseudocount: float = Field(default=1, ge=0)
    min_depth: int = Field(default=0, ge=0)
    min_prevalence: float = Field(default=0, ge=0, le=1)
    min_variation: float = Field(default=0, ge=0, lt=1)
    top_variance: int | None = Field(default=None, ge=2)
    missing: Literal["error", "pairwise", "drop-samples", "drop-variables", "mean"] = "error"
    missing_values: list[str] = Field(default=[])
    constant_samples: Literal["keep", "drop"] = "keep"
    sample_factor: Literal["keep", "remove"] = "keep"
    duplicates: Literal["error", "number", "sum", "mean", "first"] = "error"
    annotations: Path | None = None
    # A part of the table, with settings of its own. An entry for the same file without it takes the rest.
    variables: list[str] | None = Field(default=None, min_length=1)

    # Which part of the file to use.
    columns: list[str] | None = Field(default=None, min_length=1)
    drop_columns: list[str] = Field(default=[])
    drop_rows: list[str] = Field(default=[])
    sheet: str | None = None
    dataset: str | None = None
    layer: str | None = None
    rank: Rank | None = None
    label: str | None = None
    # The three columns of a long table, which has a row for each value.
    sample_column: list[str] | None = Field(default=None, min_length=1)
    variable_column: str | None = None
    value_column: str | None = None
    absent: Literal["missing", "zero"] = "missing"  # the values that have no row

    # Overrides of what is otherwise guessed.
    header: Literal["auto"] | bool = "auto"
    header_rows: PositiveInt | None = None
    footer_rows: int | None = Field(default=None, ge=0)
    id_column: PositiveInt | str = "auto"
    annotation_columns: list[str] | None = None
    skip_rows: int | None = Field(default=None, ge=0)
    delimiter: Literal["auto", "comma", "tab", "semicolon", "pipe", "space"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: str | None = None
    conventions: bool = True

    @property
    def is_composition(self) -> bool:
        """Whether the transform takes each value relative to the rest of its sample."""
        return self.transform in ("clr", "counts")

    @field_validator("delimiter", "decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, mark: object) -> object:
        return _MARK_NAMES.get(mark, mark) if isinstance(mark, str) else mark

    @field_validator("id_column", mode="before")
    @classmethod
    def _no_id_column(cls, column: object) -> object:
        if column is None or column is False:
            return "none"
        if isinstance(column, str) and column.lower() in ("auto", "none", "false", "no"):
            return "auto" if column.lower() == "auto" else "none"
        return column

    @field_validator("encoding")
    @classmethod
    def _is_known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None or encoding.lower() == "auto":
            return None
        try:
            "a".encode(encoding)
        except LookupError:
            raise ValueError("use the name of an encoding, such as utf-8, cp1252 or shift_jis") from None
        return codecs.lookup(encoding).name


class Bounds(Section):
    """Of the numbers in a column. Both ends are included."""

    min: float | None = None
    max: float | None = None

    def __str__(self) -> str:
        ends = {"at least": self.min, "at most": self.max}
        return " and ".join(f"{words} {end:.12g}" for words, end in ends.items() if end is not None)

    @model_validator(mode="after")
    def _hold_something(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("in metadata.keep, give min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("in metadata.keep, min must not be above max")
        return self


# With a discriminator, a mistake is reported for the form that was meant, and not for both.
Condition = Annotated[
    Annotated[list[str], Tag("<levels>")] | Annotated[Bounds, Tag("<bounds>")],
    Discriminator(lambda condition: "<levels>" if isinstance(condition, list) else "<bounds>"),
]


class MetadataSpec(Section):
    path: Path | None = None  # without it, the names below are columns of the data
    keep: dict[str, Condition] = Field(default={})  # only the samples that meet these, by column
    adjust: list[str] = Field(default=[])
    subject: str | None = None
    time: str | None = None
    group: str | None = None
    levels: list[str] | None = Field(default=None, min_length=2)  # of `group`, to compare
    traits: list[str] = Field(default=[])  # tested against the modules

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
            dict.fromkeys(self.keep, "keep")
            | dict.fromkeys(self.categorical, "categorical")
            | dict.fromkeys(self.traits, "traits")
            | {name: key for key, name in single.items() if name}
            | dict.fromkeys(self.adjust, "adjust")
        )

    @property
    def keep_in_words(self) -> str:
        """Completes "the samples whose"."""
        return ", and ".join(
            f"{name} is {' or '.join(condition) if isinstance(condition, list) else condition}"
            for name, condition in self.keep.items()
        )

    @field_validator("keep", mode="before")
    @classmethod
    def _has_conditions(cls, keep: Any) -> Any:
        if not isinstance(keep, dict):
            raise ValueError("write a column and its condition, as in {diagnosis: [control], age: {min: 18}}")
        for name, condition in keep.items():
            if condition in (None, []):
                raise ValueError(f"in metadata.keep, `{name}` needs levels, as in [control], or min or max")
        return keep

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.subject and self.subject == self.time:
            raise ValueError("metadata.subject and metadata.time must name different columns")
        if self.levels and len(set(self.levels)) < len(self.levels):
            raise ValueError("metadata.levels must name different levels, each once")
        for name in self.traits:
            if name in self.adjust or name == self.subject:
                other = "adjust takes its effect out" if name in self.adjust else "subject names it too"
                raise ValueError(f"metadata.traits cannot test `{name}`, since metadata.{other}. Remove one")
        for key in ("id_column", "sheet", "encoding"):
            if getattr(self, key) and self.path is None:
                raise ValueError(f"metadata.{key} describes the file in metadata.path, which is not set")
        return self
