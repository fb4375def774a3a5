"""Features together: every two values of any two features meet, on chains and where nothing is there."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import stars_cli

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")

FEATURES = {
    "transform": ["none", "log", "npn", "clr", "counts"],
    "missing": ["error", "pairwise", "mean", "drop-samples"],
    "adjust": [False, True],
    "dependence": [None, "subject", "time"],
    "latent": [0, 1],
    "method": ["glasso", "mb"],
}
SAMPLES, VARIABLES = 600, 30


def pairwise_covering(features, random):
    """Greedily, the combination that holds most of the pairs of values that have not met yet."""
    everything = [tuple(zip(features, values, strict=True)) for values in product(*features.values())]
    everything = [everything[at] for at in random.permutation(len(everything))]
    unmet = {pair for case in everything for pair in combinations(case, 2)}
    while unmet:
        case = max(everything, key=lambda case: len(unmet.intersection(combinations(case, 2))))
        unmet.difference_update(combinations(case, 2))
        yield dict(case)


def table_with(case, strength, random):
    """Chains of five under every disturbance that the case allows for, and the metadata."""
    links = np.diag(strength * (np.arange(1, VARIABLES) % 5 > 0), 1)
    root = np.linalg.cholesky(np.linalg.inv(np.eye(VARIABLES) - links - links.T))
    values, order = random.normal(size=(SAMPLES, VARIABLES)), np.arange(SAMPLES)
    if case["dependence"] == "subject":
        values += random.normal(size=values.shape)[order // 4]
    for row in order[1:] if case["dependence"] == "time" else ():
        values[row] += 0.7 * values[row - 1]
    values = values @ root.T / values.std()
    batch = random.integers(3, size=SAMPLES)
    values += case["adjust"] * random.normal(size=(3, VARIABLES))[batch]
    values += case["latent"] * np.outer(random.normal(size=SAMPLES), random.normal(0, 0.7, VARIABLES))
    if case["transform"] != "none":
        values = 200 * np.exp(0.7 * values)
    if case["transform"] in ("clr", "counts"):
        values = random.poisson(values * random.lognormal(0, 0.7, (SAMPLES, 1))).astype(float)
    share = {"error": 0, "pairwise": 0.05, "mean": 0.005, "drop-samples": 0.005}[case["missing"]]
    values[random.random(values.shape) < share] = np.nan
    return values, pd.DataFrame({"batch": [f"b{k}" for k in batch], "subject": order // 4, "time": order})


CASES = list(pairwise_covering(FEATURES, np.random.default_rng(0)))


@pytest.mark.parametrize("strength", [0, 0.45], ids=["nothing", "chains"])
@pytest.mark.parametrize("case", CASES, ids=["-".join(map(str, case.values())) for case in CASES])
def test_features_work_together(case, strength):
    values, metadata = table_with(case, strength, np.random.default_rng(CASES.index(case)))
    settings = {"data.transform": case["transform"], "data.missing": case["missing"], "data.samples": "rows"}
    settings |= {"model.latent": case["latent"], "lambda.count": 12, "subsamples.count": 4}
    settings |= {"metadata.adjust": ["batch"] * case["adjust"]}
    if case["dependence"]:
        settings[f"metadata.{case['dependence']}"] = case["dependence"]
    names = [f"v{j}" for j in range(VARIABLES)]
    run = stars_cli.select(
        pd.DataFrame(values, columns=names),
        metadata=metadata,
        method=case["method"],
        criterion="auto",
        settings=settings,
        workers=1,
    )
    edges = run.network().to_pandas()
    found = set(zip(edges.source, edges.target, strict=True))
    true = {(names[j - 1], names[j]) for j in range(VARIABLES) if j % 5 and strength}
    assert len(found - true) <= 3 and len(true - found) <= 1


@pytest.mark.parametrize("adjust", [[], ["batch"]])
def test_depth_joins_no_taxa_whether_or_not_a_batch_is_adjusted_for(tmp_path, adjust):
    random = np.random.default_rng(0)
    shares = np.exp(random.normal(size=(300, 117)) + random.normal(0, 1.5, 117))
    counts = random.poisson(shares / shares.sum(axis=1)[:, None] * np.geomspace(100, 10_000, 300)[:, None])
    settings = {"data.transform": "clr", "metadata.adjust": adjust, "subsamples.count": 2}
    metadata = {"batch": random.choice(["a", "b"], 300)}
    run = stars_cli.select(counts, metadata=metadata, criterion="auto", settings=settings, output=tmp_path)
    assert run.summary.edges <= 2
    (tmp_path / "chances.h5").unlink()
    assert stars_cli.reduce(tmp_path, workers=1).summary.edges == run.summary.edges
