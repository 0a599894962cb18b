"""SciPy's matrices: in memory, in an .npz file, or from a dense Matrix Market file."""

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.io.formats.numbered import require_credible
from gsum_spark.io.head import too_large
from gsum_spark.io.hints import Hints
from gsum_spark.io.source import Declared, Shape, Source, miscounted
from gsum_spark.io.typed import HeldSource
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_DOCUMENT_BYTES


def matrix_source(name: str, matrix: Any, engine: Engine, hints: Hints, first: int = 0) -> Source:
    """A stored zero is no edge."""
    if len(matrix.shape) != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} is no matrix of real numbers, but has shape {matrix.shape} and type {matrix.dtype}.")
    rows, columns = map(int, matrix.shape)
    require_credible(name, rows + columns * (rows != columns), int(matrix.nnz))
    entries = matrix.tocoo()
    kept = entries.data != 0
    values = entries.data[kept].astype(np.int64 if entries.data.dtype.kind in "bi" else float)
    arrays = [pa.array(entries.row[kept], pa.int64()), pa.array(entries.col[kept], pa.int64()), pa.array(values)]
    arrays[:2] = (pa.array(ends.to_numpy() + first) for ends in arrays[:2])
    source = HeldSource(name, ["row", "column", "weight"], arrays.__getitem__, engine, hints)
    source.declared = Declared(ends=True, matrix=True, bipartite=rows != columns, shape=Shape(rows, columns, first))
    source.format, source.unit, source.aliases = "a sparse matrix", "entry", {"value": 2, "data": 2}
    return source


def require_small_archive(name: str, content: bytes, format: str) -> None:
    """Python unpacks no more of a file than the archive's list says."""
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


def read_npz(name: str, content: bytes, engine: Engine, hints: Hints) -> Source:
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
    return matrix_source(name, matrix, engine, hints)


def read_dense(name: str, content: bytes, engine: Engine, hints: Hints) -> Source:
    """The `array` form of Matrix Market: all values, column by column, or those of the lower triangle."""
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
