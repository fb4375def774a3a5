"""The estimator built on the true likelihood, for which the screening rule is exact."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Fit, Options
from stars_cli.estimators.ising.common import EFFORTS, independent_fields, mean_spins
from stars_cli.estimators.ising.enumeration import Block, solve_block
from stars_cli.estimators.methods import LARGEST_EXACT_BLOCK
from stars_cli.estimators.moments import Moments, ising_moments
from stars_cli.estimators.pairwise import without_gaps
from stars_cli.estimators.screening import blocks, component_labels
from stars_cli.pairs import values_at

# A sweep over one block's Hessian is cheap beside a sum over its states.
_MORE_SWEEPS = 10


@dataclass(frozen=True)
class _Model:
    fields: Floats
    log_partitions: Floats  # a block's is held by its first node
    pairs: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def log_likelihood(self, spins: Floats) -> float:
        first, second = np.divmod(self.pairs, len(self.fields))
        spins = without_gaps(spins)
        means = mean_spins(spins)
        spins = spins + (means - spins.mean(axis=0))  # as the fit does, for residuals
        products = np.einsum("si,si->i", spins[:, first], spins[:, second]) / len(spins)
        return float(means @ self.fields + products @ self.weights - self.log_partitions.sum())


def exact(spins: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Penalised maximum likelihood, a block at a time. Of residuals, it fits their covariance."""
    spins = without_gaps(spins)
    moments = ising_moments(spins, options)
    means = mean_spins(spins) if options.fields else np.zeros(moments.size)
    fields = independent_fields(spins, options)
    model = _Model(fields, np.logaddexp(fields, -fields))
    for penalty, parts in zip(lambdas, _partitions(moments, lambdas, options.screen), strict=True):
        model, violation = _refit(model, parts, moments, means, float(penalty), options)
        yield Fit(model.pairs, model.weights, violation, violation <= options.tolerance, model.log_likelihood)


def _partitions(moments: Moments, lambdas: Floats, screen: bool) -> Iterator[list[Ints]]:
    """The blocks at each λ, until one is too large."""
    if not screen:
        if moments.size > LARGEST_EXACT_BLOCK:
            raise InputError(
                f"ising-exact with model.screen: false takes at most {LARGEST_EXACT_BLOCK} variables, "
                f"not {moments.size}; turn screening on, or use ising-pseudolikelihood"
            )
        varying: Ints = np.flatnonzero(moments.diagonal > 0)
        yield from [[varying] if len(varying) > 1 else []] * len(lambdas)
        return
    levels = component_labels(moments, lambdas, LARGEST_EXACT_BLOCK)
    yield from map(blocks, levels)
    if len(levels) < len(lambdas):
        thousandths = np.arange(1000, 0, -1) / 1000
        smallest = thousandths[len(component_labels(moments, thousandths, LARGEST_EXACT_BLOCK)) - 1]
        raise InputError(
            f"ising-exact takes blocks of at most {LARGEST_EXACT_BLOCK} variables, and λ = "
            f"{lambdas[len(levels)]:.4g} makes a larger one; keep λ at {smallest:g} or above, "
            "or use ising-pseudolikelihood"
        )


def _refit(
    start: _Model, parts: list[Ints], moments: Moments, means: Floats, penalty: float, options: Options
) -> tuple[_Model, float]:
    """The model at a smaller penalty, and its violation."""
    fields, log_partitions = start.fields.copy(), start.log_partitions.copy()
    pairs, weights, violations = [start.pairs[:0]], [start.weights[:0]], [0.0]
    for nodes in parts:
        codes, block = _warm_block(start, nodes, moments, means, penalty, options.fields)
        log_partitions[nodes] = 0
        violation, log_partitions[nodes[0]] = _solve_with_retry(block, float(options.tolerance))
        fields[nodes[: block.free]], couplings = np.split(block.theta, [block.free])
        pairs.append(codes[couplings != 0])
        weights.append(couplings[couplings != 0])
        violations.append(violation)
    order = np.argsort(np.concatenate(pairs))
    model = _Model(fields, log_partitions, np.concatenate(pairs)[order], np.concatenate(weights)[order])
    return model, float(np.max(violations))


def _warm_block(
    start: _Model, nodes: Ints, moments: Moments, means: Floats, penalty: float, with_fields: bool
) -> tuple[Ints, Block]:
    """The codes of the pairs among `nodes`, and their problem, started from an earlier model."""
    places = np.arange(len(nodes))
    first, second = np.nonzero(places[:, None] < places)
    free = places if with_fields else places[:0]
    codes = nodes[first] * moments.size + nodes[second]
    products = moments.block(nodes)[first, second] + means[nodes[first]] * means[nodes[second]]
    return codes, Block(
        masks=np.concatenate([1 << free, 1 << first | 1 << second]),
        observed=np.concatenate([means[nodes[free]], products]),
        theta=np.concatenate([start.fields[nodes[free]], values_at(codes, start.pairs, start.weights)]),
        free=len(free),
        penalty=penalty,
        table=np.empty(1 << len(nodes)),
    )


def _solve_with_retry(block: Block, tolerance: float) -> tuple[float, float]:
    for newton_steps, sweeps in EFFORTS:
        violation, log_partition = solve_block(block, tolerance, newton_steps, _MORE_SWEEPS * sweeps)
        if violation <= tolerance:
            break
    return violation, log_partition
