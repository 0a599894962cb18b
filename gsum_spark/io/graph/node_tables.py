"""Further tables about the nodes of a graph: true labels, pairs, or the ids to ask a summary about."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.graph.ids import TEXT, Numbering
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sides import find_given
from gsum_spark.io.columns import describe, edge_columns, find_column, id_column, other_column, usual_ends, usual_id
from gsum_spark.io.formats.sources import open_source
from gsum_spark.io.graph.batches import id_batch
from gsum_spark.io.graph.node_lists import NodeColumn, read_labelling
from gsum_spark.io.hints import Hints, SkippedRows, code_page
from gsum_spark.io.options import Column, TextOptions
from gsum_spark.io.source import BadRow
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted


def hints_beside(graph: NamedGraph, **own: Any) -> Hints:
    """Return hints for another table about a graph, which shares its code page and its handling of bad rows."""
    skipped = SkippedRows(graph.skipped) if graph.options.get("skip_bad_rows") else None
    return Hints(code_page=code_page(graph.options.get("encoding")), skipped=skipped, **own)


def open_truth(given: Any, column: Column | None, engine: Engine, hints: Hints) -> NodeColumn:
    """Open a table of true labels. By default they are in the first column that is not the ids."""
    source = open_source(given, engine, replace(hints, ids=1, columns=() if column is None else (column,)))
    position = other_column(source) if column is None else find_column(source, column, "--truth-label")
    return NodeColumn(source, id_column(source), position)


def read_truth(given: Any, column: Column | None, graph: NamedGraph) -> Ints:
    """Return a code for each node's true label, or -1 if it has none."""
    source, _, position = listed = open_truth(given, column, graph.engine, hints_beside(graph))
    with graph.ids.engine.share(graph.numbering()) as numbering:
        names, codes = read_labelling([listed], graph, numbering)
    codes = np.where(np.asarray(names.is_valid())[codes], codes, -1)
    if (codes < 0).all():
        raise InputError(f"{source.name} has a label for no node of the graph. Check that it has the same ids.")
    if source.width > 2 and column is None:
        notice(
            f"The true labels are column {describe(source, [position])} of {source.name}. --truth-label names another."
        )
    if unlabelled := int((codes < 0).sum()):
        notice(f"No true label for {counted(unlabelled, 'node')}; NMI and ARI leave them out.")
    return codes


def read_asked(
    path: str,
    count: int,
    header: bool | None,
    engine: Engine,
    numbering: Numbering,
    refusal: Callable[[object], str] | None,
) -> list[pa.Array]:
    """Read a table's `count` columns of ids into this process. With a `refusal`, an unknown node is a fault."""

    def known(columns: list[pa.Array]) -> list[pa.Array]:
        ids = id_batch(columns)
        usual = [None] if count == 1 else [0, 1]
        unknown = np.array([find_given(numbering, *asked) < 0 for asked in zip(ids, usual, strict=True)]).T
        if refusal is not None and unknown.any():
            row, column = np.argwhere(unknown)[0].tolist()
            raise BadRow(row, f"names {refusal(ids[column][row].as_py())}")
        return ids

    source = open_source(path, engine, Hints(ids=count, text=TextOptions(header=header)))
    columns = edge_columns(source, None, None, None) if count == 2 else [id_column(source)]
    first = pa.array([source.header[column] for column in columns if source.header], TEXT)
    named = (usual_ends if count == 2 else usual_id)(source.header) is not None
    if header is None and source.layout() and len(first) and not named and (find_given(numbering, first, 0) >= 0).all():
        return read_asked(path, count, False, engine, numbering, refusal)
    if left_out := [position for position in range(source.width) if position not in columns]:
        notice(f"The ids of {path} are in column {describe(source, columns)}. Left out: {describe(source, left_out)}.")
    with source.read(columns, known, lambda ids: ids) as (_, batches):
        kind = TEXT if any(ids.type == TEXT for batch in batches for ids in batch) else pa.int64()
    return [pa.concat_arrays([pa.array([], kind), *(batch[at].cast(kind) for batch in batches)]) for at in range(count)]
