"""Adds names, profiles and layers to the tables of any method."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import TEXT, untagged
from gsum_spark.graph.named import NamedGraph
from gsum_spark.methods.describing.attributes import classified
from gsum_spark.methods.describing.names import group_names, in_a_name, trait_words
from gsum_spark.methods.describing.profiles import Profiles, profiles_of
from gsum_spark.methods.layers import pair_table
from gsum_spark.summary.levels import level_column
from gsum_spark.support.arrays import Ints
from gsum_spark.support.progress import stage

Tables = dict[str, ComputedTable]


def _described_columns(graph: NamedGraph, with_labels: bool) -> tuple[list[str], list[str], Pieces[pa.Table] | None]:
    """Return the titles of the columns to profile, those of them that are labels, and a table of all for each shard."""
    known = graph.attributes.titles if graph.attributes else {}
    titles = {known.get(column, column): own for column, own in graph.labellings.items()} if with_labels else {}
    labels = {str(number): own for number, own in enumerate(titles.values())}
    others = [
        title for title in dict.fromkeys(map(known.get, graph.options.get("describe", ()))) if title not in titles
    ]
    names = {str(number): title for number, title in enumerate(others, len(labels))}
    if not labels and not names:
        return [], [], None
    own = graph.attributes and graph.attributes.tables.map(lambda table: {at: table[names[at]] for at in names})
    parts, all_titles = graph.node_table(labels | dict.fromkeys(names, TEXT), own).parts, [*titles, *map(str, others)]
    texts = parts.map(lambda table: pa.table([column.cast(TEXT) for column in table.columns[1:]], all_titles))
    return all_titles, list(titles), texts


def _sizes_by_level(tables: Tables) -> list[Ints]:
    if "levels" not in tables:
        sizes = tables["supernodes"].parts.map(lambda rows: rows["size"].to_numpy().astype(np.int32))
        return [np.concatenate(sizes.gather())]
    rows = tables["levels"].to_arrow()
    return np.split(rows["size"].to_numpy(), np.flatnonzero(np.diff(rows["level"].to_numpy())) + 1)


def _profiles(
    graph: NamedGraph, tables: Tables, titles: list[str], labels: list[str], texts: Pieces[pa.Table]
) -> tuple[Profiles, pa.Array]:
    """Return the profiles of what `_described_columns` gave, and the words for each group's traits."""
    sizes, bounds = _sizes_by_level(tables), graph.sharded.bounds
    groups = list(map(level_column, range(len(sizes))))
    attributes = classified(texts, bounds, titles, labels, graph.options.get("decimal") == ",")
    columns = [*groups, *map(str, range(len(titles)))]
    paired = tables["nodes"].parts.join(texts)
    nodes = paired.map(lambda both: pa.table([*both[0].select(groups).columns, *both[1].columns], columns))
    profiles = profiles_of(nodes, bounds, attributes, sizes)
    return profiles, trait_words(profiles.traits, attributes, sum(map(len, sizes)))


def _with_attributes(nodes: ComputedTable, texts: Pieces[pa.Table], columns: list[str]) -> ComputedTable:
    """Add to `nodes` those of the described columns that it lacks. `columns` has their names there."""
    new = [(at, pa.field(name, pa.string())) for at, name in enumerate(columns) if name not in nodes.schema.names]
    schema = pa.schema([*nodes.schema, *(field for _, field in new)])

    def extended(both: tuple[pa.Table, pa.Table]) -> pa.Table:
        return pa.table([*both[0].columns, *(both[1][at].cast(pa.string()) for at, _ in new)], schema.names)

    return ComputedTable(nodes.parts.join(texts).map(extended), schema, len(nodes)) if new else nodes


def _with_node_names(graph: NamedGraph, nodes: ComputedTable) -> ComputedTable:
    if graph.attributes is None or "name" not in graph.options:
        return nodes
    title = graph.attributes.titles[str(graph.options["name"])]
    parts = nodes.parts.join(graph.attributes.tables)
    parts = parts.map(lambda both: both[0].append_column("name", both[1][title].cast(pa.string())))
    return ComputedTable(parts, nodes.schema.append(pa.field("name", pa.string())), len(nodes))


def _shown(ids: pa.Array, names: pa.Array | None, bipartite: bool) -> pa.Array:
    """Return the names of nodes, and the ids of those that have none."""
    ids = untagged(ids, False) if bipartite else ids.cast(pa.string())
    return ids if names is None else pc.coalesce(names, ids)


def _named_groups(graph: NamedGraph, rows: pa.Table, nodes: ComputedTable, traits: pa.Array | None) -> pa.Table:
    """Add the columns `leader_names` and `name` to the rows of all levels, unless the method has named them."""
    leaders, names = rows["leaders"].combine_chunks(), None
    if "name" in nodes.schema.names:
        parts = nodes.parts.sweep(
            lambda own, ids: own.select(["id", "name"]).filter(pc.is_in(own["id"], ids)), leaders.values.unique()
        )
        found = pa.concat_tables(parts)
        names = found["name"].combine_chunks().take(pc.index_in(leaders.values, found["id"].combine_chunks()))
        rows = rows.append_column("leader_names", pa.ListArray.from_arrays(leaders.offsets, names))
    if "name" in rows.column_names:
        return rows
    shown = pa.ListArray.from_arrays(leaders.offsets, _shown(leaders.values, names, graph.bipartite))
    levels = rows["level"].to_numpy() if "level" in rows.column_names else np.zeros(len(rows), np.int32)
    named = group_names(pa.nulls(len(rows), TEXT) if traits is None else traits, levels, shown)
    if "strays" in rows.column_names:  # their leaders say nothing about them
        named = pc.if_else(pc.equal(rows["strays"], rows["size"]), "(strays)", named)
    return rows.append_column("name", named)


def _named_by_leader(bipartite: bool, traits: pa.Table, rows: pa.Table, nodes: pa.Table) -> pa.Table:
    """Name a shard's supernodes of a lossless summary. `traits` has the `words` of each `id` that has any."""
    leaders, names = rows["leader"].combine_chunks(), None
    if "name" in nodes.column_names:
        names = nodes["name"].combine_chunks().take(pc.index_in(leaders, nodes["id"].combine_chunks()))
    words = traits["words"].take(pc.index_in(rows["id"], traits["id"].combine_chunks()))
    return rows.append_column(
        "name", pc.coalesce(words, in_a_name(_shown(leaders, names, bipartite))).cast(pa.string())
    )


def _named_in_shards(graph: NamedGraph, tables: Tables, traits: pa.Array | None) -> ComputedTable:
    """Name supernodes that lie with the shards of their leaders, since they may be as many as the nodes."""
    supernodes, words = tables["supernodes"], pa.nulls(0, TEXT) if traits is None else traits
    ids = np.flatnonzero(np.asarray(words.is_valid())).astype(np.int32)
    shared = supernodes.parts.engine.share(pa.table({"id": ids, "words": words.drop_null()}))
    name = partial(_named_by_leader, graph.bipartite)
    parts = supernodes.parts.join(tables["nodes"].parts).map(lambda both: name(shared.value, *both))
    return ComputedTable(parts, supernodes.schema.append(pa.field("name", pa.string())), len(supernodes))


def in_users_terms(
    graph: NamedGraph, tables: Tables, keys: dict[str, Any], exact: bool, seconds: dict[str, float]
) -> tuple[Tables, dict[str, Any]]:
    """Return a method's tables with names, and with any profiles and layers, and what the manifest gains.

    `keys` are the method's own for the manifest. An `exact` summary is described only if the options ask for that.
    """
    tables, gained, traits = dict(tables), dict[str, Any](), None
    if graph.edge_types:
        with stage("layers", seconds):
            labels = graph.sharded.per_node(lambda rows, _: rows["supernode"].to_numpy(), None, tables["nodes"].parts)
            kinds = {"all_rows": bool(keys.get("counts_rows")), "two_sided": bool(keys.get("two_sided"))}
            tables["layers"] = pair_table(graph, labels, by_type=True, **kinds)
    asked = "name" in graph.options or "describe" in graph.options
    if exact and not asked:
        return tables, gained
    with stage("describe", seconds if asked else {}):
        tables["nodes"] = _with_node_names(graph, tables["nodes"])
        titles, labelled, texts = _described_columns(graph, with_labels=not exact)
        if texts is not None:
            profiles, traits = _profiles(graph, tables, titles, labelled, texts)
            # Titles may clash with the table's own columns, or be no names in Spark.
            columns = ["label" if labelled and not at else f"attribute_{at}" for at in range(len(titles))]
            gained["attributes"] = [own | {"column": name} for own, name in zip(profiles.facts, columns, strict=True)]
            tables |= {"profiles": profiles.table, "nodes": _with_attributes(tables["nodes"], texts, columns)}
        if exact:
            tables["supernodes"] = _named_in_shards(graph, tables, traits)
            return tables, gained
        rows = _named_groups(graph, tables.get("levels", tables["supernodes"]).to_arrow(), tables["nodes"], traits)
    if "levels" in tables:
        tables["levels"] = ComputedTable.of(rows)
        rows = rows[: len(tables["supernodes"])].drop_columns(["level", "parent"])
    return tables | {"supernodes": ComputedTable.of(rows)}, gained
