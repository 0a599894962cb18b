"""What a task finds wrong or odd in a batch. It travels as values, since no task knows its line numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa

from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Flags, Ints

T = TypeVar("T")
U = TypeVar("U")

SKIPPED = "skipped"  # the kind of note for rows that were
_SHOWN_BYTES = 60


class BadRow(Exception):
    """A row of a batch cannot be read. `problem` goes on from "line 3 ...".

    `alike` marks all rows with this fault, if skipping them would mend it, and `reason` is what they share.
    """

    def __init__(self, row: int, problem: str, alike: Flags | None = None, reason: str = "") -> None:
        super().__init__(row, problem)
        self.row, self.problem, self.alike, self.reason = int(row), problem, alike, reason


def shown(values: pa.Array | Ints, row: int) -> str:
    """One value, for a message."""
    if isinstance(values, np.ndarray):
        return f"{values[row]:,}"
    if values.type not in (pa.large_string(), pa.string()):
        return repr(values[row].as_py())
    raw = values.slice(row, 1).cast(pa.large_binary())[0].as_py() or b""
    return repr(raw[:_SHOWN_BYTES].decode(errors="replace") + "..." * (len(raw) > _SHOWN_BYTES))


def refuse(bad: Flags, problem: str, values: pa.Array | Ints | None = None) -> None:
    """Raise for the bad rows, if there are any. `problem` has {} where one of the `values` goes."""
    if bad.any():
        row, reason = int(bad.argmax()), problem.partition(". ")[0].rstrip(".").replace("{}", "...")
        raise BadRow(row, problem if values is None else problem.replace("{}", shown(values, row), 1), bad, reason)


class Note(NamedTuple):
    """Rows that are read, but that the user should hear of, or that settle how others are read."""

    rows: int
    first: int
    example: str


class Notes(dict[str, Note]):
    def add(self, kind: str, chosen: Flags, values: pa.Array | None = None) -> None:
        if chosen.any():
            first = int(chosen.argmax())
            note = Note(int(chosen.sum()), first, "" if values is None else shown(values, first))
            self[kind] = min(note, self.get(kind, note), key=lambda note: note.first)

    def at(self, rows: Ints) -> "Notes":
        """With positions among `rows` turned into those rows."""
        return Notes({kind: note._replace(first=int(rows[note.first])) for kind, note in self.items()})


@dataclass(frozen=True)
class Parsed(Generic[T]):
    """A batch, or why it is none. Rows count from the batch's first."""

    place: Place
    length: int  # in lines or rows, counting those that hold no data
    entries: int  # the rows of data, bad ones too
    value: T | BadRow
    notes: Notes = field(default_factory=Notes)
    skipped: pa.Table | None = None  # `row`, `problem` and `text`
    tail: tuple[bytes, ...] = ()  # the last lines, if they leave a quote open

    def surveyed(self, function: Callable[[T], U]) -> "Parsed[U]":
        value = self.value if isinstance(self.value, BadRow) else function(self.value)
        return replace(cast(Parsed[U], self), value=value, skipped=None)

    def unwrap(self) -> T:
        if isinstance(self.value, BadRow):
            raise self.value
        return self.value


def sift(
    place: Place,
    length: int,
    numbers: Ints,
    attempt: Callable[[Ints, Notes], T],
    spell: Callable[[Ints], pa.Array] | None = None,
) -> Parsed[T]:
    """`attempt` on the positions of all rows of data, which have these `numbers` in the batch.

    With a way to `spell` rows out, bad ones are set aside and the rest tried again, once for each kind of fault.
    Without, the result is the earliest fault, whichever check finds it.
    """
    kept: Ints = np.arange(len(numbers))
    aside, fault, told = list[pa.Table](), None, list[Note]()
    while True:
        try:
            value: T | BadRow = attempt(kept, notes := Notes())
            break
        except BadRow as found:
            if spell and found.alike is not None:
                bad, kept = kept[found.alike], kept[~found.alike]
                columns = {"row": numbers[bad], "problem": pa.repeat(found.reason, len(bad)), "text": spell(bad)}
                aside.append(pa.table(columns))
                told.append(Note(len(bad), int(numbers[bad[0]]), found.problem.partition(". ")[0].rstrip(".")))
                continue
            value = fault = BadRow(numbers[kept[found.row]] if len(kept) else 0, found.problem)
            if not len(kept := kept[: found.row]):
                break
    if fault:
        return Parsed(place, length, len(numbers), fault)
    notes = notes.at(numbers[kept])
    if told:
        notes[SKIPPED] = min(told, key=lambda note: note.first)._replace(rows=len(numbers) - len(kept))
    return Parsed(place, length, len(numbers), value, notes, pa.concat_tables(aside).sort_by("row") if aside else None)
