"""A comparison as a page: the changes in words, the flows between blocks, and the nodes that moved, came or left."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import SIDE, Numbering, plain_ids, side_names, untagged
from gsum_spark.io.values import clipped
from gsum_spark.report.budget import FIRST, RANK, Room, top_rows, with_ranks
from gsum_spark.report.groups import MAX_NAME_CHARACTERS, named_by_ids
from gsum_spark.report.nodes import MAX_NODES, degrees_of
from gsum_spark.report.page import new_room, render, title_of
from gsum_spark.summary.contents import SummaryContents, by_direction
from gsum_spark.support.arrays import Ints
from gsum_spark.support.text import percent
from gsum_spark.workflows.comparison.matching import Matching
from gsum_spark.workflows.comparison.output import change_sentences, drift_words, lead, words_of

_MAX_SENTENCES = 100  # of each kind
_NONE = -1  # the old block of a new node, and the new block of one that is gone


class _Changes(NamedTuple):
    """What tasks need to tell which nodes changed. Moved nodes rank above those that came or left."""

    numbering: Numbering  # of the new summary
    before: Ints  # by node of the new summary, its old block
    successors: Ints
    names: tuple[Ints, Ints]
    integer_ids: bool  # in both summaries
    bipartite: bool

    def of_new(self, rows: pa.Table) -> pa.Table:
        old, new = self.before[self.numbering.find(plain_ids(rows["id"]))], rows["supernode"].to_numpy()
        changed = (old < 0) | (self.successors[old] != new)
        old, new = old[changed], new[changed]
        return self._listed(rows.filter(changed), np.where(old < 0, _NONE, self.names[0][old]), self.names[1][new])

    def of_old(self, rows: pa.Table) -> pa.Table:
        rows = rows.filter(self.numbering.find(plain_ids(rows["id"])) < 0)
        return self._listed(rows, self.names[0][rows["supernode"].to_numpy()], np.full(len(rows), _NONE))

    def _listed(self, rows: pa.Table, old: Ints, new: Ints) -> pa.Table:
        ids, degrees = plain_ids(rows["id"]), degrees_of(rows)
        columns = {SIDE: side_names(ids)} if self.bipartite else {}
        ids = untagged(ids, False) if self.bipartite else ids
        columns["id"] = ids.cast(pa.int64() if self.integer_ids else pa.string())
        columns["name"] = rows["name"].cast(pa.string()) if "name" in rows.column_names else pa.nulls(len(rows), "str")
        table = pa.table(columns | {"old": old, "new": new, "degree": degrees})
        return with_ranks(table, degrees + FIRST * ((old != _NONE) & (new != _NONE)), "id", "old", "new")


def _add_nodes(old: SummaryContents, new: SummaryContents, before: Ints, matching: Matching, room: Room) -> None:
    def scan(contents: SummaryContents) -> Pieces[pa.Table]:
        names = ["name"] * ("name" in contents.manifest["options"])
        return contents.scan("nodes", "id", "supernode", *names, *by_direction("degree", contents.directed))

    names, integers = (old.names, new.names), old.manifest["integer_ids"] and new.manifest["integer_ids"]
    changes = _Changes(new.members.numbering, before, matching.successors, names, integers, new.bipartite)
    with new.engine.share(changes) as now, old.engine.share(changes) as then:
        come = top_rows(scan(new).map(lambda rows: now.value.of_new(rows)), MAX_NODES)
        gone = top_rows(scan(old).map(lambda rows: then.value.of_old(rows)), max(MAX_NODES - len(come), 1))
    room.add("nodes", pa.concat_tables([come, gone]), order=[*[SIDE] * new.bipartite, "id"])


def _add_blocks(name: str, contents: SummaryContents, sizes: Ints, matches: Ints, room: Room) -> None:
    """Pack the stable id, size, match and name of each block, the largest first."""
    columns = {"number": contents.names, "size": sizes, "match": matches, RANK: sizes - np.linspace(0, 0.5, len(sizes))}
    table = contents.tables["supernodes"]
    if "name" in next(table.stream()).column_names:
        stored = table.select(contents.engine, ["id", "name"], None).sort_by("id")
        columns["name"] = clipped(stored["name"], MAX_NAME_CHARACTERS)
    room.add(name, pa.table(columns), 0.15)


def _add_flows(matching: Matching, room: Room) -> None:
    """Pack how many nodes went from each old block to each new one, by stable ids."""
    (old, new, nodes), olds, news = matching.flows, matching.old_names, matching.new_names
    columns = {
        "old": np.concatenate([olds[old], np.full(len(news), _NONE), olds]),
        "new": np.concatenate([news[new], news, np.full(len(olds), _NONE)]),
        "nodes": np.concatenate([nodes, matching.added, matching.removed]),
        "stays": np.concatenate([matching.stays, np.zeros(len(olds) + len(news), bool)]),
    }
    flows = pa.table(columns).filter(columns["nodes"] > 0)
    room.add("flows", with_ranks(flows, flows["nodes"].to_numpy(), "old", "new"), 0.2, ("old", "new"))


def diff_page(
    result: dict[str, Any], old: SummaryContents, new: SummaryContents, before: Ints, matching: Matching
) -> bytes:
    """Return the page of a comparison's `result`. `before` has the old block of each node of the new summary."""
    room, (noun, nouns) = new_room("diff"), words_of(result)
    for name, contents, sizes, matches, names in (
        ("old", old, matching.old_sizes, matching.successors, new.names),
        ("new", new, matching.new_sizes, matching.predecessors, old.names),
    ):
        _add_blocks(name, contents, sizes, np.where(matches < 0, _NONE, names[matches]), room)
    _add_flows(matching, room)
    _add_nodes(old, new, before, matching, room)
    title = " to ".join(result[key]["date"] or title_of(result[key]["path"] or key) for key in ("old", "new"))
    tiles = [
        (drift_words(result["drift"]), "drift"),
        (percent(result["node_drift"]), f"of the nodes changed {noun}"),
        (percent(result["edge_drift"]), f"of the edges between {nouns} differ"),
    ]
    words = {"noun": noun, "nouns": nouns, "named_by_ids": named_by_ids(new.manifest)}
    data = {"words": words, "counts": result["nodes"], "blocks": {"old": old.k, "new": new.k}}
    values = {"lead": lead(result), "changes": change_sentences(result, _MAX_SENTENCES), "noun": noun, "nouns": nouns}
    return render("diff", room, data, title=title, tiles=tiles, **values)
