"""The links of a part, in *pages* that can each be decoded alone, with an index of the nodes that each links to.

A page holds the lists of a range of nodes. Its *far targets* are the other nodes that it links to, and the index lists
them. The page itself is coded over only its own nodes and those, so the index costs little more than it saves.

A small page is too short for the mixing coder to learn from. So a few pages, the *primer*, are coded one after the
other, and all others start from the odds that those have taught.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.summary.archive.kernels.arithmetic import Coder
from gsum_spark.summary.archive.kernels.copies import choose_references, code_copies, copy_memory
from gsum_spark.summary.archive.kernels.lists import Odds, Part, code_lists, fresh_memory
from gsum_spark.summary.archive.streams import (
    LENGTH,
    MalformedPart,
    coded,
    joined,
    numbers,
    read_numbers,
    split,
)
from gsum_spark.support.arrays import Ints

# The most nodes and links in a page, unless one node has more links. Either decodes in about 15 ms.
SMALL_PAGE, FAST_PAGE, WHOLE_PART = 12_000, 2**17, 2**62
PRIMER_PAGES = 24


def _lists(nodes: int, first: int, directed: bool, offsets: Ints, targets: Ints) -> Part:
    room = np.zeros(len(targets) + len(offsets) - 1, np.int32)
    room[: len(targets)] = targets
    return Part(int(nodes), int(first), directed, offsets.astype(np.int64), room)


def encode_lists(lists: Part, odds: Odds | None, *, learn: bool = False) -> bytes:
    """Encode with the mixing coder from these `odds`, or without any with the fast one. `learn` changes the odds."""

    def code(coder: Coder) -> None:
        own = lists._replace(offsets=lists.offsets.copy(), targets=lists.targets.copy())  # the coder writes in both
        if odds is None:
            code_copies(coder, own, copy_memory(own, choose_references(own)))
        else:
            code_lists(coder, own, fresh_memory(own, odds if learn else odds.copy()))

    # Odds that learn must see the lists once, so they get room for the worst: 62 bits of 16 bits each for an entry.
    return coded(code, (128 if learn else 4) * len(lists.targets))


def decode_lists(data: bytes, shape: tuple[int, int, int, int], directed: bool, odds: Odds | None) -> Part:
    """Decode lists, and change the `odds`. `shape` has the possible targets, the first node, the rows and links."""
    nodes, first, rows, links = map(int, shape)
    lists, coder = (
        _lists(nodes, first, directed, np.zeros(rows + 1, int), np.zeros(links, np.int32)),
        Coder.reading(data),
    )
    if odds is None:
        whole = code_copies(coder, lists, copy_memory(lists, np.zeros(rows, np.int32)))
    else:
        whole = code_lists(coder, lists, fresh_memory(lists, odds))
    if not whole or not coder.exhausted():
        raise MalformedPart
    return lists


def _shape(lists: Part) -> tuple[int, int, int, int]:
    return lists.nodes, lists.first, len(lists.offsets) - 1, int(lists.offsets[-1])


class Page(NamedTuple):
    """The links of the nodes from `first` on."""

    first: int
    far: Ints  # sorted
    lists: Part  # whose targets are positions among the page's own nodes and its far targets, in order
    times: Ints


def _cuts(offsets: Ints, src: Ints, dst: Ints, most: int) -> list[int]:
    """Return the first row of each page, and the end. Pages are over half full, and end where few short links cross."""
    rows, cuts = len(offsets) - 1, [0]
    if (work := offsets + np.arange(rows + 1))[-1] > most:
        inside = np.flatnonzero((dst >= 0) & (dst < rows))
        low, high = np.minimum(src, dst)[inside], np.maximum(src, dst)[inside]
        short = work[high] - work[low] < most
        opened, closed = (np.bincount(ends[short] + 1, minlength=rows + 1) for ends in (low, high))
        crossing = np.cumsum(opened - closed)
    while work[-1] - work[cuts[-1]] > most and cuts[-1] + 1 < rows:
        start, end = np.minimum(np.searchsorted(work, work[cuts[-1]] + np.array([most // 2, most])), rows - 1).tolist()
        cuts.append(max(end - 1, start) - int(np.argmin(crossing[start : max(end, start + 1)][::-1])))
    return [*cuts, rows]


def cut_into_pages(links: Links, first: int, end: int, directed: bool, most: int) -> Iterator[Page]:
    """Cut the sorted links of the nodes from `first` up to `end` into pages of at `most` so many nodes and links."""
    src, dst = links.src - first, links.dst
    offsets = offsets_of(np.bincount(src, minlength=end - first))
    for low, high in pairwise(_cuts(offsets, src, dst - first, most)):
        own, rows = slice(offsets[low], offsets[high]), high - low
        targets = dst[own] - (first + low)
        outside = np.flatnonzero((targets < 0) | (targets >= rows))
        far, places = np.unique(targets[outside], return_inverse=True)
        targets += (below := int(np.searchsorted(far, 0)))
        targets[outside] = places + rows * (places >= below)
        lists = _lists(len(far) + rows, below, directed, offsets[low : high + 1] - offsets[low], targets)
        yield Page(first + low, far + first + low, lists, links.times[own])


class Primer(NamedTuple):
    """The pages that teach the mixing coder its odds. The fast coder has neither."""

    odds: Odds | None
    pages: Mapping[int, Part]  # by their first node

    @classmethod
    def of(cls, pages: Iterable[Page]) -> tuple["Primer", list[bytes]]:
        """Return the primer of these pages, and the stream of each."""
        odds, lists, streams = Odds.even(), {}, []
        for page in pages:
            lists[page.first], shape = page.lists, np.array([page.first, *_shape(page.lists)], "<u4")
            streams.append(shape.tobytes() + encode_lists(page.lists, odds, learn=True))
            odds = odds.as_start()
        return cls(odds, lists), streams

    @classmethod
    def read(cls, streams: Iterable[bytes], directed: bool) -> "Primer":
        odds, lists = Odds.even(), {}
        for stream in streams:
            first, nodes, below, rows, links = np.frombuffer(stream[:20].ljust(20), "<u4").tolist()
            if not (0 < rows <= nodes - below and nodes + links <= 2**20):
                raise MalformedPart
            lists[first] = decode_lists(stream[20:], (nodes, below, rows, links), directed, odds)
            odds = odds.as_start()
        return cls(odds, lists)


NO_PRIMER = Primer(None, {})


def encode_pages(pages: list[Page], node_count: int, primer: Primer) -> tuple[bytes, bytes]:
    """Return the index of a part's pages, and the pages. The primer holds its own. Multiplicities of 1 go unsaid."""
    streams = [
        [
            b"" if page.first in primer.pages else encode_lists(page.lists, primer.odds),
            numbers(page.times) if (page.times > 1).any() else b"",
        ]
        for page in pages
    ]
    counts = [
        (*_shape(page.lists)[2:], len(page.far), *map(len, own)) for page, own in zip(pages, streams, strict=True)
    ]
    far = np.concatenate([page.far for page in pages])
    far_lists = _lists(node_count, 0, True, offsets_of(np.array([len(page.far) for page in pages])), far)
    index = [LENGTH.pack(len(pages)), numbers(np.array(counts).T.ravel()), encode_lists(far_lists, None)]
    return joined(index), b"".join(stream for own in streams for stream in own)


class PageIndex(NamedTuple):
    """Where a part's pages lie, and which far targets each has."""

    bounds: Ints  # each page's first node, and then the part's end
    links: Ints
    starts: Ints  # in the bytes of the pages: of each one's lists and its multiplicities, and then the end
    far_offsets: Ints
    far: Ints

    @classmethod
    def read(cls, data: bytes, first: int, end: int, link_count: int, node_count: int) -> "PageIndex":
        streams = split(data)
        if not 0 < (count := LENGTH.unpack(next(streams))[0]) <= end - first:
            raise MalformedPart
        rows, links, far, *sizes = table = read_numbers(next(streams), 5 * count).reshape(5, count)
        if table.max() >> 31 or (rows.sum(), links.sum()) != (end - first, link_count) or (far > links).any():
            raise MalformedPart
        lists = decode_lists(next(streams), (node_count, 0, count, far.sum()), True, None)
        starts = offsets_of(np.column_stack(sizes).ravel())
        return cls(first + offsets_of(rows), links, starts, lists.offsets, lists.targets[: far.sum()])

    def linking_to(self, nodes: Ints) -> Ints:
        """Return the pages that have one of these nodes as a far target."""
        return np.unique(np.searchsorted(self.far_offsets, np.flatnonzero(np.isin(self.far, nodes)), "right") - 1)

    def decode(self, data: bytes, page: int, directed: bool, primer: Primer) -> Links:
        """Return the links of one of the pages, whose bytes are `data`."""
        (first, end), (start, middle, stop) = self.bounds[page : page + 2], self.starts[2 * page : 2 * page + 3]
        far, count = self.far[self.far_offsets[page] : self.far_offsets[page + 1]], self.links[page]
        shape = len(far) + end - first, (below := int(np.searchsorted(far, first))), end - first, count
        if (lists := primer.pages.get(first)) is None:
            lists = decode_lists(data[start:middle], shape, directed, primer.odds and primer.odds.copy())
        if _shape(lists) != shape:
            raise MalformedPart
        targets = np.concatenate([far[:below], np.arange(first, end), far[below:]])[lists.targets[:count]]
        times = read_numbers(data[middle:stop], count) if stop > middle else np.ones(count, np.int64)
        return Links(np.repeat(np.arange(first, end) << 31, np.diff(lists.offsets)) | targets, times)
