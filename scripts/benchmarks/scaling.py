"""How a run on gut627 scales with workers and subsamples, and how well `gstars plan` foretells it.

scripts/bench scaling [--subsamples 200] [--repeats 3]

Run it on an idle machine with at least two cores. It exits with status 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import SHARED, whole_run


def median_run(spec, workers, subsamples, repeats):
    """Whole runs from nothing; the one of median time, and its folder."""
    runs = []
    for _ in range(repeats):
        folder = Path(tempfile.mkdtemp(dir=spec.parent))
        runs.append((whole_run(spec, folder, workers, f"subsamples.count={subsamples}"), folder))
    run, folder = sorted(runs, key=lambda found: found[0].seconds)[repeats // 2]
    print(f"{subsamples} subsamples, {workers} of 2 workers: {run}", flush=True)
    return run, folder


def forecast(spec, subsamples):
    command = [sys.executable, "-m", "stars_cli", "plan", spec, "--json", "--workers=2"]
    done = subprocess.run([*command, f"--set=subsamples.count={subsamples}"], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def ratios(spec, subsamples, repeats):
    """Each with the least and the most that it should be."""
    whole_run(spec, spec.parent / "warm", 2, "subsamples.count=3")  # so that no timing includes compiling
    one, _ = median_run(spec, 1, subsamples, repeats)
    two, folder = median_run(spec, 2, subsamples, repeats)
    few, _ = median_run(spec, 2, 20, repeats)
    expected = forecast(spec, subsamples)
    disk = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    return {
        "speed of two workers / one": (one.seconds / two.seconds, 1.7, float("inf")),
        f"peak memory, {subsamples} subsamples / 20": (two.gigabytes / few.gigabytes, 0.75, 1.25),
        "time, plan / measured": (expected["seconds"] / two.seconds, 0.5, 2),
        "core-hours, plan / measured": (expected["core_hours"] * 3600 / two.cpu_seconds, 0.5, 2),
        "memory, plan / measured": (expected["memory_bytes"] / 2**30 / two.gigabytes, 0.5, 2),
        "disk, plan / measured": (expected["disk_bytes"] / disk, 0.5, 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--subsamples", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if not (data := SHARED / "data" / "gut627.csv.gz").exists():
        sys.exit(f"{data} is missing. Set GSTARS_SHARED to the folder that holds data/{data.name}.")
    with tempfile.TemporaryDirectory() as scratch:
        spec = Path(scratch, "spec.yaml")
        spec.write_text(
            json.dumps({"data": {"path": str(data.resolve()), "samples": "rows", "transform": "clr"}})
        )
        found = ratios(spec, arguments.subsamples, arguments.repeats)
    missed = [name for name, (ratio, least, most) in found.items() if not least <= ratio <= most]
    for name, (ratio, least, most) in found.items():
        print(f"{name:36} {ratio:5.2f}   target {least} to {most}{'   MISSED' if name in missed else ''}")
    sys.exit(bool(missed))
