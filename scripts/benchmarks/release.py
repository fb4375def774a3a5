"""Whole runs beside those of an earlier release, taking turns so that a drifting machine slows both.

scripts/bench release ENVIRONMENT gut627 [--cpu native haswell] [--turns 5]
scripts/bench release ENVIRONMENT american-gut
scripts/bench release ENVIRONMENT erdos-renyi [--keep FOLDER]

ENVIRONMENT is a virtual environment in which that release is installed.

gut627 has 30 λ and B-StARS, and is held to one core; the first run of each has an empty kernel cache.
american-gut is configs/paper-american-gut.yaml on one core.
erdos-renyi is configs/paper-erdos-renyi.yaml on two workers. Our run of it is then replayed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import common as bench


class Rivals:
    def __init__(self, environment, scratch):
        self._pythons = {"release": environment.absolute() / "bin/python", "ours": Path(sys.executable)}
        self._scratch = scratch

    def environment(self, who, kernels, cpu="native"):
        """Both keep Python's bytecode, as an installed package does, and their kernels apart."""
        settings = {
            **os.environ,
            "PYTHONPYCACHEPREFIX": str(self._scratch / "bytecode"),
            "NUMBA_CACHE_DIR": str(self._scratch / "kernels" / who / kernels),
            "PYTHONDONTWRITEBYTECODE": "",
        }
        if who == "release":
            settings.pop("PYTHONPATH", None)
        return settings if cpu == "native" else settings | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}

    def run(self, who, spec, workers, *settings, kernels, cpu="native"):
        shutil.rmtree(output := self._scratch / who, ignore_errors=True)
        environment = self.environment(who, kernels, cpu)
        return bench.whole_run(spec, output, workers, *settings, python=self._pythons[who], env=environment)


def gut627(rivals, scratch, arguments):
    data = {"path": str(bench.data_file("gut627.csv.gz")), "samples": "rows", "transform": "clr"}
    spec = scratch / "gut627.yaml"
    spec.write_text(json.dumps({"data": data, "lambda": {"count": 30}, "selection": {"criterion": "bstars"}}))
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    for who in ("release", "ours"):  # so that no timed run writes bytecode
        rivals.run(who, spec, 1, "model.method=mb", "subsamples.count=2", kernels="bytecode")
    for cpu in arguments.cpu:
        for method in arguments.methods:
            first, *others = (
                [
                    rivals.run(who, spec, 1, f"model.method={method}", kernels=f"{cpu}-{method}", cpu=cpu)
                    for who in ("release", "ours")
                ]
                for _ in range(1 + arguments.turns)
            )
            report(f"gut627, {method}, {cpu}, empty cache", [first])
            report(f"gut627, {method}, {cpu}", others)
    os.sched_setaffinity(0, cores)


def american_gut(rivals, scratch, arguments):
    spec, data = bench.ROOT / "configs/paper-american-gut.yaml", bench.data_file("american-gut.biom.gz")
    cores = os.sched_getaffinity(0)
    for method in arguments.methods:
        settings, runs = (f"data.path={data}", f"model.method={method}"), []
        for who in ("release", "ours"):
            rivals.run(who, spec, 1, *settings, "subsamples.count=2", kernels=f"native-{method}")
            os.sched_setaffinity(0, {max(cores)})
            runs.append(rivals.run(who, spec, 1, *settings, kernels=f"native-{method}"))
            os.sched_setaffinity(0, cores)
        report(f"american-gut, {method}", [runs])


def erdos_renyi(rivals, scratch, arguments):
    from stars_cli.simulate import simulate
    from stars_cli.simulate.simulation import write_simulation

    write_simulation(simulate("erdos-renyi", 2000, arguments.variables, seed=1), scratch)
    spec, data = bench.ROOT / "configs/paper-erdos-renyi.yaml", f"data.path={scratch / 'data.csv'}"
    runs = {}
    for who in ("ours", "release"):
        rivals.run(who, spec, 2, data, "data.top_variance=300", "subsamples.count=3", kernels="native")
        runs[who] = rivals.run(who, spec, 2, data, kernels="native")
        print(f"{who}: {runs[who]}", flush=True)
    report("erdos-renyi", [(runs["release"], runs["ours"])])
    replay = [bench.ROOT / "scripts/bench", "replay", scratch / "ours", f"--real={runs['ours'].seconds:.2f}"]
    subprocess.run([sys.executable, *replay], env=rivals.environment("ours", "native"), check=True)


def report(label, turns):
    old, new = (median(run.seconds for run in runs) for runs in zip(*turns, strict=True))
    wall = median(release.seconds / ours.seconds for release, ours in turns)
    cpu = median(release.cpu_seconds / ours.cpu_seconds for release, ours in turns)
    edges = " and ".join(f"{run.summary['edges']:,}" for run in turns[0])
    print(
        f"{label}: release {old:.2f} s, ours {new:.2f} s, {wall:.2f} times as fast ({cpu:.2f} by CPU time); "
        f"{edges} edges",
        flush=True,
    )


def main():
    workloads = {"gut627": gut627, "american-gut": american_gut, "erdos-renyi": erdos_renyi}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("environment", type=Path)
    parser.add_argument("workloads", nargs="+", choices=workloads)
    parser.add_argument("--cpu", nargs="+", default=["native", "haswell"], help="as for NUMBA_CPU_NAME")
    parser.add_argument("--methods", nargs="+", default=["glasso", "mb"])
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--variables", type=int, default=4000, help="of erdos-renyi")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="work there, and leave the data and runs")
    arguments = parser.parse_args()
    if not (arguments.environment / "bin/python").exists():
        sys.exit(f"{arguments.environment} is not a virtual environment: it has no bin/python.")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (arguments.keep or Path(temporary)).absolute()
        scratch.mkdir(parents=True, exist_ok=True)
        shutil.rmtree(scratch / "kernels", ignore_errors=True)
        for name in arguments.workloads:
            workloads[name](Rivals(arguments.environment, scratch), scratch, arguments)
