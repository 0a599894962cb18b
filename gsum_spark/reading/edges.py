"""From a table of edges to a sharded graph: check the rows, number the nodes, find the direction, pack."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.folder import find_manifest
from gsum_spark.graph.column_names import usual_ends
from gsum_spark.graph.ids import TEXT, Numbering
from gsum_spark.graph.kernels.packing import Rows, shard_bounds
from gsum_spark.graph.named import NamedGraph, join_ids, route_ids
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.stored import load_shards
from gsum_spark.progress import counted, notice, status
from gsum_spark.reading.batches import Batch, edge_batch, node_batch
from gsum_spark.reading.columns import describe, edge_columns, find_column, id_column, is_position
from gsum_spark.reading.dialect import Hints
from gsum_spark.reading.direction import Evidence, find_direction
from gsum_spark.reading.formats import open_source
from gsum_spark.reading.labels import read_labelling
from gsum_spark.reading.numbering import Survey, id_ranges, numbered_rows
from gsum_spark.reading.options import SHARD_EDGES, ReadOptions
from gsum_spark.reading.source import Source

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_MOST_SHARDS = 100_000


def _open_edges(given: str | DataFrame, options: ReadOptions, backend: Backend) -> tuple[Source, list[int]]:
    if options.recalled:
        recalled = dict(options.recalled)
        had_header = recalled.pop("header_found", True)
        with suppress(InputError):
            source, columns = _open_edges(given, replace(options, **recalled, recalled=()), backend)
            if not had_header and usual_ends(source.header):  # names outrank the positions of a table without any
                columns = edge_columns(source, options.src, options.dst, options.weight or recalled.get("weight"))
            return source, columns
    named = tuple(column for column in (options.src, options.dst, options.weight) if column is not None)
    hints = Hints(columns=named, header=options.header, separator=options.separator)
    source = open_source(given, backend, hints, options.format)
    return source, edge_columns(source, options.src, options.dst, options.weight)


def _tell_layout(source: Source, columns: list[int], rows: str = "edges") -> None:
    left_out = [position for position in range(source.width) if position not in columns]
    if not (layout := source.layout()) and not left_out:
        return
    told = f"Read {source.name}{f' as {layout}' if layout else ''}: {rows} run from column "
    told += f"{describe(source, columns[:1])} to {describe(source, columns[1:2])}."
    if left_out:
        hint = "" if len(columns) > 2 or rows != "edges" else "; --weight names a weight"
        told += f" Left out {'columns' if left_out[1:] else 'column'} {describe(source, left_out)}{hint}."
    notice(told)


def _read(
    given: str | DataFrame, options: ReadOptions, backend: Backend, kept: ExitStack, scratch: ExitStack
) -> NamedGraph:
    """What is cached in `kept` is part of the graph; what is cached in `scratch` is only needed to make it."""
    source, columns = _open_edges(given, options, backend)
    convert = partial(edge_batch, whole_weights=options.whole_weights)
    batches, surveys = scratch.enter_context(source.read(columns, convert, Survey.of))
    if not (row_count := sum(survey.rows for survey in surveys)):
        raise InputError(f"There are no edges in {source.name}: it holds no rows.")
    _tell_layout(source, columns)
    if options.nodes is not None:
        hints = Hints(ids=1, columns=options.labels, ids_have_blanks=any(survey.ids_have_blanks for survey in surveys))
        listed = open_source(options.nodes, backend, hints)
        label_columns = {str(label): find_column(listed, label, "--label") for label in options.labels}
        nodes, more = scratch.enter_context(listed.read([id_column(listed)], node_batch, Survey.of))
        if layout := listed.layout():
            notice(f"Read {listed.name} as {layout}: ids are in column {describe(listed, [id_column(listed)])}.")
        batches, surveys = batches.chain(nodes), surveys + more

    status(f"numbering the nodes of {counted(row_count, 'row')}")
    integers = all(survey.examples.type != TEXT for survey in surveys)
    batches = batches if integers else batches.map(Batch.with_text_ids)
    ranges = id_ranges(batches, surveys, pa.int64() if integers else TEXT)
    scratch.enter_context(ranges.cached())
    numbering = scratch.enter_context(
        batches.share(Numbering.of(ranges.map(lambda part: part.ids), integers), lasting=True)
    )
    rows = batches.map(lambda batch: numbered_rows(numbering.value, batch))
    evidence = Evidence.of(rows)
    direction = find_direction(evidence, options.directed)
    if options.directed is False and len(columns) > 2 and not direction.mirrored and evidence.descents:
        notice("Not every row has its mirror, so where a pair is listed both ways, the two weights add up.")

    ends_by_range = ranges.map(lambda part: part.ends).gather()
    firsts, ends = np.cumsum([0, *map(len, ends_by_range)]), np.concatenate(ends_by_range)
    if edgeless := int((ends == 0).sum()):
        notice(f"Kept {counted(edgeless, 'listed node')} without edges.")
    shard_edges = options.shard_edges or SHARD_EDGES
    if row_count > shard_edges * _MOST_SHARDS:
        raise InputError(f"{counted(row_count, 'row')} would make over {_MOST_SHARDS:,} shards. Raise --shard-edges.")
    bounds = shard_bounds(ends // 2 if direction.mirrored else ends, shard_edges)
    status(f"packing {counted(len(ends), 'node')} into {counted(len(bounds) - 1, 'shard')}")
    by_position = any(end is not None and is_position(end) for end in (options.src, options.dst))
    graph = NamedGraph(
        ShardedGraph.of_rows(rows, bounds, *direction),
        ranges.numbered().regroup(
            lambda entry: route_ids(int(firsts[entry[0]]), entry[1].ids, bounds), len(bounds) - 1, join_ids
        ),
        integer_ids=integers,
        mirrored=direction.mirrored,
        weighted=len(columns) > 2,
        rows=row_count,
        checksum=evidence.checksum(direction),
        options=options.given()
        | {"shard_edges": shard_edges}
        | ({"header_found": bool(source.header)} if by_position else {}),
        backend=backend,
        paths=tuple(path for path in (given, options.nodes) if isinstance(path, str)),
    )
    _compute(graph, kept)
    labellings = {}
    for name, position in label_columns.items() if options.labels else ():
        names, codes = labellings[name] = read_labelling(listed, position, graph, numbering)
        if unlabelled := int(np.asarray(names.is_null())[codes].sum()):
            where = f"column {describe(listed, [position])} of {listed.name}"
            notice(f"No label for {counted(unlabelled, 'node')} in {where}; they count as one more kind.")
    return replace(graph, labellings=labellings)


def _compute(graph: NamedGraph, kept: ExitStack) -> None:
    kept.enter_context(graph.cached())
    status(f"{counted(graph.sharded.edges, 'edge')} in {counted(len(graph.sharded.shards), 'shard')}")
    graph.ids.map(len).gather()


def _stored(path: str, options: ReadOptions, backend: Backend) -> NamedGraph:
    graph = load_shards(backend, path)
    settled = graph.options | {"directed": graph.sharded.directed}
    for name, value in options.given().items():
        if str(settled.get(name)) != str(value):
            flag = "The direction" if name == "directed" else f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} was settled when {path} was sharded. Drop the flag, or run gsum shard again.")
    return graph


def _is_stored(given: str, backend: Backend) -> bool:
    storage = backend.storage(given)
    return find_manifest(storage, storage.resolve(given)) is not None


@contextmanager
def open_graph(given: str | DataFrame, options: ReadOptions, backend: Backend) -> Iterator[NamedGraph]:
    """A graph that is cached while the context lasts. Later, Spark can pack it again from its shuffle files."""
    with ExitStack() as kept:
        if isinstance(given, str) and _is_stored(given, backend):
            graph = _stored(given, options, backend)
            _compute(graph, kept)
        else:
            with ExitStack() as scratch:
                graph = _read(given, options, backend, kept, scratch)
        yield graph


def estimated_rows(path: str, options: ReadOptions, backend: Backend) -> float:
    """A quick look at a local graph. It also finds a wrong path, format or column before a JVM is started."""
    storage = backend.storage(path)
    if manifest := find_manifest(storage, storage.resolve(path)):
        return float(manifest.get("rows", 0))
    return _open_edges(path, options, backend)[0].estimated_rows()


@contextmanager
def open_pairs(given: str | DataFrame, graph: NamedGraph) -> Iterator[ShardedGraph]:
    """A second list of pairs over a graph's nodes, in shards with the same bounds and direction.

    If it has the columns that were named as the graph's ends, those are its ends too.
    """
    if isinstance(given, str) and _is_stored(given, graph.backend):
        raise InputError(f"{given} is a folder that gsum stored. Name a table of pairs.")
    names = [graph.options.get(end) for end in ("src", "dst")]
    names = [None if name is None or is_position(name) else name for name in names]
    source = open_source(given, graph.backend, Hints(columns=tuple(filter(None, names))))
    src, dst = (name if name and name.casefold() in map(str.casefold, source.header) else None for name in names)
    columns = edge_columns(source, src, dst, None)
    _tell_layout(source, columns, "pairs")
    with (
        source.read(columns, edge_batch, Survey.of) as (batches, surveys),
        batches.share(Numbering.of(graph.ids, graph.integer_ids), lasting=True) as numbering,
    ):

        def known_rows(batch: Batch) -> Rows:
            rows = numbered_rows(numbering.value, batch)
            known = (rows.src >= 0) & (rows.dst >= 0)
            return rows._replace(src=rows.src[known], dst=rows.dst[known])

        rows, listed = batches.map(known_rows), sum(survey.rows for survey in surveys)
        matched = sum(rows.map(lambda batch: len(batch.src)).gather())
        if listed and not matched:
            raise InputError(f"No pair in {source.name} joins two nodes of the graph. Check that it has the same ids.")
        if matched < listed:
            notice(
                f"Skipped {counted(listed - matched, 'pair')} of {source.name} with a node that the graph lacks. "
                "--nodes adds nodes without edges."
            )
        yield ShardedGraph.of_rows(rows, graph.sharded.bounds, graph.sharded.directed)
