import tracemalloc

import numpy as np
import pytest
from networks import answers, chains, cliques, clr, draw, pairs_in, reads
from scipy import stats

from stars_cli.data.preprocessing.depth import log_depths
from stars_cli.data.samples.design import centred_basis
from stars_cli.inference import deflation, edge_model
from stars_cli.inference.candidates import CandidateLists, most_correlated
from stars_cli.inference.chances import EdgeChances, SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.inference.neighbours import NUGGET, regress, residuals_and_misfits, two_step_paths
from stars_cli.simulate import score_pairs, simulate

PLAIN = SamplingDesign()


def unit_rows(data):
    return np.ascontiguousarray(stats.zscore(data).T / np.sqrt(len(data)), np.float32)


def kept(data, sampling=PLAIN):
    return edge_chances(data.astype(float), sampling).best_cut().pairs


def f1(data, precision, sampling=PLAIN):
    return score_pairs(kept(data, sampling), pairs_in(precision)).f1


@pytest.fixture
def random():
    return np.random.default_rng(11)


@pytest.mark.parametrize("largest_whole", [100, 0])
def test_each_pair_is_tested_given_the_ridge_regression_on_the_others(random, monkeypatch, largest_whole):
    monkeypatch.setattr(deflation, "LARGEST_WHOLE", largest_whole)
    rows = unit_rows(random.normal(size=(400, 9)) @ (np.eye(9) + random.normal(size=(9, 9)) * 0.25))
    first, second = np.triu_indices(9, 1)
    shares = random.choice([0, 0.2, 0.7, 0.99], len(first)).astype(np.float32)
    entries = deflation.Deflation(rows, np.empty((9, 0))).entries
    fits = regress(entries, CandidateLists.of(first, second, 9), shares, np.ones((2, len(first))))
    matrix, share = (1 - NUGGET) * rows @ rows.T + NUGGET * np.eye(9), np.zeros((9, 9))
    share[first, second] = share[second, first] = shares
    for place, side in np.ndindex(len(first), 2):
        ends = [first[place], second[place]][:: 1 - 2 * side]
        given = np.setdiff1d(np.flatnonzero(share[ends[0]]), ends)
        ridge = matrix[np.ix_(given, given)] + np.diag(1 / share[ends[0], given] - 1)
        across = matrix[np.ix_(given, ends)]
        left = matrix[np.ix_(ends, ends)] - across.T @ np.linalg.solve(ridge, across)
        found = [each[side, place] for each in fits[:3]]
        assert found == pytest.approx([left[0, 1], left[0, 0], left[1, 1]], abs=1e-4)


def test_paths_are_products_of_matrices(random):
    first, second = np.triu_indices(12, 1)
    chances, partials = random.uniform([[0.1], [-0.5]], [[1], [0.5]], (2, len(first))).astype(np.float32)
    found = two_step_paths(CandidateLists.of(first, second, 12), chances, partials)
    faint = chances * (1 - 2 * np.abs(partials))
    steps = chances * partials, chances * partials**2, faint * np.sign(partials), faint**2
    for sums, values in zip(found, steps, strict=True):
        matrix = np.zeros((12, 12))
        matrix[first, second] = matrix[second, first] = values
        assert sums == pytest.approx((matrix @ matrix)[first, second], abs=1e-5)


def test_deflation_with_the_true_precision_gives_back_the_correlations(random):
    covariance = np.linalg.inv(chains(8, 0.4))
    centred = draw(random, 200_000, chains(8, 0.4)) * np.sqrt(covariance.diagonal())
    centred -= centred.mean(axis=1, keepdims=True)
    matrix = deflation.Deflation(unit_rows(centred), 1 / centred.std(axis=0)[:, None])
    true = covariance / np.sqrt(np.outer(*[covariance.diagonal()] * 2))
    assert np.abs(matrix.rows() @ matrix.rows().T - true).max() > 0.1
    for _ in range(5):
        matrix.update(np.linalg.inv(true).dot)
    first, second = np.triu_indices(8, 1)
    assert matrix.rows() @ matrix.rows().T == pytest.approx(true, abs=0.015)
    assert matrix.correlations(first, second) == pytest.approx(true[first, second], abs=0.015)


def test_the_most_correlated_are_those_of_the_whole_matrix(random):
    rows = unit_rows(random.normal(size=(40, 1100)))
    best = np.argsort(-np.abs(rows @ rows.T), axis=1)[:, 1:6]
    nodes = np.arange(1100)[:, None]
    expected = np.minimum(nodes, best) * 1100 + np.maximum(nodes, best)
    assert len(np.setxor1d(most_correlated(rows, 5), expected)) <= 2  # rounding may swap a near tie


def modules_under_noise(random, count=300):
    """As real tables are: hidden factors, dense modules, and every variable measured with error."""
    values = draw(random, count, chains(60, 0.4)) + random.normal(size=(count, 6)).repeat(10, axis=1)
    return (
        values + random.normal(size=(count, 1)) * random.random(60) + 0.5 * random.normal(size=values.shape)
    )


def test_the_order_of_rows_and_columns_has_no_effect(random):
    data, order = modules_under_noise(random), random.permutation(60)
    plain, shuffled = edge_chances(data, PLAIN), edge_chances(random.permutation(data)[:, order], PLAIN)
    ends = np.sort(order[np.array(np.divmod(shuffled.pairs, 60))], axis=0)
    assert plain.true_edges > 50
    assert plain.at(ends[0] * 60 + ends[1]) == pytest.approx(shuffled.chances, abs=0.01)


@pytest.mark.parametrize("joined", ["noise", "another table"])
def test_unrelated_columns_leave_the_edges_alone(random, joined):
    data = modules_under_noise(random)
    others = random.normal(size=(300, 180)) if joined == "noise" else modules_under_noise(random)
    first, second = np.divmod(kept(np.hstack([data, others])), 60 + others.shape[1])
    alone, own = kept(data), (first * 60 + second)[second < 60]
    assert len(np.intersect1d(alone, own)) > 0.8 * len(np.union1d(alone, own))
    assert np.sum((first < 60) & (second >= 60)) <= 0.05 * len(alone)


def test_the_cut_has_the_largest_expected_f1():
    chances = EdgeChances(np.array([3, 5, 8, 9]), np.array([0.5, 0.9, 0.1, 1.0]), np.ones(4), 2.6, 0.01)
    assert chances.best_cut().pairs.tolist() == [3, 5, 9]
    assert chances.best_cut().f1 == pytest.approx(2 * 2.4 / (3 + 2.6 + 10 * (0.25 + 0.09 + 0.1 * 0.9)))
    assert chances.best_cut(np.array([1, 5, 8, 99])).pairs.tolist() == [5]
    assert chances.at(np.array([1, 5, 99])).tolist() == [0.01, 0.9, 0.01]


def test_chances_are_calibrated():
    chances, is_real = [], []
    for seed, graph in enumerate(["neighborhood", "erdos-renyi", "hub"] * 2):
        simulation = simulate(graph, 130, 200, seed)
        found = edge_chances(simulation.data, PLAIN)
        chances.append(found.chances)
        is_real.append(np.isin(found.pairs, simulation.pairs))
    chances, is_real = np.concatenate(chances), np.concatenate(is_real)
    for low, high in [(0.05, 0.2), (0.2, 0.5), (0.5, 0.8), (0.8, 1)]:
        inside = (low < chances) & (chances <= high)
        assert is_real[inside].mean() == pytest.approx(chances[inside].mean(), abs=0.08)


NOISE = {
    "few samples": lambda random: random.normal(size=(30, 1200)),
    "skewed": lambda random: np.exp(random.normal(size=(200, 100))),
    "samples of unequal scale": lambda random: (
        random.normal(size=(300, 80)) / random.chisquare(4, (300, 1)) ** 0.5
    ),
    "one wild sample": lambda random: np.vstack([random.normal(size=(150, 40)), 40 * random.normal(size=40)]),
    "habitats": lambda random: (
        random.normal(size=(240, 90)) * np.equal.outer(np.arange(240) % 3, np.arange(90) % 3)
    ),
}


@pytest.mark.parametrize("kind", NOISE)
def test_unrelated_variables_have_no_edges(random, kind):
    assert len(kept(NOISE[kind](random))) <= 2


def test_rare_binary_variables_have_no_edges(random):
    assert len(kept(random.random((500, 100)) < np.linspace(0.005, 0.1, 100))) <= 1


def test_clusters_are_found_whole(random):
    precision = cliques(60, 12, 0.45)
    assert f1(draw(random, 300, precision), precision) > 0.93


def test_a_cluster_too_large_for_its_edges_to_show_gets_low_chances_and_none_outside(random):
    precision = cliques(80, 40, 0.5)
    found = edge_chances(draw(random, 200, precision), PLAIN)
    selected = found.best_cut().pairs
    assert len(selected) > 100 and np.isin(selected, pairs_in(precision)).mean() > 0.97
    assert found.at(selected).mean() < 0.8


def test_strong_edges_do_not_make_weak_ones_likelier():
    """Edges far beyond doubt must count as strong when the strengths are learnt."""
    tables = [draw(np.random.default_rng(seed), 1000, chains(30)) for seed in range(4)]
    assert np.mean([f1(data, chains(30)) for data in tables]) > 0.97


def test_sure_edges_recur_where_neighbours_are_interchangeable(random):
    """Modules of genes, each driven by one factor, in few samples."""

    def cohort():
        factors = random.normal(size=(60, 20)).repeat(25, axis=1)
        return edge_chances(factors + 0.6 * random.normal(size=factors.shape), PLAIN)

    first, second = cohort(), cohort()
    sure = first.pairs[first.chances > 0.9]
    assert len(np.setdiff1d(sure, second.best_cut().pairs)) <= 10


def test_links_by_luck_make_no_edges_among_thousands_of_variables(random):
    data = np.hstack([draw(random, 300, chains(100, 0.45, 100)) for _ in range(60)])
    found = edge_chances(data, PLAIN)
    assert found.true_edges == pytest.approx(60 * 99, rel=0.01)


def test_coarse_answers_do_not_join_the_neighbours_of_a_variable(random):
    precision = chains(20, 0.45)
    assert f1(answers(draw(random, 6000, precision), 4), precision) > 0.95


@pytest.mark.parametrize("parts", [8, 15])
def test_closure_makes_no_edges(random, parts):
    counts = reads(
        random, random.normal(size=(1500, parts)) * np.linspace(0.5, 1.5, parts), np.full(1500, 5e4)
    )
    assert len(kept(clr(counts))) > parts
    assert len(kept(clr(counts), SamplingDesign(compositions=(range(parts),)))) <= 1


def test_depth_makes_no_edges_after_clr(random):
    precision = chains(80, 0.4)
    logs = 1.5 * draw(random, 800, precision) + np.linspace(-2.5, 2.5, 80)
    counts = reads(random, logs, np.geomspace(300, 20_000, 800))
    design = SamplingDesign(compositions=(range(80),), depths=centred_basis(log_depths(counts, 1)))
    assert f1(clr(counts), precision, design) > 0.93


def test_degrees_lost_to_covariates_count(random):
    data, covariates = random.normal(size=(60, 12)), random.normal(size=(60, 45))
    basis = np.linalg.qr(np.column_stack([np.ones(60), covariates]))[0]
    adjusted = data - basis @ (basis.T @ data)
    assert len(kept(adjusted, SamplingDesign(degrees_lost=45))) == 0 < len(kept(adjusted))


@pytest.mark.parametrize(("people", "within", "between"), [(20, True, False), (250, False, True)])
def test_subjects_make_no_edges_and_hide_none(random, people, within, between):
    precision, subjects = chains(30), random.permutation(np.arange(1000) % people)
    traits = draw(random, people, precision if between else np.eye(30))
    data = traits[subjects] + 0.6 * draw(random, 1000, precision if within else np.eye(30))
    assert f1(data, precision, SamplingDesign(subjects=subjects)) > 0.9


def test_variables_fixed_for_each_subject_count_once_each(random):
    subjects = np.arange(400) // 20
    data = np.column_stack([random.normal(size=(20, 8))[subjects], random.normal(size=(400, 30))])
    assert len(kept(data, SamplingDesign(subjects=subjects))) <= 1 < len(kept(data))


def test_a_series_makes_no_edges_and_hides_none(random):
    precision, order = chains(30), random.permutation(300)
    data = draw(random, 300, precision)
    for step in range(1, 300):
        data[step] += 0.93 * data[step - 1]
    assert (
        f1(data[order], precision, SamplingDesign(times=order.astype(float)))
        > 0.93
        > f1(data, precision) + 0.2
    )


def test_missing_values_make_no_edges(random):
    precision, observed = chains(20, 0.45), random.random((3000, 20)) > 0.4
    assert f1(np.where(observed, draw(random, 3000, precision), np.nan), precision) > 0.95


def test_hidden_factors_are_taken_out(random):
    precision = chains(40)
    data = draw(random, 400, precision) + random.normal(size=(400, 2)) @ random.normal(size=(2, 40))
    assert f1(data, precision, SamplingDesign(latent=2)) > 0.9 > f1(data, precision) + 0.1


def listing(pairs, factor):
    return SamplingDesign(listed_pairs=np.sort(pairs), penalty_factors=np.full(len(pairs), factor))


def test_a_list_of_known_pairs_counts_as_far_as_the_data_bears_it_out(random):
    precision = chains(300, 0.25)
    data, true = draw(random, 130, precision), pairs_in(precision)
    wrong = random.choice(np.setdiff1d(pairs_in(np.ones((300, 300))), true), 200, replace=False)
    plain = f1(data, precision)
    assert f1(data, precision, listing(true[::2], 0)) > plain + 0.2
    assert f1(data, precision, listing(np.append(true[::2], wrong[:120]), 0.5)) > plain + 0.15
    assert f1(data, precision, listing(wrong, 0)) > plain - 0.03
    assert f1(data, precision, listing(true, 3)) > plain - 0.03
    assert len(kept(random.normal(size=data.shape), listing(true, 0))) <= 1


def test_forbidden_pairs_have_no_chance(random):
    precision = chains(60)
    true = pairs_in(precision)
    found = edge_chances(draw(random, 500, precision), listing(true[::4], np.inf))
    assert not np.isin(true[::4], found.pairs).any() and found.at(true[1::4]).min() > 0.9


def test_a_misfit_is_the_test_of_breusch_and_pagan(random):
    cause = random.normal(size=4000)
    noises = random.normal(size=(2, 4000)) * [np.ones(4000), np.exp(cause / 3)]
    rows = unit_rows(np.column_stack([cause, *(2 * cause + noises)]))
    lists = CandidateLists.of(np.array([0, 0]), np.array([1, 2]), 3)
    fits = regress(deflation.Deflation(rows, np.empty((3, 0))).entries, lists, np.ones(2), np.ones((2, 2)))
    residuals, misfits = residuals_and_misfits(rows, lists, fits)
    explained = np.corrcoef(rows[0], rows[2])[0, 1] ** 2
    expected = np.corrcoef(residuals[2] ** 2, cause)[0, 1] ** 2 * explained**2
    assert misfits[1] < 0.001 < 0.05 < expected == pytest.approx(misfits[2], rel=0.03)


def test_candidates_give_the_chances_of_all_pairs(random, monkeypatch):
    data = draw(random, 90, chains(300, 0.4))
    monkeypatch.setattr(deflation, "LARGEST_WHOLE", 0)
    screened = edge_chances(data, PLAIN)
    monkeypatch.undo()
    monkeypatch.setattr(edge_model, "_CANDIDATES", 300)
    complete = edge_chances(data, PLAIN)
    likely = complete.best_cut().pairs
    assert len(likely) > 200
    assert np.abs(screened.at(likely) - complete.at(likely)).mean() < 0.05


def test_memory_does_not_grow_with_the_square_of_the_variables(random):
    data = random.normal(size=(40, 8000))
    kept(data[:, :1600])  # compiling is not to count
    tracemalloc.start()
    found = kept(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2  # a quarter of a single-precision matrix
    assert len(found) <= 3


@pytest.mark.parametrize(
    ("shape", "sampling", "reason"),
    [
        ((5, 12), PLAIN, "independent samples"),
        ((20, 12), SamplingDesign(degrees_lost=18), "independent samples"),
        ((200, 4), SamplingDesign(compositions=(range(4),)), "parts"),
    ],
)
def test_chances_are_withheld_without_the_means_to_judge(random, shape, sampling, reason):
    chances = edge_chances(random.normal(size=shape), sampling)
    assert chances.is_withheld
    assert reason in chances.caveats[0]


def test_a_series_in_a_narrow_band_counts_for_few_samples(random):
    spectrum = np.fft.rfft(random.normal(size=(900, 40)), axis=0)
    spectrum[:20] = spectrum[130:] = 0
    data = np.fft.irfft(spectrum, axis=0)[300:600]
    assert len(kept(data, SamplingDesign(times=np.arange(300.0)))) <= 2 < 30 < len(kept(data))


def test_weights_stay_true_where_some_series_start_after_a_turbulent_period(random):
    precision = chains(20, 0.4)
    data = draw(random, 1500, precision) * np.where(np.arange(1500) < 500, 2, 1)[:, None]
    data[:500] += 3 * random.normal(size=(500, 1))
    data[:600, ::3] = np.nan
    found = edge_chances(data, PLAIN)
    weights = found.weights[np.isin(found.pairs, pairs_in(precision))]
    assert len(weights) == len(pairs_in(precision)) and np.abs(weights - 0.4).max() < 0.25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [2, 3, 30, 120])
def test_constants_and_copies_do_no_harm_under_any_sampling(random, size):
    data = random.normal(size=(24, size))
    data[:, 1], data[:, 2:3] = 3 * data[:, 0], 0.1
    for sampling in [
        PLAIN,
        SamplingDesign(correlation="spearman", latent=1),
        SamplingDesign(compositions=(range(size),)),
        SamplingDesign(subjects=np.arange(24) // 2, times=np.arange(24.0)),
        SamplingDesign(subjects=np.arange(24)),
    ]:
        for matrix in (data, np.ones_like(data), np.where(random.random(data.shape) > 0.1, data, np.nan)):
            chances = edge_chances(matrix, sampling)
            assert np.isfinite([*chances.chances, *chances.weights, chances.true_edges]).all()
    assert kept(data).tolist() == [1]
