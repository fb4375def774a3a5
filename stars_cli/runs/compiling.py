"""Compiling kernels before they are needed, by using them on toy data, in processes that share the cache.

numba compiles one kernel at a time in a process, so only other processes can work beside it.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, cast

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.covariance.levels import Levels
from stars_cli.covariance.matrix import LARGEST_WHOLE
from stars_cli.errors import GstarsError
from stars_cli.estimators.contract import Options
from stars_cli.estimators.methods import METHODS
from stars_cli.estimators.screening import component_labels
from stars_cli.jit.cache import waiting_while
from stars_cli.jit.kernels import Kernel, announce_compilation, obstacle_to_caching
from stars_cli.machine import SINGLE_THREADED, allowed_cores
from stars_cli.progress import Progress
from stars_cli.spec.run import Spec
from stars_cli.stability import orbits

_MOST_PROCESSES = 8
_DOUBLE = Options(tolerance=1e-8)
_PENALTIES = np.array([0.4, 0.2, 0.1])


def _noise(samples: int, variables: int) -> Floats:
    return np.random.default_rng(0).normal(size=(samples, variables))


def _fit(method: str, options: Options, data: Floats | None = None, lambdas: Floats = _PENALTIES) -> None:
    if data is None:
        noise = _noise(60, 7)
        data = np.sign(noise[:, 1:] + noise[:, :1])
    component_labels(METHODS[method].covariance(data, options), lambdas)
    list(METHODS[method].load()(data, lambdas, options))


def _rarer_glasso() -> None:
    """In double precision, and in strips."""
    _fit("glasso", _DOUBLE)
    _fit("glasso", Options(), _noise(400, 2048), np.array([0.12]))


def _rarer_mb() -> None:
    """In both precisions: on near copies, where pivoting gives up, and on very many variables."""
    noise = _noise(8, 20)
    for options in (Options(), _DOUBLE):
        _fit("mb", options, np.hstack([noise, noise + 1e-3 * noise[::-1]]), np.array([1e-4]))
    for tolerance in (Options.tolerance, 1e-7):
        _fit("mb", Options(tolerance=tolerance), _noise(8, LARGEST_WHOLE + 1), np.array([0.99]))


def _graphs() -> None:
    from stars_cli.network.centrality import betweenness
    from stars_cli.network.graph import Adjacency
    from stars_cli.network.louvain import louvain
    from stars_cli.stability.graphlets import graphlet_vector

    betweenness(Adjacency.of(np.array([0, 1]), np.array([1, 2]), np.ones(2), 3), 2, 0)
    louvain(Adjacency.of(np.array([0, 1]), np.array([1, 2]), np.ones(2), 3), 1.0, np.arange(3))
    graphlet_vector(np.array([1, 2, 8]), 6)


def _chances() -> None:
    from stars_cli.inference.chances import SamplingDesign
    from stars_cli.inference.edge_model import edge_chances
    from stars_cli.inference.partials import conditioning_of

    values, sampling = _noise(30, 25), SamplingDesign()
    conditioning_of(values, sampling, edge_chances(values, sampling)).partials(np.array([0]), np.array([1]))


def _rarer_steps() -> None:
    from stars_cli.covariance.missing import impute

    orbits.count_orbits(np.array([1, 2]), 2000)
    Levels(np.ones(3, bool)).correlations(np.sign(_noise(9, 3)))
    impute(np.where(np.eye(9) > 0, np.nan, _noise(9, 9)))


def _counts() -> None:
    from stars_cli.data.preprocessing.count_model import expected_log_ratios

    expected_log_ratios(np.floor(20 * np.exp(_noise(30, 8))))


# The longest come first, so that processes end at about the same time.
JOBS: dict[str, Callable[[], None]] = {
    "rarer glasso": _rarer_glasso,
    "rarer mb": _rarer_mb,
    **{name: partial(_fit, name, Options()) for name in METHODS},
    "graphs": _graphs,
    "chances": _chances,
    "counts": _counts,
    "rarer steps": _rarer_steps,
}


def compile_all(cores: int, progress: Progress) -> None:
    if obstacle := obstacle_to_caching():
        raise GstarsError(f"Compiled kernels cannot be kept: {obstacle}.")
    progress.note("Compiling every kernel for this processor, which can take a minute.")
    with _processes(list(JOBS), cores if cores > 1 else 0) as processes:
        for process in processes:
            process.wait()
    for job in JOBS.values():  # finds what they made, and shows any error that they met
        job()


@contextmanager
def compiling_meanwhile(spec: Spec, progress: Progress) -> Iterator[None]:
    """On a first run with cores to spare, other processes compile while this one reads the data."""
    if (
        spec.cluster.workers == 1
        or os.environ.get("NUMBA_DISABLE_JIT")
        or cast(Kernel, orbits.centred_ranks).is_compiled()
        or (cores := allowed_cores()) == 1
    ):
        yield
        return
    jobs = [name for name in (spec.model.method, "graphs", "chances") if name in JOBS]
    if any(table.transform == "counts" for table in spec.data):
        jobs.insert(0, "counts")
    announce_compilation(progress.note)
    with (
        _processes(jobs, cores) as processes,
        waiting_while(lambda: any(process.poll() is None for process in processes)),
    ):
        yield


@contextmanager
def _processes(jobs: Sequence[str], cores: int) -> Iterator[list["subprocess.Popen[bytes]"]]:
    count = min(cores, len(jobs), _MOST_PROCESSES)
    environment = {**os.environ, **SINGLE_THREADED, "PYTHONPATH": os.pathsep.join(sys.path)}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    processes: list[subprocess.Popen[bytes]] = []
    try:
        with suppress(OSError):  # then this process compiles for itself
            for number in range(count):
                command = [sys.executable, "-P", "-m", __name__, *jobs[number::count]]
                processes.append(subprocess.Popen(command, env=environment, **quiet))
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        JOBS[name]()
