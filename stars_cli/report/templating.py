"""What every HTML page shares: its templates and scripts, and keeping names as text."""

import base64
import hashlib
import json
import re
from functools import cache
from pathlib import Path

from jinja2 import Environment, FunctionLoader, StrictUndefined, Template
from markupsafe import Markup, escape

from stars_cli.report.charts.svg import chart_svg, swatch_svg
from stars_cli.report.escaping import printable
from stars_cli.report.wording import SUBSCRIPTED_LAMBDA, percent

_ASSETS = Path(__file__).with_name("assets")
# Combining accents are specks in many fonts, where D̂ and D̄ look alike, so the style sheet draws them.
_ACCENTED = re.compile("([DdΔ])([\u0302\u0304])")
_ACCENTS = {"\u0302": "hat", "\u0304": "overbar"}
_BACKTICKED = re.compile(r"`([^`]*)`")


def joined_scripts(*names: str) -> str:
    return "\n".join(['"use strict";', *map(asset, names)])


def hash_of(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def embedded(data: object) -> Markup:
    """With no `<` in it, no name can end the element that holds it."""
    return Markup(json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"))


@cache
def template(name: str) -> Template:
    environment = Environment(
        loader=FunctionLoader(asset),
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
    return environment.get_template(name)


def asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _prose(text: str) -> Markup:
    """Escaped, and then given subscripts and code spans."""
    html = SUBSCRIPTED_LAMBDA.sub(r"λ<sub>\1</sub>", str(escape(printable(text))))
    html = _ACCENTED.sub(lambda found: f'<var class="{_ACCENTS[found[2]]}">{found[1]}</var>', html)
    return Markup(_BACKTICKED.sub(r"<code>\1</code>", html).replace("ᵘᵇ", "<sup>ub</sup>"))
