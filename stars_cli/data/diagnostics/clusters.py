"""Clusters of samples, seen as valleys in their density along the leading components."""

import math
from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.factors import leading_components
from stars_cli.data.diagnostics.subsets import standardised

MOST_GROUPS = 12
_COMPONENTS = 8
_CELLS = 96
_WINDOWS = (8, 16, 28)  # in cells
_LEAST_Z = 4.3
_LEAST_SHARE = 0.04
# The density in a valley, as a share of that on its lower side.
_SHALLOWEST, _SHALLOWEST_IF_BINARY = 0.45, 0.25
_ANGLES = np.arange(6) * np.pi / 6


@dataclass(frozen=True)
class Clusters:
    labels: Ints
    is_stark: bool  # the first split leaves next to no sample in between
    scores: Floats  # on the leading components

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def share_explained_by(self, codes: Ints) -> float:
        """By these levels, beyond chance, of the variance along the leading component that they tell best."""
        sizes, scores = np.bincount(codes), self.scores[:, :3].T
        spare = len(codes) - len(sizes)
        shares = (
            np.square(np.bincount(codes, along)) @ (1 / sizes) / (along @ along or 1) for along in scores
        )
        # Less the mean that chance gives, and three of its standard deviations.
        chance = (len(sizes) - 1 + 3 * math.sqrt(2 * len(sizes))) / spare
        return max(map(float, shares), default=0.0) - chance


def find_clusters(values: Floats, *, binary: bool = False) -> Clusters:
    """Split the samples again and again, for as long as many variables show a valley between two parts."""
    labels = np.zeros(len(values), int)
    scaled = np.clip(standardised(values), -3, 3)
    if scaled.shape[1] < 2:
        return Clusters(labels, False, scaled)
    scores, loadings = leading_components(scaled - scaled.mean(axis=0), _COMPONENTS)
    pending = [np.arange(len(values))]
    depths: list[float] = []
    while pending and len(depths) + 1 < MOST_GROUPS:
        rows = pending.pop(0)
        if split := _split(scores[rows], loadings, len(values), binary):
            upper, depth = split
            depths.append(depth)
            labels[rows[upper]] = len(depths)
            pending += [rows[upper], rows[~upper]]
    return Clusters(labels, bool(depths) and depths[0] < 0.03, scores)


def _split(scores: Floats, loadings: Floats, total: int, binary: bool) -> tuple[Bools, float] | None:
    centred = scores - scores.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    turned = axes[:, :2] @ np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
    # A few coarse variables make lumps too, and a block of joined binary ones has two states.
    fewest = min(max(12, len(loadings) / 3), 30) if binary else min(4, 0.55 * len(loadings))
    best, found = _LEAST_Z, None
    for direction in np.hstack([turned, axes[:, 2:4]]).T:
        if 1 / np.sum((loadings @ direction) ** 4) < fewest:
            continue
        along = centred @ direction
        z, depth, cut = _deepest_valley(along, _SHALLOWEST_IF_BINARY if binary else _SHALLOWEST)
        upper = along > cut
        if z > best and min(upper.sum(), (~upper).sum()) >= _LEAST_SHARE * total:
            best, found = z, (upper, depth)
    return found


def _deepest_valley(along: Floats, shallowest: float) -> tuple[float, float, float]:
    """The evidence for a window that holds fewer samples than one on either side, its depth and its place."""
    low, high = np.quantile(along, [0.01, 0.99])
    # No finer than the steps that coarse variables leave.
    cell = max((high - low) / _CELLS, 1.0 / _WINDOWS[0])
    edges = low + cell * np.arange(-_WINDOWS[0], _CELLS + _WINDOWS[0] + 1)
    below = np.searchsorted(np.sort(along), edges)
    found = 0.0, 1.0, 0.0
    for width in _WINDOWS:
        counts = below[width:] - below[:-width]
        left, right = np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
        side, inside = np.minimum(left[: -2 * width], right[2 * width :]), counts[width:-width]
        # Square roots of counts have a standard deviation of one half.
        z = np.where(inside <= shallowest * side, np.sqrt(2) * (np.sqrt(side) - np.sqrt(inside)), 0)
        ties = np.flatnonzero(z == z.max())
        at = ties[len(ties) // 2]
        if z[at] > found[0]:
            found = float(z[at]), inside[at] / side[at], edges[at + width + width // 2]
    return found
