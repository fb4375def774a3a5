import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp, softmax

from stars_cli.errors import InputError
from stars_cli.estimators.contract import Options
from stars_cli.estimators.ising import (
    LARGEST_EXACT_BLOCK,
    conditional,
    exact,
    exact_likelihood,
    nodewise,
    pseudolikelihood,
    working_set,
)
from stars_cli.estimators.ising import conditional as scan
from stars_cli.simulate import simulate

every_method = pytest.mark.parametrize("method", [nodewise, pseudolikelihood, exact])
inexact_methods = pytest.mark.parametrize("method", [nodewise, pseudolikelihood])
with_and_without_fields = pytest.mark.parametrize("fields", [True, False])


def skewed_spins(n, p, seed=0, block_size=4):
    """Blocks of dependent spins whose means are not zero."""
    spins = simulate("ising-powerlaw", n, p, seed, strength=0.7, block_size=block_size).data
    return np.where(np.random.default_rng(seed).random((n, p)) < np.linspace(0, 0.5, p), 1.0, spins)


def fit(method, spins, lambdas, **options):
    fits = list(method(spins, np.array(lambdas, dtype=float), Options(**options)))
    assert len(fits) == len(lambdas) and all(one.converged for one in fits)
    return fits


def matrix(pairs, weights, p, symmetric=True):
    theta = np.zeros(p * p)
    theta[pairs] = weights
    return theta.reshape(p, p) + symmetric * theta.reshape(p, p).T


def strengths(spins, fields=True):
    covariance = np.cov(spins.T, bias=True) if fields else spins.T @ spins / len(spins)
    return np.abs(covariance - np.diag(np.diag(covariance)))


def components(adjacency):
    return connected_components(adjacency != 0, directed=False)[1]


def all_states(p):
    return 1.0 - 2 * (np.arange(2**p)[:, None] >> np.arange(p) & 1)


def violation(theta, slopes, penalty):
    excess = np.where(theta == 0, np.abs(slopes) - penalty, np.abs(slopes - penalty * np.sign(theta)))
    return excess[~np.eye(len(theta), dtype=bool)].max()


def by_cvxpy(method, spins, penalty, fields):
    """θ and the mean log-likelihood, from the problem as the manual states it."""
    n, p = spins.shape
    theta, field = cp.Variable((p, p), symmetric=method is not nodewise), cp.Variable((1, p))
    if method is exact:
        states = all_states(p)
        energies = cp.sum(cp.multiply(states @ theta, states), axis=1) / 2 + states @ field[0]
        observed = cp.sum(cp.multiply(theta, spins.T @ spins / n)) / 2 + spins.mean(axis=0) @ field[0]
        loss, penalty = cp.log_sum_exp(energies) - observed, penalty / 2
    else:
        eta = np.ones((n, 1)) @ field + 2 * spins @ theta
        loss = cp.sum(cp.logistic(-cp.multiply(spins, eta))) / n
    constraints = [cp.diag(theta) == 0] + ([] if fields else [field == 0])
    cp.Problem(cp.Minimize(loss + penalty * cp.sum(cp.abs(theta))), constraints).solve(cp.CLARABEL)
    return theta.value, -loss.value


@every_method
@with_and_without_fields
def test_agrees_with_cvxpy(method, fields):
    spins = skewed_spins(120, 7)
    theta, log_likelihood = by_cvxpy(method, spins, 0.07, fields)
    assert 4 < np.count_nonzero(np.abs(np.triu(theta)) > 1e-3) < 20
    for rule, pick in (("or", np.greater), ("and", np.less)):
        # A later fit must leave the likelihood of this one alone.
        _, found, _ = fit(method, spins, [0.3, 0.07, 0.02], fields=fields, symmetrize=rule, tolerance=1e-7)
        expected = np.where(pick(np.abs(theta), np.abs(theta.T)), theta, theta.T)
        np.testing.assert_allclose(matrix(found.pairs, found.weights, 7), expected, atol=5e-4)
        assert found.log_likelihood(spins) == pytest.approx(log_likelihood, abs=1e-3)


@pytest.mark.parametrize("tied", [False, True])
@with_and_without_fields
@pytest.mark.parametrize(("n", "p", "tolerance"), [(600, 150, 1e-4), (40, 60, 1e-4), (200, 30, 1e-9)])
def test_conditional_fits_are_optimal(tied, fields, n, p, tolerance):
    spins, lambdas = skewed_spins(n, p, block_size=10), np.geomspace(0.5, 0.04, 12)
    path = conditional._path(spins, lambdas, Options(fields=fields, tolerance=tolerance), tied)
    for penalty, model in zip(lambdas, path, strict=True):
        theta = matrix(model.codes, model.theta, p, symmetric=tied)
        assert theta.any()
        residuals = spins - np.tanh(model.nodes.field + spins @ theta.T)
        slopes = residuals.T @ spins / n
        found = violation(theta, (slopes + slopes.T) / 2 if tied else slopes, penalty)
        assert max(found, fields * np.abs(residuals.mean(axis=0)).max()) <= model.violations.max() + 1e-11
        assert model.violations.max() <= tolerance


def test_exact_fits_are_optimal():
    spins, states = skewed_spins(300, 13), all_states(13)
    for penalty, found in zip([0.2, 0.01], fit(exact, spins, [0.2, 0.01], fields=False), strict=True):
        assert len(found.pairs) > 5
        theta = matrix(found.pairs, found.weights, 13)
        energies = np.sum(states @ theta * states, axis=1) / 2
        slopes = spins.T @ spins / 300 - states.T * softmax(energies) @ states
        assert violation(theta, slopes, penalty) == pytest.approx(found.violation, abs=1e-9)
        assert found.log_likelihood(states[:1]) == pytest.approx(energies[0] - logsumexp(energies))


@with_and_without_fields
def test_exact_components_are_those_of_the_thresholded_matrix_and_nest(fields):
    spins, lambdas = skewed_spins(200, 12), np.geomspace(0.5, 0.05, 10)
    fits = fit(exact, spins, lambdas, fields=fields, screen=False, tolerance=1e-8)
    labels = [components(matrix(one.pairs, one.weights, 12)) for one in fits]
    assert len({row.max() for row in labels}) > 3
    for penalty, row, below in zip(lambdas, labels, labels[1:], strict=False):
        assert np.array_equal(row, components(strengths(spins, fields) > penalty))
        assert len(set(zip(row, below, strict=True))) == len(set(row))


@every_method
@with_and_without_fields
@pytest.mark.parametrize("screen", [True, False])
def test_the_graph_is_empty_exactly_from_the_largest_moment(method, fields, screen):
    spins = skewed_spins(150, 10)
    lambdas = strengths(spins, fields).max() * np.array([2, 1, 1 - 1e-7])
    assert [len(one.pairs) for one in fit(method, spins, lambdas, fields=fields, screen=screen)] == [0, 0, 1]


def assert_same_fits(some, others):
    assert len(some[-1].pairs) > 3
    for one, other in zip(some, others, strict=True):
        assert np.array_equal(one.pairs, other.pairs)
        np.testing.assert_allclose(one.weights, other.weights, atol=1e-5)


@every_method
@with_and_without_fields
def test_screening_and_warm_starts_change_nothing(method, fields):
    spins, lambdas = skewed_spins(300, 14 if method is exact else 130), np.geomspace(0.6, 0.1, 12)
    options = {"fields": fields, "tolerance": 1e-8}
    screened = fit(method, spins, lambdas, **options)
    assert_same_fits(screened, fit(method, spins, lambdas, screen=False, **options))
    assert_same_fits(screened[-1:], fit(method, spins, lambdas[-1:], **options))


def data_that_mislead_the_rule():
    """Node 3 follows what nodes 1 and 2 leave unexplained in node 0, yet covaries little with all three."""
    rng = np.random.default_rng(0)
    spins = rng.choice([-1.0, 1.0], size=(20_000, 12))
    parents = spins[:, 1] + spins[:, 2]
    spins[:, 0] = np.sign(parents + 0.5 * rng.standard_normal(20_000))
    spins[:, 3] = np.sign(0.4 * (spins[:, 0] - 0.75 * parents) + rng.uniform(-1, 1, 20_000))
    return spins


@inexact_methods
def test_edges_that_the_bare_rule_misses_are_repaired(method, monkeypatch):
    monkeypatch.setattr(scan, "_BATCH", 1)
    spins, lambdas = data_that_mislead_the_rule(), np.linspace(0.48, 0.118, 30)
    assert strengths(spins)[3].max() < lambdas[-1]
    screened = fit(method, spins, lambdas, tolerance=1e-8)
    assert 3 in screened[-1].pairs
    assert_same_fits(screened, fit(method, spins, lambdas, screen=False, tolerance=1e-8))


def awkward_spins():
    spins = skewed_spins(60, 11)
    spins[:, 0], spins[:, 1] = 1, -1
    spins[:, 2] = spins[:, 3] = np.where(np.arange(60) == 0, 1, -1)
    spins[:, 4], spins[:, 5] = spins[:, 6], -spins[:, 6]
    spins[:, 7] = np.sign(spins[:, 8:].sum(axis=1))
    return spins


@every_method
@with_and_without_fields
@pytest.mark.parametrize("screen", [True, False])
def test_constant_rare_duplicated_and_separable_variables_converge(method, fields, screen):
    spins, lambdas = awkward_spins(), [0.5, 0.05, 1e-3, 1e-6]
    fits = fit(method, spins, lambdas, fields=fields, screen=screen)
    assert len(fits[-1].pairs) > 5
    for one, again in zip(fits, fit(method, spins, lambdas, fields=fields, screen=screen), strict=True):
        assert np.array_equal(one.weights, again.weights)
        assert np.isfinite(one.weights).all() and -np.inf < one.log_likelihood(all_states(11)) < 0
        assert not fields or np.all(one.pairs >= 2 * 11)


def test_nodewise_gives_the_weight_of_copies_to_the_first():
    spins = skewed_spins(200, 8)
    for found in fit(
        nodewise, np.column_stack([spins, -spins[:, 1], spins[:, 1]]), np.geomspace(0.3, 0.02, 9)
    ):
        theta = matrix(found.pairs, found.weights, 10)
        assert np.count_nonzero(theta[1]) > 2
        assert np.flatnonzero(theta[8]).tolist() == np.flatnonzero(theta[9]).tolist() == [1]


@every_method
def test_data_that_never_vary_give_empty_graphs(method):
    assert [len(one.pairs) for one in fit(method, np.ones((5, 3)), [0.5, 1e-9])] == [0, 0]


@every_method
def test_a_constant_is_given_half_a_sample_of_its_other_value(method):
    spins = np.column_stack([np.ones(50), skewed_spins(50, 4)])
    (found,) = fit(method, spins, [0.1])
    assert len(found.pairs) > 0
    flipped = spins * [-1, 1, 1, 1, 1]
    assert found.log_likelihood(flipped) - found.log_likelihood(spins) == pytest.approx(np.log(0.5 / 49.5))


def test_many_near_copies_converge():
    rng = np.random.default_rng(0)
    common = rng.standard_normal((12, 1)) * rng.standard_normal(70)
    spins = np.sign(common + 0.01 * rng.standard_normal((12, 70)))
    assert len(fit(pseudolikelihood, spins, np.geomspace(1, 0.01, 40))[-1].pairs) > 500


@every_method
def test_a_hard_fit_is_retried_and_then_reported(method, monkeypatch):
    spins, module = skewed_spins(200, 8), exact_likelihood if method is exact else working_set
    monkeypatch.setattr(module, "EFFORTS", ((1, 1), module.EFFORTS[-1]))
    fit(method, spins, [0.02], tolerance=1e-8)
    monkeypatch.setattr(module, "EFFORTS", ((1, 1), (1, 1)))
    (found,) = method(spins, np.array([0.02]), Options(tolerance=1e-8))
    assert len(found.pairs) > 5 and found.violation > 1e-8 and not found.converged


def test_exact_refuses_a_large_block_when_it_gets_there():
    spins = skewed_spins(100, LARGEST_EXACT_BLOCK + 5)
    fits = exact(spins, np.array([0.4, 0.01]), Options())
    assert len(next(fits).pairs) > 0
    with pytest.raises(InputError, match="keep λ at") as refusal:
        next(fits)
    smallest = float(str(refusal.value).split("keep λ at ")[1].split()[0])
    sizes = [
        np.bincount(components(strengths(spins) > at + 1e-9)).max() for at in (smallest, smallest - 1e-3)
    ]
    assert sizes[0] <= LARGEST_EXACT_BLOCK < sizes[1]
    with pytest.raises(InputError, match="turn screening on"):
        next(exact(spins, np.array([0.9]), Options(screen=False)))
