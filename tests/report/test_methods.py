"""Every method's page on a real graph, in Chromium, against that graph's own edges."""

import re

import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.methods.registry import METHODS
from gsum_spark.methods.run import describe, printout
from tests.report.browsing import DESKTOP, PHONE, Sums, accounted, nodes_by_level, numbers, read_rows, simple

pytestmark = pytest.mark.slow  # a browser takes seconds to draw each page

OPTIONS = {
    "blocks": gs.Blocks(nested=True),
    "communities": gs.Communities(max_size=60),
    "groups": gs.Groups(by=["faculty", "department"]),
    "ksummary": gs.KSummary(k=60),
    "regularity": gs.Regularity(),
    "lossless": gs.Lossless(),
}


@pytest.fixture
def institute(graphs):
    """The rows of email-Eu-core, and its graph with departments."""
    rows = read_rows(graphs / "email-Eu-core/email-Eu-core.txt").set_axis(["src", "dst"], axis=1)
    nodes = read_rows(graphs / "email-Eu-core/email-Eu-core-department-labels.txt").set_axis(["id", "number"], axis=1)
    nodes = nodes.assign(
        department=nodes.number.map("Dept {:02}".format), faculty=(nodes.number % 9).map("Faculty {}".format)
    )
    return rows, gs.read_graph(rows, directed=True, nodes=nodes, describe=["department"])


def check_lists(tab, edges, nodes, summary):
    """The lists and the picture of the open view have what the graph has."""
    key = dict(re.findall(r"(\w+)=([\d.]+)", tab.url.partition("#")[2])).get("group")
    level, group = map(int, key.split(".")) if key else (None, None)
    members, parts, ties = nodes[nodes[level] == group] if key else nodes, tab.saved("parts"), tab.saved("ties")
    assert dict(tab.saved("members")[["id", "supernode"]].to_numpy()) == dict(members[["id", 0]].to_numpy())
    assert numbers(tab.facts()["Nodes"])[0] == len(members)

    sums = Sums(edges, nodes, level if key else parts.level[0], summary.manifest["directed"])
    wanted = {pair: own for pair, own in sums.pairs.items() if (group in pair if key else pair[0] != pair[1])}
    assert sums.of(ties) == wanted
    assert sums.of(ties, "edges_by_chance") == pytest.approx({pair: sums.by_chance(*pair) for pair in wanted})
    assert [numbers(row["Edges"])[0] for row in tab.rows("ties")] == ties.edges[:15].tolist()
    if key:
        assert [numbers(tab.facts()[name])[0] for name in ("Edges", "Inside")] == [
            sums.total(group),
            sums.inside(group),
        ]

    whole = (sums.inside(group) if level else sums.total(group)) if key else len(edges)
    if len(parts):
        sums = Sums(edges, nodes, parts.level[0], sums.directed)
        assert dict(parts[["id", "nodes"]].to_numpy()) == members[parts.level[0]].value_counts().to_dict()
        assert parts.edges.tolist() == list(map(sums.total, parts.id))
        assert [numbers(row["Nodes"])[0] for row in tab.rows("parts")] == parts.nodes[:15].tolist()
    marks = [int(own.split(".")[1]) for own in tab.attributes(".mark", "data-group")]
    lines = [tuple(int(end.split(".")[1]) for end in own.split()) for own in tab.attributes(".tie", "data-ends")]
    told = accounted(tab)
    assert told[:2] == (whole, sum(map(sums.inside, marks if len(parts) else [group]))) and sum(told[1:]) == whole
    if summary.manifest["method"] != "regularity":  # whose lines leave out a direction that is not kept
        assert told[2] == sum(sums.pairs.get(pair, 0) + sums.pairs.get(pair[::-1], 0) for pair in lines)
    return parts


def test_every_method_is_covered():
    assert OPTIONS.keys() == METHODS.keys()


@pytest.mark.parametrize("method", OPTIONS)
def test_from_the_whole_graph_down_to_a_node(visit, institute, method):
    rows, graph = institute
    summary = gs.summarize(graph, OPTIONS[method])
    tab, edges, nodes = visit(summary), simple(rows, True), nodes_by_level(summary)
    names = summary.supernodes.to_pandas().name
    assert "1,005 nodes and 24,929 directed edges" in tab.inner_text("header")
    assert METHODS[method].figures(summary.manifest).heading in tab.inner_text("main") and tab.chart("verdict")
    for size in (DESKTOP, PHONE):
        tab.resized(size).go()
        assert 6 <= tab.locator(".mark").count() <= (256 if method == "regularity" else 48)
        while len(check_lists(tab, edges, nodes, summary)):
            assert not tab.sticking_out()
            before = tab.locator("#path li").count()
            tab.locator(".mark circle").first.click()
            assert tab.locator("#path li").count() > before
        assert any(name in tab.inner_text("#subject") for name in names) and not tab.sticking_out()

        members = nodes[nodes.id.isin(tab.saved("members").id)]
        counts = tab.saved("values").set_index("value")
        assert counts["count"].to_dict() == members.attribute_0.value_counts().to_dict()
        usual = nodes.attribute_0.value_counts(normalize=True)[counts.index]
        np.testing.assert_allclose(counts.lift, counts["count"] / len(members) / usual)

        tab.locator("#members td a").first.click()
        node = members.set_index("id").loc[int(tab.facts()["Id"])]
        assert tab.facts()["department"] == node.attribute_0 and not tab.sticking_out()
        assert method == "lossless" or numbers(tab.facts()["Neighbours out"]) == [node.out_degree]
    path, address = tab.inner_text("#path"), tab.get_attribute("#permalink", "href")
    tab.go_back()
    assert tab.settled().inner_text("#path") != path
    tab.goto(tab.url.partition("#")[0] + address)
    assert tab.settled().inner_text("#path") == path


@pytest.fixture
def friends(graphs):
    rows = read_rows(graphs / "facebook_combined.txt.gz").set_axis(["src", "dst"], axis=1)
    return simple(rows, False), gs.read_graph(rows, directed=False)


def test_dropped_superedges_still_count(visit, friends):
    edges, graph = friends
    summary = gs.summarize(graph, gs.KSummary(budget=0.05))
    tab, sums = visit(summary, "#marks=16"), Sums(edges, nodes_by_level(summary), 0, False)
    parts, stored = tab.saved("parts"), summary.superedges.to_pandas()
    assert parts.edges.tolist() == list(map(sums.total, parts.id))
    assert parts.edges_inside.tolist() == list(map(sums.inside, parts.id))
    assert "hatched cell is not known" in (caption := tab.inner_text("#matrix-caption")) and "dropped" in caption

    marks = [int(own[2:]) for own in tab.attributes(".mark", "data-group")]
    *_, empty, known, _ = tab.chart("matrix")
    order = [int(own) for own in tab.evaluate("document.getElementById('matrix').layout.xaxis.ticktext")]
    assert sorted(order) == sorted(marks)
    for row, src in enumerate(order):
        for column, dst in enumerate(order):
            amount = sums.pairs.get(sums.key(src, dst), 0)
            assert not (empty["z"][row][column] and amount)
            if (shade := known["z"][row][column]) is not None:
                assert 2**shade == pytest.approx(amount / sums.by_chance(src, dst))

    kept = stored[((stored.src == 0) | (stored.dst == 0)) & (stored.src != stored.dst)].edges.sum()
    dropped = sums.total(0) - sums.inside(0) - kept
    facts = tab.go(group="0.0").facts()
    assert dropped > 0 and [numbers(facts[name])[0] for name in ("Edges", "In dropped ties")] == [
        sums.total(0),
        dropped,
    ]
    assert f"with {dropped:,} edges" in tab.inner_text("#ties .note")
    (first, *_) = (described := describe(summary._inner))["largest"]
    assert first["inside"] == pytest.approx(sums.inside(0) / sums.total(0))
    assert any("Dropped is the share" in str(line) for line in printout(described))


def test_all_kept_ties_are_drawn_and_marked(visit, friends):
    summary = gs.summarize(friends[1], gs.Regularity())
    tab, stored = visit(summary), summary.superedges.to_pandas().query("src != dst")
    drawn = {tuple(sorted(int(end[2:]) for end in own.split())) for own in tab.attributes(".tie", "data-ends")}
    assert drawn == set(map(tuple, stored[stored.kept][["src", "dst"]].to_numpy())) and len(drawn) > 100
    threshold = f"{summary.manifest['metrics']['threshold']:.3g}"
    assert threshold in tab.inner_text(".tiles") and f"density of {threshold} or more" in tab.inner_text("#caption")
    ties = tab.saved("ties")
    ties = ties.assign(src=ties[["src_id", "dst_id"]].min(axis=1), dst=ties[["src_id", "dst_id"]].max(axis=1))
    both = ties.merge(stored, on=["src", "dst"], validate="1:1")
    assert len(both) == len(stored) and both.density_x.to_numpy() == pytest.approx(both.density_y.to_numpy())
    assert (both.kept_x == "yes").equals(both.kept_y) and (both.regular_x == "yes").equals(both.regular_y)
    inside = summary.manifest["metrics"]["kept_superedges"] - len(drawn)
    assert len(tab.chart("matrix")[-1]["x"]) == 2 * len(drawn) + inside


def test_the_lossless_plot_has_only_measured_costs(visit, friends):
    summary = gs.summarize(friends[1], gs.Lossless("edges"))
    metrics, (bars,) = summary.manifest["metrics"], visit(summary).chart("verdict")
    assert bars["x"] == [own["cost"] for own in metrics["rounds"]]
    assert bars["x"][0] == len(friends[0]) > bars["x"][1] > bars["x"][2] == metrics["parts"]


def test_ties_are_filtered_by_edge_type(visit, graphs):
    rows = pd.read_csv(graphs / "codex-s/train.txt.gz", sep="\t", names=["src", "relation", "dst"])
    kinds = pd.DataFrame({"id": (ids := np.union1d(rows.src, rows.dst)), "digit": [own[-1] for own in ids]})
    graph = gs.read_graph(rows, src="src", dst="dst", edge_type="relation", directed=True, nodes=kinds)
    summary = gs.summarize(graph, gs.Groups(by="digit"))
    tab, nodes = visit(summary).resized(PHONE), nodes_by_level(summary)
    assert tab.locator("#type option").count() == 1 + rows.relation.nunique()
    for place, relation in enumerate(rows.relation.value_counts().index[:2], 1):
        tab.go().select_option("#type", index=place)
        edges = simple(rows[rows.relation == relation][["src", "dst"]], True)
        check_lists(tab, edges, nodes, summary)
        tab.locator("#parts td a").first.click()
        check_lists(tab, edges, nodes, summary)
        assert tab.facts()["Edge type"] == relation and not tab.sticking_out()
