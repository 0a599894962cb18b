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
]
_NODE_NAMES = ("id", "node", "vertex")


def _plain(name: str) -> str:
    return re.sub(r"(?<=.)(nodeid|node|id)$", "", re.sub(r"[^a-z0-9]", "", name.lower()))


def usual_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """The positions of the source and the target, if they go by their usual names."""
    plain = ["" if at > 1 and name.lower() == "end" else _plain(name) for at, name in enumerate(names)]
    return next(((plain.index(a), plain.index(b)) for a, b in _END_NAMES if a in plain and b in plain), None)


def usual_id(names: Sequence[str]) -> int | None:
    """The position of a node's id: a usual name anywhere, or a first column such as `user_id` or `name`."""
    plain = [_plain(name) for name in names]
    first = 0 if names and (plain[0] == "name" or re.search(r"(_id|_ID|[a-z]Id)$", names[0])) else None
    return next((plain.index(name) for name in _NODE_NAMES if name in plain), first)
