"""From a graph to its k-summary: search on the error itself, cluster the rows as the paper does, keep the best."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.ksummary.budget import Budget
from gsum_spark.methods.ksummary.clustering import cluster, recentred, row_sketches, squared_sketches
from gsum_spark.methods.ksummary.options import MAX_K, KSummary
from gsum_spark.methods.ksummary.outcome import Outcome
from gsum_spark.methods.ksummary.refining import Refiner, least_error
from gsum_spark.methods.ksummary.search import search_budget, search_k, search_regions
from gsum_spark.methods.lossy import degree_columns, leaders, lossy_tables, superedge_columns
from gsum_spark.storage.checkpoints import resumable
from gsum_spark.summary.bits import graph_bits, partition_bits, superedge_bits
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

_LLOYD_ROUNDS = 6
_MIN_WEIGHT = 1e-100
_FEW = 30  # supernodes, up to which a start often ends in a poor optimum, and another is cheap
_MAX_FROM_REGIONS = 250  # so that all pairs of regions fit the driver


def summarize_k(request: Request[KSummary]) -> Result:
    """Find partitions by several routes, and keep the one with the least error."""
    graph, options, seed, seconds = request.graph, request.options, request.seed, request.seconds
    sharded = graph.sharded if graph.weighted else graph.sharded.without_weights()
    if (options.k or 0) > sharded.nodes:
        raise InputError(f"--k is {options.k:,}, but the graph has only {counted(sharded.nodes, 'node')}.")
    sharded.require_weight()
    if sharded.weight_sums.largest < _MIN_WEIGHT:
        raise InputError(f"Every weight is below {_MIN_WEIGHT:g}, too small to square. Scale the weights.")
    share = options.budget
    budget = None if share is None else Budget(share * graph_bits(sharded.nodes, sharded.edges), sharded.nodes)
    norm = "l2" if options.norm == "l1" and not graph.weighted else options.norm  # without weights, l1 is 2 l2^2

    searched = sharded.nearby()
    candidates = _candidates(searched, budget or int(options.k or 1), norm, seed, seconds)
    with stage("judge", seconds):
        outcomes = {route: Outcome.of(searched, labels, budget) for route, labels in candidates.items()}
        errors = {route: outcome.error(norm, seed) for route, outcome in outcomes.items()}
        route = min(errors, key=errors.__getitem__)
    with stage("tables", seconds):
        outcome = outcomes[route] if searched is sharded else Outcome.of(sharded, candidates[route], budget)
        labels, sizes = outcome.labels, outcome.sizes
        nodes = {"supernode": labels, **degree_columns(graph)}
        supernodes = {"id": np.arange(len(sizes), dtype=np.int32), "size": sizes}
        supernodes["leaders"] = leaders(graph, labels, sizes)
        rows = partial(_superedge_rows, sizes, sharded.directed, graph.weighted)
        superedges = ComputedTable(outcome.superedges.map(rows), rows(NO_SUPEREDGES).schema, outcome.kept)
    used = {"k": options.k and int(options.k), "budget": share and float(share), "norm": options.norm}
    metrics = _metrics(outcome) | {"route": route, "judged_by": norm, "route_errors": errors}
    return Result(
        lossy_tables(graph, nodes, supernodes, superedges), used, metrics, {"superedges_dropped": outcome.dropped}
    )


def _merged(refiner: Refiner, size: int | Budget, norm: str, seed: int) -> dict[str, Ints]:
    found = (
        search_budget(refiner, size.most_k(MAX_K), seed) if isinstance(size, Budget) else search_k(refiner, size, seed)
    )
    routes = {"merges": found.labels}
    if found.k <= _MAX_FROM_REGIONS:
        routes["regions"] = search_regions(refiner, found.k, seed).labels
    if norm == "l1":  # the squared error of roots grows with the weights as the l1 error does
        routes["merges on roots"] = search_k(
            Refiner(refiner.graph.reweighted(np.sqrt), refiner.budget), found.k, seed
        ).labels
    return routes


def _clustered(refiner: Refiner, merged: dict[str, Ints], norm: str, seed: int) -> dict[str, Ints]:
    found = least_error(*(refiner.measure(merged[route]) for route in ("merges", "regions") if route in merged))
    graph, k = refiner.graph, int(merged["merges"].max()) + 1
    sketcher, l1 = squared_sketches if norm == "cut" else row_sketches, norm != "l2"
    routes = {"clustering": cluster(sketcher(graph, l1, derive(seed, "sketch")), graph.bounds, k, l1, seed)}
    if norm == "cut":
        squared = squared_sketches(graph, False, derive(seed, "sketch"))
        routes["merges, then clustering"] = recentred(squared, graph.bounds, found.labels, _LLOYD_ROUNDS)
    elif (clustered := refiner.measure(routes["clustering"])).error < found.error or k <= _FEW:
        routes["clustering, then moves"] = refiner.polished(refiner.merged(clustered, k)).labels
    return routes


def _candidates(
    graph: ShardedGraph, size: int | Budget, norm: str, seed: int, seconds: dict[str, float]
) -> dict[str, Ints]:
    """Partitions by the name of their route. The paper's is always one, so the best has its guarantee."""
    largest, budget = graph.weight_sums.largest, size if isinstance(size, Budget) else None
    refiner = Refiner(graph.reweighted(lambda weights: weights / largest), budget)
    with stage("merge", seconds):
        routes = resumable("merge", partial(_merged, refiner, size, norm, seed))
    with stage("cluster", seconds):
        routes |= resumable("cluster", partial(_clustered, refiner, routes, norm, seed))
    k = int(routes["merges"].max()) + 1
    if graph.boundary:  # clustering knows no sides
        routes = {route: refiner.merged(refiner.measure(labels), k).labels for route, labels in routes.items()}
    return routes


def _superedge_rows(sizes: Ints, directed: bool, weighted: bool, pairs: Superedges) -> pa.Table:
    return pa.table(superedge_columns(pairs, sizes, directed, weighted))


def _metrics(outcome: Outcome) -> dict[str, Any]:
    nodes, k = outcome.graph.nodes, len(outcome.sizes)
    return {
        "l2_per_node": outcome.lifted_l2 / nodes,
        "l2_stored_per_node": outcome.stored_l2 / nodes,
        "l2_empty_per_node": math.sqrt(outcome.graph.weight_sums.squares) / nodes,
        "bits": round(partition_bits(nodes, k) + outcome.kept * superedge_bits(k, outcome.most_edges), 2),
        "graph_bits": round(graph_bits(nodes, outcome.graph.edges), 2),
    }
