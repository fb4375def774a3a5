"""From a spec and its data to a plan."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.data.table import taken
from stars_cli.data.transforms import variation
from stars_cli.errors import InputError
from stars_cli.estimators.moments import Moments
from stars_cli.estimators.screening import component_labels
from stars_cli.runs import at_hand
from stars_cli.runs.grid import EveryMoments, levels_that_fit, make_grid, smallest_that_fits
from stars_cli.runs.plan import Plan
from stars_cli.runs.subsamples import constant_in_some, unpadded
from stars_cli.spec.run import ModelSpec, Spec
from stars_cli.threads import one_thread

_NAMES_SHOWN = 10


def make_plan(spec: Spec, dataset: Dataset, rows: Ints) -> Plan:
    method, options = spec.model.record, spec.model.options
    method.load()  # a missing one should fail here, not on a worker
    _check_factors(options.latent, len(dataset.variables), min(map(len, rows)))
    matrix = dataset.with_gaps
    fingerprint = _fingerprint(matrix, spec.model)
    moments = _moments_of_all(spec.model, matrix, fingerprint)

    def every_moments() -> Iterator[Moments]:
        yield moments
        for subsample in rows:
            yield method.moments(matrix[unpadded(subsample)], options)

    grid = make_grid(spec.lambda_, moments)
    lambdas = _end_at_max_block(grid, every_moments, spec.lambda_.max_block)
    if method.largest_block:
        _check_blocks(method.name, method.largest_block, lambdas, every_moments)
    return Plan(
        spec=spec,
        dataset=dataset,
        fingerprint=fingerprint,
        lambdas=lambdas,
        rows=rows,
        components=_component_sizes(moments, lambdas),
        ends_at_max_block=len(lambdas) < len(grid),
        warnings=_warn_of_constants(dataset, rows),
        first_folds=spec.selection.folds,
    )


def levels_that_folds_allow(plan: Plan) -> int:
    """The grid does not depend on the criterion, so the folds' blocks are held to the limit only here."""
    method, options = plan.spec.model.record, plan.spec.model.options
    limit = min(plan.largest_block, method.largest_block or plan.variables)
    if limit == plan.variables:
        return len(plan.lambdas)

    def every_moments() -> Iterator[Moments]:
        matrix = plan.dataset.with_gaps
        return (method.moments(matrix[plan.fold_rows(fold)[0]], options) for fold in plan.folds)

    return len(_end_at_max_block(plan.lambdas, every_moments, limit, "a fold"))


def _moments_of_all(model: ModelSpec, matrix: Floats, fingerprint: str) -> Moments:
    """Tasks in this process are left the matrix and, if it is small, S as they would have made it."""
    if matrix.flags.c_contiguous:  # as it is read back
        at_hand.matrices[fingerprint] = matrix
    if not matrix.flags.c_contiguous or not at_hand.is_small(*matrix.shape):
        return model.record.moments(matrix, model.options)
    memo = at_hand.memo_of(fingerprint, np.arange(len(matrix)), matrix.shape[1])
    memo["data"] = matrix
    with one_thread():
        moments = model.record.moments(matrix, replace(model.options, memo=memo))
        _ = moments.whole
    return moments


def _fingerprint(matrix: Floats, model: ModelSpec) -> str:
    # A key that format 1 lacks counts only when it is set, so that its runs resume.
    settings = model.model_dump_json(exclude=None if model.latent else {"latent"})
    digest = hashlib.sha256(f"{matrix.shape}{settings}".encode())
    digest.update(np.ascontiguousarray(matrix).data)
    return digest.hexdigest()


def _end_at_max_block(
    grid: Floats,
    every_moments: EveryMoments,
    max_block: int | None,
    rows: str = "all samples or in a subsample",
) -> Floats:
    if max_block is None:
        return grid
    if levels := levels_that_fit(grid, every_moments, max_block):
        return grid[:levels]
    raise InputError(
        f"lambda.max_block: even the largest λ, {grid[0]:.4g}, joins more than {max_block} variables in "
        f"{rows}. The smallest λ that would do is "
        f"{smallest_that_fits(grid[0], every_moments, max_block):g}; raise max_block, or give larger "
        "lambda.values."
    )


def _check_factors(count: int, variables: int, subsample: int) -> None:
    if count > (most := min(variables, subsample) // 3):
        raise InputError(
            f"model.latent: {count} is too many for {variables:,} variables and subsamples of {subsample:,}, "
            f"where factors and edges cannot be told apart. Set it to {most} or less."
        )


def _check_blocks(name: str, limit: int, lambdas: Floats, every_moments: EveryMoments) -> None:
    if levels_that_fit(lambdas[-1:], every_moments, limit) == 0:
        raise InputError(
            f"model.method: {name} solves blocks of at most {limit} variables, and λ = "
            f"{lambdas[-1]:.4g} makes a larger one in all samples or in a subsample. The smallest λ that "
            f"would do is {smallest_that_fits(lambdas[-1], every_moments, limit):g}. Set lambda.max_block: "
            f"{limit} to end the grid there, or use ising-pseudolikelihood."
        )


def _component_sizes(moments: Moments, lambdas: Floats) -> Ints:
    sizes = map(np.bincount, component_labels(moments, lambdas))
    return np.array([(np.count_nonzero(level), level.max()) for level in sizes])


def _warn_of_constants(dataset: Dataset, rows: Ints) -> list[str]:
    columns = constant_in_some(dataset.matrix, rows)
    if not (names := taken(dataset.variables, columns)):
        return []
    # Not `min_prevalence`, which cannot see a rare answer unless the common one is coded 0.
    enough = math.floor(1000 * variation(dataset.matrix[:, columns]).max() + 1.001) / 1000
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return [
        "Constant in at least one subsample, and an isolated node there: "
        f"{', '.join(names[:_NAMES_SHOWN])}{more}. "
        f"Set data.min_variation to {enough:g} to leave out variables that so seldom change."
    ]
