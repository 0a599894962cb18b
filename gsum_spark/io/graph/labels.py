"""A column of a list of nodes as a labelling."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Shared
from gsum_spark.graph.ids import TEXT, Numbering
from gsum_spark.graph.named import Labelling, NamedGraph
from gsum_spark.graph.sides import find_given
from gsum_spark.io.columns import describe, side_column
from gsum_spark.io.graph.batches import Labelled, label_batch
from gsum_spark.io.source import Source
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

_MAX_LABELS = 100_000  # the driver holds their names


class NodeColumn(NamedTuple):
    """A column of a list of nodes."""

    source: Source
    ids: int
    column: int

    def __str__(self) -> str:
        return f"column {describe(self.source, [self.column])} of {self.source.name}"


def _too_many(where: str) -> InputError:
    return InputError(f"There are over {_MAX_LABELS:,} labels in {where}. Name a column of kinds, not of names.")


def _read(listed: NodeColumn, numbering: Shared[Numbering], bipartite: bool) -> list[tuple[Ints, pa.Array, Ints]]:
    source, ids, column = listed
    side = side_column(source) if bipartite else None
    sides = [] if side is None or side in (ids, column) else [side]

    def numbered(batch: Labelled) -> tuple[Ints, pa.Array, Ints]:
        nodes = numbering.value.find(batch.ids) if sides else find_given(numbering.value, batch.ids)
        return nodes[nodes >= 0], batch.names, batch.codes[nodes >= 0]

    if column == ids:
        raise InputError(f"The labels cannot be {listed}, which holds the ids. Name another.")
    with source.read([ids, column, *sides], label_batch, lambda batch: len(batch.names)) as (batches, counts):
        if max(counts, default=0) > _MAX_LABELS:
            raise _too_many(str(listed))
        return batches.map(numbered).gather()


def read_labelling(columns: list[NodeColumn], graph: NamedGraph, numbering: Shared[Numbering]) -> Labelling:
    """Nodes that the lists lack, or give no label, have none. Nodes that the graph lacks are skipped."""
    where = " and ".join(map(str, columns))
    found = [batch for listed in columns for batch in _read(listed, numbering, graph.bipartite)]
    kind = TEXT if any(names.type == TEXT for _, names, _ in found) else pa.int64()
    names = pa.concat_arrays([pa.array([], kind), *(names.cast(kind) for _, names, _ in found)]).unique().sort()
    if len(names) > _MAX_LABELS:
        raise _too_many(where)

    codes = np.full(graph.sharded.nodes, len(names), np.int32)
    listed = [(nodes, pc.index_in(own.cast(kind), names).to_numpy()[places]) for nodes, own, places in found]
    for nodes, given in listed:
        codes[nodes] = given
    if torn := [int(nodes[codes[nodes] != given].min()) for nodes, given in listed if (codes[nodes] != given).any()]:
        raise InputError(
            f"Node {graph.ids_of(np.array([min(torn)]))[0].as_py()!r} has two labels in {where}. Keep one."
        )
    return Labelling.of(pa.concat_arrays([names, pa.nulls(1, kind)]), codes)
