"""Codes one part of a `.gsum` file: a range of nodes with their ids, links and kept columns. Tasks do this."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.graph.exact import ExactShard, GraphFacts
from gsum_spark.graph.kept import KeptColumns
from gsum_spark.graph.kernels.links import Links
from gsum_spark.summary.archive.columns import decode_columns, encode_columns
from gsum_spark.summary.archive.kernels.lists import Odds
from gsum_spark.summary.archive.layout import (
    COLUMNS,
    INDEX,
    NODES,
    PAGES,
    CodedPart,
    Directory,
    crc_checked,
    damaged,
    without_frame,
)
from gsum_spark.summary.archive.pages import PageIndex, Primer, decode_lists
from gsum_spark.summary.archive.streams import (
    MalformedPart,
    decoding,
    joined,
    node_streams,
    read_nodes,
    read_numbers,
    split,
)


def encode_part(facts: GraphFacts, shard: ExactShard, paged: tuple[bytes, bytes], fast: bool) -> CodedPart:
    """Encode a shard, given the index and the pages of its links."""
    links, nodes, rows = shard
    columns = b"" if rows is None else encode_columns(facts, links, rows, fast)
    sections = joined(node_streams(facts, nodes, fast)), *paged, columns
    return CodedPart(len(nodes), len(links.keys), 0 if rows is None else len(rows), sections)


class PartDecoder(NamedTuple):
    """Decodes the sections of any part. Each method takes the part's number, and raises InputError for bad bytes."""

    name: str  # for messages
    directory: Directory
    primer: Primer
    kept: KeptColumns | None

    @property
    def paged(self) -> bool:
        return self.directory.header.version > 1

    def extent(self, part: int, section: int | None = None) -> range:
        """Return the bytes of the file that hold a section, or the whole part."""
        starts = self.directory.starts[part].tolist()
        return (
            range(*starts[section : section + 2])
            if section is not None and self.paged
            else range(starts[0], starts[-1])
        )

    def checked(self, part: int, data: bytes, section: int) -> bytes:
        """Return the content of a section, given the bytes of its `extent`."""
        content = crc_checked(self.name, data, len(self.extent(part, section)), f"part {part + 1}")
        return content if self.paged else without_frame(content)

    @contextmanager
    def _decoding(self, part: int) -> Iterator[tuple[int, int]]:
        """Give the part's first node and its end."""
        first, end = self.directory.bounds[part : part + 2].tolist()
        try:
            with decoding():
                yield first, end
        except MalformedPart:
            raise damaged(self.name, f"the part from node {first} on cannot be decoded") from None

    def nodes(self, part: int, content: bytes) -> pa.Table:
        with self._decoding(part) as (first, end):
            return read_nodes(self.directory.header.facts, split(content), end - first)

    def page_index(self, part: int, content: bytes) -> PageIndex:
        with self._decoding(part) as (first, end):
            return PageIndex.read(content, first, end, self.directory.links[part], self.directory.header.nodes)

    def page(self, part: int, content: bytes, index: PageIndex, page: int) -> Links:
        with self._decoding(part):
            return index.decode(content, page, self.directory.header.facts.directed, self.primer)

    def unpaged(self, part: int, content: bytes) -> ExactShard:
        """Decode a part of format 1, whose links follow its nodes as one list over all nodes of the graph."""
        (facts, node_count, *_), count = self.directory.header, int(self.directory.links[part])
        with self._decoding(part) as (first, end):
            nodes, shape = (
                read_nodes(facts, streams := split(content), end - first),
                (node_count, first, end - first, count),
            )
            lists = decode_lists(next(streams), shape, facts.directed, Odds.even())
            src = np.repeat(np.arange(first, end), np.diff(lists.offsets))
            return ExactShard(Links.of(src, lists.targets[:count], read_numbers(next(streams), count)), nodes, None)

    def whole(self, part: int, data: bytes) -> ExactShard:
        """Decode all of a part, given the bytes of its `extent`."""

        def content(section: int) -> bytes:
            own, start = self.extent(part, section), self.extent(part).start
            return self.checked(part, data[own.start - start : own.stop - start], section)

        if not self.paged:
            return self.unpaged(part, content(NODES))
        nodes, listed, pages, columns = map(content, (NODES, INDEX, PAGES, COLUMNS))
        index, facts = self.page_index(part, listed), self.directory.header.facts
        found = [self.page(part, pages, index, page) for page in range(len(index.links))]
        links = Links(*map(np.concatenate, zip(*found, strict=True)))
        with self._decoding(part):
            rows = self.kept and decode_columns(facts, links, columns, self.kept.schema, self.directory.rows[part])
        return ExactShard(links, self.nodes(part, nodes), rows)
