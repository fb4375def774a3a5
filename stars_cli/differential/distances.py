"""The graphlet correlation distance between groups, beside that within each.

A distance depends on the sample size and on λ, and shrinks when two graphs share samples. So every graph
here is of as many samples, at one λ, and only graphs with no unit in common are set against each other.
"""

import math
import shutil
from dataclasses import dataclass, replace

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.data.dataset import Dataset
from stars_cli.differential.permutation import membership
from stars_cli.differential.pooled import PooledGroups
from stars_cli.errors import InputError
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.plan import Plan
from stars_cli.runs.planning import make_plan
from stars_cli.runs.run import Run
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.plan_file import read_identity, write_plan
from stars_cli.spec.run import LambdaSpec, Spec

_SPLITS = 10
_LARGEST_HALF = 1_000
_SMALLEST_PENALTY, _LARGEST_PENALTY = 0.1, 0.7


@dataclass(frozen=True)
class Distances:
    """Means over the splits, and over the pairs of groups."""

    between: float
    within: list[float]  # each group's
    samples: int  # in each graph
    penalty: float
    mean_edges: list[float]  # of each group's graphs


def plan_halves(groups: PooledGroups, spec: Spec, variables: list[str], selected: float) -> Plan:
    """`selected` is a λ that suits the method, for one whose scale is not known."""
    first = slice(len(groups.labels) // groups.draws)
    groups = replace(
        groups, values=groups.values[first], labels=groups.labels[first], units=groups.units[first]
    )
    size = min(int(np.bincount(groups.labels).min()) // 2, _LARGEST_HALF)
    # About the largest correlation that a variable has with the others by chance.
    chance = math.sqrt(2 * math.log(len(variables)) / size)
    penalty = selected if spec.model.is_custom else min(max(chance, _SMALLEST_PENALTY), _LARGEST_PENALTY)
    changes = {
        "model": spec.model.model_copy(update={"latent": 0}),  # the factors are out already
        "lambda_": LambdaSpec(values=[penalty], max_block=spec.lambda_.max_block),
    }
    matrix, observed = groups.values, None
    if groups.spins is not None:
        matrix, observed = groups.spins, None if groups.spins.all() else groups.spins != 0
    dataset = Dataset(matrix, [""] * len(matrix), variables, observed=observed)
    return make_plan(spec.model_copy(update=changes), dataset, _halves(groups, size, spec.subsamples.seed))


def graphlet_distances(plan: Plan, folder: RunFolder, execute: Executor, progress: Progress) -> Distances:
    """The folder is for these fits alone. What it holds of others is removed."""
    if not _holds(folder, plan):
        shutil.rmtree(folder.tasks, ignore_errors=True)
        folder.create()
        write_plan(folder.plan_file, plan)
    run, numbers = Run(folder, plan, progress), range(plan.subsample_count)
    run.fit("halves of the groups", plan.segments("subsample", numbers, range(1)), execute)
    records = [fit.record for number in numbers for fit in run.store.read("subsample", number, [0])]
    count = len(records) // (2 * _SPLITS)
    # Splits × groups × halves × correlations.
    vectors = np.array([record["graphlet_vector"] for record in records]).reshape(_SPLITS, count, 2, -1)
    edges = np.array([record["edges"] for record in records]).reshape(_SPLITS, count, 2)
    first, second = np.triu_indices(count, 1)
    return Distances(
        between=float(np.linalg.norm(vectors[:, first] - vectors[:, second, ::-1], axis=-1).mean()),
        within=np.linalg.norm(vectors[:, :, 0] - vectors[:, :, 1], axis=-1).mean(axis=0).tolist(),
        samples=plan.subsample_size,
        penalty=float(plan.lambdas[0]),
        mean_edges=edges.mean(axis=(0, 2)).tolist(),
    )


def _halves(groups: PooledGroups, size: int, seed: int) -> Ints:
    """For each split and group, the first and the last rows with the units in one random order."""
    random, halves = np.random.default_rng([seed, 5]), []
    for _ in range(_SPLITS):
        order = np.argsort(random.permutation(groups.units.max() + 1)[groups.units], kind="stable")
        for rows in (order[members[order]] for members in membership(groups.labels)):
            halves += [rows[:size], rows[-size:]]
    return np.sort(halves).astype(np.int32)


def _holds(folder: RunFolder, plan: Plan) -> bool:
    try:
        stored = read_identity(folder.plan_file)
    except InputError:
        return False
    is_same = np.array_equal(stored.rows, plan.rows) and np.array_equal(stored.lambdas, plan.lambdas)
    return is_same and stored.fingerprint == plan.fingerprint
