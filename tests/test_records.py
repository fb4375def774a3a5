"""A method or a criterion is added by one record."""

import numpy as np
import pytest

import stars_cli
from stars_cli.citations import Citation
from stars_cli.criteria.choice import Choice, Criterion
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
    return fits.plan.spans("full", [0], range(len(fits.plan.lambdas)))


def nearest_to_a_tree(fits):
    path = fits.read("full", 0, range(len(fits.plan.lambdas)))
    scores = [abs(len(fit.pairs) - (fits.plan.variables - 1)) for fit in path]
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
    lambda result: ["λ gave as many edges as a tree has (Toy 2)."],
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
