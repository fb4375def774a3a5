"""The columns of modules.tsv, module_scores.tsv and module_traits.tsv."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.data.samples.design import Design
from stars_cli.inference.enrichment import enrichments
from stars_cli.inference.false_discoveries import REPORTED_Q, q_values
from stars_cli.inference.traits import robust_slopes
from stars_cli.network.graph import Graph, node_sums
from stars_cli.network.modules import members_of
from stars_cli.runs.plan import Plan

MODULE_COLUMNS = (
    "module",
    "size",
    "edges",
    "agreement",
    "variance_explained",
    "hubs",
    "annotation",
    "annotation_q_value",
)
TRAIT_COLUMNS = ("module", "trait", "effect", "q_value", "p_value", "contrast", "samples")
_HUBS = 3
_MOST_MEMORY = 0.95
_STRETCHES = 8  # of a series; few, so that they hardly depend on each other


def module_columns(graph: Graph, plan: Plan) -> dict[str, list[Any]]:
    if not (count := graph.module_scores.shape[1]):
        return {name: [] for name in MODULE_COLUMNS}
    numbers, names = graph.nodes["module"].astype(int), plan.dataset.variables
    is_within = numbers[graph.sources] == numbers[graph.targets]
    strengths = node_sums(graph, np.abs(graph.columns["partial"]) * is_within, len(numbers))
    edges = np.bincount(numbers[graph.sources[is_within]], minlength=count + 1)
    enriched, rows = enrichments(numbers, count, plan.dataset.annotations), []
    for number, members in enumerate(members_of(numbers), 1):
        hubs = members[np.argsort(-strengths[members], kind="stable")[:_HUBS]]
        shared: tuple[str, float] = "", np.nan
        if (best := enriched.get(number)) and best.q_value <= REPORTED_Q:
            shared = f"{best.column}: {best.term} ({best.members} of {len(members)})", best.q_value
        agreement = float(graph.nodes["module_agreement"][members].mean())
        explained = float(np.square(graph.nodes["module_correlation"][members]).mean())
        figures = number, len(members), int(edges[number]), agreement, explained
        rows.append((*figures, ", ".join(names[hub] for hub in hubs), *shared))
    return _columns(MODULE_COLUMNS, rows)


def score_columns(scores: Floats, samples: list[str]) -> dict[str, list[Any]]:
    return {"sample": samples} | {f"module_{k}": row for k, row in enumerate(scores.T.tolist(), 1)}


def trait_columns(graph: Graph, plan: Plan) -> dict[str, list[Any]]:
    return tested_traits(graph.module_scores, plan.dataset)


def tested_traits(scores: Floats, dataset: Dataset) -> dict[str, list[Any]]:
    """A row for each module and trait, the surest first. A module without scores has none."""
    numbers = np.flatnonzero(np.isfinite(scores).all(axis=0))
    if not dataset.design.traits or not len(numbers):
        return {name: [] for name in TRAIT_COLUMNS}
    covariates, clusters = _dependence(dataset)
    rows = []
    for name, cells in dataset.design.traits.items():
        known = np.flatnonzero([cell is not None for cell in cells])
        contrasts = dict(_contrasts([cells[at] for at in known]))
        given = scores[np.ix_(known, numbers)].astype(float)
        whiten = _whitening(given, known, dataset.design)
        rest = whiten(covariates[known]), clusters[known]
        slopes = np.array([robust_slopes(whiten(given), whiten(each), *rest) for each in contrasts.values()])
        effects, p_values = slopes[:, 0], slopes[:, 1]
        # Of several levels, the one that stands out most, with Bonferroni's correction for that choice.
        best, labels = np.nan_to_num(p_values, nan=2).argmin(axis=0), list(contrasts)
        p_values = np.minimum(p_values * np.isfinite(p_values).sum(axis=0), 1)
        rows += [
            (number + 1, name, float(effects[at, k]), np.nan, float(p_values[at, k]), labels[at], len(known))
            for k, (number, at) in enumerate(zip(numbers.tolist(), best.tolist(), strict=True))
        ]
    columns = _columns(TRAIT_COLUMNS, sorted(rows, key=lambda row: np.nan_to_num(row[4], nan=2)))
    return columns | {"q_value": q_values(np.array(columns["p_value"])).tolist()}


def _contrasts(cells: list[Any]) -> Iterator[tuple[str, Floats]]:
    is_text = isinstance(cells[0], str)
    levels = sorted(set(cells), key=lambda level: (level.casefold(), level) if is_text else level)
    values = np.array(cells)
    if len(levels) == 2:
        low, high = levels if is_text else (f"{level:.12g}" for level in levels)
        yield f"{high} vs {low}", (values == levels[1]).astype(float)
    elif is_text:
        yield from ((f"{level} vs the rest", (values == level).astype(float)) for level in levels)
    else:
        yield "per standard deviation", (values - values.mean()) / (values.std() or 1)


def _whitening(scores: Floats, rows: Ints, design: Design) -> Callable[[Floats], Floats]:
    """In a series, takes from each row what the scores' autocorrelation predicts from the row before."""
    if design.times is None or design.draws_subjects:
        return np.asarray
    series = np.zeros(len(rows), int) if design.subjects is None else design.subjects[rows]
    order, before = np.lexsort((design.times[rows], series)), np.arange(len(rows))
    follows = series[order[1:]] == series[order[:-1]]
    before[order[1:][follows]] = order[:-1][follows]  # the first of a series stands for its own past
    memory = np.clip(np.sum(scores * scores[before]) / max(np.sum(scores * scores), 1e-12), 0, _MOST_MEMORY)
    return lambda values: values - memory * values[before]


def _dependence(dataset: Dataset) -> tuple[Floats, Ints]:
    """The covariates, and a number for each set of samples that may depend on each other."""
    design, count = dataset.design, len(dataset.samples)
    parts = [np.empty((count, 0)), design.covariates, dataset.depth_basis]
    clusters = np.arange(count) if design.units is None else design.units
    if design.times is not None and not design.draws_subjects:
        clusters = clusters * _STRETCHES // (clusters.max() + 1)
        if design.subjects is not None:  # too few to compare with each other
            parts.append(np.eye(design.subjects.max() + 1)[design.subjects] / count**0.5)
    return np.hstack([part for part in parts if part is not None]), clusters


def _columns(names: tuple[str, ...], rows: list[Any]) -> dict[str, list[Any]]:
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
