"""The names that columns of ids usually go by."""

import re
from collections.abc import Sequence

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
    """The positions of the source and the target, if they go by their usual names."""
    plain = ["" if at > 1 and name.lower() == "end" else _plain(name) for at, name in enumerate(names)]
    exact = ((plain.index(a), plain.index(b)) for a, b in _END_NAMES if a in plain and b in plain)
    return next(exact, None) or _paired(names)


def _paired(names: Sequence[str]) -> tuple[int, int] | None:
    """Such as from_account and to_account, or Source airport and Destination airport."""
    words = [tuple(re.split(r"[\s_.-]+", name.lower())) for name in names[:100]]
    for one, other in _END_NAMES[:7]:
        for at, own in enumerate(words):
            mirror = tuple(other if word == one else word for word in own)
            if len(own) == 2 and mirror != own and mirror in words and not _NO_NODES.intersection(own):
                return at, words.index(mirror)
    return None


def likely_ends(names: Sequence[str], below: Sequence[str]) -> bool:
    """Whether the first two are words for kinds of node, or one word numbered 1 and 2, unlike the ids `below`."""
    if len(names) < 2:
        return False
    first, second = map(_plain, names[:2])
    if len(first) > 3 and first[:-1] == second[:-1] and first[-1] + second[-1] in ("12", "ab"):
        return not any(_plain(cell).startswith(first[:-1]) for cell in below)
    stem = first.rstrip("12ab")
    kinds = all(_KINDS.fullmatch(name) and len(name) > 1 for name in (first, second))
    return kinds and not any(_plain(cell).startswith(stem) for cell in below)


def usual_id(names: Sequence[str]) -> int | None:
    """The position of a node's id: a usual name anywhere, or a first column such as `user_id` or `name`."""
    plain = [_plain(name) for name in names]
    first = 0 if names and (plain[0] == "name" or re.search(r"(_id|_ID|[a-z]Id)$", names[0])) else None
    return next((plain.index(name) for name in _NODE_NAMES if name in plain), first)
