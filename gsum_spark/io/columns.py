"""Which columns hold an edge's ends, its weight, or a node's id."""

import re
from collections.abc import Sequence

from gsum_spark.graph.sides import SIDE
from gsum_spark.io.column_names import usual_ends, usual_id
from gsum_spark.io.options import Column, is_position
from gsum_spark.io.source import Source
from gsum_spark.support.errors import InputError

# The row numbers that pandas and R save, and what else comes before the ends in a table of events.
_NO_IDS = re.compile(r"(?i)|unnamed: [0-9.]+|__index_level_0__|index|level_0|row\.names|\.\.\.1|#")
_NO_ENDS = re.compile(r"(?i)(edge|link|row)[_ ]?(id|number|no)?|time(stamp)?|date(time)?|year|weight|count")
_MOST_LISTED = 20


def describe(source: Source, positions: Sequence[int]) -> str:
    """`'src', 'dst'`, or `1, 2` if the columns have no names."""
    names = [repr(source.header[position]) if source.header else str(position + 1) for position in positions]
    return ", ".join(names[:_MOST_LISTED] + ["..."] * (len(names) > _MOST_LISTED))


def find_column(source: Source, column: Column, flag: str) -> int:
    if is_position(column) and len(str(column)) < 9 and 1 <= int(column) <= source.width:
        return int(column) - 1
    for spelled in (str, str.casefold):
        found = [position for position, name in enumerate(source.header) if spelled(name) == spelled(str(column))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{source.name} has several columns {column!r}. Give {flag} a position from 1.")
    if (alias := source.aliases.get(str(column).casefold())) is not None:
        return alias
    present = describe(source, range(source.width))
    unnamed = "" if source.header else ", as its first row is no header"
    raise InputError(f"{source.name} has no column {column!r} for {flag}. Its columns are {present}{unnamed}.")


def has_column(source: Source, column: Column) -> bool:
    return is_position(column) or str(column).casefold() in map(str.casefold, source.header)


def without_index(source: Source, needed: int) -> list[int]:
    """The columns that may hold ids."""
    positions = list(range(source.width))
    for unfit in (
        source.idle,
        {at for at, name in enumerate(source.header) if _NO_IDS.fullmatch(name)},
        {at for at, name in enumerate(source.header) if needed == 2 and _NO_ENDS.fullmatch(name)},
    ):
        if len(rest := [position for position in positions if position not in unfit]) >= needed:
            positions = rest
    return positions


def edge_columns(source: Source, src: Column | None, dst: Column | None, weight: Column | None) -> list[int]:
    """The positions of source, target and, if named, weight. Unnamed ends take the usual names, or come first."""
    given = {"--src": src, "--dst": dst, "--weight": weight}
    chosen = {flag: find_column(source, column, flag) for flag, column in given.items() if column is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"{' and '.join(chosen)} must name different columns of {source.name}.")
    ends = (0, 1) if source.declared.ends else usual_ends(source.header) or ()
    usual = dict(zip(("--src", "--dst"), ends, strict=False))
    if source.declared.ends and any(chosen.get(flag, at) != at for flag, at in usual.items()):
        raise InputError(f"{source.name} is {source.format}, which says where its edges run. Drop --src and --dst.")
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


def id_column(source: Source, named: Column | None = None) -> int:
    """The column of a list of nodes that holds their ids: the one with a usual name, or the first."""
    if named is not None:
        return find_column(source, named, "--node-id")
    usual = usual_id(source.header)
    return without_index(source, 1)[0] if usual is None else usual


def side_column(source: Source) -> int | None:
    names = [name.casefold() for name in source.header]
    return next((names.index(name) for name in (SIDE, "bipartite") if name in names), None)


def other_column(source: Source) -> int:
    """The first column of a list of nodes that holds neither their ids nor their sides."""
    others = [position for position in without_index(source, 1) if position != id_column(source)]
    if not others:
        raise InputError(f"{source.name} has only one column. It needs the nodes' ids, and their labels.")
    return next((position for position in others if position != side_column(source)), others[0])
