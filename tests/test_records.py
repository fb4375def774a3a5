"""A method, a criterion or a kind of correlation is added by one record."""

import numpy as np
import pytest
from comparing_support import arms, compared
from scipy.stats import kendalltau

import stars_cli
from stars_cli.citations import Citation
from stars_cli.covariance.correlations import CORRELATIONS, Correlation, ranking
from stars_cli.criteria.contract import Choice, Criterion
from stars_cli.criteria.records import CRITERIA
from stars_cli.estimators.contract import Fit
from stars_cli.estimators.methods import METHODS, Method
from stars_cli.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")


def thresholds(data, lambdas, options):
    correlations = np.triu(np.corrcoef(data.T), 1).ravel()
    for penalty in lambdas:
        pairs = np.flatnonzero(np.abs(correlations) > penalty)
        yield Fit(pairs, correlations[pairs], 0.0, True)


def whole_path(fits):
    return fits.problem.segments("full", [0], range(len(fits.problem.lambdas)))


def nearest_to_a_tree(fits):
    path = fits.full_graphs(range(len(fits.problem.lambdas)))
    scores = [abs(len(pairs) - (fits.problem.variables - 1)) for pairs in path]
    return Choice(int(np.argmin(scores)), scores=dict(enumerate(scores)))


TOY_METHOD = Method(
    "threshold",
    "thresholded correlations",
    lambda: thresholds,
    weights="plain correlations",
    bytes_per_entry=100_000,
    details=lambda options: iter([" (Toy 1)"]),
    citations=(Citation("Toy 1", "The reference for thresholds."),),
    has_likelihood=False,
)
TOY_CRITERION = Criterion(
    "tree",
    "the tree rule",
    whole_path,
    nearest_to_a_tree,
    lambda problem, summary: ["λ gave as many edges as a tree has (Toy 2)."],
    citations=(Citation("Toy 2", "The reference for trees."),),
    score_label="Edges off a tree",
)


def test_a_toy_method_and_criterion_work_everywhere(tmp_path, monkeypatch):
    monkeypatch.setitem(METHODS, "threshold", TOY_METHOD)
    monkeypatch.setitem(CRITERIA, "tree", TOY_CRITERION)
    monkeypatch.chdir(tmp_path)
    data = simulate("hub", 300, 20, seed=0).data
    np.save("data.npy", data)

    with pytest.raises(stars_cli.InputError, match="Did you mean `tree`"):
        stars_cli.init("data.npy", settings=["selection.criterion=treee"])
    with pytest.raises(stars_cli.InputError, match="which threshold does not give"):
        stars_cli.init("data.npy", settings=["model.method=threshold", "selection.criterion=bic"])
    text = stars_cli.init("data.npy", settings=["model.method=threshold", "selection.criterion=tree"])
    assert "ising-exact | threshold" in text and "cv | tree" in text
    (tmp_path / "spec.yaml").write_text(text, encoding="utf-8")

    forecast = stars_cli.plan("spec.yaml", workers=1)
    assert forecast.fits >= 100
    assert forecast.fit_memory_bytes == pytest.approx(100_000 * 20**2, rel=0.05)

    edges = stars_cli.run("spec.yaml", workers=1).network().to_pandas()
    strongest = np.sort(np.abs(np.triu(np.corrcoef(data.T), 1)), axis=None)[::-1]
    assert 17 <= len(edges) <= 21
    np.testing.assert_allclose(edges["weight"].abs(), strongest[: len(edges)])
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    for words in (
        "The tree rule chose",
        "thresholded correlations (Toy 1)",
        "plain correlations",
        "as a tree has",
        "Edges off a tree",
        "reference for thresholds",
        "reference for trees",
    ):
        assert words in page


def kendall(scores):
    """sin(πτ/2), which estimates the correlation of normal values behind the ranks."""
    first, second = np.triu_indices(len(scores), 1)
    signs = np.nan_to_num(np.sign(scores[first] - scores[second]))
    products = signs.T @ signs
    lengths = np.sqrt(np.maximum(products.diagonal(), 1))
    return np.sin(np.pi / 2 * products / np.outer(lengths, lengths))


@pytest.fixture
def with_kendall(monkeypatch):
    monkeypatch.setitem(CORRELATIONS, "kendall", Correlation("kendall", "Kendall", ranking, kendall))


@pytest.mark.parametrize("criterion", ["bstars", "auto", "cv"])
@pytest.mark.parametrize("method", ["glasso", "mb"])
def test_a_kind_of_correlation_reaches_the_fits_and_the_chances(with_kendall, tmp_path, method, criterion):
    values = arms(differ=False).iloc[:300, :20].to_numpy()
    skewed, chain = np.exp(2 * values), {(j, j + 1) for j in range(19)}

    def found(correlation):
        settings = {"model.correlation": correlation, "lambda.count": 20, "subsamples.count": 6}
        output = tmp_path / correlation
        run = stars_cli.select(skewed, method=method, criterion=criterion, settings=settings, output=output)
        edges = run.network().to_pandas()
        sure = edges[edges.chance > 0.9]
        return run, {(int(a[1:]) - 1, int(b[1:]) - 1) for a, b in zip(sure.source, sure.target, strict=True)}

    run, sure = found("kendall")
    assert len(sure ^ chain) <= 1 < len(found("pearson")[1] ^ chain)
    tau = max(abs(kendalltau(values[:, j], values[:, j + 1]).statistic) for j in range(19))
    assert run._run.plan.lambdas[0] == pytest.approx(np.sin(np.pi / 2 * tau), abs=1e-6)


def test_a_kind_of_correlation_reaches_compare(with_kendall, tmp_path):
    table = arms()
    table.iloc[:, :20] = np.exp(2 * (table.iloc[:, :20] - table.groupby("arm").transform("mean")))
    first = compared(table, tmp_path, {"model.correlation": "kendall"}).differences().iloc[0]
    assert (first.source, first.target) == ("V4", "V5") and first.q_value < 0.05
    assert first.weight_control == pytest.approx(0.45, abs=0.1) and abs(first.weight_treated) < 0.15
