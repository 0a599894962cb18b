"""What `gsum query` says: as text, as JSON, or as a table."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.api.facade import unwrap
from gsum_spark.api.questions import Questions
from gsum_spark.cli.flags import QueryFlags
from gsum_spark.cli.questions import Asked, answer_all, question_name, read_questions
from gsum_spark.graph.ids import tagged
from gsum_spark.io.options import ReadOptions
from gsum_spark.summary.queries.answers import SMALL
from gsum_spark.summary.queries.batches import (
    PROBABILITY,
    answer_ids,
    gives_probability,
    known_nodes,
    probabilities,
    question_named,
    unknown_node,
)
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted, figure, percent, shortened

_SHOWN = 5  # ids of a cut's side
_MAX_FILE_BYTES = 100_000_000
_RESULT_KEYS = ("question", "exact")  # which `--json` prints beside the columns


@dataclass(frozen=True)
class Reply:
    """What may be long is made only when it is asked for."""

    table: Callable[[], pa.Table]
    brief: dict[str, Any] = field(default_factory=dict)  # the keys that are printed even beside a table
    headline: Sequence[str] = ()
    details: Callable[[], dict[str, Any]] = dict
    listing: Callable[[], Iterable[str]] = tuple

    def result(self) -> dict[str, Any]:
        return self.brief | self.details()


def _spelled(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "unknown" if value is None else f"{value:,}" if isinstance(value, int) else figure(value)


def _single(summary: Questions, question: str, value: float, **more: float) -> Reply:
    remarks = [f"{name} {_spelled(part)}" for name, part in more.items()] + ["expected"] * (
        not unwrap(summary, Questions).contents.lossless
    )
    told = f"{question}: {_spelled(value)}" + (f" ({', '.join(remarks)})" if remarks else "")
    return Reply(lambda: pa.table({"question": [question], "value": [value]}), {"value": value, **more}, [told])


def _cut(summary: Questions, weighted: bool, seed: int) -> Reply:
    value, sides = summary.maxcut(seed=seed, weighted=weighted)
    share = value / (unwrap(summary, Questions).answers(weighted).all_degrees / 2 or 1)
    told = [f"{_single(summary, 'maxcut', value).headline[0]}. The cut crosses {percent(share)} of all edges."]
    for number, side in enumerate(sides):
        shown = ", ".join([*map(shortened, side[:_SHOWN]), *["..."] * (len(side) > _SHOWN)])
        told.append(f"Side {number} has {counted(len(side), 'node')}: {shown}")
    return Reply(
        lambda: pa.table({"id": sides[0] + sides[1], "side": [0] * len(sides[0]) + [1] * len(sides[1])}),
        {"value": value, "sizes": list(map(len, sides))},
        told,
        lambda: {"sides": sides},
        lambda: ["--json or --out lists them all."],
    )


def _neighbours(summary: Questions, asked: Asked, found: list[Any]) -> Reply:
    stored = unwrap(summary, Questions)
    ids = pa.array(found, pa.int64() if stored.manifest["integer_ids"] else pa.string())
    if "name" not in stored.manifest["options"]:
        return Reply(lambda: pa.table({"id": ids}), details=lambda: {"value": found}, listing=lambda: map(str, found))
    contents, asking = stored.contents, known_nodes(stored.contents, asked.arguments)
    keys = tagged(ids, not contents.is_right[asking[0]]).cast(pa.string()) if contents.bipartite else ids
    rows = contents.tables["nodes"].select(stored.engine, ["id", "name"], pc.field("id").isin(keys))
    names = rows["name"].take(pc.index_in(keys, rows["id"].combine_chunks().cast(keys.type)))
    return Reply(
        lambda: pa.table({"id": ids, "name": names}),
        details=lambda: {"value": found, "names": names.to_pylist()},
        listing=lambda: (f"{node}  {name or ''}".rstrip() for node, name in zip(found, names.to_pylist(), strict=True)),
    )


def _one(summary: Questions, asked: Asked, weighted: bool, seed: int) -> Reply:
    if asked.name == "maxcut":
        return _cut(summary, weighted, seed)
    value = asked.answer(summary, weighted, seed)
    if asked.lists:
        return _neighbours(summary, asked, value)
    if asked.name == "adjacency" and gives_probability(
        unwrap(summary, Questions).answers(weighted), asked.name, most=SMALL
    ):
        chance, told = summary.probability(*asked.arguments), _single(summary, str(asked), value).headline[0]
        brief = {"value": value, PROBABILITY: chance}
        table = pa.Table.from_pylist([{"question": str(asked), **brief}])
        return Reply(lambda: table, brief, [f"{told}, {PROBABILITY} {_spelled(chance)}"])
    sides = ("out", "in") if asked.name == "degree" and unwrap(summary, Questions).contents.directed else ()
    parts = {side: asked._replace(name=f"{side}-degree").answer(summary, weighted, seed) for side in sides}
    return _single(summary, str(asked), value, **parts)


def _ids(
    summary: Questions, path: str, count: int, flags: QueryFlags, allow_unknown: bool, keep_others: bool = False
) -> tuple[list[pa.Array], list[tuple[str, pa.Array]]]:
    from gsum_spark.io.graph.node_tables import read_query_ids

    options = ReadOptions(header=flags.header, src=flags.src, dst=flags.dst, node_id=flags.node_id)
    stored, refusal = unwrap(summary, Questions), None if allow_unknown else unknown_node
    return read_query_ids(path, count, options, stored.engine, stored.contents.members.numbering, refusal, keep_others)


def _for_rows(summary: Questions, name: str, path: str, flags: QueryFlags) -> Reply:
    columns = question_named(name).columns
    ids, others = _ids(summary, path, len(columns), flags, flags.allow_unknown, keep_others=True)
    answers = unwrap(summary, Questions).answers(not flags.unweighted)
    found = {"value": answer_ids(answers, name, ids, flags.allow_unknown)}
    found |= {PROBABILITY: probabilities(answers, ids)} if gives_probability(answers, name) else {}
    kept = dict(zip(columns, ids, strict=True)) | found
    for title, values in others:
        if pa.types.is_nested(values.type):
            notice(f"Left out the column {title!r} of {path}, which holds lists or records.")
            continue
        while title.lower() in (*map(str.lower, kept), *_RESULT_KEYS):
            title = f"given_{title}"
        kept[title] = values
    table = pa.table(kept)

    def details() -> dict[str, Any]:
        """The asker's own columns may hold what JSON has no type for."""
        plain = json.dumps(table.to_pydict(), default=str)
        return dict(json.loads(plain, parse_constant=lambda _: None))

    def listing() -> Iterable[str]:
        for row in zip(*table.select([*columns, *found]).to_pydict().values(), strict=True):
            value, *chance = row[len(columns) :]
            told = f"{name} {' '.join(map(str, row[: len(columns)]))}: {_spelled(value)}"
            yield told + "".join(f", {PROBABILITY} {_spelled(own)}" for own in chance if own is not None)

    return Reply(lambda: table, details=details, listing=listing)


def _text_of(summary: Questions, path: str) -> str:
    storage = unwrap(summary, Questions).engine.storage(path)
    try:
        data = storage.read(storage.resolve(path), _MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise InputError(f"{path} has over {_MAX_FILE_BYTES:,} bytes. Name one question, and give a table of ids.")
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error}.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. For a table of ids, name the question to ask of them.") from error


def _for_lines(summary: Questions, path: str, flags: QueryFlags) -> Reply:
    questions = read_questions(_text_of(summary, path), path)
    values = answer_all(summary, questions, path, not flags.unweighted, flags.seed, flags.allow_unknown)
    words = list(map(str, questions.values()))

    def table() -> pa.Table:
        if any(asked.lists for asked in questions.values()):
            raise InputError(f"{path} asks for neighbours, which do not fit a column of numbers. Use --json.")
        return pa.table(
            {"question": words, "value": pa.array([value and float(value) for value in values], pa.float64())}
        )

    return Reply(
        table,
        details=lambda: {"question": words, "value": values},
        listing=lambda: (f"{question}: {_spelled(value)}" for question, value in zip(words, values, strict=True)),
    )


def reply(summary: Questions, words: Sequence[str], flags: QueryFlags) -> Reply:
    name = question_name(words[0]) if words else None
    if flags.sets is not None:
        if name != "between" or words[1:] or flags.file is not None:
            raise InputError("--sets gives both sets of one question: between --sets FILE FILE.")
        sets = (_ids(summary, path, 1, flags, False)[0][0] for path in flags.sets)
        return _single(summary, name, summary.edges_between(*sets, weighted=not flags.unweighted))
    if (flags.file is None or name is None) and (flags.src, flags.dst, flags.node_id) != (None, None, None):
        raise InputError("--src, --dst and --node-id name columns of a table of ids. Name a question, and give --file.")
    if flags.file is None:
        return _one(summary, Asked.of(words), not flags.unweighted, flags.seed)
    if words[1:]:
        raise InputError(f"--file gives the nodes to ask about, so drop {' '.join(words[1:])!r}.")
    return _for_lines(summary, flags.file, flags) if name is None else _for_rows(summary, name, flags.file, flags)
