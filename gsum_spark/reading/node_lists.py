"""Tables about nodes that are known already: their true labels, or the ids to ask a summary about."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from gsum_spark.arrays import Ints
from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.graph.column_names import usual_ends, usual_id
from gsum_spark.graph.ids import TEXT, Numbering
from gsum_spark.graph.named import NamedGraph
from gsum_spark.progress import counted, notice
from gsum_spark.reading.batches import id_batch
from gsum_spark.reading.columns import describe, edge_columns, find_column, id_column, other_column
from gsum_spark.reading.dialect import Hints
from gsum_spark.reading.formats import open_source
from gsum_spark.reading.labels import read_labelling
from gsum_spark.reading.options import Column
from gsum_spark.reading.source import BadRow, Source

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def open_truth(given: str | DataFrame, column: Column | None, backend: Backend) -> tuple[Source, int]:
    """The table, and the position of its labels: by default the first column that is not the ids."""
    source = open_source(given, backend, Hints(ids=1, columns=() if column is None else (column,)))
    return source, other_column(source) if column is None else find_column(source, column, "--truth-label")


def read_truth(given: str | DataFrame, column: Column | None, graph: NamedGraph) -> Ints:
    """By node, a number for its label, or -1."""
    source, position = open_truth(given, column, graph.backend)
    with graph.ids.share(Numbering.of(graph.ids, graph.integer_ids)) as numbering:
        names, codes = read_labelling(source, position, graph, numbering)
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
    backend: Backend,
    numbering: Numbering,
    refusal: Callable[[object], str] | None,
) -> list[pa.Array]:
    """The `count` columns of ids of a table, in this process. With a `refusal`, a node that is not known is a fault."""

    def known(columns: list[pa.Array]) -> list[pa.Array]:
        ids = id_batch(columns)
        unknown = np.array([numbering.find(column) < 0 for column in ids]).T
        if refusal is not None and unknown.any():
            row, column = np.argwhere(unknown)[0].tolist()
            raise BadRow(row, f"names {refusal(ids[column][row].as_py())}")
        return ids

    source = open_source(path, backend, Hints(ids=count, header=header))
    columns = edge_columns(source, None, None, None) if count == 2 else [id_column(source)]
    first = pa.array([source.header[column] for column in columns if source.header], TEXT)
    named = (usual_ends if count == 2 else usual_id)(source.header) is not None
    if header is None and source.layout() and len(first) and not named and (numbering.find(first) >= 0).all():
        return read_asked(path, count, False, backend, numbering, refusal)
    if left_out := [position for position in range(source.width) if position not in columns]:
        notice(f"The ids of {path} are in column {describe(source, columns)}. Left out: {describe(source, left_out)}.")
    with source.read(columns, known, lambda ids: ids) as (_, batches):
        kind = TEXT if any(ids.type == TEXT for batch in batches for ids in batch) else pa.int64()
    return [pa.concat_arrays([pa.array([], kind), *(batch[at].cast(kind) for batch in batches)]) for at in range(count)]
