"""What every generator gives, and saving it as data.csv and truth.tsv."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.errors import InputError

_EDGES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Simulation:
    data: Floats  # samples × variables
    pairs: Ints  # edge i < j of p variables is the int64 i·p + j; ascending
    weights: Floats  # partial correlations, or the couplings θij of an Ising model


def simulation_of(data: Floats, first: Ints, second: Ints, weights: Floats) -> Simulation:
    """From edges with first < second, in any order."""
    pairs = first.astype(np.int64) * data.shape[1] + second
    order = np.argsort(pairs, kind="stable")
    return Simulation(data, pairs[order], weights[order])


def require_strength_below(limit: float, strength: float, graph: str) -> None:
    if strength >= limit:
        raise InputError(f"--strength {strength:g} is too large for {graph}: use a value below {limit:.4g}")


def write_simulation(simulation: Simulation, folder: Path) -> None:
    names = [f"V{j + 1}" for j in range(simulation.data.shape[1])]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_whole(folder / "data.csv", _data_lines(simulation, names))
        _write_whole(folder / "truth.tsv", _truth_lines(simulation, names))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --output") from None


def _write_whole(path: Path, lines: Iterable[str]) -> None:
    """Rename into place, since a table cut short would pass for a smaller one."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            file.writelines(lines)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _data_lines(simulation: Simulation, names: list[str]) -> Iterator[str]:
    yield ",".join(["sample", *names]) + "\n"
    line = "S%d" + ",%.7g" * len(names) + "\n"
    for number, values in enumerate(simulation.data, start=1):
        yield line % (number, *values.tolist())


def _truth_lines(simulation: Simulation, names: list[str]) -> Iterator[str]:
    yield "source\ttarget\tweight\n"
    for start in range(0, len(simulation.pairs), _EDGES_AT_ONCE):
        some = slice(start, start + _EDGES_AT_ONCE)
        first, second = np.divmod(simulation.pairs[some], len(names))
        for i, j, weight in zip(
            first.tolist(), second.tolist(), simulation.weights[some].tolist(), strict=True
        ):
            yield f"{names[i]}\t{names[j]}\t{weight:.7g}\n"
