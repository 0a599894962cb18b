"""Packs a graph into a `.gsum` file. Tasks code its parts, which pass through the driver one at a time."""

import os
from collections.abc import Iterable
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from gsum_spark.engine.base import Engine, Pieces, Shared
from gsum_spark.engine.threads import on_all_cores
from gsum_spark.graph.exact import ExactGraph, ExactShard, GraphFacts
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import shard_of
from gsum_spark.graph.named import NamedGraph
from gsum_spark.storage.filesystem import PathLike, Storage
from gsum_spark.storage.output import Output
from gsum_spark.summary.archive.kernels.lists import Odds
from gsum_spark.summary.archive.layout import MAGIC, SECTIONS, CodedPart, PackedHeader, front_bytes, padded
from gsum_spark.summary.archive.pages import (
    FAST_PAGE,
    NO_PRIMER,
    PRIMER_PAGES,
    SMALL_PAGE,
    WHOLE_PART,
    Page,
    Primer,
    cut_into_pages,
    encode_pages,
)
from gsum_spark.summary.archive.parts import encode_part
from gsum_spark.support.arrays import Ints
from gsum_spark.support.progress import notice

# Pages cost a crawl in the order of its URLs about 6% more bytes than whole parts, and social graphs up to 30%.
_MAX_COST_OF_PAGES = 1.095
_TRIED_PARTS = 4

Paged = tuple[bytes, bytes]  # the index of a part's pages, and the pages


class Packed(NamedTuple):
    """What was written."""

    bytes: int
    links: int
    columns: dict[str, Any]  # as `column_facts` gives them


def _is_packed(storage: Storage, path: str) -> set[str] | None:
    """Return an empty set for a packed file and None for anything else, as an `Ownership` function does."""
    packed = not storage.is_folder(path) and MAGIC.startswith(storage.read(path, len(MAGIC)))
    return set() if packed else None


def packed_output(
    engine: Engine, path: PathLike, overwrite: bool, work_dir: PathLike | None, inputs: Iterable[str]
) -> Output:
    """Return the output for a packed file, which may overwrite only another packed file."""
    return Output(engine, os.fspath(path), _is_packed, overwrite=overwrite, inputs=inputs, work_dir=work_dir)


class _Paging(NamedTuple):
    """One way to code the links of every part."""

    bounds: Ints
    directed: bool
    most: int  # nodes and links in a page
    primer: Shared[Primer]

    def pages(self, part: int, links: Links) -> list[Page]:
        return list(cut_into_pages(links, int(self.bounds[part]), int(self.bounds[part + 1]), self.directed, self.most))

    def encode(self, part: int, links: Links) -> Paged:
        return encode_pages(self.pages(part, links), int(self.bounds[-1]), self.primer.value)


def _spread(count: int, among: int) -> Ints:
    """Return up to `count` evenly spaced numbers below `among`."""
    return np.unique((2 * np.arange(count) + 1) * among // (2 * count))


def _primer_pages(paging: _Paging, nodes: Ints, piece: tuple[int, Links]) -> list[Page]:
    """Return the pages of a part that hold these nodes, except that of a hub."""
    if not len(nodes := nodes[shard_of(paging.bounds, nodes) == piece[0]]):
        return []
    pages = paging.pages(*piece)
    chosen = np.unique(np.searchsorted([page.first for page in pages], nodes, "right") - 1)
    return [pages[at] for at in chosen if len(pages[at].lists.targets) <= paging.most]


def _tried(ways: list[_Paging], parts: Ints, piece: tuple[int, Links]) -> list[Paged]:
    return on_all_cores(lambda way: way.encode(*piece), ways) if piece[0] in parts else []


def _coded(facts: GraphFacts, way: _Paging, piece: tuple[int, tuple[ExactShard, Paged | None]]) -> CodedPart:
    part, (shard, paged) = piece
    return encode_part(facts, shard, paged or way.encode(part, shard.links), way.primer.value.odds is None)


def _write(graph: ExactGraph, output: Output, parts: Pieces[CodedPart], fast: bool, primer: list[bytes]) -> Packed:
    header = PackedHeader(graph.facts, int(graph.bounds[-1]), len(graph.bounds) - 1)
    notes = {"fast": fast, "normalize_ids": graph.normalized, **graph.columns()}
    notes = {key: value for key, value in notes.items() if value}
    with parts.cached(), output.staged() as path:
        entries = parts.map(CodedPart.entry).gather()  # codes all parts at once; a stream would code one at a time
        front, storage = front_bytes(header, notes, primer, entries), graph.engine.storage(path)
        size = len(front) + sum(sum(entry[-len(SECTIONS) :]) for entry in entries)
        padding = bytes(padded(size) - size)
        storage.write(storage.resolve(path), chain([front], parts.map(CodedPart.content).stream(), [padding]))
    return Packed(padded(size), graph.facts.links, graph.columns())


def _write_smallest(graph: ExactGraph, output: Output, whole: _Paging) -> Packed:
    """Code a few parts both whole and in small pages, and write pages unless they cost too much."""
    links, bounds = graph.shards.map(lambda shard: shard.links).with_keys(), graph.bounds
    paged, nodes = whole._replace(most=SMALL_PAGE), _spread(PRIMER_PAGES, int(bounds[-1]))
    primer, streams = Primer.of(chain(*links.map(partial(_primer_pages, paged, nodes)).gather()))
    ways, parts = [whole, paged._replace(primer=links.engine.share(primer))], _spread(_TRIED_PARTS, len(links))
    with (tried := links.map(partial(_tried, ways, parts))).cached():
        sizes = np.sum(tried.map(lambda own: [sum(map(len, way)) for way in own] or [0, 0]).gather(), axis=0)
        in_tried = np.isin(shard_of(bounds, np.array(list(primer.pages), np.int64)), parts)
        cost = (sizes[1] + sum(map(len, compress(streams, in_tried)))) / sizes[0]
        if not (in_pages := int(cost <= _MAX_COST_OF_PAGES)):
            notice(
                f"Small pages would take {cost - 1:.0%} more bytes, so a question to this file decodes whole parts, "
                "which may take seconds. A file that is packed with --fast always has pages."
            )
        both = graph.shards.join(tried.map(lambda own: own[in_pages] if own else None)).with_keys()
        return _write(graph, output, both.map(partial(_coded, graph.facts, ways[in_pages])), False, streams * in_pages)


def write_packed(graph: ExactGraph, output: Output, fast: bool) -> Packed:
    """Verify and write a graph."""
    primer = graph.shards.engine.share(NO_PRIMER if fast else Primer(Odds.even(), {}))
    way = _Paging(graph.bounds, graph.facts.directed, FAST_PAGE if fast else WHOLE_PART, primer)
    with graph.shards.cached():
        graph.verify()
        if not fast and graph.facts.links + graph.bounds[-1] > PRIMER_PAGES * SMALL_PAGE:  # else all would be primer
            return _write_smallest(graph, output, way)
        shards = graph.shards.map(lambda shard: (shard, None)).with_keys()
        return _write(graph, output, shards.map(partial(_coded, graph.facts, way)), fast, [])


def pack_graph(graph: NamedGraph, output: Output, fast: bool) -> Packed:
    """Write a graph as it was read."""
    if graph.attributes is not None:
        notice("A packed file keeps one label a node, and leaves out the columns of --name and --describe.")
    with graph.cached():
        return write_packed(ExactGraph.of(graph), output, fast)
