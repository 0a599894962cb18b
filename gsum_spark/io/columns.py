"""Finding the column that a flag names, and those that hold a node's id, side and label."""

import re
from collections.abc import Collection, Sequence

from gsum_spark.graph.ids import SIDE
from gsum_spark.io.names import usual_id
from gsum_spark.io.options import Column, is_position
from gsum_spark.io.source import Source
from gsum_spark.support.errors import InputError

# The row numbers that pandas and R save, and what else comes before the ends in a table of events.
_NO_IDS = re.compile(r"(?i)|unnamed: [0-9.]+|__index_level_0__|index|level_0|row\.names|\.\.\.1|#")
_NO_ENDS = re.compile(r"(?i)(edge|link|row)[_ ]?(id|number|no)?|time(stamp)?|date(time)?|year|weight|count")
_MAX_LISTED = 20


def describe(source: Source, positions: Sequence[int]) -> str:
    """List columns for a message: `'src', 'dst'`, or `1, 2` if they have no names."""
    names = [repr(name) if (name := source.name_of(at)) else str(at + 1) for at in positions]
    return ", ".join(names[:_MAX_LISTED] + ["..."] * (len(names) > _MAX_LISTED))


def flag_value(source: Source, position: int) -> str:
    """Return what to give a flag for this column: its name if no other has it, and else its position from 1."""
    name = source.name_of(position)
    return name if name and source.header.count(name) == 1 else str(position + 1)


def find_column(source: Source, column: Column, flag: str) -> int:
    """Return the position, from 0, of the column that the user gave to `flag` by name or by position from 1."""
    if is_position(column) and len(str(column)) < 9 and 1 <= int(column) <= source.width:
        return int(column) - 1
    for fold in (str, str.casefold):
        found = [position for position, name in enumerate(source.header) if fold(name) == fold(str(column))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{source.name} has several columns {column!r}. Give {flag} a position from 1.")
    if (alias := source.aliases.get(str(column).casefold())) is not None:
        return alias
    present = describe(source, range(source.width))
    unnamed = "" if source.has_names else ", as its first row is no header"
    if "\xa0" in "".join([str(column), *source.header]):
        unnamed += ". Mind the no-break space, shown as \\xa0, which is no plain space"
    raise InputError(f"{source.name} has no column {column!r} for {flag}. Its columns are {present}{unnamed}.")


def has_column(source: Source, column: Column) -> bool:
    return is_position(column) or str(column).casefold() in map(str.casefold, source.header)


def without_index(source: Source, needed: int, taken: Collection[int] = ()) -> list[int]:
    """Return the columns that may hold ids: no row numbers, times or fillers, as long as `needed` columns remain."""
    positions = [position for position in range(source.width) if position not in taken]
    for unfit in (
        source.fillers,
        {at for at, name in enumerate(source.header) if _NO_IDS.fullmatch(name) and source.has_names},
        {at for at, name in enumerate(source.header) if needed == 2 and _NO_ENDS.fullmatch(name)},
    ):
        if len(rest := [position for position in positions if position not in unfit]) >= needed:
            positions = rest
    return positions


def id_column(source: Source, named: Column | None = None) -> int:
    """Return the column of ids in a list of nodes: the `named` one, one with a usual name, or the first."""
    if named is not None:
        return find_column(source, named, "--node-id")
    usual = usual_id(source.header)
    return without_index(source, 1)[0] if usual is None else usual


def side_column(source: Source) -> int | None:
    names = [name.casefold() for name in source.header]
    return next((names.index(name) for name in (SIDE, "bipartite") if name in names), None)


def other_column(source: Source) -> int:
    """Return the first column of a list of nodes that holds neither their ids nor their sides."""
    others = [position for position in without_index(source, 1) if position != id_column(source)]
    if not others:
        raise InputError(f"{source.name} has only one column. It needs the nodes' ids, and their labels.")
    return next((position for position in others if position != side_column(source)), others[0])
