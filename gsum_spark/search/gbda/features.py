"""The features from which GBDA estimates a pair's distance. All take near-linear time."""

from typing import NamedTuple

import numpy as np

from gsum_spark.search.index.graphs import PairBatch, sizes_of
from gsum_spark.search.kernels.bounds import ASSIGNED, EDGE_LABELS, GBD, LOWER, NODE_LABELS
from gsum_spark.search.kernels.graphs import LabelKeys, colour_distances
from gsum_spark.search.pairs import GraphPairs
from gsum_spark.support.arrays import Flags, Floats, Ints

# The turns of each stage of refining. A pair enters a stage while its upper bound is above tau by at most 1 and this
# share of tau. The models of an index are fitted to these stages, so other ones would need another key in `priors`.
_STAGES = ((range(1), np.inf), (range(1, 4), 0.6), (range(4, 16), 0.2))
_CLOSE = 3  # Pairs with a lower bound up to this are few, and enter however poor their mapping is.


def _enters(lower: Ints, upper: Ints, tau: int, share: float) -> Flags:
    return np.asarray((tau < upper) & ((upper <= tau + 1 + share * max(tau, 1)) | (lower <= _CLOSE)))


class PairFeatures(NamedTuple):
    lower: Ints
    uppers: Ints  # a column for each stage
    others: Floats  # a row for each pair

    @classmethod
    def of(cls, batch: PairBatch, bounds: Ints, refined: bool, tau: int | None = None) -> "PairFeatures":
        """Compute the features of the pairs in the rows of `candidates`, for one tau or for all.

        An index whose models are not `refined` was fitted to the upper bound of the alignment alone, with the codes
        of the labels as their keys.
        """
        pairs, uppers = GraphPairs.of(batch, bounds), []
        asked, numbers, running = pairs.queries.copy(), pairs.graphs.copy(), np.ones(len(bounds), bool)
        colours = pairs.colours(batch, slice(None))
        for turns, share in _STAGES:
            if refined:
                running &= tau is None or _enters(pairs.lower, pairs.upper, tau, share)
                pairs.refine(batch, running, turns, colours)
            else:
                codes = LabelKeys._make(np.arange(len(own)) for own in batch.keys)
                pairs.align(batch._replace(keys=codes), running, colours)
            uppers.append(pairs.upper.copy())
        (nodes, edges), (other_nodes, other_edges) = sizes_of(batch.queries), sizes_of(batch.graphs)
        others = [
            bounds[:, ASSIGNED] / 2,
            bounds[:, [GBD, NODE_LABELS, EDGE_LABELS]],
            colour_distances(colours[0], asked, colours[1], numbers),
            np.abs(nodes[asked] - other_nodes[numbers]),
            np.abs(edges[asked] - other_edges[numbers]),
            np.maximum(nodes[asked], other_nodes[numbers]),
            np.maximum(edges[asked], other_edges[numbers]),
        ]
        return cls(bounds[:, LOWER], np.column_stack(uppers), np.column_stack(others))

    def upper(self, tau: int) -> Ints:
        """Return the upper bounds that a search for this tau ends with."""
        upper, running = self.uppers[:, 0], np.ones(len(self.lower), bool)
        for stage, (_, share) in list(enumerate(_STAGES))[1:]:
            running &= _enters(self.lower, upper, tau, share)
            upper = np.where(running, self.uppers[:, stage], upper)
        return upper

    def values(self, tau: int) -> Floats:
        """Return the inputs of the model for this tau, a row for each pair."""
        return np.insert(self.others, 1, self.upper(tau), axis=1)
