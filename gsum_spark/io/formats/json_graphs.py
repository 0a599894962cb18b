"""A graph as one JSON value: the node-link form of NetworkX and D3, its kin, or a list of edges."""

import json
from typing import Any

import pyarrow as pa

from gsum_spark.engine.session import engine_for
from gsum_spark.io.ends import choose_ends
from gsum_spark.io.formats.contract import GraphFormat
from gsum_spark.io.formats.document import GraphDocument, document_opener
from gsum_spark.io.formats.json_lines import JsonNumber, flattened, is_apoc, json_kind, json_text, loads
from gsum_spark.io.formats.typed_tables import MemorySource
from gsum_spark.io.hints import Hints
from gsum_spark.io.names import usual_ends
from gsum_spark.io.samples import SAMPLE_ROWS
from gsum_spark.io.source import GraphMetadata
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_JSON_BYTES

_ID_KEYS = ("id", "key", "name", "label")
_EDGE_KEYS = ("links", "edges", "rels", "relationships", "edge_index")
_LONG_ROW = 5  # values, from which on a list is no single edge


def _parsed(name: str, content: bytes) -> Any:
    try:
        return loads(content.decode().strip())
    except json.JSONDecodeError as error:
        # The json module has one type for all syntax errors, so only its message tells a second value apart.
        advice = "For an object a line, say --format jsonl." if error.msg == "Extra data" else "It may be cut short."
        raise InputError(f"{name}: line {error.lineno} is not sound JSON ({error.msg}). {advice}") from None
    except ValueError as error:
        raise InputError(f"{name} is not sound JSON: {error}. Export it again.") from None


def _unwrapped(top: Any) -> dict[str, Any]:
    if isinstance(top, list) and top and all(map(is_apoc, top)):
        return {
            kind: [own for own in top if (own["type"] == "node") == (kind == "nodes")] for kind in ("nodes", "edges")
        }
    if not isinstance(top, dict):
        return {"edges": top}
    graphs = top.get("graphs")
    only = graphs[0] if isinstance(graphs, list) and len(graphs) == 1 else None
    for inner in (top, top.get("elements"), top.get("graph"), only):
        if isinstance(inner, dict) and inner.keys() & {*_EDGE_KEYS, "adjacency"}:
            return top | inner
    return top


def _records(name: str, listed: Any, keys: tuple[str, ...]) -> list[dict[str, Any]]:
    """Return each item as an object. An array, or a plain value, gets these `keys`."""
    if isinstance(listed, dict):
        listed = [{**own, keys[0]: key} if isinstance(own, dict) else own for key, own in listed.items()]
    if not isinstance(listed, list):
        raise InputError(f"{name} has no list of 'links' or 'edges'. Save it in node-link form, or as JSON Lines.")

    def record(item: Any) -> dict[str, Any]:
        if isinstance(item, list) and len(keys) > 1:
            if len(item) > 2 and isinstance(item[2], dict):
                return item[2] | dict(zip(keys[:2], item, strict=False))
            return dict(zip(keys, item, strict=False))
        return flattened(item) if isinstance(item, dict) else {keys[0]: item}

    return list(map(record, listed))


def _listed_edges(document: GraphDocument, top: dict[str, Any]) -> Any:
    """Return the list of edges. One of two long lists holds the sources and the other the targets."""
    key = next((key for key in _EDGE_KEYS if key in top), "")
    if not isinstance(listed := top.get(key), list) or not all(isinstance(own, list) for own in listed):
        return listed
    widths = set(map(len, listed))
    if len(listed) == 2 and len(widths) == 1 and (min(widths) >= _LONG_ROW or key == "edge_index"):
        document.remarks.append(f"Took the two lists in {document.name} for the sources and the targets.")
        return list(map(list, zip(*listed, strict=True)))
    square = widths == {len(listed)} and len(listed) > 2 and all(own[at] == "0" for at, own in enumerate(listed))
    if square or max(widths, default=0) > _LONG_ROW:
        raise InputError(f"{document.name} holds rows of a matrix or lists of neighbours. Save it as a list of edges.")
    if any(own[2:] and type(own[2]) is str for own in listed[:SAMPLE_ROWS]):  # no weight, so perhaps an end
        return [{str(position): value for position, value in enumerate(own, 1)} for own in listed]
    if max(widths, default=0) > 3:
        document.remarks.append(f"Left out what follows the third value of each edge in {document.name}.")
    return listed


def _adjacent(name: str, ids: list[str | None], lists: Any) -> list[dict[str, Any]]:
    if not isinstance(lists, list) or len(lists) != len(ids):
        raise InputError(f"{name} has not one list in 'adjacency' for each node. Export it again.")
    ends = ((node, other) for node, own in zip(ids, lists, strict=True) for other in _records(name, own, ("id",)))
    return [other | {"source": node, "target": other.pop("id", None)} for node, other in ends]


def _attributes(item: dict[str, Any], *ids: str | None) -> dict[str, str | None]:
    return {json_text(key) or "": json_text(value) for key, value in item.items() if key not in ids}


def _weighed_ends(name: str, keys: list[str], edges: list[dict[str, Any]]) -> tuple[int, int]:
    """Choose the ends among keys that have no usual names, as in any table."""

    def column(at: int) -> pa.Array:
        return pa.array([json_text(edge.get(keys[at])) for edge in edges[:SAMPLE_ROWS]], pa.string())

    def cure(src: str, dst: str) -> str:
        return 'Rename two keys "source" and "target", or save it as JSON Lines and say --src and --dst.'

    return choose_ends(MemorySource(name, keys, column, engine_for(None), Hints()), None, None, cure=cure)


def read_node_link(name: str, content: bytes) -> GraphDocument:
    top, document = _unwrapped(_parsed(name, content)), GraphDocument(name)
    nodes = _records(name, top.get("nodes") or [], ("id",))
    key = next((key for key in _ID_KEYS if nodes and key in nodes[0]), None)
    ids = [json_text(node.get(key)) if key else str(at) for at, node in enumerate(nodes)]
    if "adjacency" in top:
        edges = _adjacent(name, ids, top["adjacency"])
    else:
        edges = _records(name, _listed_edges(document, top), ("source", "target", "weight"))
    keys = list(dict.fromkeys(key for edge in edges[:100] for key in edge))
    plain = [key for key in keys if key != "id"] + ["source", "target"]
    apoc = bool(edges) and is_apoc(edges[0])
    usual = (keys.index("start"), keys.index("end")) if apoc and "end" in keys else usual_ends(keys)
    if not usual and len(plain) > 4:
        usual = _weighed_ends(name, keys, edges)
    src, dst = (keys[at] for at in usual) if usual else plain[:2]
    # D3 links nodes by their positions, unless they have ids.
    numbered = bool(nodes) and all(isinstance(edge.get(end), JsonNumber) for edge in edges for end in (src, dst))
    by_position = numbered and key is not None and not any(isinstance(node.get(key), JsonNumber) for node in nodes)
    by_position = by_position and not {edge[end] for edge in edges for end in (src, dst)} <= set(ids)
    if by_position and len(set(ids)) < len(ids):
        key, ids = None, list(map(str, range(len(nodes))))
    places = {str(at): node for at, node in enumerate(ids)} if by_position else {}

    def end(value: Any) -> str | None:
        text = json_text(value.get(key or ("id" if apoc else "index")) if isinstance(value, dict) else value)
        return places.get(text or "", text)

    for node, own in zip(ids, nodes, strict=True):
        document.nodes.add(0, (node,), _attributes(own, key))
    for edge in edges:
        document.edges.add(0, (end(edge.get(src)), end(edge.get(dst))), _attributes(edge, src, dst))
    if not apoc and not usual_ends(keys) and edges:
        document.remarks.append(f"The edges of {name} run from {src!r} to {dst!r}.")
    kind = top["options"].get("type") if isinstance(top.get("options"), dict) else None
    directed = top.get("directed", {"directed": True, "undirected": False}.get(str(kind), apoc or None))
    document.declared = GraphMetadata(directed=directed if isinstance(directed, bool) else None)
    return document


JSON = GraphFormat(
    "JSON",
    document_opener(read_node_link),
    guess=lambda head: json_kind(head) == "json",
    edge_bytes=30,
    max_bytes=MAX_JSON_BYTES,
)
