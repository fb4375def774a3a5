"""Which annotation is commonest in each module, beyond what its share of all variables would give."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.false_discoveries import q_values

_BETWEEN_TERMS = re.compile(r"\s*(?:[;|]|///)\s*")
_NO_TERM = {"", "na", "nan", "none", "---", "-", "unknown", "unclassified", "unassigned", "uncultured"}
_TAIL_TERMS = 200  # beyond the mean they fall so fast that no more are needed


class Enrichment(NamedTuple):
    column: str
    term: str
    members: int  # of the module that have it
    q_value: float


def enrichments(modules: Ints, count: int, annotations: dict[str, list[str]]) -> dict[int, Enrichment]:
    """The best of each module from 1 to `count`, by Fisher's one-sided test, adjusted over all tests."""
    size, sizes = len(modules), np.bincount(modules)
    names, nodes, codes = _terms(annotations)
    totals = np.bincount(codes, minlength=len(names))
    is_inside = modules[nodes] <= count
    cells, shared = np.unique(modules[nodes[is_inside]] * len(names) + codes[is_inside], return_counts=True)
    numbers, terms = np.divmod(cells, max(len(names), 1))
    kept = (shared > 1) & (shared * size > sizes[numbers] * totals[terms])
    numbers, terms, shared = numbers[kept], terms[kept], shared[kept]
    p_values = hypergeometric_tail(shared, sizes[numbers], totals[terms], size)
    q = q_values(p_values, count * int(np.sum((totals > 1) & (totals < size))))
    # The best comes last. Of equals that is the later column, which in a taxonomy is the lower rank.
    order = np.lexsort((terms, -p_values))
    found = zip(*(each[order].tolist() for each in (numbers, terms, shared, q)), strict=True)
    return {number: Enrichment(*names[int(term)], members, q) for number, term, members, q in found}


def hypergeometric_tail(shared: Ints, drawn: Ints, marked: Ints, size: int) -> Floats:
    """The chance that so many or more are marked, among those drawn. `shared` must be above the mean."""
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, size + 1))))

    def log_ways(n: Ints | int, k: Ints) -> Floats:
        return log_factorials[n] - log_factorials[k] - log_factorials[n - k]

    term = np.exp(log_ways(marked, shared) + log_ways(size - marked, drawn - shared) - log_ways(size, drawn))
    tail = np.zeros(len(shared))
    for k in (shared + step for step in range(min(int(drawn.max(initial=0)), _TAIL_TERMS))):
        tail += term
        term = term * (marked - k) * (drawn - k) / ((k + 1) * (size - marked - drawn + k + 1))
    return tail


def _terms(annotations: dict[str, list[str]]) -> tuple[list[tuple[str, str]], Ints, Ints]:
    """Each column and term; and for each time that a variable has one, the variable and the term's place."""
    places: dict[tuple[str, str], int] = {}
    found = [
        (node, places.setdefault((column, term), len(places)))
        for column, cells in annotations.items()
        if column != "taxonomy" or "phylum" not in annotations  # its ranks have columns of their own
        for node, term in _split(cells)
    ]
    nodes, codes = np.array(found, int).reshape(-1, 2).T
    return list(places), nodes, codes


def _split(cells: list[str]) -> Iterator[tuple[int, str]]:
    terms = {
        cell: [term for term in dict.fromkeys(_BETWEEN_TERMS.split(cell)) if term.lower() not in _NO_TERM]
        for cell in set(cells)
    }
    return ((node, term) for node, cell in enumerate(cells) for term in terms[cell])
