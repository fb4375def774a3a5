"""How often the checks of the samples raise a false alarm, how often they find a fault, and what they cost.

usage: scripts/study checks [--tables 200] [--seed 0]
"""

import argparse
import time
from collections import Counter
from pathlib import Path

import numpy as np

from stars_cli.data.pipeline import dataset_from_array
from stars_cli.simulate import simulate
from stars_cli.spec.data import DataSpec

SAMPLE_FLAGS = {"outliers", "groups", "dependent-samples"}


def gaussian(rng, n, p):
    """Independent variables, chains, blocks or a few factors."""
    noise, kind = rng.normal(size=(n, p)), rng.integers(4)
    if kind == 1:
        for j in range(1, p):
            noise[:, j] += 0.6 * noise[:, j - 1] * (j % 10 > 0)
    elif kind == 2:
        noise += rng.normal(size=(n, p // 5 + 1))[:, np.arange(p) // 5]
    elif kind == 3:
        factors = rng.integers(1, 4)
        noise += rng.normal(size=(n, factors)) @ rng.uniform(0.3, 1.3, (factors, p))
    return noise / noise.std(axis=0)


def reads(rng, z):
    n, p = z.shape
    shares = np.exp(rng.uniform(0.7, 2) * z + rng.uniform(1, 2.5) * rng.normal(size=p))
    depths = p * np.exp(rng.uniform(2.5, 6) + rng.uniform(0, 1) * rng.normal(size=(n, 1)))
    return rng.poisson(depths * shares / shares.sum(axis=1, keepdims=True)).astype(float)


def with_missing(rng, z):
    return np.where(rng.random(z.shape) < 0.1, np.nan, z)


def ising(rng, z):
    n, p = z.shape
    return simulate("ising-powerlaw", n, min(p, 60), int(rng.integers(1000)), block_size=min(p, 10)).data


# From Gaussian values to a table, with the settings that suit it.
KINDS = {
    "gaussian": (lambda rng, z: 10 + z, {}),
    "heavy cells": (lambda rng, z: z / np.sqrt(rng.chisquare(3, z.shape) / 3), {"transform": "npn"}),
    "heavy rows": (lambda rng, z: z / np.sqrt(rng.chisquare(3, (len(z), 1)) / 3), {}),
    "log-normal": (lambda rng, z: np.exp(z), {"transform": "npn"}),
    "uniform": (lambda rng, z: z.argsort(axis=0).argsort(axis=0) / len(z), {}),
    "ratings": (lambda rng, z: 1.0 + np.digitize(z + rng.uniform(-1, 1), [-1.3, -0.4, 0.4, 1.3]), {}),
    "binary": (lambda rng, z: 1.0 * (z > rng.uniform(-1, 1, z.shape[1])), {"binary": True}),
    "ising": (ising, {"binary": True}),
    "counts": (reads, {"transform": "clr", "min_prevalence": 0.2}),
    "gaps": (with_missing, {"missing": "pairwise"}),
}


def wild_sample(rng, z):
    z[rng.integers(len(z))] *= 10
    return z


def batches(rng, z):
    count = rng.integers(2, 5)
    return z + 1.5 * rng.normal(size=(count, z.shape[1]))[rng.integers(count, size=len(z))]


def shuffled_visits(rng, z):
    subjects = rng.permutation(len(z)) // rng.integers(2, 9)
    return z + 1.5 * rng.normal(size=z.shape)[subjects]


def series(rng, z):
    memory = rng.uniform(0.4, 0.95)
    for step in range(1, len(z)):
        z[step] += memory * z[step - 1]
    return z


def near_copy(rng, z):
    z[:3] = z[-3:] + 0.05 * rng.normal(size=z[:3].shape)
    return z


FAULTS = {
    wild_sample: "outliers",
    batches: "groups",
    shuffled_visits: "dependent-samples",
    series: "dependent-samples",
    near_copy: "dependent-samples",
}


def flags_of(values, binary=False, **settings):
    spec = DataSpec(path=Path("table"), samples="rows", id_column="none", **settings)
    return set(dataset_from_array(values, spec, binary=binary).flags)


def shape(rng, fewest_samples=20, fewest_variables=5):
    n, p = np.exp(rng.uniform(np.log([fewest_samples, fewest_variables]), np.log([3000, 500]))).astype(int)
    return n, p


def clean_tables(count, seed):
    """The kind, shape and flags of each."""
    for number in range(count):
        rng, kind = np.random.default_rng([seed, number]), list(KINDS)[number % len(KINDS)]
        make, settings = KINDS[kind]
        values = make(rng, gaussian(rng, *shape(rng, fewest_variables=20 if kind == "counts" else 5)))
        yield kind, values.shape, flags_of(values, **settings)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    started, alarms, others = time.process_time(), 0, Counter()
    for kind, size, flags in clean_tables(options.tables, options.seed):
        alarms += bool(flags & SAMPLE_FLAGS)
        others.update(flags - SAMPLE_FLAGS)
        if flags & {*SAMPLE_FLAGS, "missing-code", "copied-variables"}:
            print(f"  {kind}, {size[0]} × {size[1]}: {', '.join(flags)}")
    print(f"False alarms: {alarms} of {options.tables} clean tables. Other flags: {dict(others)}")
    for fault, flag in FAULTS.items():
        found = Counter()
        for number in range(options.tables // 10):
            rng = np.random.default_rng([options.seed, 1, number])
            found.update(flags_of(fault(rng, gaussian(rng, *shape(rng, 60, 20)))))
        print(
            f"{fault.__name__}: {flag} in {found.pop(flag, 0)} of {options.tables // 10}; also {dict(found)}"
        )
    print(f"{time.process_time() - started:.0f} s of processor time")
