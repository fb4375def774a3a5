"""What this process already holds of a run, so that a task need not read or compute it again."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

from stars_cli.arrays import Floats, Ints
from stars_cli.stability.tally import PILOT

_CELLS_REMEMBERED = 2_000_000

# By fingerprint, for as long as the plan that was made of one lasts.
matrices: WeakValueDictionary[str, Floats] = WeakValueDictionary()


def is_small(samples: int, variables: int) -> bool:
    return variables * max(variables, samples) <= _CELLS_REMEMBERED


def memo_of(fingerprint: str, rows: Ints, variables: int) -> dict[Hashable, Any]:
    """Several tasks fit the pilot's rows, and all rows. Where S is small, the later ones find it ready."""
    if not is_small(len(rows), variables):
        return {}
    return _memo(fingerprint, rows.astype("<i8").tobytes())


@lru_cache(PILOT + 1)
def _memo(fingerprint: str, rows: bytes) -> dict[Hashable, Any]:
    return {}
