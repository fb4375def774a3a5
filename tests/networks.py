"""Tables with a known network, of the kinds that people bring."""

import numpy as np


def chains(size, strength=0.35, length=5):
    """The precision matrix of separate chains."""
    links = -strength * (np.arange(1, size) % length > 0)
    return np.eye(size) + np.diag(links, 1) + np.diag(links, -1)


def cliques(size, members, correlation):
    same = np.equal.outer(np.arange(size) // members, np.arange(size) // members)
    return np.linalg.inv(correlation * same + (1 - correlation) * np.eye(size)) * same


def draw(random, samples, precision):
    """With unit variances."""
    root = np.linalg.inv(np.linalg.cholesky(precision))
    return random.normal(size=(samples, len(root))) @ root / np.linalg.norm(root, axis=0)


def pairs_in(precision):
    return np.flatnonzero(np.triu(precision, 1))


def answers(values, levels):
    return np.digitize(values, np.linspace(-1.2, 1.2, levels + 1)[1:-1]).astype(float)


def reads(random, logs, depths):
    shares = np.exp(logs)
    return random.poisson(shares * (depths / shares.sum(axis=1))[:, None])


def clr(counts):
    logs = np.log1p(counts)
    return logs - logs.mean(axis=1, keepdims=True)
