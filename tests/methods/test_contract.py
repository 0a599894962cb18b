"""What every entry of the table of methods must do."""

import inspect
import json
import re
import subprocess
import sys
from collections import Counter
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.api.graph import Graph
from gsum_spark.cli import main
from gsum_spark.io.graph.reader import open_graph
from gsum_spark.io.options import ReadOptions
from gsum_spark.methods.registry import METHODS
from gsum_spark.support.options import flag_name, flags_of
from tests.engines import BareEngine
from tests.graphs import communities, labels_of, rows_of, write_rows

MATRIX, TRUTH = communities([24, 24, 24], inside=0.8)
ROWS = [(f"n{src:02}", f"n{dst:02}") for src, dst in rows_of(MATRIX)]
SHARD_EDGES = len(ROWS) // 3 + 1
# A method without a line here runs with its defaults. These keep the jobs on Spark few.
OPTIONS = {"blocks": {"sample_edges": 300, "sweeps": 2}, "ksummary": {"k": 3}, "regularity": {"max_k": 3}}
OPTIONS["groups"] = {"group_by": "team"}
NODES = [(f"n{node:02}", f"Node {node}", f"team {team}", node % 7) for node, team in enumerate(TRUTH)]


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


@pytest.fixture
def options(method):
    return method.options(**OPTIONS.get(method.name, {}))


@pytest.fixture
def edges(tmp_path):
    return write_rows(tmp_path / "edges.tsv", ROWS)


@pytest.fixture
def reading(tmp_path):
    nodes = write_rows(tmp_path / "nodes.tsv", NODES, ["id", "title", "team", "age"])
    return {"nodes": str(nodes), "name": "title", "describe": ["team", "age"], "shard_edges": SHARD_EDGES}


@pytest.fixture
def summary(edges, reading, options):
    return gs.summarize(gs.read_graph(edges, **reading), options, seed=3)


def stored_form(summary):
    """All tables, and the manifest without what may differ between runs."""
    tables = {name: table.to_arrow().to_pydict() for name, table in summary._inner.tables.items()}
    manifest = {key: value for key, value in summary.manifest.items() if key not in ("seconds", "versions")}
    return tables, json.loads(json.dumps(manifest))


def test_its_options_are_public_and_all_declared(method):
    assert getattr(gs, method.options.__name__) is method.options
    assert list(flags_of(method.options)) == [field.name for field in fields(method.options)]
    assert all(f"{name}: " in method.options.__doc__ for name in flags_of(method.options))


def test_it_imports_no_other_method(method):
    sources = "".join(path.read_text() for path in Path(inspect.getfile(type(method))).parent.rglob("*.py"))
    assert set(re.findall(r"gsum_spark\.methods\.(\w+)", sources)) & set(METHODS) == {method.name}


def test_its_tables_agree_with_each_other(method, summary):
    supernodes, superedges = summary.supernodes.to_pandas(), summary.superedges.to_pandas()
    assert sorted(summary.nodes.to_pandas().id) == [f"n{node:02}" for node in range(72)]
    assert sorted(supernodes.id) == list(range(summary.manifest["supernodes"]))
    assert supernodes.sort_values("id")["size"].tolist() == np.bincount(labels_of(summary)).tolist()
    assert {*superedges.src, *superedges.dst} <= set(supernodes.id)
    assert (summary.manifest["method"], summary.manifest["options"]["seed"]) == (method.name, 3)
    if method.exact:
        assert sorted(map(tuple, summary.restore().to_pandas().values)) == ROWS
    else:
        assert superedges.edges.sum() == len(ROWS)


def test_its_supernodes_are_named_and_profiled(summary):
    nodes, profiles = summary.nodes.to_pandas().sort_values("id"), summary.profiles.to_pandas().query("level == 0")
    assert nodes["name"].tolist() == [row[1] for row in NODES] and summary.supernodes.to_pandas()["name"].notna().all()
    teams = profiles[profiles.attribute == "team"].set_index(["supernode", "value"])["count"]
    assert teams.to_dict() == Counter(zip(nodes.supernode, (row[2] for row in NODES), strict=True))


def test_it_counts_by_type_or_says_that_it_cannot(method, reading, options):
    src, dst = zip(*ROWS, strict=True)
    rows = pa.table({"src": src, "dst": dst, "kind": ["b" if at % 3 else "a" for at in range(len(ROWS))]})
    graph = gs.read_graph(rows, edge_type="kind", **reading)
    if method.exact:
        with pytest.raises(gs.InputError, match="Say --keep in place of --edge-type"):
            gs.summarize(graph, options)
        return
    labels = labels_of(summary := gs.summarize(graph, options))
    ends = (sorted(labels[int(row[end][1:])] for end in ("src", "dst")) for row in rows.to_pylist())
    expected = Counter((kind, *pair) for kind, pair in zip(rows["kind"].to_pylist(), ends, strict=True))
    assert summary.layers.to_pandas().set_index(["type", "src", "dst"]).edges.to_dict() == expected
    ids = [row[0] for row in NODES]
    assert summary.of_type("a").edges_between(ids, ids) == pytest.approx(2 * len(ROWS[::3]))
    assert set(summary.of_type("a").restore().to_pandas().src) <= set(ids)


@pytest.mark.essential
@pytest.mark.connect
def test_spark_gives_the_same_summary(spark, caching, tmp_path, edges, reading, options, summary):
    graph = gs.read_graph(edges, spark=spark, **reading)
    gs.summarize(graph, options, seed=3).save(tmp_path / "out")
    loaded = gs.load_summary(tmp_path / "out", spark=spark)
    assert len(graph._inner.sharded.shards) >= 3
    assert stored_form(loaded) == stored_form(summary)
    assert loaded.degree("n00") == pytest.approx(summary.degree("n00"))
    assert not caching()


def test_it_needs_no_cache_no_broadcast_and_no_order_of_pieces(edges, reading, options, summary):
    with open_graph(str(edges), ReadOptions(**reading), BareEngine()) as graph:
        assert stored_form(gs.summarize(Graph(graph), options, seed=3)) == stored_form(summary)


def test_it_is_saved_with_a_report_and_loaded_whole(method, summary, tmp_path):
    summary.save(tmp_path / "out")
    assert stored_form(gs.load_summary(tmp_path / "out")) == stored_form(summary)
    page = (tmp_path / "out/report.html").read_text()
    assert method.figures(summary.manifest).heading in page and method.nouns in page


def test_its_summary_answers_queries(method, edges, summary):
    ids = [f"n{node:02}" for node in range(72)]
    assert summary.edges_between(ids, ids) == pytest.approx(2 * len(ROWS))
    assert sum(map(summary.degree, ids)) == pytest.approx(2 * len(ROWS))
    triangles = np.trace(np.linalg.matrix_power(MATRIX, 3)) / 6
    assert summary.triangles() == pytest.approx(triangles, rel=0 if method.exact else 0.2)
    assert (gs.evaluate(summary, gs.read_graph(edges))["l1"] == 0) == method.exact


def test_it_classifies_or_says_that_it_cannot(method, edges, summary):
    if method.classifies:
        assert gs.classify(summary, gs.read_graph(edges)).to_pandas().supernode.tolist() == labels_of(summary).tolist()
    else:
        with pytest.raises(gs.InputError, match="places new nodes"):
            gs.classify(summary, gs.read_graph(edges))


def test_its_flags_give_the_same_summary_and_a_printout(method, edges, reading, summary, tmp_path, capsys):
    flags = [f"{flag_name(key)}={value}" for key, value in OPTIONS.get(method.name, {}).items()]
    flags += ["--method", method.name, "--seed", "3", "--shard-edges", str(SHARD_EDGES), "--no-report"]
    flags += ["--nodes", reading["nodes"], "--name", "title", "--describe", "team", "age"]
    assert main(["summarize", str(edges), "--out", str(tmp_path / "out"), *flags]) == 0
    printed = capsys.readouterr().out
    assert stored_form(gs.load_summary(tmp_path / "out")) == stored_form(summary)
    assert main(["show", str(tmp_path / "out")]) == 0
    assert printed.startswith(shown := capsys.readouterr().out) and shown.startswith("72 nodes and")


def test_it_runs_nightly(method, edges, reading, tmp_path):
    config = {"graph": edges, "out": tmp_path / "{date}", "method": method.name, **OPTIONS.get(method.name, {})}
    runs = [gs.nightly(config, date=day, report=False, **reading) for day in ("2030-01-01", "2030-01-02")]
    assert [run.drift for run in runs] == [None, None if method.exact else 0]


def test_a_new_method_needs_only_its_class_and_its_line_in_the_table(edges, tmp_path):
    def gsum(*words):
        command = [sys.executable, Path(__file__).with_name("modulo_method.py"), *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    (tmp_path / "job.toml").write_text('method = "modulo"\nmodulus = 4')
    printed = gsum("summarize", edges, "--out", "out", "--config", "job.toml")
    assert "Nodes were dealt into 4 hands." in printed and "Best-connected" in printed
    assert "Cards by hand" in (tmp_path / "out/report.html").read_text()
    assert gs.load_summary(tmp_path / "out").supernodes.to_pandas()["size"].tolist() == [18] * 4
