"""The nodes that a report can find, the best-connected first, and the labels of its supernodes."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.ids import keys_of, plain_ids
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.hashing import uniforms

MAX_ID_CHARACTERS, _MAX_LABEL_CHARACTERS = 300, 60
_LEADING = 2**40  # added to the rank of a supernode's leaders
_LABELS_SHOWN, _LABELS_COUNTED = (
    4,
    64,
)  # for each supernode; past the latter in one part of the table, counts fall short


class Choice(NamedTuple):
    """What decides a node's rank."""

    supernodes: Ints  # that are listed
    leaders: pa.Array
    degrees: list[str]  # the columns, of which a lossless summary has none

    def degrees_of(self, rows: pa.Table) -> Ints:
        return sum((rows[name].to_numpy() for name in self.degrees), np.zeros(len(rows), np.int64))

    def ranks(self, rows: pa.Table) -> Ints:
        own = self.degrees_of(rows) if self.degrees else np.isin(rows["supernode"].to_numpy(), self.supernodes)
        return np.asarray(own + _LEADING * np.asarray(pc.is_in(plain_ids(rows["id"]), plain_ids(self.leaders))))


def _cut(column: pa.ChunkedArray, most: int) -> pa.ChunkedArray:
    text = column.cast(pa.string())
    return pc.if_else(
        pc.greater(pc.utf8_length(text), most), pc.utf8_replace_slice(text, most - 1, 2**31 - 1, "…"), text
    )


def _bytes_by_rank(ranks: Ints, sizes: Floats) -> tuple[Ints, Floats]:
    distinct, position = np.unique(ranks, return_inverse=True)
    return distinct, sums_by(position, sizes, len(distinct))


def _weigh(rows: pa.Table, choice: Choice) -> tuple[Ints, Floats]:
    """No node takes less room in a page."""
    lengths = pc.binary_length(rows["id"].cast(pa.string())).to_numpy()
    return _bytes_by_rank(choice.ranks(rows), np.minimum(lengths, MAX_ID_CHARACTERS) + 3.0)


def _take(rows: pa.Table, task: tuple[Choice, int, float]) -> pa.Table:
    choice, least, share = task
    ranks, luck = choice.ranks(rows), uniforms(0, keys_of(plain_ids(rows["id"]), 0).copy())
    rows = rows.append_column("rank", [ranks - luck]).append_column("links", [choice.degrees_of(rows)])
    rows = rows.filter((ranks > least) | ((ranks == least) & (luck < share)))
    texts = {"id": MAX_ID_CHARACTERS, "label": _MAX_LABEL_CHARACTERS}
    columns = {name: _cut(rows[name], most) for name, most in texts.items() if name in rows.column_names}
    return pa.table(columns | {name: rows[name] for name in ("supernode", "links", "rank")})


def ranked_nodes(summary: StoredSummary, choice: Choice, room: int) -> pa.Table:
    """No more than might fit that many bytes, by falling `rank`."""
    columns = ["id", "supernode", *choice.degrees, *["label"] * bool(summary.manifest.get("labelled"))]
    parts = summary.tables["nodes"].scan(summary.engine, columns)
    ranks, sizes = _bytes_by_rank(*map(np.concatenate, zip(*parts.sweep(_weigh, choice), strict=True)))
    from_here = np.cumsum(sizes[::-1])[::-1]
    last = max(int((from_here > room).sum()) - 1, 0)
    share = 1 - (from_here[last] - room) / sizes[last]
    return pa.concat_tables(parts.sweep(_take, (choice, int(ranks[last]), share))).sort_by([("rank", "descending")])


def search_index(nodes: pa.Table, summary: StoredSummary) -> dict[str, Any]:
    """In runs of one supernode each, whose leading members come first."""
    nodes = nodes.sort_by([("supernode", "ascending"), ("links", "descending"), ("rank", "descending")])
    supernodes, counts = np.unique(nodes["supernode"].to_numpy(), return_counts=True)
    ids = nodes["id"].to_pylist()  # as text, since JavaScript has no 64-bit integers
    index = {"ids": ",".join(ids) if summary.manifest.get("integer_ids") else ids, "counts": counts.tolist()}
    index |= {"supernodes": summary.contents.names[supernodes].tolist()}
    if not summary.lossless:
        index["degrees"] = nodes["links"].to_numpy().tolist()
    if "label" in nodes.column_names:
        coded = nodes["label"].combine_chunks().dictionary_encode(null_encoding="encode")
        index |= {"labels": coded.dictionary.to_pylist(), "codes": coded.indices.to_numpy().tolist()}
    return index


def _commonest(counts: pa.Table, most: int) -> pa.Table:
    counts = counts.group_by(["supernode", "label"]).aggregate([("nodes", "sum")])
    counts = counts.sort_by([("supernode", "ascending"), ("nodes_sum", "descending"), ("label", "ascending")])
    supernodes = counts["supernode"].to_numpy()
    counts = counts.filter(np.arange(len(counts)) - np.searchsorted(supernodes, supernodes) < most)
    return pa.table({"supernode": counts["supernode"], "label": counts["label"], "nodes": counts["nodes_sum"]})


def label_counts(summary: StoredSummary, supernodes: Ints) -> dict[int, list[tuple[str, int]]]:
    """For each of those supernodes, its commonest labels and how many members have them."""

    def counted(rows: pa.Table) -> pa.Table:
        rows = rows.filter(np.isin(rows["supernode"].to_numpy(), supernodes)).drop_null()
        return _commonest(rows.append_column("nodes", [np.ones(len(rows), np.int64)]), _LABELS_COUNTED)

    held: list[pa.Table] = []
    for part in summary.tables["nodes"].scan(summary.engine, ["supernode", "label"]).map(counted).stream():
        held = [_commonest(pa.concat_tables([*held, part]), _LABELS_COUNTED)]
    found: dict[int, list[tuple[str, int]]] = {}
    shown = _commonest(held[0], _LABELS_SHOWN)
    columns = (shown["supernode"], _cut(shown["label"], _MAX_LABEL_CHARACTERS), shown["nodes"])
    for supernode, label, nodes in zip(*(column.to_pylist() for column in columns), strict=True):
        found.setdefault(supernode, []).append((label, nodes))
    return found
