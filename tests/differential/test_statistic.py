"""Small seeded versions of scripts/study compare, and the parts of the test against brute force."""

import importlib
import itertools

import numpy as np
import pytest
from scipy import stats
from support import ROOT

from stars_cli.differential import influences, permutation, thinning
from stars_cli.differential.permutation import Cells
from stars_cli.differential.two_groups import TwoGroups


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("studies.compare")


def two_groups(*parts):
    values = np.vstack([stats.zscore(part) for part in parts])
    rows, none = np.arange(len(values)), [np.empty((len(part), 0)) for part in parts]
    return TwoGroups(values, rows >= len(parts[0]), rows, np.zeros(len(rows), int), none)


@pytest.mark.parametrize(
    "kind",
    [
        "gaussian-4to1-shifted",
        "depths",
        "wide",
        "batches",
        "deep-batch",
        "subjects",
        "paired",
        "series",
        "gaps",
        "spins",
    ],
)
def test_alike_networks_give_unremarkable_p_values(study, kind):
    found = study.p_values(kind, splits=12, permutations=100)
    assert 0.28 < found.mean() < 0.85
    assert np.sum(found < 0.05) <= 2


@pytest.mark.parametrize("kind", ["batches", "subjects", "series", "gaps"])
def test_those_tables_mislead_a_test_that_is_not_told_of_their_design(study, kind):
    tables = [study.ALIKE[kind](np.random.default_rng(seed)) for seed in range(4)]
    found = [study.differences_in(values, is_second, 100).p_value for values, is_second, _ in tables]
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
    true, false = study.discoveries(splits=12, permutations=200)
    assert true.mean() >= 3.5
    assert false.sum() <= 0.15 * (true.sum() + false.sum())


def test_a_large_difference_in_large_groups_does_not_leak_into_other_pairs(study):
    true, false = study.discoveries(splits=4, permutations=100, sizes=(12_000, 3_000))
    assert (true.sum(), false.sum() <= 3) == (16, True)


def test_an_edge_lost_from_reads_or_spins_is_found(study):
    random, is_second = np.random.default_rng(0), np.arange(1200) >= 600
    logs = np.vstack([study.normal(random, 600, study.chains(without=gone)) for gone in ((), (4,))])
    tables = [(study.reads(random, logs, 100), {"transform": "clr"})]
    tables.append((np.sign(logs), {"model": study.ModelSpec(method="ising-nodewise")}))
    for values, options in tables:
        found = study.differences_in(values, is_second, 200, **options)
        assert found.q_values[found.pairs == 4 * 40 + 5] <= 0.1
        assert np.sum(found.q_values <= 0.1) <= 2


def test_scores_are_welchs_t_and_add_up_over_sets_of_pairs(study, monkeypatch):
    monkeypatch.setattr(permutation, "_CLIP", 1e9)
    random = np.random.default_rng(1)
    groups = two_groups(*(study.normal(random, count, study.chains(20)) for count in (150, 60)))
    fit, labels = groups.fit, groups.cells.relabellings(30, 0)
    values = fit.influences(slice(None)).astype(float)
    expected = np.array([stats.ttest_ind(values[row], values[~row], equal_var=False)[0] for row in labels])
    parts = [
        permutation.score_pairs(fit, some, groups.cells, labels, 1) for some in (range(50), range(50, 190))
    ]
    whole = permutation.joined(parts)
    assert whole.observed == pytest.approx(expected[0], abs=1e-3)
    favoured = np.square(expected) - 2 * np.log(fit.is_edge.mean()) * fit.is_edge
    assert whole.statistics[0] == pytest.approx(favoured.max(axis=1), rel=1e-3)
    assert whole.statistics[1] == pytest.approx(np.square(expected[:, fit.is_edge]).sum(axis=1), rel=1e-3)
    assert whole.histograms.sum(axis=1).tolist() == [30 * (~fit.is_edge).sum(), 30 * fit.is_edge.sum()]


def test_weights_and_influences_give_each_groups_partial_correlations(study):
    random, weaker = np.random.default_rng(2), study.chains(10)
    weaker[3, 4] = weaker[4, 3] = -0.25
    parts = [study.normal(random, 4000, precision) for precision in (study.chains(10), weaker)]
    groups, pairs = two_groups(*parts), np.arange(9) * 11 + 1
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
    groups = two_groups(*(study.normal(random, 500, study.chains(without=gone)) for gone in ((), (7,))))
    found = groups.differences([groups.all_scores(200, 0)])
    assert groups.fit.is_screened and len(found.pairs) <= 400
    assert found.pairs[found.q_values <= 0.05].tolist() == [7 * 40 + 8]


def test_relabelling_keeps_subjects_whole_and_strata_apart():
    is_second = np.array([0, 0, 1, 1, 0, 1, 1, 0, 0, 1], bool)
    cells = Cells.of(is_second, np.array([0, 0, 1, 1, 2, 2, 2, 3, 4, 5]), np.array([0] * 7 + [1] * 3))
    drawn = {tuple(row) for row in cells.relabellings(300, 0).astype(int).tolist()}
    swaps, singles = [(0, 1), (1, 0)], [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    assert drawn == {sum(parts, ()) for parts in itertools.product(swaps, swaps, singles)}
    assert cells.smallest_p_value() == 1 / 12


def test_thinning_evens_out_depths_and_zeros_and_only_drops_reads(study):
    counts, is_second, _ = study.population(np.random.default_rng(4), (1500, 1500), True, True, depth=10)
    thinned = thinning.equal_reads(counts, is_second, np.ones(3000), np.random.default_rng(0))

    def gap(values):
        return np.abs((values[is_second] == 0).mean(axis=0) - (values[~is_second] == 0).mean(axis=0)).mean()

    assert (thinned <= counts).all()
    assert gap(thinned) < 0.015 < 0.15 < gap(counts)
    assert np.median(thinned[is_second].sum(axis=1)) == pytest.approx(
        np.median(thinned[~is_second].sum(axis=1)), rel=0.1
    )


def test_a_limit_of_detection_is_raised_to_hide_as_much_in_both_groups():
    random, is_second = np.random.default_rng(5), np.arange(2000) >= 1500
    amounts = random.lognormal(np.outer(is_second, [1, -1]))
    found = thinning.equal_detection(amounts * (amounts > 0.5), is_second)
    for column in found.T:
        assert stats.ks_2samp(column[is_second], column[~is_second]).statistic < 0.05
