"""What missing values cost: `init` and then `run` on one worker, with some share of the cells left out.

scripts/bench gaps [--samples 200] [--variables 3000] [--shares 0.005 0.08] [--repeats 3]

The table is of chains, as in `wide`, and the cells are left out at random.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import stars_cli
from benchmarks import common as bench
from benchmarks.wide import chains
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.result_file import read_result
from stars_cli.simulate import score_pairs


def init_and_run(path, repeats):
    """The least seconds and CPU seconds of both commands together, and the network's pairs."""
    spec, times = path.with_suffix(".yaml"), []
    spec.write_text(stars_cli.init(path, samples="rows"), encoding="utf-8")
    for _ in range(repeats):
        folder = RunFolder(Path(tempfile.mkdtemp(dir=path.parent)))
        init = bench.measured("init", path, "--samples=rows")
        times.append(np.add(init[:2], bench.whole_run(spec, folder.path, 1)[:2]))
    plan = folder.read_plan()
    graph = read_result(folder.result_file, plan).graphs["selected"]
    return np.min(times, axis=0), graph.sources * plan.variables + graph.targets


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--variables", type=int, default=3000)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.005, 0.08])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    data, truth = chains(arguments.samples, arguments.variables, seed=1)
    draws, whole = np.random.default_rng(2).random(data.shape), None
    print("| Missing | Seconds | Times | Of CPU | Times | F1 |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for share in (0, *arguments.shares):
            path = Path(scratch, "data.csv")
            bench.write_csv(path, np.where(draws < share, np.nan, data))
            times, pairs = init_and_run(path, arguments.repeats)
            whole = times if whole is None else whole
            cells = " | ".join(f"{now:.2f} | {now / one:.2f}" for now, one in zip(times, whole, strict=True))
            print(f"| {share:.1%} | {cells} | {score_pairs(pairs, truth).f1:.3f} |", flush=True)
