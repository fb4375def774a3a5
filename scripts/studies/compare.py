"""How often `gstars compare` finds a difference, where there is none and where there is.

usage: scripts/study compare [--splits 200] [--permutations 200] [--seed 0] [KIND...]

The test runs in this process. Unless its name gives another size, a table has 40 variables in chains.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from stars_cli.data.dataset import Dataset
from stars_cli.data.diagnostics.profile import column_kinds, profile_of
from stars_cli.data.preprocessing import transforms
from stars_cli.data.samples.design import Design, centred_basis
from stars_cli.data.table import Table
from stars_cli.differential.balancing import balanced_groups
from stars_cli.differential.groups import RawCounts, groups_of
from stars_cli.differential.two_groups import REPORTED_Q
from stars_cli.spec.data import DataSpec, MetadataSpec
from stars_cli.spec.run import ModelSpec, Spec

SIZE = 40
EQUAL, UNEQUAL = (200, 200), (320, 80)


def chains(size=SIZE, without=()):
    """The precision matrix of chains of ten, less the edges that start at some variables."""
    precision = np.eye(size)
    for at in range(size - 1):
        if (at + 1) % 10 and at not in without:
            precision[at, at + 1] = precision[at + 1, at] = -0.4
    return precision


def normal(random, count, precision):
    return random.normal(size=(count, len(precision))) @ np.linalg.cholesky(np.linalg.inv(precision)).T


def reads(random, logs, depths):
    """Gut-like: levels that span orders of magnitude, uneven depths, and about half of the counts zero."""
    size = logs.shape[1]
    logs = logs * random.uniform(1, 2, size) + random.normal(0, 1.5, size)
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    depths = np.maximum(depths * size * random.lognormal(3, 0.7, len(logs)), 20).astype(int)
    return random.multinomial(depths, shares / shares.sum(axis=1, keepdims=True)).astype(float)


def differences_in(values, is_second, permutations, seed=0, *, transform="none", model=None, **design):
    """`design` may give `batch`, `subjects`, `times` and `observed`."""
    settings = DataSpec(path=Path("table"), transform=transform, pseudocount=1 if values.max() > 1 else 1e-4)
    matrix, batch, observed = values.copy(), design.pop("batch", None), design.pop("observed", None)
    transforms.transform(matrix, transform, settings.pseudocount)
    if batch is not None:
        design["columns"] = {"batch": [f"batch {each}" for each in batch]}
        design["covariates"] = centred_basis(np.eye(batch.max() + 1)[batch])
    metadata = MetadataSpec(group="group", adjust=list(design.get("columns", ())))
    described = Design(groups=["ab"[each] for each in is_second.tolist()], **design)
    table = Table(values, [""] * len(values), [""] * values.shape[1], {}, False)
    kinds = column_kinds(table, profile_of(table), settings)
    dataset = Dataset(
        matrix,
        [],
        [],
        design=described,
        observed=observed,
        kinds=kinds,
        compositions=(range(len(kinds)),) * settings.is_composition,
    )
    groups = groups_of(dataset, metadata, [RawCounts(settings, values, np.arange(values.shape[1]))])
    spec = Spec(data=[settings], metadata=metadata, model=model or ModelSpec())
    tested, _ = balanced_groups(groups, spec)
    return tested.differences([tested.all_scores(permutations, seed)])


def split(random, sizes):
    return random.permutation(sum(sizes)) >= sizes[0]


def population(random, sizes, is_gut=False, is_shifted=False, depth=1.0, size=SIZE, transform="clr"):
    is_second = split(random, sizes)
    values = normal(random, len(is_second), chains(size))
    values[is_second] += is_shifted * random.normal(0, 0.7, size)
    if not is_gut:
        return values, is_second, {}
    return reads(random, values, np.where(is_second, depth, 1)), is_second, {"transform": transform}


def proportions(random):
    counts, is_second, options = population(random, UNEQUAL, True, True, depth=3)
    return counts / counts.sum(axis=1, keepdims=True), is_second, options


def batches(random):
    """The network and the means differ between two batches, and most of one group is in each."""
    is_second = split(random, EQUAL)
    batch = (random.random(400) < np.where(is_second, 0.75, 0.25)).astype(int)
    other = normal(random, 400, chains(without=range(0, SIZE, 3))) + random.normal(size=SIZE)
    return np.where(batch[:, None], other, normal(random, 400, chains())), is_second, {"batch": batch}


def deep_batch(random):
    """One batch is read ten times as deeply, and has most of one group."""
    is_second = split(random, EQUAL)
    batch = (random.random(400) < np.where(is_second, 0.8, 0.2)).astype(int)
    counts = reads(random, normal(random, 400, chains()), np.where(batch, 3, 0.3))
    return counts, is_second, {"batch": batch, "transform": "clr"}


def subjects(random, is_paired=False):
    codes = np.repeat(np.arange(50), 6)
    values = normal(random, 50, chains())[codes] + 0.7 * normal(random, 300, chains())
    is_second = np.arange(300) % 6 < 2 if is_paired else codes >= 38
    return values + np.outer(is_second, random.normal(size=SIZE)), is_second, {"subjects": codes}


def series(random):
    values = normal(random, 400, chains())
    for at in range(1, 400):
        values[at] += 0.8 * values[at - 1]
    return values, np.arange(400) >= 280, {"times": np.arange(400.0)}


def gaps(random):
    values, is_second, _ = population(random, EQUAL, is_shifted=True)
    observed = random.random(values.shape) > np.where(is_second, 0.35, 0.05)[:, None]
    return values * observed, is_second, {"observed": observed}


def spins(random):
    """Ising chains with the same couplings and other fields, by Gibbs sampling."""
    is_second, couplings = split(random, UNEQUAL), np.eye(SIZE) - chains()
    fields = np.outer(is_second, random.normal(0, 0.4, SIZE))
    values = random.choice([-1.0, 1.0], fields.shape)
    for half in [slice(0, None, 2), slice(1, None, 2)] * 20:
        expected = np.tanh(fields + values @ couplings)[:, half]
        values[:, half] = np.where(random.uniform(-1, 1, expected.shape) < expected, 1, -1)
    return values, is_second, {"model": ModelSpec(method="ising-nodewise")}


def singular(random, size, count, is_latent):
    """Closure, or a hidden factor that is stronger in one group."""
    is_second, values = split(random, (count // 2, count // 2)), normal(random, count, chains(size))
    if is_latent:
        values += np.outer(random.normal(size=count) * (1 + is_second / 2), random.uniform(0.7, 1.5, size))
        return values, is_second, {"model": ModelSpec(latent=1)}
    counts = random.poisson(np.exp(values + random.normal(4, 1, size) + random.normal(0, 0.7, (count, 1))))
    return counts.astype(float), is_second, {"transform": "counts"}


ALIKE: dict[str, Callable] = {
    f"{data}-{balance}{shift}": partial(population, sizes=sizes, is_gut=data == "gut", is_shifted=bool(shift))
    for data in ("gaussian", "gut")
    for balance, sizes in (("equal", EQUAL), ("4to1", UNEQUAL))
    for shift in ("", "-shifted")
} | {
    "depths": partial(population, sizes=UNEQUAL, is_gut=True, is_shifted=True, depth=10),
    "proportions": proportions,
    "wide": partial(population, sizes=(60, 15), is_shifted=True, size=120),
    "batches": batches,
    "deep-batch": deep_batch,
    "subjects": subjects,
    "paired": partial(subjects, is_paired=True),
    "series": series,
    "gaps": gaps,
    "spins": spins,
    **{
        f"{name}-{count}x{size}": partial(singular, size=size, count=count, is_latent=name == "latent")
        for name in ("counts", "latent")
        for count, size in ((300, 12), (3000, 12), (300, 100), (3000, 100))
    },
}


def p_values(kind, splits, permutations, seed=0):
    found = []
    for number in range(splits):
        values, is_second, options = ALIKE[kind](np.random.default_rng([seed, number]))
        found.append(differences_in(values, is_second, permutations, number, **options).p_value)
    return np.array(found)


def discoveries(splits, permutations, seed=0, sizes=(600, 250)):
    """The true and the false differences reported in each trial, with 4 edges gone from one group."""
    counts = []
    for number in range(splits):
        random = np.random.default_rng([seed, number])
        gone = random.choice([at for at in range(SIZE) if (at + 1) % 10], 4, replace=False)
        precisions = [chains(), chains(without=gone)][:: 1 if number % 2 else -1]
        values = np.vstack([normal(random, *each) for each in zip(sizes, precisions, strict=True)])
        found = differences_in(values, np.arange(sum(sizes)) >= sizes[0], permutations, number)
        is_true = np.isin(found.pairs[found.q_values <= REPORTED_Q], gone * (SIZE + 1) + 1)
        counts.append((is_true.sum(), (~is_true).sum()))
    return np.array(counts).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*ALIKE, "removed"], metavar="KIND")
    for name, default in (("splits", 200), ("permutations", 200), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    settings = options.splits, options.permutations, options.seed
    for kind in options.kinds:
        if kind == "removed":
            true, false = discoveries(*settings)
            share = false.sum() / max(true.sum() + false.sum(), 1)
            print(f"{kind:24} {true.mean():.2f} of 4 found, and {share:.1%} of those reported are false")
        else:
            found = p_values(kind, *settings)
            print(f"{kind:24} p < 0.05 in {np.mean(found < 0.05):.1%}; mean p {found.mean():.2f}", flush=True)
