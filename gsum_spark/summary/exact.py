"""Restores the graph from the tables of a lossless summary."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces, Shared
from gsum_spark.engine.table import EngineTable
from gsum_spark.graph.exact import ExactGraph, GraphFacts, exact_shards
from gsum_spark.graph.ids import Numbering, plain_ids
from gsum_spark.graph.kept import KeptColumns, KeptRows
from gsum_spark.graph.kernels.links import Links, add_links
from gsum_spark.graph.kernels.shard import shard_of, split_by
from gsum_spark.io.graph.stored_shards import rows_by_shard, whole_column
from gsum_spark.storage.manifest import Manifest
from gsum_spark.summary.contents import correction_columns, damaged, int_column
from gsum_spark.summary.kernels.expansion import IN_STAR, Supernodes, expand, route_superedges
from gsum_spark.support.arrays import Ints, narrowed, sizes_of


def glyph_names(directed: bool) -> pa.Array:
    """Return the glyphs' names, indexed by the numbers that kernels use."""
    return pa.array(["disconnected", "clique", "in_star", "out_star" if directed else "star"])


def expansion(
    superedges: Pieces[Links], supernodes: Shared[Supernodes], bounds: Ints, facts: GraphFacts, source: str
) -> Pieces[Links]:
    """Return, shard by shard, the links that glyphs, loops and superedges stand for, before any corrections."""

    def build(shard: int, messages: list[Links]) -> Links:
        # Over half of the pairs under a superedge or glyph are edges, so a sound summary expands to at most `most`.
        first, end, most = int(bounds[shard]), int(bounds[shard + 1]), 2 * facts.links
        if (links := expand(add_links(messages), supernodes.value, first, end, facts.directed, most)) is None:
            raise damaged(source, "superedges")
        return links

    return superedges.regroup(
        lambda links: route_superedges(links, supernodes.value, bounds, facts.directed), len(bounds) - 1, build
    )


def read_supernodes(
    table: Pieces[pa.Table], of_node: Ints, numbering: Shared[Numbering], manifest: Manifest, source: str
) -> Supernodes:
    """Check the table `supernodes` of a lossless summary, and bring it to the driver as arrays."""
    k, names = manifest["supernodes"], glyph_names(manifest["directed"])

    def numbered(rows: pa.Table) -> tuple[Ints, ...]:
        hubs = np.full(len(rows), -1, np.int32)
        hubs[np.asarray(rows["hub"].is_valid())] = numbering.value.find(plain_ids(rows["hub"].drop_null()))
        glyphs = pc.index_in(rows["glyph"], names).fill_null(-1).to_numpy().astype(np.int8)
        counts = (
            narrowed(int_column(rows, name, 0, 2**53, source, "supernodes")) for name in ("multiplicity", "loops")
        )
        return int_column(rows, "id", 0, k, source, "supernodes").astype(np.int32), glyphs, hubs, *counts

    parts = table.map(numbered).gather()
    if sum(len(ids) for ids, *_ in parts) != k:
        raise damaged(source, "supernodes")
    columns: list[Ints] = [np.full(k, -1, np.int8), np.empty(k, np.int32)]
    columns += [np.empty(k, np.result_type(*{part[at].dtype for part in parts})) for at in (3, 4)]
    while parts:
        ids, *own = parts.pop()
        for column, values in zip(columns, own, strict=True):
            column[ids] = values
    if (columns[0] < 0).any() or (
        columns[1][columns[0] >= IN_STAR] < 0
    ).any():  # an id that is listed twice leaves a gap
        raise damaged(source, "supernodes")
    if of_node.min() < 0 or of_node.max() != k - 1 or not sizes_of(of_node, k, np.int32).all():
        raise damaged(source, "nodes")
    return Supernodes.of(of_node, *columns)


def _numbered_rows(
    columns: KeptColumns, numbering: Shared[Numbering], weighted: bool, source: str, rows: pa.Table
) -> pa.Table:
    """Check rows of the table `kept`, and return them as `KeptRows` has them."""
    try:
        src, dst = (numbering.value.find(plain_ids(rows[end].drop_null())) for end in ("src", "dst"))
        rows = columns.loaded(rows).set_column(0, "src", [src]).set_column(1, "dst", [dst])
    except pa.ArrowException as error:
        raise damaged(source, "kept") from error
    for name in ("src", "dst", "weight")[: 2 + weighted]:
        int_column(rows, name, 0, 2**53, source, "kept")
    return rows


def exact_graph(manifest: Manifest, tables: Mapping[str, EngineTable], engine: Engine, source: str) -> ExactGraph:
    """Restore the graph without verifying it. The driver holds a few numbers for each node, and no edges."""
    stored: Manifest = {"bipartite": False} | manifest | {"checksum": int(manifest["checksum"], 16)}
    facts = GraphFacts(**{key: stored[key] for key in GraphFacts._fields})
    bounds, k, columns = np.array(manifest["bounds"]), manifest["supernodes"], facts.node_schema.names
    node_rows = tables["nodes"].scan(engine, ["node", "supernode", *columns])
    nodes = rows_by_shard(node_rows, bounds, partial(damaged, source, "nodes"))

    def superedge_links(rows: pa.Table) -> Links:
        ends = (int_column(rows, name, 0, k, source, "superedges") for name in ("src", "dst"))
        return Links.of(next(ends), next(ends), int_column(rows, "multiplicity", 1, 2**53, source, "superedges"))

    def route_corrections(rows: pa.Table) -> Iterator[tuple[int, Links]]:
        src, dst, delta = correction_columns(rows, numbering.value, source)
        for shard, own in split_by(shard_of(bounds, src)):
            yield shard, Links.of(src[own], dst[own], delta[own])

    ids = nodes.map(lambda rows: plain_ids(rows["id"]))
    numbering = nodes.engine.share(Numbering.of(ids, facts.holds_integers))
    listed = tables["supernodes"].scan(engine, ["id", "glyph", "hub", "multiplicity", "loops"])
    supernodes = read_supernodes(listed, whole_column(nodes, "supernode"), numbering, manifest, source)
    corrections = tables["corrections"].scan(engine, ["src", "dst", "delta"])
    corrections_by_shard = corrections.regroup(route_corrections, len(bounds) - 1, lambda _, parts: add_links(parts))
    shared = nodes.engine.share(supernodes)
    superedges = tables["superedges"].scan(engine, ["src", "dst", "multiplicity"]).map(superedge_links)
    expanded = expansion(superedges, shared, bounds, facts, source)
    links = expanded.join(corrections_by_shard).map(lambda both: add_links(list(both)))
    nodes, kept = nodes.map(lambda rows: rows.select(columns)), None
    if "kept" in manifest:
        described = KeptColumns.of(manifest["kept"])
        rows = tables["kept"].scan(engine, described.row_schema(facts.weighted).names)
        numbered = rows.map(partial(_numbered_rows, described, numbering, facts.weighted, source))
        kept = KeptRows.of(numbered, described, bounds, facts.directed, facts.weighted)
    read = manifest.get("left_out_columns", ()), bool(manifest["options"].get("normalize_ids"))
    shards = exact_shards(links, nodes, kept)
    return ExactGraph(shards, bounds, facts, engine, source, kept and kept.columns, *read, nodes)
