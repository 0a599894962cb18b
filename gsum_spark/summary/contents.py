"""A summary's tables as arrays. The driver holds a few numbers for each node; superedges stay in pieces."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.arrays import Floats, Ints, sums_by
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.folder import Manifest
from gsum_spark.execution.pieces import Pieces
from gsum_spark.execution.table import Table
from gsum_spark.graph.ids import Numbering, plain_ids
from gsum_spark.graph.kernels.packing import Rows
from gsum_spark.summary.checks import amounts, damaged, numbers
from gsum_spark.summary.expected import Scaling


class Members(NamedTuple):
    """Nodes are numbered by their id or its hash, so in whatever order the rows come."""

    numbering: Numbering
    labels: Ints


def superedge_rows(k: int, column: str, source: str, rows: pa.Table) -> Rows:
    src, dst = (numbers(rows, end, 0, k, source, "superedges") for end in ("src", "dst"))
    return Rows(src, dst, amounts(rows, column, source, "superedges"))


@dataclass(frozen=True)
class Contents:
    manifest: Manifest
    tables: Mapping[str, Table]
    backend: Backend
    source: str  # for messages

    @property
    def lossless(self) -> bool:
        return bool(self.manifest["method"] == "lossless")

    @property
    def reduced(self) -> bool:
        """Whether its superedges say which are `kept`."""
        return bool(self.manifest["method"] == "regularity")

    @property
    def directed(self) -> bool:
        return bool(self.manifest["directed"])

    @property
    def bipartite(self) -> bool:
        return bool(self.manifest.get("bipartite"))

    @property
    def k(self) -> int:
        return int(self.manifest["supernodes"])

    @property
    def degree_corrected(self) -> bool:
        return bool(self.manifest["options"].get("model") == "degree-corrected")

    def scan(self, table: str, *columns: str) -> Pieces[pa.Table]:
        return self.tables[table]._scan(self.backend, list(columns))

    @cached_property
    def members(self) -> Members:
        ids = self.scan("nodes", "id").map(lambda rows: plain_ids(rows["id"]))
        if (numbering := Numbering.by_keys(ids)) is None or len(numbering.keys) != self.manifest["nodes"]:
            raise damaged(self.source, "nodes")
        labels = self._by_node(numbering, ["supernode"])[0]
        if not np.array_equal(np.unique(labels), np.arange(self.k)):
            raise damaged(self.source, "nodes")
        return Members(numbering._replace(sided=self.bipartite), labels.astype(np.int32))

    def _by_node(self, numbering: Numbering, columns: list[str]) -> Floats:
        source, values = self.source, np.empty((len(columns), len(numbering.keys)))

        def numbered(rows: pa.Table, numbering: Numbering) -> tuple[Ints, list[Floats]]:
            return numbering.find(plain_ids(rows["id"])), [amounts(rows, name, source, "nodes") for name in columns]

        for nodes, own in self.scan("nodes", "id", *columns).sweep(numbered, numbering):
            values[:, nodes] = own
        return values

    def by_node(self, *columns: str) -> Floats:
        """Columns of `nodes`, as rows."""
        return self._by_node(self.members.numbering, list(columns))

    def amount_column(self, weighted: bool) -> str:
        return "multiplicity" if self.lossless else "weight" if weighted else "edges"

    def superedges(self, weighted: bool) -> Pieces[Rows]:
        """With their weights, or their edges."""
        column = self.amount_column(weighted)
        return self.scan("superedges", "src", "dst", column).map(partial(superedge_rows, self.k, column, self.source))

    def scaling(self, weighted: bool) -> Scaling:
        """Of a lossy summary: for its expected weights, or for its expected edges."""
        labels = self.members.labels
        if not self.degree_corrected:
            return Scaling.of(labels, self.k, self.directed)
        name = "strength" if weighted else "degree"
        degrees = self.by_node(f"out_{name}", f"in_{name}") if self.directed else self.by_node(name)[[0, 0]]
        inner = self.superedges(weighted).map(lambda pairs: np.array(pairs)[:, pairs.src == pairs.dst]).gather()
        groups, _, insides = np.concatenate([np.empty((3, 0)), *inner], axis=1)
        return Scaling.by_degrees(labels, degrees, sums_by(groups.astype(np.int64), insides, self.k), self.directed)
