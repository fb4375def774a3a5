"""Whole runs on very many variables: their time, their peak memory and the network that they end in.

scripts/bench wide leukemia thresholding ising chains chains-100000 [--workers 1] [--set KEY=VALUE]

The first three are specs in configs/. The chains are of 100 variables each, with neighbours correlated at
0.6. Time is also given in products XᵀX of all samples, in double precision on one thread.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import common as bench
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.result_file import read_result
from stars_cli.simulate import score_pairs, simulate

CHAIN_LENGTH, CHAIN_CORRELATION = 100, 0.6


def chains(samples, variables, seed):
    data = np.random.default_rng(seed).normal(size=(samples, variables // CHAIN_LENGTH, CHAIN_LENGTH))
    for at in range(1, CHAIN_LENGTH):
        data[..., at] *= np.sqrt(1 - CHAIN_CORRELATION**2)
        data[..., at] += CHAIN_CORRELATION * data[..., at - 1]
    first = np.flatnonzero(np.arange(1, variables + 1) % CHAIN_LENGTH)
    return data.reshape(samples, variables), first * variables + first + 1


def simulated(*arguments, **options):
    simulation = simulate(*arguments, **options)
    return simulation.data, simulation.pairs


# The spec, and what gives its data and true pairs from a seed.
WORKLOADS = {
    "leukemia": ("transcriptome", None),
    "thresholding": ("paper-thresholding", lambda seed: simulated("blocks", 295, 24_481, seed)),
    "ising": ("paper-ising", lambda seed: simulated("ising-powerlaw", 1600, 2500, seed, block_size=50)),
    "chains": ("paper-thresholding", lambda seed: chains(150, 20_000, seed)),
    "chains-100000": ("paper-thresholding", lambda seed: chains(300, 100_000, seed)),
}


def product_seconds(matrix, width=2000):
    """Of the upper triangle, from the time of one tile."""
    rows = np.ascontiguousarray(matrix[:, :width].T)
    others, tile = rows.copy(), np.ones((len(rows), len(rows)))
    started = time.process_time()
    for _ in range(10):
        np.matmul(rows, others.T, out=tile)
    return (time.process_time() - started) / 10 * (matrix.shape[1] / len(rows)) ** 2 / 2


def measure(name, scratch, arguments):
    config, make = WORKLOADS[name]
    path, truth = scratch / f"{name}.npy", None
    if make:
        data, truth = make(arguments.seed)
        np.save(path, data)
    else:
        path = bench.data_file("leukemia.tsv.gz")
    spec, folder = bench.ROOT / f"configs/{config}.yaml", RunFolder(scratch / name)
    run = bench.whole_run(spec, folder.path, arguments.workers, f"data.path={path}", *arguments.set)
    plan = folder.read_plan()
    graph = read_result(folder.result_file, plan).graphs["selected"]
    product = product_seconds(plan.dataset.matrix)
    print(f"{name}, {plan.samples} × {plan.variables:,}, N = {plan.subsample_count}: {run}")
    print(f"  {run.cpu_seconds / product:.1f} products XᵀX of {product:.2f} s")
    print(f"  {len(graph.sources):,} edges, {graph.expected_real or 0:,.0f} expected to be real")
    if truth is not None:
        score = score_pairs(graph.sources * plan.variables + graph.targets, truth)
        print(f"  precision {score.precision:.3f}, recall {score.recall:.3f}, F1 {score.f1:.3f}")
    print(*(f"  {warning}\n" for warning in run.summary["warnings"]), sep="", end="", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workloads", nargs="+", choices=WORKLOADS)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], help="passed to gstars run")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work there, and leave the data and runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (arguments.keep or Path(temporary)).absolute()
        scratch.mkdir(parents=True, exist_ok=True)
        for name in arguments.workloads:
            measure(name, scratch, arguments)
