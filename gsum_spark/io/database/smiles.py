"""Molecules as SMILES, a row each. The rows are read and named first, and then spread over tasks that parse them."""

import os
import re
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.columns import describe, find_column, without_index
from gsum_spark.io.database.assemble import GraphBatch, RawGraphs, assemble
from gsum_spark.io.database.chemistry import parse_smiles, require_rdkit
from gsum_spark.io.database.contract import BY_POSITION, DatabaseFormat, DatabaseScan, file_name
from gsum_spark.io.database.graph_table import KEPT, by_name, first_repeat
from gsum_spark.io.database.kept import common_type, kept_lists, kept_positions, kept_type
from gsum_spark.io.database.molecules import without_hydrogens
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.smiles_sources import EXTENSIONS, GivenSmiles, SmiSource, holds_smiles, open_smiles
from gsum_spark.io.hints import SKIPPED_ROWS
from gsum_spark.io.options import TEXT_OPTIONS
from gsum_spark.io.rows import NumberedRows, refuse, shown
from gsum_spark.io.source import Source
from gsum_spark.io.values import flags, label_text
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log, notice, status
from gsum_spark.support.text import counted

# Usual names of a column of ids, with those to prefer first.
_IDS = (
    r"(?i)graph(_?id)?|id",
    r"(?i)(compound|molecule|mol)[_ ]?(chembl[_ ]?)?id",
    r"(?i:.*([_ ]|chembl)id|[cs]id)|.*(ID|[a-z]Id)",
    r"(?i)((compound|molecule|mol|drug)[_ ]?)?name|title",
)
_TASK_ROWS, _MAX_TASKS = 5000, 10_000  # RDKit takes about a second for so many rows
_UNPARSED = "has a SMILES that does not parse"


def _id_column(source: Source, options: DatabaseOptions) -> int | None:
    if options.id is not None:
        return None if options.id == BY_POSITION else find_column(source, options.id, "--id")
    return next((at for usual in _IDS for at, name in enumerate(source.header) if re.fullmatch(usual, name)), None)


class _Columns(NamedTuple):
    """The positions of the columns that are read."""

    smiles: int
    id: int | None
    needs_id: bool  # whether the user named that column. If not, a row without an id is named by its SMILES.
    kept: list[int]

    @property
    def read(self) -> list[int]:
        return list(dict.fromkeys([self.smiles, *([] if self.id is None else [self.id]), *self.kept]))

    def convert(self, values: list[pa.Array]) -> NumberedRows:
        held = dict(zip(self.read, values, strict=True))
        smiles = pc.ascii_trim_whitespace(label_text(held[self.smiles], "SMILES").fill_null(""))
        refuse(flags(pc.equal(smiles, "")), "has no SMILES. Fill it in, remove the row, or say --skip-bad-rows.")
        names = smiles if self.id is None else label_text(held[self.id], "graph", ids=True)
        refuse(flags(names.is_null()) & self.needs_id, "names no graph. Fill it in, or remove the row.")
        columns = {"graph": pc.coalesce(names, smiles).cast(pa.string()), "smiles": smiles}
        columns |= {KEPT: kept_lists([held[at] for at in self.kept])} if self.kept else {}
        return NumberedRows(pa.table(columns), [kept_type(held[at]) for at in self.kept])


def _located(unit: str, headers: tuple[str, ...], rows: pa.Table) -> pa.Table:
    """Give each row its `origin`. Drop those that start with one of the `headers` of a .smi file."""
    rows = rows.filter(~flags(pc.is_in(pc.ascii_lower(rows["smiles"]), pa.array(headers)))) if headers else rows
    return rows.append_column(
        "origin", pc.binary_join_element_wise(rows["file"], rows["line"].cast("str"), f": {unit} ")
    )


def _named_by_position(unit: str | None, rows: pa.Table) -> pa.Table:
    """Name each row by its file and line, or with a `unit` by that and its number."""
    files = rows["file"].combine_chunks().dictionary_encode()
    stems = pa.array([unit or file_name(path) for path in files.dictionary.to_pylist()], pa.string())
    return rows.set_column(
        0, "graph", pc.binary_join_element_wise(stems.take(files.indices), rows["line"].cast("str"), ":")
    )


class _Parsed(NamedTuple):
    graphs: GraphBatch
    bad: pa.Table  # as SKIPPED_ROWS, in order


def _parse(options: DatabaseOptions, parts: list[pa.Table]) -> _Parsed:
    if not parts:
        return _Parsed(GraphBatch.joined([]), SKIPPED_ROWS.empty_table())
    rows = pa.concat_tables(parts).sort_by([("file", "ascending"), ("line", "ascending")]).combine_chunks()
    nodes, edges, problems = parse_smiles(
        rows["smiles"].to_pylist(), options.aromatic is not False, bool(options.hydrogens)
    )
    bad, good = rows.take(np.array(list(problems), int)), rows.filter(~np.isin(np.arange(len(rows)), list(problems)))
    names, kept = good["graph"].combine_chunks(), good[KEPT].combine_chunks() if KEPT in good.column_names else None
    graphs = assemble(RawGraphs("", names, np.zeros(len(names), int), nodes, edges, declared=False, kept=kept))
    table = graphs.table if options.hydrogens else without_hydrogens(graphs.table)
    table = table.set_column(graphs.table.column_names.index("origin"), "origin", good["origin"])
    reasons = pa.array([f"{_UNPARSED}: {problem}" for problem in problems.values()], pa.string())
    skipped = pa.table([bad["file"], bad["line"], reasons, bad["smiles"]], SKIPPED_ROWS.names).cast(SKIPPED_ROWS)
    return _Parsed(graphs._replace(table=table), skipped)


def _report_bad(scan: DatabaseScan, source: Source, parsed: Pieces[_Parsed], rows: int) -> None:
    """Refuse the first row that does not parse, or record them all as skipped."""
    counts = parsed.map(lambda own: (len(own.bad), own.bad[:1].to_pylist())).gather()
    if not (total := sum(count for count, _ in counts)):
        return
    path, line, problem, text = min(tuple(row.values()) for _, firsts in counts for row in firsts)
    reason = problem.removeprefix(_UNPARSED)
    said = f"{source.locate(path, line)} has the SMILES {shown(pa.array([text]), 0)}, which does not parse{reason}."
    if scan.options.skipped is None:
        if isinstance(scan.given, GivenSmiles):
            raise InputError(f"{said}{scan.given.doubt} Mend it.")
        if total == rows > 1:
            raise InputError(f"{said} Nor does any other row. If another column has them, name it with --smiles.")
        others = f" {counted(total - 1, 'other row is', 'other rows are')} bad too." * (total > 1)
        raise InputError(f"{said}{others} Mend {'them' if others else 'it'}, or say --skip-bad-rows.")
    skipped = parsed.map(lambda own: own.bad).regroup(lambda own: [(0, own)], 1, _in_order)
    scan.options.skipped.add(_Parsed, skipped, sum(skipped.map(len).gather()))  # Spark keeps the shuffle for the save
    notice(f"Skipped {counted(total, 'bad row')} of {rows:,}. {said}")


def _in_order(_task: int, parts: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(parts).sort_by([("file", "ascending"), ("line", "ascending")])


def _named(
    scan: DatabaseScan, source: Source, ids: int | None, tables: Pieces[pa.Table], rows: int
) -> Pieces[pa.Table]:
    """Name the rows by their positions if the user asks for that, or if the names that gsum chose repeat."""
    if scan.options.id is None and not scan.appending:
        repeat = first_repeat(tables.map(lambda own: own.select(["graph", "origin"])), rows)
        names = "their SMILES" if ids is None else f"the column {describe(source, [ids])}"
        if repeat:
            scan.stored["id"] = BY_POSITION
            log.warning(
                f"{source.name}: Molecules are named by their {source.unit}s, from 1, since {repeat[0][:60]!r} is "
                f"twice in {names}. --id names a column of ids."
            )
        elif source.width > 1 and not isinstance(scan.given, GivenSmiles) and not isinstance(source, SmiSource):
            notice(f"{source.name}: Molecules are named by {names}. --id names another.")
    elif scan.appending and scan.options.id == BY_POSITION:
        notice(f"{source.name}: Molecules are named by their {source.unit}s, as the index's are. --id names a column.")
    if scan.stored.get("id") != BY_POSITION:
        return tables
    return tables.map(partial(_named_by_position, None if scan.found.files else source.unit))


def _read(scan: DatabaseScan) -> Pieces[GraphBatch]:
    require_rdkit("Reading SMILES")
    given, options = os.fspath(scan.given) if isinstance(scan.given, os.PathLike) else scan.given, scan.options
    source, smiles = open_smiles(given, scan.engine, options, scan.found.files)
    kept, ids = kept_positions(source, options), _id_column(source, options)
    columns = _Columns(smiles, ids, options.id is not None, list(kept.values()))
    tables, rows, types = scan.kept.enter_context(source.read_numbered(columns.read, columns.convert))
    scan.types.update({name: common_type(own[at] for own in types) for at, name in enumerate(kept)})
    headers = source.headers if isinstance(source, SmiSource) else ()
    tables = _named(scan, source, ids, tables.map(partial(_located, source.unit, headers)), rows)
    used = [at for at in columns.read if at != ids or at in columns.kept or scan.stored.get("id") != BY_POSITION]
    present = range(source.width) if isinstance(source, SmiSource) else without_index(source, 1)
    if others := [at for at in present if at not in used]:
        notice(f"{source.name}: Left out: column {describe(source, others)}. --keep carries columns into the results.")
    scan.stored.update(aromatic=options.aromatic is not False, hydrogens=bool(options.hydrogens))

    status(f"parsing {counted(rows, 'SMILES', 'SMILES')}")
    tasks = min(rows // _TASK_ROWS + 1, _MAX_TASKS)
    parsed = tables.regroup(partial(by_name, tasks), tasks, lambda _, parts: parts).map(partial(_parse, options))
    scan.kept.enter_context(parsed.cached(on_disk=True))
    _report_bad(scan, source, parsed, rows)
    return parsed.map(lambda own: own.graphs)


def _guess(file: File, head: bytes, engine: Engine, options: DatabaseOptions) -> bool:
    """Look for the column, unless the file is text without that word."""
    likely = options.smiles is not None or re.search(rb"(?i)smiles|\x00", head)
    return bool(likely) and holds_smiles(file.path, engine, options, [])


_OPTIONS = ("smiles", "id", "keep", "aromatic", "hydrogens", "skip_bad_rows", *TEXT_OPTIONS)
SMILES = DatabaseFormat("SMILES", _read, _OPTIONS, extensions=EXTENSIONS, guess=_guess, precedence=3)
