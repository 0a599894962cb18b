"""Files that tasks read whole: GXL, and edge lists or graph files that are one graph each."""

import io
import re
import tempfile
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.session import engine_for
from gsum_spark.io.columns import find_column, id_column
from gsum_spark.io.compression import LineDecoder
from gsum_spark.io.database import gxl, tables
from gsum_spark.io.database.attributed import USUAL_LABELS
from gsum_spark.io.database.members import Members
from gsum_spark.io.database.names import graph_name, graph_path
from gsum_spark.io.database.notices import FileNotices
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.rows import assemble_rows, gather_rows, rows_of
from gsum_spark.io.head import unpacked
from gsum_spark.io.options import Column
from gsum_spark.io.source import Source
from gsum_spark.io.text.encodings import UTF8
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, silenced

_WITH_HEADER, _WITHOUT_HEADER = "Files whose first row is a header: {}.", "Files without a header: {}."
Contents = list[tuple[str, bytes]]


def is_blank(content: bytes) -> bool:
    """Whether an edge list has nothing but comments."""
    return not re.search(rb"(?m)^[ \t]*([^#%\s]|[#%]+[^#%!\s])", content)


def require_small(files: list[File]) -> None:
    if large := [file.path for file in files if file.size >= 2**31]:
        raise InputError(
            f"{large[0]} is over 2 GiB, the most for a file of one graph. Split it into a folder of parts."
        )


def tell_headers(name: str, remarks: Counter[str]) -> None:
    """A first row that is taken amiss is an edge lost, or one made up."""
    if remarks[_WITH_HEADER] and remarks[_WITHOUT_HEADER]:
        notice(f"{name}: Only some files seem to have a header. If all are alike, say --header or --no-header.")
    else:
        del remarks[_WITHOUT_HEADER]


def _declared_nodes(source: Source, name: str, label: Column | None) -> tuple[list[pa.Table], Counter[str]]:
    """Of a graph file, as rows without a target."""
    parts, remarks, shape = list[pa.Table](), Counter[str](), source.declared.shape
    if source.declared.bipartite and (shape or source.format == "an adjacency matrix"):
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
            told = f"are labelled by {usual!r}" if usual else "have no labels"
            remarks[f"Graphs whose nodes {told}: {{}}. --label names an attribute."] = 1
        with listed.read(list(roles.values()), partial(tables.convert, list(roles), name), len) as (batches, _):
            parts += batches.gather()
    return parts, remarks


def _edge_list(path: str, content: bytes, options: DatabaseOptions) -> tuple[pa.Table, Members]:
    """The rows of one file, and remarks. A scratch copy lets the usual reader work where a task cannot reach it."""
    name = graph_name(path)
    parts = [rows_of({"graph": pa.array([name])})]
    if is_blank(content):
        return parts[0], Members.joined([])
    with tempfile.TemporaryDirectory(prefix="gsum-") as folder, silenced():
        copy = Path(folder, path.rpartition("/")[2])
        copy.write_bytes(content)
        try:
            source = tables.open_table(str(copy), engine_for(None), replace(options, skipped=None))
            if tables.graph_column(source, options) is not None:
                raise InputError(f"{path} has a column of graphs, unlike the edge lists beside it. Move it away.")
            roles = tables.edge_roles(source, options, None)
            with source.read(list(roles.values()), partial(tables.convert, list(roles), name), len) as (batches, _):
                parts += batches.gather()
            nodes, remarks = _declared_nodes(source, name, options.label)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), path)) from None
    if source.layout():
        remarks[_WITH_HEADER if source.header else _WITHOUT_HEADER] = 1
    if told := tables.left_out(source, roles):
        remarks[told.replace("{", "{{").replace("}", "}}")] = 1
    said = Members.joined([]).remarked(remarks + Counter(tables.lone_nodes(pa.concat_tables(parts))))
    return pa.concat_tables(parts + nodes), said._replace(oddities=FileNotices.of(source, str(copy), path))


def _whole(format: str, options: DatabaseOptions, contents: Contents) -> Members:
    def read(path: str, content: bytes) -> Members:
        if format == "gxl":
            with explain_damage(path):
                text = unpacked(path, io.BytesIO(content), LineDecoder(UTF8), "GXL")
            return gxl.read_gxl(path, text, options)
        rows, said = _edge_list(path, content, options)
        return Members.joined([assemble_rows(path, [rows]), said])

    return Members.joined(read(*file) for file in contents)


def _parts(options: DatabaseOptions, contents: Contents) -> tuple[pa.Table, Members]:
    read = [_edge_list(path, content, options) for path, content in contents]
    return pa.concat_tables(rows for rows, _ in read), Members.joined(said for _, said in read)


def read_files(
    name: str, format: str, files: list[File], engine: Engine, options: DatabaseOptions, kept: ExitStack
) -> Pieces[Members]:
    require_small(files)
    if format == "gxl" or len({graph_path(file.path) for file in files}) == len(files):
        return engine.scan_files(files, partial(_whole, format, options))
    parts = engine.scan_files(files, partial(_parts, options))
    kept.enter_context(parts.cached(on_disk=True))
    surveys = parts.map(lambda part: (len(part[0]), part[1])).gather()
    remarks = Members.joined(said for _, said in surveys)
    members = gather_rows(name, parts.map(lambda part: part[0]), sum(rows for rows, _ in surveys))
    return members.union(engine.pieces([remarks]))
