"""Draws graphs by preferential attachment, in independent pieces.

Each new node links to ends of a fixed number of random earlier edges. An end that is itself a target is computed again
from its hash (Sanders and Schulz 2016), so no range of nodes needs another.
"""

from functools import partial

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import ComputedTable
from gsum_spark.generate.graphs import EDGES
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel
from gsum_spark.support.errors import require_whole
from gsum_spark.support.hashing import below, mix

_MAX_LINKS = 1000


@inner
def _target(node: int, link: int, attempt: int, links: int, seed: int) -> int:
    """Draw a link's target. The first `links` + 1 nodes form a clique, and count as having `links` loops each."""
    while True:
        end = below(mix(mix(seed, attempt), node), link, 2 * links * node)
        node, link, attempt = end // (2 * links), end % links, 0
        if node <= links or end // links % 2:
            return node


@kernel
def attach(first: int, end: int, links: int, seed: int) -> Ints:
    """Draw the edges of nodes `first` up to `end`. Return a row of sources and a row of targets."""
    edges, count = np.empty((2, (end - first) * links), np.int64), 0
    for node in range(first, end):
        start = count
        for link in range(min(node, links)):
            attempt, earlier = 0, start
            target = link if node <= links else _target(node, link, attempt, links, seed)
            while earlier < count:
                if edges[1, earlier] == target:
                    attempt, earlier = attempt + 1, start - 1
                    target = _target(node, link, attempt, links, seed)
                earlier += 1
            edges[0, count], edges[1, count] = node, target
            count += 1
    return edges[:, :count]


def _rows(links: int, seed: int, nodes: range) -> pa.Table:
    return pa.table(list(attach(nodes.start, nodes.stop, links, seed)), schema=EDGES)


def preferential_edges(nodes: int, links: int, seed: int) -> int:
    """Check the options, and return how many edges the graph will have."""
    require_whole("--nodes", nodes, 2, 2**31 - 1)
    require_whole("--links", links, 1, min(nodes - 1, _MAX_LINKS))
    require_whole("--seed", seed, 0)
    return nodes * links - links * (links + 1) // 2


def preferential_table(nodes: int, links: int, seed: int, engine: Engine) -> ComputedTable:
    edges, step = preferential_edges(nodes, links, seed), max(BATCH_ROWS // links, 1)
    batches = [range(nodes)[start : start + step] for start in range(0, nodes, step)]
    return ComputedTable(engine.pieces(batches).map(partial(_rows, links, seed)), EDGES, edges)
