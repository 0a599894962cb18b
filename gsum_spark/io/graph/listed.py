"""The nodes of a graph beside the ends of its edges: those that its file declares, and those of `--nodes`."""

from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.graph.sides import tagged
from gsum_spark.io.columns import describe, find_column, has_column, id_column, side_column
from gsum_spark.io.formats.sources import open_source
from gsum_spark.io.graph.batches import Batch, node_batch, of_nodes
from gsum_spark.io.graph.labels import NodeColumn
from gsum_spark.io.graph.layout import Layout
from gsum_spark.io.graph.numbering import Survey
from gsum_spark.io.hints import Hints, code_page
from gsum_spark.io.options import TextOptions
from gsum_spark.io.source import Shape, Source
from gsum_spark.io.typed import HeldSource
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice


class NodeList(NamedTuple):
    source: Source
    ids: int


def open_lists(layout: Layout, engine: Engine, ids_have_blanks: bool = False) -> list[NodeList]:
    """That of `--nodes` comes first."""
    options, own = layout.options, layout.source.declared.nodes
    if options.nodes is None:
        if options.node_id is not None and not own:
            raise InputError("--node-id names a column of the list of nodes. Give that list with --nodes.")
        # A graph file has renamed its nodes already.
        return [NodeList(one, id_column(one, None if isinstance(one, HeldSource) else options.node_id)) for one in own]
    hints = Hints(
        ids=1,
        columns=(*options.labels, *([] if options.node_id is None else [options.node_id])),
        code_page=code_page(options.encoding),
        text=TextOptions(quotes=options.quotes),
        ids_have_blanks=ids_have_blanks,
        skipped=layout.source.hints.skipped,
    )
    source = open_source(options.nodes, engine, hints)
    return [NodeList(source, id_column(source, options.node_id)), *(NodeList(one, id_column(one)) for one in own)]


def label_columns(layout: Layout, lists: list[NodeList]) -> dict[str, list[NodeColumn]]:
    """For each `--label`: its column of `--nodes`, or else of the graph's own lists."""
    if layout.options.labels and not lists:
        raise InputError("--label names a column of the list of nodes. Give that list with --nodes.")
    found = {}
    for label in layout.options.labels:
        having = [own for own in lists if has_column(own.source, label)] or lists[:1]
        having = having[:1] if having[0] is lists[0] and layout.options.nodes is not None else having
        found[str(label)] = [NodeColumn(*own, find_column(own.source, label, "--label")) for own in having]
    return found


def _numbered(bipartite: bool, stretch: tuple[bool, int, int]) -> Batch:
    ids = pa.array(np.arange(*stretch[1:]))
    return of_nodes(tagged(ids, stretch[0]) if bipartite else ids)


def _of_shape(shape: Shape, bipartite: bool, engine: Engine) -> Pieces[Batch]:
    counts = {False: shape.rows, True: shape.columns} if bipartite else {False: max(shape.rows, shape.columns)}
    stretches = [
        (right, shape.first + start, shape.first + min(start + BATCH_ROWS, count))
        for right, count in counts.items()
        for start in range(0, count, BATCH_ROWS)
    ]
    return engine.pieces(stretches).map(partial(_numbered, bipartite))


def read_listed(
    layout: Layout, lists: list[NodeList], engine: Engine, kept: ExitStack
) -> list[tuple[Pieces[Batch], list[Survey]]]:
    """Batches without rows, with their surveys."""
    survey, read = partial(Survey.of, sided=layout.bipartite), []
    if shape := layout.source.declared.shape:
        read.append((batches := _of_shape(shape, layout.bipartite, engine), batches.map(survey).gather()))
    for source, ids in lists:
        side = side_column(source) if layout.bipartite else None
        if layout.bipartite and side in (None, ids):
            notice(f"{source.name} has no column 'side', left or right, so it adds no nodes without edges.")
            continue
        read.append(kept.enter_context(source.read([ids] if side is None else [ids, side], node_batch, survey)))
        if told := source.layout():
            notice(f"Read {source.name} as {told}: ids are in column {describe(source, [ids])}.")
    return read
