"""A summary seen on one of its upper levels: a summary in its own right, whose supernodes are that level's groups."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.table import ComputedTable, DerivedTable, EngineTable
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges, renumber, superedge_columns
from gsum_spark.storage.manifest import Manifest
from gsum_spark.summary.contents import SummaryContents, int_column, superedge_rows, weight_column
from gsum_spark.summary.levels import level_column, on_each_level
from gsum_spark.summary.two_sided import STORED_COLUMNS, folded_columns, needs_halves, unfolded
from gsum_spark.support.arrays import Ints
from gsum_spark.support.progress import notice


def single_level(contents: SummaryContents) -> ComputedTable:
    """Return the table `levels` of a summary that stores none."""
    k, hierarchy = contents.k, contents.hierarchy
    columns = {"level": np.zeros(k, np.int32), "id": np.arange(k, dtype=np.int32), "parent": pa.nulls(k, pa.int32())}
    return ComputedTable.of(pa.table(columns | {"size": hierarchy.sizes[0], "stable_id": hierarchy.stable_ids[0]}))


def _relabelled(sources: dict[str, str], names: Ints, source: str, rows: pa.Table) -> pa.Table:
    """Return the columns that `sources` names, each from its stored one. Stable ids are looked up in `names`."""
    columns = {name: rows[stored] for name, stored in sources.items()}
    if "stable_id" in sources:
        columns["stable_id"] = names[int_column(rows, sources["stable_id"], 0, len(names), source, "nodes")]
    return pa.table(columns)


def _nodes_on_level(nodes: EngineTable, contents: SummaryContents, level: int) -> EngineTable:
    """Return the table `nodes` with its columns of groups moved down, so that `level` becomes level 0."""
    names, count = contents.hierarchy.stable_ids[level], len(contents.hierarchy.stable_ids)
    moved = {level_column(above - level): level_column(above) for above in range(level, count)}
    moved["stable_id"], gone = level_column(level), set(map(level_column, range(count - level, count)))

    def plan(columns: list[str]) -> tuple[list[str], Callable[[pa.Table], pa.Table]]:
        sources = {name: moved.get(name, name) for name in columns if name not in gone}
        return list(dict.fromkeys(sources.values())), partial(_relabelled, sources, names, contents.source)

    return DerivedTable(nodes, contents.engine, plan)


def _checked_superedges(k: int, source: str, rows: pa.Table) -> Superedges:
    src, dst, edges = superedge_rows(k, "edges", source, rows)
    weights = weight_column(rows, "weight", source, "superedges")
    return Superedges(src.astype(np.int32), dst.astype(np.int32), edges.astype(np.int64), weights)


def _superedges(contents: SummaryContents, level: int) -> pa.Table:
    """Add up the superedges on the driver."""
    hierarchy, directed = contents.hierarchy, contents.directed
    *_, groups = on_each_level(np.arange(contents.k), hierarchy.parents[:level])
    if needs_halves(contents):
        halves = contents.scan("superedges", *STORED_COLUMNS).map(partial(unfolded, contents.k, contents.source))
        pairs = renumber(add_superedges(halves.gather()), (2 * groups[:, None] + (0, 1)).ravel(), False)
        return pa.table(folded_columns(pairs, hierarchy.sizes[level], True))
    parts = contents.scan("superedges", "src", "dst", "edges", "weight")
    pairs = add_superedges(parts.map(partial(_checked_superedges, contents.k, contents.source)).gather())
    return pa.table(superedge_columns(renumber(pairs, groups, directed), hierarchy.sizes[level], directed, True))


def on_level(
    contents: SummaryContents, stored: dict[str, EngineTable], level: int
) -> tuple[Manifest, dict[str, EngineTable]]:
    """Return the manifest and the tables of an upper level. `stored` has the summary's tables as users see them."""
    manifest, superedges = contents.manifest, _superedges(contents, level)
    rows = stored["levels"].to_arrow().sort_by([("level", "ascending"), ("id", "ascending")])
    rows = rows.filter(pc.field("level") >= level)
    rows = rows.set_column(0, "level", pc.subtract(rows["level"], pa.scalar(level, pa.int32())))
    tables = {
        "nodes": _nodes_on_level(stored["nodes"], contents, level),
        "supernodes": ComputedTable.of(rows.filter(pc.field("level") == 0).drop_columns(["level", "parent"])),
        "superedges": ComputedTable.of(superedges),
        "levels": ComputedTable.of(rows),
    }
    if manifest["options"].get("unknown"):
        notice("Unknown pairs are counted only between blocks, so this level's densities take them as unlinked.")
    next_ids = manifest["next_stable_ids"][level:]
    keys = {"level": manifest.get("level", 0) + level, "levels": manifest["levels"][level:], "previous": None}
    keys["finest_supernodes"] = manifest.get("finest_supernodes", contents.k)
    keys |= {"supernodes": len(tables["supernodes"]), "next_stable_id": next_ids[0], "next_stable_ids": next_ids}
    keys |= {
        "options": manifest["options"] | {"unknown": None},
        "tables": {name: len(own) for name, own in tables.items()},
    }
    return manifest | keys, tables
