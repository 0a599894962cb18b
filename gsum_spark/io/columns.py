"""Which columns hold an edge's ends, its weight or a node's id, and the names that they usually go by."""

import re
from collections.abc import Sequence

from gsum_spark.graph.ids import SIDE
from gsum_spark.io.options import Column, is_position
from gsum_spark.io.source import Source
from gsum_spark.support.errors import InputError

# Names are compared in lower case, without punctuation, and without a closing "id" or "node".
_END_NAMES = [
    ("src", "dst"),
    ("source", "target"),
    ("from", "to"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dest"),
    ("src", "target"),
    ("src", "tgt"),
    ("src", "trg"),
    ("origin", "destination"),
    ("start", "end"),  # only as in :START_ID, or in the first columns: further on they are times
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("follower", "followee"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("nodea", "nodeb"),
    ("vertex1", "vertex2"),
    ("subject", "object"),
    ("citing", "cited"),
]
_NO_NODES = {"date", "time", "year", "label", "type", "port", "country", "lat", "lon", "count", "valid"}
_NODE_NAMES = ("id", "node", "vertex")
# Words that head a column of nodes far more often than they name one.
_KINDS = re.compile(
    r"(user|item|person|people|friend|name|node|vertex|actor|movie|film|author|paper|gene|protein|drug|disease|customer"
    r"|product|account|payer|payee|buyer|seller|parent|child|head|tail|ego|alter|caller|callee|employee|manager|member"
    r"|group|company|page|link|url|word|term|document|airport|city|character|follows|following|followed|source|target"
    r"|von|nach|quelle|ziel|origen|destino|origine|cible|var|v|x|col|column)s?(name|id|[12ab])?"
)


def _plain(name: str) -> str:
    name = re.sub(r"^.*(:(start_|end_)?id)(\(.*\))?$", r"\1", name.lower())  # Neo4j's personId:START_ID(Person)
    return re.sub(r"(?<=.)(nodeid|node|id)$", "", re.sub(r"[^a-z0-9]", "", name))


def usual_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the source and the target if they have usual names, or else None."""
    plain = ["" if at > 1 and name.lower() == "end" else _plain(name) for at, name in enumerate(names)]
    exact = ((plain.index(a), plain.index(b)) for a, b in _END_NAMES if a in plain and b in plain)
    return next(exact, None) or _paired(names)


def _paired(names: Sequence[str]) -> tuple[int, int] | None:
    """Find two names that differ only in the end they name, such as from_account and to_account."""
    words = [tuple(re.split(r"[\s_.-]+", name.lower())) for name in names[:100]]
    for one, other in _END_NAMES[:7]:
        for at, own in enumerate(words):
            mirror = tuple(other if word == one else word for word in own)
            if len(own) == 2 and mirror != own and mirror in words and not _NO_NODES.intersection(own):
                return at, words.index(mirror)
    return None


def likely_ends(names: Sequence[str], below: Sequence[str]) -> bool:
    """Return whether the first two names are kinds of node, or one word with 1 and 2, unlike the ids `below`."""
    if len(names) < 2:
        return False
    first, second = map(_plain, names[:2])
    if len(first) > 3 and first[:-1] == second[:-1] and first[-1] + second[-1] in ("12", "ab"):
        return not any(_plain(cell).startswith(first[:-1]) for cell in below)
    stem = first.rstrip("12ab")
    kinds = all(_KINDS.fullmatch(name) and len(name) > 1 for name in (first, second))
    return kinds and not any(_plain(cell).startswith(stem) for cell in below)


def usual_id(names: Sequence[str]) -> int | None:
    """Return the position of the node ids: a usual name anywhere, or a first column such as `user_id` or `name`."""
    plain = [_plain(name) for name in names]
    first = 0 if names and (plain[0] == "name" or re.search(r"(_id|_ID|[a-z]Id)$", names[0])) else None
    return next((plain.index(name) for name in _NODE_NAMES if name in plain), first)


# The row numbers that pandas and R save, and what else comes before the ends in a table of events.
_NO_IDS = re.compile(r"(?i)|unnamed: [0-9.]+|__index_level_0__|index|level_0|row\.names|\.\.\.1|#")
_NO_ENDS = re.compile(r"(?i)(edge|link|row)[_ ]?(id|number|no)?|time(stamp)?|date(time)?|year|weight|count")
_MAX_LISTED = 20


def describe(source: Source, positions: Sequence[int]) -> str:
    """List columns for a message: `'src', 'dst'`, or `1, 2` if they have no names."""
    names = [repr(source.header[position]) if source.header else str(position + 1) for position in positions]
    return ", ".join(names[:_MAX_LISTED] + ["..."] * (len(names) > _MAX_LISTED))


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
    unnamed = "" if source.header else ", as its first row is no header"
    raise InputError(f"{source.name} has no column {column!r} for {flag}. Its columns are {present}{unnamed}.")


def has_column(source: Source, column: Column) -> bool:
    return is_position(column) or str(column).casefold() in map(str.casefold, source.header)


def without_index(source: Source, needed: int) -> list[int]:
    """Return the columns that may hold ids: no row numbers, times or fillers, as long as `needed` columns remain."""
    positions = list(range(source.width))
    for unfit in (
        source.fillers,
        {at for at, name in enumerate(source.header) if _NO_IDS.fullmatch(name)},
        {at for at, name in enumerate(source.header) if needed == 2 and _NO_ENDS.fullmatch(name)},
    ):
        if len(rest := [position for position in positions if position not in unfit]) >= needed:
            positions = rest
    return positions


def edge_columns(source: Source, src: Column | None, dst: Column | None, weight: Column | None) -> list[int]:
    """Return the positions of source, target and any weight. Ends not given have usual names, or come first."""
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
