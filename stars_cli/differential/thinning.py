"""Making groups equally well measured.

A rarer taxon, a shallower sample or a gap weakens correlations though the network is unchanged. What a
better-measured group has in excess is therefore dropped at random before the groups are tested.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.differential.permutation import membership

_HALVINGS = 14
_SMALLEST_SHARE = 1e-4
_ROUNDS = 2
_MOST_KEPT = 0.9
_MOST_READS = 2**50


def overlap_weights(labels: Ints, strata: Ints) -> Floats:
    """They give all groups the same mix of strata, so that a batch's depth or spread is not laid to one.

    A stratum counts for as much as the harmonic mean of its groups' sizes: for nothing, if one is absent.
    """
    inverses = 1 / np.maximum([np.bincount(strata, members) for members in membership(labels)], 1e-9)
    return (inverses / inverses.sum(axis=0))[labels, strata]


def equal_reads(counts: Floats, labels: Ints, weights: Floats, random: Generator) -> Floats:
    """With the same depths, and the same level of each variable, in all groups."""
    by_cell: Floats = np.ones(counts.shape)
    # A depth depends on the levels and a level on the depths, so they are matched in turn.
    for _ in range(_ROUNDS):
        by_sample = _depth_shares(np.maximum((counts * by_cell).sum(axis=1), 1), labels, weights)[:, None]
        by_cell = _level_shares(counts, by_sample, labels, weights)[labels]
    reads = np.minimum(counts, _MOST_READS).astype(np.int64)
    return random.binomial(reads, by_sample * by_cell).astype(float)


def as_reads(proportions: Floats) -> Floats:
    """A sample's smallest value above zero is taken for one read."""
    return np.rint(proportions / np.where(proportions > 0, proportions, np.inf).min(axis=1, keepdims=True))


def equal_detection(amounts: Floats, labels: Ints) -> Floats:
    """With no reads to drop, a variable's smallest values become zeros, and the rest are scaled alike."""
    result = amounts.copy()
    groups = [np.flatnonzero(members) for members in membership(labels)]
    zeros = np.max([(amounts[rows] == 0).mean(axis=0) for rows in groups], axis=0)
    levels = []
    for rows in groups:
        part = amounts[rows]
        ranks = np.argsort(np.argsort(part, axis=0, kind="stable"), axis=0)
        part[ranks + 0.5 < zeros * len(rows)] = 0
        result[rows] = part
        levels.append(np.log(np.where(part > 0, part, 1)).sum(axis=0) / np.maximum((part > 0).sum(axis=0), 1))
    for rows, level in zip(groups, levels, strict=True):
        result[rows] *= np.exp(np.min(levels, axis=0) - level)
    return result


def equal_missingness(observed: Bools, labels: Ints, random: Generator) -> Bools:
    """With more gaps in the groups that have fewer of a variable's."""
    shares = np.array([observed[members].mean(axis=0) for members in membership(labels)])
    kept = shares.min(axis=0) / np.maximum(shares, 1e-12)
    return observed & (random.random(observed.shape) < kept[labels])


def _depth_shares(depths: Floats, labels: Ints, weights: Floats) -> Floats:
    """The share of each sample's reads that brings it down to the groups' least depth of the same rank."""
    order = np.argsort(depths, kind="stable")
    groups = [order[members[order]] for members in membership(labels)]
    ranks = np.empty(len(depths))
    for rows in groups:
        ranks[rows] = (np.cumsum(weights[rows]) - weights[rows] / 2) / weights[rows].sum()
    least = np.min([np.interp(ranks, ranks[rows], depths[rows]) for rows in groups], axis=0)
    return np.minimum(least / depths, 1)


def _level_shares(counts: Floats, by_sample: Floats, labels: Ints, weights: Floats) -> Floats:
    """Groups × variables: the share of reads that brings a variable down to its lowest level in any group.

    Levels are compared by the chance that no read is left if only about one is kept, which a few huge
    counts cannot sway. For a rare variable that is nearly the chance of a zero.
    """
    kept = by_sample * _MOST_KEPT / np.maximum(np.median(counts * by_sample, axis=0), 1)

    def rarity(rows: Bools) -> Callable[[Floats], Floats]:
        reads, dropped = counts[rows].astype(np.float32), -kept[rows].astype(np.float32)
        mean = (weights[rows] / weights[rows].sum()).astype(np.float32)
        return lambda logs: mean @ np.exp(reads * np.log1p(dropped * np.exp(logs)))

    rarities = [rarity(members) for members in membership(labels)]
    logs = np.zeros((len(rarities), counts.shape[1]), np.float32)
    rarest = np.max([rarity_at(logs[0]) for rarity_at in rarities], axis=0)
    for found, rarity_at in zip(logs, rarities, strict=True):
        step = -math.log(_SMALLEST_SHARE)
        for _ in range(_HALVINGS):
            step /= 2
            found[rarity_at(found - step) < rarest] -= step
    return np.exp(logs, dtype=float)
