"""A validated spec from a file or a mapping, with `--set` overrides."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stars_cli.errors import InputError
from stars_cli.spec.conform import Accepted, Location, conform, matching, spell_out, with_absolute_paths
from stars_cli.spec.messages import explain
from stars_cli.spec.run import Spec
from stars_cli.spec.tree import Node, tree_from_file, tree_from_text, tree_from_value


def load_spec(path: Path, overrides: Sequence[str] = ()) -> Spec:
    """Paths come back absolute: from the spec's folder, or from the working folder if overridden."""
    return _validated(tree_from_file(path), overrides)


def with_overrides(spec: Spec, overrides: Sequence[str]) -> Spec:
    return _validated(tree_from_value(spec, "the spec", Path.cwd()), overrides) if overrides else spec


def spec_from_mapping(mapping: Mapping[str, Any], source: str) -> Spec:
    """`source` names the mapping in messages. Paths are relative to the working folder."""
    return _validated(tree_from_value(mapping, source, Path.cwd()), ())


def _validated(tree: Node, overrides: Sequence[str]) -> Spec:
    root = Accepted.by(Spec)
    for override in overrides:
        tree = _overridden(tree, root, *_parse_override(override))
    nodes: dict[Location, Node] = {}
    try:
        spec = Spec.model_validate(conform(tree, root, (), nodes))
    except ValidationError as error:
        raise InputError(explain(error, root, nodes)) from None
    return with_absolute_paths(spec, tree.folder)


def _parse_override(override: str) -> tuple[list[str], Node]:
    key, equals, text = (part.strip() for part in override.partition("="))
    place = f"--set {override}"
    steps = key.replace("[", ".").replace("]", "").split(".")
    if not equals or not all(steps):
        raise InputError(f"{place}: write KEY=VALUE, as in --set selection.beta=0.05.")
    if text.startswith(("[", "{", '"', "'")):
        return steps, tree_from_text(text, place, Path.cwd(), numbered=False)
    # The shell has already delimited the value, so `#`, `: ` and a lone `-` in it are only text.
    return steps, Node(text, place, Path.cwd(), plain=True)


def _overridden(node: Node, accepted: Accepted, steps: list[str], value: Node) -> Node:
    if not steps:
        return value
    node = spell_out(node, accepted)
    if accepted.item and not (accepted.entry or accepted.section):
        items = node.value if isinstance(node.value, list) else []
        return node.holding(_overridden_items(items, accepted.below(0), steps, value))
    if not isinstance(node.value, dict):
        node = value.holding({})
    key = matching(steps[0], accepted.keys) or steps[0]
    child = _overridden(node.value.get(key, value.holding(None)), accepted.below(key), steps[1:], value)
    return node.holding({**node.value, key: child})


def _overridden_items(items: list[Node], accepted: Accepted, steps: list[str], value: Node) -> list[Node]:
    """A position picks one item, or adds one at the end. A key without a position is set in all."""
    blank = replace(value, value=None, plain=False)
    if not steps[0].isdecimal():
        if len(items) > 1 and steps[0] in ("path", "name"):
            raise InputError(
                f"{value.place}: there are {len(items)} tables. Pick one, as in data.0.{steps[0]}."
            )
        return [_overridden(item, accepted, steps, value) for item in items or [blank]]
    position = int(steps[0])
    if position > len(items):
        raise InputError(f"{value.place}: the list has {len(items)} entries, numbered from 0.")
    changed = _overridden([*items, blank][position], accepted, steps[1:], value)
    return [*items[:position], changed, *items[position + 1 :]]
