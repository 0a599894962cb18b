"""The queries of a search, on the driver and ready to broadcast."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.database.graph_table import MEMBERS, Database, flat, gathered
from gsum_spark.search.packing import Packed, packed, with_branches
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

_MAX_SIZE = 20_000_000  # graphs, nodes and edges: some 400 MB for each worker
_RARELY = 0.5  # of the queries' nodes, or edges, have a label that the database has


class Queries(NamedTuple):
    names: pa.Array  # in order: integers if all are
    packed: Packed
    rows: pa.Table | None  # only if edits are to be spelled out

    @classmethod
    def of(cls, database: Database, with_rows: bool) -> "Queries":
        if (size := database.graphs + database.nodes + database.edges) > _MAX_SIZE:
            raise InputError(
                f"{database.name} has {size:,} graphs, nodes and edges, and one search takes {_MAX_SIZE:,}. "
                "Split the queries, or check that they come after the index."
            )
        names, members = gathered(database, MEMBERS.names)
        rows = with_branches(members)
        for kind in ("node", "edge"):
            labels, counts = (part.to_pylist() for part in flat(rows, f"{kind}_labels").value_counts().flatten())
            tell_unlabelled(database.name, kind, dict(zip(labels, counts, strict=True)))
        return cls(names, packed(rows), rows if with_rows else None)


def _examples(labels: list[str]) -> str:
    return ", ".join(repr(label[:20]) if label else "none" for label in labels[:4])


def tell_unlabelled(name: str, kind: str, counts: dict[str, int]) -> None:
    if len(counts) > 1 and "" in counts:
        notice(f"{name}: No label for {counted(counts[''], kind)}; that counts as one more label.")


def strange_labels(queries: Packed, counts: dict[str, Any]) -> str | None:
    """A warning if the queries' labels hardly occur among those that an index has counted."""
    graphs = queries.graphs
    for kind, names, codes in zip(("node", "edge"), queries.labels, (graphs.labels, graphs.link_labels), strict=True):
        known = counts[f"{kind}s"]
        uses, found = np.bincount(codes, minlength=len(names)), np.array([name in known for name in names.to_pylist()])
        if known and counts["complete"] and len(codes) and (share := uses[found].sum() / len(codes)) < _RARELY:
            mine = names.take(np.argsort(-uses, kind="stable")).to_pylist()
            return (
                f"The queries' {kind} labels hardly occur in the database: only {share:.0%} of their {kind}s have one "
                f"that does, and each other one costs an edit. The queries have {_examples(mine)}; the database has "
                f"{_examples(list(known))}. Label both alike."
            )
    return None
