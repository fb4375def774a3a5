"""The table of methods. Each is imported only when it is used."""

import importlib
from dataclasses import dataclass

from stars_cli.arrays import Floats
from stars_cli.estimators.contract import Estimator, Options
from stars_cli.estimators.custom import import_estimator
from stars_cli.estimators.moments import Moments, gaussian_moments, ising_moments


@dataclass(frozen=True)
class _Method:
    module: str
    function: str
    is_binary: bool = False


_METHODS = {
    "glasso": _Method("gaussian.glasso", "glasso"),
    "mb": _Method("gaussian.neighbourhood", "neighbourhood_selection"),
    "ising-nodewise": _Method("ising", "nodewise", is_binary=True),
    "ising-pseudolikelihood": _Method("ising", "pseudolikelihood", is_binary=True),
    "ising-exact": _Method("ising", "exact", is_binary=True),
}


def find_estimator(method: str) -> Estimator:
    if method not in _METHODS:
        return import_estimator(method)
    module = importlib.import_module(f"stars_cli.estimators.{_METHODS[method].module}")
    estimator: Estimator = getattr(module, _METHODS[method].function)
    return estimator


def screened_moments(method: str, data: Floats, options: Options) -> Moments:
    """The matrix S that gives the method's λmax and components."""
    is_binary = method in _METHODS and _METHODS[method].is_binary
    return (ising_moments if is_binary else gaussian_moments)(data, options)
