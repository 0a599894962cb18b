"""What a method contributes to the report, and the parts of its plot. This module must stay light to import."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from gsum_spark.support.text import figure

Plot = dict[str, Any]  # as plotly.js takes it

BLUE, ORANGE, GREY = "#3d85d1", "#e07b1a", "#9aa4b1"  # each shows on a light page and on a dark one
_NONE: Mapping[str, Any] = MappingProxyType({})

CODE = {"Code": "The bits needed to write down the summary, and then the graph with its help. Shorter is better."}
DOUBT = {"Margin": "How many bits better a node fits its group than the next best. Under 1 bit, it is in doubt."}


class Fact(NamedTuple):
    """How a method's own column of `supernodes` and `levels` is shown for a group."""

    title: str
    usual: int | bool = 0  # a count up to this, or a flag that equals it, is not worth showing


class Figures(NamedTuple):
    """The texts, numbers, columns and plot that a method adds to the report."""

    keeps: str  # a sentence or two on what its summary keeps
    tiles: list[tuple[str, str]]  # headline numbers, each with what it is
    heading: str  # of the plot
    caption: str
    plot: Plot  # what justifies the summary, such as its cost against its size
    legend: str = ""  # added to the caption of the supergraph's picture
    terms: Mapping[str, str] = _NONE  # what the words of its tiles and its plot mean
    facts: Mapping[str, Fact] = _NONE  # by column
    colour: str | None = None  # one of those, by which marks are coloured if no attribute suits
    with_partners: bool = False  # whether a picture of the largest supernodes needs their best partners too
    tie_flags: Mapping[str, str] = _NONE  # its own true-or-false columns of `superedges`, each with a title
    drawn_ties: str | None = None  # one of those: the picture then has all ties that it marks, and no others


def line(x: list[Any], y: list[float], name: str, **more: Any) -> Plot:
    """Return a plotly trace of points joined by a line. `more` overrides its settings."""
    return {"x": x, "y": y, "name": name, "mode": "lines+markers", "marker": {"color": BLUE, "size": 5}} | more


def chosen_point(x: Any, y: float, name: str) -> Plot:
    """Return a plotly trace that marks one point."""
    return {"x": [x], "y": [y], "name": name, "mode": "markers", "marker": {"color": ORANGE, "size": 13}}


def plot_of(traces: list[Plot], x: Plot, y: Plot, **more: Any) -> Plot:
    """Return a plot of `traces`. `x` and `y` are settings of the axes, each with a plain `title`."""

    def axis(own: Plot) -> Plot:
        return own | {"title": {"text": own["title"]}, "automargin": True}

    legend = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}
    return {"data": traces, "layout": {"xaxis": axis(x), "yaxis": axis(y), "legend": legend, **more}}


def ranked_bars(values: Mapping[str, float], chosen: str, title: str) -> Plot:
    """Return a plot with a bar for each named value, from the top down, of which the `chosen` one stands out."""
    bars: Plot = {"type": "bar", "orientation": "h", "y": list(values), "x": list(values.values()), "hoverinfo": "skip"}
    bars |= {"text": list(map(figure, values.values())), "insidetextfont": {"color": "black"}}
    bars["marker"] = {"color": [ORANGE if name == chosen else GREY for name in values]}
    return plot_of([bars], {"title": title}, {"title": "", "autorange": "reversed"}, bargap=0.5)
