"""docs/performance.md and its charts agree with benchmarks/results.md. Run benchmarks/headlines.py to update them."""

import importlib
from xml.etree import ElementTree

import pytest

from benchmarks.table import RESULTS, Row, Suite, read_suites


@pytest.fixture
def headlines(monkeypatch):
    monkeypatch.syspath_prepend(RESULTS.parent)  # the benchmarks are scripts, which import each other by name
    return importlib.import_module("headlines")


@pytest.fixture
def suites():
    return read_suites(RESULTS.read_text())


def test_the_page_has_the_stored_results(headlines, suites):
    page = headlines.PAGE.read_text()
    assert headlines.with_headlines(page, suites) == page
    assert headlines.with_headlines(page, suites | {"blocks": Suite("another machine", [])}) != page


def test_the_charts_have_the_stored_results(headlines, suites):
    for name, chart in headlines.charts(suites).items():
        assert f"]({name})" in headlines.PAGE.read_text()
        texts = [text.text for text in ElementTree.parse(headlines.PAGE.with_name(name)).findall(".//{*}text")]
        figures = [figure for panel in chart for bars in panel.figures.values() for figure in bars.values()]
        assert [text for text in texts if text.replace(",", "").replace(".", "").isdigit()] == figures
        assert set(chart[0].figures["gsum"]) <= set(texts)


@pytest.mark.parametrize(
    ("verdicts", "words"),
    [
        (
            ["0.98 times the code; 3.0 times as fast", "0.9 times the code; 153 times as fast (target 10)"],
            "description length 2 to 10% smaller | 3 to 150x faster",
        ),
        (
            ["**1.05 times the code**; **0.25 times as fast**", "0.9 times the code; 2.0 times as fast"],
            "description length **5% larger** to 10% smaller | **4x slower** to 2x faster",
        ),
        (
            ["**1.05 times the code**; **5.0 times the CPU time**"] * 2,
            "description length **5% larger** | **5x slower** (CPU time)",
        ),
    ],
)
def test_a_headline_runs_from_the_worst_result_to_the_best(headlines, suites, verdicts, words):
    rows = []
    for graph, verdict in zip("ab", verdicts, strict=True):
        rows += [Row(graph, "`summarize`"), Row(graph, "graph-tool", verdicts=verdict.split("; "))]
    page = headlines.with_headlines("<!-- generated: peers -->\n<!-- end -->", suites | {"blocks": Suite("", rows)})
    assert f"| Blocks | graph-tool | 2 real graphs | {words} |\n" in page
