"""Polychoric against Pearson's correlations on ratings, and the tables of docs/questionnaire.md.

usage: scripts/study ordinal [--repetitions 21] [--splits 200] [--arm 400] [--seed 0] [PART...]

Every table has 20 variables. Its network is in turn two chains, a random graph, and four scales of five.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import stars_cli
from stars_cli.covariance.levels import Levels
from stars_cli.data.dataset import Dataset
from stars_cli.data.samples.design import Design
from stars_cli.differential.balancing import balanced_groups
from stars_cli.differential.groups import RawCounts, groups_of
from stars_cli.differential.strengths import strength_test
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.inference.partials import conditioning_of
from stars_cli.spec.data import DataSpec, MetadataSpec
from stars_cli.spec.run import ModelSpec, Spec
from studies.compare import chains

SIZE, SAMPLES, KINDS = 20, (100, 300, 1000, 3000), ("pearson", "polychoric")


def network(random, number):
    """A precision matrix with a unit diagonal."""
    if number % 3 == 0:
        return chains(SIZE)
    if number % 3 == 1:
        weights = random.uniform(0.15, 0.4, (SIZE, SIZE)) * random.choice([-1, -1, -1, 1], (SIZE, SIZE))
        weights = np.triu(weights * (random.random((SIZE, SIZE)) < 3 / SIZE), 1)
        return np.eye(SIZE) + (weights + weights.T) * min(
            1, -0.85 / np.linalg.eigvalsh(weights + weights.T)[0]
        )
    return np.eye(SIZE) - 0.2 * np.kron(np.eye(SIZE // 5), 1 - np.eye(5))


def normal(random, count, precision):
    covariance = np.linalg.inv(precision)
    return random.normal(size=(count, SIZE)) @ np.linalg.cholesky(covariance).T / covariance.diagonal() ** 0.5


def symmetric(random, column):
    return np.digitize(column, np.array([-1.3, -0.45, 0.45, 1.3]) + random.normal(0, 0.15))


def skewed(random, column):
    return np.digitize(column, np.array([0.25, 0.9, 1.5]) + random.uniform(-0.5, 0.5))


def reversed_skew(random, column):
    return -skewed(random, -column)


def binary(random, column):
    return column > random.uniform(0, 1.3)


def measured(random, column):
    return column


def cut(random, count, number, kinds):
    precision = network(random, number)
    columns = [
        kinds[j % len(kinds)](random, each) for j, each in enumerate(normal(random, count, precision).T)
    ]
    return np.column_stack(columns).astype(float), precision


def markers(random, count, number):
    """Genotypes of a cross. Each depends on the last as it is observed, and not on a value behind it."""
    switches = random.random((2, count, SIZE)) < np.where(np.arange(SIZE) % 10, 0.15, 0.5)
    return (switches.cumsum(axis=2) % 2).sum(axis=0).astype(float), chains(SIZE)


def with_a_group(random, count, number):
    """Measurements, five of which are shifted in one of two groups."""
    precision = network(random, number)
    precision[0, 1:] = precision[1:, 0] = 0
    values, shifts = normal(random, count, precision), 1.0 * (np.arange(SIZE) % 4 == 1)
    values[:, 0] = values[:, 0] > 0
    precision[0, 1:] = precision[1:, 0] = -(
        precision @ (shifts * np.linalg.inv(precision).diagonal() ** 0.5)
    )[1:]
    return values + np.outer(values[:, 0], shifts), precision * (np.abs(precision) > 1e-9)


TABLES = {
    "Five levels, symmetric": partial(cut, kinds=[symmetric]),
    "Four levels, skewed": partial(cut, kinds=[skewed]),
    "Four levels, skewed both ways": partial(cut, kinds=[skewed, reversed_skew]),
    "Ratings, yes/no and measurements": partial(cut, kinds=[symmetric, skewed, binary, measured]),
    "Yes/no": partial(cut, kinds=[binary]),
}
# Their levels hide no normal value, so their true weights are not known.
OTHER_TABLES = {"Genotypes of a cross": markers, "Measurements and one group": with_a_group}


def recovered(values, precision, kind):
    """The F1 of `auto`, the squared error of its weights for each true edge, and the intervals' coverage."""
    is_ordinal = np.array([len(np.unique(column)) <= 7 for column in values.T])
    sampling = SamplingDesign(correlation=kind, levels=Levels(is_ordinal) if kind == "polychoric" else None)
    chances, truth = edge_chances(values, sampling), -np.triu(precision, 1).ravel()
    pairs, edges, weights = chances.best_cut().pairs, np.flatnonzero(truth), np.zeros(SIZE**2)
    weights[pairs] = chances.weights[chances.pairs.searchsorted(pairs)]
    partials = conditioning_of(values, sampling, chances).partials(*np.divmod(edges, SIZE))
    misses = np.abs(np.arctanh(partials.values) - np.arctanh(truth[edges].clip(-0.99, 0.99)))
    f1 = 2 * np.isin(pairs, edges).sum() / (len(pairs) + len(edges))
    return f1, np.square(weights - truth).sum() / len(edges), np.mean(misses < 1.96 * partials.errors)


def recovery(options):
    print("| Pearson → polychoric | Samples | F1 | Error of the weights | Intervals that hold the truth |")
    for name, make in (TABLES | OTHER_TABLES).items():
        for count in SAMPLES:
            found = np.zeros((3, 2))
            for number in range(options.repetitions):
                table = make(np.random.default_rng([options.seed, number]), count, number)
                found += np.transpose([recovered(*table, kind) for kind in KINDS]) / options.repetitions
            found[1] **= 0.5
            shown = found if name in TABLES else found[:1]
            print(f"| {name} | {count:,} |", *(f"{a:.2f} → {b:.2f} |" for a, b in shown), flush=True)


def floor_split(random, number, count, kind):
    """The p-values of the networks and of their strengths. The treated lie one standard deviation lower."""
    values = normal(random, 2 * count, network(random, number))
    values[count:] -= 1
    values = np.digitize(values, ndtri([0.35, 0.65, 0.88])).astype(float)
    settings, metadata = DataSpec(path=Path("table")), MetadataSpec(group="arm")
    design = Design(groups=["control"] * count + ["treated"] * count)
    dataset = Dataset(values, [], [], design=design, kinds=["ordinal"] * SIZE, is_ordinal=np.ones(SIZE, bool))
    groups = groups_of(dataset, metadata, [RawCounts(settings, values, np.arange(SIZE))])
    tested = balanced_groups(groups, Spec(data=[settings], model=ModelSpec(correlation=kind)))[0]
    strengths = strength_test(tested, 200, number)
    return tested.differences([tested.all_scores(200, number)]).p_value, strengths.p_value if strengths else 1


def floor(options):
    for kind in KINDS:
        found = [
            floor_split(np.random.default_rng([options.seed, number]), number, options.arm, kind)
            for number in range(options.splits)
        ]
        networks, strengths = np.mean(np.array(found) < 0.05, axis=0)
        print(
            f"{kind}: p < 0.05 in {networks:.1%} of splits, and for strength in {strengths:.1%}", flush=True
        )


def seconds(options):
    """Of a run as `init` writes it, on 2,800 × 25 items of six levels."""
    values = stars_cli.simulate.simulate("erdos-renyi", 2800, 25, seed=options.seed).data
    values = np.digitize(values / values.std(axis=0), [-1.5, -0.8, -0.2, 0.4, 1.1])
    settings = {"model.correlation": "polychoric", "selection.compare": ["gstars"]}
    scored, spent = Levels.scored, []

    def timed(*arguments):
        start = time.process_time()
        found = scored(*arguments)
        spent.append(time.process_time() - start)
        return found

    Levels.scored = timed
    for _ in range(2):  # the first loads the libraries and kernels
        spent.clear()
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            values = values[::-1]  # or the fits would find their matrices remembered
            stars_cli.select(
                values, method="mb", criterion="auto", settings=settings, output=folder, workers=1
            )
            total = time.process_time() - start
    print(
        f"{len(spent)} matrices took {sum(spent):.2f} s, and the rest of the run {total - sum(spent):.2f} s"
    )


def main():
    parts = {"recovery": recovery, "floor": floor, "time": seconds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART", help=" | ".join(parts))
    for name, default in (("repetitions", 21), ("splits", 200), ("arm", 400), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore", stars_cli.GstarsWarning)
    for part in options.parts:
        parts[part](options)
