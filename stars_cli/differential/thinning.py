"""Making two groups equally well measured.

A rarer taxon, a shallower sample or a gap weakens correlations though the network is unchanged. What the
better-measured group has in excess is therefore dropped at random before the groups are tested.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from stars_cli.arrays import Bools, Floats, Ints

_HALVINGS = 14
_SMALLEST_SHARE = 1e-4
_ROUNDS = 2
_MOST_KEPT = 0.9
_MOST_READS = 2**50


def balancing_weights(is_second: Bools, strata: Ints) -> Floats:
    """They give both groups the same mix of strata, so that a batch's depth or spread is not laid to one."""
    seconds = (np.bincount(strata, is_second) / np.maximum(np.bincount(strata), 1))[strata]
    return np.where(is_second, 1 - seconds, seconds) + 1e-9


def equal_reads(counts: Floats, is_second: Bools, weights: Floats, random: Generator) -> Floats:
    """With the same depths, and the same level of each variable, in both groups."""
    by_cell = np.ones(counts.shape)
    # A depth depends on the levels and a level on the depths, so they are matched in turn.
    for _ in range(_ROUNDS):
        by_sample = _depth_shares(np.maximum((counts * by_cell).sum(axis=1), 1), is_second, weights)[:, None]
        by_cell = _level_shares(counts, by_sample, is_second, weights)[is_second.astype(int)]
    reads = np.minimum(counts, _MOST_READS).astype(np.int64)
    return random.binomial(reads, by_sample * by_cell).astype(float)


def as_reads(proportions: Floats) -> Floats:
    """A sample's smallest value above zero is taken for one read."""
    return np.rint(proportions / np.where(proportions > 0, proportions, np.inf).min(axis=1, keepdims=True))


def equal_detection(amounts: Floats, is_second: Bools) -> Floats:
    """With no reads to drop, a variable's smallest values become zeros, and the rest are scaled alike."""
    result = amounts.copy()
    groups = [np.flatnonzero(~is_second), np.flatnonzero(is_second)]
    zeros = np.maximum(*((amounts[rows] == 0).mean(axis=0) for rows in groups))
    levels = []
    for rows in groups:
        part = amounts[rows]
        ranks = np.argsort(np.argsort(part, axis=0, kind="stable"), axis=0)
        part[ranks + 0.5 < zeros * len(rows)] = 0
        result[rows] = part
        levels.append(np.log(np.where(part > 0, part, 1)).sum(axis=0) / np.maximum((part > 0).sum(axis=0), 1))
    for rows, level in zip(groups, levels, strict=True):
        result[rows] *= np.exp(np.minimum(*levels) - level)
    return result


def equal_missingness(observed: Bools, is_second: Bools, random: Generator) -> Bools:
    """With more gaps in whichever group has fewer of a variable's."""
    shares = np.array([observed[~is_second].mean(axis=0), observed[is_second].mean(axis=0)])
    kept = shares.min(axis=0) / np.maximum(shares, 1e-12)
    return observed & (random.random(observed.shape) < kept[is_second.astype(int)])


def _depth_shares(depths: Floats, is_second: Bools, weights: Floats) -> Floats:
    """The share of each sample's reads that brings it down to the other group's depth of the same rank."""
    order = np.argsort(depths, kind="stable")
    groups = order[~is_second[order]], order[is_second[order]]
    ranks, shares = np.empty((2, len(depths)))
    for rows in groups:
        ranks[rows] = (np.cumsum(weights[rows]) - weights[rows] / 2) / weights[rows].sum()
    for own, other in (groups, groups[::-1]):
        shares[own] = np.interp(ranks[own], ranks[other], depths[other]) / depths[own]
    return np.minimum(shares, 1)


def _level_shares(counts: Floats, by_sample: Floats, is_second: Bools, weights: Floats) -> Floats:
    """Groups × variables: the share of reads that brings a variable down to its level in the other group.

    Levels are compared by the chance that no read is left if only about one is kept, which a few huge
    counts cannot sway. For a rare variable that is nearly the chance of a zero.
    """
    kept = by_sample * _MOST_KEPT / np.maximum(np.median(counts * by_sample, axis=0), 1)

    def rarity(rows: Bools) -> Callable[[Floats], Floats]:
        reads, dropped = counts[rows].astype(np.float32), -kept[rows].astype(np.float32)
        mean = (weights[rows] / weights[rows].sum()).astype(np.float32)
        return lambda logs: mean @ np.exp(reads * np.log1p(dropped * np.exp(logs)))

    rarities, logs = (rarity(~is_second), rarity(is_second)), np.zeros((2, counts.shape[1]), np.float32)
    rarest = np.maximum(*(rarity_at(logs[0]) for rarity_at in rarities))
    for found, rarity_at in zip(logs, rarities, strict=True):
        step = -math.log(_SMALLEST_SHARE)
        for _ in range(_HALVINGS):
            step /= 2
            found[rarity_at(found - step) < rarest] -= step
    return np.exp(logs, dtype=float)
