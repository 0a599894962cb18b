"""A packed file answers as the lossless summary of its graph does, from the few pages that it needs."""

import json
from itertools import product

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.cli import main
from gsum_spark.summary.archive import layout, lookups
from gsum_spark.summary.archive.lookups import PackedLookups
from gsum_spark.summary.archive.parts import PartDecoder
from tests.graphs import write_rows
from tests.multigraphs import Multigraph, in_tiny_pages


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("fast", [False, True])
def test_answers_are_those_of_the_summary(tmp_path, monkeypatch, seed, fast):
    in_tiny_pages(monkeypatch)
    monkeypatch.setattr(lookups, "_HELD_PARTS", 2)
    monkeypatch.setattr(lookups, "_MAX_SEARCHES", 100)
    graph = Multigraph(tmp_path, seed)
    (read := graph.read()).pack(tmp_path / "packed.gsum", fast=fast)
    graph.assert_restored(*gs.unpack(tmp_path / "packed.gsum"))
    packed, summary, ids = (
        gs.load_packed(tmp_path / "packed.gsum"),
        gs.summarize(read, gs.Lossless()),
        list(graph.labels),
    )
    pairs = pa.table(dict(zip(("src", "dst"), zip(*product(ids, ids), strict=True), strict=True)))

    def answers(asked, weighted):
        for node, direction in product(ids[::3], ("all", "out", "in")):
            yield asked.neighbours(node, direction), asked.degree(node, direction, weighted=weighted)
        yield asked.query("adjacency", pairs, weighted=weighted)["value"].to_pylist()
        yield asked.query("degree", pa.table({"id": ids}), weighted=weighted)["value"].to_pylist()
        yield asked.edges_between(ids[::2], ids[::3], weighted=weighted), asked.centrality(ids[0], weighted=weighted)
        yield asked.triangles(weighted=False), asked.adjacency(*ids[:2], weighted=weighted)

    for weighted in (True, False):
        assert list(answers(packed, weighted)) == list(answers(summary, weighted))


@pytest.fixture
def ring(tmp_path, monkeypatch):
    """A file of 5 parts and about 30 pages, in which node i links to i + 1, and node 3 to 500 too."""
    in_tiny_pages(monkeypatch, 80)
    rows = pa.table({"src": [*range(1000), 3], "dst": [*range(1, 1000), 0, 500]})
    gs.read_graph(rows, shard_edges=210).pack(tmp_path / "ring.gsum")
    return tmp_path / "ring.gsum"


def test_a_question_decodes_only_the_pages_with_its_links(ring, monkeypatch):
    decoded, decode = [], PartDecoder.page
    monkeypatch.setattr(PartDecoder, "page", lambda *given: decoded.append(found := decode(*given)) or found)
    for direction, neighbours, pages in (("out", [501], 1), ("all", [3, 499, 501], 2)):
        decoded.clear()
        assert gs.load_packed(ring).neighbours(500, direction) == neighbours
        assert len(decoded) == pages and max(len(links.keys) for links in decoded) <= 40


def test_only_a_question_that_reads_the_damage_fails(ring):
    with ring.open("rb") as stream:
        starts = layout.read_directory("ring", stream, ring.stat().st_size).starts
    data = bytearray(ring.read_bytes())
    data[starts[-1, layout.PAGES]] ^= 1
    ring.write_bytes(data)
    assert gs.load_packed(ring).neighbours(100) == [99, 101]
    with pytest.raises(gs.InputError, match="damaged: part 5 fails its checksum"):
        gs.load_packed(ring).neighbours(990)


@pytest.mark.parametrize("node", [-1, 1000, "007", "x"])
def test_an_unknown_node_is_named(ring, node):
    with pytest.raises(gs.InputError, match=f"the node '{node}', which the summary lacks"):
        gs.load_packed(ring).degree(node)


def test_the_command_takes_a_packed_file(ring, tmp_path, capsys):
    (tmp_path / "asked.txt").write_text("degree 3\nadjacency 3 500\nin-neighbours 500\n")
    write_rows(tmp_path / "pairs.tsv", [(3, 4), (4, 3), (4, 1234)], ["src", "dst"])
    for words, value in (
        (["neighbours", "3"], [2, 4, 500]),
        (["--file", tmp_path / "asked.txt"], [3, 1, [3, 499]]),
        (["adjacency", "--file", tmp_path / "pairs.tsv", "--allow-unknown"], [1, 0, None]),
    ):
        assert not main(["query", str(ring), *map(str, words), "--json"])
        assert ((result := json.loads(capsys.readouterr().out))["value"], result["exact"]) == (value, True)
    assert (
        main(["export", str(ring), "--out", str(tmp_path / "nodes.csv")]) == 2
        and "gsum query and gsum restore take" in capsys.readouterr().err
    )
    assert main(["query", str(ring), "degree", "3", "--type", "x"]) == 2


def test_sides_and_normalized_ids_are_found(tmp_path):
    path = write_rows(tmp_path / "edges.tsv", [("1.0", 1), (1, 2), (3, 2)], ["user", "item"])
    gs.read_graph(path, bipartite=True, normalize_ids=True).pack(tmp_path / "a.gsum")
    packed = gs.load_packed(tmp_path / "a.gsum")
    assert [packed.neighbours("left:1"), packed.neighbours("2.0"), packed.adjacency(3, 2)] == [[1, 2], [1, 3], 1]


@pytest.mark.spark
@pytest.mark.parametrize("only_hadoop_reads", [False, True])
def test_tasks_pack_and_read_the_parts(tmp_path, monkeypatch, spark, only_hadoop_reads):
    in_tiny_pages(monkeypatch, 5000)
    monkeypatch.setattr(layout, "_MAX_UNPADDED_BYTES", 0)
    rows = pa.table(dict(zip(("src", "dst"), np.random.default_rng(0).integers(0, 20_000, (2, 60_000)), strict=True)))
    for name, session in (("local", None), ("spark", spark)):
        gs.read_graph(rows, spark=session, shard_edges=13_000).pack(tmp_path / name)
    assert (tmp_path / "local").read_bytes() == (tmp_path / "spark").read_bytes()
    if only_hadoop_reads:
        monkeypatch.setattr("gsum_spark.engine.spark.SparkEngine._python_opens", lambda *_: False)
    monkeypatch.setattr("gsum_spark.storage.filesystem.Storage.read_range", None)  # on the driver
    order = [("src", "ascending"), ("dst", "ascending")]
    assert gs.unpack(tmp_path / "spark", spark=spark)[0].to_arrow().sort_by(order) == rows.sort_by(order)


def test_a_file_of_many_parts_decodes_few_of_them_again(tmp_path, monkeypatch):
    src = np.arange(4000)
    graph = gs.read_graph(pa.table({"src": src, "dst": (7 * src + 1) % 4000}), directed=True, shard_edges=100)
    graph.pack(tmp_path / "many.gsum", fast=True)
    read, section = [], PackedLookups._section
    monkeypatch.setattr(
        PackedLookups, "_section", lambda own, *at, **kind: read.append(at) or section(own, *at, **kind)
    )
    packed, asked = gs.load_packed(tmp_path / "many.gsum"), np.random.default_rng(0).permutation(4000)[:1000]
    assert packed.query("degree", pa.table({"id": asked}))["value"].to_pylist() == [2] * 1000
    parts = len({at[0] for at in read})
    assert parts > 32
    assert len(read) <= 5 * parts
    read.clear()
    assert packed.neighbours(5) == [36, 572]
    assert len(read) <= 8
