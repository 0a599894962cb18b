"""The tables that a page holds, read without a browser."""

import base64
import json
import re
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.methods.registry import METHODS
from gsum_spark.methods.run import describe, printout, report_page
from gsum_spark.report import summary_page
from gsum_spark.report.columns import packed
from gsum_spark.workflows.comparison.output import _listed
from tests.graphs import communities, graph_of, planted, planted_levels, rows_of
from tests.report.browsing import Sums, nodes_by_level, simple


def column_of(column, rows):
    raw = zlib.decompress(base64.b64decode(column["bytes"]))
    if column["kind"] == "texts":
        texts = np.array(json.loads(raw), object)
        return texts[column_of(column["codes"], rows)] if "codes" in column else texts
    cells, width = np.zeros((rows, 8), np.uint8), column.get("width", 8)
    cells[:, :width] = np.frombuffer(raw, np.uint8).reshape(width, rows).T
    if column["kind"] == "floats":
        return cells.view("<f8").ravel()
    return column["least"] + (np.cumsum if column["rising"] else np.asarray)(cells.view("<i8").ravel())


def frame_of(table):
    return pd.DataFrame({name: column_of(own, table["rows"]) for name, own in table["columns"].items()})


def tables_of(page):
    data = json.loads(re.search(rb'id="data">(.*?)</script>', page)[1])
    return {name: frame_of(table) for name, table in data["tables"].items()}


def test_columns_come_back_as_they_were():
    columns = {
        "steps": [-3, 0, 2**40],
        "any": [7, -(2**50), 7],
        "floats": [0.1, None, 1e300],
        "flags": [True, False, True],
    }
    columns |= {"texts": ["a\0</script>", None, "\u2028é"], "ids": [2**62, 2**62 + 1, -1]}
    found = frame_of(packed(pa.table(columns)))
    assert found.pop("ids").tolist() == list(map(str, columns.pop("ids")))
    assert found.equals(pd.DataFrame(columns).astype({"flags": int}))


def check_sums(tables, edges, summary, whole=True):
    """Totals are whole on every level, and so is each tie that is there."""
    groups, nodes, directed = tables["groups"], nodes_by_level(summary), summary.manifest["directed"]
    totals = tables["totals"].set_index("src").reindex(groups.index, fill_value=0)
    assert totals.edges_inside[0] == edges.amount.sum()
    for level, own in groups[1:].groupby("level"):
        sums, found = Sums(edges, nodes, level, directed), {}
        assert own["size"].tolist() == sums.sizes[own.number].tolist()
        assert (totals.edges_out + totals.edges_in - totals.edges_inside)[own.index].tolist() == list(
            map(sums.total, own.number)
        )
        for tie in tables["ties"].query("src in @own.index and type == 0").itertuples():
            src, dst = groups.number[tie.src], groups.number[tie.dst]
            found |= {sums.key(src, dst): tie.edges} | ({(dst, src): tie.edges_back} if directed else {})
        found, between = (
            {pair: count for pair, count in some.items() if count and pair[0] != pair[1]}
            for some in (found, sums.pairs)
        )
        assert found == between if whole else found.items() <= between.items()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("method", [gs.Lossless(), gs.KSummary(k=7)], ids=["lossless", "ksummary"])
def test_ties_are_those_of_the_graph(method, directed, monkeypatch):
    monkeypatch.setattr("gsum_spark.report.links._ROWS_A_PIECE", 10)
    matrix = np.pad(communities([10, 15, 20], inside=0.97, between=0.03, directed=directed)[0], (0, 9))
    matrix[46:, 45], matrix[45, 46:] = 1, not directed
    rows = rows_of(matrix, directed)
    summary = gs.summarize(graph_of([*rows, (0, 0)], directed=directed, shard_edges=150), method)
    check_sums(tables_of(report_page(summary._inner)), simple(rows, directed), summary)


@pytest.mark.connect
def test_a_cut_page_is_the_same_on_spark(spark, monkeypatch, tmp_path):
    limits = {
        "ties.MAX_TIES": 300,
        "ties._ALWAYS": 4,
        "nodes.MAX_NODES": 400,
        "groups.MAX_GROUPS": 50,
        "links._ROWS_A_PIECE": 900,
    }
    limits |= {"summary_page.MAX_GROUPS": 50, "profiles.MAX_PROFILE_ROWS": 30, "windows.MAX_PAIRS": 60}
    for name, most in limits.items():
        monkeypatch.setattr(f"gsum_spark.report.{name}", most)
    truth = np.arange(600) % 60
    rows = pd.DataFrame(planted_levels([truth, truth % 6], 4000, 0), columns=["src", "dst"])
    rows = rows.assign(
        kind=(rows.src + rows.dst) % 2, time=pd.Timestamp("2030-01-01") + pd.to_timedelta(rows.index % 5, "D")
    )
    nodes = pd.DataFrame({"id": range(600), "team": truth, "unit": truth % 6, "shift": list("abc" * 200)})
    reading = {
        "nodes": nodes,
        "describe": ["shift"],
        "edge_type": "kind",
        "time": "time",
        "directed": True,
        "shard_edges": 1000,
    }
    gs.timeline(gs.read_graph(rows, **reading), "1d", method=gs.Groups(by=["unit", "team"])).save(tmp_path / "out")
    page, summary = (tmp_path / "out/report.html").read_bytes(), gs.load_summary(tmp_path / "out", spark=spark)
    assert report_page(summary._inner) == page
    tables = tables_of(page)
    check_sums(tables, simple(rows[["src", "dst"]], True), summary, whole=False)
    for name, most in {"groups": 51, "nodes": 400, "ties": 300, "profiles": 30, "events": 60}.items():
        assert most / 2 < len(tables[name]) < 1.3 * most
    events = summary.events.to_pandas()
    assert (
        tables["events"].groupby("window").surprise.max().tolist()
        == (1000 * events.groupby("start").surprise.max()).round().tolist()
    )


def test_a_page_stays_small_and_keeps_the_best_connected(monkeypatch):
    monkeypatch.setattr("gsum_spark.report.page.MAX_BYTES", 4_000_000)
    random = np.random.default_rng(0)
    ids = np.array([f"{node}<{random.bytes(150).hex()}" for node in range(8000)])
    rows = ids[np.concatenate([planted(np.arange(8000) % 2, 20_000, 0), [(7999, node) for node in range(50)]])]
    page = report_page(gs.summarize(graph_of(rows), gs.KSummary(k=2))._inner)
    nodes = tables_of(page)["nodes"]
    assert 3_200_000 < len(page) < 4_000_000 and 1000 < len(nodes) < 7500
    assert ids[7999] in set(nodes.id) and nodes.degree.min() >= 2


def test_old_summaries_with_dropped_superedges_claim_only_what_is_known(tmp_path):
    rows = rows_of(communities([30] * 12, inside=0.12, between=0.1)[0])
    summary = gs.summarize(graph_of(rows), gs.KSummary(budget=0.05))
    sums, inner = Sums(simple(rows, False), nodes_by_level(summary), 0, False), summary._inner
    inner.tables["supernodes"] = inner.tables["supernodes"].mapped(lambda own: own.drop_columns("inside_edges"))
    del inner.__dict__["contents"]
    kept = set(summary.superedges.to_pandas().query("src == dst").src)
    totals = tables_of(report_page(inner))["totals"][1:].reset_index()
    assert len(kept) < len(totals) and set(totals.dropna().index) == kept
    assert (totals.edges_out + totals.edges_in).tolist() == [sums.total(own) + sums.inside(own) for own in totals.index]
    assert any("At a ?" in str(line) for line in printout(describe(inner, 100)))


def test_an_attribute_without_values_and_long_names_of_types(tmp_path, monkeypatch):
    monkeypatch.setattr("gsum_spark.report.page.MAX_BYTES", 3_200_000)
    rows = pd.DataFrame(planted(np.arange(300) % 2, 2000, 0), columns=["src", "dst"])
    rows["kind"] = [f"{row % 1000}{'<' * 100}{'x' * 1400}" for row in rows.index]
    nodes = pa.table({"id": range(300), "half": np.arange(300) % 2, "blank": pa.nulls(300, pa.string())})
    graph = gs.read_graph(rows, edge_type="kind", nodes=nodes, describe=["blank"])
    gs.summarize(graph, gs.Groups(by="half")).save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_bytes()
    assert len(page) < 3_200_000 and 100 < tables_of(page)["typed_totals"].type.max() < 1000


def test_each_plot_ends_at_its_summary():
    graph = graph_of(rows_of(communities([20, 30, 40], inside=0.9)[0]), shard_edges=600)
    curve = dict(gs.summarize(graph).manifest["metrics"]["extra_bits_by_k"])
    assert min(curve, key=curve.get) == 3 and curve[3] == 0 and max(curve) > 10
    one_block = gs.summarize(graph, gs.Blocks(k=1)).manifest["metrics"]["bits"]
    assert curve[1] == pytest.approx(one_block - gs.summarize(graph).manifest["metrics"]["bits"], rel=0.02)
    for cost, last in [("bits", "bits_after"), ("edges", "parts")]:
        metrics = gs.summarize(graph, gs.Lossless(cost)).manifest["metrics"]
        alone, twins, searched = (own["cost"] for own in metrics["rounds"])
        assert alone >= twins > searched == metrics[last]


def test_interpolated_rounds_of_the_first_release_are_not_plotted(request):
    manifest = gs.load_summary(request.config.rootpath / "tests/format_1/lossless").manifest
    costs = [own["cost"] for own in manifest["metrics"]["rounds"]]
    assert len(costs) > 3 and METHODS["lossless"].figures(manifest).plot["data"][0]["x"] == [*costs[:2], costs[-1]]


def test_a_run_tells_whether_it_started_from_the_previous_one():
    truth = np.arange(300) % 3
    for method in (gs.Blocks, gs.Communities):
        old = gs.summarize(graph_of(planted(truth, 3000, 0)), method())
        for rows, afresh in ((planted(truth, 3000, 1), False), (planted(truth, 3000, 1) + 1000, True)):
            assert gs.summarize(graph_of(rows), method(previous=old)).manifest["previous"]["afresh"] == afresh


def test_a_list_never_ends_in_one_other():
    assert [_listed(map(str, range(count)))[-14:] for count in (9, 10)] == ["4, 5, 6, 7 and 8"[-14:], "7 and 2 others"]


def test_a_failing_report_does_not_lose_the_summary(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(summary_page, "add_ties", lambda *_: 1 / 0)
    gs.summarize(graph_of([(1, 2)])).save(tmp_path / "out")
    assert len(gs.load_summary(tmp_path / "out").nodes) == 2 and "without its report" in caplog.text
