"""What the benchmarks share: their problems, their clocks, and the peers. Import it before numpy."""

import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from stars_cli.machine import SINGLE_THREADED

os.environ.update(SINGLE_THREADED)

import numpy as np

from stars_cli.data.pipeline import load_dataset
from stars_cli.data.samples.subsamples import subsample_rows
from stars_cli.simulate import simulate
from stars_cli.spec.data import DataSpec
from stars_cli.spec.run import SubsamplesSpec

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("GSTARS_SHARED", ROOT.parent / "shared"))

# A child starts with its parent's peak memory, so runs are started from an empty interpreter.
_MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20)
sys.exit(status != 0)
"""


class WholeRun(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float
    summary: dict

    def __str__(self):
        time = f"{self.seconds:.2f} s ({self.cpu_seconds:.2f} s of CPU)"
        return f"{time}, {self.gigabytes:.2f} GiB, {self.summary['fits']:,} fits"


def measured(*arguments, python=sys.executable, env=None):
    """The seconds, CPU seconds and peak GiB of a gstars command in a new process, from start-up to exit."""
    command = [sys.executable, "-c", _MEASURE, python, "-P", "-m", "stars_cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=env)
    if done.returncode:
        sys.exit(done.stderr)
    return tuple(map(float, done.stdout.split()))


def whole_run(spec, output, workers, *settings, python=sys.executable, env=None):
    options = "--output", output, f"--workers={workers}", *(f"--set={setting}" for setting in settings)
    figures = measured("run", spec, *options, python=python, env=env)
    return WholeRun(*figures, json.loads(Path(output, "summary.json").read_text()))


def write_csv(path, values):
    header = ",".join(f"v{at}" for at in range(values.shape[1]))
    np.savetxt(path, values, "%.5g", ",", header=header, comments="")


def data_file(name):
    if not (path := SHARED / "data" / name).exists():
        sys.exit(f"{path} is missing. Set GSTARS_SHARED to the folder that holds data/{name}.")
    return path.resolve()


def table(name, **settings):
    return load_dataset([DataSpec(path=data_file(name), **settings)], binary=False).matrix


def first_subsample(matrix):
    return matrix[subsample_rows(SubsamplesSpec(), len(matrix))[0]]


def erdos_renyi(variables):
    return simulate("erdos-renyi", 2000, variables, seed=1).data


PROBLEMS = {
    "gut627": (lambda: table("gut627.csv.gz", transform="clr"), np.geomspace(0.24, 0.10, 10)),
    "stocks": (lambda: table("stocks.csv.gz"), np.geomspace(0.45, 0.10, 10)),
    "er1000": (lambda: erdos_renyi(1000), np.geomspace(0.11, 0.085, 4)),
    "leukemia": (
        lambda: table("leukemia.tsv.gz", samples="columns", top_variance=2000),
        np.geomspace(0.6, 0.38, 4),
    ),
    "leukemia-all": (lambda: table("leukemia.tsv.gz", samples="columns"), np.geomspace(0.7, 0.4, 8)),
    # With mb, these have 100 to 200 neighbours a node.
    "gut627-dense": (lambda: table("gut627.csv.gz", transform="clr"), np.geomspace(0.034, 0.015, 5)),
    "er1000-dense": (lambda: erdos_renyi(1000), np.geomspace(0.055, 0.03, 5)),
    "er4000": (lambda: erdos_renyi(4000), np.array([0.10])),
}


def problem(name):
    """One subsample, and the penalties to fit it at."""
    load, lambdas = PROBLEMS[name]
    return first_subsample(load()), lambdas


def timed(function, *arguments, budget=2.0):
    """The median seconds of as many calls as fill the budget, and the last call's value."""
    seconds = []
    while sum(seconds) < budget:
        start = time.perf_counter()
        value = function(*arguments)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), value


class PeerTime(NamedTuple):
    seconds: float
    graphs: list | None  # None if it was cut off or failed
    remark: str = ""

    def versus(self, ours):
        bound = "over " if self.remark == "cut off" else ""
        if self.graphs is None and not bound:
            return self.remark
        return f"{bound}{self.seconds:.3f} s, {bound}{self.seconds / ours:.1f} times ours"


def timed_peer(peer, data, lambdas, cutoff):
    """Times `peer(data, lambdas)` in a process of its own, which is ended after `cutoff` seconds."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_time_peer, args=(peer, data, lambdas, sender))
    process.start()
    sender.close()
    receiver.recv()  # its imports are done
    found = receiver.recv() if receiver.poll(cutoff) else PeerTime(cutoff, None, "cut off")
    process.kill()
    process.join()
    return found


def _time_peer(peer, data, lambdas, sender):
    peer(data[:, :10], lambdas[:1])
    sender.send(None)
    try:
        seconds, matrices = timed(peer, data, lambdas)
    except FloatingPointError as error:
        sender.send(PeerTime(0, None, f"failed: {str(error).split('.')[0]}"))
    else:
        sender.send(PeerTime(seconds, [_pairs(matrix) for matrix in matrices]))


def _pairs(matrix):
    rows, columns = (np.asarray(side, np.int64) for side in matrix.nonzero())
    pairs = np.minimum(rows, columns) * matrix.shape[0] + np.maximum(rows, columns)
    return np.unique(pairs[rows != columns])


def pyhuge_glasso(data, lambdas):
    import pyhuge

    return pyhuge.huge(data, lambda_=lambdas, method="glasso", verbose=False).path


def pyhuge_mb(data, lambdas):
    import pyhuge

    return pyhuge.huge(data, lambda_=lambdas, method="mb", verbose=False).path


def scikit_learn_glasso(data, lambdas):
    """It leaves the diagonal alone, and a penalty there is the same as adding λ to S."""
    import warnings

    from sklearn.covariance import graphical_lasso

    covariance = np.corrcoef(data.T)
    with warnings.catch_warnings(action="ignore"):
        return [
            graphical_lasso(covariance + penalty * np.eye(len(covariance)), penalty)[1] for penalty in lambdas
        ]


def differing(graphs, reference):
    """The share of the reference's edges, over the whole path, that are missing or added."""
    wrong = sum(len(np.setxor1d(some, others)) for some, others in zip(graphs, reference, strict=True))
    return f"{wrong / sum(map(len, reference)):.3%}"
