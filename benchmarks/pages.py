"""The report of a large summary: its size, the nodes that it holds, and how soon a browser shows it."""

import shutil
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from inputs import Bench, millions
from measuring import gsum, spelled
from playwright.sync_api import sync_playwright
from table import Row, judged, within

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
_VISITS = 3


def _in_browser(page: Path) -> tuple[float, float, str]:
    """Return the median seconds until the page is ready and until a search is answered, and the nodes that it has."""
    ready, found = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        for _ in range(_VISITS):
            tab, started = browser.new_context(offline=True).new_page(), time.perf_counter()
            tab.goto(page.as_uri())
            tab.wait_for_selector("body[aria-busy=false]")
            ready.append(time.perf_counter() - started)
            started = time.perf_counter()
            tab.fill("#search", "12345")
            tab.wait_for_selector("#found-nodes")
            found.append(time.perf_counter() - started)
            nodes = tab.inner_text("#members .range").split()[-1]
            tab.close()
        browser.close()
    return statistics.median(ready), statistics.median(found), nodes


def _with_names(graph: Path, truth: Path, scratch: Path) -> tuple[Path, Path]:
    """Give the nodes text ids, random names, a category and a number."""
    edges, nodes, random = pd.read_parquet(graph), pd.read_parquet(truth), np.random.default_rng(0)
    words = pd.Series(["".join(own).title() for own in random.choice(list("aeioubdklmnrst"), (20_000, 6))])
    first, last = (words.take(random.integers(0, len(words), len(nodes))).to_numpy() for _ in range(2))
    nodes = nodes.assign(id="user-" + nodes.id.astype(str), name=first + " " + last)
    nodes = nodes.assign(town=words.take(nodes.level_1).to_numpy(), age=random.integers(18, 90, len(nodes)))
    nodes.to_parquet(listed := scratch / "named-nodes.parquet")
    ("user-" + edges.astype(str)).to_parquet(named := scratch / "named.parquet")
    return named, listed


def large(bench: Bench) -> Iterator[Row]:
    """The blocks are the planted ones, so that there are exactly as many as asked for."""
    if not shutil.which("chromium"):
        return
    nodes, blocks = bench.size(2_000_000), bench.size(50_000)
    graph = bench.scratch / "planted.parquet"
    sizes = ["--nodes", nodes, "--edges", 5 * nodes, "--blocks", blocks, "--groups", blocks // 50, 12]
    gsum("generate", "planted", *sizes, "--unevenness", 8, "--out", graph)
    truth, levels = graph.with_name("planted.truth.parquet"), ["level_2", "level_1", "block"]
    described = ["--name", "name", "--describe", "town", "age"]
    for name, (edges, listed), flags in (
        (f"{millions(nodes)} nodes in {blocks:,} blocks on 3 levels", (graph, truth), levels),
        ("The same on one level", (graph, truth), ["block"]),
        (
            "The same on 3 levels, with text ids, names and 2 attributes",
            _with_names(graph, truth, bench.scratch),
            [*levels, *described],
        ),
    ):
        gsum("summarize", edges, "--nodes", listed, "--group-by", *flags, "--no-report", "--out", bench.out)
        run = gsum("report", bench.out, "--out", page := bench.scratch / "report.html")
        megabytes, (ready, found, held) = page.stat().st_size / 1e6, _in_browser(page)
        verdicts = judged(f"{megabytes:.1f} MB", "15", megabytes < 15), within(ready, 3, "s until ready in Chromium")
        yield run.row(name, spelled("report"), f"{held} nodes listed, and searched in {found:.1f} s", *verdicts)
