"""Bounds on the number and the size of supernodes: whether a graph can meet them, and splitting to meet them.

A method first merges its small supernodes, each with the partner that suits its own measure. If too few are then left,
`split_up_to` makes more, and the method's moves refine them.
"""

import heapq
from collections.abc import Mapping

import numpy as np

from gsum_spark.graph.kernels.shard import ranges
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted


def _side_sizes(graph: ShardedGraph) -> list[int]:
    return [nodes for nodes in (graph.boundary, graph.nodes - graph.boundary) if nodes]


def most_supernodes(graph: ShardedGraph, min_size: int) -> int:
    """Return how many supernodes of `min_size` nodes the graph can fill. None has nodes of both sides."""
    return sum(nodes // min_size for nodes in _side_sizes(graph))


def require_feasible(graph: ShardedGraph, counts: Mapping[str, int | None], min_size: int) -> None:
    """Refuse bounds that no partition meets. `counts` has, by flag, each number of groups that was asked for."""
    if min_size > (smallest := min(_side_sizes(graph))):
        whose = "smaller side's" if graph.fewest_groups == 2 else "graph's"
        raise InputError(f"--min-size {min_size:,} is more than the {whose} {counted(smallest, 'node')}. Lower it.")
    for flag, count in counts.items():
        if count is None:
            continue
        if count < graph.fewest_groups:
            raise InputError(f"A bipartite graph needs a group for each side. Raise {flag} to 2 or more.")
        if count > graph.nodes:
            raise InputError(f"{flag} {count:,} is more than the graph's {counted(graph.nodes, 'node')}. Lower it.")
        if count > (most := most_supernodes(graph, min_size)):
            raise InputError(
                f"{flag} {count:,} and --min-size {min_size:,} cannot both be met: {counted(graph.nodes, 'node')} fill "
                f"at most {counted(most, 'group')} of that size. Lower one of them."
            )


def split_up_to(labels: Ints, count: int, min_size: int, keys: Ints | Floats, boundary: int) -> Ints:
    """Split supernodes until there are `count`. All must have `min_size` nodes or more, and all will have.

    The largest supernode is halved, by its nodes' `keys`, for as long as that leaves enough nodes in each half. After
    that, new supernodes are made of the nodes that the others can spare. `require_feasible` must have passed.
    """
    order, sizes, labels = np.lexsort((keys, labels)), np.bincount(labels), labels.astype(np.int32)
    spans = list(zip((-sizes).tolist(), (np.cumsum(sizes) - sizes).tolist(), strict=True))  # of `order`, largest first
    heapq.heapify(spans)
    while len(spans) < count and (size := -spans[0][0]) >= 2 * min_size:
        start = heapq.heapreplace(spans, (size // 2 - size, spans[0][1] + size // 2))[1]
        labels[order[start : start + size // 2]] = len(spans)
        heapq.heappush(spans, (-(size // 2), start))
    (lengths, starts), made = np.array(spans).T, len(spans)
    spare = order[ranges(starts + min_size, -lengths - min_size)]
    for side in (spare[spare < boundary], spare[spare >= boundary]):
        more = max(min(count - made, len(side) // min_size), 0)
        labels[side[: more * min_size]], made = made + np.arange(more * min_size) // min_size, made + more
    return labels
