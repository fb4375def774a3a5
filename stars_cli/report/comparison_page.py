"""A comparison's report.html."""

from typing import Any

import numpy as np
from markupsafe import Markup

from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.differential.procedure import Outcome
from stars_cli.network.graph import Graph, strongest_first
from stars_cli.report.escaping import printable
from stars_cli.report.networks import rounded
from stars_cli.report.templating import asset, embedded, hash_of, joined_scripts, template

# What keeps the file small, and pictures side by side legible.
MOST_DRAWN, MOST_LISTED = 1_000, 10_000


def comparison_html(outcome: Outcome, verdict: object, methods: str) -> str:
    plan = outcome.results[0].plan
    script = joined_scripts("common.js", "layout.js", "sortable.js", "comparison.js")
    return template("comparison.html").render(
        title=printable(" + ".join(table.name or table.path.name for table in plan.spec.data)),
        summary=outcome.summary,
        groups=[printable(name) for name in outcome.summary.groups],
        verdict=verdict,
        results=outcome.results,
        most_drawn=MOST_DRAWN,
        reported_q=REPORTED_Q,
        weights="Ising couplings" if plan.spec.model.is_binary else "partial correlations",
        methods=methods,
        style=Markup(asset("report.css") + asset("comparison.css")),
        script=Markup(script),
        script_hash=hash_of(script),
        data=embedded(_script_data(outcome)),
    )


def _script_data(outcome: Outcome) -> dict[str, Any]:
    sources, targets = np.divmod(outcome.pairs[:MOST_LISTED], outcome.summary.p)
    first, second = outcome.weights[:2, :MOST_LISTED]
    return {
        "names": outcome.results[0].plan.dataset.variables,
        "networks": [_strongest(result.graphs["selected"]) for result in outcome.results],
        "pairs": {
            "source": sources.tolist(),
            "target": targets.tolist(),
            "first": rounded(first),
            "second": rounded(second),
            "q": rounded(outcome.q_values[:MOST_LISTED]),
        },
        "listed": len(outcome.pairs),
        "differences": outcome.summary.differences,
        "mostDrawn": MOST_DRAWN,
    }


def _strongest(graph: Graph) -> dict[str, Any]:
    kept = strongest_first(graph)[:MOST_DRAWN]
    ends = {"source": graph.sources[kept].tolist(), "target": graph.targets[kept].tolist()}
    return {**ends, "weight": rounded(graph.weights[kept])}
