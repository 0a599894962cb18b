"""The pages of a comparison and of a timeline, on CollegeMsg, in Chromium."""

import re

import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from tests.graphs import graph_of, planted, stable_ids_of
from tests.report.browsing import DESKTOP, PHONE, numbers, read_rows

pytestmark = pytest.mark.slow  # a browser takes seconds to draw each page


@pytest.fixture
def messages(graphs):
    return read_rows(graphs / "CollegeMsg.txt.gz").set_axis(["src", "dst", "time"], axis=1)


def check_bars(tab, old, new):
    """Each block's bar is as tall as the block, and says so."""
    (sankey,) = tab.chart("flows")
    links, checked = pd.DataFrame({key: sankey["link"][key] for key in ("source", "target", "value")}), 0
    for end, summary in (("source", old), ("target", new)):
        sizes = summary.supernodes.to_pandas().set_index("stable_id")["size"]
        for bar, nodes in links.groupby(end).value.sum().items():
            if block := re.match(r"\w+ (\d+)", label := sankey["node"]["label"][bar]):
                assert sizes[int(block[1])] == nodes and label.endswith(f"({nodes:,})")
                checked += 1
    return checked


def test_two_halves_of_a_log(visit, messages):
    first, second = (graph_of(own[:, :2], directed=True) for own in np.array_split(messages.to_numpy(), 2))
    old = gs.summarize(first)
    new = gs.summarize(second, gs.Blocks(previous=old))
    changes, before, after = gs.diff(old, new), stable_ids_of(old), stable_ids_of(new)
    tab, moved = visit(changes), changes.moved.to_pandas().sort_values("id", ignore_index=True)
    for size in (DESKTOP, PHONE):
        assert check_bars(tab.resized(size).go(), old, new) >= 16 and not tab.sticking_out()
        assert tab.saved("movers").sort_values("id", ignore_index=True)[["id", "old", "new"]].equals(moved)
        node = moved.iloc[7]
        tab.find(str(node.id))
        assert list(tab.rows("movers")[0].values())[:3] == [str(node.id), f"Block {node.old}", f"Block {node.new}"]
        tab.go(old=node.old, new=node.new)
        assert set(tab.saved("movers").id) == set(moved[(moved.old == node.old) & (moved.new == node.new)].id)
    assert set(tab.go(show="added").saved("movers").id) == after.keys() - before.keys()
    assert set(tab.go(show="removed").saved("movers").id) == before.keys() - after.keys()
    assert tab.saved("moves").dropna(subset=["old", "new"]).nodes.sum() == len(moved)

    assert new.manifest["previous"]["afresh"]
    assert "fitted afresh" in (told := visit(new).inner_text("main")) and "blocks were kept" not in told


def test_merges_are_told_as_shares_and_many_blocks_keep_their_sizes(visit):
    def grouped(truth):
        nodes = pd.DataFrame({"id": np.arange(len(truth)), "team": truth})
        return gs.summarize(graph_of(planted(truth, 9000, 0), nodes=nodes), gs.Groups(by="team"))

    truth = np.arange(1200) % 40
    later = np.append(np.where(truth == 1, 0, np.where(np.arange(1200) % 7 == 0, (truth + 1) % 40, truth)), [0] * 5)
    old, new = grouped(truth), grouped(later)
    tab = visit(gs.diff(old, new))
    assert check_bars(tab, old, new) == 24 and "Others" in tab.text_content("#flows")
    size, *shares = numbers(
        re.sub(r"group \d+", "", re.search(r"merged into \d+\. (Of its .*)", tab.inner_text("#changes"))[1])
    )
    assert size == (later == 0).sum() == sum(shares) and shares[0] == 30


def test_a_timeline(visit, messages):
    summary = gs.timeline(gs.read_graph(messages, time="time", directed=True), "1d")
    tab, windows = visit(summary), summary.windows.to_pandas()
    expected, rows, surprise, alerts, _ = tab.chart("history")
    assert rows["y"] == windows.rows.tolist() and rows["x"] == windows.start.dt.strftime("%Y-%m-%d").tolist()
    for drawn, column in ((expected, "expected"), (surprise, "surprise")):
        assert drawn["y"] == pytest.approx(windows[column].tolist(), abs=1e-3)
    assert (
        alerts["x"] == [rows["x"][at] for at in np.flatnonzero(windows.alert)] == sorted(tab.saved("alert-list").start)
    )
    worst = windows[windows.alert].surprise.idxmax()
    assert tab.inner_text("#window-heading") == f"{rows['x'][worst]} UTC Alert" and tab.locator("#window li").count()

    names = summary.supernodes.to_pandas().set_index("id").stable_id
    traffic, events = summary.traffic.to_pandas(), summary.events.to_pandas()
    traffic = traffic.assign(src=names[traffic.src].to_numpy(), dst=names[traffic.dst].to_numpy())
    for size in (DESKTOP, PHONE):
        tab.resized(size).locator("#history .nsewdrag").first.click(position={"x": 60, "y": 40})
        tab.focus("#slider")
        tab.keyboard.press("ArrowRight")
        start = pd.Timestamp(tab.settled().inner_text("#window-heading")[:10])
        assert start != windows.start[worst] and not tab.sticking_out()
        for name, table in (("traffic", traffic), ("events", events)):
            saved = tab.saved(name).rename(columns={"src_id": "src", "dst_id": "dst"})
            both = saved.merge(own := table[table.start == start], on=["src", "dst", "rows"])
            assert len(both) == len(saved) == len(own) > 0 and saved.surprise.is_monotonic_decreasing
            assert both.surprise_x.to_numpy() == pytest.approx(both.surprise_y.to_numpy(), abs=1e-3)
    tab.locator("#events td a").first.click()
    assert tab.facts()["Id"] == str(saved.src[0])
    learning = int((windows.surprise > 0).idxmax())
    assert "not judged" in tab.go(window=rows["x"][12]).inner_text("#window-heading") and learning > 12
