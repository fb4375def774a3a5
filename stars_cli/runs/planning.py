"""From a spec and its data to a plan."""

import hashlib
from collections.abc import Iterator

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Options
from stars_cli.estimators.methods import find_estimator, screened_moments
from stars_cli.estimators.moments import Moments
from stars_cli.estimators.screening import component_labels
from stars_cli.runs.grid import EveryMoments, levels_that_fit, make_grid, smallest_that_fits
from stars_cli.runs.plan import Plan
from stars_cli.runs.subsamples import constant_in_some
from stars_cli.spec.run import ModelSpec, Spec

_NAMES_SHOWN = 10


def estimator_options(model: ModelSpec) -> Options:
    return Options(**model.model_dump(exclude={"method"}))


def make_plan(spec: Spec, dataset: Dataset, rows: Ints) -> Plan:
    find_estimator(spec.model.method)  # a missing one should fail here, not on a worker
    options = estimator_options(spec.model)
    moments = screened_moments(spec.model.method, dataset.matrix, options)

    def every_moments() -> Iterator[Moments]:
        yield moments
        for subsample in rows:
            yield screened_moments(spec.model.method, dataset.matrix[subsample], options)

    grid = make_grid(spec.lambda_, moments)
    lambdas = _end_at_max_block(grid, every_moments, spec.lambda_.max_block)
    if spec.model.method == "ising-exact":
        _check_exact_blocks(lambdas, every_moments)
    return Plan(
        spec=spec,
        dataset=dataset,
        fingerprint=_fingerprint(dataset.matrix, spec.model),
        lambdas=lambdas,
        rows=rows,
        components=_component_sizes(moments, lambdas),
        ends_at_max_block=len(lambdas) < len(grid),
        warnings=_warn_of_constants(dataset, rows),
    )


def _fingerprint(matrix: Floats, model: ModelSpec) -> str:
    digest = hashlib.sha256(f"{matrix.shape}{model.model_dump_json()}".encode())
    digest.update(np.ascontiguousarray(matrix).data)
    return digest.hexdigest()


def _end_at_max_block(grid: Floats, every_moments: EveryMoments, max_block: int | None) -> Floats:
    if max_block is None:
        return grid
    if levels := levels_that_fit(grid, every_moments, max_block):
        return grid[:levels]
    raise InputError(
        f"lambda.max_block: even the largest λ, {grid[0]:.4g}, joins more than {max_block} variables in all "
        "samples or in a subsample. The smallest λ that would do is "
        f"{smallest_that_fits(grid[0], every_moments, max_block):g}; raise max_block, or give larger "
        "lambda.values."
    )


def _check_exact_blocks(lambdas: Floats, every_moments: EveryMoments) -> None:
    from stars_cli.estimators.ising import LARGEST_EXACT_BLOCK as limit

    if levels_that_fit(lambdas[-1:], every_moments, limit) == 0:
        raise InputError(
            f"model.method: ising-exact solves blocks of at most {limit} variables, and λ = "
            f"{lambdas[-1]:.4g} makes a larger one in all samples or in a subsample. The smallest λ that "
            f"would do is {smallest_that_fits(lambdas[-1], every_moments, limit):g}. Set lambda.max_block: "
            f"{limit} to end the grid there, or use ising-pseudolikelihood."
        )


def _component_sizes(moments: Moments, lambdas: Floats) -> Ints:
    sizes = map(np.bincount, component_labels(moments, lambdas))
    return np.array([(np.count_nonzero(level), level.max()) for level in sizes])


def _warn_of_constants(dataset: Dataset, rows: Ints) -> list[str]:
    names = [dataset.variables[column] for column in constant_in_some(dataset.matrix, rows)]
    if not names:
        return []
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return [
        "Constant in at least one subsample, and an isolated node there: "
        f"{', '.join(names[:_NAMES_SHOWN])}{more}. Set data.min_prevalence to leave rare variables out."
    ]
