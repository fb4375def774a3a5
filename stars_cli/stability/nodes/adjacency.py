"""A graph as a list of neighbours for each node."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints


class Adjacency(NamedTuple):
    """Compressed sparse rows, with each edge under both of its ends."""

    starts: Ints
    neighbours: Ints
    weights: Floats

    @classmethod
    def of(cls, sources: Ints, targets: Ints, weights: Floats, size: int) -> "Adjacency":
        # In the narrowest type, which NumPy sorts by radix.
        ends = np.concatenate([targets, sources]).astype(np.min_scalar_type(size))
        order = np.argsort(ends, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(ends, minlength=size)))
        return cls(
            starts, np.concatenate([sources, targets]).astype(np.int32)[order], np.tile(weights, 2)[order]
        )

    @property
    def size(self) -> int:
        return len(self.starts) - 1
