"""The chances beside GeneNet's rule and EBIC glasso: F1, calibration, and edges found again in other samples.

Each folder of GSTARS_SHARED/gold holds data.csv.gz and truth.tsv. All three rules get the matrix that the
spec from `gstars init` gives. GeneNet's rule is written here from Schäfer and Strimmer (2005).
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from benchmarks.common import SHARED
from scipy import optimize, stats

import stars_cli
from stars_cli.data.pipeline import dataset_of
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.spec.validation import spec_from_mapping


def auto(matrix):
    """Each rule gives its edges, with their chances if it has any."""
    found = edge_chances(matrix, SamplingDesign())
    pairs = found.best_cut().pairs
    return pd.Series(found.at(pairs), pairs)


def genenet(matrix):
    """Shrunken partial correlations, whose local false discovery rate is under 0.2."""
    count, size = matrix.shape
    scaled, upper = stats.zscore(matrix), np.triu_indices(size, 1)
    plain = scaled.T @ scaled / count
    errors = (np.square(scaled).T @ np.square(scaled) / count - plain**2) * count / (count - 1) ** 2
    shrinkage = min(errors[upper].sum() / np.square(plain[upper]).sum(), 1)
    precision = np.linalg.inv((1 - shrinkage) * plain + shrinkage * np.eye(size))
    sizes = np.abs(precision / np.sqrt(np.outer(*[precision.diagonal()] * 2)))[upper]
    # The null distribution, by maximum likelihood from the smallest three quarters.
    limit = np.quantile(sizes, 0.75)

    def null(log_dof):
        return stats.beta(0.5, np.exp(log_dof) / 2)

    def loss(log_dof):
        return (
            null(log_dof).logcdf(limit**2) - null(log_dof).logpdf(sizes[sizes <= limit] ** 2 + 1e-300).mean()
        )

    fitted = null(optimize.minimize_scalar(loss, bounds=(0, 16)).x)
    absent, order = min(0.75 / fitted.cdf(limit**2), 1), np.argsort(-sizes)
    # Grenander's decreasing density of the p-values.
    steps = np.maximum(np.diff(fitted.sf(sizes[order] ** 2), prepend=0), 1e-300)
    rates = absent * len(sizes) * optimize.isotonic_regression(steps).x
    return pd.Series(1 - rates, (upper[0] * size + upper[1])[order])[rates < 0.2]


def ebic_glasso(matrix):
    settings = {"subsamples.count": 2, "data.samples": "rows"}
    network = stars_cli.select(matrix, criterion="ebic", settings=settings, workers=1).network()
    return pd.Series(np.nan, np.flatnonzero(np.triu(network.to_scipy().toarray())))


def found_again(rule, matrix):
    """Of the edges of half the samples, the share in the other half's: of all, and of the sure ones."""
    halves = [matrix[rows] for rows in np.array_split(np.random.default_rng(0).permutation(len(matrix)), 2)]
    first, second = (rule(half + 1e-9 * np.random.default_rng(1).normal(size=half.shape)) for half in halves)
    again = np.append(first.index.isin(second.index), second.index.isin(first.index))
    sure = again[np.append(first, second) > 0.9]
    return [each.mean() if len(each) else np.nan for each in (again, sure)]


def scores(folder):
    dataset = dataset_of(spec_from_mapping(yaml.safe_load(stars_cli.init(folder / "data.csv.gz")), "init"))
    truth = pd.read_csv(folder / "truth.tsv", sep="\t", dtype=str)
    ends = np.sort(
        [pd.Index(dataset.variables).get_indexer(truth[end]) for end in ("source", "target")], axis=0
    )
    for rule in (auto, genenet, ebic_glasso):
        edges = rule(dataset.matrix)
        right = edges.index.isin(ends[0] * len(dataset.variables) + ends[1]).sum()
        error = abs(edges.mean() - right / max(len(edges), 1))
        yield (
            rule.__name__,
            folder.name,
            2 * right / (len(edges) + len(truth)),
            error,
            *found_again(rule, dataset.matrix),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=sorted(SHARED.glob("gold/*/")))
    if not (folders := parser.parse_args().folders):
        parser.error(f"{SHARED / 'gold'} is missing. Set GSTARS_SHARED, or name the folders.")
    warnings.simplefilter("ignore", stars_cli.GstarsWarning)
    columns = [
        "rule",
        "table",
        "F1",
        "error of the stated share",
        "edges found again",
        "sure edges found again",
    ]
    table = pd.DataFrame([row for folder in folders for row in scores(folder)], columns=columns)
    print(table.round(2).to_string(index=False), end="\n\n")
    print(table.drop(columns="table").groupby("rule").mean().round(3).to_string())
