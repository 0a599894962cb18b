"""An adjacency matrix as a spreadsheet has it, with or without the names of its rows and columns."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from gsum_spark.graph.ids import SIDE, SIDES, TEXT
from gsum_spark.io.formats.document import GraphDocument
from gsum_spark.io.hints import Hints
from gsum_spark.io.names import usual_ends
from gsum_spark.io.rows import shown
from gsum_spark.io.source import GraphMetadata
from gsum_spark.io.text import decimals
from gsum_spark.io.text.dialect import NO_DATA, SniffedTable, counts_up
from gsum_spark.io.text.fields import Fields, join_quoted
from gsum_spark.io.values import NUMBER, as_text, flags, matches, replaced
from gsum_spark.support.errors import InputError

_NO_EDGE = r"^([+-]?0*[.,]?0*([eE][+-]?[0-9]+)?|-|NA|NaN|nan|(?i:false))$"
_CELL = re.compile(f"{NUMBER}|^[0-9]+,[0-9]+$|^(-|NA|NaN|nan|(?i:true|false))?$").match
_BINARY = {"0", "1", "0.0", "1.0", f"{0:.18e}", f"{1:.18e}"}  # the last as NumPy saves them
_CELLS_AT_ONCE = 2_000_000


def _may_name_columns(first: list[str]) -> bool:
    return len(set(first)) == len(first) and all(first) and (not any(map(_CELL, first)) or all(map(str.isdigit, first)))


def _lacks_row_names(name: str, rows: list[list[str]], whole: bool) -> bool:
    """Return whether rows are a square of numbers, perhaps under names. Refuse what may be one, or part of one."""
    width, worded = len(rows[0]), not any(map(_CELL, rows[0]))
    named = _may_name_columns(rows[0]) and (worded or len(rows) == width + 1 or (not whole and counts_up(rows[0])))
    top = [row[:200] for row in rows[named:][:200]]
    if width < 3 or any(len(row) != width for row in rows) or not all(_CELL(cell) for row in top[:20] for cell in row):
        return False
    square, size = len(rows) - named == width if whole else len(rows) < width, min(len(top), width, 200)
    binary = {cell for row in top for cell in row} <= _BINARY
    hollow = all(re.match(_NO_EDGE, top[at][at]) for at in range(size))
    symmetric = all(top[at][to] == top[to][at] for at in range(size) for to in range(at))
    if square and (binary or (hollow and symmetric) or ((hollow or symmetric) and (worded or width > 3))):
        return True
    sparse = 5 * sum(bool(re.match(_NO_EDGE, cell)) for row in top[:20] for cell in row) > len(top[:20]) * len(top[0])
    if (square and width > 4 and (worded or not sparse)) or (
        worded and width > 3 and (binary or (hollow and size > 3))
    ):
        raise InputError(
            f"{name} may be a matrix without names of rows{'' if square else ', or one that is cut short'}. "
            "Say --format matrix, or for a list of edges name its --src and --dst."
        )
    return False


def looks_like_matrix(name: str, guess: SniffedTable, whole: bool, hints: Hints) -> bool:
    """Return whether the first rows are an adjacency matrix. Refuse them if they may as well be edges."""
    first, *body = guess.all_cells()
    if len(body) < 2 or usual_ends(guess.names) or not all(_CELL(cell) for row in body[:20] for cell in row[1:200]):
        return False
    labels, names = [row[0] for row in body], first[len(first) == len(body[0]) :]
    values = [cell for row in body[:20] for cell in row[1:200]]
    empty = sum(bool(re.match(_NO_EDGE, cell)) for cell in values) / max(len(values), 1)
    distinct = len(set(names)) == len(names) and len(set(labels)) == len(labels)
    named_rows = distinct and len(names) > 1 and set(labels) <= set(names) and (len(labels) == len(names) or not whole)
    if named_rows and (not first[0] or not all(map(_CELL, first)) or len(first) < len(body[0])):
        return True
    if _lacks_row_names(name, [first, *body], whole):
        return True
    binary = len(first) > 2 and set(values) | set(first[1:200]) <= _BINARY
    if all(map(_CELL, first)) and all(map(_CELL, labels)) and first[0]:
        square = len(body) + 1 == len(first) if whole else len(body) < len(first)
        return (square and (binary or (len(first) > 4 and empty > 0.2))) or (binary and len(first) > 4)
    if not distinct or len(names) < 2 or (first[0] and not (len(names) > 3 and empty > 0.3)):
        return False
    if counts_up(labels) and not (len(names) > 2 and set(values) <= _BINARY):
        return len(names) > 3 and empty > 0.3  # else a table of edges that kept its index
    if hints.bipartite or empty > 0.25 or set(values) <= _BINARY:
        return True
    if len(names) > 2 and not any(map(_CELL, labels)):
        raise InputError(
            f"{name} may be a matrix with named rows and columns, or a list of edges with an index. "
            "Say --format matrix, or name its --src and --dst."
        )
    return False


def refuse_spoiled_matrix(name: str, guess: SniffedTable) -> None:
    """Refuse a table that is no sound matrix, but whose first columns hold little else than 0 and 1 either."""
    firsts = [cell for row in guess.rows for cell in row.cells[:4]]
    if guess.dialect.width < 4 or len(guess.rows) < 4 or usual_ends(guess.names):
        return
    ends = [cell for row in guess.rows for cell in row.cells[:2]]
    if all(4 * sum(cell in _BINARY or cell == "-" for cell in cells) >= 3 * len(cells) for cells in (firsts, ends)):
        raise InputError(
            f"{name} holds mostly 0 and 1, but is no sound matrix. --format matrix names the fault. "
            "For a list of edges, name its --src and --dst."
        )


def _require_distinct(document: GraphDocument, ids: pa.Array, what: str) -> None:
    if ids.null_count:
        raise InputError(f"{document.name} is read as a matrix, but one of its {what} has no name. Name it.")
    if len(ids.unique()) < len(ids):
        twice = Counter(ids.to_pylist()).most_common(1)[0][0]
        raise InputError(f"{document.name} is read as a matrix, but has two {what} {twice!r}. Keep one.")


def read_matrix(
    name: str, raw: pa.Array, guess: SniffedTable, hints: Hints, sure_points: bool = False
) -> GraphDocument:
    """Parse a matrix from all its lines, in UTF-8. A cell that is empty or 0 is no edge."""
    dialect, document, (first, *body) = guess.dialect, GraphDocument(name), guess.all_cells()
    joined = join_quoted(as_text(raw), dialect.separator, dialect.quotes, final=True)
    above = guess.rows_above(raw)
    kept = above + np.flatnonzero(~matches(joined.rows[above:], NO_DATA))
    width = len(body[0]) if body else len(first)
    has_names = not all(map(_CELL, first)) or not first[0] or len(first) < width
    has_names = has_names or (width > 2 and _may_name_columns(first) and len(kept) == width + 1)
    has_names = has_names if hints.text.header is None else hints.text.header
    has_labels = has_names and (len(first) < width or not first[0] or not all(_CELL(row[0]) for row in body))
    has_labels = has_labels or (has_names and len(kept) == width)
    if has_names and not 0 <= len(first) - (width - has_labels) <= 1:
        raise InputError(f"{name} is read as a matrix, but has {len(first):,} names above {width:,} cells. Mend them.")
    columns = first[len(first) - (width - has_labels) :] if has_names else list(map(str, range(width)))
    targets, kept = pa.array([cell or None for cell in columns], TEXT), kept[has_names:]
    labels, step = [pa.array([], TEXT)], _CELLS_AT_ONCE // width + 1
    for start in range(0, len(kept), step):
        own = kept[start : start + step]
        fields, lines = Fields(joined.rows.take(own), dialect.separator, dialect.quotes), joined.starts[own] + 1
        if (odd := fields.widths != width).any():
            message = f"has {fields.widths[odd.argmax()]:,} cells, where the matrix has {width:,}. Mend it."
            raise document.fault(lines[odd.argmax()], message)
        numbers = pa.array(start + np.arange(len(own))).cast(TEXT)
        by_column = has_names and len(kept) == len(targets)
        labels.append(fields.column(0) if has_labels else targets[start : start + step] if by_column else numbers)
        cells = fields.cells()
        rows, places = np.divmod(np.flatnonzero(flags(cells.is_valid()) & ~matches(cells, _NO_EDGE)), width)
        rows, places = rows[places >= has_labels], places[places >= has_labels]
        values = replaced(cells.take(rows * width + places), "^(?i:true)$", "1")
        if (bad := ~matches(values, r"^[+-]?[0-9.,][0-9.,eE+-]*$")).any():
            message = f"has the cell {shown(values, int(bad.argmax()))}, which is no number. Mend it."
            raise document.fault(lines[rows[bad.argmax()]], message)
        ends = {"source": labels[-1].take(rows), "target": targets.take(places - has_labels)}
        document.edges.extend(ends | {"weight": values}, lines[rows])
    if hints.weight is not None and document.edges.count:
        weights, mark = document.edges.column("weight"), hints.text.decimal
        document.edges.put("weight", decimals.whole_column(name, weights, dialect.separator, mark, sure_points))
    return with_nodes(document, pa.concat_arrays(labels), targets, hints)


def with_nodes(document: GraphDocument, rows: pa.Array, columns: pa.Array, hints: Hints) -> GraphDocument:
    """Add a matrix's nodes. Rows and columns are the same nodes if they have the same names, and else two sides."""
    _require_distinct(document, rows, "rows")
    _require_distinct(document, columns, "columns")
    ours, theirs = set(rows.to_pylist()), set(columns.to_pylist())
    numbered = all(name.isdigit() for name in ours | theirs)
    mostly_shared = ours != theirs and 2 * len(ours & theirs) > min(len(ours), len(theirs))
    if mostly_shared and not numbered and hints.bipartite is None:
        raise InputError(
            f"The matrix in {document.name} has {min(ours ^ theirs)!r} as a row or a column, but not as both, unlike "
            "others. It may be cut short. If not, say --bipartite for two kinds of node, or --no-bipartite for one."
        )
    sides = pa.array(SIDES).take(np.repeat([0, 1], [len(rows), len(columns)]))
    two = ours != theirs or bool(hints.bipartite)
    nodes = {"id": pa.concat_arrays([rows, columns]), SIDE: sides} if two else {"id": rows}
    document.nodes.extend(nodes)
    document.declared = GraphMetadata(matrix=True, bipartite=two, named_axes=True)
    return document
