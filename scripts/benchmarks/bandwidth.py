"""How near the graphical lasso runs to the speed at which one core can read memory.

A plain sweep must read, for every node, the rows of W of its non-zero coefficients. That traffic is divided
by the time of the kernel that reads them, and by the time of the whole sweep, and set beside a plain
sum over an array as large as W.
"""

import argparse
from functools import partial

import numpy as np

from benchmarks import common as bench
from stars_cli.estimators.contract import Options, gaussian_covariance
from stars_cli.estimators.gaussian.glasso import _Group
from stars_cli.estimators.gaussian.lasso import BETA
from stars_cli.estimators.gaussian.regression import combine_rows
from stars_cli.estimators.gaussian.sweeps import _sweep
from stars_cli.jit.kernels import kernel
from stars_cli.jit.simd import LANES, aligned_zeros, load, splat, total


@kernel
def add_up(array, repeats):
    a = b = c = d = splat(array, 0)
    quarter = len(array) // (4 * LANES) * LANES
    for _ in range(repeats):
        for at in range(0, quarter, LANES):
            a, b = a + load(array, at), b + load(array, at + quarter)
            c, d = c + load(array, at + 2 * quarter), d + load(array, at + 3 * quarter)
    return total(a + b + c + d)


@kernel
def combine_every_column(state, starts, members, high):
    for node in range(len(starts) - 1):
        count = starts[node + 1] - starts[node]
        for k in range(count):
            state.members[k] = members[starts[node] + k]
        combine_rows(state, state.fitted, count, np.int64(0), high)


def read_rate(size):
    array, repeats = aligned_zeros((size // 4,), np.float32), max(1, 2**28 // size)
    array[:] = 1
    add_up(array, 1)
    return size * repeats / bench.timed(add_up, array, repeats, budget=0.5)[0] / 1e9


def solver_rates(name):
    data, lambdas = bench.problem(name)
    size, penalty = data.shape[1], float(lambdas[-1])
    group = _Group(gaussian_covariance(data, Options()), np.arange(size), np.zeros((1, size), int), Options())
    group.solve(0, penalty)
    state, high = group._state, -(-size // LANES) * LANES
    nodes, members = np.nonzero(state.coefficients)
    starts, gigabytes = nodes.searchsorted(np.arange(size + 1)), len(members) * high * 4 / 1e9
    state.work[BETA] = 0.01
    combine_every_column(state, starts, members, high)
    combining = bench.timed(combine_every_column, state, starts, members, high)[0]
    sweep = partial(_sweep, state, np.zeros(size), 0.0, 0, size, penalty, 0.999, 3e-5, 1e-4, 0.0)
    sweep()
    sweeping = bench.timed(sweep)[0]
    ceiling = read_rate(state.fitted.nbytes)
    print(
        f"{name}, W of {state.fitted.nbytes / 2**20:.1f} MiB: plain read {ceiling:.0f} GB/s; "
        f"row kernel {gigabytes / combining:.0f} GB/s ({gigabytes / combining / ceiling:.0%}); "
        f"whole sweep {gigabytes / sweeping:.0f} GB/s ({gigabytes / sweeping / ceiling:.0%})"
    )


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    for size in (2**14, 2**19, 2**23, 2**30):
        print(f"plain read of {size // 1024:,} KiB: {read_rate(size):.0f} GB/s")
    for name in ("stocks", "gut627", "er1000", "leukemia", "er4000"):
        solver_rates(name)
