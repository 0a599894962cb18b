"""The tables and charts of docs/performance.md, made from results.md. Run this file to write them again.

The page marks each generated passage with `<!-- generated: NAME -->` and `<!-- end -->`. The rest is written by hand.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from charts import Chart, Panel, draw
from table import RESULTS, Row, Suite, figure, judged, read_suites

PAGE = Path(__file__).parents[1] / "docs/performance.md"
_GENERATED = re.compile(r"(?s)(<!-- generated: ([\w-]+) -->\n).*?(<!-- end -->)")
_GSUM_COMMAND = "`(summarize|similar|index|search|pack)"

Suites = dict[str, Suite]


class Pair(NamedTuple):
    """A run of gsum, and a peer's run on the same input. The peer's row holds the verdicts."""

    ours: Row
    theirs: Row


def _pairs(suite: Suite, peer: str, command: str = _GSUM_COMMAND) -> list[Pair]:
    """Pair each of the peer's rows with the nearest row above it whose program matches the pattern `command`."""
    pairs, ours = [], None
    for row in suite.rows:
        if re.match(command, row.program):
            ours = row
        elif ours and peer in row.program:
            pairs.append(Pair(ours, row))
    return pairs


def _numbers(rows: Iterable[Row], words: str) -> list[float]:
    """Return the numbers that stand before these words in the rows' verdicts."""
    found = (re.search(rf"([\d.,]+) {words}", verdict) for row in rows for verdict in row.verdicts)
    return [float(match[1].replace(",", "")) for match in found if match]


def _rounded(number: float) -> str:
    """Format a number with at most two significant digits."""
    return f"{float(f'{number:.2g}'):,g}"


def _span(numbers: Sequence[float], format: Callable[[float], str] = _rounded) -> str:
    """Return "2 to 4" for the smallest and the largest number, or "2" if both read the same."""
    return " to ".join(dict.fromkeys(map(format, (min(numbers), max(numbers)))))


def _wins_and_losses(wins: Sequence[float], won: str, losses: Sequence[float], lost: str) -> str:
    """Word the range from gsum's worst result to its best. Losses are bold."""
    if wins and losses:
        return f"**{_rounded(max(losses))}{lost}** to {_rounded(max(wins))}{won}"
    return f"**{_span(losses)}{lost}**" if losses else f"{_span(wins)}{won}"


def _speed(pairs: Sequence[Pair]) -> str:
    """Word gsum's speed relative to the peer's."""
    rows = [pair.theirs for pair in pairs]
    speedups = _numbers(rows, "times as fast") + [1 / ratio for ratio in _numbers(rows, "times the (?:CPU )?time")]
    if not speedups:
        return "not compared"
    wins, losses = [ratio for ratio in speedups if ratio >= 1], [1 / ratio for ratio in speedups if ratio < 1]
    in_cpu_time = any("CPU time" in verdict for row in rows for verdict in row.verdicts)
    return _wins_and_losses(wins, "x faster", losses, "x slower") + " (CPU time)" * in_cpu_time


Quality = Callable[[Sequence[Pair]], str]  # words the quality of gsum's results relative to the peer's


def _percent(measure: str, label: str) -> Quality:
    """Word the verdicts "0.98 times the MEASURE" as "LABEL 2% smaller"."""

    def words(pairs: Sequence[Pair]) -> str:
        gains = [100 * (1 - ratio) for ratio in _numbers((pair.theirs for pair in pairs), f"times the {measure}")]
        wins, losses = [gain for gain in gains if gain >= 0], [-gain for gain in gains if gain < 0]
        return f"{label} {_wins_and_losses(wins, '% smaller', losses, '% larger')}"

    return words


def _modularity(pairs: Sequence[Pair]) -> str:
    gains = [100 * (ratio - 1) for ratio in _numbers((pair.theirs for pair in pairs), "times the modularity")]
    wins, losses = [gain for gain in gains if gain >= 0], [-gain for gain in gains if gain < 0]
    return f"modularity {_wins_and_losses(wins, '% higher', losses, '% lower')}"


def _side_by_side(pattern: str, template: str) -> Quality:
    """Fill the template with what the pattern's group matches in gsum's quality and in the peer's."""
    return lambda pairs: template.format(*(re.findall(pattern, row.quality)[-1] for row in pairs[-1]))


def _nmi_of_each(pairs: Sequence[Pair]) -> str:
    """List gsum's NMI and the peer's for every input."""
    scores = ([float(re.findall(r"NMI ([\d.]+)", row.quality)[-1]) for row in pair] for pair in pairs)
    return "NMI " + "; ".join(
        judged(f"{ours:.4f} against {theirs:.4f}", None, ours >= theirs) for ours, theirs in scores
    )


class Comparison(NamedTuple):
    """One row of the page's table of peers."""

    task: str
    suite: str
    peer: str  # a part of the peer's name in results.md
    quality: Quality
    inputs: str = "{name}"  # {name} is the first input's name, and {count} the number of inputs
    command: str = _GSUM_COMMAND


_REAL = "{count} real graphs"
_LENGTH, _FILE = _percent("code", "description length"), _percent("size", "file")
_NMI = _side_by_side(r"NMI ([\d.]+)", "NMI {} against {}")
_SCORE = r"^(?:l2 / n |MAP@36 )?([\d.]+(?: to [\d.]+)?)"
_COMPARISONS = (
    Comparison("Blocks", "blocks", "graph-tool", _LENGTH, _REAL),
    Comparison("Blocks", "blocks-planted", "graph-tool", _NMI),
    Comparison("Blocks", "blocks-planted", "louvain", _NMI),
    Comparison("Blocks on Spark", "blocks-spark", "labelPropagation", _NMI),
    Comparison("Nested blocks", "nested", "graph-tool", _LENGTH, _REAL),
    Comparison("Nested blocks", "nested-many", "Infomap", _nmi_of_each, "5,000 planted blocks; two LFR graphs"),
    Comparison("Communities", "communities", "Leiden", _modularity, _REAL),
    Comparison("Communities", "communities", "PLM", _modularity, _REAL),
    Comparison("Lossless summary", "lossless", "Mags", _percent("size", "summary"), _REAL),
    Comparison("Packed file", "lossless-packed", "Zuckerli", _FILE, _REAL),
    Comparison("Packed file", "lossless-packed", "WebGraph", _FILE, _REAL),
    Comparison("Packed file", "lossless-packed", "xz", _FILE, _REAL),
    Comparison("Packed file", "lossless-packed", "Parquet", _FILE, _REAL),
    Comparison("Packed file, `--fast`", "archive", "Zuckerli", _FILE, _REAL),
    Comparison("Packed file, `--fast`", "archive", "WebGraph, packing", _FILE, _REAL),
    Comparison("Packed file, `--keep`", "archive", "xz", _FILE),
    Comparison("K-summary", "ksummary", "KMeans", _percent("error", "error"), _REAL),
    Comparison("K-summary", "ksummary", "SSumM", _percent("error", "error"), _REAL),
    Comparison("Regularity", "regularity", "authors", _side_by_side(_SCORE, "error {} against {}")),
    Comparison("Similar nodes on Spark", "similar", "MinHashLSH", _side_by_side(r"^[\d,]+", "{} pairs against {}")),
    Comparison("Edit search", "search", "AStar", lambda _: "both are exact"),
    Comparison("Edit search", "search", "NetworkX", lambda pairs: f"answers are {pairs[0].theirs.quality}"),
    Comparison(
        "Spectral search", "spectral", "authors", _side_by_side(_SCORE, "MAP@36 {} against {}"), command=".*blocks`"
    ),
)


def _markdown(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in (heading, ["---"] * len(heading), *rows))


def _peer_rows(suites: Suites) -> Iterator[list[str]]:
    """Yield the cells of each comparison. One whose inputs were missing when its suite ran is left out."""
    for task, suite, peer, quality, inputs, command in _COMPARISONS:
        if pairs := _pairs(suites[suite], peer, command):
            ours, theirs = pairs[0]
            name = theirs.program.split(",")[0] + " †" * ("measured apart" in theirs.program)
            graphs = {pair.ours.input.split(",")[0] for pair in pairs}
            yield [task, name, inputs.format(name=ours.input, count=len(graphs)), quality(pairs), _speed(pairs)]


def _peers(suites: Suites) -> str:
    return _markdown(["Task", "Peer", "Input", "gsum's result", "gsum's speed"], _peer_rows(suites))


def _largest_runs(suites: Suites) -> str:
    """Tabulate each method's largest run on Spark."""
    rows = list(suites["blocks-largest"].rows)
    for name, suite in suites.items():
        rows += [row for row in suite.rows if name.endswith("-scaling") and _numbers([row], "times the time of a")]

    def cells(row: Row) -> list[str]:
        growth = "".join(f"{figure(ratio)}x" for ratio in _numbers([row], "times the time of a"))
        command = row.program.replace(" --master local[2]", "")
        return [command, row.input, figure(row.seconds or 0), row.megabytes, growth]

    heading = ["Command", "Input", "Seconds", "Peak MB (driver's Python + JVM and workers)", "Growth in time"]
    return _markdown(heading, map(cells, rows))


def _startup(suites: Suites) -> str:
    """Word the time of a small run, and what the first run adds for compiling."""
    rows = suites["starting"].rows
    seconds = [row.seconds or 0 for row in rows if row.program.startswith("`summarize")]
    compiling = _numbers(rows, "s more in the first run")
    return (
        f"Without Spark, summarizing a small graph ({rows[0].input}) takes {_span(seconds, figure)} seconds, depending"
        f" on the method.\nThe first run of a method or a search on a machine takes"
        f" {_span(compiling, figure)} seconds longer, because it compiles its kernels.\n"
    )


def _machines(suites: Suites) -> str:
    dates: dict[str, set[str]] = {}
    for machine, _, date in (suite.machine.rpartition(", ") for suite in suites.values()):
        dates.setdefault(machine, set()).add(date)
    spans = (f"{machine}, {' to '.join(dict.fromkeys([min(own), max(own)]))}" for machine, own in dates.items())
    return f"The machine, the software and the date: {'; '.join(spans)}.\n"


_PASSAGES = {"peers": _peers, "largest-runs": _largest_runs, "startup": _startup, "machines": _machines}


def with_headlines(page: str, suites: Suites) -> str:
    """Return the page with each generated passage written again from these results."""
    return _GENERATED.sub(lambda found: f"{found[1]}\n{_PASSAGES[found[2]](suites)}\n{found[3]}", page)


def _programs(suite: Suite, peers: Sequence[str]) -> dict[str, list[Row]]:
    """Return the rows of gsum and of each peer, by the name that a chart's legend gives them."""
    ours = [pair.ours for pair in _pairs(suite, peers[-1])]
    return {"gsum": ours} | {peer: [pair.theirs for pair in _pairs(suite, peer)] for peer in peers}


def _seconds(programs: dict[str, list[Row]]) -> dict[str, dict[str, str]]:
    return {name: {row.input: figure(row.seconds) for row in rows if row.seconds} for name, rows in programs.items()}


def charts(suites: Suites) -> dict[str, Chart]:
    """Return the page's charts, by file name."""
    blocks = _programs(suites["blocks"], ["graph-tool"])
    packed = _programs(suites["lossless-packed"], ["Zuckerli", "WebGraph", "xz"])
    bits = {name: {row.input: row.quality.split()[0] for row in rows} for name, rows in packed.items()}
    return {
        "performance-blocks.svg": [Panel("Seconds to fit blocks (less is better)", _seconds(blocks))],
        "performance-packing.svg": [
            Panel("Bits per edge (less is better)", bits),
            Panel("Seconds to compress (less is better)", _seconds(packed)),
        ],
    }


def update_page() -> None:
    """Write the generated passages of the page, and its charts, from results.md."""
    suites = read_suites(RESULTS.read_text())
    PAGE.write_text(with_headlines(PAGE.read_text(), suites))
    for name, chart in charts(suites).items():
        draw(chart, PAGE.with_name(name))


if __name__ == "__main__":
    update_page()
