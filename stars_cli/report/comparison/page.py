"""A comparison's report.html: one file that asks nothing of the network."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from markupsafe import Markup

from stars_cli.report.comparison.verdict import verdict_of
from stars_cli.report.escaping import printable
from stars_cli.report.measures import strongest_first
from stars_cli.report.networks import rounded
from stars_cli.report.templating import asset, embedded, hash_of, joined_scripts, template
from stars_cli.runs.comparing.outcome import Outcome
from stars_cli.runs.result import Graph
from stars_cli.stability.differences.two_groups import REPORTED_Q
from stars_cli.version import __version__

# What keeps the file small, and three pictures side by side legible.
MOST_DRAWN, MOST_LISTED = 1_000, 10_000


def comparison_html(outcome: Outcome) -> str:
    plan = outcome.results[0].plan
    script = joined_scripts("common.js", "layout.js", "sortable.js", "comparison.js")
    return template("comparison.html").render(
        title=printable(" + ".join(table.name or table.path.name for table in plan.spec.data)),
        summary=outcome.summary,
        groups=[printable(name) for name in outcome.summary.groups],
        verdict=verdict_of(outcome.summary),
        results=outcome.results,
        most_drawn=MOST_DRAWN,
        reported_q=REPORTED_Q,
        weights="Ising couplings" if plan.spec.model.is_binary else "partial correlations",
        methods=" ".join(_methods(outcome)),
        style=Markup(asset("report.css") + asset("comparison.css")),
        script=Markup(script),
        script_hash=hash_of(script),
        data=embedded(_script_data(outcome)),
    )


def _script_data(outcome: Outcome) -> dict[str, Any]:
    sources, targets = np.divmod(outcome.pairs[:MOST_LISTED], outcome.summary.p)
    first, second = outcome.weights[:, :MOST_LISTED]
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


def _methods(outcome: Outcome) -> Iterator[str]:
    summary, result = outcome.summary, outcome.results[0]
    metadata, design = result.plan.spec.metadata, result.plan.dataset.design
    yield (
        f"The {summary.p:,} variables were filtered and transformed together, and each group's network was "
        f"estimated by {result.method.label} and selected by {result.criterion.label}."
    )
    adjusted = f", adjusted for {', '.join(metadata.adjust)}" if metadata.adjust else ""
    yield (
        f"For the test, each group was centred{adjusted} and scaled by itself. Any reads were first thinned "
        "to equal depths and levels, and taken as log-ratios free of depth."
    )
    units = "samples" if design.units is None else "subjects" if design.draws_subjects else "blocks of time"
    strata = ", within strata of the adjusted columns where they overlap" if metadata.adjust else ""
    yield (
        "Each variable was regressed on neighbours chosen stepwise from both groups together. The samples' "
        f"influences on each of {summary.pairs_tested:,} associations were compared between the groups by "
        f"Welch's t, under {summary.permutations:,} permutations of {units}{strata} "
        f"(seed {result.plan.spec.subsamples.seed})."
    )
    yield (
        "The p-value combines the largest t², the sum of t² over the pooled network's edges, and the sum of "
        "the large ones over all pairs. The q-values are by a weighted Benjamini–Hochberg procedure."
    )
    yield f"The analysis used gstars {__version__}."
