"""The groups that a report lists: those of all levels, under one for the whole graph. Each is known by its row."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.values import clipped
from gsum_spark.report.budget import RANK, Room
from gsum_spark.report.columns import is_text
from gsum_spark.storage.manifest import Manifest
from gsum_spark.summary.contents import damaged, int_column
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, Ints, lowest, sums_by

MAX_GROUPS = 120_000
MAX_NAME_CHARACTERS = 300  # of a group's name or label
_SHARE = 0.25  # of the page
_COMMON_COLUMNS = ("name", "side", "left_size", "label", "label_share")


class ListedGroups(NamedTuple):
    """Row 0 is the whole graph. The others go by falling importance, so a parent comes before its children."""

    table: pa.Table  # as in the page
    rows: list[Ints]  # for each level and id, the group's row, or -1 if it is left out
    leaders: pa.Array  # the ids of the nodes by which they are known


def named_by_ids(manifest: Manifest) -> bool:
    """Tell whether a group's name that is only numbers lists the ids of its leaders."""
    return bool(manifest["integer_ids"]) and not any(manifest["options"].get(key) for key in ("name", "group_by"))


def _ranks(summary: StoredSummary, volumes: Floats | None) -> list[Floats]:
    """Rank the groups of each level by their size, plus any volume. No group is above its parent."""
    hierarchy = summary.contents.hierarchy
    ranks: list[Floats] = [hierarchy.sizes[0].astype(float) + (0 if volumes is None else volumes)]
    for parents in hierarchy.parents:
        ranks.append(sums_by(parents, ranks[-1]))
    return ranks


def rows_in_page(stored: pa.Table, column: str, rows: list[Ints], source: str, name: str) -> Ints:
    """Look up in `ListedGroups.rows` the groups that a part of the table `name` has by `column` and any `level`."""
    firsts = np.cumsum([0, *map(len, rows)])
    levels = int_column(stored, "level", 0, len(rows), source, name) if "level" in stored.column_names else 0
    found: Ints = np.concatenate(rows)[firsts[levels] + int_column(stored, column, 0, firsts[1], source, name)]
    return found


def _stored_rows(summary: StoredSummary, rows: list[Ints], wanted: Iterable[str]) -> pa.Table:
    """Read the listed groups' leaders, and those of the wanted columns that the summary has, in the order of rows."""
    name, source = "levels" if "levels" in summary.tables else "supernodes", summary.name
    present = next(summary.tables[name].stream()).column_names
    columns = [own for own in dict.fromkeys(("level", "id", "leader", "leaders", *wanted)) if own in present]

    def listed(own: pa.Table, rows: list[Ints]) -> pa.Table:
        places = rows_in_page(own, "id", rows, source, name)
        return own.append_column("row", [places]).filter(places >= 0)

    stored = pa.concat_tables(summary.tables[name].scan(summary.engine, columns).sweep(listed, rows))
    if len(stored) != sum(int((own >= 0).sum()) for own in rows):
        raise damaged(source, name)
    return stored.sort_by("row")


def _leaders(stored: pa.Table) -> pa.ListArray:
    """Return each group's first two leaders, or the one leader of a lossless supernode."""
    if "leaders" in stored.column_names:
        return pc.list_slice(stored["leaders"], 0, 2).combine_chunks()
    return pa.ListArray.from_arrays(np.arange(len(stored) + 1, dtype=np.int32), stored["leader"].combine_chunks())


def _names(stored: pa.Table) -> pa.ChunkedArray:
    """Return the stored names. Without any, a group goes by its leaders, after a label that most members have."""
    if "name" in stored.column_names:
        return stored["name"]
    leaders = pa.chunked_array([pc.binary_join(_leaders(stored).cast(pa.list_(pa.string())), ", ")])
    if "label" not in stored.column_names:
        return leaders
    labels = pc.replace_substring_regex(stored["label"].cast(pa.string()), r"^(-?\d+)$", r"label \1")
    if "label_share" in stored.column_names:
        labels = pc.if_else(pc.greater(stored["label_share"], 0.5), labels, None)
    return pc.coalesce(pc.binary_join_element_wise(labels, leaders, ": "), leaders)


def _with_whole_graph(column: pa.ChunkedArray, as_text: bool) -> pa.ChunkedArray:
    """Put a blank first, for the row of the whole graph."""
    if as_text or is_text(column.type):
        return pa.chunked_array(
            [pa.nulls(1, pa.string()), *clipped(column.cast(pa.string()), MAX_NAME_CHARACTERS).chunks]
        )
    return pa.chunked_array([pa.array([0]).cast(column.type), *column.chunks])


def listed_groups(summary: StoredSummary, facts: Iterable[str], volumes: Floats | None, room: Room) -> ListedGroups:
    """List the largest groups, with the columns that `facts` names, and pack them.

    With `volumes`, supernodes of many edges count as large too. Those of a lossless summary are often single hubs.
    """
    hierarchy, ranks = summary.contents.hierarchy, np.concatenate(_ranks(summary, volumes)[::-1])
    counts, top = [len(own) for own in hierarchy.sizes], len(hierarchy.sizes) - 1
    chosen, rows = lowest(len(ranks), lambda part: -ranks[part], MAX_GROUPS), np.full(len(ranks), -1, np.int32)
    rows[chosen] = 1 + np.arange(len(chosen))
    by_level = list[Ints](np.split(rows, np.cumsum(counts[::-1])[:-1])[::-1])

    def column(whole: int, values: Iterable[Ints]) -> Ints:
        return np.append(whole, np.concatenate(list(values)[::-1])[chosen])

    parents = (above[below] for below, above in zip(hierarchy.parents, by_level[1:], strict=True))
    columns = {
        "level": column(top + 1, (np.full(count, level, np.int8) for level, count in enumerate(counts))),
        "number": column(0, hierarchy.stable_ids),
        "parent": column(0, [*parents, np.zeros(counts[-1], np.int32)]),
        "size": column(summary.manifest["nodes"], hierarchy.sizes),
        RANK: -np.arange(len(chosen) + 1.0),
    }
    stored = _stored_rows(summary, by_level, wanted := (*_COMMON_COLUMNS, *facts))
    described = {own: stored[own] for own in wanted if own in stored.column_names} | {"name": _names(stored)}
    columns |= {name: _with_whole_graph(own, name == "label") for name, own in described.items()}
    table = room.add("groups", pa.table(columns), _SHARE)
    rows[rows >= len(table)] = -1
    return ListedGroups(table, by_level, _leaders(stored[: len(table) - 1]).flatten())
