"""How whole runs on one worker grow with the problem, and what each shortcut saves.

scripts/bench growth sizes       p, n and N, each at ten times the usual
scripts/bench growth shortcuts   the bounds, the early stop and screening, each alone
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import common as bench
from stars_cli.simulate import simulate

SPEC = bench.ROOT / "configs/quickstart.yaml"
USUAL = {"p": 300, "n": 1000, "N": 20}


def saved(folder, data):
    np.save(folder / "data.npy", data)
    return f"data.path={folder / 'data.npy'}", "data.samples=rows"


def sizes(folder):
    for grown in (None, *USUAL):
        p, n, count = (size * (10 if name == grown else 1) for name, size in USUAL.items())
        data = saved(folder, simulate("erdos-renyi", n, p, seed=1).data)
        run = bench.whole_run(SPEC, folder / f"grown-{grown}-{p}-{n}", 1, *data, f"subsamples.count={count}")
        print(f"p = {p:,}, n = {n:,}, N = {count}: {run}", flush=True)


def shortcuts(folder):
    data = f"data.path={bench.SHARED / 'data/gut627.csv.gz'}", "data.transform=clr", "lambda.count=30"

    def seconds(name, *settings):
        return bench.whole_run(SPEC, folder / name, 1, *settings).seconds

    everything = seconds("everything", *data, "selection.whole_path=true")
    # The paper's B-StARS: a pilot over the whole grid, which the second run then finds in the folder.
    bounds = seconds("bounds", *data, "selection.whole_path=true", "subsamples.count=2") + seconds(
        "bounds", *data
    )
    early_stop, both = seconds("early", *data, "selection.criterion=stars"), seconds("both", *data)
    print(f"gut627, every subsample at every λ: {everything:.1f} s")
    for label, time in (("bounds alone", bounds), ("early stop alone", early_stop), ("both", both)):
        print(f"  {label}: {time:.1f} s, a gain of {everything / time:.1f}", flush=True)
    blocks = *saved(folder, simulate("blocks", 295, 2000, seed=1).data), "lambda.max_block=200"
    screened, unscreened = seconds("screened", *blocks), seconds("unscreened", *blocks, "model.screen=false")
    print(
        f"10 blocks of 200: unscreened {unscreened:.1f} s, screened {screened:.1f} s, a gain of "
        f"{unscreened / screened:.1f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["sizes", "shortcuts"])
    benchmark = {"sizes": sizes, "shortcuts": shortcuts}[parser.parse_args().what]
    with tempfile.TemporaryDirectory() as scratch:
        bench.whole_run(SPEC, Path(scratch, "compile"), 1)
        benchmark(Path(scratch))
