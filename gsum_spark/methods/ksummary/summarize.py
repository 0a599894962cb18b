"""Make a k-summary: search on the error itself, cluster the rows as the paper does, and keep the best result."""

import math
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges, superedge_columns
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.ksummary.clustering import cluster_rows, lloyd, squared_sketches
from gsum_spark.methods.ksummary.options import MAX_K, KSummary, KSummaryLimits
from gsum_spark.methods.ksummary.search import L2Refiner, least_error, search_budget, search_k, search_regions
from gsum_spark.methods.ksummary.superedges import BitBudget, RouteSummary
from gsum_spark.methods.lossy import plain_tables
from gsum_spark.methods.size_bounds import most_supernodes, require_feasible
from gsum_spark.storage.checkpoints import resumable
from gsum_spark.summary.bits import graph_bits, partition_bits, superedge_bits
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

_MIN_WEIGHT = 1e-100


def summarize_k(request: Request[KSummary], limits: KSummaryLimits) -> Result:
    """Find partitions by merges and by the paper's clustering, and keep the one with the least error."""
    graph, options, seed, seconds = request.graph, request.options, request.seed, request.seconds
    sharded = graph.sharded if graph.weighted else graph.sharded.without_weights()
    _check(sharded, options)
    require_feasible(sharded, {"--k": options.k}, min_size := int(options.min_size or 1))
    share = options.budget
    budget = None if share is None else BitBudget(share * graph_bits(sharded.nodes, sharded.edges), sharded.nodes)
    norm = "l2" if options.norm == "l1" and not graph.weighted else options.norm  # without weights, l1 is 2 l2^2
    searched = sharded.local_if_small()
    largest = searched.weight_sums.largest
    refiner = L2Refiner(searched.reweighted(lambda weights: weights / largest), budget, limits, min_size)

    with stage("merge", seconds):
        routes = resumable("merge", partial(_by_merges, refiner, int(options.k or 1), norm, seed))
    with stage("cluster", seconds):  # the paper's route always runs, so the best route has its guarantee
        routes |= resumable("cluster", partial(_by_clustering, refiner, routes, norm, seed))
    if searched.boundary or min_size > 1:  # clustering ignores the sizes, and the sides of a bipartite graph
        k = int(options.k or routes["merges"].max() + 1)
        routes = {route: refiner.merged(refiner.measure(labels), k).labels for route, labels in routes.items()}
    with stage("judge", seconds):
        summaries = {route: RouteSummary(searched, labels, budget) for route, labels in routes.items()}
        errors = {route: summary.error(norm, seed, limits.cut_steps) for route, summary in summaries.items()}
        route = min(errors, key=errors.__getitem__)
    with stage("tables", seconds):
        best = summaries[route] if searched is sharded else RouteSummary(sharded, routes[route], budget)
        tables = _tables(graph, best)
    used = {"k": options.k and int(options.k), "budget": share and float(share), "norm": options.norm}
    used["min_size"] = options.min_size and min_size
    metrics = _metrics(best) | {"route": route, "judged_by": norm, "route_errors": errors}
    return Result(tables, used, metrics, {"superedges_dropped": best.dropped})


def _check(graph: ShardedGraph, options: KSummary) -> None:
    if (options.k or 0) > graph.nodes:
        raise InputError(f"--k is {options.k:,}, but the graph has only {counted(graph.nodes, 'node')}.")
    graph.require_weight()
    if graph.weight_sums.largest < _MIN_WEIGHT:
        raise InputError(f"Every weight is below {_MIN_WEIGHT:g}, too small to square. Scale the weights.")


def _by_merges(refiner: L2Refiner, k: int, norm: str, seed: int) -> dict[str, Ints]:
    """Return the labels of each route that merges. With a budget, the search chooses k itself."""
    graph, budget, limits = refiner.graph, refiner.budget, refiner.limits
    found = (
        search_budget(refiner, budget.most_k(min(MAX_K, most_supernodes(graph, refiner.min_size))), seed)
        if budget
        else search_k(refiner, k, seed)
    )
    routes = {"merges": found.labels}
    if found.k <= limits.max_k_for_regions:
        routes["regions"] = search_regions(refiner, found.k, seed).labels
    if norm == "l1":  # the squared error of roots grows with the weights as the l1 error does
        routes["merges on roots"] = search_k(
            L2Refiner(graph.reweighted(np.sqrt), budget, limits, refiner.min_size), found.k, seed
        ).labels
    return routes


def _by_clustering(refiner: L2Refiner, merged: dict[str, Ints], norm: str, seed: int) -> dict[str, Ints]:
    """Return the labels of each route that clusters sketches, with as many supernodes as the merges gave."""
    found = least_error(*(refiner.measure(merged[route]) for route in ("merges", "regions") if route in merged))
    graph, limits, k = refiner.graph, refiner.limits, int(merged["merges"].max()) + 1
    routes = {"clustering": cluster_rows(graph, k, norm, seed, limits.samples)}
    if norm == "cut":
        squared = squared_sketches(graph, False, derive(seed, "sketch"))
        routes["merges, then clustering"] = lloyd(squared, graph.bounds, found.labels, limits.lloyd_rounds)
    elif (clustered := refiner.measure(routes["clustering"])).error < found.error or k <= limits.max_k_for_restart:
        routes["clustering, then moves"] = refiner.polished(refiner.merged(clustered, k)).labels
    return routes


def _tables(graph: NamedGraph, best: RouteSummary) -> dict[str, ComputedTable]:
    labels, sizes, directed, weighted = best.labels, best.sizes, best.graph.directed, graph.weighted

    def rows(pairs: Superedges) -> pa.Table:
        return pa.table(superedge_columns(pairs, sizes, directed, weighted))

    superedges = ComputedTable(best.superedges.map(rows), rows(NO_SUPEREDGES).schema, best.kept)
    return plain_tables(graph, labels, sizes, superedges, _inside_columns(best, weighted) if best.dropped else None)


def _inside_columns(best: RouteSummary, weighted: bool) -> dict[str, Any]:
    """Count the edges inside each supernode. With the nodes' degrees, that tells how many the dropped pairs held."""
    edges, weights = np.zeros(len(best.sizes), np.int64), np.zeros(len(best.sizes))
    for pairs in best.all_superedges.map(lambda own: own.take(own.src == own.dst)).gather():
        edges[pairs.src], weights[pairs.src] = pairs.edges, pairs.weights
    return {"inside_edges": edges} | ({"inside_weight": weights} if weighted else {})


def _metrics(best: RouteSummary) -> dict[str, Any]:
    nodes, k = best.graph.nodes, len(best.sizes)
    return {
        "l2_per_node": best.lifted_l2 / nodes,
        "l2_stored_per_node": best.stored_l2 / nodes,
        "l2_empty_per_node": math.sqrt(best.graph.weight_sums.squares) / nodes,
        "bits": round(partition_bits(nodes, k) + best.kept * superedge_bits(k, best.most_edges), 2),
        "graph_bits": round(graph_bits(nodes, best.graph.edges), 2),
    }
