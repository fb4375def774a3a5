"""Whole runs in the test's own process."""

import numpy as np

from stars_cli.data.dataset import Dataset
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.run import Run
from stars_cli.spec.run import Spec


class InThisProcess(Executor):
    def __call__(self, folder, tasks, ahead=None):
        for task in tasks:
            task.run(folder)
            yield task


in_this_process = InThisProcess()


def start(folder, data, **sections):
    """`grid` stands for the spec's `lambda`."""
    spec = Spec(data="unused.csv", output=folder, lambda_=sections.pop("grid", {}), **sections)
    samples, variables = (
        [f"{letter}{at}" for at in range(size)] for letter, size in zip("sv", data.shape, strict=True)
    )
    return Run.start(spec, Dataset(np.ascontiguousarray(data, float), samples, variables), Progress())


def select(folder, data, **sections):
    return start(folder, data, **sections).select(in_this_process)


def edge_set(graph):
    return set(zip(graph.sources.tolist(), graph.targets.tolist(), strict=True))
