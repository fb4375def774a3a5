import json
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from stars_cli.stability import max_entropy
from stars_cli.stability import max_entropy as entropy_dual
from stars_cli.stability.max_entropy import PredictionError, predict_variability

pytestmark = pytest.mark.filterwarnings("error")


def predict(once, twice, pairs, count):
    return predict_variability(
        (once / 2 + twice) / pairs, 1 - (once + twice) / pairs, twice / pairs, pairs, count
    )


def linear_constraints(once, twice, pairs, count):
    """The frequencies, and A q ≤ b for all but the constraint on c."""
    alpha, mean = np.arange(count + 1) / count, (once / 2 + twice) / pairs
    bounds = [mean + 3 / pairs, 3 / pairs - mean, 1 - (once + twice) / pairs, twice / pairs]
    return alpha, np.array([alpha, -alpha, alpha == 0, alpha == 1]), np.array(bounds)


@pytest.mark.parametrize("pilot", [(78, 58, 780), (78, 0, 780), (3, 40, 780), (30, 5, 45)])
def test_c_max_is_the_largest_that_every_count_can_reach(pilot):
    def best_margin(c, count):
        alpha, rows, bounds = linear_constraints(*pilot, count)
        return -linprog(c * alpha - alpha**3, rows, bounds, np.ones((1, count + 1)), [1]).fun

    c_max = predict(*pilot, 3).c_max
    assert 0.25 <= c_max < 1
    assert all(best_margin(c_max, count) > -1e-12 for count in range(2, 30))
    assert best_margin(c_max + 1e-4, 2) < -1e-8


@pytest.mark.parametrize("count", [3, 20, 300])
def test_the_band_is_that_of_the_program_as_printed(count):
    prediction = predict(78, 58, 780, count)
    assert prediction.within_high[-1] > 1.2 * prediction.within_low[-1] > 0
    alpha, rows, bounds = linear_constraints(78, 58, 780, count)
    ends = [
        (0, prediction.within_low, prediction.instability_high),
        (prediction.c_max, prediction.within_high, prediction.instability_low),
    ]
    for c, within, instability in ends:
        q = cp.Variable(count + 1)
        constraints = [cp.sum(q) == 1, rows @ q <= bounds, (alpha**3 - c * alpha) @ q >= 0]
        cp.Problem(cp.Maximize(cp.sum(cp.entr(q))), constraints).solve(cp.CLARABEL)
        assert within[-1] == pytest.approx(4 * (q.value @ alpha**2 - (q.value @ alpha) ** 2), rel=2e-3)
        assert instability[-1] == pytest.approx(4 * q.value @ (alpha - alpha**2), rel=2e-3)


def test_the_band_starts_at_the_pilot_and_falls():
    prediction = predict(78, 58, 780, 20)
    assert prediction.subsamples == list(range(2, 21))
    assert prediction.instability_low[0] == pytest.approx(78 / 780)
    assert np.all(np.diff(prediction.within_low) < 0)
    # At N = 2 the upper end cannot use the slack on the mean, so it may rise once.
    assert np.all(np.diff(prediction.within_high[1:]) < 0)


@pytest.mark.parametrize(
    "case",
    [
        (0, 0, 780, 20),
        (0, 9, 780, 20),
        (1, 0, 1, 2),
        (0, 3, 3, 20),
        (1, 0, 300_000_000, 20),
        (33, 1, 300_000_000, 10_000),
        (20_000, 9_000, 200_000, 22),
    ],
)
def test_extreme_pilots_give_a_band_that_can_be_stored(case):
    stored = json.loads(json.dumps(predict(*case)._asdict(), allow_nan=False))
    counts = stored["subsamples"]
    assert counts == sorted(set(counts)) and (counts[0], counts[-1]) == (2, case[-1]) and len(counts) <= 20
    for name in ("within", "instability"):
        for low, high, _ in zip(stored[f"{name}_low"], stored[f"{name}_high"], counts, strict=True):
            assert 0 <= low <= high <= 1


def test_shares_that_no_pilot_gives_are_refused():
    with pytest.raises(PredictionError, match="two subsamples"):
        predict_variability(0.5, 0.9, 0.01, 780, 20)


def test_a_solver_failure_is_a_prediction_error(monkeypatch):
    def fail(*arguments, **options):
        raise cp.SolverError

    monkeypatch.setattr(entropy_dual, "_STEPS", 1)
    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(PredictionError, match="did not converge"):
        predict(78, 58, 780, 20)


@pytest.mark.parametrize("seed", range(8))
def test_the_dual_needs_no_fallback_and_agrees_with_it(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    pairs = int(10 ** rng.uniform(2, 7))
    once, twice = np.ceil(pairs * 10 ** rng.uniform(-3, -0.5, 2)) * [1, seed > 0]
    case = once, twice, pairs, rng.choice([7, 20, 100])
    with monkeypatch.context() as patch:
        patch.setattr(max_entropy, "_solve_with_cvxpy", None)
        by_dual = predict(*case)._asdict()
    monkeypatch.setattr(entropy_dual, "_STEPS", 1)
    for name, expected in predict(*case)._asdict().items():
        np.testing.assert_allclose(by_dual[name], expected, rtol=1e-3)


def test_a_run_does_not_import_cvxpy(tmp_path):
    """Importing it beside the workers could deadlock with threadpoolctl's walk over the loaded libraries."""
    code = """
import sys, numpy as np, stars_cli
from stars_cli.stability import max_entropy
solve, calls = max_entropy.maximise_entropy, []
max_entropy.maximise_entropy = lambda *problem: calls.append(1) or solve(*problem)
stars_cli.select(np.cumsum(np.random.default_rng(0).normal(size=(200, 20)), axis=1), criterion="gstars")
assert calls and "cvxpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=tmp_path)
