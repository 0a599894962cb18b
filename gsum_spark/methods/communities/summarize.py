"""The communities method from end to end: prepare the graph, search, and make the tables and metrics."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.leiden import Partition
from gsum_spark.graph.modularity import Network, NullModel, masses_of
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.partitions import parents_of
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.traversal import connected_pieces
from gsum_spark.graph.weights import fingerprint, in_units, weight_dispersion, weight_unit
from gsum_spark.methods.communities.hierarchy import HierarchySearch, Partitions, with_inertia
from gsum_spark.methods.communities.measures import Counts, bits_saved, margins_of
from gsum_spark.methods.communities.options import Communities, driver_room, recorded
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.earlier import EarlierRun, earlier_run
from gsum_spark.methods.levels import Levels, level_tables
from gsum_spark.methods.lossy import doubtful_nodes, node_table, superedge_table
from gsum_spark.methods.size_bounds import require_feasible
from gsum_spark.methods.stable_ids import assign_stable_ids
from gsum_spark.summary.two_sided import LEFT_SIZE
from gsum_spark.support.arrays import Ints, Singles, sizes_of
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_LEAST_KNOWN = 0.5  # of the nodes must be in the previous summary, or else the search starts afresh
_LEAST_KEPT = 0.75  # of the previous modularity must hold in the new graph
_CURVE_POINTS = 60
_MAX_NODES = 2**30  # a sweep has a label for each community, and one for each node that might start its own


def _edge_unit(graph: ShardedGraph) -> tuple[float, ShardedGraph]:
    """Return the weight that is worth one plain edge, and the graph with whole-number weights."""
    whole = in_units(graph, step := weight_unit(graph))
    return step * weight_dispersion(whole, degree_corrected=True), whole


def _earlier_partitions(previous: EarlierRun) -> Partitions:
    of_nodes, manifest = previous.levels.of_nodes(), previous.contents.manifest
    level = max(manifest["metrics"]["community_level"] - manifest.get("level", 0), 0)
    of_nodes = [labels.astype(np.int32) for labels in of_nodes]
    return Partitions(of_nodes[-1] if level + 1 < len(of_nodes) else None, of_nodes[level], of_nodes[:level][::-1])


def _with_earlier_resolution(options: Communities, previous: EarlierRun) -> Communities:
    stored = previous.contents.manifest["options"]
    for name in ("min_size", "max_size", "top_k"):
        if stored[name] and getattr(options, name) is None:
            notice(f"The previous summary had --{name.replace('_', '-')} {stored[name]}, and this run has not.")
    return replace(options, resolution=options.resolution or stored["resolution"])


def _is_good_start(network: Network, previous: EarlierRun, start: Ints, options: Communities, model: NullModel) -> bool:
    """Tell whether the earlier communities still suit the graph. If not, holding on to them would cost modularity."""
    manifest, known = previous.contents.manifest, start >= 0
    if manifest["options"]["resolution"] != options.resolution or known.mean() < _LEAST_KNOWN:
        return False
    labels = np.where(known, start, start.max() + 1).astype(np.int32)
    quality = network.quality(labels) / model.total
    return bool(quality >= _LEAST_KEPT * known.mean() ** 2 * manifest["metrics"]["objective"])


def _curve(counts: Counts) -> list[list[float]]:
    """Return the share of the edges inside the so many largest communities, as found and by chance."""
    places = np.unique(np.geomspace(1, len(counts.inside), _CURVE_POINTS).round().astype(int))
    shares = (
        np.round(np.cumsum(own)[places - 1] / counts.total, 6).tolist() for own in (counts.inside, counts.expected)
    )
    return list(map(list, zip(places.tolist(), *shares, strict=True)))


def _tell_disconnected(counts: list[int], found: Partitions) -> None:
    below_top = counts if found.top is None else counts[:-1]
    if any(below_top):
        some = counted(counts[0], "community", "communities") if counts[0] else "some groups"
        notice(f"To meet a bound on sizes, {some} had to join unlinked nodes. The column `connected` marks them.")
    if found.top is not None and counts[-1]:
        notice(f"On the top level, {counted(counts[-1], 'group')} had to join communities without a link between them.")


def _tables(
    graph: NamedGraph, levels: Levels, stable_ids: list[Ints], margins: Pieces[Singles], connected: list[Any]
) -> dict[str, ComputedTable]:
    flags = iter(connected)

    def describe(groups: Ints, count: int) -> dict[str, Any]:
        left = {LEFT_SIZE: sizes_of(groups[: graph.sharded.boundary], count)} if graph.bipartite else {}
        return {"connected": next(flags), **left}

    labels, (upper, supernodes, levels_table) = levels.labels, level_tables(graph, levels, stable_ids, describe)
    return {
        "nodes": node_table(graph, labels, stable_ids[0], margins, upper),
        "supernodes": ComputedTable.of(pa.table(supernodes)),
        "superedges": superedge_table(graph, labels),
        "levels": levels_table,
    }


def _metrics(by_level: list[Counts], saved: list[float], found: Partitions, resolution: float) -> dict[str, Any]:
    return {
        "modularity": by_level[0].modularity(),
        "modularity_by_level": [counts.modularity() for counts in by_level],
        "community_level": len(found.splits),
        "objective": by_level[len(found.splits)].modularity(resolution),
        "bits_saved": saved[0],
        "bits_saved_by_level": saved,
        "bits_per_edge": by_level[0].bits_per_edge(),
        "inside_by_count": _curve(by_level[0]),
    }


def _search(
    request: Request[Communities], graph: ShardedGraph, model: NullModel, previous: EarlierRun | None, checksum: str
) -> tuple[Partitions, bool]:
    """Return the communities, and whether they were searched afresh, and not from the previous ones."""
    options, before = request.options, previous and _earlier_partitions(previous)
    if previous and before:
        weighted_alike = previous.contents.manifest["weighted"] == request.graph.weighted
        if weighted_alike and previous.had_same_input(checksum, recorded(options)):
            return before, False
        if _is_good_start(Network.of(graph, NullModel.nodes_in, model), previous, before.communities, options, model):
            model = with_inertia(model, graph, before.communities)
        else:
            notice(
                "The previous communities no longer suit, so the search starts afresh. Stable ids go on where they can."
            )
            before = None
    network = Network.of(graph, NullModel.nodes_in, model, driver_room(options, graph.edges))
    return HierarchySearch(graph, network, options, request.seed).run(before, request.seconds), before is None


def _margins(graph: ShardedGraph, model: NullModel, labels: Ints, counts: Counts, unit: float) -> Pieces[Singles]:
    volumes, bits = masses_of(counts.volumes * unit, model.total, model.resolution), counts.bits_per_edge() / unit
    partition = Partition(labels, volumes, sizes_of(labels, kind=np.int32))
    ties = Network.of(graph, NullModel.nodes_in, model).ties_by_shard(partition)
    return ties.map(lambda own: margins_of(own.lead, bits))


def summarize_communities(request: Request[Communities]) -> Result:
    """Find communities, afresh or from the previous run's, and make their tables."""
    graph, options, seconds, previous = request.graph, request.options, request.seconds, None
    if graph.sharded.nodes > _MAX_NODES:
        raise InputError(f"--method communities takes up to {_MAX_NODES:,} nodes. --method blocks takes twice as many.")
    require_feasible(replace(graph.sharded, boundary=0), {"--top-k": options.top_k}, options.min_size or 1)
    if request.series.previous is not None:
        with stage("previous", seconds):
            previous = earlier_run(request.series.previous, graph)
        options = _with_earlier_resolution(options, previous)
    sharded = graph.sharded if graph.weighted else graph.sharded.without_weights()
    unit, whole = _edge_unit(sharded) if graph.weighted else (1.0, sharded)
    checksum = fingerprint(whole) if graph.checksum is None else f"{graph.checksum % 2**64:016x}"
    total = sharded.weight_sums.total * sharded.sides / 2 if graph.weighted else float(sharded.edges)
    model = NullModel(sharded.sides, sharded.boundary, options.resolution or 1, total)
    found, afresh = _search(replace(request, options=options), sharded, model, previous, checksum)
    with stage("tables", seconds):
        partitions = found.finest_first()
        levels, _ = Levels(partitions[0], list(map(parents_of, partitions, partitions[1:]))).largest_first()
        by_level, saved, connected = [], [], []
        for labels in (own.astype(np.int32, copy=False) for own in levels.of_nodes()):
            by_level.append(counts := Counts.of(sharded, labels, unit))
            saved.append(round(bits_saved(sharded, labels, counts, graph.weighted), 2))
            connected.append(np.ones(len(counts.inside), bool))
            if options.min_size or options.top_k:
                connected[-1] &= sizes_of(parents_of(connected_pieces(sharded, labels), labels)) == 1
        stable_ids, lineage = assign_stable_ids(graph, levels, previous, request.series, afresh)
        margins = _margins(sharded, model, levels.labels, by_level[0], unit)
        tables = _tables(graph, levels, stable_ids, margins, connected)
    with stage("margins", seconds):
        linked = sharded.degrees > 0
        if graph.weighted:
            linked = sharded.per_node(lambda shard, _: shard.strengths().any(axis=1), None)
        doubtful = doubtful_nodes(graph, tables["nodes"], linked)
    disconnected = [int((~flags).sum()) for flags in connected]
    metrics = _metrics(by_level, saved, found, options.resolution or 1) | {
        "doubtful_nodes": doubtful,
        "disconnected_by_level": disconnected,
        **({"edge_unit": unit} if graph.weighted else {}),
    }
    _tell_disconnected(disconnected, found)
    keys = {"fingerprint": checksum, **lineage, **({"two_sided": True} if graph.bipartite else {})}
    return Result(tables, recorded(options), metrics, keys)
