"""Small seeded versions of scripts/study compare, and the parts of the test against brute force."""

import importlib
import itertools

import numpy as np
import pytest
from scipy import stats
from support import ROOT

from stars_cli.differential import influences, permutation, thinning
from stars_cli.differential.permutation import Cells
from stars_cli.differential.pooled import PooledGroups
from stars_cli.differential.strengths import strength_test
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("studies.compare")


def pooled(*parts):
    values = np.vstack([stats.zscore(part) for part in parts])
    rows, none = np.arange(len(values)), [np.empty((len(part), 0)) for part in parts]
    labels = np.repeat(range(len(parts)), [len(part) for part in parts])
    return PooledGroups(values, labels, rows, np.zeros(len(rows), int), none)


@pytest.mark.parametrize(
    ("kind", "groups"),
    [
        ("gaussian-4to1-shifted", 2),
        ("depths", 2),
        ("depths", 3),
        ("wide", 2),
        ("batches", 3),
        ("deep-batch", 2),
        ("subjects", 2),
        ("paired", 2),
        ("paired", 3),
        ("series", 2),
        ("gaps", 2),
        ("gaps-4to1", 3),
        ("wild", 3),
        ("latent-rescaled", 2),
        ("spins", 2),
    ],
)
def test_alike_networks_give_unremarkable_p_values(study, kind, groups):
    found = study.trials(kind, splits=12, permutations=100, groups=groups)
    for p_values in (found.p_value, found.strength):
        assert 0.28 < p_values.mean() < 0.85
        assert np.sum(p_values < 0.05) <= 2


@pytest.mark.parametrize("kind", ["batches", "subjects", "series", "gaps"])
def test_those_tables_mislead_a_test_that_is_not_told_of_their_design(study, kind):
    tables = [study.ALIKE[kind](np.random.default_rng(seed), 2) for seed in range(4)]
    found = [study.differences_in(values, labels, 100).p_value for values, labels, _ in tables]
    assert np.mean(found) < 0.25


def test_taxa_hardly_seen_in_a_group_are_not_tested(study):
    random, is_second = np.random.default_rng(0), np.arange(400) >= 200
    counts = random.poisson(20 * random.lognormal(0, 1, (400, 30))).astype(float)
    counts[:, :10] = 0
    counts[random.integers(200, size=10), np.arange(10)] = counts[
        random.integers(200, 400, 10), np.arange(10)
    ] = 1
    found = study.differences_in(counts, is_second, 100, transform="clr")
    assert found.pairs.min() == 10 * 30 + 11
    assert found.p_value > 0.05


def test_removed_edges_are_found_and_little_else(study):
    _, true, false = study.discoveries("removed", splits=12, permutations=200)
    assert true.mean() >= 3.5
    assert false.sum() <= 0.15 * (true.sum() + false.sum())


def test_a_large_difference_in_large_groups_does_not_leak_into_other_pairs(study):
    _, true, false = study.discoveries("removed", splits=4, permutations=100, sizes=(12_000, 3_000))
    assert (true.sum(), false.sum() <= 3) == (16, True)


@pytest.mark.parametrize("kind", ["counts-3000x12", "latent-3000x12"])
def test_taking_out_a_factor_leaves_no_clique_in_the_pooled_network(study, kind):
    values, labels, options = study.ALIKE[kind](np.random.default_rng(0), 2)
    assert 10 <= study.pooled(values, labels, **options).fit.is_edge.sum() <= 16


def test_weights_under_a_hidden_factor_are_each_groups_own_where_the_networks_differ(study):
    values, labels, options = study.singular(np.random.default_rng(0), 2, 12, 3000, True, gone=[2, 4])
    edges = np.flatnonzero(np.triu(study.chains(12, [2, 4]), 1))
    for group, weights in enumerate(study.pooled(values, labels, **options).weights(edges)):
        own = edge_chances(values[labels == group], SamplingDesign(latent=1))
        assert weights == pytest.approx(own.weights[np.isin(own.pairs, edges)], abs=0.03)


def test_a_groups_weights_are_not_weakened_by_its_gaps(study):
    values, labels, options = study.removed(np.random.default_rng(0), 2, [4], 10, (3000, 3000), 0.3)
    groups = study.pooled(values, labels, **options)
    weights = groups.weights(np.arange(9) * 11 + 1)
    assert np.sort(weights[:, 4]) == pytest.approx([0, 0.4], abs=0.06)
    assert np.delete(weights, 4, axis=1).mean() == pytest.approx(0.4, abs=0.02)
    found = groups.differences([groups.all_scores(200, 0)])
    assert found.pairs[found.q_values <= 0.05].tolist() == [45]


def test_an_edge_lost_from_reads_or_spins_is_found(study):
    random, is_second = np.random.default_rng(0), np.arange(1200) >= 600
    logs = np.vstack([study.normal(random, 600, study.chains(without=gone)) for gone in ((), (4,))])
    tables = [(study.reads(random, logs, 100), {"transform": "clr"})]
    tables.append((np.sign(logs), {"model": study.ModelSpec(method="ising-nodewise")}))
    for values, options in tables:
        found = study.differences_in(values, is_second, 200, **options)
        assert found.q_values[found.pairs == 4 * 40 + 5] <= 0.1
        assert np.sum(found.q_values <= 0.1) <= 2


def welch(values, labels):
    """The numerator of Welch's analysis of variance, which for two groups is t²."""
    parts = [values[labels == group] for group in range(labels.max() + 1)]
    if len(parts) == 2:
        return stats.ttest_ind(*parts, equal_var=False)[0] ** 2
    means, weights = np.array([(part.mean(axis=0), stats.sem(part) ** -2) for part in parts]).swapaxes(0, 1)
    return (weights * (means - np.average(means, axis=0, weights=weights)) ** 2).sum(axis=0)


@pytest.mark.parametrize("sizes", [(150, 60), (100, 30, 50, 40)])
def test_scores_are_welchs_and_add_up_over_sets_of_pairs(study, monkeypatch, sizes):
    monkeypatch.setattr(permutation, "_CLIP", 1e9)
    random = np.random.default_rng(1)
    groups = pooled(*(study.normal(random, count, study.chains(20)) for count in sizes))
    fit, labels = groups.fit, groups.cells.relabellings(30, 0)
    values = fit.influences(slice(None)).astype(float)
    expected = np.array([welch(values, row) for row in labels])
    parts = [
        permutation.score_pairs(fit, some, groups.cells, labels, 1) for some in (range(50), range(50, 190))
    ]
    whole = permutation.joined(parts)
    observed = permutation.confirmed(whole.shifts, whole.variances, lambda places: whole.shifts[:, places])
    assert observed == pytest.approx(np.sqrt(expected[0]), abs=1e-3)
    favoured = expected - 2 * np.log(fit.is_edge.mean()) * fit.is_edge
    assert whole.statistics[0] == pytest.approx(favoured.max(axis=1), rel=1e-3)
    assert whole.statistics[1] == pytest.approx(expected[:, fit.is_edge].sum(axis=1), rel=1e-3)
    assert whole.histograms.sum(axis=1).tolist() == [30 * (~fit.is_edge).sum(), 30 * fit.is_edge.sum()]


def test_weights_and_influences_give_each_groups_partial_correlations(study):
    random, weaker = np.random.default_rng(2), study.chains(10)
    weaker[3, 4] = weaker[4, 3] = -0.25
    parts = [study.normal(random, 4000, precision) for precision in (study.chains(10), weaker)]
    groups, pairs = pooled(*parts), np.arange(9) * 11 + 1
    inverses = [np.linalg.inv(np.cov(part.T)) for part in parts]
    exact = np.array(
        [-(each / np.sqrt(np.outer(*[each.diagonal()] * 2))).ravel()[pairs] for each in inverses]
    )
    assert groups.weights(pairs) == pytest.approx(exact, abs=0.02)
    values = groups.fit.influences(slice(None)) / np.prod(
        groups.fit.residuals.std(axis=0)[np.array(np.divmod(groups.fit.pairs, 10))], axis=0
    )
    change = (values[4000:].mean(axis=0) - values[:4000].mean(axis=0))[groups.fit.pairs.searchsorted(pairs)]
    assert change == pytest.approx(exact[1] - exact[0], abs=0.025)


def test_with_many_variables_the_most_correlated_pairs_are_tested(study, monkeypatch):
    monkeypatch.setattr(influences, "MOST_PAIRS", 400)
    random = np.random.default_rng(3)
    groups = pooled(*(study.normal(random, 500, study.chains(without=gone)) for gone in ((), (7,))))
    found = groups.differences([groups.all_scores(200, 0)])
    assert groups.fit.is_screened and len(found.pairs) <= 400
    assert found.pairs[found.q_values <= 0.05].tolist() == [7 * 40 + 8]


def test_relabelling_keeps_subjects_whole_and_strata_apart():
    labels = np.array([0, 0, 1, 1, 0, 1, 1, 0, 0, 1])
    cells = Cells.of(labels, np.array([0, 0, 1, 1, 2, 2, 2, 3, 4, 5]), np.array([0] * 7 + [1] * 3))
    drawn = {tuple(row) for row in cells.relabellings(300, 0).astype(int).tolist()}
    swaps, singles = [(0, 1), (1, 0)], [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    assert drawn == {sum(parts, ()) for parts in itertools.product(swaps, swaps, singles)}
    assert cells.smallest_p_value() == pytest.approx(1 / 12)


def test_a_subject_in_three_groups_shuffles_its_own_labels():
    cells = Cells.of(np.array([0, 1, 2] * 2), np.array([0, 0, 0, 1, 2, 3]), np.zeros(6, int))
    drawn = {tuple(row) for row in cells.relabellings(500, 0).tolist()}
    assert drawn == {
        own + rest for own, rest in itertools.product(itertools.permutations(range(3)), repeat=2)
    }
    assert cells.smallest_p_value() == pytest.approx(6 / 36)


def test_strengths_are_sums_of_sizes_and_tell_which_group_is_weaker(study):
    random, weaker = np.random.default_rng(0), np.eye(40) + 0.8 * (study.chains() - np.eye(40))
    precisions = study.chains(), weaker, study.chains()
    found = strength_test(pooled(*(study.normal(random, 600, each) for each in precisions)), 200, 0)
    assert found.overall == pytest.approx([36 * 0.4, 36 * 0.32, 36 * 0.4], abs=0.5)
    assert found.values.sum(axis=1) == pytest.approx(2 * np.array(found.overall))
    assert found.p_value < 0.01


def test_a_node_that_loses_its_edges_is_weaker_and_one_that_changes_sign_is_not(study):
    random = np.random.default_rng(0)
    first, second = (
        study.normal(random, 1500, study.chains()),
        study.normal(random, 400, study.chains(40, (3, 4))),
    )
    second[:, 25] *= -1
    found = strength_test(pooled(first, second), 500, 0)
    reported = set(found.nodes[found.q_values <= 0.05].tolist())
    assert found.nodes[0] == 4 and reported == {3, 4, 5}
    assert found.values[:, 0] == pytest.approx([0.8, 0], abs=0.15)
    assert found.values[:, found.nodes == 25].ravel() == pytest.approx(0.8, abs=0.15)


def test_thinning_evens_out_depths_and_zeros_and_only_drops_reads(study):
    counts, labels, _ = study.population(np.random.default_rng(4), 3, (3000, 1500), True, True, depth=10)
    thinned = thinning.equal_reads(counts, labels, np.ones(4500), np.random.default_rng(0))

    def gap(values):
        zeros = np.array([(values[labels == group] == 0).mean(axis=0) for group in range(3)])
        return np.abs(zeros - np.roll(zeros, 1, axis=0)).mean()

    assert (thinned <= counts).all()
    assert gap(thinned) < 0.015 < 0.15 < gap(counts)
    depths = [np.median(thinned[labels == group].sum(axis=1)) for group in range(3)]
    assert max(depths) == pytest.approx(min(depths), rel=0.1)


def test_a_limit_of_detection_is_raised_to_hide_as_much_in_both_groups():
    random, is_second = np.random.default_rng(5), np.arange(2000) >= 1500
    amounts = random.lognormal(np.outer(is_second, [1, -1]))
    found = thinning.equal_detection(amounts * (amounts > 0.5), is_second.astype(int))
    for column in found.T:
        assert stats.ks_2samp(column[is_second], column[~is_second]).statistic < 0.05
