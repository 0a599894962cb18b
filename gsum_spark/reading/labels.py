"""A column of a list of nodes as a labelling."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.arrays import Ints
from gsum_spark.errors import InputError
from gsum_spark.execution.pieces import Shared
from gsum_spark.graph.ids import TEXT, Numbering
from gsum_spark.graph.named import Labelling, NamedGraph
from gsum_spark.reading.batches import Labelled, label_batch
from gsum_spark.reading.columns import describe, id_column
from gsum_spark.reading.source import Source

_MOST_LABELS = 100_000  # the driver holds their names


def read_labelling(source: Source, column: int, graph: NamedGraph, numbering: Shared[Numbering]) -> Labelling:
    """Nodes that the list lacks, or gives no label, have none. Nodes that the graph lacks are skipped."""
    where = f"column {describe(source, [column])} of {source.name}"
    too_many = InputError(f"There are over {_MOST_LABELS:,} labels in {where}. Name a column of kinds, not of names.")

    def numbered(batch: Labelled) -> tuple[Ints, pa.Array, Ints]:
        nodes = numbering.value.find(batch.ids)
        return nodes[nodes >= 0], batch.names, batch.codes[nodes >= 0]

    if column == id_column(source):
        raise InputError(f"The labels cannot be {where}, which holds the ids. Name another.")
    with source.read([id_column(source), column], label_batch, lambda batch: len(batch.names)) as (batches, counts):
        if max(counts, default=0) > _MOST_LABELS:
            raise too_many
        found = batches.map(numbered).gather()
    kind = TEXT if any(names.type == TEXT for _, names, _ in found) else pa.int64()
    names = pa.concat_arrays([pa.array([], kind), *(names.cast(kind) for _, names, _ in found)]).unique().sort()
    if len(names) > _MOST_LABELS:
        raise too_many

    codes = np.full(graph.sharded.nodes, len(names), np.int32)
    listed = [(nodes, pc.index_in(own.cast(kind), names).to_numpy()[places]) for nodes, own, places in found]
    for nodes, given in listed:
        codes[nodes] = given
    if torn := [int(nodes[codes[nodes] != given].min()) for nodes, given in listed if (codes[nodes] != given).any()]:
        raise InputError(
            f"Node {graph.ids_of(np.array([min(torn)]))[0].as_py()!r} has two labels in {where}. Keep one."
        )
    return Labelling.of(pa.concat_arrays([names, pa.nulls(1, kind)]), codes)
