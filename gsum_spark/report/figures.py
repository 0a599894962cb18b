"""What a method contributes to the report, and the parts of its plot. This module must stay light to import."""

from typing import Any, NamedTuple

Plot = dict[str, Any]  # as plotly.js takes it

BLUE, ORANGE, GREY = "#2b6cb0", "#d9730d", "#a8b0ba"


class Figures(NamedTuple):
    """The texts, numbers and plot that a method adds to the report."""

    keeps: str  # a sentence or two on what its summary keeps
    tiles: list[tuple[str, str]]  # headline numbers, each with what it is
    heading: str  # of the plot
    caption: str
    plot: Plot  # what justifies the summary, such as its cost against its size
    legend: str = ""  # added to the caption of the supergraph's picture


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
