import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gsum_spark as gs
from tests.files import unchecked
from tests.graphs import communities, edges_of, rows_of, tables_of, write_rows


@pytest.fixture
def edges(tmp_path):
    rows = [(f"n{src}", f"n{dst}", src / 7) for src, dst in rows_of(communities([20, 20], directed=True)[0], True)]
    return write_rows(tmp_path / "edges.tsv", [*rows, ("n1", "n1", 4)])


def test_shards_serve_as_the_graph(tmp_path, edges, session):
    graph = gs.read_graph(edges, weight=3, shard_edges=100)
    gs.read_graph(edges, spark=session, weight=3, shard_edges=100).save(tmp_path / "shards")
    assert edges_of(gs.read_graph(tmp_path / "shards", spark=session)) == edges_of(graph)
    assert tables_of(gs.summarize(gs.read_graph(tmp_path / "shards"))) == tables_of(gs.summarize(graph))


def test_flags_that_sharding_settled_are_refused(tmp_path, edges):
    gs.read_graph(edges).save(tmp_path / "shards")
    assert gs.read_graph(tmp_path / "shards", directed=True).directed
    with pytest.raises(gs.InputError, match="--weight was settled"):
        gs.read_graph(tmp_path / "shards", weight=3)


def test_an_altered_shard_is_noticed(tmp_path, edges, session):
    gs.read_graph(edges, shard_edges=100).save(tmp_path / "shards")
    part = unchecked(tmp_path / "shards") / "shards/part-00001.parquet"
    table = pq.read_table(part)
    [row] = table.to_pylist()
    pq.write_table(pa.Table.from_pylist([row | {"neighbours": bytes(len(row["neighbours"]))}], table.schema), part)
    with pytest.raises(gs.InputError, match="shard 1 is missing or altered"):
        gs.read_graph(tmp_path / "shards", spark=session)


@pytest.mark.parametrize("table", ["shards", "ids"])
def test_a_missing_part_is_noticed(tmp_path, edges, table):
    gs.read_graph(edges, shard_edges=100).save(tmp_path / "shards")
    (unchecked(tmp_path / "shards") / table / "part-00002.parquet").unlink()
    with pytest.raises(gs.InputError, match="shard 2 is missing"):
        gs.read_graph(tmp_path / "shards")
