"""Measure how well each criterion recovers simulated graphs, and print the tables behind docs/criteria.md.

Each repetition is kept in a file of its own, so the same command resumes, and a larger
--repetitions adds to what is there. It works in one process, on one thread.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from studies.recovery import figure, tables
from studies.recovery.experiments import EXPERIMENTS, complete, load


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    for name in options.only or EXPERIMENTS:
        with threadpool_limits(1):
            complete(EXPERIMENTS[name], options.repetitions, options.output)
        records = load(EXPERIMENTS[name], options.repetitions, options.output)
        print(*tables.SECTIONS[name](records), sep="\n\n", end="\n\n")
        if name in figure.FIGURES:
            figure.FIGURES[name](records).savefig(options.output / f"{name}.png", dpi=110)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=50, help="the slow experiments do a share of them")
    parser.add_argument("--only", action="append", choices=EXPERIMENTS, help="an experiment; may be repeated")
    parser.add_argument("--output", type=Path, default=Path("results/study"), help="for records and figures")
    options = parser.parse_args(arguments)
    if options.repetitions < 1:
        parser.error("--repetitions must be 1 or more")
    return options
