"""Time `gstars compare` against refitting both groups for each permutation, and time the node measures.

scripts/bench compare [crc] [--workers N] [--permutations 10]
scripts/bench compare nodes [--workers N]

crc: cancer against control, adjusted for study, from start-up to exit, with 1,000 permutations. pyhuge is
timed on a few permutations (one, on the long grid), with the same method, and that time is scaled to 1,000.
nodes: the share of the American Gut run that goes on modules, centralities and ranges of degree.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import stars_cli
from benchmarks import common as bench
from stars_cli.differential.groups import load_groups
from stars_cli.progress import Progress
from stars_cli.runs.reducing.nodes import with_node_measures
from stars_cli.runs.run import Run
from stars_cli.spec.validation import load_spec

PEERS = {"mb": bench.pyhuge_mb, "glasso": bench.pyhuge_glasso}


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def time_comparison(folder, method, workers, permutations):
    spec = {
        "data": {"path": str(bench.SHARED / "data/crc.csv.gz"), "transform": "clr", "pseudocount": 5e-8},
        "metadata": {
            "path": str(bench.SHARED / "data/crc-samples.csv"),
            "adjust": ["study"],
            "group": "study_condition",
        },
        "model": {"method": method},
        "selection": {"criterion": "auto"},
    }
    (file := folder / f"{method}.yaml").write_text(json.dumps(spec))
    for output in ("warm-up", "timed"):
        command = [sys.executable, "-m", "stars_cli", "compare", file, f"--workers={workers}"]
        wall, cpu = time.perf_counter(), children_cpu()
        subprocess.run([*command, "--output", folder / method / output], check=True, capture_output=True)
        wall, cpu = time.perf_counter() - wall, children_cpu() - cpu
    print(f"{method}: gstars compare takes {wall:.2f} s ({cpu:.2f} s of CPU)")

    groups, runs = load_groups(load_spec(file, [])), sorted((folder / method / "timed").glob("group-*"))
    run, matrix = stars_cli.open_run(runs[0]), groups.dataset.matrix
    largest = run.path()["lambda"].max()
    grids = [
        ("our grid of 100 λ", np.geomspace(largest, largest / 100, 100), 1),
        ("its own default grid of 10 λ", np.geomspace(largest, largest / 10, 10), permutations),
        ("the selected λ alone", np.array([run.summary.lambda_selected]), permutations),
    ]
    PEERS[method](matrix[:, :10], np.array([0.3]))
    for label, lambdas, count in grids:
        random, their_wall, their_cpu = np.random.default_rng(0), time.perf_counter(), time.process_time()
        for _ in range(count):
            for rows in np.split(random.permutation(len(matrix)), [len(groups.rows[0])]):
                PEERS[method](matrix[rows], lambdas)
        scale = 1000 / count
        their_wall, their_cpu = (
            scale * (time.perf_counter() - their_wall),
            scale * (time.process_time() - their_cpu),
        )
        ratios = f"{their_wall / wall:.1f} times ours ({their_cpu / cpu:.1f} in CPU)"
        print(f"  pyhuge, {label}: {their_wall:.0f} s, {ratios}")


def time_nodes(folder, workers):
    data = f"data.path={bench.SHARED / 'data/american-gut.biom.gz'}"
    whole = bench.whole_run(bench.ROOT / "configs/paper-american-gut.yaml", folder, workers, data)
    run = Run.open(folder, Progress())
    graph = replace(run.stored_result().graphs["selected"], nodes={})
    wall, cpu = time.perf_counter(), time.process_time()
    with_node_measures(graph, run.store)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"American Gut: {whole}")
    print(f"  node measures: {wall:.2f} s, {wall / whole.seconds:.1%} ({cpu / whole.cpu_seconds:.1%} of CPU)")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", nargs="?", choices=["crc", "nodes"], default="crc")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--permutations", type=int, default=10, help="on which pyhuge is timed")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.what == "nodes":
            time_nodes(Path(folder), options.workers)
        else:
            for method in PEERS:
                time_comparison(Path(folder), method, options.workers, options.permutations)
