"""A `.gsum` file as the lossless summary in which every node is a supernode, so that it answers all questions.

Those about a few nodes decode a few pages. The others decode all links.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.graph.ids import NodeFinder
from gsum_spark.graph.kernels.links import Links, add_links
from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.summary.archive.lookups import PackedLookups
from gsum_spark.summary.archive.reading import PackedFile
from gsum_spark.summary.contents import NodeSupernodes, SummaryContents
from gsum_spark.summary.queries.answers import MatrixLoader, QueryRunner, require_room
from gsum_spark.summary.queries.matrix import FactoredMatrix, sparse
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, Ints


@dataclass(frozen=True)
class _PackedContents(SummaryContents):
    lookups: PackedLookups = field(kw_only=True)

    @property
    def finder(self) -> NodeFinder:
        return self.lookups

    @cached_property
    def members(self) -> NodeSupernodes:
        return NodeSupernodes(self.lookups.numbering, np.arange(self.manifest["nodes"], dtype=np.int32))


class _PackedLoader(MatrixLoader):
    _contents: _PackedContents

    @cached_property
    def ids(self) -> pa.Array:
        return self._contents.lookups.all_ids

    def ids_of(self, nodes: Ints) -> pa.Array:
        return self._contents.lookups.ids_of(nodes)

    @cached_property
    def whole(self) -> FactoredMatrix:
        contents, count = self._contents, self._contents.manifest["nodes"]
        require_room(contents.manifest["links"], "restored edges")
        links = add_links(list(contents.lookups.links_near(np.arange(count), False)))
        return FactoredMatrix.of_graph(
            sparse(EdgeArrays(links.src, links.dst, links.times.astype(float)), count, contents.directed)
        )


class _PackedRunner(QueryRunner):
    def __init__(self, contents: _PackedContents, weighted: bool) -> None:
        super().__init__(contents, weighted)
        self.loader, self._lookups = _PackedLoader(contents, self._weighted), contents.lookups

    def _amounts(self, links: Links) -> Floats:
        return np.ones(len(links.keys)) if self._simplified else links.times.astype(float)

    def _ends(self, direction: str) -> list[int]:
        """Return at which ends of a link a node counts: 0 for its `src`, and 1 for its `dst`."""
        return self._sides(direction) if self.contents.directed else [0, 1]

    def adjacency(self, src: Ints, dst: Ints) -> Floats:
        if not self.contents.directed:
            src, dst = np.minimum(src, dst), np.maximum(src, dst)
        keys, places = np.unique(Links.of(src, dst, src).keys, return_inverse=True)
        values = np.zeros(len(keys))
        for links in self._lookups.links_near(np.unique(src), False):
            _add_at(values, keys, links.keys, self._amounts(links))
        return values[places]

    def degrees(self, nodes: Ints, direction: str = "all") -> Floats:
        (nodes, places), ends = np.unique(nodes, return_inverse=True), self._ends(direction)
        values = np.zeros(len(nodes))
        for links in self._lookups.links_near(nodes, 1 in ends):
            for end in ends:
                _add_at(values, nodes, links.dst if end else links.src, self._amounts(links))
        return values[places]

    @cached_property
    def all_degrees(self) -> float:
        return (
            2.0 * self.contents.manifest["links"]
            if self._simplified
            else float(self.degrees(np.arange(self.nodes)).sum())
        )

    def _partners(self, nodes: Ints, direction: str) -> Links:
        """Return the links of these nodes, as their other ends and multiplicities. An undirected loop is two."""
        ends, found = self._ends(direction), []
        for links in self._lookups.links_near(nodes, 1 in ends):
            for ours, theirs in ((links.dst, links.src) if end else (links.src, links.dst) for end in ends):
                found.append(Links(theirs[own := np.isin(ours, nodes)], self._amounts(links)[own].astype(np.int64)))
        return add_links(found)

    def neighbours(self, node: Ints, direction: str) -> Ints:
        return self._partners(node, direction).keys

    def between(self, src: Ints, dst: Ints) -> float:
        partners = self._partners(np.unique(src), "out")
        return float(partners.times[np.isin(partners.keys, dst)].sum())


def _add_at(sums: Floats, wanted: Ints, keys: Ints, amounts: Floats) -> None:
    """Add each amount to the sum of its key, if that is among the sorted `wanted` ones."""
    places = np.minimum(np.searchsorted(wanted, keys), len(wanted) - 1)
    np.add.at(sums, places[found := wanted[places] == keys], amounts[found])


@dataclass(frozen=True, eq=False)
class PackedSummary(StoredSummary):
    """It has no tables, and its manifest has only what questions need."""

    lookups: PackedLookups = field(kw_only=True)

    @classmethod
    def at(cls, path: str, engine: Engine) -> "PackedSummary":
        packed = PackedFile.at(path, engine)
        header = packed.directory.header
        manifest = header.facts._asdict() | {"nodes": header.nodes, "tables": {}, "options": {}}
        return cls(manifest, {}, engine, (path,), path, lookups=PackedLookups(packed))

    @cached_property
    def contents(self) -> _PackedContents:
        return _PackedContents(self.manifest, {}, self.engine, self.name, lookups=self.lookups)

    def answers(self, weighted: bool) -> QueryRunner:
        if weighted not in self._answers:
            self._answers[weighted] = _PackedRunner(self.contents, weighted)
        return self._answers[weighted]
