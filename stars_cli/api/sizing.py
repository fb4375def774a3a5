"""How many variables `init` can keep on this machine, and what they will cost."""

import math
from itertools import takewhile

from stars_cli.api.recommending import recommended
from stars_cli.data.limits import MAX_CELLS
from stars_cli.runs.machine import allowed_cores, allowed_memory
from stars_cli.runs.memory import Needs
from stars_cli.runs.subsamples import default_size
from stars_cli.spec.run import Spec
from stars_cli.units import duration, size

_LONGEST_SECONDS = 2 * 3600
_MEMORY_SHARE = 0.8
# Of one core, measured on chains and on expression data. The second is for each product of two values,
# in a few passes over all samples and one over each subsample.
_SECONDS_PER_VARIABLE, _SECONDS_PER_PRODUCT, _PASSES = 1e-3, 4e-11, 4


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


def cost_remarks(spec: Spec, samples: int, variables: int) -> list[str]:
    if not _takes_any_size(spec):
        return []
    return [
        f"Expect very roughly {duration(_seconds(spec, samples, variables))} of one core, and "
        f"{size(_bytes(spec, samples, variables))} of memory. `gstars plan SPEC` measures it.",
        "For a quicker, smaller network, set data.top_variance.",
    ]


def _takes_any_size(spec: Spec) -> bool:
    is_auto = all(criterion.name == "auto" for criterion in spec.selection.criteria)
    return is_auto and spec.model.record.load_block is not None


def _bytes(spec: Spec, samples: int, variables: int) -> int:
    return Needs.of(spec, (samples, variables)).in_one_machine(1)


def _seconds(spec: Spec, samples: int, variables: int) -> float:
    rows = _PASSES * samples + spec.subsamples.count * default_size(samples)
    return _SECONDS_PER_VARIABLE * variables + _SECONDS_PER_PRODUCT * rows * variables**2
