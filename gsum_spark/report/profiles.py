"""What the members of the listed groups are like: the rows of `profiles` that a report has room for."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.report.budget import Room, top_rows, with_ranks
from gsum_spark.report.groups import ListedGroups, rows_in_page
from gsum_spark.summary.contents import damaged
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Ints

MAX_PROFILE_ROWS = 400_000
_SHARE = 0.3  # of what is left of the page
_QUARTILES = ("low", "median", "high")


def attributes_of(summary: StoredSummary) -> list[dict[str, Any]]:
    """Return each attribute's name, kind and column of `nodes`, and the share of it that the supernodes explain."""
    manifest, level = summary.manifest, summary.manifest.get("level", 0)
    listed = [
        {"name": own["name"], "kind": own["kind"], "column": own.get("column"), "explained": own["explained"][level]}
        for own in manifest.get("attributes", [])
    ]
    if manifest.get("labelled") and all(own["column"] != "label" for own in listed):
        if listed and not summary.lossless:  # stored without columns; the label is always the first
            return [listed[0] | {"column": "label"}, *listed[1:]]
        listed.append({"name": "label", "kind": "category", "column": "label", "explained": 1.0, "unprofiled": True})
    return listed


def _stored(summary: StoredSummary, groups: ListedGroups, names: list[str]) -> pa.Table:
    nodes, source = summary.manifest["nodes"], summary.name

    def listed(own: pa.Table, rows: list[Ints], sizes: Ints) -> pa.Table:
        group = rows_in_page(own, "supernode", rows, source, "profiles")
        own, group = own.filter(group >= 0), group[group >= 0]
        if (attribute := pc.index_in(own["attribute"], pa.array(names, pa.string()))).null_count:
            raise damaged(source, "profiles")
        count, lift = own["count"].fill_null(0).to_numpy(), own["lift"].fill_null(1.0).to_numpy()
        columns = {"group": group, "attribute": attribute, "value": own["value"].fill_null(""), "count": count}
        columns["total"] = np.rint(count / sizes[group] * nodes / lift)  # the nodes of the graph that have the value
        table = pa.table(columns | {name: own[name] for name in _QUARTILES})
        return with_ranks(table, np.where(count > 0, count, sizes[group]), "group", "attribute", "value")

    parts = summary.contents.scan("profiles", "level", "supernode", "attribute", "value", "count", "lift", *_QUARTILES)
    with summary.engine.share((groups.rows, groups.table["size"].to_numpy())) as shared:
        return top_rows(parts.map(lambda own: listed(own, *shared.value)), MAX_PROFILE_ROWS)


def add_profiles(summary: StoredSummary, groups: ListedGroups, room: Room) -> bool:
    """Pack any rows of `profiles`, first the values that most members have. Tell whether all of them are there."""
    if not (stored := summary.manifest["tables"].get("profiles")):
        return True
    rows = _stored(summary, groups, [own["name"] for own in summary.manifest["attributes"]])
    return bool(len(room.add("profiles", rows, _SHARE, ("group", "attribute", "value"))) == stored)
