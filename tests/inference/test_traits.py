import importlib

import numpy as np
import pytest
from scipy import stats
from support import ROOT

from stars_cli.inference.enrichment import enrichments, hypergeometric_tail
from stars_cli.inference.false_discoveries import q_values
from stars_cli.inference.traits import robust_slopes


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("studies.cohorts")


def test_q_values_are_scipys_and_pass_over_gaps():
    p_values = np.random.default_rng(0).random(50) ** 3
    found = q_values(np.insert(p_values, 7, np.nan))
    assert np.isnan(found[7]) and np.delete(found, 7) == pytest.approx(
        stats.false_discovery_control(p_values)
    )
    padded = stats.false_discovery_control(np.append(p_values, np.ones(30)))
    assert q_values(p_values, 80) == pytest.approx(padded[:50])


def test_the_hypergeometric_tail_is_scipys():
    drawn, marked = np.random.default_rng(0).integers(2, 2000, (2, 300))
    shared = np.minimum(drawn * marked // 5000 + np.arange(300) % 40 + 1, np.minimum(drawn, marked))
    expected = stats.hypergeom.sf(shared - 1, 5000, marked, drawn)
    assert hypergeometric_tail(shared, drawn, marked, 5000) == pytest.approx(expected, rel=1e-6)


def test_a_module_gets_the_term_that_sets_it_apart():
    modules = np.append(np.repeat([1, 2], 10), np.arange(3, 23))
    terms = ["cell; ribosome"] * 8 + ["cell"] * 2 + ["NA"] * 10 + ["cell | other"] * 20
    found = enrichments(modules, 2, {"kingdom": ["Bacteria"] * 40, "function": terms})
    assert list(found) == [1] and found[1][:3] == ("function", "ribosome", 8)
    assert found[1].q_value == pytest.approx(6 * stats.fisher_exact([[8, 2], [0, 30]], "greater").pvalue)


def test_paired_samples_get_the_paired_t_test():
    scores = np.random.default_rng(0).normal(size=(24, 3)) + np.repeat(np.arange(12), 2)[:, None]
    found = robust_slopes(scores, np.tile([0.0, 1.0], 12), np.empty((24, 0)), np.arange(24) // 2)
    assert found.p_values == pytest.approx(stats.ttest_rel(scores[1::2], scores[::2]).pvalue)
    assert found.values == pytest.approx((scores[1::2] - scores[::2]).mean(axis=0))


def test_uneven_clusters_get_bell_and_mccaffreys_formula():
    random = np.random.default_rng(1)
    clusters, (score, trait, age) = random.integers(9, size=40), random.normal(size=(3, 40))
    design = np.column_stack([np.ones(40), age, trait])
    solver = np.linalg.pinv(design)
    leaving, columns = np.eye(40) - design @ solver, []
    for rows in (clusters == each for each in np.unique(clusters)):
        values, vectors = np.linalg.eigh(leaving[np.ix_(rows, rows)])
        columns.append(leaving[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ solver[2, rows])
    eigenvalues = np.linalg.eigvalsh(np.array(columns) @ np.array(columns).T)
    statistic = solver[2] @ score / np.linalg.norm(np.array(columns) @ score)
    expected = 2 * stats.t.sf(abs(statistic), eigenvalues.sum() ** 2 / np.square(eigenvalues).sum())
    assert robust_slopes(score[:, None], trait, age[:, None], clusters).p_values == pytest.approx([expected])
    assert np.isnan(robust_slopes(score[:, None], 2 * age + 1, age[:, None], clusters)).all()


def test_traits_without_effect_are_seldom_reported(study):
    rates = {kind: study.false_alarms(kind, 80, seed=1) for kind in study.NULL_TRAITS}
    assert max(rates.values()) <= 0.08 and np.mean(list(rates.values())) > 0.03, rates
