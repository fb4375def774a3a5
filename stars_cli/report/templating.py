"""What every HTML page shares: its templates and scripts, and keeping names as text."""

import base64
import hashlib
import json
import re
import sys
from functools import cache
from pathlib import Path

import jinja2
from jinja2 import Environment, FunctionLoader, StrictUndefined, Template
from jinja2.bccache import Bucket, BytecodeCache
from markupsafe import Markup, escape
from pydantic_core import PydanticSerializationError, to_json

from stars_cli.jit import disk_cache
from stars_cli.report.charts.svg import chart_svg, swatch_svg
from stars_cli.report.escaping import printable
from stars_cli.report.wording import SUBSCRIPTED_LAMBDA, percent
from stars_cli.version import __version__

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
    try:
        text = to_json(data).decode()  # several times as quick with numbers
    except PydanticSerializationError:  # a name is not valid Unicode
        text = json.dumps(data, separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))


@cache
def template(name: str) -> Template:
    environment = Environment(
        loader=FunctionLoader(asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
        bytecode_cache=_CompiledTemplates(),
    )
    environment.filters.update(
        prose=_prose,
        printable=printable,
        percent=percent,
        spelt=format,
        svg=lambda chart: Markup(chart_svg(chart)),
        swatch=lambda series: Markup(swatch_svg(series)),
        circles=_circles,
    )
    return environment.get_template(name)


class _CompiledTemplates(BytecodeCache):
    """Jinja checks that the template and Python are the same. The name covers Jinja and its settings."""

    def load_bytecode(self, bucket: Bucket) -> None:
        if payload := disk_cache.load(self._name(bucket)):
            bucket.bytecode_from_string(payload)

    def dump_bytecode(self, bucket: Bucket) -> None:
        disk_cache.save(self._name(bucket), bucket.bytecode_to_string())

    def _name(self, bucket: Bucket) -> str:
        settings = sorted(
            (name, value) for name, value in vars(bucket.environment).items() if type(value) is bool
        )
        key = f"{bucket.key} {bucket.checksum} {settings} {__version__} {jinja2.__version__} {sys.version}"
        return f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.template"


def asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _circles(points: list[tuple[float, float]], titles: list[str], radius: float) -> Markup:
    """A loop in the template would take several times as long."""
    circle = f'<circle cx="%.1f" cy="%.1f" r="{radius}"><title>%s</title></circle>'
    return Markup(
        "".join([circle % (*point, escape(title)) for point, title in zip(points, titles, strict=True)])
    )


def _prose(text: str) -> Markup:
    """Escaped, and then given subscripts and code spans."""
    html = SUBSCRIPTED_LAMBDA.sub(r"λ<sub>\1</sub>", str(escape(printable(text))))
    html = _ACCENTED.sub(lambda found: f'<var class="{_ACCENTS[found[2]]}">{found[1]}</var>', html)
    return Markup(_BACKTICKED.sub(r"<code>\1</code>", html).replace("ᵘᵇ", "<sup>ub</sup>"))
