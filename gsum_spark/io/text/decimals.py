"""Numbers with decimal commas, grouped digits or currency signs. 1,500 and 1.500 are settled by their column."""

from collections.abc import Collection, Mapping

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.rows import RowNotes
from gsum_spark.io.source import NoteTotal
from gsum_spark.io.values import as_text, bytes_of, changed, flags, holds, matches, replaced
from gsum_spark.support.errors import InputError

SURE, UNSURE = {",": "decimal comma", ".": "decimal point"}, {",": "1,500", ".": "1.500"}  # kinds of note, by mark
_OTHER = {",": ".", ".": ","}
_LEAD = r"^[+-]?[1-9][0-9]{0,2}"
_SPACE = r"(?:[ ']|\xc2\xa0|\xe2\x80[\xaf\x99])"


_CURRENCY = "currency "  # starts a kind of note
_SIGN = r"[A-Z]{0,3}(?:\$|\xc2[\xa3\xa5]|\xe2\x82[\xa0-\xbf])|[A-Z]{3}"  # such as US$, the euro's, or CHF
_AMOUNT = rf"-?[0-9.,](?:{_SPACE}*[0-9.,])*"
_MONEY = rf"^(?P<minus>-?)(?P<before>{_SIGN})?{_SPACE}*(?P<amount>{_AMOUNT}){_SPACE}*(?P<after>{_SIGN})?$"


def _without_currency(values: pa.Array, notes: RowNotes) -> pa.Array:
    """Drop the currency signs, and note each that occurs."""
    found = pc.extract_regex(values.cast(pa.large_binary()), _MONEY)
    minus, before, amount, after = found.flatten()
    signs, amounts = (
        pc.binary_join_element_wise(*own, pa.scalar(b"", before.type)) for own in ((before, after), (minus, amount))
    )
    for sign in filter(None, signs.unique().to_pylist()[:10]):
        notes.add(_CURRENCY + sign.decode(), flags(pc.equal(signs, sign)), values)
    return pc.coalesce(as_text(amounts), values)


def require_one_currency(totals: Mapping[str, NoteTotal]) -> None:
    if len(found := [total for kind, total in sorted(totals.items()) if kind.startswith(_CURRENCY)]) > 1:
        first, second = (f"{own.where} has the weight {own.example}" for own in found[:2])
        raise InputError(f"{first}, and {second}. Amounts in two currencies do not add up. Convert them to one.")


def plain_numbers(values: pa.Array, decimal: str | None, notes: RowNotes, sure_points: bool = False) -> pa.Array:
    """Rewrite numbers with a decimal point and no groups. If `decimal` is None, a single mark counts as decimal."""
    if bytes_of(values).max(initial=0) > ord("9") or holds(values, "$"):
        values = _without_currency(values, notes)
    if bytes_of(values).min(initial=255) > ord("."):
        return values
    spaced = matches(values, rf"{_LEAD}(?:{_SPACE}[0-9]{{3}})+(?:[.,][0-9]+)?$")
    given = values = changed(values, spaced, replaced(values.filter(spaced), _SPACE, ""))
    for mark, other in _OTHER.items():
        group, unsure = rf"(?:\{other}[0-9]{{3}})", matches(given, rf"{_LEAD}\{mark}[0-9]{{3}}$")
        unsure &= not (sure_points and mark == ".")
        grouped = matches(given, rf"{_LEAD}(?:{group}+\{mark}[0-9]+|{group}{{2,}})$")
        sure = grouped | (matches(given, rf"^[+-]?[0-9]*\{mark}[0-9]+(?:[eE][+-]?[0-9]+)?$") & ~unsure)
        notes.add(SURE[mark], sure, given)
        notes.add(UNSURE[mark], unsure, given)
        for chosen, dropped in ((grouped, other), (unsure & (decimal == other), mark)):
            values = changed(values, chosen, replaced(values.filter(chosen), rf"\{dropped}", ""))
        if mark == ",":
            values = changed(values, sure, replaced(values.filter(sure), ",", "."))
            fractions = unsure & (decimal != ".")
            values = changed(values, fractions, replaced(values.filter(fractions), ",", "."))
    return values


def settled_mark(noted: Collection[str], separator: str) -> str | None:
    """Return the decimal mark that the notes on a whole column show, or None if it is in doubt."""
    sure, unsure = ([mark for mark in _OTHER if kinds[mark] in noted] for kinds in (SURE, UNSURE))
    if sure:
        return sure[0] if len(sure) == 1 or not unsure else None
    usual = "," if separator == ";" else "."  # a spreadsheet writes semicolons where the comma is taken
    return usual if unsure in ([], [usual]) else None


def changes_values(noted: Collection[str], mark: str) -> bool:
    """Return whether settling on this mark changes a value that was read already."""
    return UNSURE[_OTHER[mark]] in noted


def ambiguous_mark(where: str, example: str) -> InputError:
    return InputError(
        f"{where} has the weight {example}, whose mark may set off thousands or decimals. "
        "Say which is the decimal mark: --decimal comma or --decimal point."
    )


def whole_column(name: str, values: pa.Array, separator: str, decimal: str | None, sure_points: bool) -> pa.Array:
    """Apply `plain_numbers` to a column that is all in memory, settling its decimal mark first."""
    plain_numbers(values, None, notes := RowNotes(), sure_points)
    if not (mark := decimal or settled_mark(notes, separator)):
        raise ambiguous_mark(name, next(notes[kind].example for kind in UNSURE.values() if kind in notes))
    return plain_numbers(values, mark, notes, sure_points)
