"""The probability that a pair lies within tau: 0 or 1 where its bounds say so, and a logistic model between them."""

from typing import Any, NamedTuple

import numpy as np

from gsum_spark.search.kernels.aligning import align
from gsum_spark.search.kernels.bounds import ASSIGNED, EDGE_LABELS, GBD, GRAPH, LOWER, NODE_LABELS, QUERY
from gsum_spark.search.kernels.colours import colour_distances, coloured
from gsum_spark.search.packing import Meeting, sizes_of
from gsum_spark.support.arrays import Floats, Ints

Model = dict[str, Any]  # for one tau: `weights` of the `terms`, their `least` and `most` in the fit, and `gamma`
_LEAST, _MOST = 1e-6, 1 - 1e-6  # only a bound makes a pair sure


class Evidence(NamedTuple):
    """What is known of pairs after near-linear work."""

    lower: Ints
    upper: Ints
    measures: Floats  # a row each

    @classmethod
    def of(cls, met: Meeting, found: Ints) -> "Evidence":
        """From `candidates`."""
        asked, numbers = found[:, QUERY].astype(int), found[:, GRAPH].astype(int)
        queries, graphs = coloured(met.queries, asked), coloured(met.graphs, numbers)
        (nodes, edges), (other_nodes, other_edges) = sizes_of(met.queries), sizes_of(met.graphs)
        scratch = np.empty(nodes.max(initial=0), np.int32)
        upper = align(queries, asked, graphs, numbers, np.zeros(len(found), int), scratch)
        measures = [
            found[:, ASSIGNED] / 2,
            upper,
            found[:, [GBD, NODE_LABELS, EDGE_LABELS]],
            colour_distances(queries, asked, graphs, numbers),
            np.abs(nodes[asked] - other_nodes[numbers]),
            np.abs(edges[asked] - other_edges[numbers]),
            np.maximum(nodes[asked], other_nodes[numbers]),
            np.maximum(edges[asked], other_edges[numbers]),
        ]
        return cls(found[:, LOWER], upper, np.column_stack(measures))

    def guesses(self) -> Floats:
        """Keys that put nearer pairs first: the bounds, and the distance of the colours at depth 1."""
        return np.asarray(self.measures[:, 0] + 0.25 * (self.upper + self.measures[:, 5]))


def terms(measures: Floats) -> Floats:
    """Index format 1 stores weights for exactly these."""
    return np.column_stack([np.ones(len(measures)), measures, np.log1p(measures)])


def probabilities(model: Model, tau: int, evidence: Evidence) -> Floats:
    """Measures are held to the range that the model has seen. Six digits hide what differs between machines."""
    odds = (terms(evidence.measures.clip(model["least"], model["most"])) * model["weights"]).sum(axis=1)
    guessed = np.round(0.5 + 0.5 * np.tanh(odds / 2), 6).clip(_LEAST, _MOST)
    return np.where(evidence.lower > tau, 0.0, np.where(evidence.upper <= tau, 1.0, guessed))
