"""What the driver holds for each further node, from reading a graph to saving its summary."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gsum_spark.methods.registry import METHODS
from gsum_spark.workflows.job import SummaryJob
from tests.graphs import planted
from tests.traced import TracedEngine

# All that is bounded by a constant is made small, so that graphs of this size show what grows.
SMALL = {
    "support.arrays.CHUNK": 2**9,
    "graph.sharded.PORTION_BYTES": 2**12,
    "graph.traversal.MAX_UNDECIDED_ENTRIES": 2000,
    "io.compression._HEAD_BYTES": 2**12,
    "methods.lossy._MAX_GATHERED": 100,
    "graph.sampling._TURNS": 1000,
    "methods.blocks.search._MAX_REGIONS_AMONG_SHARDS": 20,
    "methods.regularity.partition._FIRST_GROUPS": 4,
    "methods.regularity.partition._SAMPLE_EDGES": 1000,
    "methods.regularity.summarize._MAX_LABELS_AT_ONCE": 1000,
    "engine.threads.thread_count": lambda: 1,
}
OPTIONS = {
    "blocks": {"sample_edges": 2000, "sweeps": 6, "max_k": 10},
    "communities": {"sample_edges": 4000},
    "ksummary": {"k": 4},
    "regularity": {"max_k": 4, "epsilon": 0.5},
}
# Bytes a node; the other methods may take 64. Communities aim at 32 too, and take about 33 on graphs this small.
MOST = {"blocks": 32, "communities": 36}


def peak(folder, method, nodes):
    folder.mkdir()
    edges = planted(np.random.default_rng(0).integers(0, 10, nodes), 3 * nodes, 0, 0.2)
    pq.write_table(pa.table({"src": edges[:, 0], "dst": edges[:, 1]}), folder / "edges.parquet", row_group_size=1000)
    options = {"graph": f"{folder}/edges.parquet", "out": f"{folder}/out", "method": method, "report": False}
    options |= {"shard_edges": 3 * nodes // 16, "directed": False, **OPTIONS.get(method, {})}
    if method == "groups":
        listed = pa.table({"id": np.arange(nodes), "kind": np.arange(nodes) % 10})
        pq.write_table(listed, folder / "nodes.parquet", row_group_size=1000)
        options |= {"nodes": f"{folder}/nodes.parquet", "group_by": ["kind"]}
    job, engine = SummaryJob.of(options, nightly=False), TracedEngine(folder)
    tracemalloc.start()
    try:
        job.run(engine)
    finally:
        tracemalloc.stop()
    return engine.peak


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_driver_holds_little_of_each_node(method, tmp_path, monkeypatch):
    for name, value in SMALL.items():
        monkeypatch.setattr(f"gsum_spark.{name}", value)
    monkeypatch.setattr("sys.intern", str)  # pathlib interns names, and their table grows by megabytes at a time
    _, small, large = (peak(tmp_path / str(nodes), method, nodes) for nodes in (4000, 40_000, 100_000))
    assert METHODS[method].bytes_per_node <= (large - small) / 60_000 <= MOST.get(method, 64)
