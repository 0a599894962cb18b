"""A graph as one JSON value: the node-link form of NetworkX and D3, its cousins, or a plain list of edges."""

import json
from typing import Any

from gsum_spark.io.columns import usual_ends
from gsum_spark.io.formats.document import Document
from gsum_spark.io.source import Declared
from gsum_spark.io.text.json_lines import Number, flattened, loads, spelled
from gsum_spark.support.errors import InputError

GRAPH_KEYS = ("nodes", "links", "edges", "elements", "adjacency", "graph", "graphs")
_ID_KEYS = ("id", "key", "name", "label")


def _parsed(name: str, content: bytes) -> Any:
    try:
        return loads(content.decode().strip())
    except json.JSONDecodeError as error:
        cure = "For an object a line, say --format jsonl." if error.msg == "Extra data" else "It may be cut short."
        raise InputError(f"{name}: line {error.lineno} is not sound JSON ({error.msg}). {cure}") from None
    except ValueError as error:
        raise InputError(f"{name} is not sound JSON: {error}. Export it again.") from None


def _unwrapped(top: Any) -> dict[str, Any]:
    if not isinstance(top, dict):
        return {"edges": top}
    graphs = top.get("graphs")
    for inner in (
        top,
        top.get("elements"),
        top.get("graph"),
        graphs[0] if isinstance(graphs, list) and len(graphs) == 1 else None,
    ):
        if isinstance(inner, dict) and inner.keys() & {"links", "edges", "adjacency"}:
            return top | inner
    return top


def _records(name: str, listed: Any, keys: tuple[str, ...]) -> list[dict[str, Any]]:
    """Each item as an object. An array, or a plain value, gets these `keys`."""
    if isinstance(listed, dict):
        listed = [{**own, keys[0]: key} if isinstance(own, dict) else own for key, own in listed.items()]
    if not isinstance(listed, list):
        raise InputError(f"{name} has no list of 'links' or 'edges'. Save it in node-link form, or as JSON Lines.")

    def record(item: Any) -> dict[str, Any]:
        if isinstance(item, list) and len(keys) > 1:
            more = item[2] if len(item) > 2 and isinstance(item[2], dict) else None
            return (
                dict(zip(keys, item, strict=False)) if more is None else more | dict(zip(keys[:2], item, strict=False))
            )
        return flattened(item) if isinstance(item, dict) else {keys[0]: item}

    return list(map(record, listed))


def _adjacent(name: str, ids: list[str | None], lists: Any) -> list[dict[str, Any]]:
    if not isinstance(lists, list) or len(lists) != len(ids):
        raise InputError(f"{name} has not one list in 'adjacency' for each node. Export it again.")
    ends = ((node, other) for node, own in zip(ids, lists, strict=True) for other in _records(name, own, ("id",)))
    return [other | {"source": node, "target": other.pop("id", None)} for node, other in ends]


def _attributes(item: dict[str, Any], *ids: str | None) -> dict[str, str | None]:
    return {spelled(key) or "": spelled(value) for key, value in item.items() if key not in ids}


def read_node_link(name: str, content: bytes) -> Document:
    top, document = _unwrapped(_parsed(name, content)), Document(name)
    nodes = _records(name, top.get("nodes") or [], ("id",))
    key = next((key for key in _ID_KEYS if nodes and key in nodes[0]), None)
    ids = [spelled(node.get(key)) if key else str(at) for at, node in enumerate(nodes)]
    if "adjacency" in top:
        edges = _adjacent(name, ids, top["adjacency"])
    else:
        edges = _records(name, top.get("links", top.get("edges")), ("source", "target", "weight"))
    keys = list(dict.fromkeys(key for edge in edges[:100] for key in edge))
    plain = [key for key in keys if key != "id"] + ["source", "target"]
    src, dst = (keys[at] for at in usual) if (usual := usual_ends(keys)) else plain[:2]
    # D3 links nodes by their positions, unless they have ids.
    numbered = bool(nodes) and all(isinstance(edge.get(end), Number) for edge in edges for end in (src, dst))
    by_position = numbered and key is not None and not any(isinstance(node.get(key), Number) for node in nodes)
    by_position = by_position and not {edge[end] for edge in edges for end in (src, dst)} <= set(ids)
    if by_position and len(set(ids)) < len(ids):
        key, ids = None, list(map(str, range(len(nodes))))
    places = {str(at): node for at, node in enumerate(ids)} if by_position else {}

    def end(value: Any) -> str | None:
        text = spelled(value.get(key or "index") if isinstance(value, dict) else value)
        return places.get(text or "", text)

    for node, own in zip(ids, nodes, strict=True):
        document.nodes.add(0, (node,), _attributes(own, key))
    for edge in edges:
        document.edges.add(0, (end(edge.get(src)), end(edge.get(dst))), _attributes(edge, src, dst))
    if not usual and edges:
        document.remarks.append(f"The edges of {name} run from {src!r} to {dst!r}.")
    kind = top["options"].get("type") if isinstance(top.get("options"), dict) else None
    directed = top.get("directed", {"directed": True, "undirected": False}.get(str(kind)))
    document.declared = Declared(directed=directed if isinstance(directed, bool) else None)
    return document
