"""Which nodes get a label, and where it goes. Lengths are in points, and places are complex: x + iy."""

import math

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.report.figure.layout import Points

_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)
_DISTANCES = np.array([0.8, 5, 10, 16, 24, 34, 46])
# What a spot costs: for each point of distance, for a leader line, and for each node that it covers.
_PER_POINT, _PER_LEADER, _PER_NODE = 0.12, 1.0, 3.0
_PER_NEAR_NODE, _PER_EDGE = 0.7, 0.12
_MOST_EDGES_AVOIDED = 2_000
_ALONG = np.linspace(0, 1, 16)


def hubs_first(degrees: Ints, strengths: Floats, clusters: Ints) -> Ints:
    """By degree, discounted by the rank within the cluster, so that every large cluster's hubs come early."""
    order = np.lexsort((-strengths, -degrees, clusters))
    ranks = np.empty(len(order))
    ranks[order] = np.arange(len(order)) - clusters[order].searchsorted(clusters[order])
    return np.lexsort((-strengths, -degrees * np.bincount(clusters)[clusters] ** 0.25 / (1 + ranks) ** 0.9))


class Placer:
    """Gives each label in turn the cheapest spot that is clear of all earlier ones."""

    def __init__(
        self, points: Points, radii: Floats, curves: Points, corners: tuple[complex, complex]
    ) -> None:
        self._points, self._radii, self._corners = points, radii, corners
        along = _ALONG[1:-1]
        bernstein = np.array([math.comb(3, k) * along**k * (1 - along) ** (3 - k) for k in range(4)])
        self._on_edges = (curves[-_MOST_EDGES_AVOIDED:] @ bernstein).ravel()
        self._centres, self._reaches = np.zeros((2, 0), complex)  # of the labels so far
        self._on_leaders = np.zeros((0, len(_ALONG)), complex)
        self._costs = _PER_NODE * (1 + radii / 2)

    @property
    def leaders(self) -> Points:
        """The two ends of each line from a node to a label that does not touch it."""
        return self._on_leaders[:, [0, -1]]

    def protect(self, nodes: Ints) -> None:
        """No label may cover these."""
        self._costs[nodes] = np.inf

    def beside(self, node: int, size: complex) -> complex | None:
        point, radius, reach = self._points[node], self._radii[node], size / 2
        directions = np.tile(_DIRECTIONS, len(_DISTANCES))
        distances = np.repeat(_DISTANCES, len(_DIRECTIONS))
        rims, ends = point + radius * directions, point + (radius + distances) * directions
        # The label touches the end of its leader with a side or a corner.
        across, up = np.clip(2.6 * directions.real, -1, 1), np.clip(2.6 * directions.imag, -1, 1)
        centres = ends + across * reach.real + 1j * up * reach.imag
        has_leader = distances > _DISTANCES[0]
        leaders = rims[:, None] + (ends - rims)[:, None] * _ALONG
        others = np.abs(self._points - point) < _DISTANCES[-1] + abs(size) + 2 * self._radii.max()
        others[node] = False
        costs = self._cost(centres, reach, np.flatnonzero(others), ~has_leader)
        costs += _PER_POINT * distances + _PER_LEADER * has_leader + 0.2 * np.abs(across * up)
        crossed = _gaps(leaders.reshape(-1, 1), self._centres, self._reaches) <= 0
        costs[crossed.reshape(len(costs), -1).any(axis=1) & has_leader] = np.inf
        # A leader that grazes another node, or crosses another leader, may seem to come from there.
        passed = np.abs(leaders[:, :, None] - self._points[others]) < self._radii[others] + 0.8
        misleads = passed.any(axis=1) @ (0.3 * self._radii[others] ** 2 + 3 * np.isinf(self._costs[others]))
        near = self._on_leaders[np.abs(self._on_leaders - point) < _DISTANCES[-1] + radius]
        costs += (misleads + 3 * (np.abs(leaders[:, :, None] - near) < 2).any(axis=(1, 2))) * has_leader
        if (best := self._take(costs, centres, reach)) is None:
            return None
        if has_leader[best]:
            self._on_leaders = np.vstack([self._on_leaders, leaders[best]])
        return centres[best]

    def around(self, members: Ints, size: complex) -> complex | None:
        """A spot at the rim of a cluster, as far as may be from other nodes."""
        points, reach = self._points[members], size / 2
        outermost = (points * _DIRECTIONS.conj()[:, None]).real.argmax(axis=1)
        offsets = _DIRECTIONS.real * reach.real + 1j * _DIRECTIONS.imag * reach.imag
        centres = points[outermost] + (self._radii[members][outermost] + 3) * _DIRECTIONS + offsets
        costs = self._cost(centres, reach, np.arange(len(self._points)), np.zeros(len(centres), bool))
        strangers = np.delete(self._points, members)
        costs += 2 * np.exp(-_gaps(centres[:, None], strangers, reach).min(axis=1, initial=99) / 6)
        costs += 0.3 * np.abs(_DIRECTIONS + 1j) + 0.03 * np.abs(centres - points.mean())
        best = self._take(costs, centres, reach)
        return None if best is None else centres[best]

    def _cost(self, centres: Points, reach: complex, nodes: Ints, is_touching: Bools) -> Floats:
        column, (low, high) = centres[:, None], self._corners
        gaps = _gaps(column, self._points[nodes], reach) - self._radii[nodes]
        costs = np.where(gaps < 0, self._costs[nodes], 0).sum(axis=1)
        # A label next to another node might be taken for that one's, above all without a leader.
        costs += _PER_NEAR_NODE * (gaps < 4).sum(axis=1) * np.where(is_touching, 1, 0.7)
        near = self._on_edges[
            np.abs(self._on_edges - centres.mean()) < np.abs(centres - centres.mean()).max() + abs(reach)
        ]
        costs += _PER_EDGE * np.sqrt((_gaps(column, near, reach) <= 0).sum(axis=1))
        is_barred = (_gaps(column, self._centres, self._reaches + reach + 2 + 0.5j) <= 0).any(axis=1)
        is_barred |= (_gaps(column, self._on_leaders.ravel(), reach) <= 0.5).any(axis=1)
        is_barred |= _gaps(centres, (low + high) / 2, (high - low) / 2 - reach) > 0
        return np.where(is_barred, np.inf, costs)

    def _take(self, costs: Floats, centres: Points, reach: complex) -> int | None:
        best = int(costs.round(6).argmin())
        if np.isinf(costs[best]):
            return None
        self._centres, self._reaches = (
            np.append(self._centres, centres[best]),
            np.append(self._reaches, reach),
        )
        return best


def _gaps(points: Points, centres: Points | complex, reaches: Points | complex) -> Floats:
    """From points to boxes, each given by its centre and half its size. Zero inside."""
    offsets = points - centres
    across, up = np.abs(offsets.real) - np.real(reaches), np.abs(offsets.imag) - np.imag(reaches)
    return np.hypot(np.maximum(across, 0), np.maximum(up, 0))
