"""GML. NetworkX refuses published files with repeated edges or labels, or with text that is not ASCII."""

import html
import re
from collections.abc import Iterator

from gsum_spark.io.formats.contract import GraphFormat, starts_with
from gsum_spark.io.formats.document import GraphDocument, document_opener
from gsum_spark.io.source import GraphMetadata

_START = rb"(?i)(\s|#[^\n]*\n)*((Creator|Version|comment)[ \t]+[^\n]*\s+)*graph\s*\["
_TOKEN = re.compile(r'\s*(?:#[^\n]*|([A-Za-z_][^\s\["\]]*)\s*(?:(\[)|"([^"]*)"|([^\s\["\]]+))|(\])|(\S))')
_ENTITY = re.compile(r"&(#[0-9]{1,7}|#x[0-9a-fA-F]{1,6}|[A-Za-z0-9]{2,8});")
_IDS = {"node": ("id",), "edge": ("source", "target")}


def _pairs(document: GraphDocument, text: str) -> Iterator[tuple[int, str | None, str | None]]:
    """Yield each key and value with its line. A list opens with a key alone, and closes with neither."""
    line, counted_to = 1, 0
    for token in _TOKEN.finditer(text):
        key, opens, quoted, plain, closes, stray = token.groups()
        if opens or stray:
            line, counted_to = line + text.count("\n", counted_to, token.end()), token.end()
        if stray:
            raise document.fault(line, "is not sound GML: a key and its value, or a bracket, should come. Mend it.")
        if quoted and "&" in quoted:
            quoted = _ENTITY.sub(lambda entity: html.unescape(entity[0]), quoted)
        if key or closes:
            yield line, key, plain if quoted is None else quoted


def read_gml(name: str, content: bytes) -> GraphDocument:
    document, directed, graphs = GraphDocument(name), False, 0
    path, attributes, start, line = list[str](), dict[str, str | None](), 0, 1
    for line, key, value in _pairs(document, content.decode().rstrip()):
        if key is None:
            if not path:
                raise document.fault(line, "is followed by a bracket that closes nothing. Mend it.")
            if len(path) == 2 and path[0] == "graph" and (kind := path[1]) in _IDS:
                items = document.nodes if kind == "node" else document.edges
                items.add(start, tuple(attributes.pop(end, None) for end in _IDS[kind]), attributes)
            path.pop()
        elif value is None:
            path.append(key.lower() if len(path) < 2 else key)
            if path == ["graph"] and (graphs := graphs + 1) > 1:
                raise document.fault(line, "starts a second graph. Keep one in a file.")
            if len(path) == 2:
                attributes, start = {}, line
        elif path == ["graph"] and key.lower() == "directed":
            directed = value.lower() in ("1", "true")
        elif 2 <= len(path) <= 4:
            attributes.setdefault(".".join([*path[2:], key]), value)
    if path or not graphs:
        raise document.fault(
            line, "is in a list that never ends: the file is cut short." if path else "starts no graph."
        )
    document.declared = GraphMetadata(directed=directed)
    return document


GML = GraphFormat("GML", document_opener(read_gml), starts_with(_START), "gml", standalone="gml", edge_bytes=40)
