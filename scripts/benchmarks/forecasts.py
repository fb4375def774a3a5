"""How well `init` and `plan` foretell a run on one worker, on the public tables, with and without gaps.

scripts/bench forecasts [leukemia.tsv.gz stocks.csv.gz+gaps …] [--set KEY=VALUE]

`+gaps` leaves out 5% of a text table's values. `init` is set against a whole run, and `plan` against the
run that follows it. Times are of the processor. It exits with status 1 if a forecast is off by over twofold.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import common as bench

TABLES = ["american-gut.biom.gz", "global-gut.biom", "gut-qiime-export.txt.gz", "ability.csv", "bfi.csv"]
TABLES += [name + gaps for name in ("gut627.csv.gz", "stocks.csv.gz", "crc.csv.gz") for gaps in ("", "+gaps")]
_UNITS = {"s": 1, "min": 60, "h": 3600}


def table_file(name, scratch):
    path = bench.data_file(name.removesuffix("+gaps"))
    if not name.endswith("+gaps"):
        return path
    separator = "\t" if ".tsv" in name else ","
    table = pd.read_csv(
        path, sep=separator, dtype=str, index_col=None if "stocks" in name or ".tsv" in name else 0
    )
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.05)
    table.to_csv(
        path := scratch / path.stem,
        sep=separator,
        index="stocks" not in name,
        index_label=False if ".tsv" in name else None,
    )
    return path


def printed(*arguments):
    done = subprocess.run(
        [sys.executable, "-P", "-m", "stars_cli", *arguments], capture_output=True, text=True
    )
    return sys.exit(done.stderr) if done.returncode else done.stdout


def measure(name, settings):
    """Whether both forecasts hold."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        text = printed("init", table_file(name, scratch), *(f"--set={each}" for each in settings))
        (spec := scratch / "spec.yaml").write_text(text, encoding="utf-8")
        said = re.search(r"Expect roughly ([\d.]+) (\w+)", text)
        by_init = said and float(said[1]) * _UNITS[said[2]]
        whole = bench.whole_run(spec, scratch / "whole", 1).cpu_seconds
        by_plan = json.loads(printed("plan", spec, "--output", scratch / "run", "--workers=1", "--json"))[
            "seconds"
        ]
        rest = bench.whole_run(spec, scratch / "run", 1).cpu_seconds
    holds = (0.5 <= by_init / whole <= 2 if by_init else whole <= 10) and 0.5 <= by_plan / rest <= 2
    of_init = f"{by_init:.0f} | {by_init / whole:.2f}" if by_init else "none | "
    row = f"| {name} | {whole:.1f} | {of_init} | {rest:.1f} | {by_plan:.1f} | {by_plan / rest:.2f} |"
    print(row + " MISSED" * (not holds), flush=True)
    return holds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=TABLES)
    parser.add_argument("--set", action="append", default=[], help="passed to gstars init")
    parser.add_argument("--at-once", type=int, default=2, help="tables")
    arguments = parser.parse_args()
    print("| Table | Run | `init` | Ratio | After `plan` | `plan` | Ratio |\n|---|---|---|---|---|---|---|")
    with ThreadPoolExecutor(arguments.at_once) as pool:
        held = list(pool.map(partial(measure, settings=arguments.set), arguments.tables))
    sys.exit(not all(held))
