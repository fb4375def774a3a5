"""Time whole runs of `gstars run`, start-up and report included.

scripts/bench runs gut627 american-gut erdos-renyi   beside pyhuge's fits alone

pyhuge fits the first subsample at the λ values between the bounds, on one thread, and that time is
multiplied by the number of subsamples.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import common as bench
from stars_cli.runs.store.folder import RunFolder
from stars_cli.simulate import simulate

QUICKSTART = bench.ROOT / "configs/quickstart.yaml"


def beside_pyhuge(run, output, cutoff):
    plan, summary = RunFolder(output).read_plan(), run.summary
    lambdas = plan.lambdas[(summary["lambda_lb"] <= plan.lambdas) & (plan.lambdas <= summary["lambda_ub"])]
    print(
        f"  gstars  {run}; λβ = {summary['lambda_beta']:.3f}, λγ = {summary['lambda_gamma']:.3f}", flush=True
    )
    one = bench.timed_peer(bench.pyhuge_glasso, plan.dataset.matrix[plan.rows[0]], lambdas, cutoff)
    every = one._replace(seconds=one.seconds * plan.subsample_count)
    print(
        f"  pyhuge  {plan.subsample_count} × {one.seconds:.1f} s for {len(lambdas)} λ: "
        f"{every.versus(run.seconds)}"
    )
    return every.seconds / run.seconds


def gut627(folder, cutoff):
    """Short enough to repeat, taking turns with the peer so that a drifting machine slows both."""
    spec = bench.SHARED / "reference/gut627-glasso/spec.yaml"
    outputs = [folder / str(turn) for turn in range(5)]
    ratios = [beside_pyhuge(bench.whole_run(spec, output, 1), output, cutoff) for output in outputs]
    print(f"  median: {np.median(ratios):.1f} times ours")


def american_gut(folder, cutoff):
    data = f"data.path={bench.SHARED / 'data/american-gut.biom.gz'}"
    beside_pyhuge(
        bench.whole_run(bench.ROOT / "configs/paper-american-gut.yaml", folder, 2, data), folder, cutoff
    )


def erdos_renyi(folder, cutoff):
    from stars_cli.simulate.simulation import write_simulation

    write_simulation(simulate("erdos-renyi", 2000, 4000, seed=1), folder)
    spec, data = bench.ROOT / "configs/paper-erdos-renyi.yaml", f"data.path={folder / 'data.csv'}"
    beside_pyhuge(bench.whole_run(spec, folder / "run", 2, data), folder / "run", cutoff)


def main():
    workloads = {run.__name__.replace("_", "-"): run for run in (gut627, american_gut, erdos_renyi)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workloads", nargs="+", choices=workloads)
    parser.add_argument("--cutoff", type=float, default=600, help="seconds allowed to pyhuge's one subsample")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench.whole_run(QUICKSTART, Path(scratch, "compile"), 1)
        for name in arguments.workloads:
            print(name, flush=True)
            Path(scratch, name).mkdir()
            workloads[name](Path(scratch, name), arguments.cutoff)
