"""The queries of a search by edit distance, gathered on the driver and ready to broadcast."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.database.graph_table import GRAPH_SCHEMA, KEPT, Database, flat, gathered
from gsum_spark.search.index.graphs import PackedGraphs, packed, tell_unlabelled, with_branches
from gsum_spark.support.errors import InputError

NUMBER = "number"  # a column of the queries' rows: each one's place in the arrays of radii and budgets
_MAX_SIZE = 20_000_000  # graphs, nodes and edges: some 700 MB for each worker


class Queries(NamedTuple):
    rows: pa.Table  # as an index has them, in the order of their ids, and with their NUMBER
    packed: PackedGraphs
    integer_ids: bool

    @classmethod
    def of(cls, database: Database, directed: bool) -> "Queries":
        if (size := database.graphs + database.nodes + database.edges) > _MAX_SIZE:
            raise InputError(
                f"{database.name} has {size:,} graphs, nodes and edges, and one search takes {_MAX_SIZE:,}. "
                "Split the queries, or check that they come after the index."
            )
        names, members = gathered(database, [*GRAPH_SCHEMA.names, *[KEPT] * bool(database.kept)])
        rows = with_branches(members, directed).append_column(NUMBER, [np.arange(len(names))])
        for kind in ("node", "edge"):
            labels, counts = (part.to_pylist() for part in flat(rows, f"{kind}_labels").value_counts().flatten())
            tell_unlabelled(database.name, kind, dict(zip(labels, counts, strict=True)))
        return cls(rows, packed(rows, directed), names.type == pa.int64())
