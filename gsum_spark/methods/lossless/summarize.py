"""TG-SUM (Berberidis, Liang and Akoglu): find supernodes, choose glyphs and superedges, list the corrections."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Shared
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.exact import GraphFacts, column_facts, graph_facts, name_links, named_rows, require_exact
from gsum_spark.graph.ids import split_by_side
from gsum_spark.graph.kernels.links import Links, add_links, links_of
from gsum_spark.graph.kernels.minhash import band_threshold
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.named import Labelling, NamedGraph
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.lossless.encoding import LosslessEncoding, encode, singleton_cost
from gsum_spark.methods.lossless.options import Lossless
from gsum_spark.methods.lossless.search import Merged, merge_nodes
from gsum_spark.summary.exact import expansion, glyph_names
from gsum_spark.summary.kernels.expansion import Supernodes
from gsum_spark.support.arrays import sizes_of
from gsum_spark.support.progress import stage


def summarize_lossless(request: Request[Lossless]) -> Result:
    """Merge nodes into supernodes, choose the glyphs and superedges, and list the corrections that make them exact."""
    graph, options, sharded = request.graph, request.options, request.graph.sharded
    require_exact(graph)
    labelling = next(iter(graph.labellings.values()), None)
    labels = split_by_side(
        np.zeros(sharded.nodes, np.int32) if labelling is None else labelling.codes, sharded.boundary
    )
    with stage("merge", request.seconds):
        singletons, bits_before = singleton_cost(sharded, int(labels.max()) + 1)
        groupings = list(merge_nodes(sharded, labels, singletons, options, request.seed))
    with stage("tables", request.seconds):
        named = graph.node_table({} if labelling is None else {"label": labelling})
        facts, kept = graph_facts(graph, named, singletons.bundles), graph.kept
        keys = facts._asdict() | {"checksum": f"{facts.checksum:016x}", "bounds": sharded.bounds.tolist()}
        keys |= column_facts(kept and kept.columns, graph.left_out)
        rows = {"kept": kept.columns.stored(named_rows(kept, facts, graph.ids, sharded.bounds))} if kept else {}
        results = {}
        for bands, found in zip(options.each_bands, groupings, strict=True):
            encoding = encode(sharded, found.of_node, singletons, in_bits := options.cost == "bits")
            used = {"cost": options.cost, "bands": bands, "rows": int(options.rows)}
            tables = _tables(graph, labelling, named, encoding, facts) | rows
            results[bands or 0] = Result(tables, used, _metrics(encoding, facts, bits_before, found, in_bits), keys)
    return _with_curve(results) if options.resolutions else results.popitem()[1]


def _with_curve(results: dict[int, Result]) -> Result:
    """Return the coarsest result with all of them, and with the size of each among its metrics."""
    curve = [
        {"bands": bands, "similarity": round(band_threshold(bands, own.options["rows"]), 4)}
        | {name: len(own.tables[name]) for name in ("supernodes", "superedges", "corrections")}
        | {name: own.metrics[name] for name in ("bits_after", "compression_ratio", "relative_size")}
        for bands, own in results.items()
    ]
    last = results[max(results)]
    options, metrics = last.options | {"resolutions": list(results)}, last.metrics | {"resolutions": curve}
    return replace(last, options=options, metrics=metrics, resolutions=results)


def _tables(
    graph: NamedGraph, labelling: Labelling | None, named: ComputedTable, encoding: LosslessEncoding, facts: GraphFacts
) -> dict[str, ComputedTable]:
    shared = graph.engine.share(encoding.supernodes)
    return {
        "nodes": _nodes(graph, labelling, encoding.supernodes),
        "supernodes": _supernodes(graph, named, shared, encoding.counts.supernodes),
        "superedges": _superedges(encoding),
        "corrections": _corrections(graph, encoding, shared, facts),
    }


def _nodes(graph: NamedGraph, labelling: Labelling | None, supernodes: Supernodes) -> ComputedTable:
    labels = {} if labelling is None else {"label": labelling}
    return graph.node_table({"supernode": supernodes.of_node, **labels, "node": range(graph.sharded.nodes)})


def _supernodes(graph: NamedGraph, named: ComputedTable, shared: Shared[Supernodes], count: int) -> ComputedTable:
    """Return a row for each supernode, from the shard of its leader. `named` has the nodes' ids and any labels."""
    bounds, directed = graph.sharded.bounds, graph.sharded.directed

    def rows(supernodes: Supernodes, own: slice, leaders: pa.Table) -> pa.Table:
        glyphs, labelled = glyph_names(directed).take(supernodes.glyphs[own]), "label" in leaders.column_names
        columns = {
            "id": np.arange(own.start, own.stop, dtype=np.int32),
            "size": np.diff(supernodes.starts[own.start : own.stop + 1]).astype(np.int64),
            "label": leaders["label"] if labelled else pa.nulls(len(leaders), pa.string()),
            "glyph": glyphs,
            "hub": pc.if_else(pc.ends_with(glyphs, "star"), leaders["id"], None),
            "multiplicity": supernodes.multiplicities[own].astype(np.int64),
            "loops": supernodes.loops[own].astype(np.int64),
            "leader": leaders["id"],
        }
        return pa.table(columns)

    def in_shard(piece: tuple[int, pa.Table]) -> pa.Table:
        hubs, (first, end) = shared.value.hubs, bounds[piece[0] : piece[0] + 2].astype(np.int32)
        own = slice(*map(int, np.searchsorted(hubs, [first, end])))
        return rows(shared.value, own, piece[1].take(hubs[own] - first))

    schema = rows(Supernodes._make([np.zeros(1, np.int8)] * 7), slice(0, 0), named.schema.empty_table()).schema
    return ComputedTable(named.parts.with_keys().map(in_shard), schema, count)


def _superedges(encoding: LosslessEncoding) -> ComputedTable:
    schema = pa.schema({"src": pa.int32(), "dst": pa.int32(), "multiplicity": pa.int64()})
    rows = encoding.superedges.map(lambda own: pa.table([own.src, own.dst, own.times], schema.names).cast(schema))
    return ComputedTable(rows, schema, encoding.superedge_count)


def _corrections(
    graph: NamedGraph, encoding: LosslessEncoding, supernodes: Shared[Supernodes], facts: GraphFacts
) -> ComputedTable:
    """Return the graph's edges less those that the glyphs and superedges stand for."""

    def difference(both: tuple[Shard, Links]) -> Links:
        return add_links([links_of(both[0], facts.directed), Links(both[1].keys, -both[1].times)])

    shards, bounds = graph.sharded.shards, graph.sharded.bounds
    links = shards.join(expansion(encoding.superedges, supernodes, bounds, facts, "The summary")).map(difference)
    schema = pa.schema({"src": graph.id_type, "dst": graph.id_type, "delta": pa.int64()})
    named = name_links(links, graph.ids, bounds, graph.holds_integers)
    return ComputedTable(named.map(lambda rows: rows.rename_columns(schema.names)), schema, encoding.correction_count)


def _metrics(
    encoding: LosslessEncoding, facts: GraphFacts, bits_before: float, found: Merged, bits: bool
) -> dict[str, Any]:
    costs = [bits_before if bits else facts.links, found.twins_cost, encoding.bits if bits else encoding.parts]
    steps = zip(["alone", "twins", "search"], costs, strict=True)
    names = glyph_names(facts.directed).to_pylist()
    grouped = encoding.supernodes.glyphs[np.diff(encoding.supernodes.starts) > 1]
    return {
        "bits_before": round(bits_before, 2),
        "bits_after": round(encoding.bits, 2),
        "compression_ratio": round(1 - encoding.bits / bits_before, 6),
        "parts": encoding.parts,
        "relative_size": encoding.parts / facts.links,
        "glyphs": {name: int(count) for name, count in zip(names, sizes_of(grouped), strict=False) if count},
        "rounds": [{"step": step, "cost": round(float(cost), 2)} for step, cost in steps],
    }
