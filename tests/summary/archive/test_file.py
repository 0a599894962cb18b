import random
from pathlib import Path

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.summary.archive import file
from gsum_spark.summary.archive.kernels import lists
from tests.graphs import communities, rows_of, write_rows
from tests.multigraphs import Multigraph


@pytest.fixture
def packed(tmp_path):
    gs.summarize(Multigraph(tmp_path, 3).read(shard_edges=40), gs.Lossless()).pack(tmp_path / "packed.gsum")
    return (tmp_path / "packed.gsum").read_bytes()


def unpack(tmp_path, data):
    (tmp_path / "changed.gsum").write_bytes(data)
    return gs.unpack(tmp_path / "changed.gsum")


def resealed(data, change):
    """The file with its header and frames changed, and checksums that fit."""
    header = file.read_header("file", data)
    header, frames = change(header, file.read_frames("file", data, header))
    return file.header_bytes(header) + b"".join(map(file.frame_bytes, frames))


def kept_graph(directed):
    """What the files in format_1/ hold. They are never written again: every release must open them."""
    pairs = {(node, (node // 9 * 9 + step**3 % 31) % 700) for node in range(700) for step in range(node % 23)}
    pairs |= {(node, node * node % 700) for node in range(700)}
    if directed:
        rows = [(f"é{src}", f"é{dst}") for src, dst in pairs for _ in range(1 + (src * dst % 11 == 1))]
        return sorted(rows), {f"é{node}": [None, "x", "y"][node % 3] for node in range(705)}
    rows = [(src**5 - 999, dst**5 - 999, 1 + src * dst % 5**9) for src, dst in pairs if src <= dst]
    return sorted(rows), {node**5 - 999: node % 4 for node in range(705)}


@pytest.mark.parametrize("name", ["directed", "undirected"])
def test_files_of_format_1_still_open(name):
    edges, nodes = gs.unpack(Path(__file__).parent / f"format_1/{name}.gsum")
    rows = sorted(tuple(row.values()) for row in edges.to_arrow().to_pylist())
    assert (rows, {row["id"]: row["label"] for row in nodes.to_arrow().to_pylist()}) == kept_graph(name == "directed")


def test_numbers_of_any_width():
    draw = random.Random(0)
    values = np.array([draw.getrandbits(draw.randint(0, 62)) for _ in range(3000)] + [2**62 - 1, 0, 0, 0])
    assert file._read_numbers(file._numbers(values), len(values)).tolist() == values.tolist()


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
    for place in range(len(packed)):
        for data in (packed[:place], packed[:place] + bytes([packed[place] ^ 0x10]) + packed[place + 1 :]):
            with pytest.raises(gs.InputError, match="damaged"):
                unpack(tmp_path, data)
    with pytest.raises(gs.InputError, match="do not add up"):
        unpack(tmp_path, packed + b"\0")


def test_a_later_version_is_refused_by_name(tmp_path, packed):
    with pytest.raises(gs.InputError, match="format version 2"):
        unpack(tmp_path, packed[:6] + b"\2" + packed[7:])


def test_sizes_are_not_trusted(tmp_path, packed):
    def boast(header, frames):
        nodes = header.nodes + 2**30
        return header._replace(nodes=nodes), [*frames[:-1], frames[-1]._replace(nodes=nodes - frames[-1].first)]

    with pytest.raises(gs.InputError, match="claims sizes"):
        unpack(tmp_path, resealed(packed, boast))


@pytest.mark.parametrize("seed", range(60))
def test_garbage_under_good_checksums_is_refused_or_harmless(tmp_path, packed, seed):
    def garble(header, frames):
        draw, data = random.Random(seed), bytearray(frames[0].data)
        data[draw.randrange(len(data))] ^= draw.randint(1, 255)
        return header, [frames[0]._replace(data=bytes(data)), *frames[1:]]

    try:
        edges, nodes = unpack(tmp_path, resealed(packed, garble))
    except gs.InputError as error:
        assert "damaged" in str(error)
    else:  # the coder's last bytes have slack
        Multigraph(tmp_path, 3).assert_restored(edges, nodes)


def test_only_a_packed_file_is_overwritten(tmp_path, packed):
    summary = gs.summarize(gs.read_graph(write_rows(tmp_path / "pair.tsv", [(1, 2)])), gs.Lossless())
    assert summary.pack(tmp_path / "packed.gsum", overwrite=True) == (tmp_path / "packed.gsum").stat().st_size
    with pytest.raises(gs.InputError, match="gsum did not write it"):
        summary.pack(tmp_path / "nodes.tsv", overwrite=True)
