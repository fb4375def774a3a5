import networkx as nx
import numpy as np
import pytest

from stars_cli.inference.halves import correlations_in_halves
from stars_cli.network.graph import Adjacency
from stars_cli.network.louvain import louvain
from stars_cli.network.modules import first_component, members_of, standardised_rows


@pytest.mark.parametrize("resolution", [0.5, 1, 2])
def test_louvain_is_as_modular_as_that_of_networkx(resolution):
    random, gaps = np.random.default_rng(0), []
    for seed in range(8):
        graph = nx.gnm_random_graph(120, 300, seed)
        weights = random.random(300) * (random.random(300) < 0.9)
        nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
        labels = louvain(
            Adjacency.of(*np.array(graph.edges).T, weights, 120), resolution, random.permutation(120)
        )
        theirs = nx.community.louvain_communities(graph, resolution=resolution, seed=seed)
        ours, theirs = (
            nx.community.modularity(graph, sets, resolution=resolution)
            for sets in (members_of(labels, 1), theirs)
        )
        gaps.append(ours - theirs)
    assert np.mean(gaps) > -0.002


@pytest.mark.parametrize("shape", [(50, 8), (8, 50)])
def test_a_score_is_the_first_principal_component(shape):
    random = np.random.default_rng(0)
    data = (
        1e6 + random.normal(size=shape) + random.normal(size=(shape[0], 1)) * random.normal(0.5, 1, shape[1])
    )
    expected = np.linalg.svd((data - data.mean(axis=0)) / data.std(axis=0))[0][:, 0]
    rows = standardised_rows(data, "pearson", 0)
    assert abs(first_component(rows) @ expected) == pytest.approx(1, abs=1e-5)
    assert (rows @ first_component(rows)).sum() > 0


def test_a_half_varies_about_all_samples_as_they_do_about_the_truth():
    data, (first, second) = np.random.default_rng(0).normal(size=(400, 60)), np.triu_indices(60, 1)
    whole, *halves = correlations_in_halves(standardised_rows(data, "pearson", 0), first, second, 0)
    assert whole == pytest.approx(np.corrcoef(data.T)[first, second], abs=1e-5)
    assert np.std(halves - whole, axis=1) == pytest.approx(np.full(14, whole.std()), rel=0.08)
