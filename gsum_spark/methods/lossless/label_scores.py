"""Score how well labels fit a graph's structure, by the paper's normalised gain over shuffled labels."""

import numpy as np
import pyarrow as pa

from gsum_spark.graph.exact import require_multiplicities
from gsum_spark.graph.ids import split_by_side
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.lossless.encoding import encode, singleton_cost
from gsum_spark.methods.lossless.options import Lossless
from gsum_spark.methods.lossless.search import merge_nodes
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import stage


def _ratios(graph: ShardedGraph, name: str, labels: Ints, options: Lossless, shuffles: int, seed: int) -> list[float]:
    """Return the compression ratio with the labels as they are, and then with each shuffle."""
    labels, right = split_by_side(labels, graph.boundary), np.arange(graph.nodes) >= graph.boundary
    (singletons, before), ratios = singleton_cost(graph, int(labels.max()) + 1), []
    for turn in range(shuffles + 1):
        with stage(f"Scoring {name}, run {turn + 1} of {shuffles + 1}", {}):
            order = np.lexsort((uniforms(derive(seed, "shuffle", turn), np.arange(graph.nodes)), right))  # by side
            (found,) = merge_nodes(graph, labels[order] if turn else labels, singletons, options, derive(seed, turn))
            ratios.append(1 - encode(graph, found.of_node, singletons, bits=True).bits / before)
    return ratios


def label_scores(graph: NamedGraph, options: Lossless, shuffles: int, seed: int) -> pa.Table:
    """Return a row of scores for each column of labels, the best first. The graph must be cached."""
    require_multiplicities(graph)
    if not graph.labellings:
        raise InputError("There are no labels to score. Give --nodes and --label.")
    if options.cost != "bits":
        raise InputError("Labels are scored in bits. Drop the cost.")
    if options.resolutions is not None:
        raise InputError("Labels are scored at one resolution. Give bands in place of resolutions.")
    rows = []
    for name, (names, codes) in graph.labellings.items():
        actual, *shuffled = _ratios(graph.sharded, name, codes, options, shuffles, seed)
        mean, spread = float(np.mean(shuffled)), float(np.std(shuffled, ddof=1))
        gain = {"gain": (actual - mean) / (1 - mean), "spread": spread / (1 - mean)}
        rows.append({"label": name, "kinds": len(names), **gain, "actual": actual, "shuffled": mean})
    return pa.Table.from_pylist(sorted(rows, key=lambda row: -row["gain"]))  # type: ignore[operator]
