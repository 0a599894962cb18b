"""Two long rows, one of sources and one of targets, as PyTorch Geometric's `edge_index` is saved."""

import numpy as np
import pyarrow as pa

from gsum_spark.io.formats.document import GraphDocument
from gsum_spark.io.names import usual_ends
from gsum_spark.io.text.dialect import NO_DATA, SniffedTable, counts_up
from gsum_spark.io.text.fields import Fields
from gsum_spark.io.values import as_text, matches
from gsum_spark.support.errors import InputError

_LONG, _SURELY_LONG = 5, 20  # cells of a row


def looks_like_edge_index(name: str, guess: SniffedTable) -> bool:
    """Return whether a table has two long rows, perhaps under numbers. Refuse one that may as well be a few edges."""
    rows = guess.all_cells()
    if usual_ends(rows[0]) or not 1 < len(rows) < 4 or len(rows[-1]) < _LONG:
        return False
    numbered, named = counts_up(rows[0][not rows[0][0] :]), usual_ends([row[0] for row in rows]) is not None
    sources, targets = map(set, rows[-2:] if numbered else rows[:2])
    alike = 2 * len(sources & targets) >= min(len(sources), len(targets))
    if named or (len(rows) == 2 + (numbered and len(rows) > 2) and alike and len(rows[-1]) > _LONG):
        return True
    if (alike or len(rows[-1]) >= _SURELY_LONG) and not guess.names:
        raise InputError(
            f"{name} has only {len(rows)} long rows. If they hold the sources, the targets and any weights, "
            "say --format edgeindex. If each is an edge, name its --src and --dst."
        )
    return False


def read_edge_index(name: str, raw: pa.Array, guess: SniffedTable) -> GraphDocument:
    """Parse all lines, in UTF-8. A third row holds weights. What pandas adds to number rows and columns is dropped."""
    lines, document = as_text(raw[guess.rows_above(raw) :]), GraphDocument(name)
    lines = lines.filter(~matches(lines, NO_DATA))
    rows = [Fields(lines[at : at + 1], guess.dialect.separator).cells() for at in range(min(len(lines), 5))]
    if indexed := bool(rows[2:]) and not rows[0][0].is_valid:
        rows = [row[1:] for row in rows]
    if rows[2:] and rows[0].equals(pa.array(np.arange(len(rows[0]))).cast(rows[0].type)):
        rows = rows[1:]
        document.remarks.append(f"The first row of {name} counts up, so it is taken to number the columns.")
    if not indexed and (ends := usual_ends([row[0].as_py() or "" for row in rows])):
        rows = [rows[at][1:] for at in dict.fromkeys([*ends, *range(len(rows))])]
    if len(rows) not in (2, 3) or len(set(map(len, rows))) > 1:
        raise InputError(
            f"{name} has not two or three rows of one length: sources, targets and weights. Check --format."
        )
    document.edges.extend(dict(zip(("source", "target", "weight"), rows, strict=False)))
    return document
