"""Peers that are Python libraries. Each command prints JSON, with the seconds of its work alone."""

import json
import lzma
import random
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cyclopts
import numpy as np

app = cyclopts.App(help=__doc__)


@contextmanager
def _timed(found: dict[str, Any]) -> Iterator[None]:
    started, cpu = time.perf_counter(), time.process_time()
    yield
    found |= {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - cpu}


@app.command
def kmeans(edges: str, k: int) -> None:
    """scikit-learn's KMeans on the rows of the adjacency matrix, and its l2 / n."""
    from scipy.sparse import csr_array
    from sklearn.cluster import KMeans

    pairs, found = np.load(edges), dict[str, Any]()
    src, dst = np.concatenate([pairs, pairs[:, ::-1]]).T.astype(np.int32)
    rows = csr_array((np.ones(len(src)), (src, dst)))
    with _timed(found):
        labels = KMeans(k, random_state=0).fit_predict(rows).astype(np.int64)
    sizes, (cells, counts) = np.bincount(labels), np.unique(labels[src] * k + labels[dst], return_counts=True)
    explained = (counts**2 / sizes[cells // k] / sizes[cells % k]).sum()
    print(json.dumps(found | {"error": np.sqrt(len(src) - explained) / len(labels)}))


@app.command
def infomap(edges: str) -> None:
    """Infomap's modules on two levels, as a label for each node."""
    from importlib.metadata import version

    from infomap import Infomap

    search, found = Infomap("--two-level --silent --seed 1"), dict[str, Any](version=version("infomap"))
    search.add_links(np.load(edges).tolist())
    with _timed(found):
        result = search.run()
    print(json.dumps(found | {"labels": [module for _, module in sorted(result.modules().items())]}))


@app.command
def leiden(edges: str) -> None:
    """igraph's Leiden in ten iterations, as a label for each node."""
    import igraph

    random.seed(0)  # igraph draws from Python's generator
    graph, found = igraph.Graph(edges=np.load(edges)), dict[str, Any](version=igraph.__version__)
    with _timed(found):
        groups = graph.community_leiden("modularity", n_iterations=10)
    print(json.dumps(found | {"labels": groups.membership}))


@app.command
def plm(edges: str) -> None:
    """NetworKit's parallel Louvain with refinement, as a label for each node."""
    import networkit

    pairs, found = np.load(edges), dict[str, Any](version=networkit.__version__)
    graph = networkit.Graph(int(pairs.max()) + 1)
    graph.addEdges(tuple(np.ascontiguousarray(pairs.T, np.uint64)))
    with _timed(found):
        groups = networkit.community.PLM(graph, refine=True).run().getPartition()
    print(json.dumps(found | {"labels": groups.getVector()}))


@app.command
def louvain(edges: str) -> None:
    """NetworkX's communities, as a label for each node."""
    import networkx as nx

    graph, found = nx.Graph(np.load(edges).tolist()), dict[str, Any]()
    with _timed(found):
        groups = nx.community.louvain_communities(graph, seed=0)
    labels = {node: label for label, group in enumerate(groups) for node in group}
    print(json.dumps(found | {"labels": [labels[node] for node in sorted(labels)]}))


def _labelled_graphs(path: str) -> dict[Any, Any]:
    import networkx as nx
    import pyarrow.parquet as pq

    graphs: dict[Any, Any] = {}
    for row in pq.read_table(path).to_pylist():
        graph = graphs.setdefault(row["graph"], nx.Graph())
        graph.add_nodes_from((row[end], {"label": row[f"{end}_label"]}) for end in ("src", "dst"))
        graph.add_edge(row["src"], row["dst"], label=row["label"])
    return graphs


@app.command
def edits(database: str, queries: str, tau: int) -> None:
    """The pairs of a query and a generated graph that NetworkX finds within `tau` edits."""
    import networkx as nx

    graphs, asked, found = _labelled_graphs(database), _labelled_graphs(queries), dict[str, Any]()
    with _timed(found):
        found["pairs"] = [
            (query, graph)
            for query, one in asked.items()
            for graph, other in graphs.items()
            if nx.graph_edit_distance(one, other, dict.__eq__, dict.__eq__, upper_bound=tau) is not None
        ]
    print(json.dumps(found))


@app.command
def xz(edges: str) -> None:
    """The bytes of xz -9 on the gaps between sorted edges."""
    import pyarrow.parquet as pq

    pairs, found = np.array(pq.read_table(edges).columns), dict[str, Any]()
    with _timed(found):
        found["bytes"] = len(lzma.compress(np.diff(pairs, prepend=0).astype(np.int32).tobytes(), preset=9))
    print(json.dumps(found))


@app.command
def parquet(edges: str) -> None:
    """The bytes of sorted edges as Parquet, at its smallest."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    rows, file, found = pq.read_table(edges), pa.BufferOutputStream(), dict[str, Any]()
    with _timed(found):
        options = {"compression": "zstd", "compression_level": 19, "column_encoding": "DELTA_BINARY_PACKED"}
        pq.write_table(rows, file, use_dictionary=False, **options)
    print(json.dumps(found | {"bytes": file.tell()}))


if __name__ == "__main__":
    app()
