"""Neighbourhood selection: a lasso regression of each node on the others."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.matrix import Covariance
from stars_cli.estimators.contract import Fit, Options, standardiser_of
from stars_cli.estimators.gaussian.lasso import BETA
from stars_cli.estimators.gaussian.likelihood import nodewise_log_likelihood
from stars_cli.estimators.gaussian.pivoting import ActiveSet, descend_to, end_node, new_active_set, start_node
from stars_cli.estimators.gaussian.regression import regress
from stars_cli.estimators.gaussian.state import Coefficients, Regressions, Units, new_regressions
from stars_cli.estimators.penalties import PenaltyFactors
from stars_cli.estimators.symmetrize import symmetrize
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, load, splat, store, where_greater

# No later sweep refines a regression, as it does in the graphical lasso, so each must settle its own edges.
_TIGHTENING = 0.2
_BATCH = 32  # penalties fitted together, from a cold start
_ATTEMPTS = 3
_PATIENCE = 8
_REACH = 0.99
_CROWD = 64  # a further pass over S costs less than a large working set
_MARGIN = 0.9  # so that rounding cannot fail a fit that its working set has passed
_NEIGHBOURS_EXPECTED = 64


def neighbourhood_selection(data: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Weights are regression coefficients."""
    size = data.shape[1]
    for found, likelihood in _regressions(data, lambdas, options, range(size)):
        pairs, weights = symmetrize(found.responses, found.predictors, found.values, size, options.symmetrize)
        yield Fit(
            pairs, weights, found.violation, found.converged, likelihood, coefficients=len(found.values)
        )


def regress_block(data: Floats, lambdas: Floats, options: Options, responses: range) -> Iterator[Fit]:
    """The regressions of some nodes on all. Pairs are response · p + predictor, and not yet symmetric."""
    for found, likelihood in _regressions(data, lambdas, options, responses):
        pairs = found.responses * data.shape[1] + found.predictors
        order = np.argsort(pairs)
        yield Fit(
            pairs[order],
            found.values[order],
            found.violation,
            found.converged,
            likelihood,
            coefficients=len(pairs),
        )


def _regressions(
    data: Floats, lambdas: Floats, options: Options, responses: range
) -> Iterator[tuple[Coefficients, Callable[[Floats], float]]]:
    standardiser, tolerance = standardiser_of(data, options), _TIGHTENING * options.tolerance
    if standardiser.covariance.is_held_whole:
        solve = covariance_paths
    else:
        from stars_cli.estimators.gaussian.wide_paths import wide_paths as solve
    for start in range(0, len(lambdas), _BATCH):
        penalties = np.array(lambdas[start : start + _BATCH], np.float64)
        for found in solve(standardiser.covariance, responses, penalties, tolerance, options.penalty_factors):
            yield found, partial(nodewise_log_likelihood, standardiser, responses, *found[:3])


class _Found(NamedTuple):
    """Non-zero coefficients, with a row and a count for each penalty."""

    responses: Ints
    predictors: Ints
    values: Floats
    counts: Ints


def covariance_paths(
    covariance: Covariance,
    nodes: range,
    penalties: Floats,
    tolerance: float,
    listed: PenaltyFactors | None = None,
) -> list[Coefficients]:
    """In single precision, and again in double if that fails."""
    units = Units.of(covariance.diagonal)
    tolerances = np.array([units.tolerance_at(penalty, tolerance) for penalty in penalties])
    for precision in units.precisions(tolerances.min()):
        state = new_regressions(
            covariance, np.arange(covariance.size), units, precision, listed, one_row=True
        )
        paths = _solve(state, covariance.size, nodes, penalties / units.variance, tolerances)
        if all(path.converged for path in paths):
            break
    return paths


def _solve(
    state: Regressions, size: int, responses: range, penalties: Floats, tolerances: Floats
) -> list[Coefficients]:
    violations, leads = np.zeros((2, len(penalties)))
    steps = np.diff(penalties)
    leads[2:] = np.minimum(steps[1:] / np.minimum(steps[:-1], -1e-300), 1)
    pieces: list[_Found] = []

    def follow(paths: Callable[..., int], nodes: Ints, *scratch: Any) -> None:
        while len(nodes):
            shape = len(penalties), _NEIGHBOURS_EXPECTED * len(nodes) + size
            ends = np.empty((2, *shape), np.int64)
            pieces.append(found := _Found(ends[0], ends[1], np.empty(shape), np.zeros(shape[0], np.int64)))
            nodes = nodes[paths(state, size, nodes, penalties, tolerances, violations, found, *scratch) :]

    # Pivoting takes a coefficient's sign from its penalty, so it is not for the nodes of listed pairs.
    is_left, nodes = np.zeros(size, bool), np.arange(responses.start, responses.stop)
    is_left[nodes] = np.diff(state.listed.starts)[nodes] > 0
    follow(_pivot_paths, nodes[~is_left[nodes]], new_active_set(state), is_left)
    follow(_regress_paths, np.flatnonzero(is_left), leads, np.empty_like(state.column))
    return [
        Coefficients(*_joined(pieces, index), float(violation), bool(violation <= tolerance))
        for index, (violation, tolerance) in enumerate(zip(violations, tolerances, strict=True))
    ]


def _joined(pieces: list[_Found], index: int) -> tuple[Ints, Ints, Floats]:
    columns: list[list[Any]] = [
        [array[index, : piece.counts[index]] for array in piece[:3]] for piece in pieces
    ]
    responses, predictors, values = (
        columns[0] if len(pieces) == 1 else map(np.concatenate, zip(*columns, strict=True))
    )
    return responses, predictors, values


@inner_kernel
def _extrapolate(coefficients: Floats, earlier: Floats, high: int, lead: float) -> None:
    """β is linear in λ for as long as its signs hold."""
    zero = splat(earlier, 0)
    for at in range(0, high, LANES):
        now = load(coefficients, at)
        ahead = now + splat(earlier, lead) * (now - load(earlier, at))
        store(coefficients, at, where_greater(ahead * now, zero, ahead, zero))
        store(earlier, at, now)


@inner_kernel
def _has_room(found: _Found, size: int) -> bool:
    fullest = 0
    for count in found.counts:
        fullest = max(fullest, count)
    return fullest + size <= found.values.shape[1]


@inner_kernel
def _record(state: Regressions, found: _Found, index: int, node: int, count: int) -> None:
    at = found.counts[index]
    responses, predictors, values = (
        found.responses[index, at:],
        found.predictors[index, at:],
        found.values[index, at:],
    )
    kept = 0
    for k in range(count):
        other, value = state.members[k], state.work[BETA, k]
        responses[kept], predictors[kept] = node, other
        values[kept] = value * state.factors[other] / state.factors[node]
        kept += value != 0
    found.counts[index] = at + kept


@inner_kernel
def _pivot_paths(
    state: Regressions,
    size: int,
    nodes: Ints,
    penalties: Floats,
    tolerances: Floats,
    violations: Floats,
    found: _Found,
    active: ActiveSet,
    is_left: Bools,
) -> int:
    """As `_regress_paths`, but marks the nodes that it gives up on. Once that is common, it tries no more."""
    high, widest, losses = (size + LANES - 1) // LANES * LANES, 0.0, 0
    for other in range(size):
        widest = max(widest, state.factors[other])
    for done, node in enumerate(nodes):
        if not _has_room(found, size):
            return done
        is_left[node] = losses > _PATIENCE + done // 4
        if is_left[node]:
            losses += 1
            continue
        count, keenest = int(np.int64(0)), float(np.float64(start_node(state, active, node, high)))
        for index, penalty in enumerate(penalties):
            count, keenest, violation = descend_to(
                state,
                active,
                node,
                high,
                count,
                keenest,
                penalty * state.factors[node],
                tolerances[index],
                widest,
            )
            if violation == math.inf:
                _forget(found, node)
                is_left[node], losses = True, losses + 1
                break
            _record(state, found, index, node, count)
            violations[index] = max(violations[index], violation)
        end_node(state, active, node, count)
    return len(nodes)


@inner_kernel
def _forget(found: _Found, node: int) -> None:
    for index in range(len(found.counts)):
        while found.counts[index] and found.responses[index, found.counts[index] - 1] == node:
            found.counts[index] -= 1


@inner_kernel
def _regress_paths(
    state: Regressions,
    size: int,
    nodes: Ints,
    penalties: Floats,
    tolerances: Floats,
    violations: Floats,
    found: _Found,
    leads: Floats,
    earlier: Floats,
) -> int:
    """A node at a time through all penalties, which keeps its rows of S in the cache.

    Returns how many nodes are done, which is not all if `found` might overflow.
    """
    low: Any = np.int64(0)  # a literal would compile `regress` a second time
    high = (size + LANES - 1) // LANES * LANES
    for done, node in enumerate(nodes):
        if not _has_room(found, size):
            return done
        for at in range(0, high, LANES):
            store(state.fitted, at, splat(state.fitted, 0))
            store(state.coefficients, at, splat(state.fitted, 0))
            store(earlier, at, splat(state.fitted, 0))
        for index, penalty in enumerate(penalties):
            tolerance = tolerances[index]
            _extrapolate(state.coefficients, earlier, high, leads[index])
            for _ in range(_ATTEMPTS):
                _, violation, _, count = regress(
                    state,
                    state.target,
                    node,
                    low,
                    high,
                    node,
                    penalty,
                    _REACH,
                    _MARGIN * tolerance,
                    tolerance,
                    _CROWD,
                    0.0,
                    0.0,
                )
                if violation <= tolerance:
                    break
            _record(state, found, index, node, count)
            for k in range(count):
                violation = violation if math.isfinite(state.work[BETA, k]) else math.inf
            violations[index] = max(violations[index], violation)
            if not violation <= tolerance and state.target.itemsize == 4:
                return len(nodes)  # all will be done again in double precision
    return len(nodes)
