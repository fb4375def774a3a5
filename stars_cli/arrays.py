"""Names for the array types used throughout, and two small helpers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def random_subset(size: int, most: int) -> Ints:
    """Ascending positions, at random but always the same, since a stride could fall in step with a design."""
    if size <= most:
        return np.arange(size)
    return np.sort(np.random.default_rng(0).choice(size, most, replace=False))


def missing_as_zero(values: Floats) -> Floats:
    """With 0 for NaN, and not copied if there is none."""
    return np.nan_to_num(values) if np.isnan(values.sum()) else values
