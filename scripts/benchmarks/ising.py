"""Time the Ising estimators on one thread, on the power-law networks of the Ising screening paper.

scripts/bench ising glmnet      node-wise fits against R's glmnet (needs Rscript and glmnet)
scripts/bench ising screening   one subsample's path, with and without screening
scripts/bench ising stars       whole runs of `gstars run`, with their peak memory
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import differing
from stars_cli.estimators import ising
from stars_cli.estimators.contract import Options
from stars_cli.simulate import score_pairs, simulate
from stars_cli.simulate.scoring import read_pairs
from stars_cli.simulate.simulation import write_simulation

SAMPLES = 1600
METHODS = ("nodewise", "pseudolikelihood")
ONE_THREAD = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
SPEC = """\
data: data.csv
lambda: {range: screened-pairs, count: 25, spacing: linear}
subsamples: {count: 24}
selection: {criterion: stars}
"""


def network(blocks, size, seed):
    return simulate("ising-powerlaw", SAMPLES, blocks * size, seed, block_size=size)


def grid(spins):
    """25 even steps, from p to p log p pairs above the threshold."""
    p = spins.shape[1]
    strengths = np.sort(np.abs(np.cov(spins.T, bias=True))[np.triu_indices(p, 1)])[::-1]
    return np.linspace(strengths[p], strengths[int(p * np.log(p))], 25)


def timed_path(method, spins, lambdas, **options):
    """The median CPU seconds of three runs, after one that loads the kernels, and each λ's edges."""
    seconds = []
    for _ in range(4):
        start = time.process_time()
        fits = list(getattr(ising, method)(spins, lambdas, Options(**options)))
        seconds.append(time.process_time() - start)
    assert all(fit.converged for fit in fits)
    return np.median(seconds[1:]), [fit.pairs for fit in fits]


def glmnet_path(spins, lambdas, threshold, folder):
    np.savetxt(folder / "spins.txt", spins, fmt="%d")
    np.savetxt(folder / "lambdas.txt", lambdas)
    command = ["Rscript", Path(__file__).with_suffix(".R"), folder, threshold]
    seconds = float(subprocess.run(command, env=ONE_THREAD, check=True, stdout=subprocess.PIPE).stdout)
    response, predictor, level = np.loadtxt(folder / "glmnet.txt", dtype=np.int64).T
    pairs = np.minimum(response, predictor) * spins.shape[1] + np.maximum(response, predictor)
    return seconds, [np.unique(pairs[level == k]) for k in range(len(lambdas))]


def without_copies(spins):
    """Where columns are equal up to sign the lasso has many solutions, so edges cannot be compared."""
    return spins[:, np.sort(np.unique(spins * spins[:1], axis=1, return_index=True)[1])]


def against_glmnet(arguments, folder):
    spins = network(arguments.blocks or 20, arguments.size or 20, arguments.seed).data
    for name, data in (("as drawn", spins), ("copies removed", without_copies(spins))):
        lambdas = grid(data)
        ours, found = timed_path("nodewise", data, lambdas)
        theirs, reference = glmnet_path(data, lambdas, arguments.threshold, folder)
        print(
            f"{name}, p = {data.shape[1]}: gstars {ours:.3f} s, glmnet {theirs:.2f} s, "
            f"{theirs / ours:.0f} times as fast, {differing(found, reference)} of edges differ"
        )


def screening_gain(arguments, folder):
    spins = network(arguments.blocks or 50, arguments.size or 50, arguments.seed).data
    lambdas = grid(spins)
    subsample = spins[: int(10 * SAMPLES**0.5)]
    for method in METHODS:
        screened, found = timed_path(method, subsample, lambdas)
        unscreened, reference = timed_path(method, subsample, lambdas, screen=False)
        print(
            f"{method}: screened {screened:.2f} s, unscreened {unscreened:.2f} s, "
            f"gain {unscreened / screened:.1f}, {differing(found, reference)} of edges differ"
        )


def whole_runs(arguments, folder):
    write_simulation(network(arguments.blocks or 50, arguments.size or 50, arguments.seed), folder)
    (folder / "spec.yaml").write_text(SPEC)
    for method in METHODS:
        output = folder / method
        settings = [f"model.method=ising-{method}", *arguments.set]
        command = [sys.executable, "-m", "stars_cli", "run", folder / "spec.yaml", "--output", output]
        command += ["--workers", "1", *(f"--set={setting}" for setting in settings)]
        start = time.perf_counter()
        process = subprocess.Popen(command, env=ONE_THREAD, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"gstars run failed for {method}")
        cost = (
            f"{seconds:.1f} s ({usage.ru_utime + usage.ru_stime:.1f} s of CPU), {usage.ru_maxrss >> 10} MiB"
        )
        print(f"{method}: {cost}, {outcome(output, folder)}", flush=True)


def outcome(output, folder):
    summary = json.loads((output / "summary.json").read_text())
    if summary["lambda_selected"] is None:
        return f"{summary['fits']} fits, nothing selected"
    numbers = {}
    score = score_pairs(read_pairs(output / "edges.tsv", numbers), read_pairs(folder / "truth.tsv", numbers))
    selected = f"λ = {summary['lambda_selected']:.3f}, {score.edges} edges, F1 {score.f1:.2f}"
    return f"{summary['fits']} fits, {selected}"


def main():
    benchmarks = {"glmnet": against_glmnet, "screening": screening_gain, "stars": whole_runs}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("--blocks", type=int, help="number of blocks (glmnet: 20; otherwise 50)")
    parser.add_argument("--size", type=int, help="nodes per block (glmnet: 20; otherwise 50)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threshold", default="1e-7", help="glmnet's convergence threshold (its default)")
    parser.add_argument("--set", action="append", default=[], help="stars: passed to gstars run")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        benchmarks[arguments.benchmark](arguments, Path(folder))
