"""A comparison's report.html."""

from typing import Any

import numpy as np
from markupsafe import Markup

from stars_cli.arrays import Floats
from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.differential.procedure import Outcome
from stars_cli.network.graph import Graph, strongest_first
from stars_cli.report.escaping import printable
from stars_cli.report.figure.colours import SIGNS
from stars_cli.report.figure.differences import Differences, comparison_layout
from stars_cli.report.networks import rounded, shared_data
from stars_cli.report.templating import asset, embedded, hash_of, joined_scripts, template

# What keeps the file small, and pictures side by side legible.
MOST_DRAWN, MOST_LISTED = 1_000, 10_000


def comparison_html(outcome: Outcome, verdict: object, methods: str) -> str:
    plan, groups = outcome.results[0].plan, [printable(name) for name in outcome.summary.groups]
    script = joined_scripts("common.js", "sortable.js", "comparison.js")
    differs = outcome.q_values <= REPORTED_Q
    sources, targets = np.divmod(outcome.pairs[differs], outcome.summary.p)
    differences = Differences(groups, sources, targets, outcome.weights[:, differs])
    return template("comparison.html").render(
        title=printable(" + ".join(table.name or table.path.name for table in plan.spec.data)),
        summary=outcome.summary,
        groups=groups,
        value_columns=[(f"group{at}", name) for at, name in enumerate(groups)],
        change=f"Change is the value in {groups[1]} less that in {groups[0]}."
        if len(groups) == 2
        else "Change is the highest of the groups' values less the lowest.",
        verdict=verdict,
        results=outcome.results,
        signs=SIGNS,
        kinds=differences.key(),
        most_drawn=MOST_DRAWN,
        reported_q=REPORTED_Q,
        weights="Ising couplings" if plan.spec.model.is_binary else "partial correlations",
        methods=methods,
        style=Markup(asset("report.css") + asset("comparison.css")),
        script=Markup(script),
        script_hash=hash_of(script),
        data=embedded(_script_data(outcome, differences)),
    )


def _script_data(outcome: Outcome, differences: Differences) -> dict[str, Any]:
    size, found = outcome.summary.p, outcome.strengths
    graphs = [result.graphs["selected"] for result in outcome.results]
    layout = comparison_layout(graphs, differences, size)
    sources, targets = np.divmod(outcome.pairs[:MOST_LISTED], size)
    pairs = {"source": sources.tolist(), "target": targets.tolist()}
    nodes = {"node": found.nodes[:MOST_LISTED].tolist() if found else []}
    return {
        **shared_data(outcome.results[0].plan.dataset, layout, np.zeros(size, int)),
        "networks": [_strongest(graph) for graph in graphs],
        "differences": _strongest(differences.graph()),
        "kinds": [{"colour": colour} for _, colour in differences.key()],
        "pairs": pairs | _compared(outcome.weights, outcome.q_values),
        "strengths": nodes | (_compared(found.values, found.q_values) if found else {}),
        "listed": {"pairs": len(outcome.pairs), "strengths": len(found.nodes) if found else 0},
        "mostListed": MOST_LISTED,
        "reportedQ": REPORTED_Q,
    }


def _compared(values: Floats, q_values: Floats) -> dict[str, Any]:
    """`values` has a row for each group."""
    columns = {f"group{at}": row for at, row in enumerate(values)}
    columns["change"] = values[1] - values[0] if len(values) == 2 else np.ptp(values, axis=0)
    return {name: rounded(column[:MOST_LISTED], 5) for name, column in (columns | {"q": q_values}).items()}


def _strongest(graph: Graph) -> dict[str, Any]:
    kept = strongest_first(graph)[:MOST_DRAWN]
    ends = {"source": graph.sources[kept].tolist(), "target": graph.targets[kept].tolist()}
    return ends | {
        name: rounded(graph.columns[name][kept]) for name in ("weight", "kind") if name in graph.columns
    }
