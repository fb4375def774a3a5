"""Where each node goes, in the report and in the figure.

The nodes are split into clusters, which keep every module whole. Each cluster is laid out by stress
majorisation (Gansner, Koren and North 2004), and the clusters are packed as discs. Neighbouring nodes end up
about 1 apart. Nothing is random.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.network.graph import Adjacency, Graph, strongest_first
from stars_cli.network.modules import leiden
from stars_cli.runs.result import Result

# What keeps the report small, a figure legible and the layout quick.
MOST_EDGES, MOST_NODES = 25_000, 3_000
ASPECT = 1.4
ISOLATED_DRAWN_UP_TO = 150
_WEAKEST = 0.01  # as a share of the typical edge, since one that the refit lacks has weight 0
_STRESS_STEPS, _SPACING_STEPS = 16, 10
_MOST_WORK = 2e8  # steps × pairs of nodes, for a batch of clusters
_AREA_PER_NODE = 1.5
_LARGEST_RING = 8  # of a cluster in which most pairs are joined
_MOST_AROUND_ONE, _MOST_ARRANGED = 40, 60
_GRID_POINTS, _GRID_POINTS_PER_DISC = 6_000, 20
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))

Points = np.ndarray[Any, Any]  # complex: x + iy


class Layout(NamedTuple):
    points: Points  # NaN for a node that is not drawn
    clusters: Ints  # -1 for those


class _Edges(NamedTuple):
    sources: Ints
    targets: Ints
    strengths: Floats

    @classmethod
    def of(cls, graphs: Sequence[Graph], size: int) -> "_Edges":
        """Each pair once, with its greatest strength."""
        parts = [(graph, edges_that_fit(graph)) for graph in graphs]
        pairs = np.concatenate([[], *(graph.sources[at] * size + graph.targets[at] for graph, at in parts)])
        sizes = np.concatenate([[], *(np.abs(graph.weights[at]).astype(np.float32) for graph, at in parts)])
        pairs, places = np.unique(pairs.astype(int), return_inverse=True)
        strengths = np.zeros(len(pairs))
        np.maximum.at(strengths, places, sizes)
        typical = strengths.sum() / len(pairs) if strengths.any() else 1
        return cls(pairs // size, pairs % size, np.maximum(strengths / typical, _WEAKEST))

    def only(self, kept: Bools) -> "_Edges":
        return _Edges(self.sources[kept], self.targets[kept], self.strengths[kept])

    def ends(self, size: int) -> Bools:
        return np.bincount(np.append(self.sources, self.targets), minlength=size) > 0


def edges_that_fit(graph: Graph) -> Ints:
    """The places of the edges that a picture holds, strongest first."""
    order = strongest_first(graph)[:MOST_EDGES]
    ends = np.column_stack([graph.sources[order], graph.targets[order]]).ravel()
    if ends.max(initial=0) < MOST_NODES:
        return order
    arrivals = np.sort(np.unique(ends, return_index=True)[1])
    return order if len(arrivals) <= MOST_NODES else order[: arrivals[MOST_NODES] // 2]


def module_numbers(graph: Graph, size: int) -> Ints:
    """Zero for a node that shares its number with no other."""
    numbers = np.nan_to_num(graph.nodes.get("module", np.zeros(size))).astype(int)
    return np.where(np.bincount(numbers)[numbers] > 1, numbers, 0)


def network_layout(result: Result, graph: Graph) -> Layout:
    """Of this graph, with places too for the nodes that only the run's other networks join."""
    return lay_out([graph], result.summary.p, list(result.graphs.values()))


def lay_out(
    graphs: Sequence[Graph], size: int, others: Sequence[Graph] = (), with_isolated: bool = True
) -> Layout:
    """One layout for `graphs`, with the modules of the first. Nodes that only `others` join go around it."""
    edges = _Edges.of(graphs, size)
    is_linked = edges.ends(size)
    spare = _Edges.of([_touching(graph, ~is_linked) for graph in others], size)
    is_drawn = is_linked | spare.ends(size) | (with_isolated and size <= ISOLATED_DRAWN_UP_TO)
    outer = spare.only(~is_linked[spare.sources] & ~is_linked[spare.targets])
    edges = _Edges._make(map(np.append, edges, outer))
    labels = _clusters(edges, module_numbers(graphs[0], size) * is_linked)
    nodes = np.flatnonzero(is_drawn)
    layout = Layout(np.full(size, complex(np.nan, np.nan)), np.full(size, -1))
    if len(nodes):
        clusters = np.unique(labels[nodes], return_inverse=True)[1]
        places = np.cumsum(is_drawn) - 1
        edges = _Edges(places[edges.sources], places[edges.targets], edges.strengths)
        layout.points[nodes], layout.clusters[nodes] = _points(edges, clusters, is_linked[nodes]), clusters
    return layout


def _touching(graph: Graph, is_wanted: Bools) -> Graph:
    """Those edges that a picture holds and that touch a wanted node."""
    kept = is_wanted[graph.sources] | is_wanted[graph.targets]
    if len(kept) > MOST_EDGES or len(is_wanted) > MOST_NODES:
        kept &= np.isin(np.arange(len(kept)), edges_that_fit(graph))
    return graph.only(kept)


def lay_out_part(graphs: Sequence[Graph], nodes: Ints, centres: Ints, size: int) -> Layout:
    """A module or a neighbourhood, as one cluster. All edges must be among these ascending nodes."""
    edges = _Edges.of(graphs, size)
    edges = _Edges(nodes.searchsorted(edges.sources), nodes.searchsorted(edges.targets), edges.strengths)
    layout = Layout(np.full(size, complex(np.nan, np.nan)), np.full(size, -1))
    layout.points[nodes], layout.clusters[nodes] = _within(edges, np.zeros(len(nodes), int)), 0
    if len(centres) == 1 and 3 < len(nodes) <= _MOST_AROUND_ONE:
        others = nodes[nodes != centres[0]]
        # With an odd number of places, no edge passes behind the centre.
        layout.points[others] = _on_a_ring(layout.points[others], len(others) | 1)
        layout.points[centres] = 0
    return layout


def bundled(points: Points, clusters: Ints, sources: Ints, targets: Ints) -> Points:
    """The control points of a cubic Bézier curve for each edge. drawing.js has the same rule.

    Edges between two clusters bend towards the line between their centres, the more so the more there are.
    """
    codes = clusters + 1
    centres = _sums(codes, np.nan_to_num(points)) / np.maximum(np.bincount(codes), 1)
    starts, ends, here, there = points[sources], points[targets], codes[sources], codes[targets]
    pulls = (here != there) * 0.9 / (1 + (200 / max(np.sum(here != there), 1)) ** 2)
    inner = [
        (1 - pulls) * (starts + share * (ends - starts))
        + pulls * (centres[here] + share * (centres[there] - centres[here]))
        for share in (1 / 3, 2 / 3)
    ]
    return np.column_stack([starts, *inner, ends])


def _clusters(edges: _Edges, modules: Ints) -> Ints:
    """A node in no module goes with the module that has most of its Leiden community, if there is one."""
    communities = leiden(Adjacency.of(*edges, len(modules)), 0)
    count = int(modules.max()) + 1
    cells, sizes = np.unique((communities * count + modules)[modules > 0], return_counts=True)
    cells = cells[np.argsort(sizes, kind="stable")]
    hosts = count + np.arange(communities.max() + 1)
    for cell in cells.tolist():  # the largest comes last
        hosts[cell // count] = cell % count
    return np.where(modules > 0, modules, hosts[communities])


def _points(edges: _Edges, clusters: Ints, is_main: Bools) -> Points:
    is_inside = clusters[edges.sources] == clusters[edges.targets]
    local, between = _within(edges.only(is_inside), clusters), edges.only(~is_inside)
    here, there = np.append(between.sources, between.targets), np.append(between.targets, between.sources)
    strengths = np.tile(between.strengths, 2)
    radii = np.zeros(clusters.max() + 1)
    np.maximum.at(radii, clusters, np.abs(local))
    # A wider gap around a larger cluster.
    radii += 0.55 + 0.1 * radii
    centres = _packed(radii, _Edges(clusters[here], clusters[there], strengths), _sums(clusters, is_main) > 0)
    # Each cluster is turned, and mirrored if that is better, to face the clusters that its nodes are tied to.
    pulls = strengths * np.exp(1j * np.angle(centres[clusters[there]] - centres[clusters[here]]))
    plain, mirrored = (
        _sums(clusters[here], pulls * each[here], len(radii)) for each in (local.conj(), local)
    )
    is_mirrored = np.abs(mirrored) > 1.001 * np.abs(plain)
    turns = np.exp(1j * np.angle(np.where(is_mirrored, mirrored, plain)))
    return centres[clusters] + turns[clusters] * np.where(is_mirrored[clusters], local.conj(), local)


def _sums(groups: Ints, values: Any, count: int = 0) -> Any:
    sums = np.zeros(count or groups.max() + 1, np.result_type(values, float))
    np.add.at(sums, groups, values)
    return sums


def _within(edges: _Edges, clusters: Ints) -> Points:
    """Each node's place around the centre of its cluster."""
    points = np.zeros(len(clusters), complex)
    for members, lengths in _batches(edges, clusters):
        is_node, joined = members >= 0, np.isfinite(lengths).sum(axis=(1, 2))
        sizes, is_pair = is_node.sum(axis=1), is_node[:, None] & is_node[:, :, None]
        found = _spaced(_least_stress(_shortest_paths(lengths) * is_pair), is_node)
        for at in np.flatnonzero((sizes <= _LARGEST_RING) & (2 * joined > sizes**2)):
            found[at, : sizes[at]] = _on_a_ring(found[at, : sizes[at]], sizes[at])
        # About the middle of its extent, which makes a smaller disc than the mean does.
        found = np.where(is_node, found, found[:, :1])
        middles = [(part.max(axis=1) + part.min(axis=1)) / 2 for part in (found.real, found.imag)]
        points[members[is_node]] = (found - (middles[0] + 1j * middles[1])[:, None])[is_node]
    return points


def _batches(edges: _Edges, clusters: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Clusters of about one size: their nodes, hubs first and padded with −1, and their edges' lengths."""
    sizes = np.bincount(clusters)
    degrees = np.bincount(np.append(edges.sources, edges.targets), minlength=len(clusters))
    order, ranks = np.lexsort((-degrees, clusters)), np.empty(len(clusters), int)
    ranks[order] = np.arange(len(clusters)) - clusters[order].searchsorted(clusters[order])
    # Small clusters cost little but the calls, so those share a batch most widely.
    classes = np.where(sizes > 1, np.ceil(np.log(np.maximum(sizes, 1) + 25) / np.log(1.35)), 0)
    for each in np.unique(classes[classes > 0]):
        is_in = classes == each
        rows, nodes = (np.cumsum(is_in) - 1)[clusters], np.flatnonzero(is_in[clusters])
        members = np.full((is_in.sum(), sizes[is_in].max()), -1)
        members[rows[nodes], ranks[nodes]] = nodes
        sources, targets, strengths = edges.only(is_in[clusters[edges.sources]])
        lengths = np.full((*members.shape, members.shape[1]), np.inf, np.float32)
        for first, second in ((sources, targets), (targets, sources)):
            lengths[rows[first], ranks[first], ranks[second]] = np.clip(strengths**-0.5, 0.6, 2)
        yield members, lengths


def _shortest_paths(distances: Floats) -> Floats:
    """Floyd and Warshall's algorithm, in place. In a very large cluster, only by way of its hubs."""
    size = distances.shape[1]
    for via in range(min(size, int(_MOST_WORK // distances.size))):
        np.minimum(distances, distances[:, :, via, None] + distances[:, None, via], out=distances)
    distances[:, np.arange(size), np.arange(size)] = 0
    is_joined = np.isfinite(distances)
    longest = distances.max(axis=(1, 2), where=is_joined, initial=1, keepdims=True)
    # The root bends long paths, which would else need a wide and empty disc.
    return np.where(is_joined, distances, np.maximum(0.7 * longest, 3)) ** np.float32(0.8)


def _least_stress(distances: Floats) -> Points:
    """From the distances to two pairs of far-apart nodes, which leaves little to untangle. 0 is padding."""
    count, size, _ = distances.shape
    batch, poles, nearest = np.arange(count), [], distances[:, 0]
    for _ in range(4):
        poles.append(distances[batch, nearest.round(3).argmax(axis=1)])
        nearest = np.min(poles, axis=0)
    spiral = np.sqrt((np.arange(size) + 0.5) / size) * np.exp(1j * _GOLDEN_ANGLE * np.arange(size))
    start = (poles[0] - poles[1] + 1j * (poles[2] - poles[3]) + spiral) / 2
    points = np.stack([start.real, start.imag], axis=-1)
    inverse = np.divide(1, distances, out=np.zeros(distances.shape), where=distances > 0)
    weights = inverse * inverse
    others = np.maximum(np.count_nonzero(weights, axis=2, keepdims=True), 1)
    steps = (1.4 - 0.8 / others) / (weights.sum(axis=2, keepdims=True) + 1e-12)
    for _ in range(min(_STRESS_STEPS, int(_MOST_WORK // distances.size) // 4)):
        points += steps * _pushed(points, inverse / _gaps(points) - weights)
    return points[..., 0] + 1j * points[..., 1]


def _spaced(found: Points, is_node: Bools) -> Points:
    """Scaled to the area that so many nodes need, with those that are nearer than 1 pushed apart."""
    size, sizes = found.shape[1], is_node.sum(axis=1, keepdims=True)
    found = (found - found.mean(axis=1, keepdims=True, where=is_node)) * is_node
    radii, outermost = np.abs(found), np.sqrt(sizes * _AREA_PER_NODE / np.pi)
    radii *= outermost / np.sqrt(2 * np.sum(radii**2, axis=1, keepdims=True) / sizes)
    # Halfway to a disc of even density, so that the hubs do not crowd its middle.
    ranks = np.where(is_node, radii.round(6), np.inf).argsort(axis=1, kind="stable").argsort(axis=1)
    even = np.minimum((radii + outermost * np.sqrt((ranks + 0.5) / sizes)) / 2, 1.08 * outermost)
    found = np.where(sizes > 5, even, radii) * np.exp(1j * np.angle(found))
    points = np.stack([found.real, found.imag], axis=-1)
    is_pair = is_node[:, None] & is_node[:, :, None] & ~np.eye(size, dtype=bool)
    for _ in range(min(_SPACING_STEPS, int(_MOST_WORK // is_pair.size) // 4)):
        overlaps = np.maximum(1.05 / _gaps(points) - 1, 0) * is_pair
        if overlaps.max() < 0.15:
            break
        points += 0.5 * _pushed(points, overlaps)
    return points[..., 0] + 1j * points[..., 1]


def _on_a_ring(found: Points, places: int) -> Points:
    """In the same order. No edge then passes behind a node."""
    turns = np.angle(found - found.mean()).round(6).argsort().argsort()
    return np.exp(2j * np.pi * turns / places) * 0.6 / np.sin(np.pi / max(places, 5))


def _gaps(points: Floats) -> Floats:
    places = points.view(complex)
    return np.abs(places - places.transpose(0, 2, 1)) + 1e-5


def _pushed(points: Floats, factors: Floats) -> Floats:
    """For each point, the sum of its offsets from the others, each times its factor."""
    return points * factors.sum(axis=2, keepdims=True) - factors @ points


def _arranged(radii: Floats, ties: _Edges) -> Points:
    """Where the largest discs that have ties should go, strongly tied ones side by side. Else NaN."""
    goals = np.full(len(radii), complex(np.nan, np.nan))
    discs = np.unique(ties.sources)
    discs = discs[np.argsort(-radii[discs].round(3), kind="stable")[:_MOST_ARRANGED]]
    if len(discs) < 2:
        return goals
    places = np.full(len(radii), len(discs))
    places[discs] = np.arange(len(discs))
    sums = np.zeros((len(discs) + 1,) * 2)
    np.add.at(sums, (places[ties.sources], places[ties.targets]), ties.strengths**2)
    touching = radii[discs] + radii[discs, None]
    closeness = sums[:-1, :-1] / np.outer(radii[discs], radii[discs])
    lengths = touching * (2 - np.sqrt(closeness / (closeness.max() or 1)))
    found = _least_stress(_shortest_paths(np.where(closeness > 0, lengths, 2.5 * touching)[None]))[0]
    # Centred, with the long axis level, and as large as the discs need.
    areas = radii[discs] ** 2
    found -= np.average(found, weights=areas)
    found *= np.exp(-0.5j * np.angle(np.sum(areas * found**2)))
    spreads = np.sqrt([np.average(part**2, weights=areas) for part in (found.real, found.imag)])
    found = found.real * ASPECT / spreads[0] + 1j * found.imag / max(spreads[1], spreads[0] / 2)
    # A loosely tied disc stays near the rim of the rest.
    found /= np.maximum(np.hypot(found.real / ASPECT, found.imag) / 1.7, 1)
    goals[discs] = found * np.sqrt(0.28 * (areas.sum() - areas.mean()) / ASPECT)
    return goals


def _packed(radii: Floats, ties: _Edges, is_main: Bools) -> Points:
    """The centres of the discs. The largest go first, each to a free spot near its goal and in the frame."""
    reach = 1.15 * np.sqrt(np.sum(radii**2)) + 2 * radii.max()
    step = max(reach * np.sqrt(4 * ASPECT / (_GRID_POINTS + _GRID_POINTS_PER_DISC * len(radii))), 0.2)
    xs, ys = (step * np.arange(-(half := int(side / step)), half + 1) for side in (reach * ASPECT, reach))
    room = np.full((len(ys), len(xs)), np.inf)  # from each spot to the nearest disc
    centres, goals = np.zeros(len(radii), complex), _arranged(radii, ties)
    least_height = 2 * np.sqrt(np.sum(radii[~np.isnan(goals)] ** 2) / ASPECT)
    left = right = low = high = 0.0
    for disc in np.lexsort((-radii.round(3), np.isnan(goals), ~is_main)).tolist():
        radius, goal = radii[disc], goals[disc]
        # The height of the frame that would hold all discs so far, were this one here.
        across = (np.maximum(xs + radius, right) - np.minimum(xs - radius, left)) / ASPECT
        up = np.maximum(ys + radius, high) - np.minimum(ys - radius, low)
        pull, goal = (0.25, 0j) if np.isnan(goal) else (1.2, goal)
        costs = pull * np.sqrt((xs - goal.real) ** 2 + ((ys - goal.imag) ** 2)[:, None])
        costs += np.maximum(np.maximum(across, least_height), up[:, None])
        costs += 1e6 * np.maximum(radius - room, 0)
        row, column = divmod(int(costs.round(4).argmin()), len(xs))
        x, y = xs[column], ys[row]
        centres[disc] = complex(x, y)
        np.minimum(room, np.sqrt((xs - x) ** 2 + ((ys - y) ** 2)[:, None]) - radius, out=room)
        left, right = min(left, x - radius), max(right, x + radius)
        low, high = min(low, y - radius), max(high, y + radius)
    return centres
