import io
import logging
import random
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.api.facade import unwrap
from gsum_spark.summary.archive import layout, streams, writing
from gsum_spark.summary.archive.kernels import lists
from tests.graphs import communities, rows_of, write_rows
from tests.multigraphs import Multigraph, in_tiny_pages, same_rows, typed_rows


@pytest.fixture(params=["small", "paged", "fast"])
def packed(tmp_path, monkeypatch, request):
    if request.param != "small":
        in_tiny_pages(monkeypatch)
    Multigraph(tmp_path, 3).read(shard_edges=40).pack(tmp_path / "packed.gsum", fast=request.param == "fast")
    return (tmp_path / "packed.gsum").read_bytes()


def unpack(tmp_path, data):
    (tmp_path / "changed.gsum").write_bytes(data)
    return gs.unpack(tmp_path / "changed.gsum")


def resealed(data, change):
    """The file with its header, its primer and its parts changed, and checksums that fit."""
    header, notes, primer, bounds, links, rows, starts = layout.read_directory("file", io.BytesIO(data), len(data))
    sections = [[data[start : end - 4] for start, end in pairwise(own)] for own in starts]
    parts = list(map(layout.CodedPart, np.diff(bounds), links, rows, sections))
    header = change(header, primer, parts) or header
    front = layout.front_bytes(header, notes, primer, map(layout.CodedPart.entry, parts))
    return front + b"".join(map(layout.CodedPart.content, parts))


STORED = [
    *(f"format_1/{kind}" for kind in ("directed", "undirected")),
    *(f"format_2/{kind}-{setting}" for kind in ("directed", "undirected") for setting in ("paged", "fast")),
]


def kept_graph(directed):
    """What the files in format_1/ and format_2/ hold. They are never written again: every release must open them."""
    pairs = {(node, (node // 9 * 9 + step**3 % 31) % 700) for node in range(700) for step in range(node % 23)}
    pairs |= {(node, node * node % 700) for node in range(700)}
    if directed:
        rows = [(f"é{src}", f"é{dst}") for src, dst in pairs for _ in range(1 + (src * dst % 11 == 1))]
        return sorted(rows), {f"é{node}": [None, "x", "y"][node % 3] for node in range(705)}
    rows = [(src**5 - 999, dst**5 - 999, 1 + src * dst % 5**9) for src, dst in pairs if src <= dst]
    return sorted(rows), {node**5 - 999: node % 4 for node in range(705)}


@pytest.mark.parametrize("name", STORED)
def test_stored_files_still_open_and_answer(name):
    directed, path = "undirected" not in name, Path(__file__).parent / f"{name}.gsum"
    (edges, nodes), (rows, labels), asked = gs.unpack(path), kept_graph(directed), gs.load_packed(path)
    assert sorted(tuple(row.values()) for row in edges.to_arrow().to_pylist()) == rows
    assert {row["id"]: row["label"] for row in nodes.to_arrow().to_pylist()} == labels
    for node in list(labels)[::50]:
        assert asked.neighbours(node) == sorted({row[row[0] == node] for row in rows if node in row[:2]})


def test_stored_columns_still_open():
    edges, _ = gs.unpack(Path(__file__).parent / "format_2/columns.gsum")
    assert same_rows(edges.to_arrow(), typed_rows(300))


def test_numbers_of_any_width():
    draw = random.Random(0)
    values = np.array([draw.getrandbits(draw.randint(0, 62)) for _ in range(3000)] + [2**62 - 1, 0, 0, 0])
    assert streams.read_numbers(streams.numbers(values), len(values)).tolist() == values.tolist()


def test_branches_may_share_their_records(tmp_path, monkeypatch):
    monkeypatch.setattr(lists, "_MAX_BRANCH_BITS", 3)
    graph = Multigraph(tmp_path, 3)
    gs.summarize(graph.read(shard_edges=40), gs.Lossless()).pack(tmp_path / "packed.gsum")
    graph.assert_restored(*gs.unpack(tmp_path / "packed.gsum"))


def test_shuffled_communities_cost_little_more_than_their_entropy(tmp_path):
    rows = rows_of(communities([60] * 20, inside=0.5, between=0)[0])
    size = gs.summarize(gs.read_graph(write_rows(tmp_path / "edges", rows)), gs.Lossless()).pack(
        tmp_path / "packed.gsum"
    )
    assert 2.0 < 8 * size / len(rows) < 3.2  # which pairs inside the blocks are linked takes 2 bits an edge


def test_every_cut_and_every_changed_byte_is_refused(tmp_path, packed):
    for place in range(0, len(packed), 1 + len(packed) // 150):
        for data in (packed[:place], packed[:place] + bytes([packed[place] ^ 0x10]) + packed[place + 1 :]):
            with pytest.raises(gs.InputError, match="damaged"):
                unpack(tmp_path, data)
    with pytest.raises(gs.InputError, match="do not add up"):
        unpack(tmp_path, packed + b"\0")


def test_a_later_version_is_refused_by_name(tmp_path, packed):
    with pytest.raises(gs.InputError, match="format version 3"):
        unpack(tmp_path, packed[:6] + b"\3" + packed[7:])


def test_sizes_are_not_trusted(tmp_path, packed):
    def boast(header, primer, parts):
        parts[-1] = parts[-1]._replace(nodes=parts[-1].nodes + 2**30)
        return header._replace(nodes=header.nodes + 2**30)

    with pytest.raises(gs.InputError, match="claims sizes"):
        unpack(tmp_path, resealed(packed, boast))


def test_garbage_under_good_checksums_is_refused_or_harmless(tmp_path, packed):
    def garble(header, primer, parts):
        holder = draw.choice([own for own in (primer, parts[0].sections, parts[-1].sections) if own])
        data = bytearray(holder[at := draw.choice([at for at, own in enumerate(holder) if own])])
        data[draw.randrange(len(data))] ^= draw.randint(1, 255)
        holder[at] = bytes(data)

    draw, graph, refused = random.Random(0), Multigraph(tmp_path, 3), 0
    for _ in range(40):
        try:
            graph.assert_restored(*unpack(tmp_path, resealed(packed, garble)))  # the coder's last bytes have slack
        except gs.InputError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > 20


def test_a_large_file_is_whole_records(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "_MAX_UNPADDED_BYTES", 100)
    graph = Multigraph(tmp_path, 3)
    assert graph.read().pack(tmp_path / "packed.gsum") == (tmp_path / "packed.gsum").stat().st_size == 2**16
    graph.assert_restored(*gs.unpack(tmp_path / "packed.gsum"))


@pytest.mark.parametrize(("scattered", "pages"), [(False, 10), (True, 1)])
def test_pages_are_small_unless_they_cost_too_much(tmp_path, monkeypatch, caplog, scattered, pages):
    caplog.set_level(logging.INFO, "gsum_spark")
    monkeypatch.setattr(writing, "SMALL_PAGE", 3000)
    monkeypatch.setattr(writing, "PRIMER_PAGES", 4)
    blocks = np.kron(np.eye(40), np.ones((50, 50))) * (np.random.default_rng(0).random((2000, 2000)) < 0.3)
    order = np.random.default_rng(0).permutation(2000) if scattered else np.arange(2000)
    rows = order[np.argwhere(blocks)]
    gs.read_graph(pa.table({"src": rows[:, 0], "dst": rows[:, 1]})).pack(path := tmp_path / "packed.gsum")
    found = len(unwrap(gs.load_packed(path), gs.PackedGraph).lookups._index(0).links)
    assert (found >= pages if pages > 1 else found == 1) and ("--fast" in caplog.text) == scattered


def test_only_a_packed_file_is_overwritten(tmp_path, packed):
    summary = gs.summarize(gs.read_graph(write_rows(tmp_path / "pair.tsv", [(1, 2)])), gs.Lossless())
    assert summary.pack(tmp_path / "packed.gsum", overwrite=True) == (tmp_path / "packed.gsum").stat().st_size
    with pytest.raises(gs.InputError, match="gsum did not write it"):
        summary.pack(tmp_path / "nodes.tsv", overwrite=True)
