"""Columns of the lists of nodes, brought to the shards that own the nodes: names, attributes and labels."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces, Shared, union_of
from gsum_spark.graph.ids import TEXT, Numbering, canonical_integers, find_user_ids
from gsum_spark.graph.kernels.shard import shard_of, split_by
from gsum_spark.graph.named import Labelling, NamedGraph, NodeAttributes
from gsum_spark.io.columns import find_column, flag_value, has_column, side_column
from gsum_spark.io.graph.batches import AttributeBatch, attribute_batch
from gsum_spark.io.graph.node_lists import NodeColumn, NodeList
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

_MAX_LABELS = 100_000  # the driver holds their names
_Message = tuple[int, Ints, pa.Array]  # a column's number, nodes, and their values
_Conflict = tuple[int, int]  # a column's number, and a node that has two values in it


def find_node_columns(
    lists: Sequence[NodeList], first_wins: bool, flags: Mapping[str, str]
) -> dict[str, list[NodeColumn]]:
    """Find each column in the lists that have it. `flags` has the flag that named each.

    If the `first_wins`, as that of `--nodes` does, the others count only for the columns that it lacks.
    """
    found = {}
    for column, flag in flags.items():
        if not lists:
            raise InputError(f"{flag} names a column of the list of nodes. Give that list with --nodes.")
        having = [own for own in lists if has_column(own.source, column)] or lists[:1]
        having = having[:1] if having[0] is lists[0] and first_wins else having
        found[column] = [NodeColumn(*own, find_column(own.source, column, flag)) for own in having]
    return found


def _where(columns: list[NodeColumn]) -> str:
    return " and ".join(map(str, columns))


def _numbered(numbers: list[int], sided: bool, numbering: Shared[Numbering], batch: AttributeBatch) -> list[_Message]:
    nodes = numbering.value.find(batch.ids) if sided else find_user_ids(numbering.value, batch.ids)
    kept = [(nodes >= 0) & np.asarray(values.is_valid()) for values in batch.values]
    return [(at, nodes[own], values.filter(own)) for at, own, values in zip(numbers, kept, batch.values, strict=True)]


def _route(bounds: Ints, messages: list[_Message]) -> Iterator[tuple[int, _Message]]:
    for number, nodes, values in messages:
        for shard, rows in split_by(shard_of(bounds, nodes)):
            yield shard, (number, nodes[rows], values.take(rows))


def _build(titles: list[str], bounds: Ints, shard: int, messages: list[_Message]) -> tuple[pa.Table, list[_Conflict]]:
    columns, conflicts = [], []
    for number in range(len(titles)):
        own = [message for message in messages if message[0] == number]
        nodes = np.concatenate([np.empty(0, np.int32), *(nodes for _, nodes, _ in own)])
        values = pa.concat_arrays([*(values for *_, values in own), pa.nulls(1, TEXT)])
        places = np.full(bounds[shard + 1] - bounds[shard], len(nodes))
        places[nodes - bounds[shard]] = np.arange(len(nodes))
        columns.append(values.take(places))
        if len(differing := nodes[np.asarray(pc.not_equal(columns[-1].take(nodes - bounds[shard]), values[:-1]))]):
            conflicts.append((number, int(differing.min())))
    return pa.table(columns, titles), conflicts


def read_columns(
    columns: Mapping[str, list[NodeColumn]], graph: NamedGraph, numbering: Shared[Numbering], role: str = "value"
) -> Pieces[pa.Table]:
    """Return a table for each shard, with these columns under their titles. Nodes that the graph lacks are skipped."""
    titles, bounds, by_list = list(columns), graph.sharded.bounds, dict[NodeList, list[tuple[int, int]]]()
    for number, title in enumerate(titles):
        for source, ids, position in columns[title]:
            by_list.setdefault(NodeList(source, ids), []).append((number, position))
    with ExitStack() as kept:
        messages = []
        for (source, ids), wanted in by_list.items():
            numbers, positions = map(list, zip(*wanted, strict=True))
            sides = [] if not graph.bipartite or (side := side_column(source)) in (None, ids) else [side]
            scanned = list(dict.fromkeys(order := [ids, *sides, *positions]))
            convert = partial(attribute_batch, numbering.value.normalized, bool(sides), role)
            batches, _ = kept.enter_context(source.read(scanned, partial(_in_order, convert, scanned, order), len))
            messages.append(batches.map(partial(_numbered, numbers, bool(sides), numbering)))
        united = union_of(messages)
        built = united.regroup(partial(_route, bounds), len(bounds) - 1, partial(_build, titles, bounds))
        if conflicts := [conflict for own in built.map(lambda both: both[1]).gather() for conflict in own]:
            number, node = min(conflicts)
            node_id = graph.ids_of(np.array([node]))[0].as_py()
            raise InputError(f"Node {node_id!r} has two {role}s in {_where(columns[titles[number]])}. Keep one.")
    return built.map(lambda both: both[0])


def _in_order(
    convert: "partial[AttributeBatch]", scanned: list[int], order: list[int], values: list[pa.Array]
) -> AttributeBatch:
    return convert([values[scanned.index(position)] for position in order])


def read_attributes(
    lists: Sequence[NodeList],
    first_wins: bool,
    graph: NamedGraph,
    flags: Mapping[str, str],
    numbering: Shared[Numbering] | None = None,
) -> NodeAttributes:
    """Read columns of the lists of nodes. The first arguments are those of `find_node_columns`."""
    found = find_node_columns(lists, first_wins, flags)
    titles = {given: flag_value(own[0].source, own[0].column) for given, own in found.items()}
    titles = {given: f"column {title}" if title.isdigit() else title for given, title in titles.items()}
    columns = {titles[given]: own for given, own in found.items()}
    return NodeAttributes(titles, read_columns(columns, graph, numbering or graph.ids.engine.share(graph.numbering())))


def _distinct(most: int, parts: list[pa.Array]) -> pa.Array:
    return pa.concat_arrays(parts).unique().drop_null()[: most + 1]


def labelling_of(graph: NamedGraph, tables: Pieces[pa.Table], title: str, most: int) -> Labelling | None:
    """Encode a column on the driver, with a last name null for missing values. Return None if over `most` differ."""
    column = tables.map(lambda table: table[title].combine_chunks())
    texts = column.total(lambda values, _: _distinct(most, [values]), None, partial(_distinct, most))
    if len(texts) > most:
        return None
    names = (texts.cast(pa.int64()) if canonical_integers(texts).all() else texts).sort()
    codes = graph.sharded.per_node(
        lambda values, texts: pc.index_in(values, texts).fill_null(len(texts)).to_numpy(), names.cast(TEXT), column
    )
    return Labelling.of(pa.concat_arrays([names, pa.nulls(1, names.type)]), codes)


def read_labelling(columns: list[NodeColumn], graph: NamedGraph, numbering: Shared[Numbering]) -> Labelling:
    """Read a label for each node. Nodes that the lists lack get none."""
    if unfit := [own for own in columns if own.column == own.ids]:
        raise InputError(f"The labels cannot be {unfit[0]}, which holds the ids. Name another.")
    tables = read_columns({"label": columns}, graph, numbering, "label")
    if (labelling := labelling_of(graph, tables, "label", _MAX_LABELS)) is None:
        advice = "Name a column of kinds. --name and --describe take any number of values."
        raise InputError(f"There are over {_MAX_LABELS:,} labels in {_where(columns)}. {advice}")
    return labelling
