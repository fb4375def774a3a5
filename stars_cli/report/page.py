"""report.html: one file that asks nothing of the network."""

import re
from collections.abc import Mapping

from markupsafe import Markup

from stars_cli.inference.false_discoveries import REPORTED_Q
from stars_cli.network.graph import Graph
from stars_cli.report.charts.content import diagnostic_charts, selection_charts
from stars_cli.report.escaping import printable
from stars_cli.report.figure.colours import SIGNS
from stars_cli.report.methods import methods_of
from stars_cli.report.networks import network_options, script_data
from stars_cli.report.samples import samples_view
from stars_cli.report.templating import asset, embedded, hash_of, joined_scripts, template
from stars_cli.report.verdict import verdict_of
from stars_cli.runs.result import Result

_SCRIPTS = (
    "common.js",
    "model.js",
    "drawing.js",
    "navigating.js",
    "panel.js",
    "sortable.js",
    "table.js",
    "modules.js",
    "main.js",
)


def report_html(result: Result, versions: Mapping[str, str], requested: Graph | None = None) -> str:
    options, dataset = network_options(result, requested), result.plan.dataset
    measured = requested if requested and requested.penalty else result.graphs["selected"]
    script = joined_scripts(*_SCRIPTS)
    samples, samples_script = samples_view(dataset, result.plan.spec.metadata), asset("samples.js")
    return template("report.html").render(
        title=printable(" + ".join(table.name or table.path.name for table in result.plan.spec.data)),
        summary=result.summary,
        verdict=verdict_of(result),
        requested=requested if requested and requested.penalty else None,
        selection_charts=selection_charts(result),
        diagnostic_charts=diagnostic_charts(result),
        options=options,
        goes_by_chances=result.criterion.goes_by_chances,
        signs=SIGNS,
        reported_q=REPORTED_Q,
        group=_group_of(result),
        has_traits=bool(dataset.design.traits),
        other_penalty=_penalty_worth_a_look(result),
        methods=methods_of(result, versions),
        input_hash=dataset.input_hash,
        style=Markup(asset("report.css")),
        script=Markup(script),
        script_hash=hash_of(script),
        data=embedded(script_data(result, options, measured)) if options else "",
        measured=measured,
        samples=samples,
        samples_script=Markup(samples_script),
        samples_script_hash=hash_of(samples_script),
        samples_data=embedded([colouring._asdict() for colouring in samples.colourings]),
    )


def _group_of(result: Result) -> dict[str, str] | None:
    """For a run that is one group of a comparison."""
    spec, levels = result.plan.spec, set(result.plan.dataset.design.groups or ())
    if len(levels) != 1 or not re.match(r"group-\d", spec.output.name):
        return None
    return {"name": printable(levels.pop()), "column": printable(spec.metadata.group or "")}


def _penalty_worth_a_look(result: Result) -> float:
    """For example commands: a little above the selected λ, or else the last one fitted."""
    limit = 1.2 * (result.summary.lambda_selected or 0)
    return next((row.penalty for row in result.path if row.penalty <= limit), result.path[-1].penalty)
