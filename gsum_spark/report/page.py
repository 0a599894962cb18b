"""Renders a self-contained HTML file. Users' text reaches it escaped or as JSON, and never as markup."""

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from gsum_spark.support.text import counted, figure, percent
from gsum_spark.support.version import __version__

MAX_BYTES = 9_500_000  # mail servers often refuse 10 MB


def _asset(name: str) -> str:
    return resources.files("gsum_spark.report").joinpath("assets").joinpath(name).read_text("utf-8")


@cache
def _plotly() -> str:
    return resources.files("plotly").joinpath("package_data").joinpath("plotly.min.js").read_text("utf-8")


@cache
def _templates() -> jinja2.Environment:
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    templates = jinja2.Environment(loader=jinja2.FunctionLoader(_asset), autoescape=True, **options)
    templates.filters |= {"counted": counted, "figure": figure, "percent": percent, "whole": "{:,}".format}
    return templates


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def render(template: str, scripts: Sequence[str], data: dict[str, Any], **values: Any) -> bytes:
    """Fill a template with `values`, and embed `scripts` with their `data`. No other script may run, and none fetch."""
    code = [_plotly(), "\n".join(map(_asset, ["charts.js", *scripts]))]
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    values |= {"scripts": list(map(Markup, code)), "hashes": Markup(" ".join(map(_hash, code))), "data": Markup(text)}
    page = _templates().get_template(template).render(version=__version__, style=Markup(_asset("page.css")), **values)
    return page.encode(errors="replace")


def as_iframe(page: bytes) -> str:
    """Wrap a page in a sandboxed iframe, which cannot reach the notebook that shows it."""
    style = "width: 100%; height: 820px; border: 0"
    return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(page.decode())}"></iframe>'


def title_of(path: str) -> str:
    return path.rstrip("/").rpartition("/")[2] or path
