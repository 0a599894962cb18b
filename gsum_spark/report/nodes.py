"""The nodes that a report lists and searches: all that fit, the best-connected first."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.ids import SIDE, plain_ids
from gsum_spark.report.budget import FIRST, Room, top_rows, with_ranks
from gsum_spark.report.groups import ListedGroups
from gsum_spark.report.profiles import attributes_of
from gsum_spark.summary.contents import by_direction, int_column
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Ints

MAX_NODES = 2_500_000
_MAX_WITH_DETAILS = 250_000  # nodes. Of more, the room goes to further nodes, and not to margins and strengths


def degrees_of(rows: pa.Table) -> Ints:
    """Return the degrees in rows of `nodes`, with both directions added up, or 0 if the rows have none."""
    columns = (rows[name].to_numpy() for name in rows.column_names if name in ("degree", "out_degree", "in_degree"))
    return sum(columns, np.zeros(len(rows), np.int64))


class _Ranking(NamedTuple):
    """Puts first the nodes that other parts of the page name. The others go by degree, or by their supernode's row."""

    groups: Ints  # by supernode: its row, or that of its lowest ancestor that is listed
    unlisted: Ints  # by supernode: its stable id if it is not listed, and else -1
    named: pa.Array
    by_degree: bool
    source: str

    def ranked(self, rows: pa.Table) -> pa.Table:
        supernodes = int_column(rows, "supernode", 0, len(self.groups), self.source, "nodes")
        groups, unlisted = self.groups[supernodes], self.unlisted[supernodes]
        ranks = degrees_of(rows) if self.by_degree else np.where(unlisted < 0, -groups, -FIRST // 2)
        ranks = ranks + FIRST * np.asarray(pc.is_in(plain_ids(rows["id"]), self.named))
        rows = rows.drop_columns("supernode").append_column("group", [groups]).append_column("unlisted", [unlisted])
        if "label" in rows.column_names:
            rows = rows.set_column(rows.column_names.index("label"), "label", rows["label"].cast(pa.string()))
        return with_ranks(rows, ranks, "id", "group", "unlisted")


def _columns(summary: StoredSummary) -> list[str]:
    manifest, directed = summary.manifest, summary.manifest["directed"]
    columns = ["id", *[SIDE] * summary.contents.bipartite, "supernode", *["name"] * ("name" in manifest["options"])]
    columns += [own["column"] for own in attributes_of(summary) if own["column"]]
    if summary.lossless:
        return columns
    details = by_direction("strength", directed) * manifest["weighted"]
    details += ["margin"] * ("doubtful_nodes" in manifest["metrics"] and not manifest.get("level"))
    return [*columns, *by_direction("degree", directed), *details * (manifest["nodes"] <= _MAX_WITH_DETAILS)]


def add_nodes(summary: StoredSummary, groups: ListedGroups, named: list[pa.Array], room: Room) -> None:
    """Pack the table `nodes` into all the room that is left. `named` has ids that should be in it."""
    hierarchy, rows = summary.contents.hierarchy, np.maximum(groups.rows[-1], 0)
    for below, parents in zip(groups.rows[-2::-1], hierarchy.parents[::-1], strict=True):
        rows = np.where(below >= 0, below, rows[parents])
    unlisted = np.where(groups.rows[0] < 0, hierarchy.stable_ids[0], -1)
    ids = pa.concat_arrays([plain_ids(own) for own in (groups.leaders, *named)]).unique()
    ranking = _Ranking(rows, unlisted, ids, not summary.lossless, summary.name)
    with summary.engine.share(ranking) as shared:
        parts = summary.tables["nodes"].scan(summary.engine, columns := _columns(summary))
        nodes = top_rows(parts.map(lambda own: shared.value.ranked(own)), MAX_NODES)
    room.add("nodes", nodes, order=[name for name in (SIDE, "id") if name in columns])
