"""From a table of edges to a sharded graph: check the rows, number the nodes, find the direction, pack."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces, Shared
from gsum_spark.engine.memory import READING_BYTES, lack_of_memory, require_memory
from gsum_spark.graph.ids import TEXT, Numbering, is_right, tagged, untagged
from gsum_spark.graph.kept import KeptColumns, KeptRows, rows_checksum
from gsum_spark.graph.kernels.shard import Tally, shard_bounds
from gsum_spark.graph.log import TimeSpan, log_of_rows
from gsum_spark.graph.named import Labelling, NamedGraph, join_ids, route_ids
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.spellings import Respellings, normal_form
from gsum_spark.graph.tallies import TypedRows, plain_shards, tallies_of_rows
from gsum_spark.graph.weights import exact_places
from gsum_spark.io.columns import describe
from gsum_spark.io.graph.attributes import find_node_columns, read_attributes, read_labelling
from gsum_spark.io.graph.batches import (
    NO_TYPE,
    BatchProfile,
    EdgeBatch,
    EdgeColumns,
    IdRange,
    id_ranges,
    kept_rows,
    timed_rows,
    typed_rows,
)
from gsum_spark.io.graph.direction import Direction, DirectionSums, find_direction, tell_direction
from gsum_spark.io.graph.kept_columns import kept_names, kept_type
from gsum_spark.io.graph.layout import EdgeLayout, open_edges, stored_manifest
from gsum_spark.io.graph.node_lists import NodeColumn, check_matches, open_node_lists, read_node_lists
from gsum_spark.io.graph.stored_shards import load_shards
from gsum_spark.io.graph.time_columns import time_reader
from gsum_spark.io.names import names_time
from gsum_spark.io.options import MAX_EDGE_TYPES, SHARD_EDGES, ReadOptions, is_position
from gsum_spark.io.samples import like_timestamps
from gsum_spark.support.arrays import Flags, Ints, sizes_of
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import notice, stage, status, warn
from gsum_spark.support.text import counted
from gsum_spark.support.times import DAY, time_words

_MAX_SHARDS = 100_000
_MIN_COUNTED = 10  # from this many edges on, a first row that counts them and their nodes is no coincidence


class LogReading(NamedTuple):
    """What a timeline adds to the reading of a graph."""

    # May refuse the input's times before its nodes are numbered. It also gets how many rows were too early.
    check: Callable[[TimeSpan | None, int], object]
    earlier: Pieces[EdgeBatch] | None = None  # the rows of a stored timeline, which join those of the input


class _ScannedEdges(NamedTuple):
    batches: Pieces[EdgeBatch]
    profiles: list[BatchProfile]
    directed: bool | None  # what a flag or the file says
    time_format: str | None  # as given, or as the column showed it


def _warn_of_times(layout: EdgeLayout, profiles: list[BatchProfile]) -> None:
    low, high = min(own.weight_range[0] for own in profiles), max(own.weight_range[1] for own in profiles)
    source, column = layout.source, layout.columns[2]
    if like_timestamps(low, high) or (names_time(source.name_of(column)) and 1000 <= low <= high <= 2100):
        warn(
            f"Column {describe(source, [column])} of {source.name} seems to hold times ({low:.15g} to {high:.15g}), "
            "which add up as weights. Without --weight, each row counts once."
        )


def _refuse_no_rows(layout: EdgeLayout) -> NoReturn:
    source, period = layout.source, layout.options.period
    if period.bounded:
        raise InputError(f"There are no edges in {source.name} {period.words()}. Check --since and --until.")
    bad = source.hints.skipped and source.hints.skipped.table()
    raise InputError(f"There are no edges in {source.name}: {'every row is bad' if bad else 'it holds no rows'}.")


def _span_of(profiles: list[BatchProfile]) -> TimeSpan | None:
    return TimeSpan.of(spans) if (spans := [profile.span for profile in profiles if profile.span]) else None


def _read_edges(layout: EdgeLayout, scratch: ExitStack, announce: bool, may_be_empty: bool) -> _ScannedEdges:
    source, options, declared = layout.source, layout.options, layout.source.declared
    checks = layout.weighted, options.whole_weights, declared.shape, bool(options.normalize_ids)
    values = options.weight_as or ("signed" if options.any_sign else None), options.edge_type is not None
    times = time_reader(source, layout.times) if layout.times else None
    if times and len(layout.times) == 1:
        source.bounds = layout.times[0], times.bounds()
    convert = EdgeColumns(*checks, *values, times, len(layout.times), len(layout.kept))
    batches, profiles = scratch.enter_context(source.read(layout.scanned, convert, BatchProfile.of))
    if not (rows := sum(profile.rows for profile in profiles)) and not may_be_empty:
        _refuse_no_rows(layout)
    if span := _span_of(profiles):
        first, last = (time_words(moment, span.grain) for moment in span[:2])
        others = f", the ones {options.period.words()}" * (options.period.bounded and not may_be_empty)
        notice(f"Read {counted(rows, 'row')} of {source.name}{others}. Their times run from {first} to {last} UTC.")
        if times and times.format is None and 0 <= span.first <= span.last < 365 * DAY:
            warn("Small numbers are read as seconds since 1970. If they are dates, give their --time-format.")
    if announce:
        layout.tell()
    if convert.weighted:
        _warn_of_times(layout, profiles)
    undirected = sum(profile.undirected for profile in profiles)
    said = undirected < rows if layout.directions else declared.directed
    directed = said if options.directed is None else options.directed
    if layout.bipartite:
        directed = bool(options.directed)
        if options.bipartite is None:
            notice(f"Taken as bipartite, since {source.name} has two kinds of node. --no-bipartite overrules this.")
    elif said is not None and options.directed is None:
        mixed = f", with an arc each way for {counted(undirected, 'undirected edge')}" * (0 < undirected < rows)
        kind, flag = ("directed", "--undirected") if said else ("undirected", "--directed")
        notice(f"Taken as {kind}, as {source.name} says{mixed}. {flag} overrules this.")
    mirrors = (declared.half and (directed or layout.bipartite)) or (directed and 0 < undirected < rows)
    if mirrors and layout.kept:
        raise InputError(
            f"Some rows of {source.name} stand for an arc each way, so --keep would store their values twice. "
            "Say --undirected, or save each arc as a row."
        )
    if mirrors:
        batches = batches.map(EdgeBatch.with_mirrors)
    if layout.bipartite:
        batches = batches.map(EdgeBatch.with_sides)
    if mirrors or layout.bipartite:
        sided = layout.bipartite
        profiles = batches.map(lambda batch: BatchProfile.of(batch, sided)).gather()
    return _ScannedEdges(batches, profiles, directed, times.format if times else None)


def _edge_types(layout: EdgeLayout, profiles: list[BatchProfile]) -> tuple[str, ...]:
    names = tuple(sorted({name for profile in profiles for name in profile.type_names}))
    where = f"column {describe(layout.source, layout.columns[-1:])} of {layout.source.name}"
    if len(names) > MAX_EDGE_TYPES:
        advice = "Name another column with --edge-type, or join the rare types into one."
        raise InputError(f"There are over {MAX_EDGE_TYPES:,} edge types in {where}, the most that gsum takes. {advice}")
    if NO_TYPE in names:
        notice(f"Some rows have no type in {where}. They form the type {NO_TYPE}.")
    return names


def _tell_text_ids(profiles: list[BatchProfile]) -> None:
    """Point out a few words among integers: often a footer, a second header, or numbers that a spreadsheet spoiled."""
    if not (words := sum(profile.words for profile in profiles)):
        return
    word = min(profile.word for profile in profiles if profile.word is not None)
    whole = normal_form(pa.array([word]))[0].as_py() != word and word.isascii()
    if whole or 2 * words <= sum(profile.ids for profile in profiles):
        advice = " --normalize-ids makes them so." * whole + " That holds a no-break space, which parts no fields." * (
            "\xa0" in word
        )
        notice(f"Ids are kept as text, since some are no plain integers, such as {word[:60]!r}.{advice}")


def _respellings(numbering: Numbering, ids: pa.Array) -> Respellings:
    """Find the ids of a range that are also a node in another spelling, on the same side."""
    if not numbering.sided:
        return Respellings.among(ids, lambda normal: numbering.find(normal) >= 0)

    def on_side(right: bool) -> Respellings:
        own = untagged(ids.filter(is_right(ids) == right), False).cast(TEXT)
        return Respellings.among(own, lambda normal: numbering.find(tagged(normal, right)) >= 0)

    return Respellings.total([on_side(False), on_side(True)])


def _ends_of_nodes(ranges: Pieces[IdRange], numbering: Shared[Numbering]) -> tuple[Ints, Ints]:
    """Return each range's first node, and how many ends of rows each node has. Warn of ids spelled in two ways."""
    found = ranges.map(lambda part: (part.ends, _respellings(numbering.value, part.ids))).gather()
    if (respelled := Respellings.total([respelled for _, respelled in found])).ids:
        warn(respelled.warning())
    return np.cumsum([0, *(len(ends) for ends, _ in found)]), np.concatenate([ends for ends, _ in found])


def _refuse_counts(layout: EdgeLayout, rows: int, nodes: int) -> None:
    """Refuse a first row that may count the nodes and edges, as in contests and many research programs."""
    source = layout.source
    if rows > _MIN_COUNTED and not source.header and layout.options.header is None:
        first = [str(cell) for cell in source.first_rows(1)[0]]
        if first[-1] == str(rows - 1) and first[0] in (str(nodes - extra) for extra in range(3)):
            raise InputError(
                f"The first row of {source.name} may count its nodes and edges ({' '.join(first)}), or be an edge. "
                "Say --header to skip it, or --no-header to keep it."
            )


def _packed(
    layout: EdgeLayout, rows: Pieces[TypedRows], profiles: list[BatchProfile], bounds: Ints, direction: Direction
) -> tuple[ShardedGraph, Pieces[Tally] | None]:
    """Pack the rows into shards, and keep their tallies if the shards alone would not tell them."""
    if len(layout.columns) == 2:
        return ShardedGraph.of_rows(rows.map(lambda batch: batch[0]), bounds, *direction), None
    places, total = max(own.decimal_places for own in profiles), sum(own.weight_total for own in profiles)
    tallies = tallies_of_rows(rows, bounds, *direction, scale := 10.0 ** exact_places(places, total))
    return ShardedGraph(plain_shards(tallies, scale), bounds, direction.directed, scale=scale), tallies


def _kept(
    layout: EdgeLayout,
    batches: Pieces[EdgeBatch],
    profiles: list[BatchProfile],
    numbering: Shared[Numbering],
    graph: NamedGraph,
) -> KeptRows:
    """Bring the rows with their kept columns to the shards. Their checksum is taken before that."""
    source, names = layout.source, kept_names(layout.source, layout.kept, layout.weighted)
    source.tell()
    found = zip(names, zip(*(profile.kept for profile in profiles if profile.kept), strict=True), strict=True)
    columns = KeptColumns(pa.schema([(name, kept_type(source, name, own)) for name, own in found]), 0, graph.rows)
    schema = columns.row_schema(layout.weighted)
    rows = batches.map(lambda batch: kept_rows(numbering.value, schema, batch))
    columns = columns._replace(checksum=sum(rows.map(rows_checksum).gather()) % 2**64)
    kept = KeptRows.of(rows, columns, graph.sharded.bounds, graph.sharded.directed, layout.weighted)
    kept.tables.map(len).gather()  # while the batches are cached
    return kept


def _read(
    layout: EdgeLayout, engine: Engine, kept: ExitStack, scratch: ExitStack, announce: bool, log: LogReading | None
) -> NamedGraph:
    """Read the graph. What is cached in `kept` is part of it; what is cached in `scratch` only serves to make it."""
    options = layout.options
    batches, profiles, directed, time_format = _read_edges(
        layout, scratch, announce, bool(log and log.earlier is not None)
    )
    if log:
        log.check(_span_of(profiles), sum(profile.too_early for profile in profiles))
    if log and log.earlier is not None:
        scratch.enter_context(log.earlier.cached(on_disk=True))
        more = log.earlier.map(partial(BatchProfile.of, sided=layout.bipartite)).gather()
        batches, profiles = batches.union(log.earlier), profiles + more
        if not any(profile.rows for profile in profiles):
            _refuse_no_rows(layout)
    lists = open_node_lists(layout, engine, any(profile.ids_have_blanks for profile in profiles))
    types, flags = _edge_types(layout, profiles), dict.fromkeys(map(str, options.labels), "--label")
    labels = find_node_columns(lists, options.nodes is not None, flags)
    find_node_columns(lists, options.nodes is not None, options.attributes)  # so that a slip costs no wait
    for nodes, more in (listed := read_node_lists(layout, lists, engine, scratch)).values():
        batches, profiles = batches.union(nodes), profiles + more
    _tell_text_ids(profiles)

    row_count = sum(profile.rows for profile in profiles)
    status(f"numbering the nodes of {counted(row_count, 'row')}")
    integers = all(profile.examples.type != TEXT for profile in profiles)
    batches = batches if integers else batches.map(EdgeBatch.with_text_ids)
    ranges = id_ranges(batches, profiles, pa.int64() if integers else TEXT)
    scratch.enter_context(ranges.cached())
    if lack_of_memory(engine, sum(profile.ids for profile in profiles), READING_BYTES):  # else no count is needed
        require_memory(engine, sum(ranges.map(lambda part: len(part.ids)).gather()), READING_BYTES)
    numbering = batches.engine.share(
        Numbering.of(ranges.map(lambda part: part.ids), integers)._replace(
            sided=layout.bipartite, normalized=bool(options.normalize_ids)
        )
    )
    firsts, ends = _ends_of_nodes(ranges, numbering)
    _refuse_counts(layout, row_count, len(ends))
    rows = batches.map(lambda batch: typed_rows(numbering.value, types, batch))
    sums = DirectionSums.of(batches.map(lambda batch: (typed_rows(numbering.value, types, batch), batch.times)))
    weighted, span = layout.weighted, _span_of(profiles)
    direction = find_direction(sums, directed, layout.source.declared.matrix)
    if options.directed is False and weighted and not direction.mirrored and sums.descents:
        notice("Not every row has its mirror, so where a pair is listed both ways, the two weights add up.")

    shard_edges = options.shard_edges or SHARD_EDGES
    if row_count > shard_edges * _MAX_SHARDS:
        raise InputError(f"{counted(row_count, 'row')} would make over {_MAX_SHARDS:,} shards. Raise --shard-edges.")
    bounds = shard_bounds(ends // 2 if direction.mirrored else ends, shard_edges)
    status(f"packing {counted(len(ends), 'node')} into {counted(len(bounds) - 1, 'shard')}")
    by_position = any(end is not None and is_position(end) for end in (options.src, options.dst))
    boundary = sum(ranges.map(lambda part: int((~is_right(part.ids)).sum())).gather()) if layout.bipartite else 0
    sharded, tallies = _packed(layout, rows, profiles, bounds, direction)
    graph = NamedGraph(
        replace(sharded, boundary=boundary),
        ranges.with_keys().regroup(
            lambda entry: route_ids(int(firsts[entry[0]]), entry[1].ids, bounds), len(bounds) - 1, join_ids
        ),
        integer_ids=not any(profile.words for profile in profiles),
        mirrored=direction.mirrored,
        weighted=weighted,
        rows=row_count,
        checksum=None if types else sums.checksum(direction),
        options=layout.options.given()
        | {"shard_edges": shard_edges}
        | ({"time_format": time_format} if time_format else {})
        | ({"header_found": layout.source.has_names} if by_position else {}),
        engine=engine,
        loop_rows=sums.loops,
        read_attributes=partial(read_attributes, lists, options.nodes is not None) if lists else None,
        edge_types=types,
        tallies=tallies,
        signed=min(profile.weight_range[0] for profile in profiles) < 0,
        span=span,
        left_out=layout.not_kept,
    )
    if layout.kept:
        graph = replace(graph, kept=_kept(layout, batches, profiles, numbering, graph))
    if span and options.keeps_times:
        timed = log_of_rows(batches.map(lambda batch: timed_rows(numbering.value, batch)), bounds, *direction)
        timed.map(len).gather()  # while the batches are cached
        graph = replace(graph, log=timed)
    _compute(graph, kept)
    if directed is None:
        tell_direction(graph, sums, layout.source.declared.matrix)
    edgeless = int((ends == 0).sum())
    if edgeless and options.nodes is not None and (given := listed.get(lists[0].source)) and lists[0].source.width > 1:
        named = np.concatenate(given[0].map(lambda batch: numbering.value.find(batch.ids)).gather())
        check_matches(
            lists[0], sizes_of(named, len(ends), np.int32) > 0, numbering.value, ends > 0, bool(options.node_columns)
        )
    labellings = {name: _labelling(columns, graph, numbering) for name, columns in labels.items()}
    graph = replace(graph, labellings=labellings)
    if options.attributes:
        attributes = read_attributes(lists, options.nodes is not None, graph, options.attributes, numbering)
        graph = replace(graph, attributes=attributes)
    if options.node_columns and options.nodes is not None and lists[0].source not in listed:  # it added no node
        check_matches(lists[0], _has_a_value(graph), numbering.value, ends > 0, True)
    if edgeless:
        notice(f"Kept {counted(edgeless, 'listed node')} without edges.")
    skipped = layout.source.hints.skipped
    return replace(graph, skipped=skipped.table() if skipped else None)


def _has_a_value(graph: NamedGraph) -> Flags:
    """Mark the nodes that have a value in the first column that was read of their list."""
    if graph.attributes is None:
        names, codes = next(iter(graph.labellings.values()))
        return np.asarray(names.is_valid())[codes]
    return graph.sharded.per_node(lambda table, _: table[0].is_valid().to_numpy(), None, graph.attributes.tables)


def _labelling(columns: list[NodeColumn], graph: NamedGraph, numbering: Shared[Numbering]) -> Labelling:
    names, codes = labelling = read_labelling(columns, graph, numbering)
    if unlabelled := int(np.asarray(names.is_null())[codes].sum()):
        notice(f"No label for {counted(unlabelled, 'node')} in {columns[0]}; they count as one more kind.")
    return labelling


def _compute(graph: NamedGraph, kept: ExitStack) -> None:
    kept.enter_context(graph.cached())
    status(f"{counted(graph.sharded.edges, 'edge')} in {counted(len(graph.sharded.shards), 'shard')}")
    graph.ids.map(len).gather()


def _stored(path: str, options: ReadOptions, engine: Engine) -> NamedGraph:
    graph = load_shards(engine, path)
    settled = graph.options | {"directed": graph.sharded.directed, "bipartite": graph.bipartite}
    for name, value in options.given().items():
        if str(settled.get(name)) != str(value):
            flag = "The direction" if name == "directed" else f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} was settled when {path} was sharded. Drop the flag, or run gsum shard again.")
    return graph


@contextmanager
def open_layout(
    layout: EdgeLayout, engine: Engine, *, announce: bool = True, log: LogReading | None = None
) -> Iterator[NamedGraph]:
    """Read an opened table of edges as `open_graph` does. With `announce`, a notice says which columns were read."""
    with ExitStack() as kept:
        with ExitStack() as scratch:
            graph = _read(layout, engine, kept, scratch, announce, log)
        yield graph


@contextmanager
def open_graph(given: Any, options: ReadOptions, engine: Engine, log: LogReading | None = None) -> Iterator[NamedGraph]:
    """Yield a graph that is cached while the context lasts. Later, Spark can pack it again from its shuffle files."""
    seconds: dict[str, float] = {}
    with ExitStack() as kept:
        with stage("read", seconds):
            if stored_manifest(given, engine):
                _compute(graph := _stored(given, options, engine), kept)
            else:
                graph = kept.enter_context(open_layout(open_edges(given, options, engine), engine, log=log))
                graph = replace(graph, paths=(*[given] * isinstance(given, str), *input_paths(options)))
        yield replace(graph, seconds=seconds)
