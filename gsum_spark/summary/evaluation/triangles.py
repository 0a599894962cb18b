"""A graph's exact triangles: by GraphFrames on Spark, and by sparse products in this process."""

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.graph.kernels.links import links_of
from gsum_spark.graph.kernels.shard import Rows, Shard, join_shards
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.summary.queries.answers import graph_shapes
from gsum_spark.summary.queries.matrix import sparse

_PAIRS = pa.schema({"src": pa.int64(), "dst": pa.int64()})


def _rising_pairs(shard: Shard) -> pa.Table:
    """Each linked pair once, whichever way it points."""
    src = shard.first + shard.owners() // shard.layers
    keys = np.unique((src << 31 | shard.neighbours)[src < shard.neighbours])
    return pa.table([keys >> 31, keys & (2**31 - 1)], schema=_PAIRS)


def exact_triangles(graph: ShardedGraph, engine: Engine) -> int:
    if engine.on_spark:
        from gsum_spark.engine.graph_frames import count_triangles

        return count_triangles(engine, graph.shards.map(_rising_pairs), _PAIRS, graph.nodes)
    links = links_of(join_shards(graph.shards.gather()), graph.directed)
    matrix = sparse(Rows(links.src, links.dst, np.ones(len(links.keys))), graph.nodes)
    return round(graph_shapes(matrix, directed=True, weighted=False).count("triangles"))
