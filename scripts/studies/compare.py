"""How often `gstars compare` finds a difference, where there is none and where there is.

usage: scripts/study compare [--splits 200] [--permutations 200] [--seed 0] [--groups 2] [KIND...]

The test runs in this process. Unless its name gives another size, a table has 40 variables in chains.
With more than two groups, the first of the two sizes that a kind names is shared among all but the last.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from stars_cli.data.dataset import Dataset
from stars_cli.data.diagnostics.kinds import column_kinds
from stars_cli.data.diagnostics.profile import profile_of
from stars_cli.data.preprocessing import transforms
from stars_cli.data.samples.design import Design, centred_basis
from stars_cli.data.table import Table
from stars_cli.differential.balancing import balanced_groups
from stars_cli.differential.groups import RawCounts, groups_of
from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.differential.strengths import strength_test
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


def pooled(values, labels, *, transform="none", model=None, **design):
    """`design` may give `batch`, `subjects`, `times` and `observed`."""
    settings = DataSpec(path=Path("table"), transform=transform, pseudocount=1 if values.max() > 1 else 1e-4)
    matrix, batch, observed = values.copy(), design.pop("batch", None), design.pop("observed", None)
    transforms.transform(matrix, transform, settings.pseudocount)
    if batch is not None:
        design["columns"] = {"batch": [f"batch {each}" for each in batch]}
        design["covariates"] = centred_basis(np.eye(batch.max() + 1)[batch])
    metadata = MetadataSpec(group="group", adjust=list(design.get("columns", ())))
    described = Design(groups=[str(int(each)) for each in labels], **design)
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
    return balanced_groups(groups, spec)[0]


def differences_in(values, labels, permutations, seed=0, **options):
    tested = pooled(values, labels, **options)
    return tested.differences([tested.all_scores(permutations, seed)])


def in_order(sizes, groups):
    """A label for each of these many units."""
    return np.append(np.arange(sizes[0]) * (groups - 1) // sizes[0], np.full(sizes[1], groups - 1))


def split(random, sizes, groups):
    return random.permutation(in_order(sizes, groups))


def shifts(random, labels, spread, size=SIZE):
    """Other means in each group but the first."""
    return np.vstack([np.zeros(size), random.normal(0, spread, (labels.max(), size))])[labels]


def population(random, groups, sizes, is_gut=False, is_shifted=False, depth=1.0, size=SIZE):
    labels = split(random, sizes, groups)
    values = normal(random, len(labels), chains(size)) + is_shifted * shifts(random, labels, 0.7, size)
    if not is_gut:
        return values, labels, {}
    return reads(random, values, depth ** (labels / labels.max())), labels, {"transform": "clr"}


def proportions(random, groups):
    counts, labels, options = population(random, groups, UNEQUAL, True, True, depth=3)
    return counts / counts.sum(axis=1, keepdims=True), labels, options


def batches(random, groups):
    """The network and the means differ between two batches, and most of the last group is in one."""
    labels = split(random, EQUAL, groups)
    batch = (random.random(400) < np.where(labels == groups - 1, 0.75, 0.25)).astype(int)
    other = normal(random, 400, chains(without=range(0, SIZE, 3))) + random.normal(size=SIZE)
    return np.where(batch[:, None], other, normal(random, 400, chains())), labels, {"batch": batch}


def deep_batch(random, groups):
    """One batch is read ten times as deeply, and has most of one group."""
    labels = split(random, EQUAL, groups)
    batch = (random.random(400) < np.where(labels == groups - 1, 0.8, 0.2)).astype(int)
    counts = reads(random, normal(random, 400, chains()), np.where(batch, 3, 0.3))
    return counts, labels, {"batch": batch, "transform": "clr"}


def subjects(random, groups, is_paired=False):
    codes = np.repeat(np.arange(50), 6)
    values = normal(random, 50, chains())[codes] + 0.7 * normal(random, 300, chains())
    labels = np.tile(in_order((4, 2), groups), 50) if is_paired else in_order((38, 12), groups)[codes]
    return values + shifts(random, labels, 1), labels, {"subjects": codes}


def series(random, groups):
    values = normal(random, 400, chains())
    for at in range(1, 400):
        values[at] += 0.8 * values[at - 1]
    return values, in_order((280, 120), groups), {"times": np.arange(400.0)}


def gaps(random, groups, sizes=EQUAL, shares=(0.05, 0.35), is_latent=False):
    values, labels, options = (
        singular(random, groups, SIZE, sum(sizes), True)
        if is_latent
        else population(random, groups, sizes, is_shifted=True)
    )
    observed = random.random(values.shape) > np.linspace(*shares, groups)[labels, None]
    return values * observed, labels, {"observed": observed, **options}


def selective_gaps(random, groups):
    """In the last group, a value is often missing where the variable before it is high."""
    values, labels, _ = population(random, groups, EQUAL)
    observed = np.ones(values.shape, bool)
    is_high = (values[:, ::2] > 0) & (labels == groups - 1)[:, None]
    observed[:, 1::2] = random.random(is_high.shape) > np.where(is_high, 0.6, 0.05)
    return values * observed, labels, {"observed": observed}


def wild(random, groups):
    """One value in 200 is far off, as after a slip of the decimal point."""
    values, labels, _ = population(random, groups, UNEQUAL)
    return values + (random.random(values.shape) < 0.005) * random.normal(0, 30, values.shape), labels, {}


def skewed(random, groups):
    values, labels, _ = population(random, groups, UNEQUAL)
    return np.exp(values), labels, {}


def spins(random, groups):
    """Ising chains with the same couplings and other fields, by Gibbs sampling."""
    labels, couplings = split(random, UNEQUAL, groups), np.eye(SIZE) - chains()
    fields = shifts(random, labels, 0.4)
    values = random.choice([-1.0, 1.0], fields.shape)
    for half in [slice(0, None, 2), slice(1, None, 2)] * 20:
        expected = np.tanh(fields + values @ couplings)[:, half]
        values[:, half] = np.where(random.uniform(-1, 1, expected.shape) < expected, 1, -1)
    return values, labels, {"model": ModelSpec(method="ising-nodewise")}


def singular(random, groups, size, count, is_latent, gone=()):
    """Closure, or a hidden factor that is stronger in later groups. The last lacks the edges `gone`."""
    labels = random.permutation(count) % groups
    values = normal(random, count, chains(size))
    if len(gone):
        values[labels == groups - 1] = normal(random, np.sum(labels == groups - 1), chains(size, gone))
    if is_latent:
        factor = random.normal(size=count) * (1 + labels / labels.max() / 2)
        values += np.outer(factor, random.uniform(0.7, 1.5, size))
        return values, labels, {"model": ModelSpec(latent=1)}
    counts = random.poisson(np.exp(values + random.normal(4, 1, size) + random.normal(0, 0.7, (count, 1))))
    return counts.astype(float), labels, {"transform": "counts"}


def rescaled(random, groups):
    """A hidden factor, and other units in each group."""
    values, labels, options = singular(random, groups, 12, 1000, True)
    return values * np.exp(shifts(random, labels, 0.7, 12)), labels, options


def removed(random, groups, gone, size=SIZE, sizes=(600, 250), missing=0.0):
    """Either the last group or the others lack the edges `gone`."""
    labels, precisions = in_order(sizes, groups), random.permutation([chains(size), chains(size, gone)])
    values = np.vstack([normal(random, *each) for each in zip(sizes, precisions, strict=True)])
    observed = random.random(values.shape) >= missing
    return values * observed, labels, {"observed": observed} if missing else {}


SINGULAR = {
    f"{name}-{count}x{size}": partial(singular, size=size, count=count, is_latent=name == "latent")
    for name in ("counts", "latent")
    for count, size in ((300, 12), (3000, 12), (300, 100), (3000, 100))
}
UNLIKE = {
    "removed": partial(removed, size=SIZE),
    "removed-gaps": partial(removed, size=SIZE, missing=0.2),
    **{f"removed-{name}": make for name, make in SINGULAR.items()},
}
ALIKE: dict[str, Callable] = {
    f"{data}-{balance}{shift}": partial(population, sizes=sizes, is_gut=data == "gut", is_shifted=bool(shift))
    for data in ("gaussian", "gut")
    for balance, sizes in (("equal", EQUAL), ("4to1", UNEQUAL))
    for shift in ("", "-shifted")
} | {
    "depths": partial(population, sizes=UNEQUAL, is_gut=True, is_shifted=True, depth=10),
    "proportions": proportions,
    "wide": partial(population, sizes=(60, 15), is_shifted=True, size=120),
    "wider": partial(population, sizes=(200, 30), is_shifted=True, size=300),
    "batches": batches,
    "deep-batch": deep_batch,
    "subjects": subjects,
    "paired": partial(subjects, is_paired=True),
    "series": series,
    "gaps": gaps,
    "gaps-4to1": partial(gaps, sizes=UNEQUAL, shares=(0.25, 0.25)),
    "gaps-latent": partial(gaps, is_latent=True),
    "gaps-selective": selective_gaps,
    "wild": wild,
    "latent-rescaled": rescaled,
    "skewed": skewed,
    "spins": spins,
    **SINGULAR,
}


def trials(kind, splits, permutations, seed=0, groups=2):
    """For each split, what the test says where nothing differs."""
    found = []
    for number in range(splits):
        values, labels, options = ALIKE[kind](np.random.default_rng([seed, number]), groups)
        tested, size = pooled(values, labels, **options), values.shape[1]
        differences = tested.differences([tested.all_scores(permutations, number)])
        strengths = strength_test(tested, permutations, number)
        edges = np.intersect1d(np.flatnonzero(np.triu(chains(size), 1)), differences.pairs)
        weights = tested.weights(edges)
        found.append(
            (
                differences.p_value,
                strengths.p_value if strengths else 1,
                strengths.q_values.min() if strengths else 1,
                np.mean(weights > 0),
                weights.mean(),
            )
        )
    return np.rec.fromrecords(found, names="p_value,strength,least_node_q,right_signs,weight")


def discoveries(kind, splits, permutations, seed=0, groups=2, **changes):
    """For each trial: the edges gone from a group, a tenth of all; and the true and false differences."""
    counts, size = [], UNLIKE[kind].keywords["size"]
    for number in range(splits):
        random = np.random.default_rng([seed, number])
        gone = random.choice([at for at in range(size - 1) if (at + 1) % 10], size // 10, replace=False)
        values, labels, options = UNLIKE[kind](random, groups, gone=gone, **changes)
        found = differences_in(values, labels, permutations, number, **options)
        is_true = np.isin(found.pairs[found.q_values <= REPORTED_Q], gone * (size + 1) + 1)
        counts.append((len(gone), is_true.sum(), (~is_true).sum()))
    return np.array(counts).T


def weakened(splits, permutations, seed=0, groups=2):
    """The p-values of the network and of its strength, where one group's edges are all 0.35, not 0.4."""
    found, precisions = [], (chains(), np.eye(SIZE) + 0.875 * (chains() - np.eye(SIZE)))
    for number in range(splits):
        random = np.random.default_rng([seed, number])
        values = np.vstack([normal(random, *each) for each in zip(EQUAL, precisions, strict=True)])
        tested = pooled(values, in_order(EQUAL, groups))
        whole = tested.differences([tested.all_scores(permutations, number)])
        found.append((whole.p_value, strength_test(tested, permutations, number).p_value))
    return np.array(found).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*ALIKE, *UNLIKE, "weakened"], metavar="KIND")
    for name, default in (("splits", 200), ("permutations", 200), ("seed", 0), ("groups", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    settings = options.splits, options.permutations, options.seed, options.groups
    for kind in options.kinds:
        if kind == "weakened":
            whole, strength = np.mean(weakened(*settings) < 0.05, axis=1)
            print(f"{kind:24} p < 0.05 in {whole:5.1%}, for strength in {strength:5.1%}")
        elif kind in UNLIKE:
            gone, true, false = discoveries(kind, *settings)
            share = np.mean(false / np.maximum(true + false, 1))
            print(
                f"{kind:24} {true.mean():.2f} of {gone[0]} found; false discovery rate {share:.1%}",
                flush=True,
            )
        else:
            found = trials(kind, *settings)
            print(
                f"{kind:24} p < 0.05 in {np.mean(found.p_value < 0.05):5.1%}, "
                f"for strength in {np.mean(found.strength < 0.05):5.1%}; "
                f"a node is reported in {np.mean(found.least_node_q <= REPORTED_Q):5.1%}; "
                f"edges of 0.4 weigh {found.weight.mean():.2f}, {found.right_signs.mean():.1%} above 0",
                flush=True,
            )
