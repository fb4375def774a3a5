"""report.html: one file that asks nothing of the network."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path

from jinja2 import Environment, FunctionLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from stars_cli.report.charts.content import diagnostic_charts, selection_charts
from stars_cli.report.charts.svg import chart_svg, swatch_svg
from stars_cli.report.escaping import printable
from stars_cli.report.methods import methods_of
from stars_cli.report.networks import network_options, script_data
from stars_cli.report.samples import samples_view
from stars_cli.report.verdict import verdict_of
from stars_cli.report.wording import SUBSCRIPTED_LAMBDA, percent
from stars_cli.runs.result import EDGE_COLUMNS, Graph, Result

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("model.js", "layout.js", "drawing.js", "panel.js", "table.js", "main.js")
# Combining accents are specks in many fonts, where D̂ and D̄ look alike, so the style sheet draws them.
_ACCENTED = re.compile("([DdΔ])([\u0302\u0304])")
_ACCENTS = {"\u0302": "hat", "\u0304": "overbar"}
_BACKTICKED = re.compile(r"`([^`]*)`")


def report_html(result: Result, versions: Mapping[str, str], requested: Graph | None = None) -> str:
    options, dataset = network_options(result, requested), result.plan.dataset
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    samples, samples_script = samples_view(dataset, result.plan.spec.metadata), _asset("samples.js")
    return _template().render(
        title=printable(" + ".join(table.name or table.path.name for table in result.plan.spec.data)),
        summary=result.summary,
        verdict=verdict_of(result),
        requested=requested if requested and requested.penalty else None,
        selection_charts=selection_charts(result),
        diagnostic_charts=diagnostic_charts(result),
        options=options,
        weights=result.criterion.weights or f"{result.method.weights}, shrunk by the penalty",
        columns=EDGE_COLUMNS[1:],
        other_penalty=_penalty_worth_a_look(result),
        methods=methods_of(result, versions),
        input_hash=dataset.input_hash,
        style=Markup(_asset("report.css")),
        script=Markup(script),
        script_hash=_hash(script),
        data=_embedded(script_data(options, dataset)),
        samples=samples,
        samples_script=Markup(samples_script),
        samples_script_hash=_hash(samples_script),
        samples_data=_embedded([asdict(colouring) for colouring in samples.colourings]),
    )


def _hash(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _embedded(data: object) -> Markup:
    """With no `<` in it, no name can end the element that holds it."""
    return Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"))


def _penalty_worth_a_look(result: Result) -> float:
    """For example commands: a little above the selected λ, or else the last one fitted."""
    limit = 1.2 * (result.summary.lambda_selected or 0)
    return next((row.penalty for row in result.path if row.penalty <= limit), result.path[-1].penalty)


@cache
def _template() -> Template:
    environment = Environment(
        loader=FunctionLoader(_asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    environment.filters.update(
        prose=_prose,
        percent=percent,
        spelt=format,
        svg=lambda chart: Markup(chart_svg(chart)),
        swatch=lambda series: Markup(swatch_svg(series)),
    )
    return environment.from_string(_asset("report.html"))


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _prose(text: str) -> Markup:
    """Escaped, and then given subscripts and code spans."""
    html = SUBSCRIPTED_LAMBDA.sub(r"λ<sub>\1</sub>", str(escape(printable(text))))
    html = _ACCENTED.sub(lambda found: f'<var class="{_ACCENTS[found[2]]}">{found[1]}</var>', html)
    return Markup(_BACKTICKED.sub(r"<code>\1</code>", html).replace("ᵘᵇ", "<sup>ub</sup>"))
