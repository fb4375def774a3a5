"""Normal values with a known network, seen as levels."""

import numpy as np
from scipy.special import ndtri

SKEWED = (0.6, 0.82, 0.94)


def chain(size, strength=0.42):
    """The precision matrix, with a unit diagonal."""
    return np.eye(size) - strength * (np.eye(size, k=1) + np.eye(size, k=-1))


def normal(random, count, precision):
    covariance = np.linalg.inv(precision)
    values = random.normal(size=(count, len(precision))) @ np.linalg.cholesky(covariance).T
    return values / np.sqrt(covariance.diagonal())


def items(values, shares=SKEWED, is_opposed=False):
    """`shares` lie below each threshold. If opposed, every other item piles up at its ceiling instead."""
    signs = np.where(is_opposed & (np.arange(values.shape[1]) % 2 == 1), -1, 1)
    return signs * np.digitize(signs * values, ndtri(shares)) + len(shares) * (signs < 0) + 0.0
