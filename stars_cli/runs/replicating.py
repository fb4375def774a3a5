"""A finished network and a second cohort: matching their variables, and testing edges and modules."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.errors import InputError
from stars_cli.inference import replication
from stars_cli.inference.false_discoveries import REPORTED_Q
from stars_cli.inference.partials import LEAST_CHANCE, errors_of, intervals
from stars_cli.network.graph import Graph
from stars_cli.network.modules import FEWEST_MEMBERS, members_of, standardised_rows
from stars_cli.phrases import counted, listed
from stars_cli.runs.plan import Plan, levels_of, sampling_design
from stars_cli.spec.run import ModelSpec, Spec

_SAME_SAMPLE = 0.8  # the correlation of its two rows
_FEW_MATCHED = 0.5


@dataclass(frozen=True)
class ReplicationSummary:
    """The content of summary.json."""

    edges: int
    tested: int
    replicated: int
    expected: float
    same_sign: int
    modules: int
    modules_tested: int
    modules_preserved: int
    n: int
    n_again: int
    matched: int
    unmatched: int
    unmatched_again: int
    unmatched_names: list[str]
    warnings: list[str]
    notes: list[str]


@dataclass(frozen=True)
class Outcome:
    summary: ReplicationSummary
    names: list[str]  # of the first cohort's variables
    dataset: Dataset  # the second cohort
    edges: Graph  # those tested, with the further columns of replication.tsv
    modules: dict[str, Floats | Ints]  # the columns of module_replication.tsv
    scores: Floats  # samples of the second cohort × modules


def replicated(graph: Graph, plan: Plan, spec: Spec, whole: Dataset) -> Outcome:
    """`graph` has its measures, and `spec` and `whole` are of the second cohort."""
    names = plan.dataset.variables
    dataset, places = matched(plan.dataset, whole, spec)
    model = _model_again(plan.spec.model, spec.model)
    edges = _tested_edges(graph, places, dataset, model)
    is_replicated = edges.columns["q_value"] <= REPORTED_Q
    rows = standardised_rows(
        dataset.matrix, "pearson" if model.is_binary else model.correlation, model.latent
    )
    modules, scores = _tested_modules(graph, edges, places, rows, plan.spec.subsamples.seed)
    summary = ReplicationSummary(
        edges=len(graph.sources),
        tested=len(edges.sources),
        replicated=int(is_replicated.sum()),
        expected=float(edges.columns["power"].sum()),
        same_sign=int(np.sum(edges.columns["partial"] * edges.columns["partial_again"] > 0)),
        modules=scores.shape[1],
        modules_tested=int(np.isfinite(modules["q_value"]).sum()),
        modules_preserved=int(np.sum(modules["q_value"] <= REPORTED_Q)),
        n=plan.samples,
        n_again=len(dataset.samples),
        matched=len(dataset.variables),
        unmatched=len(names) - len(dataset.variables),
        unmatched_again=len(whole.variables) - len(dataset.variables),
        unmatched_names=[names[at] for at in np.flatnonzero(places < 0)],
        warnings=[*_warnings(plan, spec, dataset, places, len(graph.sources)), *whole.warnings],
        notes=whole.assumptions,
    )
    return Outcome(summary, names, dataset, edges, modules, scores)


def matched(first: Dataset, second: Dataset, spec: Spec) -> tuple[Dataset, Ints]:
    """The second's shared variables that vary; and the place among them of each of the first's, or −1."""
    known = set(first.variables)
    is_shared = np.array([name in known for name in second.variables]) & (np.ptp(second.matrix, axis=0) > 0)
    if (count := int(is_shared.sum())) < 2:
        files = " and ".join(dict.fromkeys(table.path.name for table in spec.data))
        raise InputError(
            f"{files}: {'only one variable is' if count else 'no variables are'} shared with the network. "
            f"That has {listed(first.variables)}, and this has {listed(second.variables)}. Spell the names "
            "alike, and check data.samples, data.rank and the filters."
        )
    dataset = second.of_variables(np.flatnonzero(is_shared))
    places = {name: at for at, name in enumerate(dataset.variables)}
    return dataset, np.array([places.get(name, -1) for name in first.variables])


def _model_again(first: ModelSpec, second: ModelSpec) -> ModelSpec:
    """An edge is to mean the same in both, unless the second spec says otherwise."""
    keys = {"correlation", "latent"} - second.model_fields_set
    return (
        second if second.is_binary else second.model_copy(update={key: getattr(first, key) for key in keys})
    )


def _tested_edges(graph: Graph, places: Ints, dataset: Dataset, model: ModelSpec) -> Graph:
    edges = graph.only((places[graph.sources] >= 0) & (places[graph.targets] >= 0))
    first, second = np.sort([places[edges.sources], places[edges.targets]], axis=0)
    chances, found = np.nan_to_num(edges.column("chance"), nan=1), edges.columns["partial"]
    likely = np.argsort(-chances, kind="stable")[: np.sum(chances >= LEAST_CHANCE)]
    pairs = (first * len(dataset.variables) + second)[likely[np.abs(found[likely]) < 0.999]]
    sampling = sampling_design(model, dataset, levels_of(model, dataset))
    conditioning = replication.conditioning_again(dataset.with_missing, sampling, pairs)
    again = conditioning.partials(first, second)
    lower, upper = intervals(again)
    errors = errors_of(found, edges.columns["lower"], edges.columns["upper"])
    edges.columns.update(
        partial_again=again.values,
        q_value=replication.one_sided_q_values(found, again),
        lower_again=lower,
        upper_again=upper,
        power=replication.powers(found, errors, chances, again.errors),
    )
    return edges


def _tested_modules(
    graph: Graph, edges: Graph, places: Ints, rows: Floats, seed: int
) -> tuple[dict[str, Floats | Ints], Floats]:
    """And the scores, with the weights of the first cohort."""
    numbers, loadings = graph.nodes["module"].astype(int), graph.nodes["module_correlation"]
    count = len(members_of(numbers))
    members = np.flatnonzero((numbers <= count) & (places >= 0))
    weights = csr_array((loadings[members], (numbers[members] - 1, places[members])), (count, len(rows)))
    matched = np.diff(weights.indptr)
    tested = np.flatnonzero(matched >= FEWEST_MEMBERS)
    figures, scores = np.full((3, count), np.nan), np.full((count, rows.shape[1]), np.nan)
    figures[:, tested] = replication.preservation(rows, weights[tested].sign().astype(rows.dtype), seed)
    scores[tested] = weights[tested] @ rows
    within = np.where(numbers[edges.sources] == numbers[edges.targets], numbers[edges.sources], 0)
    passing = within[edges.columns["q_value"] <= REPORTED_Q]
    columns = {
        "module": np.arange(1, count + 1),
        "size": np.bincount(numbers)[1 : count + 1],
        "matched": matched,
        **dict(zip(("coherence", "by_chance", "q_value"), figures, strict=True)),
        "tested": np.bincount(within, minlength=count + 1)[1:],
        "replicated": np.bincount(passing, minlength=count + 1)[1:],
        "expected": np.bincount(within, edges.columns["power"], count + 1)[1:].astype(float),
    }
    return columns, (scores / np.maximum(scores.std(axis=1, ddof=1, keepdims=True), 1e-30)).T


def _warnings(plan: Plan, spec: Spec, dataset: Dataset, places: Ints, edges: int) -> Iterator[str]:
    if not edges:
        yield "The network has no edges, so there are none to test."
    if shared := _shared_samples(plan.dataset, dataset, places):
        yield (
            f"The network was found with {counted(len(shared), 'sample')} of these: {listed(shared)}. Edges "
            "then replicate too easily. Give other samples, or pick them with metadata.keep."
        )
    if len(dataset.variables) < _FEW_MATCHED * plan.variables:
        yield (
            f"Only {len(dataset.variables):,} of the network's {plan.variables:,} variables are matched, so "
            "a path through one of the others can pass for an edge. Check the names, and loosen the filters."
        )
    first, second = ({table.is_composition for table in each.data} for each in (plan.spec, spec))
    if first != second:
        yield "Only one of the cohorts is taken as shares of a whole. Give both the same data.transform."


def _shared_samples(first: Dataset, second: Dataset, places: Ints) -> list[str]:
    """Those with one id, if their values agree too: ids may be mere row numbers."""
    known = {name: at for at, name in enumerate(first.samples)}
    rows = [at for at, name in enumerate(second.samples) if name in known]
    names, columns = [second.samples[at] for at in rows], np.flatnonzero(places >= 0)
    before = standardised_rows(first.matrix[:, columns], "pearson", 0)[:, [known[name] for name in names]]
    again = standardised_rows(second.matrix, "pearson", 0)[:, rows][places[columns]]
    lengths = np.linalg.norm(before) * np.linalg.norm(again)
    return names if np.sum(before * again) > _SAME_SAMPLE * lengths else []
