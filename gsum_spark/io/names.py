"""What the name of a column says of its role: an edge's end, a node's id, a time, a weight or another attribute."""

import re
from collections.abc import Sequence
from itertools import combinations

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
    r"|group|company|page|link|url|word|term|document|airport|city|character|tag|neighbou?r|follows|following|followed|source|target"
    r"|von|nach|quelle|ziel|origen|destino|origine|cible|var|v|x|col|column)s?(name|id|[12ab])?"
)
_TIMES = re.compile(
    r"time(stamp)?|date(time)?|(unix|epoch)(time)?|ts|dt|year|month|week|day|hour|created|updated|since|at"
)
_WEIGHTS = re.compile(
    r"(weight|count|score|rating|value|amount|price|cost|distance|duration|quantity|qty|total|volume|strength"
    r"|frequency|freq|probability|prob|similarity|confidence|length|capacity)s?"
)
_TYPES = re.compile(
    r"label|type|kind|relation(ship)?|rel|predicate|verb|interaction|action|sign|status|feature|comment|rank|lat|lon|lng"
)
_END_WORDS = (
    {"src", "source", "from", "origin", "orig", "sender"},
    {"dst", "target", "to", "destination", "dest", "tgt", "receiver", "recipient"},
)
# The words in which the names of two ends differ. Which is the source is less sure than with the usual names.
_TWIN_WORDS = (
    "0/1 1/2 a/b u/v i/j s/o h/t one/two first/second left/right head/tail orig/dest parent/child "
    "caller/callee payer/payee buyer/seller winner/loser ego/alter home/away exporter/importer "
    "follower/followed follower/following"
)
_TWINS = {*_END_NAMES, *(tuple(pair.split("/")) for pair in _TWIN_WORDS.split())}
# Words that name the second end after the first, as in `id, parent_id` and `user, other_user`.
_RELATIVES = re.compile(
    r"1|2|parent|manager|boss|supervisor|friend|follower|follows|neighbou?r|contact|other|next|related"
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
    words = [tuple(re.split(r"[\s_.-]+|(?<=^src|^dst)(?=ip$|addr$|host$)", name.lower())) for name in names[:100]]
    for one, other in _END_NAMES[:7]:
        for at, own in enumerate(words):
            mirror = tuple(other if word == one else word for word in own)
            if len(own) == 2 and mirror != own and mirror in words and not _NO_NODES.intersection(own):
                return at, words.index(mirror)
    return None


def _words(name: str) -> list[str]:
    """Split a name such as `Person1.id` or `nameOrig` into lower-case words and numbers."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]).lower())


def _stem(name: str) -> list[str]:
    """Return a name's words without a closing "id" or "name"."""
    words = _words(name)
    return words[:-1] if words[1:] and words[-1] in ("id", "name") else words


def names_time(name: str) -> bool:
    return any(map(_TIMES.fullmatch, words := _words(name))) and words[-1] != "id"


def names_weight(name: str) -> bool:
    return any(map(_WEIGHTS.fullmatch, words := _words(name))) and words[-1] != "id"


def names_attribute(name: str) -> bool:
    """Return whether a name is that of a time, a weight, a type or the like, which describe an edge."""
    last = [word for word in _words(name) if len(word) > 1 and not word.isdigit()][-1:]
    return any(_TIMES.fullmatch(word) or _WEIGHTS.fullmatch(word) or _TYPES.fullmatch(word) for word in last)


def names_nodes(name: str) -> bool:
    """Return whether a name is that of a kind of node, or of some kind's ids, as `author` and `shop_id` are."""
    words = _words(name)
    known = any(
        len(word) > 1 and word not in ("name", "col", "column", "var") and _KINDS.fullmatch(word) for word in words
    )
    return (known or (len(words) > 1 and words[-1] == "id") or named_end(name) is not None) and not names_attribute(
        name
    )


def named_end(name: str) -> int | None:
    """Return 0 if a name says that it is an edge's source, 1 if its target, and else None."""
    ends = [end for end in (0, 1) if not _END_WORDS[end].isdisjoint(_words(name))]
    return ends[0] if len(ends) == 1 and not names_attribute(name) else None


def twin_order(one: str, other: str) -> int:
    """Return 1 if two names are those of a pair, as `page_a` and `page_b` are, -1 if they are so in reverse, else 0."""
    first, second = _stem(one), _stem(other)
    if not first or not second or names_attribute(one) or names_attribute(other):
        return 0
    for order, (lead, follow) in ((1, (first, second)), (-1, (second, first))):
        differing = [pair for pair in zip(lead, follow, strict=False) if pair[0] != pair[1]]
        if len(lead) == len(follow) and (not differing or (len(differing) == 1 and differing[0] in _TWINS)):
            return order
        extra = [word for word in follow if word not in lead]
        if (
            len(extra) == 1
            and not "".join(follow).isdigit()
            and _RELATIVES.fullmatch(extra[0])
            and (len(follow) == 1 or len(follow) > len(lead))
        ):
            return order if lead == ["id"] or names_nodes(" ".join(lead)) else 0
    return 0


def name_two_kinds(one: str, other: str) -> bool:
    """Return whether two names are those of different kinds of node, as `user_id` and `movie_id` are."""
    unrelated = not twin_order(one, other) and not any(map(_RELATIVES.fullmatch, _words(f"{one} {other}")))
    return (
        unrelated
        and all(names_nodes(name) and named_end(name) is None for name in (one, other))
        and not usual_ends([one, other])
    )


def only_numbered(names: Sequence[str]) -> bool:
    """Return whether three or more names only number their columns, as `V1, V2, V3` and `_c0, _c1, _c2` do."""
    return len(names) > 2 and len({name.rstrip("0123456789") for name in names}) == 1 and len(set(names)) > 2


def likely_ends(names: Sequence[str], below: Sequence[str]) -> bool:
    """Return whether a row seems to name two ends: as kinds of node or as twins, and unlike the ids `below`."""

    def unlike_ids(stem: str) -> bool:
        return not any(_plain(cell).startswith(stem) for cell in below)

    if len(names) < 2:
        return False
    first, second = map(_plain, names[:2])
    if len(first) > 3 and first[:-1] == second[:-1] and first[-1] + second[-1] in ("12", "ab"):
        return unlike_ids(first[:-1])
    if all(_KINDS.fullmatch(name) and len(name) > 1 for name in (first, second)):
        return unlike_ids(first.rstrip("12ab"))
    kinds = [name for name in names[:20] if names_nodes(name) and unlike_ids(_plain(name).rstrip("12ab"))]
    twins = any(one != other and twin_order(one, other) for one, other in combinations(kinds, 2))
    return len(names) > 2 and (twins or (len(kinds) > 1 and any(map(names_attribute, names[:20]))))


def usual_id(names: Sequence[str]) -> int | None:
    """Return the position of the node ids: a usual name anywhere, or a first column such as `user_id` or `name`."""
    plain = [_plain(name) for name in names]
    first = 0 if names and (plain[0] == "name" or re.search(r"(_id|_ID|[a-z]Id)$", names[0])) else None
    return next((plain.index(name) for name in _NODE_NAMES if name in plain), first)
