"""Matrix Market and KONECT: a header, and then an entry a line, so that tasks can split them."""

import re
from dataclasses import replace

from gsum_spark.io.formats.numbered import require_credible
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import BLANKS
from gsum_spark.io.source import Declared, Shape, Source
from gsum_spark.io.text.delimited import TextSource
from gsum_spark.io.text.dialect import Dialect, Guess
from gsum_spark.io.text.lines import Lines
from gsum_spark.io.text.top import Row, usual_width
from gsum_spark.support.errors import InputError

MATRIX_MARKET = rb"(?i)\s*%+MatrixMarket"
DENSE_MATRIX_MARKET = MATRIX_MARKET + rb"\s+matrix\s+array"
KONECT = rb"%[ \t]*(sym|asym|bip)([ \t]+[a-z]+)?[ \t]*(\n|$)"
_BANNER = re.compile(MATRIX_MARKET + rb"\s+matrix\s+coordinate\s+(\w+)\s+(general|symmetric|skew-symmetric|hermitian)")
_COUNTS = rb"\s*(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\s*"


def _rows(lines: Lines, lead: int) -> list[Row]:
    cells = ((at, line.decode(errors="replace").split()) for at, line in enumerate(lines.head[lead:], lead))
    return [Row(at, own, False) for at, own in cells if own and own[0][0] not in "%#"]


def _source(lines: Lines, format: str, names: list[str], dialect: Dialect, declared: Declared, hints: Hints) -> Source:
    if not lines.single:
        raise InputError(f"{lines.name} holds several files, and {format} is one. Name that one.")
    if declared.shape and declared.entries is not None:  # which the scan will hold the file to
        sizes = declared.shape[:2]
        require_credible(lines.name, sum(sizes) if declared.bipartite else max(sizes), declared.entries)
    source = TextSource(lines, Guess(dialect, names, [], _rows(lines, dialect.lead)), hints, sure_points=True)
    source.format, source.declared = format, replace(declared, ends=True)
    source.aliases = {"value": 2} if len(names) > 2 else {}
    return source


def open_matrix_market(lines: Lines, hints: Hints) -> Source:
    if not (banner := _BANNER.match(b" ".join(lines.head[:2]))):
        raise InputError(f"{lines.name}: line 1 is no banner of a Matrix Market matrix. Mend it, or check --format.")
    field, symmetric = banner[1].lower(), banner[2].lower() != b"general"
    sizes = next(iter(_rows(lines, 0)), Row(len(lines.head), [], False))
    if not (counts := re.fullmatch(_COUNTS, " ".join(sizes.cells).encode())):
        raise InputError(f"{lines.name}: line {sizes.line + 1} should count rows, columns and entries. Mend it.")
    rows, columns, entries = map(int, counts.groups())
    if symmetric and rows != columns:
        raise InputError(f"{lines.name} is said to be symmetric, but has {rows:,} rows and {columns:,} columns.")
    names = ["row", "column", "weight", "imaginary"][: {b"pattern": 2, b"complex": 4}.get(field, 3)]
    if (
        field == b"pattern" and (body := _rows(lines, sizes.line + 1)) and usual_width(body) == 3
    ):  # as some repositories
        names.append("weight")
    dialect = Dialect(BLANKS, len(names), numeric=True, lead=sizes.line + 1, quotes=False, strict=True)
    declared = Declared(directed=False if symmetric else None, matrix=True, half=symmetric, bipartite=rows != columns)
    declared = replace(declared, shape=Shape(rows, columns, 1), entries=entries)
    return _source(lines, "Matrix Market", names, dialect, declared, hints)


def open_konect(lines: Lines, hints: Hints) -> Source:
    if not (kind := re.match(KONECT, b"".join(lines.head[:1]))):
        raise InputError(f"{lines.name}: line 1 does not say sym, asym or bip, as KONECT does. Check --format.")
    declared = Declared(directed=kind[1] == b"asym", bipartite=kind[1] == b"bip")
    if counts := re.fullmatch(rb"%\s*(\d{1,18})\s+(\d{1,18})(?:\s+(\d{1,18}))?\s*", b"".join(lines.head[1:2])):
        entries, rows, columns = int(counts[1]), int(counts[2]), int(counts[3] or counts[2])
        shape = Shape(rows, columns, 1) if declared.bipartite else Shape(max(rows, columns), max(rows, columns), 1)
        declared = replace(declared, shape=shape, entries=entries)
    body = _rows(lines, 0)
    names = ["source", "target", "weight", "time"][: max(usual_width(body), 2) if body else 2]
    return _source(lines, "KONECT", names, Dialect(BLANKS, len(names), numeric=True, quotes=False), declared, hints)
