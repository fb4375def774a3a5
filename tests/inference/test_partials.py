import numpy as np
import pytest
from scipy import stats

from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.inference.partials import (
    Conditioning,
    Partials,
    conditioning_of,
    errors_of,
    intervals,
    selection_threshold,
)
from stars_cli.inference.whitening import whitened_tables
from stars_cli.simulate import simulate


def test_a_partial_is_that_of_the_inverse_over_both_ends_neighbours():
    random = np.random.default_rng(0)
    data = random.normal(size=(200, 45)) @ (np.eye(45) + random.normal(0, 0.15, (45, 45)))
    (table,) = whitened_tables(data, SamplingDesign())
    is_possible = np.triu(random.random((45, 45)) < 0.3, 1)
    conditioning, correlations = Conditioning(table, np.nonzero(is_possible), 45), np.corrcoef(table.samples)
    first, second = (ends[::7] for ends in np.triu_indices(45, 1))
    found = conditioning.partials(first, second)
    for i, j, value in zip(first, second, found.values, strict=True):
        others = set(np.flatnonzero((is_possible | is_possible.T)[[i, j]].any(axis=0))) - {i, j}
        inverse = np.linalg.inv(correlations[np.ix_(*[[i, j, *others]] * 2)])
        assert value == pytest.approx(-inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1]), abs=1e-3)


@pytest.mark.parametrize("mean", [0, 1, 2.5, 4, 8])
def test_intervals_cover_among_those_that_pass_however_weak(mean):
    scores = stats.norm.ppf(np.linspace(0, 1, 100_002)[1:-1], mean)
    scores = scores[np.abs(scores) > 3]
    errors = np.full(len(scores), 0.05)
    partials = Partials(np.tanh(0.05 * scores), errors, errors)
    lower, upper = intervals(partials, 3)
    assert (
        0.94 < np.mean((lower <= np.tanh(0.05 * mean) + 1e-9) & (np.tanh(0.05 * mean) - 1e-9 <= upper)) <= 1
    )
    assert np.all(upper - lower < 0.05 * 6)
    assert errors_of(partials.values, lower, upper) == pytest.approx(errors)


def test_without_selection_the_interval_is_fishers():
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    test = stats.pearsonr(x, y + x)
    found = intervals(Partials(np.array([test.statistic]), np.array([47**-0.5]), np.array([49])))
    assert np.ravel(found) == pytest.approx(test.confidence_interval())


@pytest.mark.parametrize("disturbance", ["none", "missing", "latent", "shares"])
def test_selected_true_edges_are_covered(disturbance):
    simulation, random = simulate("erdos-renyi", 200, 200, 1), np.random.default_rng(0)
    data, sampling = simulation.data, SamplingDesign()
    if disturbance == "missing":
        data[random.random(data.shape) < 0.15] = np.nan
    elif disturbance == "latent":
        data, sampling = (
            data + random.normal(size=(200, 1)) * random.normal(size=200),
            SamplingDesign(latent=1),
        )
    elif disturbance == "shares":
        data, sampling = data - data.mean(axis=1, keepdims=True), SamplingDesign(compositions=(range(200),))
    chances = edge_chances(data, sampling)
    pairs = chances.best_cut().pairs
    partials = conditioning_of(data, sampling, chances).partials(*np.divmod(pairs, 200))
    lower, upper = np.array(intervals(partials, selection_threshold(len(pairs), 200)))[
        :, np.isin(pairs, simulation.pairs)
    ]
    truth = simulation.weights[np.isin(simulation.pairs, pairs)]
    assert len(truth) > 80 and np.mean((lower <= truth) & (truth <= upper)) >= 0.9
    assert np.median(upper - lower) < 0.5


def test_predictability_is_what_the_regression_explains_in_new_samples():
    data = simulate("hub", 20_120, 100, 0).data
    old, new = (part - data[:120].mean(axis=0) for part in (data[:120], data[120:]))
    chances = edge_chances(old, SamplingDesign())
    pairs = chances.best_cut().pairs
    conditioning, (first, second) = conditioning_of(old, SamplingDesign(), chances), np.divmod(pairs, 100)
    found = conditioning.predictability(first, second, chances.at(pairs), conditioning.samples(first, second))
    explained = np.zeros((2, 100))
    for node in range(100):
        others = np.append(second[first == node], first[second == node])
        slopes = np.linalg.lstsq(old[:, others], old[:, node])[0]
        explained[:, node] = [
            1 - np.var(x[:, node] - x[:, others] @ slopes) / x[:, node].var() for x in (old, new)
        ]
    within, beyond = explained.clip(0)
    assert abs(np.mean(found - beyond)) < np.mean(within - beyond) / 2.5
    assert np.corrcoef(found, beyond)[0, 1] > 0.8
