"""Time and peak memory of loading a large CSV, beside pandas.read_csv.

usage: scripts/bench reading [--megabytes 200] [--repeats 3]

Each load runs in a process of its own, timed by its CPU time. Imports are left out. Linux only.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# The number of variables, and how a cell is written.
SHAPES = {
    "decimals": (1000, "%.6f"),
    "counts": (1000, "%d"),
    "wide": (25_000, "%.4f"),
    "narrow": (10, "%.6f"),
}


def write_table(path: Path, variables: int, cell: str, size: int) -> None:
    random = np.random.default_rng(0)
    shape = (1 + 500_000 // variables, variables)
    values = random.negative_binomial(0.5, 0.005, shape) if cell == "%d" else random.normal(size=shape)
    lines = [",".join(cell % value for value in row) for row in values.tolist()]
    with path.open("w") as file:
        written, row = file.write("sample," + ",".join(f"v{j}" for j in range(variables)) + "\n"), 0
        while written < size:
            written += file.write(f"s{row},{lines[row % len(lines)]}\n")
            row += 1


def peak_bytes() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def measure(reader: str, path: Path) -> dict[str, float]:
    import pandas
    import pyarrow.csv  # noqa: F401

    from stars_cli.data.pipeline import load_dataset
    from stars_cli.spec.data import DataSpec

    before, start = peak_bytes(), time.process_time()
    if reader == "pandas":
        rows, columns = pandas.read_csv(path, index_col=0).shape
    else:
        rows, columns = load_dataset([DataSpec(path=path)], binary=False).matrix.shape
    seconds = time.process_time() - start
    return {"seconds": seconds, "memory": (peak_bytes() - before) / (8 * rows * columns), "rows": rows}


def fastest(reader: str, path: Path, repeats: int) -> dict[str, float]:
    command = [sys.executable, Path(__file__).parents[1] / "bench", "reading", "--measure", reader, str(path)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=200)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure[0], Path(arguments.measure[1]))))
        return
    print("| Table | gstars | pandas | Time ratio | Memory ratio (pandas) |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (variables, cell) in SHAPES.items():
            write_table(path, variables, cell, int(arguments.megabytes * 1e6))
            ours, theirs = (fastest(reader, path, arguments.repeats) for reader in ("gstars", "pandas"))
            print(
                f"| {name}, {ours['rows']:,} × {variables:,} | {ours['seconds']:.1f} s | "
                f"{theirs['seconds']:.1f} s | {ours['seconds'] / theirs['seconds']:.2f} | "
                f"{ours['memory']:.1f} ({theirs['memory']:.1f}) |",
                flush=True,
            )
