"""The method and criterion that `init` writes, and why. docs/criteria.md has the evidence."""

from typing import Any

from stars_cli.spec.run import Spec
from stars_cli.spec.validation import with_overrides

# G-StARS fits a path to every subsample. Up to this many variables that takes seconds, or a minute or two.
_MOST_COMPARED, _MOST_COMPARED_IF_SLOW = 1500, 500
# Past this many, twenty subsamples cost several times as much as `auto` itself.
_MOST_WITH_ALL_SUBSAMPLES = 10_000
# Only the graphical lasso reads these.
_GLASSO_KEYS = {"penalize_diagonal", "latent"}


def recommended(spec: Spec, is_binary: bool, variables: int) -> tuple[Spec, dict[str, dict[str, str]]]:
    """The spec with these keys set, unless the user has set them; and the reasons, by section and key."""
    reasons: dict[str, dict[str, str]] = {"model": {}, "selection": {}, "subsamples": {}}

    def offer(section: str, key: str, value: Any, reason: str) -> None:
        nonlocal spec
        if key not in getattr(spec, section).model_fields_set:
            spec = with_overrides(spec, [f"{section}.{key}={value}"])
            reasons[section][key] = reason

    if is_binary:
        offer("model", "method", "ising-nodewise", "the variables are binary")
    elif not _GLASSO_KEYS & spec.model.model_fields_set:
        offer("model", "method", "mb", "faster than glasso, and closer to known networks")
    offer(
        "selection", "criterion", "auto", "the likeliest edges, closest to known networks; or gstars, ebic…"
    )
    is_slow = spec.model.record.is_slow or spec.model.is_binary
    if "criterion" in reasons["selection"]:
        if variables <= (_MOST_COMPARED_IF_SLOW if is_slow else _MOST_COMPARED):
            offer("selection", "compare", "[gstars]", "also give the G-StARS network, bounds and curves")
        else:
            offer("selection", "compare", "[]", "[gstars] adds G-StARS, which is slow at this size")
        if variables > _MOST_WITH_ALL_SUBSAMPLES and not spec.selection.uses_beta:
            offer("subsamples", "count", 5, "auto needs them only for the frequencies; StARS needs 20")
    return spec, reasons
