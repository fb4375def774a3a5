"""Two groups whose networks differ in one edge."""

import numpy as np
import pandas as pd

import stars_cli


def arms(sizes=(300, 200), differ=True, names=None):
    """A chain of 20 variables. The treated have other means, and may lack the edge from V4 to V5."""
    random, parts = np.random.default_rng(1), []
    for count, is_treated in zip(sizes, (False, True), strict=True):
        precision = np.eye(20) - 0.45 * (np.eye(20, k=1) + np.eye(20, k=-1))
        if is_treated and differ:
            precision[4, 5] = precision[5, 4] = 0
        parts.append(
            random.multivariate_normal(
                is_treated * np.arange(20.0), np.linalg.inv(precision), count, method="cholesky"
            )
        )
    table = pd.DataFrame(np.vstack(parts), columns=names or [f"V{j}" for j in range(20)])
    return table.assign(arm=np.repeat(["control", "treated"], sizes))


def comparison_spec(table, folder):
    table.to_parquet(folder / "arms.parquet")
    return {
        "data": folder / "arms.parquet",
        "metadata": {"group": "arm"},
        "lambda": {"count": 10, "min_ratio": 0.1},
        "subsamples": {"count": 4, "permutations": 200},
        "selection": {"criterion": "auto"},
    }


def compared(table, folder, settings=(), workers=1, force=False):
    spec = comparison_spec(table, folder)
    return stars_cli.compare(spec, settings=settings, output=folder / "out", workers=workers, force=force)
