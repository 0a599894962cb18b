"""Databases with one file a graph, each an edge table or a graph file."""

import re
import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.session import engine_for
from gsum_spark.io.columns import find_column, id_column
from gsum_spark.io.database.assemble import (
    BOTH_WAYS,
    DIRECTION_LOST,
    FileNotices,
    GraphBatch,
    LabelRemark,
    assemble_rows,
    gather_rows,
    rows_of,
)
from gsum_spark.io.database.attributed import USUAL_LABELS
from gsum_spark.io.database.contract import (
    DatabaseFormat,
    DatabaseScan,
    graph_name,
    graph_path,
    require_small,
)
from gsum_spark.io.database.options import TABULAR_OPTIONS, DatabaseOptions
from gsum_spark.io.database.tables import (
    RowReader,
    convert,
    edge_remarks,
    edge_roles,
    graph_column,
    left_out,
    open_table,
)
from gsum_spark.io.source import Source
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, silenced

_WITH_HEADER, _WITHOUT_HEADER = "Files whose first row is a header: {}.", "Files without a header: {}."
Contents = list[tuple[str, bytes]]


def is_blank(content: bytes) -> bool:
    """Return whether an edge list has nothing but comments."""
    return not re.search(rb"(?m)^[ \t]*([^#%\s]|[#%]+[^#%!\s])", content)


def tell_headers(name: str, remarks: Counter[str]) -> None:
    """Warn if only some files seem to have a header, since a wrong guess loses an edge or makes one up."""
    if remarks[_WITH_HEADER] and remarks[_WITHOUT_HEADER]:
        notice(f"{name}: Only some files seem to have a header. If all are alike, say --header or --no-header.")
    else:
        del remarks[_WITHOUT_HEADER]


def _declared_nodes(source: Source, name: str, options: DatabaseOptions) -> tuple[list[pa.Table], Counter[str]]:
    """Return the nodes that a graph file lists, as rows without a target, and remarks on their labels."""
    parts, remarks, shape, label = list[pa.Table](), Counter[str](), source.declared.shape, options.label
    if source.declared.bipartite and (shape or source.declared.named_axes):
        raise InputError(f"{source.name} has two kinds of node with ids of their own, which edit distance has not.")
    if shape:
        ids = pa.array(np.arange(shape.rows) + shape.first)
        parts.append(rows_of({"graph": pa.repeat(name, len(ids)), "src": ids}))
    if label is not None and not source.declared.nodes:
        raise InputError(f"{source.name} has no attributes of nodes for --label. Drop it.")
    for listed in source.declared.nodes:
        usual = next((own for own in USUAL_LABELS["node"] if own in listed.header), None)
        roles = {"src": id_column(listed)}
        if (chosen := usual if label is None else label) is not None:
            roles["src_label"] = find_column(listed, chosen, "--label")
        if label is None and listed.width > 1:
            message = f"are labelled by {usual!r}" if usual else "have no labels"
            remarks[LabelRemark(f"Graphs whose nodes {message}: {{}}. --label names an attribute.")] = 1
        with listed.read(list(roles.values()), partial(convert, list(roles), name, options), len) as (batches, _):
            parts += batches.gather()
    return parts, remarks


def _edge_list(path: str, content: bytes, options: DatabaseOptions) -> tuple[pa.Table, GraphBatch]:
    """Return a file's rows, and remarks. A scratch copy lets the usual reader work where a task cannot reach it."""
    name = graph_name(path)
    parts = [rows_of({"graph": pa.array([name])})]
    if is_blank(content):
        return parts[0], GraphBatch.joined([])
    with tempfile.TemporaryDirectory(prefix="gsum-") as folder, silenced():
        copy = Path(folder, path.rpartition("/")[2])
        copy.write_bytes(content)
        try:
            source = open_table(str(copy), engine_for(None), replace(options, skipped=None))
            if graph_column(source, options) is not None:
                raise InputError(f"{path} has a column of graphs, unlike the edge lists beside it. Move it away.")
            reader = RowReader.of(source, roles := edge_roles(source, options, None), name, options)
            with source.read(reader.columns, reader.convert, lambda own: own[1]) as (batches, profiles):
                parts += (rows for rows, _ in batches.gather())
            nodes, remarks = _declared_nodes(source, name, options)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), path)) from None
    if source.layout():
        remarks[_WITH_HEADER if source.header else _WITHOUT_HEADER] = 1
    if message := left_out(source, roles):
        remarks[LabelRemark(message.replace("{", "{{").replace("}", "}}"))] = 1
    remarks[BOTH_WAYS] = sum(own.remarks[BOTH_WAYS] for own in profiles)
    remarks[DIRECTION_LOST] = int(bool(source.declared.directed) and not options.directed)
    said = GraphBatch.joined([]).remarked(remarks + Counter(edge_remarks(pa.concat_tables(parts))))
    return pa.concat_tables(parts + nodes), said._replace(file_notices=FileNotices.of(source, str(copy), path))


def _whole_graphs(options: DatabaseOptions, contents: Contents) -> GraphBatch:
    read = ((path, *_edge_list(path, content, options)) for path, content in contents)
    parts = ((assemble_rows(path, [rows], bool(options.directed)), said) for path, rows, said in read)
    return GraphBatch.joined(part for both in parts for part in both)


def _graph_parts(options: DatabaseOptions, contents: Contents) -> tuple[pa.Table, GraphBatch]:
    read = [_edge_list(path, content, options) for path, content in contents]
    return pa.concat_tables(rows for rows, _ in read), GraphBatch.joined(said for _, said in read)


def _read_files(scan: DatabaseScan) -> Pieces[GraphBatch]:
    name, engine = scan.found.name, scan.engine
    require_small(files := scan.found.files)
    if len({graph_path(file.path) for file in files}) == len(files):
        return engine.scan_files(files, partial(_whole_graphs, scan.options))
    parts = engine.scan_files(files, partial(_graph_parts, scan.options))  # some graphs have several files
    scan.kept.enter_context(parts.cached(on_disk=True))
    profiles = parts.map(lambda part: (len(part[0]), part[1])).gather()
    remarks = GraphBatch.joined(said for _, said in profiles)
    graphs = gather_rows(
        name, parts.map(lambda part: part[0]), sum(rows for rows, _ in profiles), bool(scan.options.directed)
    )
    return graphs.union(engine.pieces([remarks]))


EDGES = DatabaseFormat("one file a graph", _read_files, ("label", "directed", *TABULAR_OPTIONS))
