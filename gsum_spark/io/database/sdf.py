"""Molecules in SDF and MOL files, V2000 or V3000. Atoms are labelled by their symbols, and bonds by their types."""

import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.shard import offsets_of, ranges
from gsum_spark.io.database.assemble import EdgeRows, GraphBatch, LabelRemark, NodeRows, RawGraphs, assemble
from gsum_spark.io.database.chemistry import perceived_bonds, require_rdkit
from gsum_spark.io.database.contract import BY_POSITION, DatabaseFormat, DatabaseScan, file_name
from gsum_spark.io.database.graph_table import nested
from gsum_spark.io.database.kept import kept_lists
from gsum_spark.io.database.molecules import count_alternating, without_hydrogens
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.records import RecordSpan, RecordSyntax, read_records, refuse_lines
from gsum_spark.io.options import columns_in
from gsum_spark.io.values import changed, matches
from gsum_spark.support.arrays import Flags, Ints

_START = rb"([^\n]*\n){3}[ 0-9]{6}[^\n]*V[23]000"
_END = r"^\$\$\$\$"
_COUNTS = r"^([ 0-9]{2}[0-9]){2}"
_ATOM = r"^[ 0-9.eE+-]{30} {0,3}[A-Za-z*][!-~]{0,2}( |$)"
_BOND = r"^([ 0-9]{2}[0-9]){3}"
_V3000 = r"^M  V30 +(?P<a>[0-9]+) +(?P<b>[!-~]+) +(?P<c>[!-~]+) +(?P<d>[!-~]+)"
_NO_COUNTS = "should count a molecule's atoms and bonds, after three lines of header. Mend or remove the record."
_ALTERNATING = LabelRemark(
    "Molecules with a ring of alternating single and double bonds: {}. Two drawings of one such ring lie up to 6 edits "
    "apart. An index that is built with --aromatic gives its bonds one label."
)
_AS_DRAWN = LabelRemark("Molecules whose rings RDKit cannot judge, and whose bonds stay as they are drawn: {}.")
_MISCOUNTED = "Mend it, or the counts of its molecule."


def _columns(lines: pa.Array, start: int, end: int) -> pa.Array:
    return pc.ascii_trim_whitespace(pc.binary_slice(lines.cast(pa.large_binary()), start, end).cast(pa.string()))


def _numbers(lines: pa.Array, rows: Ints, start: int) -> Ints:
    """Read the number in the three columns from `start` of some V2000 lines."""
    text = _columns(lines.take(rows), start, start + 3)
    refuse_lines(rows, ~matches(text, "^[0-9]+$"), f"has no number in columns {start + 1} to {start + 3}. Mend it.")
    return np.asarray(text.cast(pa.int64()))


def _text(numbers: Ints) -> pa.Array:
    return pa.array(numbers).cast(pa.string())


def _v2000(lines: pa.Array, graphs: Ints, counts: Ints, ends: Ints) -> tuple[NodeRows, EdgeRows]:
    """Read atoms and bonds. `counts` and `ends` are the rows of each molecule's counts and of its `M  END`."""
    atoms, bonds = _numbers(lines, counts, 0), _numbers(lines, counts, 3)
    after = counts + 1 + atoms + bonds
    refuse_lines(counts, after > ends, "counts more atoms and bonds than follow. Mend or remove the record.")
    at, to = ranges(counts + 1, atoms), ranges(counts + 1 + atoms, bonds)
    refuse_lines(
        at, ~matches(lines.take(at), _ATOM), f"should be an atom: three coordinates and a symbol. {_MISCOUNTED}"
    )
    refuse_lines(to, ~matches(lines.take(to), _BOND), f"should be a bond: two atoms and a type. {_MISCOUNTED}")
    refuse_lines(after, matches(lines.take(after), f"{_BOND}|{_ATOM}"), f"is an atom or a bond too many. {_MISCOUNTED}")
    nodes = NodeRows(
        np.repeat(graphs, atoms), at, _text(at - np.repeat(counts, atoms)), _columns(lines.take(at), 30, 34)
    )
    return nodes, EdgeRows(np.repeat(graphs, bonds), to, *(_text(_numbers(lines, to, start)) for start in (0, 3, 6)))


def _v3000(lines: pa.Array, graphs: Ints, counts: Ints, ends: Ints) -> tuple[NodeRows, EdgeRows]:
    rows, owners = ranges(counts, ends - counts), np.repeat(np.arange(len(graphs)), ends - counts)
    whole = ~matches(lines.take(rows - 1), "^M  V30 .*-$")  # a continued line has all that we need in its first part
    rows, owners = rows[whole], owners[whole]
    held = lines.take(rows)
    marks = matches(held, "^M  V30 +(BEGIN|END) ")
    last_mark = np.maximum.accumulate(np.where(marks, np.arange(len(rows)), 0))
    totals = np.flatnonzero(matches(held, "^M  V30 +COUNTS +[0-9]{1,9} +[0-9]{1,9}( |$)"))
    refuse_lines(
        counts, np.bincount(owners[totals], minlength=len(graphs)) != 1, "must be followed by one `M  V30 COUNTS`."
    )
    stated = pc.ascii_split_whitespace(held.take(totals))

    def block(name: str, position: int) -> tuple[Ints, Ints, list[pa.Array]]:
        inside = np.flatnonzero(matches(held, f"^M  V30 +BEGIN {name}")[last_mark] & ~marks)
        refuse_lines(rows[inside], ~matches(held.take(inside), _V3000), f"is no {name.lower()} of V3000. {_MISCOUNTED}")
        expected = np.asarray(pc.list_element(stated, position).cast(pa.int64()))
        wrong = np.bincount(owners[inside], minlength=len(graphs)) != expected
        refuse_lines(
            rows[totals], wrong, f"counts more or fewer {name.lower()}s than follow. Mend or remove the record."
        )
        fields = pc.extract_regex(held.take(inside).cast(pa.large_binary()), _V3000).flatten()
        return graphs[owners[inside]], rows[inside], [field.cast(pa.string()) for field in fields]

    (of_atoms, at, atom), (of_bonds, to, bond) = block("ATOM", 3), block("BOND", 4)
    return NodeRows(of_atoms, at, atom[0], atom[1]), EdgeRows(of_bonds, to, bond[2], bond[3], bond[1])


def _field_rows(lines: pa.Array, field: str, starts: Ints, ends: Ints) -> tuple[Ints, Flags]:
    """Return the first line of the field's value in each record, and whether the record has the field."""
    found = np.append(np.flatnonzero(matches(lines, rf"^>.*<{re.escape(field)}>")) + 1, len(lines))
    rows = found[np.searchsorted(found, starts, "right").clip(max=len(found) - 1)]
    return rows, rows < ends


def _joined(lines: pa.Array, starts: Ints, ends: Ints) -> list[str]:
    """Return each run of lines as one text."""
    runs = nested(offsets_of(ends - starts), lines.take(ranges(starts, ends - starts)).cast(pa.binary()))
    return list(map(_decoded, pc.binary_join(runs, b"\n").to_pylist()))


def _field_values(lines: pa.Array, field: str, starts: Ints, ends: Ints) -> pa.Array:
    """Return the field's value in each record, which ends at a blank line. It is empty where the record has none."""
    rows, present = _field_rows(lines, field, starts, ends)
    blanks = np.append(np.flatnonzero(matches(lines, r"^[ \t]*$")), len(lines))
    last = np.where(present, np.minimum(blanks[np.searchsorted(blanks, rows)], ends), rows)
    return pa.array([text.strip() for text in _joined(lines, rows, last)], pa.string())


def _with_aromatic_bonds(lines: pa.Array, edges: EdgeRows, counts: Ints, ends: Ints) -> tuple[EdgeRows, int]:
    """Relabel bonds as RDKit sees them, and count the molecules that it cannot read. The bonds of queries stay."""
    blocks = [f"\n\n\n{text}\n" for text in _joined(lines, counts, ends + 1)]
    labels, readable = perceived_bonds(blocks, np.bincount(edges.graphs, minlength=len(blocks)).tolist())
    plain, read = matches(edges.labels, "^[1-4]$"), readable[edges.graphs]
    relabelled = changed(edges.labels, plain & read, labels.filter(plain[read]))
    return edges._replace(labels=relabelled), int((~readable).sum())


def _decoded(raw: bytes) -> str:
    """Decode text as UTF-8 or Latin-1. The format names no encoding, and older files have the latter."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


def _names(span: RecordSpan, lines: pa.Array, field: str | None, starts: Ints, ends: Ints, filled: Flags) -> pa.Array:
    """Name each molecule by a field, or else by its title; if that is blank, by its file and position."""
    stem, starts, ends = file_name(span.path), starts[filled], ends[filled]
    if field is None and len(starts) == 1 and (span.alone or re.search(r"(?i)\.mol(\.gz)?$", span.path)):
        return pa.array([stem])
    rows = starts
    if field not in (None, BY_POSITION):
        rows, present = _field_rows(lines, str(field), starts, ends)
        problem = f"begins a molecule without the field <{field}>. Add it, or name another with --id."
        refuse_lines(starts, ~present, problem)
    given = [b""] * len(rows) if field == BY_POSITION else lines.take(rows).cast(pa.large_binary()).to_pylist()
    positions = (np.flatnonzero(filled) + span.marks_before + 1).tolist()
    names = [_decoded(raw).strip() or f"{stem}:{at}" for raw, at in zip(given, positions, strict=True)]
    return pa.array(names, pa.string())


def _parse(options: DatabaseOptions, span: RecordSpan, lines: pa.Array) -> GraphBatch:
    marks = np.flatnonzero(matches(lines, _END))
    all_starts, all_ends = np.append(0, marks + 1), np.append(marks, len(lines))
    written = np.append(0, np.cumsum(matches(lines, r"[^ \t\x1a]")))
    filled = written[all_ends] > written[all_starts]
    starts, ends, counts = all_starts[filled], all_ends[filled], all_starts[filled] + 3
    refuse_lines(starts, counts >= ends, "begins a record that is cut short. Mend or remove it.")
    refuse_lines(counts, ~matches(lines.take(counts), _COUNTS), _NO_COUNTS)
    closings = np.append(np.flatnonzero(matches(lines, "^M +END")), len(lines))
    closed = closings[np.searchsorted(closings, counts)]
    refuse_lines(
        starts, closed >= ends, "begins a molecule without `M  END`: it is cut short. Mend or remove the record."
    )
    refuse_lines(
        closings[:-1], ~np.isin(closings[:-1], closed), "ends a molecule that has no `$$$$` before it. Add that line."
    )

    names = _names(span, lines, None if options.id is None else str(options.id), all_starts, all_ends, filled)
    fields = [_field_values(lines, str(field), closed, ends) for field in columns_in(options.keep)]
    parts, newer = [], matches(lines.take(counts), "V3000")
    for read, own in ((_v2000, np.flatnonzero(~newer)), (_v3000, np.flatnonzero(newer))):
        if len(own):
            (nodes, edges), as_drawn = read(lines, np.arange(len(own)), counts[own], closed[own]), 0
            if options.aromatic:
                edges, as_drawn = _with_aromatic_bonds(lines, edges, counts[own], closed[own])
            nodes = nodes._replace(lines=span.numbers(nodes.lines))
            edges = edges._replace(lines=span.numbers(edges.lines))
            kept = kept_lists(fields).take(own) if fields else None
            raw = RawGraphs(span.path, names.take(own), span.numbers(starts[own]), nodes, edges, True, kept=kept)
            parts.append(assemble(raw).remarked({_AS_DRAWN: as_drawn}))
    batch = GraphBatch.joined(parts)
    batch = batch._replace(table=without_hydrogens(batch.table)) if options.hydrogens is False else batch
    return batch if options.aromatic else batch.remarked({_ALTERNATING: count_alternating(batch.table)})


def _read(scan: DatabaseScan) -> Pieces[GraphBatch]:
    if scan.options.aromatic:
        require_rdkit("--aromatic, or an index that was built with it or from SMILES,")
    return read_records(RecordSyntax(_END, True, partial(_parse, scan.options)), scan)


_FALLBACK = BY_POSITION, "Titles repeat, so molecules are named by their positions. --id names a field."
_OPTIONS = ("id", "encoding", "keep", "aromatic", "hydrogens")
SDF = DatabaseFormat("SDF", _read, _OPTIONS, _START, "sdf?|mol", precedence=1, fallback_id=_FALLBACK)
