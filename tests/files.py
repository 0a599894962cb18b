"""Graph files for tests, written by the libraries that people write them with."""

import io
import json
import zipfile
from collections import Counter

import networkx as nx
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import orc
from scipy import io as matrix_io
from scipy import sparse

import gsum_spark as gs
from gsum_spark.engine.session import engine_for
from gsum_spark.io.graph.batches import EdgeColumns
from gsum_spark.io.graph.layout import open_edges
from gsum_spark.io.options import ReadOptions
from gsum_spark.support.progress import collected

TRIANGLE = {(3, 1): 1, (1, 2): 1, (2, 3): 1}


def read(tmp_path, content, name="edges.txt", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return gs.read_graph(tmp_path / name, **options)


def told(tmp_path, content, name="edges.txt", **options):
    """A graph, and the notices of reading it as one text."""
    with collected() as notices:
        return read(tmp_path, content, name, **options), "\n".join(notices)


def folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def parquet(**columns):
    pq.write_table(pa.table(columns), stream := io.BytesIO())
    return stream.getvalue()


def scanned(path, spark=None, **options):
    """A file's rows as texts. On Spark this is all that differs by format, and takes few jobs."""
    layout = open_edges(str(path), ReadOptions(**options), engine_for(spark))
    with layout.source.read(layout.columns, EdgeColumns(len(layout.columns) > 2), lambda batch: batch) as (_, batches):
        ends = [[map(str, batch.ids.take(end).to_pylist()) for end in (batch.src, batch.dst)] for batch in batches]
    return Counter(row for src, dst in ends for row in zip(src, dst, strict=True))


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(packed := io.BytesIO())
    return packed.getvalue()


def sample_graph(directed, seed=0):
    """Nodes 1 to 12 with a `kind`, the last without edges, and edges with a `weight`."""
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from((node, {"kind": "ab"[node % 2]}) for node in range(1, 13))
    pairs = nx.gnm_random_graph(11, 25, seed, directed).edges
    graph.add_weighted_edges_from((src + 1, dst + 1, 1 + (src + dst) % 4) for src, dst in pairs)
    return graph


def _by(write):
    def content(graph):
        write(graph, stream := io.BytesIO())
        return stream.getvalue()

    return content


def _table(graph):
    return pa.Table.from_pylist([{"src": u, "dst": v, "weight": w} for u, v, w in graph.edges(data="weight")])


def _matrix(graph):
    return nx.to_scipy_sparse_array(graph, sorted(graph))


def _lines(*lines):
    return "".join(f"{line}\n" for line in lines).encode()


def _konect(graph):
    head = [f"% {'asym' if graph.is_directed() else 'sym'} positive", f"% {graph.size()} {len(graph)} {len(graph)}"]
    return _lines(*head, *(f"{u}\t{v}  {w}" for u, v, w in graph.edges(data="weight")))


def _metis(graph):
    lists = (" ".join(f"{other} {edge['weight']}" for other, edge in graph[node].items()) for node in sorted(graph))
    return _lines("% a comment", f"{len(graph)} {graph.size()} 001", *lists)


def _sheets(graph):
    way = "Directed" if graph.is_directed() else "Undirected"
    edges = [["Source", "Target", "Type", "Weight"], *([u, v, way, w] for u, v, w in graph.edges(data="weight"))]
    return workbook(Nodes=[["Id", "kind"], *graph.nodes(data="kind")], Edges=[["Who knows whom"], [], *edges])


WRITERS = {
    "gml": _by(nx.write_gml),
    "graphml": _by(nx.write_graphml_xml),
    "gexf": _by(nx.write_gexf),
    "pajek": _by(nx.write_pajek),
    "json": lambda graph: json.dumps(nx.node_link_data(graph, edges="links"), indent=1).encode(),
    "cytoscape": lambda graph: json.dumps(nx.cytoscape_data(graph)).encode(),
    "xlsx": _sheets,
    "konect": _konect,
    "metis": _metis,
    "mtx": _by(lambda graph, stream: matrix_io.mmwrite(stream, _matrix(graph))),
    "dense mtx": _by(lambda graph, stream: matrix_io.mmwrite(stream, _matrix(graph).toarray())),
    "npz": _by(lambda graph, stream: sparse.save_npz(stream, _matrix(graph), compressed=False)),
    "matrix": lambda graph: nx.to_pandas_adjacency(graph).to_csv().encode(),
    "jsonl": lambda graph: _lines(*map(json.dumps, _table(graph).to_pylist())),
    "csv": lambda graph: _table(graph).to_pandas().to_csv().encode(),
    "parquet": _by(lambda graph, stream: pq.write_table(_table(graph), stream)),
    "orc": _by(lambda graph, stream: orc.write_table(_table(graph), stream)),
}


def unchecked(folder):
    """A stored folder without its checksums, so that damage reaches the checks behind them."""
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"checksums": False}))
    return folder
