import tracemalloc

import numpy as np
import pytest
from networks import answers, chains, cliques, clr, draw, pairs_in, reads
from scipy import stats

from stars_cli.data.preprocessing.compositions import log_depths
from stars_cli.data.samples.design import centred_basis
from stars_cli.inference import partial_tests
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.empirical_bayes import EdgeChances, edge_chances, fit_mixture, null_width
from stars_cli.inference.stepwise import all_candidates, most_correlated, regress
from stars_cli.inference.whitening import whitened_tables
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


@pytest.mark.parametrize("is_whole", [True, False])
def test_regressions_agree_with_least_squares(random, is_whole):
    data = random.normal(size=(400, 12)) @ (np.eye(12) + random.normal(size=(12, 12)) * 0.25)
    # The sum enters first and has to leave again, once its terms have entered.
    data[:, 0] = data[:, 1] + data[:, 2] + random.normal(size=400)
    data[:, 3] = data[:, 1] + data[:, 2] + 0.5 * random.normal(size=400)
    rows = unit_rows(data)
    fits = regress(rows, rows @ rows.T if is_whole else None, *all_candidates(12), 399)
    slopes, partials = fits.slopes.reshape(12, 12), fits.partials.reshape(12, 12)
    assert slopes[3, 0] == 0
    assert slopes[3, [1, 2]].all()
    for node, other in zip(*np.nonzero(1 - np.eye(12)), strict=True):
        given = rows[np.setdiff1d(np.flatnonzero(slopes[node]), other)].T.astype(float)
        ends = rows[[node, other]].T
        left = ends - given @ np.linalg.lstsq(given, ends)[0] if given.size else ends
        covariances, entry = left.T @ left, node * 12 + other
        assert partials[node, other] == pytest.approx(np.corrcoef(left.T)[0, 1], abs=1e-3)
        assert [fits.unexplained[entry], fits.remaining[entry]] == pytest.approx(
            np.diag(covariances), abs=1e-4
        )
        assert fits.indirect[entry] == pytest.approx(rows[node] @ rows[other] - covariances[0, 1], abs=1e-4)
    assert fits.residuals == pytest.approx(rows - slopes @ rows, abs=1e-5)


def test_the_most_correlated_are_those_of_the_whole_matrix(random):
    rows = unit_rows(random.normal(size=(40, 1100)))
    best = np.argsort(-np.abs(rows @ rows.T), axis=1)[:, 1:6]
    nodes = np.arange(1100)[:, None]
    expected = np.minimum(nodes, best) * 1100 + np.maximum(nodes, best)
    assert len(np.setxor1d(most_correlated(rows, 5), expected)) <= 2  # rounding may swap a near tie


def test_scores_of_absent_edges_are_near_standard_normal():
    simulation = simulate("neighborhood", 600, 80, seed=1)
    tests = partial_tests.pair_tests(next(whitened_tables(simulation.data, PLAIN)))
    assert stats.kstest(tests.scores[~np.isin(tests.pairs, simulation.pairs)], "norm").statistic < 0.025


def test_the_mixture_finds_the_true_posterior_and_width(random):
    scores = np.abs(random.normal(size=100_000) + 3.5 * (random.random(100_000) < 0.05))
    edge = 0.05 * (stats.norm.pdf(scores - 3.5) + stats.norm.pdf(scores + 3.5))
    ones = np.ones(len(scores))
    assert fit_mixture(scores, ones).chances == pytest.approx(
        edge / (edge + 1.9 * stats.norm.pdf(scores)), abs=0.04
    )
    assert null_width(scores, ones) < 1.03
    assert null_width(1.5 * scores, ones) == pytest.approx(1.5, rel=0.03)


def test_the_cut_has_the_largest_expected_f1():
    chances = EdgeChances(np.array([3, 5, 8, 9]), np.array([0.5, 0.9, 0.35, 1.0]), np.ones(4), 3.0, 0.01)
    assert chances.best_cut().pairs.tolist() == [3, 5, 9]
    assert chances.best_cut().f1 == pytest.approx(2 * 2.4 / 6)
    assert chances.best_cut(np.array([1, 5, 8, 99])).pairs.tolist() == [5, 8]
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
    assert (
        len(kept(random.random((500, 100)) < np.linspace(0.005, 0.1, 100), SamplingDesign(is_binary=True)))
        <= 1
    )


def test_clusters_are_found_whole(random):
    precision = cliques(60, 12, 0.45)
    assert f1(draw(random, 300, precision), precision) > 0.93


def test_the_faint_edges_of_a_large_cluster_are_not_doubted(random):
    precision = cliques(80, 40, 0.5)
    assert edge_chances(draw(random, 200, precision), PLAIN).at(pairs_in(precision)).mean() > 0.9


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


def test_gaps_make_no_edges(random):
    precision, observed = chains(20, 0.45), random.random((3000, 20)) > 0.4
    assert f1(draw(random, 3000, precision) * observed, precision, SamplingDesign(observed=observed)) > 0.95


def test_hidden_factors_are_taken_out(random):
    precision = chains(40)
    data = draw(random, 400, precision) + random.normal(size=(400, 2)) @ random.normal(size=(2, 40))
    assert f1(data, precision, SamplingDesign(latent=2)) > 0.9 > f1(data, precision) + 0.1


def test_pools_give_the_chances_of_all_pairs(random, monkeypatch):
    data = draw(random, 90, chains(700, 0.4))
    complete = edge_chances(data, PLAIN)
    monkeypatch.setattr(partial_tests, "MOST_COMPLETE", 100)
    monkeypatch.setattr(partial_tests, "_MOST_CANDIDATES", 12)
    likely = complete.best_cut().pairs
    assert np.abs(edge_chances(data, PLAIN).at(likely) - complete.at(likely)).mean() < 0.03


def test_memory_does_not_grow_with_the_square_of_the_variables(random, monkeypatch):
    monkeypatch.setattr(partial_tests, "_MOST_CANDIDATES", 12)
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


def test_a_wide_null_is_reported_and_its_remedy_works(random):
    subjects = np.arange(300) // 10
    data = random.normal(size=(30, 60))[subjects] + random.normal(size=(300, 60))
    assert "metadata.subject" in edge_chances(data, PLAIN).caveats[0]
    assert not edge_chances(data, SamplingDesign(subjects=subjects)).caveats


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [2, 3, 30, 120])
def test_constants_and_copies_do_no_harm_under_any_sampling(random, size, monkeypatch):
    monkeypatch.setattr(partial_tests, "MOST_COMPLETE", 100)
    data = random.normal(size=(24, size))
    data[:, 1], data[:, 2:3] = 3 * data[:, 0], 0.1
    for sampling in [
        PLAIN,
        SamplingDesign(correlation="spearman", latent=1),
        SamplingDesign(compositions=(range(size),), observed=random.random(data.shape) > 0.1),
        SamplingDesign(subjects=np.arange(24) // 2, times=np.arange(24.0)),
        SamplingDesign(subjects=np.arange(24)),
    ]:
        for matrix in (data, np.ones_like(data)):
            chances = edge_chances(matrix, sampling)
            assert np.isfinite([*chances.chances, *chances.weights, chances.true_edges]).all()
    assert kept(data).tolist() == [1]
