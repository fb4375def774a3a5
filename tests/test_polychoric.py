"""Polychoric correlations: the estimates, and the fits and chances that rest on them."""

import numpy as np
import pandas as pd
import pytest
from ordinal_support import SKEWED, chain, items, normal
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

import stars_cli
from stars_cli.covariance.levels import Levels
from stars_cli.covariance.polychoric import margins_of, polychoric
from stars_cli.data import limits
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.inference.partials import conditioning_of

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(300)
QUICK = {"model.correlation": "polychoric", "lambda.count": 20, "subsamples.count": 4}


def estimate(*columns, is_ordinal=(True, True)):
    return polychoric(margins_of(np.column_stack(columns).astype(float), np.array(is_ordinal)))[0][0, 1]


def bounds(column):
    """Of the normal value behind each answer."""
    seen = np.sort(column[column == column])
    return (ndtri(seen.searchsorted(column, side) / len(seen)).clip(-9, 9) for side in ("left", "right"))


def band(lower, upper, mean, rho):
    lower, upper = ((end - mean) / np.sqrt(1 - rho**2) for end in (lower, upper))
    return np.where(lower + upper > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))


def directly(first, second, is_ordinal):
    """By integrating over the second variable, and a search that uses no derivative."""
    shared = ~np.isnan(first + second)
    if is_ordinal:
        ends = np.array([*bounds(first), *bounds(second)])[:, shared]
        (lower, upper, start, stop), counts = np.unique(ends, axis=1, return_counts=True)
        values = start + (stop - start) * (NODES[:, None] + 1) / 2
        weights = WEIGHTS[:, None] * np.exp(-(values**2) / 2)
    else:
        lower, upper = (np.where(np.abs(end) < 9, end, 99 * end)[shared] for end in bounds(first))
        values, weights, counts = ((second - np.nanmean(second)) / np.nanstd(second))[None, shared], 1, 1

    def loss(rho):
        chances = np.sum(weights * band(lower, upper, rho * values, rho), axis=0)
        return -np.sum(counts * np.log(np.maximum(chances, 1e-300)))

    return minimize_scalar(loss, bounds=(-0.9999, 0.9999), method="bounded", options={"xatol": 1e-8}).x


@pytest.mark.parametrize("is_ordinal", [True, False])
@pytest.mark.parametrize("rho", [-0.99, -0.6, 0.0, 0.3, 0.8, 0.97])
def test_estimates_maximise_the_likelihood(rho, is_ordinal):
    random = np.random.default_rng(0)
    for count, levels, missing in ((80, 2, 0), (400, 4, 0.2), (3000, 2, 0), (3000, 7, 0.1)):
        first, noise = random.normal(size=(2, count))
        second = rho * first + np.sqrt(1 - rho**2) * noise
        # Answers in the corners where the model hardly allows any, beside cells that stay empty.
        first[:3], second[:3] = (3, -3, 3), (-3, -3, 3)
        first = np.digitize(first, np.sort(random.uniform(-1, 1.5, levels - 1))) + 0.0
        if is_ordinal:
            second = np.digitize(second, np.sort(random.uniform(-1.5, 1, levels - 1))) + 0.0
        for column in (first, second):
            column[3:][random.random(count - 3) < missing] = np.nan
        expected = directly(first, second, is_ordinal)
        assert estimate(first, second, is_ordinal=(True, is_ordinal)) == pytest.approx(expected, abs=1e-5)
        assert estimate(second, first, is_ordinal=(is_ordinal, True)) == pytest.approx(expected, abs=1e-5)


def of_counts(*counts):
    return estimate(np.repeat([0, 0, 1, 1], counts), np.repeat([0, 1, 0, 1], counts))


def test_a_split_at_the_medians_gives_the_closed_form():
    assert of_counts(40, 10, 10, 40) == pytest.approx(np.cos(np.pi * 0.2), abs=1e-7)


def test_an_empty_cell_counts_as_far_as_it_was_expected_to_be_filled():
    assert -0.2 < of_counts(240, 5, 5, 0) < 0
    assert -0.75 < of_counts(400, 50, 50, 0) < of_counts(401, 49, 49, 1) < -0.3
    assert 0.999 < of_counts(250, 0, 0, 250) < 1
    values = np.random.default_rng(0).normal(size=200)
    assert 0.98 < estimate(values > 0, values, is_ordinal=(True, False)) < 0.9999


def test_the_matrix_is_valid_whatever_the_columns():
    random = np.random.default_rng(0)
    data = items(normal(random, 30, chain(40)))
    data[:, 0], data[:, 1], data[:15, 2], data[15:, 3], data[:, 4] = 1, np.nan, np.nan, np.nan, data[:, 5]
    assert np.linalg.eigvalsh(polychoric(margins_of(data, np.ones(40, bool)))[0])[0] < -0.1
    matrix = Levels(np.arange(40) < 36).correlations(data)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-10
    np.testing.assert_allclose(matrix.diagonal(), np.arange(40) >= 2, atol=1e-10)
    assert matrix[4, 5] > 0.9


def test_only_the_order_of_levels_counts_and_a_subsample_may_lose_one():
    data = items(normal(np.random.default_rng(0), 4000, chain(4)))
    levels = Levels(np.ones(4, bool))
    np.testing.assert_allclose(levels.correlations(10**data), levels.correlations(data), atol=1e-9)
    merged = np.where(data == 2, 3, data)
    np.testing.assert_allclose(levels.correlations(merged), levels.correlations(data), atol=0.02)


@pytest.mark.parametrize("shares", [(0.5,), (0.85,), SKEWED])
def test_the_variance_that_is_told_is_the_one_seen(shares):
    random, levels = np.random.default_rng(0), Levels(np.ones(2, bool))
    found = [levels.scored(items(normal(random, 600, chain(2, 0.5)), shares))[1] for _ in range(300)]
    seen = 600 * np.var([np.arctanh(each.correlations[0, 1]) for each in found])
    assert seen > 1.5
    assert np.median([each.error_inflation[0, 1] for each in found]) == pytest.approx(seen, rel=0.2)


def chances_of(data):
    levels = Levels(np.ones(data.shape[1], bool))
    return edge_chances(data, SamplingDesign(correlation="polychoric", levels=levels))


@pytest.mark.parametrize("shares", [(0.5,), (0.9,), (0.98,), SKEWED])
def test_independent_items_have_no_edges(shares):
    random = np.random.default_rng(0)
    tables = [items(random.normal(size=(count, 30)), shares) for count in (60, 200, 500, 2000)]
    tables[-1][random.random(tables[-1].shape) < 0.5] = np.nan
    assert sum(len(chances_of(table).best_cut().pairs) for table in tables) <= 1


def test_intervals_allow_for_the_levels():
    random, scores, ends = np.random.default_rng(0), [], (np.arange(11), np.arange(1, 12))
    sampling = SamplingDesign(correlation="polychoric", levels=Levels(np.ones(12, bool)))
    for _ in range(15):
        data = items(normal(random, 1500, chain(12)), is_opposed=True)
        partials = conditioning_of(data, sampling, edge_chances(data, sampling)).partials(*ends)
        scores += list((np.arctanh(partials.values) - np.arctanh(0.42)) / partials.errors)
    assert abs(np.mean(scores)) < 0.3 and 0.8 < np.std(scores) < 1.2
    assert partials.errors.min() > 1.5 / 1500**0.5


def errors(run, size=12):
    """The pairs that are wrongly found or missed, and the mean weight of the chain's edges."""
    edges = run.network().to_pandas()
    found = {
        tuple(sorted(int(name[1:]) for name in ends)) for ends in zip(edges.source, edges.target, strict=True)
    }
    return len(found ^ {(j, j + 1) for j in range(1, size)}), edges.weight.nlargest(size - 1).mean()


def table_of(values):
    return pd.DataFrame(values, columns=[f"V{j + 1}" for j in range(values.shape[1])])


def test_skewed_items_give_the_network_behind_them(tmp_path):
    data = items(normal(np.random.default_rng(0), 2000, chain(12)), is_opposed=True)
    data[np.random.default_rng(1).random(data.shape) < 0.05] = np.nan
    settings = QUICK | {"data.missing": "pairwise"}
    wrong, weight = errors(stars_cli.select(data, criterion="auto", settings=settings, output=tmp_path / "a"))
    assert wrong == 0 and weight == pytest.approx(0.42, abs=0.02)
    settings["model.correlation"] = "pearson"
    wrong, weight = errors(stars_cli.select(data, criterion="auto", settings=settings, output=tmp_path / "b"))
    assert wrong >= 3 and weight < 0.3


@pytest.mark.parametrize(
    ("method", "criterion", "latent"),
    [("glasso", "ebic", 0), ("glasso", "gstars", 1), ("mb", "cv", 0), ("mb", "stars", 0), ("mb", "auto", 1)],
)
def test_every_method_fits_the_polychoric_matrix(tmp_path, method, criterion, latent):
    random = np.random.default_rng(0)
    values = normal(random, 1200, chain(12))
    values = (values + latent * 0.6 * random.normal(size=(1200, 1))) / np.sqrt(1 + latent * 0.36)
    data = np.hstack([items(values[:, :5]), items(values[:, 5:9], (0.7,)), 50 + 7 * values[:, 9:]])
    data[0, 0] = 4  # a level that most subsamples lack
    settings = QUICK | {"model.latent": latent}
    run = stars_cli.select(data, method=method, criterion=criterion, settings=settings, output=tmp_path)
    strongest = run.network().to_pandas().nlargest(10, "weight")
    assert all(
        abs(int(a[1:]) - int(b[1:])) == 1 for a, b in zip(strongest.source, strongest.target, strict=True)
    )
    if not latent:
        top = max(directly(data[:, j], data[:, j + 1], j < 8) for j in range(9))
        top = max(top, np.corrcoef(data[:, 9:].T)[[0, 1], [1, 2]].max())
        assert run._run.plan.lambdas[0] == pytest.approx(top, abs=1e-5)


def run_of(table, folder, metadata, workers=1):
    table.to_csv(folder / "items.csv", index=False)
    spec = {"data": folder / "items.csv", "metadata": metadata, "selection": {"criterion": "auto"}}
    return stars_cli.run(spec, settings=QUICK, output=folder / f"out-{workers}", workers=workers)


def test_levels_are_allowed_for_after_adjusting_and_in_a_folder_that_is_opened_again(tmp_path):
    random = np.random.default_rng(0)
    site = random.integers(0, 2, 3000)
    values = normal(random, 3000, chain(12)) + (site[:, None] - 0.5) * (np.arange(12) % 3 == 0) * 0.8
    table = table_of(items(values, is_opposed=True)).assign(site=np.array(["north", "south"])[site])
    run = run_of(table, tmp_path, {"adjust": ["site"]})
    wrong, weight = errors(run)
    assert wrong <= 1 and weight == pytest.approx(0.42, abs=0.04)
    (tmp_path / "out-1" / "chances.h5").unlink()
    again = stars_cli.reduce(tmp_path / "out-1").network().to_pandas()
    pd.testing.assert_frame_equal(again, run.network().to_pandas())


@pytest.mark.parametrize("key", ["time", "subject"])
def test_dependent_rows_add_no_edges(tmp_path, key):
    random = np.random.default_rng(0)
    values = normal(random, 2400, np.block([[chain(6), np.zeros((6, 6))], [np.zeros((6, 6)), np.eye(6)]]))
    if key == "time":
        for at in range(1, 2400):
            values[at] = 0.7 * values[at - 1] + np.sqrt(0.51) * values[at]
    else:
        values = 0.8 * values + 0.6 * np.repeat(random.normal(size=(60, 12)), 40, axis=0)
    table = table_of(items(values)).assign(**{key: np.arange(2400) // (1 if key == "time" else 40)})
    wrong, weight = errors(run_of(table, tmp_path, {key: key}), 6)
    assert wrong <= 1 and 0.3 < weight < 0.45


def test_measurements_alone_get_pearson_s_correlations(tmp_path):
    data = normal(np.random.default_rng(0), 300, chain(8))
    found = [
        stars_cli.select(
            data, criterion="ebic", settings=QUICK | {"model.correlation": name}, output=tmp_path / name
        )
        for name in ("polychoric", "pearson")
    ]
    assert len(found[0].network().to_pandas()) >= 7
    pd.testing.assert_frame_equal(*(run.network().to_pandas() for run in found))


def test_too_many_variables_are_refused(tmp_path):
    data = np.random.default_rng(0).integers(1, 5, (20, limits.MAX_POLYCHORIC + 1))
    with pytest.raises(stars_cli.InputError, match=r"at most 2,000 variables.*spearman"):
        stars_cli.select(data, settings=QUICK, output=tmp_path)


def ratings(count=300):
    return table_of(items(normal(np.random.default_rng(0), count, chain(8)), (0.2, 0.5, 0.8)))


@pytest.mark.parametrize(
    ("change", "settings", "is_written"),
    [
        (lambda table: table, {}, True),
        (lambda table: table.assign(age=np.arange(300) % 53 + 18.5, sex=np.arange(300) % 2), {}, True),
        (lambda table: table[:100], {}, False),
        (lambda table: table > 1, {}, False),
        (lambda table: table + np.random.default_rng(0).random((300, 8)) * (np.arange(8) > 1), {}, False),
        (lambda table: table, {"model.correlation": "spearman"}, False),
    ],
)
def test_init_writes_it_for_ratings(tmp_path, change, settings, is_written):
    change(ratings()).to_csv(tmp_path / "items.csv", index=False)
    assert (
        "correlation: polychoric" in stars_cli.init(tmp_path / "items.csv", settings=settings)
    ) == is_written


def test_an_unordered_category_is_no_node(tmp_path):
    table, codes = ratings(), np.random.default_rng(1).integers(1, 4, 300)
    table.assign(country=np.array(["", "de", "fr", "uk"])[codes]).to_csv(tmp_path / "a.csv", index=False)
    spec = stars_cli.init(tmp_path / "a.csv")
    assert "p = 8 variables" in spec and "metadata section may name these facts: `country`" in spec
    table.assign(country=pd.Categorical(codes)).to_feather(tmp_path / "a.feather")
    spec = {"data": tmp_path / "a.feather", "output": tmp_path / "out"}
    with pytest.raises(stars_cli.InputError, match=r"`country`.*unordered.*metadata\.adjust"):
        stars_cli.run(spec, settings=QUICK, workers=1)
    remedy = {"metadata.adjust": ["country"], "metadata.categorical": ["country"]}
    assert stars_cli.run(spec, settings=QUICK | remedy, workers=1).summary.p == 8
