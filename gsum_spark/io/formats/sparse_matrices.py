"""Sparse matrices: SciPy's, in memory or as .npz, and the coordinate lists of Matrix Market and KONECT.

A coordinate list has a header and then an entry a line, so tasks can split it.
"""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.io.compression import WORKBOOK_ENTRY, FileHead, too_large
from gsum_spark.io.formats.contract import GraphFormat, InputFiles, starts_with
from gsum_spark.io.formats.typed_tables import MemorySource
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import BLANKS
from gsum_spark.io.rows import RowFilter
from gsum_spark.io.side_files import has_extension
from gsum_spark.io.source import GraphMetadata, MatrixShape, Source, miscounted, require_plausible
from gsum_spark.io.text.delimited import TextSource
from gsum_spark.io.text.dialect import Dialect, SampleRow, SniffedTable, usual_width
from gsum_spark.io.text.lines import LineInput
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_DOCUMENT_BYTES


def matrix_source(name: str, matrix: Any, engine: Engine, hints: Hints, first: int = 0) -> Source:
    """Return a SciPy matrix's entries as edges between nodes numbered from `first`. A stored zero is no edge."""
    if len(matrix.shape) != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} is no matrix of real numbers, but has shape {matrix.shape} and type {matrix.dtype}.")
    rows, columns = map(int, matrix.shape)
    require_plausible(name, rows + columns * (rows != columns), int(matrix.nnz))
    entries = matrix.tocoo()
    kept = entries.data != 0
    values = entries.data[kept].astype(np.int64 if entries.data.dtype.kind in "bi" else float)
    arrays = [pa.array(entries.row[kept], pa.int64()), pa.array(entries.col[kept], pa.int64()), pa.array(values)]
    arrays[:2] = (pa.array(ends.to_numpy() + first) for ends in arrays[:2])
    source = MemorySource(name, ["row", "column", "weight"], arrays.__getitem__, engine, hints)
    source.declared = GraphMetadata(
        ends=True, matrix=True, bipartite=rows != columns, shape=MatrixShape(rows, columns, first)
    )
    source.format, source.unit, source.aliases = "a sparse matrix", "entry", {"value": 2, "data": 2}
    return source


def require_small_archive(name: str, content: bytes, format: str) -> None:
    """Refuse a zip file by its listed sizes, which is safe because Python decompresses no more than is listed."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_DOCUMENT_BYTES:
            raise too_large(name, format, MAX_DOCUMENT_BYTES)


def _loaded(content: bytes) -> Any:
    from scipy import sparse

    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        if "format" in arrays:
            return sparse.load_npz(io.BytesIO(content))
        # The citation and co-purchase benchmarks keep a matrix beside features and labels.
        prefix = next(prefix for prefix in ("adj_", "adj_matrix.", "") if f"{prefix}indptr" in arrays)
        parts = tuple(arrays[prefix + key] for key in ("data", "indices", "indptr"))
        return sparse.csr_array(parts, shape=tuple(arrays[f"{prefix}shape"]))


def _open_npz(files: InputFiles) -> Source:
    name, content = files.name, files.read_bytes()
    try:
        require_small_archive(name, content, "an .npz file")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = _loaded(content)
            if hasattr(matrix, "check_format"):  # SciPy's kernels trust the indices
                matrix.check_format(full_check=True)
    except InputError:
        raise
    except StopIteration:
        raise InputError(f"{name} holds arrays, but no sparse matrix. Save it with scipy.sparse.save_npz.") from None
    except Exception as error:  # NumPy, SciPy and zipfile have no common kind for damage
        raise InputError(f"{name} is damaged, or no sparse matrix ({str(error)[:100]}). Save it again.") from error
    return matrix_source(name, matrix, files.engine, files.hints)


def _open_dense(name: str, content: bytes, engine: Engine, hints: Hints) -> Source:
    """Open the `array` form of Matrix Market: all values, column by column, or those of the lower triangle."""
    from scipy import sparse

    symmetry = re.match(rb"(?i)\s*\S+\s+matrix\s+array\s+(?:real|double|integer)\s+(general|symmetric)", content)
    try:
        numbers = np.array(re.sub(rb"(?m)^\s?%.*", b"", content).split(), float)
        (rows, columns), values = map(int, numbers[:2]), numbers[2:]
    except (ValueError, OverflowError):
        symmetry = None
    if not symmetry or min(rows, columns) < 1 or (rows != columns and symmetry[1].lower() != b"general"):
        raise InputError(f"{name} is no sound dense matrix of real numbers. Save it in coordinate form.")
    general = symmetry[1].lower() == b"general"
    if len(values) != (claimed := rows * columns if general else rows * (rows + 1) // 2):
        raise miscounted(name, claimed, len(values), "entry", "entries")
    matrix = values.reshape(columns, rows).T if general else np.zeros((rows, rows))
    if not general:
        matrix[np.triu_indices(rows)] = matrix.T[np.triu_indices(rows)] = values
    return matrix_source(name, sparse.coo_array(matrix), engine, hints, first=1)


_MATRIX_MARKET = rb"(?i)\s*%+MatrixMarket"
_KONECT = rb"%[ \t]*(sym|asym|bip)([ \t]+[a-z]+)?[ \t]*(\n|$)"
_BANNER = re.compile(_MATRIX_MARKET + rb"\s+matrix\s+coordinate\s+(\w+)\s+(general|symmetric|skew-symmetric|hermitian)")
_ZERO = r"^[+-]?(0+\.?0*|\.0+)([eEdD][+-]?[0-9]+)?$"
_COUNTS = rb"\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*"


def _rows(lines: LineInput, lead: int) -> list[SampleRow]:
    cells = ((at, line.decode(errors="replace").split()) for at, line in enumerate(lines.head[lead:], lead))
    return [SampleRow(at, own, False) for at, own in cells if own and own[0][0] not in "%#"]


def _source(files: InputFiles, lines: LineInput, names: list[str], dialect: Dialect, declared: GraphMetadata) -> Source:
    format, hints = files.format.title, files.hints
    if not lines.single:
        raise InputError(f"{lines.name} holds several files, and {format} is one. Name that one.")
    if declared.shape and declared.entries is not None:  # which the scan will hold the file to
        sizes = declared.shape[:2]
        require_plausible(lines.name, sum(sizes) if declared.bipartite else max(sizes), declared.entries)
    source = TextSource(lines, SniffedTable(dialect, names, [], _rows(lines, dialect.lead)), hints, sure_points=True)
    source.format, source.declared = format, replace(declared, ends=True)
    source.aliases = {"value": 2} if len(names) > 2 else {}
    return source


def _open_matrix_market(files: InputFiles) -> Source:
    if re.match(_MATRIX_MARKET + rb"\s+matrix\s+array", files.head.text):
        return _open_dense(files.name, files.read_bytes("a dense matrix"), files.engine, files.hints)
    lines = files.lines()
    if not (banner := _BANNER.match(b" ".join(lines.head[:2]))):
        raise InputError(f"{lines.name}: line 1 is no banner of a Matrix Market matrix. Mend it, or check --format.")
    field, symmetric = banner[1].lower(), banner[2].lower() != b"general"
    sizes = next(iter(_rows(lines, 0)), SampleRow(len(lines.head), [], False))
    if not (counts := re.fullmatch(_COUNTS, " ".join(sizes.cells).encode())):
        raise InputError(f"{lines.name}: line {sizes.line + 1} should count rows, columns and entries. Mend it.")
    rows, columns, entries = map(int, counts.groups())
    if symmetric and rows != columns:
        raise InputError(f"{lines.name} is said to be symmetric, but has {rows:,} rows and {columns:,} columns.")
    names = ["row", "column", "weight", "imaginary"][: {b"pattern": 2, b"complex": 4}.get(field, 3)]
    if field == b"pattern" and (body := _rows(lines, sizes.line + 1)) and usual_width(body) == 3:
        names.append("weight")  # some repositories publish weights under such a banner
    dialect = Dialect(BLANKS, len(names), numeric=True, lead=sizes.line + 1, quotes=False, strict=True)
    declared = GraphMetadata(
        directed=False if symmetric else None, matrix=True, half=symmetric, bipartite=rows != columns
    )
    source = _source(
        files, lines, names, dialect, replace(declared, shape=MatrixShape(rows, columns, 1), entries=entries)
    )
    if len(names) == 3:
        source.row_filter = RowFilter(
            2, _ZERO, False, "Left out {rows} with a stored 0, which is no edge, first at {where}."
        )
    return source


def _open_konect(files: InputFiles) -> Source:
    lines = files.lines()
    if not (kind := re.match(_KONECT, b"".join(lines.head[:1]))):
        raise InputError(f"{lines.name}: line 1 does not say sym, asym or bip, as KONECT does. Check --format.")
    declared = GraphMetadata(directed=kind[1] == b"asym", bipartite=kind[1] == b"bip")
    if counts := re.fullmatch(rb"%\s*(\d{1,18})\s+(\d{1,18})(?:\s+(\d{1,18}))?\s*", b"".join(lines.head[1:2])):
        entries, rows, columns = int(counts[1]), int(counts[2]), int(counts[3] or counts[2])
        shape = (
            MatrixShape(rows, columns, 1)
            if declared.bipartite
            else MatrixShape(max(rows, columns), max(rows, columns), 1)
        )
        declared = replace(declared, shape=shape, entries=entries)
    body = _rows(lines, 0)
    names = ["source", "target", "weight", "time"][: max(usual_width(body), 2) if body else 2]
    return _source(files, lines, names, Dialect(BLANKS, len(names), numeric=True, quotes=False), declared)


def _refuse_lost_banner(head: FileHead) -> None:
    if has_extension(head.path, "mtx") and re.match(rb"(%[^\n]*\n)*\d+ \d+ \d+ *\n", head.text):
        advice = "Add it, or for plain edges say --format text."
        raise InputError(f"{head.path} lacks the banner of Matrix Market. {advice}")


def _is_npz(head: FileHead) -> bool:
    return bool(head.zipped_parts) and WORKBOOK_ENTRY not in head.zipped_parts


MTX = GraphFormat(
    "Matrix Market", _open_matrix_market, starts_with(_MATRIX_MARKET), guess=_refuse_lost_banner, standalone="mtx"
)
KONECT = GraphFormat("KONECT", _open_konect, starts_with(_KONECT))
NPZ = GraphFormat("an .npz file", _open_npz, _is_npz, standalone="npz", edge_bytes=4)
