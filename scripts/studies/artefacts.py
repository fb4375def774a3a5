"""How often clean tables are taken to have a sample factor, derived variables, codes or mixed kinds.

usage: scripts/study artefacts [--tables 200] [--seed 0]

Each table goes through `init`. An alarm is a flag, a setting that `init` writes as a remedy, or a closure.
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from stars_cli.data.advice.table import suggest
from stars_cli.simulate import simulate
from stars_cli.spec.data import DataSpec
from studies.checks import ising, reads, shape, with_missing

FLAGS = {"sample-factor", "derived-variables", "missing-code", "outliers", "mixed-kinds"}
REMEDIES = {"sample_factor", "constant_samples", "missing_values", "drop_columns", "variables"}
GRAPHS = ("neighborhood", "hub", "erdos-renyi", "blocks")


def network(rng, n, p):
    """Independent variables, chains, blocks, factors with loadings of either sign, or a simulated graph."""
    noise, kind = rng.normal(size=(n, p)), rng.integers(6)
    if kind == 1:
        for j in range(1, p):
            noise[:, j] += rng.uniform(0.4, 0.8) * noise[:, j - 1] * (j % 20 > 0)
    elif kind == 2:
        noise += rng.normal(size=(n, p // 5 + 1))[:, np.arange(p) // 5]
    elif kind == 3:
        noise += rng.normal(size=(n, 2)) @ rng.normal(0, 0.7, (2, p))
    elif kind > 3:
        noise = simulate(rng.choice(GRAPHS), n, p, int(rng.integers(1000))).data
    return noise / noise.std(axis=0)


def ratings(rng, z):
    return 1.0 + np.digitize(z + rng.uniform(-1, 1), [-1.3, -0.4, 0.4, 1.3])


def proportions(rng, z):
    counts = reads(rng, z)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def sorted_reads(rng, z):
    counts = reads(rng, z)
    return counts[:, np.argsort(-counts.sum(axis=0))]


def censored(rng, z):
    amounts = np.exp(z + rng.normal(size=z.shape[1]))
    limits = np.quantile(amounts, 0.2, axis=0)
    return np.where(amounts < limits, limits / 2, amounts)


# From Gaussian values to a table.
KINDS = {
    "gaussian": lambda rng, z: z * np.exp(rng.normal(size=z.shape[1])),
    "rounded returns": lambda rng, z: (5 * z / np.sqrt(rng.chisquare(4, z.shape) / 4)).round(2),
    "log intensities": lambda rng, z: z + rng.normal(25, 2, z.shape[1]),
    "intensities": lambda rng, z: np.exp(0.7 * z + rng.normal(12, 2, z.shape[1])).round(),
    "censored": censored,
    "scores": lambda rng, z: (20 + 7 * z).round().clip(0, 40),
    "ratings": ratings,
    "symptoms": lambda rng, z: 1.0 * np.digitize(z, [0.5, 1.2, 1.8]),
    "ratings and age": lambda rng, z: np.c_[ratings(rng, z), rng.integers(18, 80, len(z))],
    "binary": lambda rng, z: 1.0 * (z > rng.uniform(-1, 1.3, z.shape[1])),
    "ising": ising,
    "small counts": lambda rng, z: 1.0 * rng.poisson(np.exp(0.7 * z + rng.normal(size=z.shape[1]))),
    "reads": reads,
    "sorted reads": sorted_reads,
    "proportions": proportions,
    "gaps": with_missing,
}


def alarms_in(values, folder):
    np.save(path := Path(folder, "table.npy"), values)
    found = suggest([DataSpec(path=path, samples="rows", id_column="none")])
    alarms = FLAGS.intersection(found.dataset.flags)
    alarms |= {key for advice in found.tables for key in REMEDIES.intersection(advice.reasons)}
    return alarms | ({"closure"} if found.dataset.closures is not None else set())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    started, alarmed, counts = time.process_time(), 0, Counter()
    with tempfile.TemporaryDirectory() as folder:
        for number in range(options.tables):
            rng, kind = np.random.default_rng([options.seed, number]), list(KINDS)[number % len(KINDS)]
            fewest = 20 if kind in ("reads", "sorted reads", "proportions") else 6
            values = KINDS[kind](rng, network(rng, *shape(rng, 30, fewest)))
            if alarms := alarms_in(values, folder):
                print(f"  {kind}, {values.shape[0]} × {values.shape[1]}: {', '.join(sorted(alarms))}")
            alarmed += bool(alarms)
            counts.update(alarms)
    print(f"False alarms: {alarmed} of {options.tables} clean tables: {dict(counts)}")
    print(f"{time.process_time() - started:.0f} s of processor time")
