"""Giving each value of a tree the type that its key calls for."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel

from stars_cli.errors import InputError
from stars_cli.spec.data import STANDARD_INPUT
from stars_cli.spec.tree import Node

Location: TypeAlias = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")


@dataclass
class Accepted:
    """The alternatives of a type annotation."""

    types: list[Any] = field(default_factory=list)
    choices: list[Any] = field(default_factory=list)
    section: type[BaseModel] | None = None
    item: Any = None  # of a list
    entry: Any = None  # of a free mapping

    @classmethod
    def by(cls, annotation: Any) -> "Accepted":
        accepted = cls()
        accepted._add(annotation)
        return accepted

    def _add(self, annotation: Any) -> None:
        origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
        if origin in (Union, UnionType, Annotated):
            for alternative in arguments[:1] if origin is Annotated else arguments:
                self._add(alternative)
        elif origin is Literal:
            self.choices += arguments
        elif origin in (list, tuple):
            self.item = arguments[0] if arguments else Any
        elif origin is dict:
            self.entry = arguments[1] if arguments else Any
        elif isinstance(origin, type) and issubclass(origin, BaseModel):
            self.section = origin
        else:
            self.types.append(origin)

    @property
    def keys(self) -> dict[str, Any]:
        """The section's keys as they are written, with their annotations."""
        fields = self.section.model_fields if self.section else {}
        return {info.alias or name: info.annotation for name, info in fields.items()}

    def below(self, step: str | int) -> "Accepted":
        annotation = self.item if isinstance(step, int) else self.keys.get(step, self.entry)
        return Accepted.by(annotation or Any)


def matching(word: str, names: Any) -> Any:
    """The name that differs from `word` at most in letter case, or in hyphens for underscores."""
    spelling = _spelling(word)
    return next((name for name in names if _spelling(str(name)) == spelling), None)


def _spelling(word: str) -> str:
    return re.sub(r"[-_ ]", "_", word.strip().lower()).rstrip("_")


def spell_out(node: Node, accepted: Accepted) -> Node:
    """Expand one level of shorthand: a lone item for a list, a path for a section, a key's spelling."""
    if node.is_null:
        return node
    takes_only_lists = accepted.item and set(accepted.types) <= {NoneType} and not accepted.choices
    # A condition of `metadata.keep` is a section or a list of levels, of which `none` may be one.
    if takes_only_lists and not isinstance(node.value, (list, dict) if accepted.section else list):
        if node.plain and node.value.lower() == "none" and not accepted.section:
            return node.holding(None if accepted.types else [])
        if node.plain and "," in node.value and not Accepted.by(accepted.item).section:
            return node.holding([replace(node, value=part.strip()) for part in node.value.split(",")])
        return node.holding([node])
    if isinstance(node.value, str | Path) and "path" in accepted.keys:
        return node.holding({"path": node})
    if isinstance(node.value, dict) and accepted.section:
        entries: dict[str, Node] = {}
        for written, child in node.value.items():
            key = matching(written, accepted.keys) or written
            if key in entries:
                raise InputError(f"{child.place}: duplicate key `{key}`. Keep one.")
            entries[key] = child
        return node.holding(entries)
    return node


def conform(node: Node, accepted: Accepted, at: Location, nodes: dict[Location, Node]) -> Any:
    """Plain values for pydantic to validate. Records in `nodes` where each one came from."""
    nodes[at] = node = spell_out(node, accepted)
    if isinstance(node.value, list):
        return [conform(item, accepted.below(i), (*at, i), nodes) for i, item in enumerate(node.value)]
    if isinstance(node.value, dict):
        return {
            key: conform(child, accepted.below(key), (*at, key), nodes)
            for key, child in node.value.items()
            if not (key in accepted.keys and _asks_for_default(key, child, accepted.below(key)))
        }
    return _scalar(node, accepted)


def _asks_for_default(key: str, node: Node, accepted: Accepted) -> bool:
    # `id_column: null` says that there is none, which is not the default.
    return node.is_null and NoneType not in accepted.types and (key != "id_column" or node.value == "")


def _scalar(node: Node, accepted: Accepted) -> Any:
    value, types = node.value, accepted.types
    if node.is_null:
        return None
    if not isinstance(value, str | Path):
        is_name = str in types and not {int, float, bool} & set(types) and isinstance(value, int | float)
        return str(value) if is_name else value
    text = str(value)
    if (choice := matching(text, accepted.choices)) is not None:
        return choice
    if node.plain and text.lower() in ("none", "off", "no", "false") and not {str, bool, Any} & set(types):
        return None if NoneType in types else "none" if "none" in accepted.choices else text
    if Path in types and text.strip():
        return absolute(Path(text), node.folder)
    if Path in types:
        return None
    return _typed(text, types) if node.plain else text


def _typed(text: str, types: list[Any]) -> Any:
    """YAML 1.2's reading of an unquoted word, as far as the key takes such a type."""
    if {bool, Any} & set(types) and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if {int, float, Any} & set(types):
        if _INTEGER.fullmatch(text):
            return int(text)
        if _DECIMAL.fullmatch(text) and (str not in types or float in types):
            return float(text)
    return text


def absolute(path: Path, folder: Path) -> Path:
    if path == STANDARD_INPUT:
        return path
    path = folder / os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser fails on `~$book.xlsx`)
    # Only the file system knows where `..` leads from a linked folder.
    return Path(os.path.realpath(path.parent), path.name) if ".." in path.parts[:-1] else path


def with_absolute_paths(value: Any, folder: Path) -> Any:
    """`value` with the paths that remain relative, which are the defaults, placed in `folder`."""
    if isinstance(value, Path):
        return absolute(value, folder)
    if isinstance(value, list):
        return [with_absolute_paths(item, folder) for item in value]
    if isinstance(value, BaseModel):
        placed = {name: with_absolute_paths(item, folder) for name, item in value}
        return value.model_copy(update={k: v for k, v in placed.items() if v != getattr(value, k)})
    return value
