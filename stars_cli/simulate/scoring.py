"""How well an estimated edge set matches the true one."""

from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Ints


@dataclass(frozen=True)
class Score:
    precision: float
    recall: float
    f1: float
    edges: int
    true_edges: int
    correct_edges: int


def score_pairs(estimated: Ints, truth: Ints) -> Score:
    """Compare an estimated graph with the true one.

    Parameters
    ----------
    estimated, truth : array of int
        Each edge i < j of p variables as i·p + j.

    Returns
    -------
    Score
        Precision, recall, F1 and the counts. A ratio with nothing to divide by is 0.

    Examples
    --------
    >>> score_pairs(np.array([1, 2]), np.array([1, 5])).f1
    0.5
    """
    estimated, truth = np.unique(estimated), np.unique(truth)
    correct = len(np.intersect1d(estimated, truth, assume_unique=True))
    return Score(
        precision=correct / max(len(estimated), 1),
        recall=correct / max(len(truth), 1),
        f1=2 * correct / max(len(estimated) + len(truth), 1),
        edges=len(estimated),
        true_edges=len(truth),
        correct_edges=correct,
    )
