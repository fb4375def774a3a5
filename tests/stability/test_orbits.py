from itertools import combinations

import networkx as nx
import numpy as np
import orbit_count
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr

from stars_cli.stability import graphlets
from stars_cli.stability.graphlets import correlation_matrix, graphlet_variability, graphlet_vector
from stars_cli.stability.orbits import count_orbits

# A connected graph of up to four nodes is known by its degrees, and a node's orbit by its own degree.
ORBITS = {
    (1, 1): {1: 0},
    (1, 1, 2): {1: 1, 2: 2},
    (2, 2, 2): {2: 3},
    (1, 1, 2, 2): {1: 4, 2: 5},
    (1, 1, 1, 3): {1: 6, 3: 7},
    (2, 2, 2, 2): {2: 8},
    (1, 2, 2, 3): {1: 9, 2: 10, 3: 11},
    (2, 2, 3, 3): {2: 12, 3: 13},
    (3, 3, 3, 3): {3: 14},
}


def pairs_of(graph):
    return np.array(sorted(min(edge) * len(graph) + max(edge) for edge in graph.edges), np.int64)


def brute_force(graph):
    adjacency, counts = nx.to_numpy_array(graph, dtype=int), np.zeros((len(graph), 15), int)
    for size in (2, 3, 4):
        for nodes in combinations(graph, size):
            degrees = adjacency[np.ix_(nodes, nodes)].sum(axis=0).tolist()
            if orbits := ORBITS.get(tuple(sorted(degrees))):
                counts[nodes, [orbits[degree] for degree in degrees]] += 1
    return counts


@pytest.mark.parametrize("density", [0, 0.1, 0.3, 0.5, 0.8, 1])
@pytest.mark.parametrize("size", [2, 5, 13])
def test_counts_equal_brute_force(size, density):
    graph = nx.gnp_random_graph(size, density, seed=size)
    np.testing.assert_array_equal(count_orbits(pairs_of(graph), size), brute_force(graph))


@pytest.mark.parametrize(
    "graph",
    [
        nx.gnp_random_graph(64, 0.4, seed=1),
        nx.gnp_random_graph(129, 0.1, seed=2),
        nx.powerlaw_cluster_graph(700, 8, 0.6, seed=3),
        nx.random_geometric_graph(900, 0.04, seed=4),
        nx.disjoint_union(nx.complete_graph(70), nx.wheel_graph(600)),
    ],
    ids=["dense", "sparse", "hubs", "many components", "clique and wheel"],
)
def test_counts_equal_orca(graph):
    expected = orbit_count.node_orbit_counts(graph, 4, node_list=sorted(graph))
    assert expected[:, 12].any()
    np.testing.assert_array_equal(count_orbits(pairs_of(graph), len(graph)), expected)


@pytest.mark.parametrize(("middles", "others"), [(255, 0), (256, 0), (254, 768), (254, 769)])
def test_four_cycles_where_a_byte_for_each_pair_just_does_and_does_not(middles, others):
    graph = nx.disjoint_union(
        nx.gnp_random_graph(others, 0.01, seed=1), nx.complete_bipartite_graph(middles, 2)
    )
    counts = count_orbits(pairs_of(graph), len(graph))
    assert counts[-1, 8] == middles * (middles - 1) // 2
    np.testing.assert_array_equal(counts, orbit_count.node_orbit_counts(graph, 4, node_list=sorted(graph)))


def test_counts_beyond_32_bits():
    assert count_orbits(np.arange(1, 5001), 5001)[0, 7] == 5000 * 4999 * 4998 // 6


@pytest.mark.parametrize("graph", [nx.gnp_random_graph(12, 0.35, seed=5), nx.path_graph(9)])
def test_vector_is_spearman_of_the_non_redundant_orbits(graph):
    counts = np.vstack([brute_force(graph)[:, [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11]], np.ones(11)])
    vector = graphlet_vector(pairs_of(graph), len(graph))
    assert vector.shape == (55,)
    np.testing.assert_allclose(correlation_matrix(vector), spearmanr(counts).statistic, atol=1e-12)


def test_vectors_of_graphs_without_variance_are_finite():
    assert not graphlet_vector(np.empty(0, np.int64), 5).any()
    assert np.isfinite(graphlet_vector(pairs_of(nx.Graph([(0, 1), (2, 3)])), 4)).all()


def test_variability_is_the_mean_distance():
    vectors = np.random.default_rng(6).normal(size=(7, 55))
    assert graphlet_variability(vectors) == pytest.approx(pdist(vectors).mean())


@pytest.mark.parametrize("pairs", [[0, 1], [1, 6], [1, 5], [2, 1], [1, 1], [-3], [1, 26], [2**62]])
def test_loops_and_other_pairs_that_are_no_graph_are_refused(pairs):
    with pytest.raises(ValueError, match="two different nodes"):
        count_orbits(np.array(pairs), 5)


@pytest.mark.parametrize("largest", [5, 2**52, 2**54, 2**62])
def test_counts_are_ordered_however_large(largest):
    counts = np.random.default_rng(0).integers(0, largest, (3, 600))
    order = graphlets._order(counts)
    assert np.array_equal(np.take_along_axis(counts, order, axis=1), np.sort(counts, axis=1))
    assert (np.sort(order, axis=1) == np.arange(600)).all()
