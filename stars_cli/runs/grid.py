"""The descending values of λ."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.errors import InputError
from stars_cli.estimators.moments import Moments
from stars_cli.estimators.screening import component_labels, largest_penalty
from stars_cli.spec.run import LambdaSpec

# Gives S for all samples and then for each subsample, one at a time, as often as it is called.
EveryMoments: TypeAlias = Callable[[], Iterable[Moments]]


def make_grid(spec: LambdaSpec, moments: Moments) -> Floats:
    if spec.values is not None:
        return np.unique(np.array(spec.values, float))[::-1].copy()
    top = largest_penalty(moments)
    if not top > 0:
        raise InputError(
            "No two variables are correlated at all, so there is no network to find. Check the data."
        )
    top, bottom = (
        _screened_pairs_range(moments) if spec.range == "screened-pairs" else (top, top * spec.min_ratio)
    )
    return (np.geomspace if spec.spacing == "log" else np.linspace)(top, bottom, spec.count)


def levels_that_fit(lambdas: Floats, every_moments: EveryMoments, max_block: int) -> int:
    """How many leading values of λ leave no component above `max_block`, in any subsample."""
    levels = len(lambdas)
    for moments in every_moments():
        if levels == 0 or moments.size <= max_block:
            break
        levels = len(component_labels(moments, lambdas[:levels], max_block))
    return levels


def smallest_that_fits(too_small: float, every_moments: EveryMoments, max_block: int) -> float:
    """The smallest λ of three significant digits that leaves no component above `max_block`."""
    smallest = too_small
    for moments in every_moments():
        if not len(component_labels(moments, np.array([smallest]), max_block)):
            candidates = np.array([*_three_digit_numbers(smallest, largest_penalty(moments))][::-1])
            smallest = candidates[len(component_labels(moments, candidates, max_block)) - 1]
    return float(smallest)


def _three_digit_numbers(low: float, high: float) -> Iterator[float]:
    """Ascending from above `low`, up to the first that reaches `high`."""
    for exponent in range(math.floor(math.log10(max(low, high * 1e-4))) - 2, 308):
        for digits in range(100, 1000):
            if (number := float(f"{digits}e{exponent}")) > low:
                yield number
                if number >= high:
                    return


def _screened_pairs_range(moments: Moments) -> tuple[float, float]:
    """From about p screened pairs to about p log p, raised until the graph has several blocks."""
    size = moments.size
    strongest = _strongest_pairs(moments, math.ceil(size * math.log(size)) + 1)
    if len(strongest) <= size or strongest[size] <= strongest[-1]:
        raise InputError(
            f"lambda.range: screened-pairs needs well over {size} correlated pairs of differing strength, "
            "and the data has too few. Remove the key."
        )
    top, bottom = strongest[size], strongest[-1]
    raised = bottom * 1.05 ** np.arange(math.ceil(math.log(top / bottom, 1.05)))[::-1]
    split = len(component_labels(moments, raised, size - 1))
    return float(top), float(raised[split - 1] if split else bottom)


def _strongest_pairs(moments: Moments, count: int) -> Floats:
    kept, floor = np.empty(0), 0.0
    for top, left, tile in moments.tiles():
        strengths = np.abs(np.triu(tile, 1) if top == left else tile)
        kept = np.concatenate([kept, strengths[strengths > floor]])
        if len(kept) > count:
            kept = np.partition(kept, -count)[-count:]
            floor = kept[0]
    return np.sort(kept)[::-1]
