"""Bar charts as small SVG files. The same figures and the same matplotlib give the same bytes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

_COLOURS = ("#0072b2", "#e69f00", "#8c8c8c", "#cc79a7")  # distinct for colour-blind readers too; gsum's comes first
_STYLE: Any = {
    "svg.fonttype": "none",  # text stays text, which keeps the file small and lets a test read its figures
    "svg.hashsalt": "gsum",  # ids would otherwise be random
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
}


class Panel(NamedTuple):
    """One group of bars for each input, with one bar for each program."""

    title: str
    figures: dict[str, dict[str, str]]  # by program and then by input, spelled as in results.md


Chart = Sequence[Panel]  # its panels stand side by side, and share their inputs and programs


def _draw_panel(axes: Any, panel: Panel, inputs: list[str]) -> None:
    height = 0.8 / len(panel.figures)
    for place, (program, figures) in enumerate(panel.figures.items()):
        centres = [inputs.index(name) - 0.4 + (place + 0.5) * height for name in figures]
        lengths = [float(text.replace(",", "")) for text in figures.values()]
        bars = axes.barh(centres, lengths, height, color=_COLOURS[place], label=program)
        axes.bar_label(bars, list(figures.values()), padding=3, fontsize=8)
    axes.set_title(panel.title, loc="left", fontweight="bold", fontsize=10)
    axes.set_yticks(range(len(inputs)), inputs)
    axes.set_ylim(len(inputs) - 0.5, -0.5)
    axes.set_xticks([])
    axes.margins(x=0.1)
    axes.tick_params(length=0)
    axes.spines[["top", "right", "bottom"]].set_visible(False)


def draw(chart: Chart, path: Path) -> None:
    """Write the chart to an SVG file. Its background is opaque white, so that it is readable on a dark page too."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    programs = chart[0].figures
    inputs = list(dict.fromkeys(name for figures in programs.values() for name in figures))
    with rc_context(_STYLE):
        inches = 0.7 + 0.13 * len(inputs) * (len(programs) + 0.8)
        figure = Figure(figsize=(8, inches), layout="constrained", facecolor="white")
        all_axes = figure.subplots(1, len(chart), sharey=True, squeeze=False)[0]
        for axes, panel in zip(all_axes, chart, strict=True):
            _draw_panel(axes, panel, inputs)
        legend = all_axes[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside lower center", ncols=len(programs), frameon=False)
        figure.savefig(path, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
