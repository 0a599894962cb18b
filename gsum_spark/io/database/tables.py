"""Tables of edges: their columns and rows, and the database in which a column names each row's graph."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.graph.ids import TEXT
from gsum_spark.graph.spellings import Respellings, normal_form
from gsum_spark.io.columns import describe, find_column, without_index
from gsum_spark.io.database.assemble import (
    BOTH_WAYS,
    GraphBatch,
    as_listed,
    gather_rows,
    rows_of,
)
from gsum_spark.io.database.contract import (
    DatabaseFormat,
    DatabaseInput,
    DatabaseScan,
)
from gsum_spark.io.database.graph_table import KEPT
from gsum_spark.io.database.kept import common_type, kept_lists, kept_positions, kept_type
from gsum_spark.io.database.options import TABULAR_OPTIONS, DatabaseOptions
from gsum_spark.io.ends import choose_ends
from gsum_spark.io.formats.sources import open_source
from gsum_spark.io.hints import Hints
from gsum_spark.io.names import usual_ends, usual_id
from gsum_spark.io.options import Column, columns_in
from gsum_spark.io.rows import refuse
from gsum_spark.io.source import UNDIRECTED, Source
from gsum_spark.io.values import flags, label_text, matches
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice

GRAPH_NAMES = ("graph", "graph_id", "graphid")
_USUAL = {
    "graph": GRAPH_NAMES,
    "label": ("edge_label", "label"),
    "src_label": ("src_label", "source_label"),
    "dst_label": ("dst_label", "target_label"),
}
_OTHER_END = {"src": "dst", "dst": "src", "src_label": "dst_label", "dst_label": "src_label"}
_ROLES = {"graph": "graph", "src": "node", "dst": "node"}


def _find(source: Source, given: Column | None, flag: str, usual: Sequence[str]) -> int | None:
    if given is not None:
        return find_column(source, given, flag)
    names = [name.casefold() for name in source.header]
    return next((names.index(name) for name in usual if name in names), None)


def open_table(given: Any, engine: Engine, options: DatabaseOptions, files: list[File] | None = None) -> Source:
    named = (options.id, options.src, options.dst, options.label, options.edge_label, options.weight, *_USUAL["graph"])
    named += columns_in(options.keep)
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


def _distinct(source: Source, found: dict[str, int | None]) -> dict[str, int]:
    chosen = {role: position for role, position in found.items() if position is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"One column of {source.name} is named for two purposes. Check the flags.")
    return chosen


def edge_roles(source: Source, options: DatabaseOptions, graph: int | None) -> dict[str, int]:
    """Return the position of each column that is used, by its role."""
    found = {
        "graph": graph,
        "src": _find(source, options.src, "--src", ()),
        "dst": _find(source, options.dst, "--dst", ()),
        "label": _find(source, options.edge_label, "--weight" if options.weight else "--edge-label", _USUAL["label"]),
    }
    found |= {role: _find(source, None, "", _USUAL[role]) for role in ("src_label", "dst_label")}
    others = [position for role, position in _distinct(source, found).items() if role not in ("src", "dst")]
    found["src"], found["dst"] = choose_ends(source, found["src"], found["dst"], others)
    return _distinct(source, found)


def _node_roles(source: Source, options: DatabaseOptions) -> dict[str, int]:
    label = _find(source, options.label, "--label", ("node_label", "label"))
    roles = _distinct(source, {"graph": _needed_graph_column(source, options), "src_label": label})
    usual = (usual_id(source.header), *without_index(source, 2))
    if (ids := next((at for at in usual if at is not None and at not in roles.values()), None)) is None:
        raise InputError(f"{source.name} has too few columns ({describe(source, range(source.width))}).")
    return roles | {"src": ids}


def left_out(source: Source, roles: dict[str, int], kept: Collection[int] = ()) -> str:
    """Return a remark on the columns that are not used, or "" if all are."""
    used = (*roles.values(), *kept, source.declared.directions)
    others = [position for position in without_index(source, 2) if position not in used]
    hint = "--edge-label names labels, and --weight weights" if "dst" in roles else "--label names the labels"
    return f"Left out: column {describe(source, others)}. {hint}." if others else ""


def _without_decimals(targets: pa.Array, sources: pa.Array) -> pa.Array:
    """Undo pandas' 2.0 for 2, which it writes in a column of targets that has gaps."""
    whole = matches(targets.drop_null(), r"^-?[0-9]+\.0$").all() and not matches(sources, r"\.").any()
    return pc.utf8_slice_codeunits(targets, 0, -2) if whole else targets


def convert(roles: list[str], name: str | None, options: DatabaseOptions, columns: list[pa.Array]) -> pa.Table:
    """Convert a batch to rows as `rows_of` has them. `name` names the graph if no column does."""
    texts = {
        role: label_text(column, _ROLES.get(role, "label"), ids=role in _ROLES)
        for role, column in zip(roles, columns, strict=True)
    }
    texts.setdefault("graph", pa.repeat(name, len(columns[0])))
    refuse(flags(texts["graph"].is_null()), "names no graph. Fill it in, or remove the row.")
    if "dst" in texts and texts["dst"].null_count:
        texts["dst"] = _without_decimals(texts["dst"], texts["src"])
    if options.normalize_ids:
        texts |= {end: normal_form(texts[end]) for end in ("src", "dst") if end in texts}
    if "dst" in texts:
        sourceless = flags(texts["src"].is_null()) & flags(texts["dst"].is_valid())
        refuse(sourceless, "has no source. Fill it in, or remove the row.")
    if "label" in texts:
        loose = flags(texts["dst"].is_null()) & flags(texts["label"].is_valid())
        refuse(loose, "has an edge's label, but no target. Fill it in, or remove the row.")
    return rows_of(texts)


class _BatchProfile(NamedTuple):
    rows: int
    remarks: dict[str, int]
    types: list[str | None]  # of the kept columns


class RowReader(NamedTuple):
    """Converts a table's batches, with its kept values, and with its undirected edges both ways if direction counts."""

    roles: dict[str, int]
    name: str | None
    options: DatabaseOptions
    kept: list[int]
    undirected: bool  # whether all edges are
    directions: int | None  # else the column that says which are

    @classmethod
    def of(
        cls,
        source: Source,
        roles: dict[str, int],
        name: str | None,
        options: DatabaseOptions,
        kept: Collection[int] = (),
    ) -> "RowReader":
        declared, matters = source.declared, bool(options.directed) and "dst" in roles
        directions = declared.directions if matters else None
        undirected = matters and directions is None and (declared.directed is False or declared.half)
        return cls(roles, name, options, list(kept), undirected, directions)

    @property
    def columns(self) -> list[int]:
        return list(dict.fromkeys(at for at in (*self.roles.values(), *self.kept, self.directions) if at is not None))

    def convert(self, columns: list[pa.Array]) -> tuple[pa.Table, _BatchProfile]:
        held = dict(zip(self.columns, columns, strict=True))
        rows = convert(list(self.roles), self.name, self.options, [held[at] for at in self.roles.values()])
        if kept := [held[at] for at in self.kept]:
            rows = rows.set_column(rows.column_names.index(KEPT), KEPT, kept_lists(kept))
        remarks, both = edge_remarks(rows) if "dst" in self.roles else {}, np.full(len(rows), self.undirected)
        if self.directions is not None:
            both = matches(label_text(held[self.directions], "direction"), UNDIRECTED)
        turned = rows.filter(both & flags(rows["dst"].is_valid()))
        turned = turned.rename_columns([_OTHER_END.get(name, name) for name in rows.column_names])
        rows = pa.concat_tables([rows, turned.select(rows.column_names)]) if len(turned) else rows
        return rows, _BatchProfile(len(rows), remarks | {BOTH_WAYS: len(turned)}, list(map(kept_type, kept)))


def edge_remarks(rows: pa.Table) -> dict[str, int]:
    """Return counts for the remarks on a batch of edges."""
    ids = pa.chunked_array([*rows["src"].chunks, *rows["dst"].chunks], rows["src"].type).drop_null().unique().cast(TEXT)
    return {
        "Rows without a target, each taken as a node alone: {}.": rows["dst"].null_count - rows["src"].null_count,
        "Ids that respell another, as 10.0 does 10, and are taken as other nodes: {}. --normalize-ids joins them.": (
            Respellings.among(ids, lambda normal: flags(pc.is_in(normal, ids))).ids
        ),
    }


class TableRows(NamedTuple):
    source: str
    batches: Pieces[pa.Table]  # as `rows_of` has them
    rows: int
    types: dict[str, str]  # of the kept columns, by name


def table_rows(
    given: Any, found: DatabaseInput, engine: Engine, options: DatabaseOptions, kept: ExitStack
) -> TableRows:
    types = dict[str, str]()

    def read(source: Source, roles: dict[str, int]) -> tuple[Pieces[pa.Table], int]:
        carried = kept_positions(source, options) if "dst" in roles else {}
        reader = RowReader.of(source, roles, None, options, carried.values())
        batches, profiles = kept.enter_context(source.read(reader.columns, reader.convert, lambda own: own[1]))
        if options.directed and options.src is None and "dst" in roles and usual_ends(source.header) is None:
            ends = " to column ".join(describe(source, [roles[end]]) for end in ("src", "dst"))
            notice(f"{source.name}: Edges lead from column {ends}. --src and --dst say otherwise.")
        if message := left_out(source, roles, reader.kept):
            notice(f"{source.name}: {message}")
        for remark in profiles[0].remarks if profiles else ():
            if count := sum(own.remarks[remark] for own in profiles):
                notice(f"{source.name}: {remark.format(f'{count:,}')}")
        types.update({name: common_type(own.types[at] for own in profiles) for at, name in enumerate(carried)})
        return batches.map(lambda own: own[0]), sum(own.rows for own in profiles)

    if options.label is not None and options.nodes is None:
        raise InputError("--label names a column of the table of nodes. Give that with --nodes, or use --edge-label.")
    source = open_table(found.name if isinstance(given, str | PathLike) else given, engine, options, found.files)
    batches, rows = read(source, edge_roles(source, options, _needed_graph_column(source, options)))
    if options.nodes is not None:
        listed = open_table(options.nodes, engine, replace(options, weight=None, keep=None))
        nodes, more = read(listed, _node_roles(listed, options))
        batches, rows = batches.union(nodes.map(as_listed)), rows + more
    return TableRows(source.name, batches, rows, types)


def _read_table(scan: DatabaseScan) -> Pieces[GraphBatch]:
    source, batches, rows, types = table_rows(scan.given, scan.found, scan.engine, scan.options, scan.kept)
    scan.types.update(types)
    return gather_rows(source, batches, rows, bool(scan.options.directed), declared=scan.options.nodes is not None)


def _has_graph_column(file: File, _head: bytes, engine: Engine, options: DatabaseOptions) -> bool:
    named = options.id is not None or options.nodes is not None
    return named or graph_column(open_table(file.path, engine, options), options) is not None


_OPTIONS = ("id", "nodes", "label", "keep", "directed", *TABULAR_OPTIONS)
TABLE = DatabaseFormat("a table with a column of graphs", _read_table, _OPTIONS, guess=_has_graph_column, precedence=4)
