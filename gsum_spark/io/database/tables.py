"""Tables with one row an edge and a column that names its graph, perhaps beside a table of nodes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.columns import describe, find_column, usual_ends, usual_id, without_index
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.rows import as_listed, rows_of
from gsum_spark.io.faults import refuse
from gsum_spark.io.formats.sources import open_source
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import Column
from gsum_spark.io.patterns import flags, matches
from gsum_spark.io.source import Source
from gsum_spark.io.values import label_text
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice

if TYPE_CHECKING:
    from gsum_spark.engine.base import DataFrame

_USUAL = {
    "graph": ("graph", "graph_id", "graphid"),
    "label": ("edge_label", "label"),
    "src_label": ("src_label", "source_label"),
    "dst_label": ("dst_label", "target_label"),
}
_ROLES = {"graph": "graph", "src": "node", "dst": "node"}


def _find(source: Source, given: Column | None, flag: str, usual: Sequence[str]) -> int | None:
    if given is not None:
        return find_column(source, given, flag)
    names = [name.casefold() for name in source.header]
    return next((names.index(name) for name in usual if name in names), None)


def open_table(
    given: str | DataFrame, engine: Engine, options: DatabaseOptions, files: list[File] | None = None
) -> Source:
    named = (options.id, options.src, options.dst, options.label, options.edge_label, options.weight, *_USUAL["graph"])
    hints = Hints(
        columns=tuple(name for name in named if name is not None),
        text=options.text,
        weight=options.weight,
        ends_named=any(name is not None for name in (options.id, options.src, options.dst)),
        marked_rows=True,
        skipped=options.skipped,
    )
    return open_source(given, engine, hints, files=files)


def graph_column(source: Source, options: DatabaseOptions) -> int | None:
    return _find(source, options.id, "--id", _USUAL["graph"])


def _needed_graph_column(source: Source, options: DatabaseOptions) -> int:
    if (position := graph_column(source, options)) is None:
        present = describe(source, range(source.width))
        raise InputError(f"{source.name} has no column 'graph'. Its columns are {present}. Name one with --id.")
    return position


def _completed(source: Source, found: dict[str, int | None], ends: dict[str, int | None]) -> dict[str, int]:
    """Ends that the user did not name go by their usual names, or are the first columns left."""
    chosen = {role: position for role, position in found.items() if position is not None}
    for role, usual in ends.items():
        free = [at for at in (usual, *without_index(source, 2)) if at is not None and at not in chosen.values()]
        if role not in chosen and not free:
            raise InputError(f"{source.name} has too few columns ({describe(source, range(source.width))}).")
        chosen.setdefault(role, *free[:1])
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"One column of {source.name} is named for two purposes. Check the flags.")
    return chosen


def edge_roles(source: Source, options: DatabaseOptions, graph: int | None) -> dict[str, int]:
    """The position of each column that is used."""
    found = {
        "graph": graph,
        "src": _find(source, options.src, "--src", ()),
        "dst": _find(source, options.dst, "--dst", ()),
        "label": _find(source, options.edge_label, "--weight" if options.weight else "--edge-label", _USUAL["label"]),
    }
    found |= {role: _find(source, None, "", _USUAL[role]) for role in ("src_label", "dst_label")}
    return _completed(source, found, dict(zip(("src", "dst"), usual_ends(source.header) or (None, None), strict=True)))


def _node_roles(source: Source, options: DatabaseOptions) -> dict[str, int]:
    label = _find(source, options.label, "--label", ("node_label", "label"))
    found: dict[str, int | None] = {"graph": _needed_graph_column(source, options), "src_label": label}
    return _completed(source, found, {"src": usual_id(source.header)})


def left_out(source: Source, roles: dict[str, int]) -> str:
    used = (*roles.values(), source.declared.ways)
    others = [position for position in without_index(source, 2) if position not in used]
    hint = "--edge-label names labels, and --weight weights" if "dst" in roles else "--label names the labels"
    return f"Left out: column {describe(source, others)}. {hint}." if others else ""


def _without_decimals(targets: pa.Array, sources: pa.Array) -> pa.Array:
    """pandas writes a column of integers that has gaps as 2.0, 3.0, beside the same nodes as 2, 3."""
    whole = matches(targets.drop_null(), r"^-?[0-9]+\.0$").all() and not matches(sources, r"\.").any()
    return pc.utf8_slice_codeunits(targets, 0, -2) if whole else targets


def convert(roles: list[str], name: str | None, columns: list[pa.Array]) -> pa.Table:
    """A batch of a table, or of the edge list of the graph with that `name`."""
    texts = {
        role: label_text(column, _ROLES.get(role, "label"), ids=role in _ROLES)
        for role, column in zip(roles, columns, strict=True)
    }
    texts.setdefault("graph", pa.repeat(name, len(columns[0])))
    refuse(flags(texts["graph"].is_null()), "names no graph. Fill it in, or remove the row.")
    if "dst" in texts and texts["dst"].null_count:
        texts["dst"] = _without_decimals(texts["dst"], texts["src"])
    if "dst" in texts:
        refuse(
            flags(texts["src"].is_null()) & flags(texts["dst"].is_valid()),
            "has no source. Fill it in, or remove the row.",
        )
    if "label" in texts:
        loose = flags(texts["dst"].is_null()) & flags(texts["label"].is_valid())
        refuse(loose, "has an edge's label, but no target. Fill it in, or remove the row.")
    return rows_of(texts)


def lone_nodes(rows: pa.Table) -> dict[str, int]:
    return {"Rows without a target, each taken as a node alone: {}.": rows["dst"].null_count - rows["src"].null_count}


def table_rows(
    given: str | DataFrame, files: list[File], engine: Engine, options: DatabaseOptions, kept: ExitStack
) -> tuple[str, Pieces[pa.Table], int]:
    """The table's name, its rows as `rows_of` has them, and their count."""

    def read(source: Source, roles: dict[str, int]) -> tuple[Pieces[pa.Table], int]:
        reading = source.read(
            list(roles.values()), partial(convert, list(roles), None), lambda rows: (len(rows), lone_nodes(rows))
        )
        batches, surveys = kept.enter_context(reading)
        if told := left_out(source, roles):
            notice(f"{source.name}: {told}")
        for remark in surveys[0][1] if surveys and "dst" in roles else ():
            if count := sum(remarks[remark] for _, remarks in surveys):
                notice(f"{source.name}: {remark.format(f'{count:,}')}")
        return batches, sum(rows for rows, _ in surveys)

    if options.label is not None and options.nodes is None:
        raise InputError("--label names a column of the table of nodes. Give that with --nodes, or use --edge-label.")
    source = open_table(given, engine, options, files)
    batches, rows = read(source, edge_roles(source, options, _needed_graph_column(source, options)))
    if options.nodes is not None:
        listed = open_table(options.nodes, engine, replace(options, weight=None))
        nodes, more = read(listed, _node_roles(listed, options))
        nodes = nodes.map(as_listed)
        batches, rows = batches.union(nodes), rows + more
    return source.name, batches, rows
