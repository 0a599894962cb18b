"""TG-SUM (Berberidis, Liang and Akoglu): find supernodes, choose glyphs and superedges, list the corrections."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.exact import Facts, name_links, nodes_checksum
from gsum_spark.graph.kernels.links import Links, add_links, links_of
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.named import Labelling, NamedGraph
from gsum_spark.graph.sides import apart
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.lossless.encoding import Encoding, encode, unmerged
from gsum_spark.methods.lossless.options import Lossless
from gsum_spark.methods.lossless.rounds import Found, find_supernodes
from gsum_spark.summary.exact import expansion, glyph_names
from gsum_spark.summary.kernels.expansion import Supernodes
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import stage

_SUPEREDGES = pa.schema({"src": pa.int32(), "dst": pa.int32(), "multiplicity": pa.int64()})


def require_multiplicities(graph: NamedGraph) -> int:
    """The checksum of the graph's rows, which only a graph with whole weights has."""
    if graph.checksum is None:
        raise InputError(
            "A lossless summary keeps weights that are whole numbers from 1 to 2^53 - 1, and this graph has others. "
            "Scale them, or drop --weight."
        )
    return graph.checksum


def summarize_lossless(request: Request[Lossless]) -> Result:
    """Merge nodes into supernodes, and encode the graph by those, with corrections."""
    graph, options, seed, seconds = request.graph, request.options, request.seed, request.seconds
    require_multiplicities(graph)
    if len(graph.labellings) > 1:
        raise InputError("A summary keeps one label a node. Give --label once; gsum score-labels compares several.")
    labelling = next(iter(graph.labellings.values()), None)
    labels = np.zeros(graph.sharded.nodes, np.int32) if labelling is None else labelling.codes
    labels = apart(labels, graph.sharded.boundary)
    with stage("merge", seconds):
        alone, bits_before = unmerged(graph.sharded, int(labels.max()) + 1)
        found = find_supernodes(graph.sharded, labels, alone, options, seed)
    with stage("tables", seconds):
        encoding = encode(graph.sharded, found.homes, alone, options.cost == "bits")
        facts = _facts(graph, labelling, alone.bundles)
        tables = {
            "nodes": _nodes(graph, labelling, encoding.supernodes),
            "supernodes": _supernodes(graph, labelling, encoding.supernodes),
            "superedges": ComputedTable(
                encoding.superedges.map(_superedge_rows), _SUPEREDGES, encoding.superedge_count
            ),
            "corrections": _corrections(graph, encoding, facts),
        }
    used = {"cost": options.cost, "bands": options.bands and int(options.bands), "rows": int(options.rows)}
    keys = facts._asdict() | {"checksum": f"{facts.checksum:016x}", "bounds": graph.sharded.bounds.tolist()}
    return Result(tables, used, _metrics(encoding, facts, bits_before, found, options.cost == "bits"), keys)


def _facts(graph: NamedGraph, labelling: Labelling | None, links: int) -> Facts:
    bounds, nodes = graph.sharded.bounds, graph.node_table({} if labelling is None else {"label": labelling.column()})
    sums = nodes.parts.with_keys().map(lambda piece: nodes_checksum(int(bounds[piece[0]]), piece[1])).gather()
    integer_labels = labelling is not None and pa.types.is_integer(labelling.names.type)
    kinds = (graph.sharded.directed, graph.mirrored, graph.weighted, graph.integer_ids)
    checksum = (require_multiplicities(graph) + sum(sums)) % 2**64
    return Facts(*kinds, labelling is not None, integer_labels, graph.bipartite, links, checksum)


def _nodes(graph: NamedGraph, labelling: Labelling | None, supernodes: Supernodes) -> ComputedTable:
    labels = {} if labelling is None else {"label": labelling.column()}
    return graph.node_table(
        {"supernode": supernodes.of_node, **labels, "node": np.arange(graph.sharded.nodes, dtype=np.int32)}
    )


def _with_hubs(rows: pa.Table) -> pa.Table:
    hubs = pc.if_else(pc.ends_with(rows["glyph"], "star"), rows["leader"], None)
    return rows.append_column("hub", hubs).select(
        ["id", "size", "label", "glyph", "hub", "multiplicity", "loops", "leader"]
    )


def _supernodes(graph: NamedGraph, labelling: Labelling | None, supernodes: Supernodes) -> ComputedTable:
    k = len(supernodes.glyphs)
    columns = {
        "id": np.arange(k, dtype=np.int32),
        "size": np.diff(supernodes.starts).astype(np.int64),
        "label": pa.nulls(k, pa.string()) if labelling is None else labelling.column(supernodes.hubs),
        "glyph": pa.DictionaryArray.from_arrays(supernodes.glyphs, glyph_names(graph.sharded.directed)),
        "multiplicity": supernodes.multiplicities.astype(np.int64),
        "loops": supernodes.loops.astype(np.int64),
    }
    led = graph.node_table(columns, supernodes.hubs, name="leader")
    return ComputedTable(led.parts.map(_with_hubs), _with_hubs(led.schema.empty_table()).schema, k)


def _superedge_rows(links: Links) -> pa.Table:
    return pa.table([links.src, links.dst, links.times], _SUPEREDGES.names).cast(_SUPEREDGES)


def _corrections(graph: NamedGraph, encoding: Encoding, facts: Facts) -> ComputedTable:
    """What is there, less what glyphs and superedges stand for."""

    def difference(both: tuple[Shard, Links]) -> Links:
        return add_links([links_of(both[0], facts.directed), Links(both[1].keys, -both[1].times)])

    shards, bounds = graph.sharded.shards, graph.sharded.bounds
    supernodes = shards.engine.share(encoding.supernodes)
    links = shards.join(expansion(encoding.superedges, supernodes, bounds, facts, "The summary")).map(difference)
    schema = pa.schema({"src": graph.id_type, "dst": graph.id_type, "delta": pa.int64()})
    named = name_links(links, graph.ids, bounds, graph.holds_integers).map(
        lambda rows: rows.rename_columns(schema.names)
    )
    return ComputedTable(named, schema, encoding.correction_count)


def _metrics(encoding: Encoding, facts: Facts, bits_before: float, found: Found, bits: bool) -> dict[str, Any]:
    costs = [bits_before if bits else facts.links, *found.costs(encoding.bits if bits else encoding.parts).tolist()]
    steps = zip(["alone", "twins", *found.passes], costs, strict=True)
    names = glyph_names(facts.directed).to_pylist()
    grouped = encoding.supernodes.glyphs[np.diff(encoding.supernodes.starts) > 1]
    return {
        "bits_before": round(bits_before, 2),
        "bits_after": round(encoding.bits, 2),
        "compression_ratio": round(1 - encoding.bits / bits_before, 6),
        "parts": encoding.parts,
        "relative_size": encoding.parts / facts.links,
        "glyphs": {name: int(count) for name, count in zip(names, np.bincount(grouped), strict=False) if count},
        "rounds": [{"step": step, "cost": round(cost, 2)} for step, cost in steps],
    }
