"""A graph as a list of neighbours for each node."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints

# Up to this many variables, all products are quicker than those of the edges alone.
_MOST_MULTIPLIED, _PRODUCTS_PER_EDGE = 1_000, 30
_EDGES_AT_ONCE = 2_000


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


def squared_correlations(values: Floats, sources: Ints, targets: Ints) -> Floats:
    """Of these pairs of columns. Zero for a constant."""
    centred = values - values.mean(axis=0)
    lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    units = (centred / np.where(lengths > 0, lengths, 1)).T.astype(np.float32, order="C")
    if len(units) <= _MOST_MULTIPLIED and len(units) ** 2 <= _PRODUCTS_PER_EDGE * len(sources):
        return np.square((units @ units.T)[sources, targets], dtype=float)
    found = np.empty(len(sources))
    for at in range(0, len(found), _EDGES_AT_ONCE):
        some = slice(at, at + _EDGES_AT_ONCE)
        found[some] = np.einsum("ij,ij->i", units[sources[some]], units[targets[some]])
    return np.square(found)
