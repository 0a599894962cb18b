"""Finds nodes and their links in a `.gsum` file, and decodes only the parts and pages that can hold them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import cache, cached_property, lru_cache, partial

import numpy as np
import pyarrow as pa

from gsum_spark.engine.local import LocalPieces
from gsum_spark.engine.threads import lazily_on_all_cores, on_all_cores
from gsum_spark.graph.ids import TEXT, Numbering, canonical_integers, plain_ids
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import shard_of, split_by
from gsum_spark.summary.archive.layout import INDEX, NODES, PAGES
from gsum_spark.summary.archive.pages import PageIndex
from gsum_spark.summary.archive.reading import PackedFile
from gsum_spark.support.arrays import Ints

# So many parts' ids and so many pages stay decoded. A file of no more parts decodes its ids and indexes when it opens.
_HELD_PARTS, _HELD_PAGES = 16, 64
_HELD_LINKS = 2**28  # the indexes of all parts stay decoded up to so many links; a link takes at most four bytes there
_MAX_SEARCHES = 10_000  # for more ids at once, all ids are decoded and numbered


class PackedLookups:
    """An open file. It is a `NodeFinder`."""

    def __init__(self, packed: PackedFile) -> None:
        self._path, self._storage = packed.file.path, packed.engine.storage(packed.file.path)
        self._decoder, (self._facts, _, parts, _) = packed.decoder(), packed.directory.header
        self._bounds, self._parts = packed.directory.bounds, range(parts)
        self.sided, self.normalized = self._facts.bipartite, bool(packed.directory.notes.get("normalize_ids"))
        self._ids, self._first_id = (
            lru_cache(_HELD_PARTS)(self._read_ids),
            cache(lambda part: self._ids(part)[0].as_py()),
        )
        self._index = lru_cache(parts if self._facts.links <= _HELD_LINKS else _HELD_PARTS)(self._read_index)
        self._pages = lru_cache(_HELD_PARTS)(partial(self._section, section=PAGES))
        self._page = lru_cache(_HELD_PAGES)(self._read_page)
        if parts <= _HELD_PARTS:
            on_all_cores(lambda part: (self._ids(part), self._index(part)), self._parts)

    def _section(self, part: int, section: int) -> bytes:
        data = self._storage.read_range(self._path, self._decoder.extent(part, section))
        return self._decoder.checked(part, data, section)

    def _read_ids(self, part: int) -> pa.Array:
        return plain_ids(self._decoder.nodes(part, self._section(part, NODES))["id"])

    def _read_index(self, part: int) -> PageIndex | None:
        """Return None for a part of format 1, which is one page that may link to any node."""
        return self._decoder.page_index(part, self._section(part, INDEX)) if self._decoder.paged else None

    def _read_page(self, part: int, page: int) -> Links:
        if (index := self._index(part)) is None:
            return self._decoder.unpaged(part, self._pages(part)).links
        return self._decoder.page(part, self._pages(part), index, page)

    @cached_property
    def all_ids(self) -> pa.Array:
        return pa.concat_arrays(on_all_cores(self._ids, self._parts))

    @cached_property
    def numbering(self) -> Numbering:
        """The numbers of all nodes."""
        found = Numbering.of(LocalPieces(on_all_cores(self._ids, self._parts)), self._facts.holds_integers)
        return found._replace(sided=self.sided, normalized=self.normalized)

    def _search(self, node: int | str) -> int:
        """Return a node's number, which is the rank of its id, or -1."""
        part = max(bisect_right(self._parts, node, key=self._first_id) - 1, 0)
        place = bisect_left(ids := self._ids(part), node, key=lambda own: own.as_py())
        return int(self._bounds[part]) + place if place < len(ids) and ids[place].as_py() == node else -1

    def find(self, ids: pa.Array) -> Ints:
        if len(ids) > _MAX_SEARCHES:
            return self.numbering.find(ids)
        integers, nodes = self._facts.holds_integers, np.full(len(ids), -1, np.int32)
        possible = canonical_integers(ids) if integers and ids.type == TEXT else np.ones(len(ids), bool)
        wanted = ids.filter(possible).cast(pa.int64() if integers else TEXT).to_pylist()
        found = {node: self._search(node) for node in sorted(set(wanted))}  # in order, so a part is decoded once
        nodes[possible] = [found[node] for node in wanted]
        return nodes

    def ids_of(self, nodes: Ints) -> pa.Array:
        """Return the ids of nodes that are sorted."""
        found = (self._ids(part).take(nodes[at] - self._bounds[part]) for part, at in self._by_part(nodes))
        return pa.concat_arrays([pa.array([], pa.int64() if self._facts.holds_integers else TEXT), *found])

    def _by_part(self, nodes: Ints) -> Iterator[tuple[int, Ints]]:
        return split_by(shard_of(self._bounds, nodes))

    def _pages_at(self, nodes: Ints, incoming: bool) -> Iterator[tuple[int, int]]:
        """Yield each part and page that holds the list of one of the nodes, or with `incoming` may link to one."""
        homes = {part: nodes[at] for part, at in self._by_part(nodes)}
        last = len(self._parts) if self._facts.directed else max(homes, default=-1) + 1  # a link starts at its low end
        for part in range(last) if incoming else homes:
            if (index := self._index(part)) is None:
                yield part, 0
                continue
            pages = shard_of(index.bounds, homes.get(part, nodes[:0]))
            pages = np.union1d(pages, index.linking_to(nodes)) if incoming else np.unique(pages)
            yield from ((part, page) for page in pages.tolist())

    def links_near(self, nodes: Ints, incoming: bool) -> Iterator[Links]:
        """Yield pages that have all links that start at these nodes, and with `incoming` all that end at them."""
        return lazily_on_all_cores(lambda place: self._page(*place), self._pages_at(nodes, incoming))
