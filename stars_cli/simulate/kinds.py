"""The table of generators, and the checks on their arguments."""

import math
from importlib import import_module

import numpy as np

from stars_cli.errors import InputError
from stars_cli.simulate.simulation import Simulation

MOST_VALUES = 250_000_000  # 2 GB of float64

# By name, so that scoring does not import scipy.
_GENERATORS = {
    "neighborhood": ("gaussian", "neighborhood"),
    "hub": ("gaussian", "hub"),
    "erdos-renyi": ("gaussian", "erdos_renyi"),
    "blocks": ("gaussian", "blocks"),
    "ising-powerlaw": ("ising", "ising_powerlaw"),
}
KINDS = tuple(_GENERATORS)
_WITH_BLOCKS = ("hub", "blocks", "ising-powerlaw")


def simulate(
    graph: str, n: int, p: int, seed: int, strength: float | None = None, block_size: int | None = None
) -> Simulation:
    """Draw a graph of some kind, then samples from it.

    Parameters
    ----------
    graph : str
        A kind that `gstars simulate` takes.
    n, p : int
        The numbers of samples and variables.
    seed : int
    strength, block_size : optional
        Their meaning depends on the kind; see `gstars simulate --help`.

    Returns
    -------
    Simulation
        `data`, the true `pairs` (each edge i < j as i·p + j, ascending) and their `weights`.

    Examples
    --------
    >>> len(simulate("hub", 300, 20, seed=0).pairs)
    19
    """
    if graph not in KINDS:
        raise InputError(f"--graph {graph} is unknown: use one of {', '.join(KINDS)}")
    _check_numbers(n, p, seed, strength)
    _check_block_size(graph, p, block_size)
    module, function = _GENERATORS[graph]
    generate = getattr(import_module(f"{__package__}.{module}"), function)
    return generate(np.random.default_rng(seed), n, p, strength, block_size)


def _check_numbers(n: int, p: int, seed: int, strength: float | None) -> None:
    for option, value, least in (("-n", n, 1), ("-p", p, 2), ("--seed", seed, 0)):
        if value < least:
            raise InputError(f"{option} {value} is too small: use {least} or more")
    if n * p > MOST_VALUES:
        raise InputError(f"{n:,} × {p:,} is more than {MOST_VALUES:,} values: lower -n or -p")
    if strength is not None and not 0 < strength < math.inf:
        raise InputError(f"--strength {strength:g} cannot be used: give a positive number")


def _check_block_size(graph: str, p: int, block_size: int | None) -> None:
    if block_size is None:
        return
    if graph not in _WITH_BLOCKS:
        raise InputError(f"{graph} has no blocks: drop --block-size, or use {', '.join(_WITH_BLOCKS)}")
    if not 2 <= block_size <= p:
        raise InputError(f"--block-size {block_size} cannot be used: give a number from 2 to p = {p}")
