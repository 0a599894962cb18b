"""One batch of delimited text into columns. The same code runs in this process and in Spark's tasks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.faults import BadRow, Notes, Parsed, refuse, sift
from gsum_spark.io.options import BLANKS
from gsum_spark.io.patterns import INTEGER, as_text, changed, flags, holds, matches, not_utf8, replaced
from gsum_spark.io.source import Convert
from gsum_spark.io.text.decimals import plain_numbers
from gsum_spark.io.text.dialect import ATTRIBUTES, MARKED, NO_DATA, Dialect
from gsum_spark.io.text.encodings import UTF8, checked, recoded
from gsum_spark.io.text.fields import Fields, separator_class
from gsum_spark.io.text.lines import tidied
from gsum_spark.io.text.quotes import COMMENT, join_quoted
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Flags, Ints

T = TypeVar("T")

SPANNING, RAGGED, COMMENTED = "spanning", "ragged", "commented"  # kinds of note
_UNCLOSED = "opens a quote that nothing closes. Close it, or say --no-quotes if quotes are plain characters here."


@dataclass(frozen=True)
class Plan:
    """How to parse each batch. The driver amends it when a scan shows what no task could know."""

    dialect: Dialect
    encoding: str | None = None
    code_page: str | None = None
    weight: int | None = None  # the column of numbers
    decimal: str | None = None
    sure_points: bool = False
    skipping: bool = False
    needs_two: bool = False  # fields in every row
    leads: Mapping[Place, int] = field(default_factory=dict)  # lines to drop, where a later batch starts among them
    carried: Mapping[Place, tuple[bytes, ...]] = field(default_factory=dict)  # the tail of the batch before
    final: frozenset[Place] = frozenset()  # last batches of their files, among those with a tail
    utf8_files: frozenset[int] = frozenset()  # that no code page can be guessed for


def _data_rows(rows: pa.Array, dialect: Dialect, notes: Notes) -> Flags:
    """Which are not empty, comments or a repeated header."""
    data = ~matches(rows, NO_DATA)
    if dialect.not_data:
        data &= ~flags(pc.is_in(rows, as_text(pa.array(dialect.not_data, pa.large_binary()))))
    if (holds(rows, "#") or holds(rows, "%")) and len(marked := np.flatnonzero(data & matches(rows, MARKED))):
        own = rows.take(marked)
        own = own if dialect.attributes is None else replaced(own, ATTRIBUTES, "")
        full = Fields(own, dialect.separator, dialect.quotes).widths == dialect.width
        # Among integers, only a word such as #graphs, in a row without blanks, is an id.
        tagged = matches(own, r"^#[^ \t#%0-9!:][^ :]*$") & (dialect.separator != BLANKS) & (dialect.width > 1)
        data[marked] = full & ((tagged & (not dialect.strict)) | (not dialect.numeric))
        doubtful = np.zeros(len(rows), bool)
        doubtful[marked] = full & ~data[marked] & ~matches(own, COMMENT) & (not dialect.strict)
        notes.add(COMMENTED, doubtful, rows)
    return data


def _drop_header(rows: pa.Array, data: Ints, dialect: Dialect) -> Ints:
    """The rows at the start of one of several files, without its header, unless `not_data` has taken that already."""
    if not len(data) or not dialect.header:
        return data
    *above, first = Fields(rows[max(data[0] - 50, 0) : data[0] + 1], dialect.separator, dialect.quotes).rows()
    if dialect.header in map(tuple, above):
        return data
    if tuple(first) == dialect.header:
        return data[1:]
    if dialect.names_columns(first):
        raise BadRow(data[0], f"is another header than {', '.join(dialect.header)}. Give all files the same columns.")
    return data


def _check_widths(rows: pa.Array, fields: Fields, dialect: Dialect, positions: list[int], notes: Notes) -> None:
    """A stray or missing separator would shift the fields unseen. A row is let pass only where it cannot have."""
    separator, width, widths = dialect.separator, dialect.width, fields.widths
    if not len(odd := np.flatnonzero((widths != width) & (widths > max(positions[:2])))):
        return
    own, code, short = rows.take(odd), separator_class(separator), widths[odd] < width
    field = rf'(?: *"(?:[^"]|"")*" *|[^{code}]*)'
    padded = ~short & matches(own, rf"^{field}(?:[{code}]{field}){{{min(width, 500) - 1}}}(?:[{code} ]*|\s+[#%].*)$")
    leading = np.all([matches(fields.column(at).take(odd), INTEGER) for at in range(max(positions[:2]) + 1)], axis=0)
    safe = leading | (short & (separator != BLANKS) & (max(positions[:2]) < 2))
    if max(positions) > 1 and separator in ("," + BLANKS):  # a weight such as 1,500 would lose its tail
        safe &= short | (separator == BLANKS and max(positions) < 3)
    bad, ragged = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    bad[odd], ragged[odd] = ~padded & ~(safe & (not dialect.strict)), ~padded
    cure = "Mend it." if dialect.strict else "Quote fields that hold the separator, or name the right --separator."
    refuse(bad, f"has {{}} fields, where other lines have {width}. {cure}", widths)
    notes.add(RAGGED, ragged & (len(positions) > 1), rows)


def _attribute(rows: pa.Array, key: str) -> pa.Array:
    pattern = (
        rf"""[{{ ]'{re.escape(key)}': (?:np\.\w+\()?(?:'(?P<text>[^']*)'|"(?P<other>[^"]*)"|(?P<plain>[^,)}}]*))"""
    )
    found = pc.extract_regex(rows.cast(pa.large_binary()), pattern).flatten()
    return as_text(pc.binary_join_element_wise(*found, pa.scalar(b"", pa.large_binary())))


def _columns(rows: pa.Array, plan: Plan, positions: list[int], notes: Notes) -> list[pa.Array]:
    dialect = plan.dialect
    if holds(rows, "\0"):
        refuse(
            matches(rows, r"\x00"), "holds a zero byte, which text does not. The file is damaged, or needs --encoding."
        )
    plain = rows if dialect.attributes is None else replaced(rows, ATTRIBUTES, "")
    fields, own = Fields(plain, dialect.separator, dialect.quotes), [at for at in positions if at < dialect.width]
    if plan.needs_two:
        refuse(fields.widths == 1, "has one field, so no target. Mend or remove it, or name the right --separator.")
    _check_widths(plain, fields, dialect, own, notes)
    columns = []
    for at in positions:
        values = fields.column(at) if at in own else _attribute(rows, (dialect.attributes or ())[at - dialect.width])
        values = checked(values, plan.encoding, plan.code_page, notes)
        columns.append(plain_numbers(values, plan.decimal, notes, plan.sure_points) if at == plan.weight else values)
    return columns


def readable(rows: pa.Array) -> pa.Array:
    """As valid text, byte for byte as Latin-1 where it is not UTF-8."""
    rows = replaced(rows, r"\x00", r"\\0")
    broken = not_utf8(rows)
    return changed(rows, broken, recoded(rows.filter(broken), "latin-1"))


def parse(plan: Plan, positions: list[int], convert: Convert[T], place: Place, raw: pa.Array) -> Parsed[T]:
    dialect, carried, notes = plan.dialect, plan.carried.get(place, ()), Notes()
    starts_file = place.split == place.skipped == 0
    lead = min(dialect.lead if starts_file else plan.leads.get(place, 0), len(raw))
    try:
        lines = tidied(raw, plan.encoding)[lead:]
    except BadRow as fault:
        return Parsed(place, len(raw), 0, fault)
    if carried:
        lines = pa.concat_arrays([as_text(pa.array(carried, pa.large_binary())), lines])
    joined = join_quoted(lines, dialect.separator, dialect.quotes, place in plan.final)
    tail = tuple(lines[len(lines) - joined.tail :].cast(pa.large_binary()).to_pylist())
    numbers = joined.starts + lead - len(carried)
    data: Ints = np.flatnonzero(_data_rows(joined.rows, dialect, notes))
    try:
        data = _drop_header(joined.rows, data, dialect) if starts_file and not dialect.lead else data
    except BadRow as fault:
        return Parsed(place, len(raw), 0, BadRow(numbers[fault.row], fault.problem), tail=tail)
    rows = joined.rows if len(data) == len(joined.rows) else joined.rows.take(data)
    own = replace(plan, encoding=UTF8) if place.file in plan.utf8_files else plan

    def attempt(kept: Ints, found: Notes) -> T:
        refuse(joined.unclosed[data[kept]], _UNCLOSED)
        found.add(SPANNING, joined.spanning[data[kept]])
        return convert(_columns(rows if len(kept) == len(rows) else rows.take(kept), own, positions, found))

    spell = (lambda bad: readable(rows.take(bad))) if plan.skipping else None
    parsed = sift(place, len(raw), numbers[data], attempt, spell)
    return replace(parsed, notes=Notes(parsed.notes | notes.at(numbers)), tail=tail)
