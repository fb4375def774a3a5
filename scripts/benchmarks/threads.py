"""One `glasso` fit on one thread and on several, from a subsample's rows to its edges.

scripts/bench threads [er4000 leukemia] [--threads 2]

It exits with status 1 if the edges or their weights differ at all.
"""

import argparse
import sys

import numpy as np

from benchmarks import common as bench
from stars_cli.estimators.contract import Options
from stars_cli.estimators.gaussian.glasso import glasso
from stars_cli.threads import using_cores


def fitted(data, lambdas, threads):
    with using_cores(threads):
        return [np.append(fit.pairs, fit.weights) for fit in glasso(data, lambdas, Options())]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=["er4000"], help=", ".join(bench.PROBLEMS))
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--turns", type=int, default=9)
    arguments = parser.parse_args()
    for name in arguments.problems:
        data, lambdas = bench.problem(name)
        fitted(data, lambdas[:1], 1)  # compiles
        seconds = np.empty((arguments.turns, 2))
        for turn in seconds:  # in turns, so that a drifting machine slows both
            (turn[0], alone), (turn[1], together) = (
                bench.timed(fitted, data, lambdas, threads, budget=1e-9) for threads in (1, arguments.threads)
            )
        (one, many), ratio = np.median(seconds, axis=0), np.median(seconds[:, 0] / seconds[:, 1])
        print(f"{name}: {one:.2f} s, and {many:.2f} s on {arguments.threads}: {ratio:.2f} times as fast")
        if not all(map(np.array_equal, alone, together)):
            sys.exit("The fits differ.")
