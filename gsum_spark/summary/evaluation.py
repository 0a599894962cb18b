"""Measures a summary's errors and size against a graph, in sweeps."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.graph.kernels.supergraph import Superedges, explained_squares, possible_pairs
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph, scattered_superedges
from gsum_spark.graph.triangles import count_triangles
from gsum_spark.io.graph.node_tables import read_truth
from gsum_spark.io.options import Column, path_or_frame
from gsum_spark.summary.agreement import agreement
from gsum_spark.summary.bits import GLYPH_BITS, graph_bits, partition_bits, superedge_bits
from gsum_spark.summary.contents import SummaryContents
from gsum_spark.summary.exact import exact_graph
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.levels import on_each_level
from gsum_spark.summary.residual import Residual, open_residual
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.combinatorics import log_factorials
from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted


class SuperedgeSums(NamedTuple):
    """Sums over the graph's own superedges under the summary's partition."""

    pairs: int
    most_edges: int
    choices: float  # bits to say which pairs of nodes are the edges, given their numbers
    orders: float  # bits of the orders in which a superedge's edges could be listed
    lifted_squares: float  # how much of the sum of squared weights the lifted matrix explains

    @classmethod
    def of(cls, graph: ShardedGraph, labels: Ints, sizes: Ints) -> "SuperedgeSums":
        with graph.shards.engine.share(labels) as shared:
            pieces = scattered_superedges(graph, shared, len(sizes))
            pairs, most, *sums = zip(*pieces.map(partial(_sums_of_piece, sizes, graph.directed)).gather(), strict=True)
        return cls(sum(pairs), max(most), *map(math.fsum, sums))


def _factorial_bits(counts: Ints | Floats) -> float:
    return log_factorials(counts) / math.log(2)


def _sums_of_piece(sizes: Ints, directed: bool, pairs: Superedges) -> SuperedgeSums:
    cells, edges = possible_pairs(sizes, pairs.src, pairs.dst, directed).astype(float), pairs.edges
    choices = -float((np.log1p(cells) + betaln(cells - edges + 1, edges + 1.0)).sum()) / math.log(2)
    orders = _factorial_bits(edges) + (0 if directed else int(edges[pairs.src == pairs.dst].sum()))
    lifted = float(explained_squares(pairs, sizes, directed, lifted=True).sum())
    return SuperedgeSums(len(edges), int(edges.max(initial=0)), choices, orders, lifted)


def lossless_bits(contents: SummaryContents) -> tuple[float, float]:
    """Return a lossless summary's bits alone, and with its corrections. Weights and ids are not counted."""
    nodes, k, tables = contents.manifest["nodes"], contents.k, contents.tables
    stars = sum(count for glyph, count in contents.manifest["metrics"]["glyphs"].items() if glyph.endswith("star"))
    alone = partition_bits(nodes, k) + graph_bits(k, len(tables["superedges"])) + GLYPH_BITS * k
    alone += stars * math.log2(nodes)
    return alone, alone + graph_bits(nodes, len(tables["corrections"]))


def lossy_bits(
    contents: SummaryContents, graph: ShardedGraph, labels: Ints, sums: SuperedgeSums
) -> tuple[float, float]:
    """Return a lossy summary's bits alone, and with what restores dropped superedges and then picks the edges."""
    k, choices = contents.k, sums.choices
    shared = partition_bits(contents.manifest["nodes"], k)
    most_edges = max(contents.superedges(False).map(lambda pairs: pairs.weights.max(initial=0)).gather(), default=0)
    if contents.degree_corrected:  # the degrees by Elias's code; a graph is then a matching of the edges' ends
        degrees = graph.per_node(lambda shard, sides: shard.lengths()[:, :sides].astype(np.int32), graph.sides)
        shared += float((2 * np.floor(np.log2(degrees + 1.0)) + 1).sum())
        ends = np.array([sums_by(labels, side) for side in degrees.T])
        choices = min(choices, _factorial_bits(ends) - _factorial_bits(degrees) - sums.orders)
    alone = shared + len(contents.tables["superedges"]) * superedge_bits(k, int(most_edges))
    return alone, max(shared + sums.pairs * superedge_bits(k, sums.most_edges), alone) + max(choices, 0)


_TOLERANCE = 1e-9  # an error below this share of the graph's weight comes from rounding


def _order(contents: SummaryContents, graph: NamedGraph) -> Ints:
    """Return the summary's node numbers: first those of the graph's nodes in the graph's order, then the others."""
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


def _model(contents: SummaryContents, order: Ints, weighted: bool) -> tuple[Scaling, Pieces[EdgeArrays]]:
    """Return the scales and superedges to compare with. A lossless summary's restored graph has a supernode a node."""
    if not contents.lossless:
        scaling = contents.scaling(weighted)
        reordered = scaling._replace(labels=scaling.labels[order], scales=scaling.scales[:, order])
        return reordered, contents.superedges(weighted)

    def rows(links: Links) -> EdgeArrays:
        proper = links.src != links.dst
        return EdgeArrays(links.src[proper], links.dst[proper], links.times[proper] ** float(weighted))

    restored = exact_graph(contents.manifest, contents.tables, contents.engine, contents.source)
    restored.verify()
    labels = contents.by_node("node")[0, order].astype(np.int32)
    return Scaling.of(labels, len(labels), contents.directed), restored.shards.map(lambda shard: rows(shard.links))


def _matrix_errors(residual: Residual, seed: int) -> dict[str, Any]:
    graph, nodes = residual.graph, len(residual.scaling.labels)
    l1, l2 = residual.norms()
    if l1 <= _TOLERANCE * graph.weight_sums.total:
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
    errors[errors <= _TOLERANCE * graph.weight_sums.total / len(ones) * 1000] = 0
    return {"degree_error": float(errors.mean()), "degree_error_max": float(errors.max()), "mean_degree": mean}


def _triangle_errors(summary: StoredSummary, graph: NamedGraph, same: bool) -> dict[str, Any]:
    """Count actual and expected triangles. If the summary cannot tell, that spoils no other figure."""
    exact, expected, skipped = count_triangles(graph.sharded), None, None
    try:
        expected = exact if same else summary.contents.rounded(summary.answers(False).count("triangles"))
    except GsumError as error:
        skipped = f"The summary's triangles were not counted. {error}"
    if skipped:
        notice(skipped)
    elif graph.sharded.directed and summary.contents.degree_corrected:
        notice("This model counts a pair that is linked both ways twice, which raises its triangles over the graph's.")
    off = None if expected is None or (expected and not exact) else (expected - exact) / max(exact, 1)
    return {"triangles": exact, "triangles_expected": expected, "triangle_error": off, "triangles_skipped": skipped}


def _agreement_by_level(contents: SummaryContents, labels: Ints, truth: Ints) -> dict[str, Any]:
    """Score the supernodes against the true labels, and then each level, theirs included."""
    parents, first = [] if contents.lossless else contents.hierarchy.parents, contents.manifest.get("level", 0)
    scores = [agreement(groups, truth) for groups in on_each_level(labels, parents)]
    counts = contents.manifest.get("levels", [contents.k])
    levels = [{"level": first + at, "groups": counts[at], **own} for at, own in enumerate(scores)]
    return scores[0] | {"truth_nodes": len(truth), "levels": levels}


def _measure(
    summary: StoredSummary, graph: NamedGraph, truth: Ints | None, triangles: bool, seed: int
) -> dict[str, Any]:
    """Measure a cached graph on the summary's engine. `truth` has a label for each of the graph's nodes, or -1."""
    contents, seconds = summary.contents, dict[str, float]()
    both_weighted = graph.weighted and contents.manifest["weighted"]
    weighted = both_weighted or (contents.lossless and graph.weighted == contents.manifest["weighted"])
    if graph.weighted != contents.manifest["weighted"]:
        notice(f"Only the {'graph' if graph.weighted else 'summary'} has weights, so they are left out.")
    sharded = graph.sharded if weighted else graph.sharded.without_weights()
    with stage("errors", seconds):
        order = _order(contents, graph)
        nodes, labels = len(order), contents.members.labels[order[: sharded.nodes]]
        result = {"method": contents.manifest["method"], **graph.facts(), "supernodes": contents.k}
        result |= {"nodes": nodes, "weighted": both_weighted, "level": contents.manifest.get("level", 0)}
        with open_residual(sharded, *_model(summary.model, order, weighted)) as residual:
            result |= _matrix_errors(residual, seed) | _degree_errors(residual)
        if contents.lossless:
            lifted, bits = result["l2"], lossless_bits(contents)
        else:
            sums = SuperedgeSums.of(sharded, labels, np.bincount(contents.members.labels))
            lifted = math.sqrt(max(sharded.weight_sums.squares - sums.lifted_squares, 0))
            bits = lossy_bits(contents, sharded, labels, sums)
        result |= {"l2_per_node": lifted / nodes, "graph_bits": round(graph_bits(nodes, sharded.edges), 2)}
        result |= {"bits": round(bits[0], 2), "bits_with_corrections": round(bits[1], 2)}
    if triangles:
        with stage("triangles", seconds):
            result |= _triangle_errors(summary, graph, contents.lossless and not result["l1"])
    if truth is not None:
        if absent := nodes - sharded.nodes:
            notice(
                f"NMI, AMI and ARI leave out {counted(absent, 'node')} that only the summary has. --nodes adds them."
            )
        result |= _agreement_by_level(contents, labels[truth >= 0], truth[truth >= 0])
    return result | {"seconds": seconds}


def evaluate_summary(
    summary: StoredSummary, graph: NamedGraph, truth: Any, truth_label: Column | None, triangles: bool, seed: int
) -> dict[str, Any]:
    """Return the errors and sizes that docs/evaluate.md lists. The arguments are those of the public `evaluate`."""
    if summary.engine.spark_version != graph.engine.spark_version:
        raise InputError("Only one of the summary and the graph is on Spark. Pass the same spark= for both.")
    if truth is None and truth_label is not None:
        raise InputError("--truth-label names a column of the true labels. Give those with --truth.")
    if summary.of_all_types is not None:
        raise InputError("evaluate compares the edges of all types. Give it the whole summary, and not one type.")
    if summary.manifest.get("signed"):  # its edges are judged, and not its sums
        graph = replace(graph, weighted=False, signed=False)
    graph.require_unsigned("evaluate")
    with graph.cached():
        labels = None if truth is None else read_truth(path_or_frame(truth), truth_label, graph)
        return _measure(summary, graph, labels, triangles, seed)
