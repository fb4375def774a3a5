"""Graphs as arrays of pairs: edge i < j of p variables is the int64 i·p + j."""

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints


def locate(known: Ints, wanted: Ints) -> tuple[Ints, Bools]:
    """Where each wanted pair belongs among the ascending known ones, and whether it is there."""
    places = known.searchsorted(wanted)
    return places, np.append(known, -1)[places] == wanted


def values_at(wanted: Ints, known: Ints, values: Floats | Ints, absent: float = 0.0) -> Floats:
    """The values of the wanted pairs among the ascending known ones."""
    places, present = locate(known, wanted)
    return np.where(present, np.append(values, absent)[places], absent)


def component_roots(left: Ints, right: Ints, size: int) -> Ints:
    """The first node of each node's component. In NumPy, since SciPy's graph module is slow to import."""
    roots = np.arange(size)
    while len(left):
        np.minimum.at(roots, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(grandparents := roots[roots], roots):
            roots = grandparents
        left, right = roots[left], roots[right]
        apart = left != right
        left, right = left[apart], right[apart]
    return roots
