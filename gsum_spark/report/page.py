"""Renders a self-contained HTML file. Users' text reaches it escaped or as JSON, and never as markup."""

import base64
import hashlib
import html
import json
import posixpath
import re
from functools import cache
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from gsum_spark.report.budget import Room
from gsum_spark.report.columns import deflated
from gsum_spark.support.text import counted
from gsum_spark.support.version import __version__

MAX_BYTES = 14_800_000
_FOR_THE_REST = 500_000  # scripts, styles and sentences
_IMPORT = re.compile(r'^import (\{[^}]*\}) from "(.+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const|class) (\w+))", re.MULTILINE)


def _asset(name: str) -> str:
    return resources.files("gsum_spark.report").joinpath(f"assets/{name}").read_text("utf-8")


def _hash(script: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


@cache
def _plotly() -> tuple[str, str]:
    """Return plotly.js, deflated, and the hash under which it may run."""
    code = resources.files("plotly").joinpath("package_data").joinpath("plotly.min.js").read_bytes()
    return deflated([code]), _hash(code)


@cache
def _bundle(entry: str) -> str:
    """Join a JavaScript module and all that it imports, since scripts within one file cannot import each other.

    Each keeps its own scope. They may use only named imports, and exports of one declaration.
    """
    done: dict[str, str] = {}

    def add(name: str) -> str:
        def imported(found: re.Match[str]) -> str:
            return f"const {found[1]} = {add(posixpath.normpath(posixpath.join(posixpath.dirname(name), found[2])))};"

        if name not in done:
            code = _IMPORT.sub(imported, _asset(name))
            names, code = ", ".join(own for _, own in _EXPORT.findall(code)), _EXPORT.sub(r"\1", code)
            done[name] = f'modules["{name}"] = await (async () => {{\n{code}return {{ {names} }};\n}})();\n'
        return f'modules["{name}"]'

    add(entry)
    return "".join(["const modules = {};\n", *done.values()])


def _chart_library(name: str) -> tuple[str, str]:
    return _plotly() if 'modules["shared/charts.js"]' in _bundle(f"{name}.js") else ("", "")


@cache
def _templates() -> jinja2.Environment:
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    templates = jinja2.Environment(loader=jinja2.FunctionLoader(_asset), autoescape=True, **options)
    templates.filters |= {"counted": counted, "whole": "{:,}".format}
    return templates


def new_room(name: str) -> Room:
    """Return the room that the page with this template has for tables."""
    return Room(MAX_BYTES - _FOR_THE_REST - len(_chart_library(name)[0]))


def render(name: str, room: Room, data: dict[str, Any], **values: Any) -> bytes:
    """Fill the template `name` with `values`, and embed the script of that name, its `data`, and the room's tables.

    No other script may run, and none may fetch anything.
    """
    script, (plotly, plotly_hash) = _bundle(f"{name}.js"), _chart_library(name)
    text = json.dumps(data | {"tables": room.tables}, ensure_ascii=False, separators=(",", ":"), allow_nan=False)
    trusted = {"script": script, "plotly": plotly, "style": _asset("page.css"), "data": text.replace("<", "\\u003c")}
    trusted["hashes"] = f"{_hash(script.encode())} {plotly_hash}"
    values |= {key: Markup(own) for key, own in trusted.items()}
    return _templates().get_template(f"{name}.html").render(version=__version__, **values).encode(errors="replace")


def as_iframe(page: bytes) -> str:
    """Wrap a page in a sandboxed iframe, which cannot reach the notebook that shows it."""
    style, allowed = "width: 100%; height: 820px; border: 0", "allow-scripts allow-downloads"
    return f'<iframe sandbox="{allowed}" style="{style}" srcdoc="{html.escape(page.decode())}"></iframe>'


def title_of(path: str) -> str:
    return path.rstrip("/").rpartition("/")[2] or path
