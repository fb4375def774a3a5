"""Pydantic's findings, told with the file, the line and the nearest valid word."""

import difflib
import re
from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from stars_cli.spec.conform import Accepted, Location
from stars_cli.spec.tree import Node

_MOST_PROBLEMS = 8


def nearest(word: str, names: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_lower_case = {name.lower(): name for name in names}
    found = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=cutoff)
    return by_lower_case[found[0]] if found else None


def did_you_mean(word: str, names: Iterable[str]) -> str:
    found = nearest(word, names)
    return f" Did you mean `{found}`?" if found else ""


def explain(error: ValidationError, root: Accepted, nodes: dict[Location, Node]) -> str:
    """A line for each key at fault. A union reports once per alternative, so findings are grouped."""
    findings: dict[Location, list[Any]] = {}
    for finding in error.errors(include_url=False):
        at = tuple(step for step in finding["loc"] if step not in ("<levels>", "<bounds>"))
        while finding["type"] != "missing" and at not in nodes:
            at = at[:-1]
        findings.setdefault(at, []).append(finding)
    # A required key is usually missing because it is mistyped, so the mistyped one comes first.
    ordered = sorted(findings.items(), key=lambda entry: entry[1][0]["type"] == "missing")
    return "\n".join(_problem(at, group, root, nodes) for at, group in ordered[:_MOST_PROBLEMS])


def _problem(at: Location, findings: list[Any], root: Accepted, nodes: dict[Location, Node]) -> str:
    kind, name = findings[0]["type"], _dotted(at, nodes)
    if kind == "missing":
        place = nodes.get(at[:-1], nodes[()]).place
        example = ", as in `data: {path: counts.csv}`" if at[0] == "data" else ""
        return f"{place}: `{name}` is required{example}."
    node, accepted = nodes[at], _accepted_at(at, root)
    if kind == "extra_forbidden":
        return f"{node.place}: unknown key `{name}`.{_key_advice(at, root)}"
    if isinstance(node.value, dict) and kind == "value_error":
        return f"{node.place}: {_reason(findings[0])}."
    if accepted.section and not accepted.item and not isinstance(node.value, dict):
        return (
            f"{node.place}: `{name}` is a section. Put `key: value` lines below it, indented and with a "
            f"space after the colon; its keys are {', '.join(accepted.keys)}."
        )
    reasons = " or ".join(dict.fromkeys(_reason(finding) for finding in findings))
    reasons = reasons.replace(" or it should be", " or")
    if isinstance(node.value, dict | list):
        return f"{node.place}: `{name}` cannot be used: {reasons}."
    return (
        f"{node.place}: `{name}` cannot be `{node.value}`: {reasons}.{_value_advice(node, accepted, reasons)}"
    )


def _reason(finding: Any) -> str:
    if finding["type"] == "path_type":
        return "it should be a path"
    message = finding["msg"].removeprefix("Value error, ").rstrip(".")
    message = re.sub(r", (unable to|got a) .*", "", message).replace("a valid boolean", "true or false")
    return message.replace("Input should", "it should").replace("a valid integer", "a whole number")


def _value_advice(node: Node, accepted: Accepted, reasons: str) -> str:
    text = str(node.value)
    if re.fullmatch(r"\d+,\d+", text):
        return " Write numbers with a decimal point and no separators."
    if re.fullmatch(r"[\d.]+ ?%", text):
        return " Write a share as a fraction, such as 0.2 for 20%."
    listed = re.search(r"one of (.*)", reasons)
    choices = accepted.choices or (re.findall(r"([\w-]+),", listed[1] + ",") if listed else [])
    return did_you_mean(text, map(str, choices))


def _key_advice(at: Location, root: Accepted) -> str:
    key, siblings = str(at[-1]), _accepted_at(at[:-1], root).keys
    homes: dict[str, str] = {name: name for name in root.keys}
    for section in root.keys:
        accepted = root.below(section)
        for name in (accepted.below(0) if accepted.item else accepted).keys:
            homes.setdefault(name, f"{section}.{name}")
    if key in homes and not nearest(key, siblings, cutoff=0.85):
        return f" Did you mean `{homes[key]}`? Check the indentation."
    if advice := did_you_mean(key, siblings):
        return advice
    elsewhere = nearest(key, homes, cutoff=0.8)
    return f" Did you mean `{homes[elsewhere]}`?" if elsewhere else f" The keys are {', '.join(siblings)}."


def _accepted_at(at: Location, accepted: Accepted) -> Accepted:
    for step in at:
        accepted = accepted.below(step)
    return accepted


def _dotted(at: Location, nodes: dict[Location, Node]) -> str:
    """The key as `--set` takes it, without the position in a list of one."""
    return ".".join(str(step) for i, step in enumerate(at) if step != 0 or (*at[:i], 1) in nodes)
