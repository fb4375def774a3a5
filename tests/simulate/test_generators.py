import numpy as np
import pytest

from stars_cli.cli.simulate import GRAPHS
from stars_cli.errors import InputError
from stars_cli.simulate import KINDS, simulate


def weight_matrix(simulation):
    p = simulation.data.shape[1]
    upper = np.zeros(p * p)
    upper[simulation.pairs] = simulation.weights
    return upper.reshape(p, p) + upper.reshape(p, p).T


def degrees(simulation):
    return np.count_nonzero(weight_matrix(simulation), axis=0)


def test_the_command_offers_every_kind():
    assert GRAPHS == KINDS


@pytest.mark.parametrize("graph", KINDS)
@pytest.mark.parametrize(("n", "p"), [(30, 45), (5, 230)])
def test_a_seed_fixes_well_formed_output(graph, n, p):
    simulation, again, other = (simulate(graph, n, p, seed) for seed in (1, 1, 2))
    first, second = np.divmod(simulation.pairs, p)
    assert len(first) > p / 2
    assert simulation.data.shape == (n, p)
    assert simulation.pairs.dtype == np.int64
    assert np.all(first < second) and np.all(np.diff(simulation.pairs) > 0)
    assert np.array_equal(simulation.data, again.data)
    assert not np.array_equal(simulation.data, other.data)


@pytest.mark.parametrize("graph", KINDS)
@pytest.mark.parametrize("p", [2, 3, 5])
def test_the_smallest_sizes_work(graph, p):
    for seed in range(5):
        assert np.isfinite(simulate(graph, 1, p, seed).data).all()


@pytest.mark.parametrize("graph", ["neighborhood", "hub", "erdos-renyi", "blocks"])
def test_weights_are_the_partial_correlations_of_the_data(graph):
    simulation = simulate(graph, 50_000, 23, seed=0, strength=0.5 if graph == "blocks" else None)
    assert np.abs(simulation.weights).max() > 0.08
    precision = np.linalg.inv(np.cov(simulation.data.T))
    scale = np.sqrt(np.diag(precision))
    partial = np.eye(23) - precision / np.outer(scale, scale)
    np.testing.assert_allclose(partial, weight_matrix(simulation), atol=0.02)


def test_neighborhood_degrees_stay_below_the_inverse_strength():
    assert degrees(simulate("neighborhood", 2, 100, 0)).max() == 3
    assert degrees(simulate("neighborhood", 2, 100, 0, strength=0.1)).max() == 9


def test_hubs_leave_the_remainder_isolated():
    assert degrees(simulate("hub", 2, 10, 0, block_size=4)).tolist() == [3, 1, 1, 1, 3, 1, 1, 1, 0, 0]


def test_erdos_renyi_has_mean_degree_three_and_the_stated_eigenvalue():
    simulation = simulate("erdos-renyi", 2, 600, 0, strength=0.8)
    assert degrees(simulation).mean() == pytest.approx(3, abs=0.3)
    assert np.linalg.eigvalsh(np.eye(600) - weight_matrix(simulation))[0] == pytest.approx(0.2)


def test_blocks_stand_a_quarter_above_the_noise_between_them():
    simulation = simulate("blocks", 300, 400, 0, block_size=10)
    correlation, inside = np.corrcoef(simulation.data.T), weight_matrix(simulation) != 0
    largest_outside = np.abs(np.triu(correlation * ~inside, 1)).max()
    assert correlation[inside].mean() / largest_outside == pytest.approx(1.25, abs=0.2)


def test_ising_samples_have_the_covariance_of_the_model():
    simulation = simulate("ising-powerlaw", 40_000, 12, 3, block_size=6)
    assert len(simulation.pairs) == 10 and np.abs(simulation.weights).min() >= 0.2
    states = 1.0 - 2 * (np.arange(4096)[:, None] >> np.arange(12) & 1)
    mass = np.exp(np.sum(states @ weight_matrix(simulation) * states, axis=1) / 2)
    expected = states.T * (mass / mass.sum()) @ states
    np.testing.assert_allclose(simulation.data.T @ simulation.data / 40_000, expected, atol=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"graph": "ring"}, "use one of neighborhood"),
        ({"n": 0}, "-n 0"),
        ({"p": 1}, "-p 1"),
        ({"seed": -1}, "--seed"),
        ({"n": 10**6, "p": 10**6}, "lower -n or -p"),
        ({"strength": float("nan")}, "positive"),
        ({"strength": 0.3}, "below 0.2294"),
        ({"block_size": 41}, "from 2 to p = 40"),
        ({"graph": "erdos-renyi", "block_size": 5}, "has no blocks"),
        ({"graph": "erdos-renyi", "p": 20_000}, "hub or blocks"),
        ({"graph": "neighborhood", "strength": 0.6}, "0.5 or less"),
        ({"graph": "blocks", "p": 30_000, "block_size": 30_000}, "smaller --block-size"),
    ],
)
def test_bad_arguments_are_refused_with_a_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"graph": "hub", "n": 10, "p": 40, "seed": 0, **arguments})
