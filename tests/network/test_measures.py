import networkx as nx
import numpy as np
import pytest

from stars_cli.network.centrality import betweenness, centralities, path_starts
from stars_cli.network.graph import Adjacency
from stars_cli.network.modules import keeps_module, leiden


def adjacency(graph):
    ends = np.array(sorted(map(sorted, graph.edges)), int).reshape(-1, 2)
    weights = np.array([graph.edges[edge].get("weight", 1.0) for edge in ends.tolist()], float)
    return Adjacency.of(ends[:, 0], ends[:, 1], weights, len(graph))


def weighted(graph, seed):
    random = np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: random.uniform(0.05, 1) for edge in graph.edges}, "weight")
    return graph


GRAPHS = {
    "scattered": nx.gnm_random_graph(60, 55, 1),
    "dense": nx.gnm_random_graph(30, 200, 2),
    "star": nx.star_graph(9),
    "chain": nx.path_graph(40),
    "one edge": nx.path_graph(2),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_centralities_match_networkx_and_an_eigendecomposition(name):
    graph = weighted(GRAPHS[name], 0)
    found, eigenvector = centralities(adjacency(graph), 0)
    expected = list(nx.betweenness_centrality(graph).values())
    assert found == pytest.approx(expected, abs=1e-12)
    leading = np.abs(np.linalg.eigh(nx.to_numpy_array(graph))[1][:, -1])
    assert eigenvector == pytest.approx(leading / leading.max(), abs=1e-3)


def test_a_large_graph_gets_betweenness_from_a_sample_of_its_nodes():
    graph = adjacency(nx.barabasi_albert_graph(1500, 4, 0))
    assert path_starts(np.diff(graph.starts)) < 400
    estimate, exact = centralities(graph, 0)[0], betweenness(graph, 1500, 0)
    assert np.corrcoef(estimate, exact)[0, 1] > 0.98
    assert estimate.sum() == pytest.approx(exact.sum(), rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_modules_are_as_modular_as_louvain_and_the_same_each_time(seed):
    graph = weighted(nx.gnm_random_graph(80, 150, seed), seed)
    modules = leiden(adjacency(graph), seed, trials=10)
    sets = [np.flatnonzero(modules == number).tolist() for number in range(1, modules.max() + 1)]
    louvain = nx.community.modularity(graph, nx.community.louvain_communities(graph, seed=0))
    assert nx.community.modularity(graph, sets) > louvain - 0.005
    assert [len(members) for members in sets] == sorted(map(len, sets), reverse=True)
    assert all(nx.is_connected(graph.subgraph(members)) for members in sets)
    assert np.array_equal(modules, leiden(adjacency(graph), seed, trials=10))


def test_every_small_graph_has_modules_and_centralities():
    for graph in nx.graph_atlas_g()[2:209]:
        modules = leiden(adjacency(graph), 0)
        assert all(np.sum(modules == modules[node]) == 1 for node in nx.isolates(graph))
        assert np.isfinite(centralities(adjacency(graph), 0)).all()


def test_a_node_keeps_its_module_with_half_of_its_fellows():
    modules, others = np.array([1, 1, 1, 1, 1, 2, 2]), np.array([2, 2, 2, 1, 1, 1, 3])
    assert keeps_module(modules, others).tolist() == [True, True, True, False, False, False, False]
