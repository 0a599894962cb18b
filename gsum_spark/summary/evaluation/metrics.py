"""The errors of a summary against a graph, in sweeps."""

import math
from typing import Any

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.io.graph.node_tables import read_truth
from gsum_spark.io.options import Column, path_or_frame
from gsum_spark.summary.bits import graph_bits
from gsum_spark.summary.contents import Contents
from gsum_spark.summary.evaluation.agreement import agreement
from gsum_spark.summary.evaluation.sizes import Census, lossless_bits, lossy_bits
from gsum_spark.summary.evaluation.triangles import exact_triangles
from gsum_spark.summary.exact import exact_graph
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.residual import Residual, open_residual
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_DUST = 1e-9  # of the graph's weight: what rounding may leave of no error


def _order(contents: Contents, graph: NamedGraph) -> Ints:
    """The summary's nodes: first the graph's, as that numbers them, then the others."""
    if graph.sharded.directed != contents.directed:
        kind, flag = ("directed", "--directed") if contents.directed else ("undirected", "--undirected")
        raise InputError(f"The summary is {kind}, and the graph is not. Read the graph with {flag}.")
    if graph.bipartite != contents.bipartite:
        flag = "--bipartite" if contents.bipartite else "--no-bipartite"
        raise InputError(f"Only one of the summary and the graph is bipartite. Read the graph with {flag}.")
    numbering = contents.members.numbering
    nodes = np.concatenate(graph.ids.sweep(lambda ids, known: known.find(ids), numbering))
    if len(unknown := np.flatnonzero(nodes < 0)):
        raise InputError(
            f"The summary lacks {counted(len(unknown), 'node')} of the graph, such as "
            f"{graph.ids_of(unknown[:1])[0].as_py()!r}. Give the graph that it was made from."
        )
    return np.append(nodes, np.setdiff1d(np.arange(len(numbering.keys)), nodes))


def _model(contents: Contents, order: Ints, weighted: bool) -> tuple[Scaling, Pieces[Rows]]:
    """A lossless summary stands for its restored graph, in which every node is a supernode."""
    if not contents.lossless:
        scaling = contents.scaling(weighted)
        return scaling._replace(labels=scaling.labels[order], scales=scaling.scales[:, order]), contents.superedges(
            weighted
        )

    def rows(links: Links) -> Rows:
        proper = links.src != links.dst
        return Rows(links.src[proper], links.dst[proper], links.times[proper] ** float(weighted))

    restored = exact_graph(contents.manifest, contents.tables, contents.engine, contents.source)
    restored.verify()
    labels = contents.by_node("node")[0, order].astype(np.int32)
    return Scaling.of(labels, len(labels), contents.directed), restored.links.map(rows)


def _matrix_errors(residual: Residual, seed: int) -> dict[str, Any]:
    graph, nodes = residual.graph, len(residual.scaling.labels)
    l1, l2 = residual.norms()
    if l1 <= _DUST * graph.weight_sums.total:
        l1 = l2 = 0.0
    with residual.at_edges() as pieces:
        sums = pieces.map(lambda both: float(np.abs(both[0] - both[1]).sum())).gather()
    return {
        "l1": l1,
        "l2": l2,
        "l2_stored_per_node": l2 / nodes,
        "l2_empty_per_node": math.sqrt(graph.weight_sums.squares) / nodes,
        "cut_norm": residual.cut_norm(seed) if l1 else 0.0,
        "cut_norm_empty": graph.weight_sums.total,
        "adjacency_error": l1 / max(nodes * (nodes - 1), 1),
        "adjacency_error_at_edges": math.fsum(sums) / max(graph.edges * (3 - graph.sides), 1) if l1 else 0.0,
    }


def _degree_errors(residual: Residual) -> dict[str, Any]:
    graph, ones = residual.graph, np.ones((len(residual.scaling.labels), 1), bool)
    errors: Floats = np.abs(np.sum([residual.times(ones, side) for side in range(graph.sides)], axis=0))
    mean = graph.weight_sums.total * graph.sides / len(ones)
    errors[errors <= _DUST * graph.weight_sums.total / len(ones) * 1000] = 0
    return {"degree_error": float(errors.mean()), "degree_error_max": float(errors.max()), "mean_degree": mean}


def _triangle_errors(summary: StoredSummary, graph: NamedGraph, same: bool) -> dict[str, Any]:
    """Either count may be out of reach, which spoils no other figure."""
    exact = expected = skipped = None
    try:
        exact = exact_triangles(graph.sharded, graph.engine)
    except GsumError as error:
        skipped = f"The graph's triangles were not counted. {error}"
    try:
        known = same and exact is not None
        expected = exact if known else summary.contents.rounded(summary.answers(False).count("triangles"))
    except GsumError as error:
        skipped = skipped or f"The summary's triangles were not counted. {error}"
    if skipped:
        notice(skipped)
    elif graph.sharded.directed and summary.contents.degree_corrected:
        notice("This model counts a pair that is linked both ways twice, which raises its triangles over the graph's.")
    off = None if exact is None or expected is None or (expected and not exact) else (expected - exact) / max(exact, 1)
    return {"triangles": exact, "triangles_expected": expected, "triangle_error": off, "triangles_skipped": skipped}


def _measure(
    summary: StoredSummary, graph: NamedGraph, truth: Ints | None, triangles: bool, seed: int
) -> dict[str, Any]:
    """The graph must be cached, and on the summary's engine. `truth` is by node of the graph, or -1."""
    contents, seconds = summary.contents, dict[str, float]()
    both_weighted = graph.weighted and contents.manifest["weighted"]
    weighted = both_weighted or (contents.lossless and graph.weighted == contents.manifest["weighted"])
    if graph.weighted != contents.manifest["weighted"]:
        notice(f"Only the {'graph' if graph.weighted else 'summary'} has weights, so they are left out.")
    sharded: ShardedGraph = graph.sharded if weighted else graph.sharded.without_weights()
    with stage("errors", seconds):
        order = _order(contents, graph)
        nodes, labels = len(order), contents.members.labels[order[: sharded.nodes]]
        result = {"method": contents.manifest["method"], **graph.facts(), "supernodes": contents.k}
        result |= {"nodes": nodes, "weighted": both_weighted}
        with open_residual(sharded, *_model(contents, order, weighted)) as residual:
            result |= _matrix_errors(residual, seed) | _degree_errors(residual)
        if contents.lossless:
            lifted, bits = result["l2"], lossless_bits(contents)
        else:
            census = Census.of(sharded, labels, np.bincount(contents.members.labels))
            lifted = math.sqrt(max(sharded.weight_sums.squares - census.explained, 0))
            bits = lossy_bits(contents, sharded, labels, census)
        result |= {"l2_per_node": lifted / nodes, "graph_bits": round(graph_bits(nodes, sharded.edges), 2)}
        result |= {"bits": round(bits[0], 2), "bits_with_corrections": round(bits[1], 2)}
    if triangles:
        with stage("triangles", seconds):
            result |= _triangle_errors(summary, graph, contents.lossless and not result["l1"])
    if truth is not None:
        if absent := nodes - sharded.nodes:
            notice(f"NMI and ARI leave out {counted(absent, 'node')} that only the summary has. --nodes adds them.")
        result |= agreement(labels[truth >= 0], truth[truth >= 0]) | {"truth_nodes": int((truth >= 0).sum())}
    return result | {"seconds": seconds}


def evaluate_summary(
    summary: StoredSummary, graph: NamedGraph, truth: Any, truth_label: Column | None, triangles: bool, seed: int
) -> dict[str, Any]:
    """Return the errors and sizes that docs/evaluate.md lists. The arguments are those of the public `evaluate`."""
    if summary.engine.spark_version != graph.engine.spark_version:
        raise InputError("Only one of the summary and the graph is on Spark. Pass the same spark= for both.")
    if truth is None and truth_label is not None:
        raise InputError("--truth-label names a column of the true labels. Give those with --truth.")
    with graph.cached():
        labels = None if truth is None else read_truth(path_or_frame(truth), truth_label, graph)
        return _measure(summary, graph, labels, triangles, seed)
