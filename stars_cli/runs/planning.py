"""From a spec and its data to a plan: the grid of λ, and the limits on its blocks."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.levels import Levels
from stars_cli.covariance.matrix import Covariance
from stars_cli.data.dataset import Dataset
from stars_cli.data.preprocessing.transforms import variation
from stars_cli.data.samples.subsamples import constant_in_some, unpadded
from stars_cli.data.table import taken
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Options
from stars_cli.estimators.penalties import PenaltyFactors, over_factors
from stars_cli.estimators.screening import component_labels, largest_penalty
from stars_cli.machine import one_thread
from stars_cli.pairs import component_roots
from stars_cli.phrases import quoted
from stars_cli.runs import tasks
from stars_cli.runs.plan import Plan, levels_of
from stars_cli.spec.run import LambdaSpec, ModelSpec, Spec

_NAMES_SHOWN = 10
# Gives S for all samples and then for each subsample, one at a time, as often as it is called.
Covariances: TypeAlias = Callable[[], Iterable[Covariance]]


def make_plan(spec: Spec, dataset: Dataset, rows: Ints) -> Plan:
    method, options = spec.model.record, replace(spec.model.options, levels=levels_of(spec.model, dataset))
    method.load()  # a missing one should fail here, not on a worker
    _check_factors(options.latent, len(dataset.variables), min(map(len, rows)))
    matrix, listed = dataset.with_missing, dataset.penalty_factors
    if listed:
        _check_known_pairs(spec, listed, dataset.variables, min(len(unpadded(each)) for each in rows))
    fingerprint = _fingerprint(matrix, spec.model, listed, options.levels)
    covariance = _covariance_of_all(spec.model, options, matrix, fingerprint)

    def covariances() -> Iterator[Covariance]:
        yield over_factors(covariance, listed)
        for subsample in rows:
            yield over_factors(method.covariance(matrix[unpadded(subsample)], options), listed)

    grid = make_grid(
        spec.lambda_, over_factors(covariance, listed and listed.without_favour(covariance.size))
    )
    lambdas = _end_at_max_block(grid, covariances, spec.lambda_.max_block)
    if method.largest_block:
        _check_blocks(method.name, method.largest_block, lambdas, covariances)
    return Plan(
        spec=spec,
        dataset=dataset,
        fingerprint=fingerprint,
        lambdas=lambdas,
        rows=rows,
        components=_component_sizes(over_factors(covariance, listed), lambdas),
        ends_at_max_block=len(lambdas) < len(grid),
        warnings=_warn_of_constants(dataset, rows),
        first_folds=spec.selection.folds,
    )


def lambdas_that_folds_allow(plan: Plan) -> int:
    """The grid does not depend on the criterion, so the folds' blocks are held to the limit only here."""
    method, options = plan.spec.model.record, replace(plan.spec.model.options, levels=plan.levels)
    limit = min(plan.largest_block, method.largest_block or plan.variables)
    if limit == plan.variables:
        return len(plan.lambdas)

    def covariances() -> Iterator[Covariance]:
        matrix, listed = plan.dataset.with_missing, plan.dataset.penalty_factors
        for fold in plan.folds:
            yield over_factors(method.covariance(matrix[plan.fold_rows(fold)[0]], options), listed)

    return len(_end_at_max_block(plan.lambdas, covariances, limit, "a fold"))


def _covariance_of_all(model: ModelSpec, options: Options, matrix: Floats, fingerprint: str) -> Covariance:
    """Tasks in this process are left the matrix and, if it is small, S as they would have made it."""
    if matrix.flags.c_contiguous:  # as it is read back
        tasks.matrices[fingerprint] = matrix
    if not matrix.flags.c_contiguous or not tasks.is_small(*matrix.shape):
        return model.record.covariance(matrix, options)
    memo = tasks.memo_of(fingerprint, np.arange(len(matrix)), matrix.shape[1])
    memo["data"] = matrix
    with one_thread():
        covariance = model.record.covariance(matrix, replace(options, memo=memo))
        _ = covariance.whole
    return covariance


def _fingerprint(
    matrix: Floats, model: ModelSpec, listed: PenaltyFactors | None = None, levels: Levels | None = None
) -> str:
    # A key that format 1 lacks counts only when it is set, so that its runs resume.
    settings = model.model_dump_json(exclude={"penalty_factors"} | (set() if model.latent else {"latent"}))
    digest = hashlib.sha256(f"{matrix.shape}{settings}".encode())
    digest.update(np.ascontiguousarray(matrix).data)
    digest.update(listed.tobytes() if listed else b"")
    digest.update(levels.is_ordinal.tobytes() if levels else b"")
    return digest.hexdigest()


def _end_at_max_block(
    grid: Floats,
    covariances: Covariances,
    max_block: int | None,
    rows: str = "all samples or in a subsample",
) -> Floats:
    if max_block is None:
        return grid
    if lambda_count := lambdas_that_fit(grid, covariances, max_block):
        return grid[:lambda_count]
    raise InputError(
        f"lambda.max_block: even the largest λ, {grid[0]:.4g}, joins more than {max_block} variables in "
        f"{rows}. The smallest λ that would do is "
        f"{smallest_that_fits(grid[0], covariances, max_block):g}; raise max_block, or give larger "
        "lambda.values."
    )


def _check_factors(count: int, variables: int, subsample: int) -> None:
    if count > (most := min(variables, subsample) // 3):
        raise InputError(
            f"model.latent: {count} is too many for {variables:,} variables and subsamples of {subsample:,}, "
            f"where factors and edges cannot be told apart. Set it to {most} or less."
        )


def _check_known_pairs(spec: Spec, listed: PenaltyFactors, variables: list[str], subsample: int) -> None:
    """What unpenalised pairs bring about, no λ can mend."""
    ends = np.array(np.divmod(listed.pairs[listed.factors == 0], len(variables)))
    partners = np.bincount(ends.ravel(), minlength=1)
    remedy = "Give such pairs a small factor, such as 0.1, in place of 0"
    if spec.model.record.is_nodewise and partners.max() >= subsample - 1:
        raise InputError(
            f"model.penalty_factors: {quoted(variables[partners.argmax()])} has {partners.max():,} "
            f"unpenalised pairs, more than a regression on {subsample:,} samples can tell apart. {remedy}."
        )
    joined = np.bincount(component_roots(ends[0], ends[1], len(variables))).max()
    if joined > (spec.lambda_.max_block or joined):
        raise InputError(
            f"model.penalty_factors: the unpenalised pairs join {joined:,} variables at any λ, and "
            f"lambda.max_block is {spec.lambda_.max_block:,}. {remedy}, or raise max_block."
        )


def _check_blocks(name: str, limit: int, lambdas: Floats, covariances: Covariances) -> None:
    if lambdas_that_fit(lambdas[-1:], covariances, limit) == 0:
        raise InputError(
            f"model.method: {name} solves blocks of at most {limit} variables, and λ = "
            f"{lambdas[-1]:.4g} makes a larger one in all samples or in a subsample. The smallest λ that "
            f"would do is {smallest_that_fits(lambdas[-1], covariances, limit):g}. Set lambda.max_block: "
            f"{limit} to end the grid there, or use ising-pseudolikelihood."
        )


def _component_sizes(covariance: Covariance, lambdas: Floats) -> Ints:
    sizes = map(np.bincount, component_labels(covariance, lambdas))
    return np.array([(np.count_nonzero(index), index.max()) for index in sizes])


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


def make_grid(spec: LambdaSpec, covariance: Covariance) -> Floats:
    if spec.values is not None:
        return np.unique(np.array(spec.values, float))[::-1].copy()
    top = largest_penalty(covariance)
    if not top > 0:
        raise InputError(
            "No two variables are correlated at all, so there is no network to find. Check the data."
        )
    top, bottom = (
        _screened_pairs_range(covariance) if spec.range == "screened-pairs" else (top, top * spec.min_ratio)
    )
    return (np.geomspace if spec.spacing == "log" else np.linspace)(top, bottom, spec.count)


def lambdas_that_fit(lambdas: Floats, covariances: Covariances, max_block: int) -> int:
    """How many leading values of λ leave no component above `max_block`, in any subsample."""
    lambda_count = len(lambdas)
    for covariance in covariances():
        if lambda_count == 0 or covariance.size <= max_block:
            break
        lambda_count = len(component_labels(covariance, lambdas[:lambda_count], max_block))
    return lambda_count


def smallest_that_fits(too_small: float, covariances: Covariances, max_block: int) -> float:
    """The smallest λ of three significant digits that leaves no component above `max_block`."""
    smallest = too_small
    for covariance in covariances():
        if not len(component_labels(covariance, np.array([smallest]), max_block)):
            candidates = np.array([*_three_digit_numbers(smallest, largest_penalty(covariance))][::-1])
            smallest = candidates[len(component_labels(covariance, candidates, max_block)) - 1]
    return float(smallest)


def _three_digit_numbers(low: float, high: float) -> Iterator[float]:
    """Ascending from above `low`, up to the first that reaches `high`."""
    for exponent in range(math.floor(math.log10(max(low, high * 1e-4))) - 2, 308):
        for digits in range(100, 1000):
            if (number := float(f"{digits}e{exponent}")) > low:
                yield number
                if number >= high:
                    return


def _screened_pairs_range(covariance: Covariance) -> tuple[float, float]:
    """From about p screened pairs to about p log p, raised until the graph has several blocks."""
    size = covariance.size
    strongest = _strongest_pairs(covariance, math.ceil(size * math.log(size)) + 1)
    if len(strongest) <= size or strongest[size] <= strongest[-1]:
        raise InputError(
            f"lambda.range: screened-pairs needs well over {size} correlated pairs of differing strength, "
            "and the data has too few. Remove the key."
        )
    top, bottom = strongest[size], strongest[-1]
    raised = bottom * 1.05 ** np.arange(math.ceil(math.log(top / bottom, 1.05)))[::-1]
    split = len(component_labels(covariance, raised, size - 1))
    return float(top), float(raised[split - 1] if split else bottom)


def _strongest_pairs(covariance: Covariance, count: int) -> Floats:
    kept, floor = np.empty(0), 0.0
    for top, left, tile in covariance.tiles():
        strengths = np.abs(np.triu(tile, 1) if top == left else tile)
        kept = np.concatenate([kept, strengths[strengths > floor]])
        if len(kept) > count:
            kept = np.partition(kept, -count)[-count:]
            floor = kept[0]
    return np.sort(kept)[::-1]
