"""Placing new nodes into the communities of a stored summary."""

from typing import Any

import numpy as np

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.leiden import MoveRules, Partition
from gsum_spark.graph.modularity import Network, NullModel, masses_of
from gsum_spark.graph.named import NamedGraph
from gsum_spark.methods.communities.measures import margins_of
from gsum_spark.methods.communities.options import SAMPLE_EDGES
from gsum_spark.methods.earlier import classified, compatible_contents, known_supernodes
from gsum_spark.summary.contents import SummaryContents, by_direction
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, sums_by
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_PASSES, _MAX_SWEEPS = 100, 20  # each reaches at least one step further from the known nodes


def _stored_volumes(contents: SummaryContents) -> Floats:
    """Return the sums of the strengths in each community, with the columns of `strengths_in`."""
    name, labels = "strength" if contents.manifest["weighted"] else "degree", contents.members.labels
    strengths = contents.by_node(*by_direction(name, contents.directed))
    if contents.bipartite:
        right = contents.is_right
        strengths = strengths.sum(axis=0) * np.array([~right, right])
    return np.column_stack([sums_by(labels, column) for column in strengths])


def classify_nodes(summary: StoredSummary, graph: NamedGraph) -> tuple[ComputedTable, dict[str, Any]]:
    """Return a row with the community of each node of a cached graph, and the counts that are printed."""
    contents = compatible_contents(summary.finest or summary, graph)
    metrics, weighted = contents.manifest["metrics"], contents.manifest["weighted"]
    if weighted and not graph.weighted:
        raise InputError(f"{contents.source} was fitted to weights. Name this graph's with --weight.")
    graph.tell_loops()
    with stage("classify", {}):
        labels, volumes = known_supernodes(contents, graph), _stored_volumes(contents)
        new, sharded = labels < 0, graph.sharded if weighted else graph.sharded.without_weights()
        scale = volumes.sum() / 2, contents.manifest["options"]["resolution"]
        model = NullModel(sharded.sides, sharded.boundary, scale[1], scale[0], settled=~new, inertia=np.inf)
        network = Network.of(sharded, NullModel.nodes_in, model, SAMPLE_EDGES)
        masses, volumes = network.nodes.masses, masses_of(volumes, *scale)

        def partition() -> Partition:
            placed = new & (labels >= 0)
            added = np.column_stack([sums_by(labels[placed], own, contents.k) for own in masses[placed].T])
            return Partition(labels, volumes + added, np.full(contents.k, 2, np.int32))  # no node is alone

        for number in range(_MAX_SWEEPS):
            before, labels = labels, network.wanted(partition(), MoveRules(number, _PASSES, may_found=False))
            if np.array_equal(before, labels):
                break
        if (unlinked := labels < 0).any():
            notice(
                f"No known node is near {counted(int(unlinked.sum()), 'new node')}. "
                "Those get the smallest community, with a margin of 0."
            )
        labels = np.where(unlinked, contents.k - 1, labels).astype(np.int32)
        lead = np.where(unlinked, 0, network.ties(partition()).lead)
        margins = margins_of(lead, metrics["bits_per_edge"] / metrics.get("edge_unit", 1))
        return classified(summary, graph, labels, margins, new)
