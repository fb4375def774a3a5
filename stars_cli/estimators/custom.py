"""A user's own estimator, named as `package.module:function`."""

import importlib
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Estimator, Fit, Options, gaussian_covariance
from stars_cli.estimators.symmetrize import symmetrize

# Functions that were passed in Python, by the names that the spec has for them.
_lent: dict[str, Callable[..., Any]] = {}


def name_of(function: Callable[..., Any]) -> str:
    """Where it can be imported from; else a name that changes with its code, so that no old fit is reused."""
    module, name = getattr(function, "__module__", None), getattr(function, "__name__", "function")
    if module != "__main__" and getattr(sys.modules.get(module or ""), name, None) is function:
        return f"{module}:{name}"
    from dask.base import tokenize

    return f"__main__:{re.sub(r'[^0-9A-Za-z_]', '', name)}_{tokenize(function)[:12]}"


def lend(name: str, function: Callable[..., Any]) -> None:
    _lent[name] = function


def import_estimator(name: str) -> Estimator:
    module, _, attribute = name.partition(":")
    try:
        function = _lent[name] if name in _lent else getattr(importlib.import_module(module), attribute)
    except Exception as error:  # the module is the user's, and may raise anything
        raise InputError(
            f"model.method: cannot import {name} ({type(error).__name__}: {error}). "
            "Install its package, or put its folder on PYTHONPATH, wherever tasks run."
        ) from error
    if not callable(function):
        raise InputError(f"model.method: {name} is not a function. Name one that takes (data, lambdas).")
    return partial(_fits, name, function)


def _fits(
    name: str, function: Callable[..., Any], data: Floats, lambdas: Floats, options: Options
) -> Iterator[Fit]:
    from scipy.sparse import coo_array

    size = data.shape[1]
    graphs = iter(function(data.copy(), lambdas.copy()))
    for position in range(len(lambdas)):
        graph = next(graphs, None)
        if graph is None:
            raise ValueError(
                f"{name} gave {position} graphs for {len(lambdas)} penalties; it must give one each"
            )
        if np.shape(graph) != (size, size):
            raise ValueError(f"{name} gave a graph of shape {np.shape(graph)}; it must be {size} × {size}")
        entries = coo_array(graph, dtype=np.float64)
        entries.sum_duplicates()
        if not np.isfinite(entries.data).all():
            raise ValueError(f"{name} gave a weight that is not finite")
        kept = (entries.row != entries.col) & (entries.data != 0)
        edges = symmetrize(entries.row[kept], entries.col[kept], entries.data[kept], size, options.symmetrize)
        yield Fit(*edges, violation=np.nan, converged=True)


def on_residuals(estimator: Estimator, data: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """A user's function takes samples, so it is given rows with the covariance that the factors leave."""
    rows = gaussian_covariance(data, options).columns
    if np.isnan(data.sum()) or options.kind.matrix:  # a root of S, which centring must leave as it is
        rows = np.vstack([rows, -rows]) / np.sqrt(2)
    return estimator(np.ascontiguousarray(rows * np.sqrt(len(rows))), lambdas, options)
