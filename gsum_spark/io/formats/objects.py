"""Graphs that are Python objects: NetworkX graphs, SciPy matrices, and pandas or Arrow tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.session import engine_for
from gsum_spark.graph.ids import TEXT
from gsum_spark.io.formats.adjacency_matrix import with_nodes
from gsum_spark.io.formats.document import GraphDocument
from gsum_spark.io.formats.sparse_matrices import matrix_source
from gsum_spark.io.formats.typed_tables import FrameSource, MemorySource
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import kind_of
from gsum_spark.io.source import GraphMetadata, Source
from gsum_spark.support.errors import InputError


def text_of(value: Any) -> str | None:
    """Return an attribute's value as text. 2.0 becomes 2, since pandas makes floats of integers with gaps."""
    if value is None or type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and np.isnan(value)):
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value)


def _from_networkx(name: str, graph: Any) -> GraphDocument:
    document, ids = (
        GraphDocument(name, GraphMetadata(directed=graph.is_directed())),
        {node: str(node) for node in graph},
    )
    if len(set(ids.values())) < len(ids):
        raise InputError(f"Two nodes of {name} are spelled alike, as 1 and '1' are. Relabel one.")
    for node, data in graph.nodes(data=True):
        document.nodes.add(0, (ids[node],), {str(key): text_of(value) for key, value in data.items()})
    for src, dst, data in graph.edges(data=True):
        document.edges.add(0, (ids[src], ids[dst]), {str(key): text_of(value) for key, value in data.items()})
    document.edges.defaults["weight"] = "1"  # as everywhere in NetworkX
    return document


def _from_series(series: Any) -> pa.Array:
    try:
        values = pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # integers and text mixed
        return pa.array(list(map(text_of, series)), TEXT)
    return values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values


def _from_labelled_matrix(name: str, frame: Any, hints: Hints) -> GraphDocument:
    values, document = frame.to_numpy(float, na_value=0), GraphDocument(name)
    rows, columns = (pa.array(list(map(text_of, labels)), TEXT) for labels in (frame.index, frame.columns))
    src, dst = np.nonzero(values)
    ends = {"source": rows.take(src), "target": columns.take(dst), "weight": pa.array(values[src, dst])}
    document.edges.extend(ends)
    return with_nodes(document, rows, columns, hints)


def _from_pandas(name: str, frame: Any, engine: Engine, hints: Hints) -> Source:
    numeric = all(kind.kind in "biuf" for kind in frame.dtypes)
    square = numeric and len(frame) == len(frame.columns) > 2 and set(frame.index) == set(frame.columns)
    if hints.ids == 2 and square and not hints.ends_named:
        return _from_labelled_matrix(name, frame, hints).source("a matrix", engine, hints)
    if any(level is not None for level in frame.index.names) or (hints.ids == 1 and frame.index.dtype.kind == "O"):
        frame = frame.reset_index(allow_duplicates=True)
    return table_source(frame, hints, engine)


def table_source(given: Any, hints: Hints, engine: Engine | None = None) -> Source:
    """Return the columns of a Spark, pandas or Arrow table, just as they are."""
    name, engine = f"the {(kind := kind_of(given))}", engine or engine_for(None)
    if kind == "DataFrame":
        return FrameSource(name, given, hints)
    if kind == "pandas table":
        return MemorySource(
            name, list(map(str, given.columns)), lambda at: _from_series(given.iloc[:, at]), engine, hints
        )
    table = pa.table(given)
    return MemorySource(name, table.column_names, lambda at: table.column(at).combine_chunks(), engine, hints)


def object_source(given: Any, engine: Engine, hints: Hints) -> Source:
    name = f"the {(kind := kind_of(given))}"
    if kind == "DataFrame" and not engine.on_spark:
        raise InputError("A DataFrame can only go with a graph on Spark. Pass spark= to read_graph.")
    if kind == "NetworkX graph":
        return _from_networkx(name, given).source("NetworkX", engine, hints)
    if kind == "SciPy matrix":
        return matrix_source(name, given, engine, hints)
    return _from_pandas(name, given, engine, hints) if kind == "pandas table" else table_source(given, hints, engine)
