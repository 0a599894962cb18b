"""Which columns hold an edge's ends, its weight, or a node's id."""

from collections.abc import Sequence

from gsum_spark.errors import InputError
from gsum_spark.graph.column_names import usual_ends, usual_id
from gsum_spark.reading.options import Column
from gsum_spark.reading.source import Source

_INDEX_NAMES = ("", "Unnamed: 0", "__index_level_0__")  # the row numbers that pandas and R save
_MOST_LISTED = 20


def is_position(column: Column) -> bool:
    return isinstance(column, int) or (column.isascii() and column.isdigit())


def describe(source: Source, positions: Sequence[int]) -> str:
    """`'src', 'dst'`, or `1, 2` if the columns have no names."""
    names = [repr(source.header[position]) if source.header else str(position + 1) for position in positions]
    return ", ".join(names[:_MOST_LISTED] + ["..."] * (len(names) > _MOST_LISTED))


def find_column(source: Source, column: Column, flag: str) -> int:
    if is_position(column) and 1 <= int(column) <= source.width:
        return int(column) - 1
    for spelled in (str, str.casefold):
        found = [position for position, name in enumerate(source.header) if spelled(name) == spelled(str(column))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{source.name} has several columns {column!r}. Give {flag} a position from 1.")
    present = describe(source, range(source.width))
    unnamed = "" if source.header else ", as its first row is no header"
    raise InputError(f"{source.name} has no column {column!r} for {flag}. Its columns are {present}{unnamed}.")


def without_index(source: Source, needed: int) -> list[int]:
    positions = list(range(source.width))
    named = [position for position in positions if not source.header or source.header[position] not in _INDEX_NAMES]
    return named if len(named) >= needed else positions


def edge_columns(source: Source, src: Column | None, dst: Column | None, weight: Column | None) -> list[int]:
    """The positions of source, target and, if named, weight. Unnamed ends take the usual names, or come first."""
    given = {"--src": src, "--dst": dst, "--weight": weight}
    chosen = {flag: find_column(source, column, flag) for flag, column in given.items() if column is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(chosen)} must name different columns of {source.name}.")
    usual = dict(zip(("--src", "--dst"), usual_ends(source.header) or (), strict=False))
    for flag in ("--src", "--dst"):
        if flag not in chosen:
            likely = [*([usual[flag]] if usual else []), *usual.values(), *without_index(source, 2)]
            free = [position for position in likely if position not in chosen.values()]
            if not free:
                raise InputError(
                    f"{source.name} has too few columns ({describe(source, range(source.width))}): an edge needs a "
                    "source and a target. For a text file, try --separator."
                )
            chosen[flag] = free[0]
    return [chosen[flag] for flag in given if flag in chosen]


def id_column(source: Source) -> int:
    """The column of a list of nodes that holds their ids: the one with a usual name, or the first."""
    usual = usual_id(source.header)
    return without_index(source, 1)[0] if usual is None else usual


def other_column(source: Source) -> int:
    """The first column of a list of nodes that does not hold their ids."""
    others = [position for position in without_index(source, 2) if position != id_column(source)]
    if not others:
        raise InputError(f"{source.name} has only one column. It needs the nodes' ids, and their labels.")
    return others[0]
