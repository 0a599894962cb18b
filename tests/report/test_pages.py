"""Searching, saving, zooming, the keyboard, themes and awkward summaries, in Chromium."""

import csv
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gsum_spark as gs
from tests.graphs import communities, graph_of, planted, rows_of
from tests.report.browsing import PHONE, Sums, accounted, nodes_by_level, numbers, simple

pytestmark = pytest.mark.slow  # a browser takes seconds to draw each page

MARKUP = [
    "</script><script>alert(1)</script>",
    "<img src=x onerror=alert(1)>",
    "<b>&amp;</b>",
    "<!--<script>",
    '=1+1,"%{x}$a$',
]


@pytest.fixture
def flights(graphs):
    read = {"header": None, "na_values": "\\N", "keep_default_na": False}
    routes = pd.read_csv(graphs / "openflights/routes.dat.gz", **read)[[3, 5]].dropna().astype(int)
    airports = pd.read_csv(graphs / "openflights/airports.dat.gz", **read)[[0, 1, 3, 8]]
    airports = airports.set_axis(["id", "airport", "country", "altitude"], axis=1)
    airports = airports[airports.id.isin(routes.to_numpy().ravel())]
    graph = graph_of(routes.to_numpy(), directed=True, nodes=airports, name="airport", describe=["country", "altitude"])
    return gs.summarize(graph, gs.Communities(resolution=3)), airports


def test_names_and_attributes_are_searched_and_all_results_listed(visit, flights):
    summary, airports = flights
    tab, brazil = visit(summary), airports[airports.country == "Brazil"]
    tab.find("country: brazil")
    assert set(tab.saved("found-nodes").id) == set(brazil.id) and len(brazil) > 100
    assert tab.saved("found-values")["count"].sum() == len(brazil)
    tab.fill("#found-nodes .pager input", "99")
    tab.press("#found-nodes .pager input", "Enter")
    assert tab.inner_text("#found-nodes .range").endswith(f"to {len(brazil)} of {len(brazil)}")
    tab.click("#found-nodes th:has-text('altitude') button")
    assert float(tab.rows("found-nodes")[0]["altitude"]) == brazil.altitude.max()

    tab.find("zurich")
    assert tab.rows("found-nodes")[0]["Node"].startswith("Zürich Airport")
    assert tab.download("found-nodes").read_bytes().startswith("\ufeffid,name,country".encode())
    named = summary.supernodes.to_pandas().iloc[1]
    tab.find(named["name"])
    assert tab.saved("found-groups").id[0] == named.stable_id
    tab.find("no such place")
    assert "Nothing in this page matches" in tab.inner_text("#results")

    profile = summary.profiles.to_pandas().query("level == 0 and supernode == 1 and attribute == 'altitude'").iloc[0]
    told = re.search(r"Median.*", tab.go(group=f"0.{named.stable_id}").inner_text("#details"))[0]
    assert numbers(told) == pytest.approx([profile["median"], profile.low, profile.high], rel=1e-3)


def test_the_keyboard_reaches_everything_and_focus_shows(visit, flights):
    tab = visit(flights[0])
    looks = """() => {
        const own = document.activeElement, style = getComputedStyle(own.querySelector("circle") ?? own);
        const ring = own.matches(".mark") ? style.strokeWidth : style.outlineStyle === "none" ? 0 : style.outlineWidth;
        return [own.id || own.getAttribute("class"), parseFloat(ring)];
    }"""
    met = []
    while "mark" not in met:
        tab.keyboard.press("Tab")
        name, ring = tab.evaluate(looks)
        met.append(name)
        assert ring >= 3 and len(met) < 12
    group = tab.evaluate("document.activeElement.dataset.group")
    tab.keyboard.press("Enter")
    assert tab.url.endswith(f"group={group}") and tab.evaluate(looks)[0] == "path"
    tab.keyboard.press("/")
    tab.keyboard.type("heathrow")
    tab.keyboard.press("Enter")
    assert tab.facts()["Name"] == "London Heathrow Airport" and tab.is_hidden("#results")
    tab.keyboard.press("Tab")
    tab.keyboard.press("Enter")
    assert tab.inner_text("#path") == "Whole graph"
    tab.focus("#lines")
    tab.keyboard.press("ArrowDown")
    assert "lines=all" in tab.url and tab.evaluate(looks)[0] == "lines"


def test_zoomed_lines_stay_on_their_marks_and_the_theme_follows(visit):
    tab = visit(gs.summarize(graph_of(rows_of(communities([20, 30, 40, 50], inside=0.9)[0]))))
    gaps = """() => [...document.querySelectorAll(".tie")].flatMap((tie) => tie.dataset.ends.split(" ").map((key) => {
        const disc = document.querySelector(`[data-group="${key}"] circle`).getBoundingClientRect();
        const line = tie.querySelector("line"), [x0, y0] = [disc.x + disc.width / 2, disc.y + disc.height / 2];
        const ends = [1, 2].map((end) => new DOMPoint(line.getAttribute(`x${end}`), line.getAttribute(`y${end}`)));
        const onScreen = ends.map((end) => end.matrixTransform(line.getScreenCTM()));
        const reach = Math.min(...onScreen.map(({ x, y }) => Math.hypot(x - x0, y - y0)));
        return Math.abs(reach / (disc.width / 2) - 1);
    }))"""
    width = tab.locator(".mark circle").first.bounding_box()["width"]
    for _ in range(3):
        tab.click("[aria-label='Zoom in']")
    before, box = tab.locator(".mark circle").first.bounding_box(), tab.locator("#picture").bounding_box()
    tab.mouse.move(box["x"] + 300, box["y"] + 200)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 360, box["y"] + 230, steps=3)
    tab.mouse.up()
    assert before["width"] > 3.5 * width and tab.locator(".mark circle").first.bounding_box()["x"] == pytest.approx(
        before["x"] + 60, abs=1
    )
    assert len(found := tab.evaluate(gaps)) == 12 and max(found) < 0.05 and tab.inner_text("#path") == "Whole graph"

    colours = """() => {
        const page = getComputedStyle(document.body), chart = document.querySelector("#verdict .main-svg").style;
        return [page.backgroundColor, chart.background, page.color].map((own) => Number(own.match(/\\d+/)[0]) > 128);
    }"""
    assert tab.evaluate(colours) == [True, True, False]
    tab.emulate_media(color_scheme="dark")
    assert tab.settled().evaluate(colours) == [False, False, True]


def test_markup_stays_text(visit, tmp_path):
    matrix, truth = communities([12] * 5, inside=0.9, directed=True)
    ids = [f"{MARKUP[node % 5]}{node}" for node in range(60)]
    nodes = pa.table(
        {"id": ids, "who": [f"{MARKUP[1]} no. {node};" for node in range(60)], MARKUP[2]: np.take(MARKUP, truth)}
    )
    pairs = np.array(rows_of(matrix, directed=True))
    rows = pd.DataFrame(
        {
            "src": np.take(ids, pairs[:, 0]),
            "dst": np.take(ids, pairs[:, 1]),
            "kind": np.take(MARKUP, pairs.sum(axis=1) % 5),
        }
    )
    rows["time"] = pd.Timestamp("2030-01-01") + pd.to_timedelta(np.arange(len(rows)) % 3, "D")
    reading = {"directed": True, "nodes": nodes, "name": "who", "describe": [MARKUP[2]], "src": "src", "dst": "dst"}
    graph = gs.read_graph(rows, edge_type="kind", time="time", **reading)
    (summary := gs.timeline(graph, "1d", method=gs.Groups(by=MARKUP[2]))).save(out := tmp_path / "<i>{{7*7}}")
    tab = visit(out / "report.html")
    assert tab.inner_text("h1") == out.name and all(own in tab.inner_text("#parts") for own in MARKUP)
    assert all(own in tab.inner_text("#type") for own in MARKUP) and MARKUP[1] in tab.inner_text("#events")
    assert MARKUP[2] in tab.locator("#matrix .ytick").all_text_contents()
    tab.locator("#matrix .nsewdrag").hover()
    assert any(own in tab.text_content("#matrix .hovertext") for own in MARKUP)
    for node in range(5):
        tab.find(ids[node])
        tab.press("#search", "Enter")
        assert (tab.facts()["Id"], tab.facts()[MARKUP[2]]) == (ids[node], MARKUP[truth[node]])
    assert tab.go(group=MARKUP[1], type=MARKUP[0] + "?", window=MARKUP[1]).locator("[role=alert]").count() == 3
    assert (
        tab.resized(PHONE).locator("main img, main script, header i, td b, dd b").count() == 0
        and not tab.sticking_out()
    )
    with tab.download("members").open(newline="") as file:
        saved = list(csv.DictReader(file))
    assert {row["id"] for row in saved} == {"'" * own.startswith("=") + own for own in ids}

    changed = gs.summarize(gs.read_graph(rows, **reading), gs.KSummary(k=2))
    tab = visit(gs.diff(summary, changed))
    assert MARKUP[1] in tab.inner_text("#movers") and tab.locator("main img, main script, td b").count() == 0
    assert any(MARKUP[2] in own for own in tab.locator("#flows .node-label").all_text_contents())


def test_what_is_left_out_is_told_in_edges_and_nodes(visit, monkeypatch):
    for name, most in {
        "ties.MAX_TIES": 1500,
        "ties._ALWAYS": 16,
        "nodes.MAX_NODES": 2500,
        "groups.MAX_GROUPS": 300,
    }.items():
        monkeypatch.setattr(f"gsum_spark.report.{name}", most)
    truth = np.arange(4000) % 400
    rows = planted(truth, 30_000, 0, 0.7)
    summary = gs.summarize(graph_of(rows, nodes=pa.table({"id": range(4000), "team": truth})), gs.Groups(by="team"))
    tab, nodes = visit(summary), nodes_by_level(summary)
    sums, ties = Sums(simple(rows, False), nodes, 0, False), tab.saved("ties")
    assert 0 < len(ties) < 1500 and sums.of(ties).items() <= sums.pairs.items()
    assert "It leaves out 384 groups, with 3,840 nodes (96%)" in tab.inner_text("#caption")
    assert accounted(tab)[0] == sums.amounts.sum() and "with 1,000 nodes (25%)" in tab.inner_text("#parts .note")
    assert f"has {len(tab.saved('members')):,} of the 4,000 nodes" in tab.inner_text("#members .note")

    ties = tab.go(group="0.200").saved("ties")
    lacking, outside = sums.total(200) - ties.edges.sum(), sums.total(200) - sums.inside(200)
    assert lacking > outside / 2 and f"with {lacking} edges ({lacking / outside:.0%} of" in tab.inner_text(
        "#ties .note"
    )
    assert "hatched" in tab.inner_text("#matrix-caption") and numbers(tab.facts()["Edges"]) == [sums.total(200)]
    outsider = nodes[nodes[0] >= 300].nlargest(1, "degree").iloc[0]
    assert tab.go(node=outsider.id).facts()["In"].startswith(f"Group {outsider[0]} ")


def test_a_group_whose_children_and_profile_are_left_out(visit, monkeypatch):
    monkeypatch.setattr("gsum_spark.report.groups.MAX_GROUPS", 6)
    monkeypatch.setattr("gsum_spark.report.profiles.MAX_PROFILE_ROWS", 4)
    team = np.append(np.arange(200) % 4, 4 + np.arange(60) // 2)
    nodes = pa.table({"id": range(260), "unit": np.where(team < 4, "large", "small"), "team": team, "degree": team % 2})
    graph = graph_of(planted(team, 3000, 0, 0), nodes=nodes, describe=["degree"])
    tab = visit(gs.summarize(graph, gs.Groups(by=["unit", "team"])), "#level=0")
    assert (
        "the insides of the groups that it lacks" in (told := tab.inner_text("#ties")) and "between groups)" not in told
    )
    tab.find("small")
    assert "leaves out the smallest" in tab.inner_text("#results")
    tab.press("#search", "Enter")
    assert tab.inner_text("#subject") == "small" and "with 60 nodes (100%)" in tab.inner_text("#parts")
    assert "profiles of the smallest groups" in tab.inner_text("#details")
    assert list(tab.saved("members")) == ["id", "attribute_degree", "supernode", "degree"]


def test_ties_that_the_page_leaves_out_are_not_blamed_on_the_budget(visit, monkeypatch):
    rows = planted(np.arange(1500) % 50, 15_000, 0, 0.3)
    summary = gs.summarize(graph_of(rows), gs.KSummary(budget=0.06))
    monkeypatch.setattr("gsum_spark.report.ties.MAX_TIES", 100)
    tab, sums = visit(summary), Sums(simple(rows, False), nodes_by_level(summary), 0, False)
    kept = summary.superedges.to_pandas().query("src != dst").edges.sum()
    dropped, cut = numbers(tab.inner_text("#ties .note"))
    assert dropped == sums.amounts[sums.src != sums.dst].sum() - kept > 0
    assert cut == kept - tab.saved("ties").edges.sum() > 0


def test_signed_weights_twin_names_types_and_going_back(visit):
    rows = pd.DataFrame(planted(np.arange(40) % 4, 400, 0, 0.5), columns=["src", "dst"]).assign(
        amount=-1.5, kind="call"
    )
    rows.loc[::2, "kind"] = "mail"
    nodes = pd.DataFrame({"id": range(40), "land": ["East", "West"] * 20, "town": ["Łódź", "Łódź", "A", "B"] * 10})
    graph = gs.read_graph(rows, directed=True, nodes=nodes, weight="amount", weight_as="signed", edge_type="kind")
    summary = gs.summarize(graph, gs.Groups(by=["land", "town"]))
    tab = visit(summary, "#level=0").resized(PHONE)
    assert {row["Group"] for row in tab.rows("parts")} == {"East / Łódź", "West / Łódź", "A", "B"}
    assert tab.facts()["Sum of weights"] == "-600" and all(row["Weight"].startswith("-") for row in tab.rows("ties"))
    tab.click("#members .pager button:last-child")
    tab.locator("#members td a").first.click()
    tab.go_back()
    assert tab.settled().inner_text("#members .range") == "16 to 30 of 40" and not tab.sticking_out()
    calls = tab.go(level=0, type="call").saved("parts").set_index("id").edges
    tab.find("lodz")
    found = tab.saved("found-groups").set_index("id").edges
    assert len(found) == 2 and found.equals(calls[found.index])
    assert "are of all types" in visit(summary.of_type("call")).inner_text("header")


def test_a_multigraph_says_that_it_counts_repeats(visit):
    tab = visit(gs.summarize(graph_of([(one, other) for one in range(5) for other in range(one)] * 3), gs.Lossless()))
    assert "10 undirected edges" in (told := tab.inner_text("header")) and "the edges are 30" in told
    assert tab.go(node=0).facts()["Edges a pair inside"] == "3"


@pytest.mark.parametrize("method", [gs.Blocks(), gs.Communities()], ids=["one side each", "two sides"])
def test_chance_keeps_the_sides_and_weights_count(visit, method):
    random = np.random.default_rng(0)
    left = random.integers(0, 60, 900)
    rows = pd.DataFrame(
        {"src": left, "dst": (left // 20 + (random.random(900) < 0.1)) % 3 * 9 + random.integers(0, 9, 900)}
    )
    rows = rows.assign(amount=random.integers(100, 110, 900) / 100)
    summary = gs.summarize(gs.read_graph(rows, bipartite=True, weight="amount"), method)
    nodes = nodes_by_level(summary)
    edges = rows.assign(src="left:" + rows.src.astype(str), dst="right:" + rows.dst.astype(str))
    sums = Sums(edges, nodes.assign(id=nodes.side + ":" + nodes.id.astype(str)), 0, True)
    tab = visit(summary, "#level=0")
    ties = tab.saved("ties")
    assert len(ties) >= 3
    for tie in ties.itertuples():
        ways = (tie.src_id, tie.dst_id), (tie.dst_id, tie.src_id)
        assert tie.weight == round(sum(sums.pairs.get(way, 0) for way in ways), 2)
        assert tie.weight_by_chance == pytest.approx(sum(sums.by_chance(*way) for way in ways))
    tab.select_option("#count", "edges")
    assert accounted(tab)[0] == summary.manifest["edges"]
    tab.find("1")
    assert {(row["Node"], row["Side"]) for row in tab.rows("found-nodes")[:2]} == {("1", "left"), ("1", "right")}


@pytest.mark.parametrize(
    ("rows", "options", "method"),
    [
        ([(2**62, 2**62 + 1)], {}, gs.Blocks()),  # as floats, these ids would be one
        ([(1, 1)], {}, gs.Lossless()),
        ([(1, 1, 2.5), (1, 2, 0.0), (2, 2, 1e90)], {"bipartite": True, "weight": 3}, gs.Blocks()),
        ([(1, 2), (3, 4), (5, 6), (-7, 8)], {}, gs.KSummary(k=8)),
    ],
)
def test_the_smallest_summaries(visit, rows, options, method):
    tab = visit(gs.summarize(graph_of(rows, **options), method))
    tab.find(str(rows[0][1]))
    tab.press("#search", "Enter")
    assert tab.facts()["Id"] == str(rows[0][1]) and not re.search("NaN|undefined|Infinity", tab.inner_text("main"))


def test_labels_of_the_first_release_and_a_notebook(visit, tmp_path, request):
    summary = gs.load_summary(request.config.rootpath / "tests/format_1/blocks")
    (tmp_path / "notebook.html").write_text(f"<!DOCTYPE html><meta charset=utf-8>{summary._repr_html_()}")
    tab = visit(tmp_path / "notebook.html", ready=False)
    frame = tab.frame_locator("iframe")
    frame.locator("body[aria-busy=false] #search").fill("label: b")
    assert frame.locator("#found-nodes h3").inner_text() == "8 nodes"
    frame.locator("#found-values td a").click()
    assert frame.locator("#values tbody").inner_text().split() == ["label", "b", "8", "100%", "3×"]  # noqa: RUF001
    with tab.expect_download() as started:
        frame.locator("#members .heading button").click()
    assert pd.read_csv(started.value.path()).id.sort_values().tolist() == [f"n{node:02}" for node in range(8, 16)]
