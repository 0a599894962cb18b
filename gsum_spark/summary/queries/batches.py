"""Looks up the ids that a query names, and answers one question for many nodes or pairs."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.graph.ids import TEXT, NodeFinder, Numbering, find_user_ids, plain_ids
from gsum_spark.io.columns import describe, id_column
from gsum_spark.io.ends import choose_ends
from gsum_spark.io.formats.objects import table_source
from gsum_spark.io.hints import Hints
from gsum_spark.io.names import usual_ends, usual_id
from gsum_spark.io.values import id_values
from gsum_spark.summary.contents import SummaryContents
from gsum_spark.summary.queries.answers import MAX_HELD, QueryRunner
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice

PROBABILITY = "probability"


class UnknownNode(InputError):
    """A question names an id that the summary lacks."""


class RowQuestion(NamedTuple):
    """A question that can be asked for every row of a table."""

    columns: tuple[str, ...]  # the usual names of its ids
    answer: Callable[..., Floats]  # takes an `QueryRunner`, and an array of nodes for each column


BY_ROW = {
    "adjacency": RowQuestion(("src", "dst"), QueryRunner.adjacency),
    "degree": RowQuestion(("id",), QueryRunner.degrees),
    "out-degree": RowQuestion(("id",), partial(QueryRunner.degrees, direction="out")),
    "in-degree": RowQuestion(("id",), partial(QueryRunner.degrees, direction="in")),
    "centrality": RowQuestion(("id",), QueryRunner.centrality),
    "triangles": RowQuestion(("id",), QueryRunner.triangles_at),
}


def question_named(name: str) -> RowQuestion:
    if name not in BY_ROW:
        raise InputError(f"A question for every row must be one of {', '.join(BY_ROW)}, not {name!r}.")
    return BY_ROW[name]


def _spelled(node: object) -> str:
    return str(id_values(pa.array([node]))[0].as_py() if isinstance(node, bytes | Decimal) else node)


def as_ids(ids: Iterable[object]) -> pa.Array:
    """Return ids as an Arrow array. Python values become text, which also finds integer ids."""
    if isinstance(ids, pa.Array | pa.ChunkedArray):
        return ids
    if isinstance(ids, str | bytes) or not isinstance(ids, Iterable) or hasattr(type(ids), "columns"):
        raise InputError(f"Expected a collection of ids, such as a list or one column, not {type(ids).__name__}.")
    return pa.array([_spelled(node).encode(errors="backslashreplace") for node in ids], TEXT)


def find_nodes(numbering: NodeFinder, ids: pa.Array | pa.ChunkedArray, side: int | None = None) -> Ints:
    """Return each id's node number, or -1. In a bipartite graph, `side` is tried first."""
    nodes = np.full(len(ids), -1)
    try:
        present = id_values((ids.combine_chunks() if isinstance(ids, pa.ChunkedArray) else ids).drop_null())
        present = plain_ids(present.cast(TEXT) if present.type == pa.uint64() else present)
    except pa.ArrowException as error:
        raise InputError(f"Ids must be integers or text, not {ids.type}.") from error
    nodes[np.asarray(ids.is_valid())] = find_user_ids(numbering, present, side)
    return nodes


def find_columns(numbering: NodeFinder, columns: Sequence[pa.Array]) -> list[Ints]:
    """Look up one column of ids, or two, which in a bipartite graph are taken as left and right."""
    return [find_nodes(numbering, ids, side if columns[1:] else None) for side, ids in enumerate(columns)]


def unknown_node(node: object) -> str:
    """Return the end of the message about an id that the summary lacks."""
    return f"the node {node!r}, which the summary lacks. Ids must be spelled as they were in the graph."


def known_nodes(contents: SummaryContents, ids: Iterable[object], side: int | None = None) -> Ints:
    """Return each id's node number, or raise UnknownNode."""
    nodes = find_nodes(contents.finder, listed := as_ids(ids), side)
    if (nodes < 0).any():
        raise UnknownNode(f"The question names {unknown_node(listed[int(nodes.argmin())].as_py())}")
    return nodes


def values_of(answer: Callable[..., Floats], nodes: Sequence[Ints], whole: bool) -> pa.Array:
    """Apply `answer` to columns of nodes, rounded if `whole`. A row with an unknown node gets null."""
    known, values = np.min(nodes, axis=0) >= 0, np.zeros(len(nodes[0]))
    values[known] = np.maximum(answer(*(column[known] for column in nodes)), 0)
    return pa.array(values.round() if whole else values, mask=~known)


def answer_rows(answers: QueryRunner, name: str, nodes: Sequence[Ints]) -> pa.Array:
    return values_of(partial(BY_ROW[name].answer, answers), nodes, is_whole(answers, name))


def answer_ids(answers: QueryRunner, name: str, ids: Sequence[Any], allow_unknown: bool) -> pa.Array:
    """Answer one question for each row of the columns `ids`, as integers where the answers are exact."""
    contents = answers.contents
    find = partial(find_nodes, contents.finder) if allow_unknown else partial(known_nodes, contents)
    values = answer_rows(answers, name, [find(as_ids(own), at if ids[1:] else None) for at, own in enumerate(ids)])
    small = values.fill_null(0).to_numpy().max(initial=0) < 2**53
    return values.cast(pa.int64()) if small and is_whole(answers, name) else values


def gives_probability(answers: QueryRunner, name: str, present: Iterable[object] = (), most: int = MAX_HELD) -> bool:
    """Tell whether a question's answers come with a column `probability`, in a table that has these columns.

    A probability needs all superedges, so none is given if there are more than `most`.
    """
    wanted = name == "adjacency" and not answers.contents.lossless
    if wanted and len(answers.contents.tables["superedges"]) > most:
        notice(f"The summary has over {most:,} superedges, so this answer comes without a probability.")
        return False
    if wanted and PROBABILITY in (str(column).lower() for column in present):
        notice(f"The table has a column {PROBABILITY!r} already, so none is added. Rename it to get one.")
        return False
    return wanted


def probabilities(answers: QueryRunner, ids: Sequence[Any]) -> pa.Array:
    """Return the probability of an edge for each row of two columns of ids, or null for an unknown node."""
    nodes = find_columns(answers.contents.members.numbering, list(map(as_ids, ids)))
    return values_of(answers.link_model.probabilities, nodes, False)


def is_whole(answers: QueryRunner, name: str) -> bool:
    """Return whether the answers to a question are exact whole numbers."""
    return answers.contents.lossless and name != "centrality"


def _name_columns(src: str, dst: str) -> str:
    return f"Name them, as in columns={[src, dst]}."


def _guessed_columns(frame: Any, count: int, two_kinds: bool) -> list[int]:
    """Choose the columns of ids by the rule that reading a graph has."""
    source = table_source(frame, Hints(ids=count, bipartite=two_kinds))
    if source.width <= count:
        return list(usual_ends(source.header) or range(source.width))
    positions = list(choose_ends(source, None, None, cure=_name_columns)) if count == 2 else [id_column(source)]
    source.tell()
    usual, others = (
        usual_ends if count == 2 else usual_id,
        [own for at, own in enumerate(source.header) if at not in positions],
    )
    if not source.remarks and (usual(source.header) is None or usual(others) is not None):
        notice(f"The ids of {source.name} are in column {describe(source, positions)}. columns= names others.")
    return positions


def _id_columns(name: str, frame: Any, chosen: Sequence[str] | None, two_kinds: bool) -> list[str]:
    usual, present = (
        question_named(name).columns,
        list(frame.column_names if isinstance(frame, pa.Table) else frame.columns),
    )
    if chosen is None:
        chosen = [present[position] for position in _guessed_columns(frame, len(usual), two_kinds)]
    columns = [chosen] if isinstance(chosen, str) else list(chosen)
    if len(columns) != len(usual) or any(present.count(column) != 1 for column in columns):
        raise InputError(f"{name} needs {len(usual)} of the table's columns {present}, not {columns}.")
    if "value" in (str(column).lower() for column in present):
        raise InputError("The table has a column 'value' already, where the answers would go. Rename it.")
    return columns


def _first_unknown(numbering: NodeFinder, columns: list[pa.Array]) -> list[object]:
    unknown = (ids.filter(nodes < 0) for ids, nodes in zip(columns, find_columns(numbering, columns), strict=True))
    return [ids[0].as_py() for ids in unknown if len(ids)]


def _refuse(unknown: list[object]) -> None:
    if unknown:
        raise InputError(f"The table names {unknown_node(unknown[0])} allow_unknown=True answers null for such rows.")


def _answer_on_spark(answers: QueryRunner, name: str, frame: Any, columns: list[str], allow_unknown: bool) -> Any:
    """Add the answers to a Spark DataFrame. Executors get the matrix, or the answer for every node."""
    from gsum_spark.engine.session import spark_engine

    engine, positions = spark_engine(frame.sparkSession), list(map(frame.columns.index, columns))
    numbering, whole = answers.contents.members.numbering, is_whole(answers, name)
    if not allow_unknown:
        found = engine.scan_frame(frame, positions, lambda _, rows: rows.columns)
        unknown = found.sweep(lambda ids, known: _first_unknown(known, ids), numbering)
        _refuse([node for part in unknown for node in part])
    nodes = np.arange(answers.nodes)
    answer = answers.whole.entries if name == "adjacency" else BY_ROW[name].answer(answers, nodes).take

    added: dict[str, Callable[..., Floats]] = {"value": answer} | (
        {PROBABILITY: answers.link_model.probabilities} if gives_probability(answers, name, frame.columns) else {}
    )

    def values(rows: pa.RecordBatch, shared: tuple[Numbering, list[Callable[..., Floats]]]) -> list[pa.Array]:
        found = find_columns(shared[0], [rows.column(at) for at in positions])
        return [values_of(own, found, whole) for own in shared[1]]

    return engine.with_floats(frame, list(added), values, (numbering, list(added.values())))


def answer_frame(answers: QueryRunner, name: str, frame: Any, chosen: Sequence[str] | None, allow_unknown: bool) -> Any:
    """Return a pandas or Spark DataFrame or an Arrow table, with a new column `value`, and perhaps `probability`."""
    arrow = isinstance(frame, pa.Table)
    if not arrow and not hasattr(type(frame), "sparkSession") and not hasattr(type(frame), "assign"):
        raise InputError(f"Expected a pandas or Spark DataFrame, or an Arrow table, not {type(frame).__name__}.")
    columns = _id_columns(name, frame, chosen, answers.contents.bipartite)
    if hasattr(type(frame), "sparkSession"):
        return _answer_on_spark(answers, name, frame, columns, allow_unknown)
    ids = [frame[column] if arrow else _from_pandas(frame[column]) for column in columns]
    numbering = answers.contents.finder
    _refuse([] if allow_unknown else _first_unknown(numbering, ids))
    added = {"value": answer_rows(answers, name, nodes := find_columns(numbering, ids))}
    if gives_probability(answers, name, frame.column_names if arrow else frame.columns):
        added[PROBABILITY] = values_of(answers.link_model.probabilities, nodes, False)
    if arrow:
        return reduce(lambda table, column: table.append_column(*column), added.items(), frame)
    return frame.assign(**{column: values.to_numpy(zero_copy_only=False) for column, values in added.items()})


def _from_pandas(column: Any) -> pa.Array:
    try:
        return pa.array(column)
    except (pa.ArrowException, OverflowError):  # integers and text mixed
        return as_ids(column)
