"""The method and criterion that `init` writes, and how many variables they can take on this machine."""

import math
from itertools import takewhile
from typing import Any

from stars_cli.data.dataset import Dataset
from stars_cli.data.limits import MAX_CELLS
from stars_cli.data.readers.categories import UNORDERED
from stars_cli.data.samples.subsamples import default_size
from stars_cli.machine import allowed_cores, allowed_memory
from stars_cli.phrases import duration, size
from stars_cli.spec.durations import Workload
from stars_cli.spec.needs import Needs
from stars_cli.spec.run import Spec
from stars_cli.spec.validation import with_overrides

# G-StARS fits a path to every subsample. Up to this many variables that takes seconds, or a minute or two.
_MOST_COMPARED, _MOST_COMPARED_IF_SLOW = 1500, 500
# Past this many, twenty subsamples cost several times as much as `auto` itself.
_MOST_WITH_ALL_SUBSAMPLES = 10_000
# Only the graphical lasso reads these.
_GLASSO_KEYS = {"penalize_diagonal", "latent"}
# With fewer samples, polychoric correlations are no better than Pearson's (`scripts/study ordinal`). With
# more variables, they take most of a run's time.
_FEWEST_RATERS, _MOST_RATINGS = 300, 300
_LONGEST_SECONDS = 2 * 3600
_MEMORY_SHARE = 0.8
# A forecast is good to a factor of two, so no run of over ten seconds goes without one.
_WORTH_TELLING = 5


def recommended(
    spec: Spec, is_binary: bool, variables: int, dataset: Dataset | None = None
) -> tuple[Spec, dict[str, dict[str, str]]]:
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
        offer("model", "method", "mb", "faster than glasso; the edges of auto do not depend on it")
    if dataset and not spec.model.is_custom and (ratings := _ratings_to_correct(dataset)):
        offer("model", "correlation", "polychoric", f"{ratings} of the {variables} variables are ratings")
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


def _ratings_to_correct(dataset: Dataset) -> int:
    """Their number, if polychoric correlations suit the table. A yes/no column may as well be a group."""
    count, size = dataset.matrix.shape
    if dataset.is_ordinal is None or UNORDERED in dataset.flags:
        return 0
    ratings = dataset.kinds.count("ordinal")
    return ratings if 2 * ratings > size and count >= _FEWEST_RATERS and size <= _MOST_RATINGS else 0


def affordable_variables(spec: Spec, samples: int, is_binary: bool) -> int | None:
    """A multiple of 1,000. None if the method or criterion is not one for any number of variables."""
    spec = recommended(spec, is_binary, MAX_CELLS)[0]
    if not _takes_any_size(spec):
        return None
    memory = _MEMORY_SHARE * min(allowed_memory()[0], spec.cluster.memory_bytes or math.inf)
    core_seconds = _LONGEST_SECONDS * allowed_cores()

    def fits(count: int) -> bool:
        return _bytes(spec, samples, count) <= memory and _seconds(spec, samples, count) <= core_seconds

    return max(takewhile(fits, range(1000, MAX_CELLS // samples + 1, 1000)), default=1000)


def cost_remarks(spec: Spec, dataset: Dataset) -> list[str]:
    samples, variables = dataset.matrix.shape
    if (
        spec.model.is_custom
        or (seconds := _seconds(spec, samples, variables, dataset.missing_share)) < _WORTH_TELLING
    ):
        return []
    cost = (
        f"Expect roughly {duration(seconds)} of one core, and {size(_bytes(spec, samples, variables))} of "
        "memory. `gstars plan SPEC` measures it."
    )
    return [cost, *["For a quicker, smaller network, set data.top_variance."] * (variables > _MOST_COMPARED)]


def _takes_any_size(spec: Spec) -> bool:
    is_auto = all(criterion.name == "auto" for criterion in spec.selection.criteria)
    return is_auto and spec.model.record.load_block is not None


def _bytes(spec: Spec, samples: int, variables: int) -> int:
    return Needs.of(spec, (samples, variables)).in_one_machine(1)


def _seconds(spec: Spec, samples: int, variables: int, missing: float = 0) -> float:
    return Workload(samples, variables, default_size(samples), missing).seconds(spec)
