"""Files that tasks read whole: GXL, and edge lists that are one graph each."""

import re
import tempfile
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pyarrow as pa

from gsum_spark.database import gxl, tables
from gsum_spark.database.members import Members
from gsum_spark.database.names import graph_name, graph_path
from gsum_spark.database.options import DatabaseOptions
from gsum_spark.database.rows import assemble_rows, gather_rows, rows_of
from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend, backend_of
from gsum_spark.execution.local import unzipped
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.storage import File
from gsum_spark.progress import notice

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


def _edge_list(path: str, content: bytes, options: DatabaseOptions) -> tuple[pa.Table, Counter[str]]:
    """The rows of one file, and remarks. A scratch copy lets the usual reader work where a task cannot reach it."""
    name = graph_name(path)
    parts, remarks = [rows_of({"graph": pa.array([name])})], Counter[str]()
    if is_blank(content):
        return parts[0], remarks
    with tempfile.TemporaryDirectory(prefix="gsum-") as folder:
        copy = Path(folder, path.rpartition("/")[2])
        copy.write_bytes(content)
        try:
            source = tables.open_table(str(copy), backend_of(None), options)
            if tables.graph_column(source, options) is not None:
                raise InputError(f"{path} has a column of graphs, unlike the edge lists beside it. Move it away.")
            roles = tables.edge_roles(source, options, None)
            with source.read(list(roles.values()), partial(tables.convert, list(roles), name), len) as (batches, _):
                parts += batches.gather()
        except InputError as error:
            raise InputError(str(error).replace(str(copy), path)) from None
    if source.layout():
        remarks[_WITH_HEADER if source.header else _WITHOUT_HEADER] = 1
    if told := tables.left_out(source, roles):
        remarks[told.replace("{", "{{").replace("}", "}}")] = 1
    rows = pa.concat_tables(parts)
    return rows, remarks + Counter(tables.lone_nodes(rows))


def _whole(format: str, options: DatabaseOptions, contents: Contents) -> Members:
    def read(path: str, content: bytes) -> Members:
        if format == "gxl":
            return gxl.read_gxl(path, unzipped(path, content), options)
        rows, remarks = _edge_list(path, content, options)
        return assemble_rows(path, [rows]).remarked(remarks)

    return Members.joined(read(*file) for file in contents)


def _parts(options: DatabaseOptions, contents: Contents) -> tuple[pa.Table, Counter[str]]:
    read = [_edge_list(path, content, options) for path, content in contents]
    return pa.concat_tables(rows for rows, _ in read), sum((remarks for _, remarks in read), Counter())


def read_files(
    name: str, format: str, files: list[File], backend: Backend, options: DatabaseOptions, kept: ExitStack
) -> Pieces[Members]:
    require_small(files)
    if format == "gxl" or len({graph_path(file.path) for file in files}) == len(files):
        return backend.scan_files(files, partial(_whole, format, options))
    parts = backend.scan_files(files, partial(_parts, options))
    kept.enter_context(parts.cached(on_disk=True))
    surveys = parts.map(lambda part: (len(part[0]), part[1])).gather()
    remarks = Members.joined([]).remarked(sum((remarks for _, remarks in surveys), Counter()))
    members = gather_rows(name, parts.map(lambda part: part[0]), sum(rows for rows, _ in surveys))
    return members.chain(backend.pieces([remarks]))
