"""GraphML and GEXF. NetworkX would hold the whole tree, expand entities, and refuse mixed directions."""

from abc import ABC, abstractmethod
from xml.parsers import expat

from gsum_spark.io.formats.contract import OTHER_XML, GraphFormat, InputFiles, starts_with
from gsum_spark.io.formats.document import DIRECTED, DIRECTION, UNDIRECTED, GraphDocument
from gsum_spark.io.source import GraphMetadata, Source, miscounted
from gsum_spark.io.text.lines import UTF8
from gsum_spark.support.errors import InputError

_MAX_DEPTH = 1000
_CUT_SHORT = {
    expat.errors.codes[own] for own in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}
_PROLOG = rb"\s*(?:(?:<\?[^>]*>|<!--(?:[^-]|-[^-])*-->|<!DOCTYPE(?:[^\[>]|\[[^\]]*\])*>)\s*)*"


class XmlReader(ABC):
    """Reads XML as a stream of elements. No entity is expanded, and nothing outside the file is fetched."""

    def __init__(self, path: str, encoding: str | None = None) -> None:
        """Without an `encoding`, the one in the XML declaration is used."""
        self.path, self._parser = path, expat.ParserCreate(encoding)
        self.open: list[str] = []  # the elements around the present one, without their prefixes

    @abstractmethod
    def start(self, tag: str, given: dict[str, str]) -> None: ...

    @abstractmethod
    def end(self, tag: str) -> None: ...

    def text(self, text: str) -> None:  # noqa: B027 (some formats keep all in attributes)
        pass

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.path}: line {self.line} {problem}")

    def _start(self, tag: str, given: dict[str, str]) -> None:
        if len(self.open) > _MAX_DEPTH:
            raise self.refusal(f"lies over {_MAX_DEPTH:,} elements deep. Mend it.")
        self.start(tag := tag.rpartition(":")[2], given)
        self.open.append(tag)

    def _entity(self, *_: object) -> None:
        raise self.refusal("uses an XML entity, which gsum does not expand. Write its text out.")

    def parse(self, content: bytes) -> None:
        parser, content = self._parser, content.lstrip()
        parser.StartElementHandler, parser.EndElementHandler = self._start, lambda _: self.end(self.open.pop())
        parser.CharacterDataHandler, parser.buffer_text = self.text, True
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        try:
            parser.Parse(content, True)
        except expat.ExpatError as error:
            message = expat.ErrorString(error.code)
            if error.code in _CUT_SHORT:
                raise self.refusal("is the last, but the XML goes on: it was cut short. Export it again.") from None
            raise self.refusal(f"is not sound XML ({message}). Mend it, or name the file's --encoding.") from None
        except InputError:
            raise
        except (ValueError, LookupError):
            raise self.refusal("names an encoding that XML is not read in. Name it with --encoding.") from None


_IDS = {"node": ("id",), "edge": ("source", "target")}


class _GraphReader(XmlReader):
    root = ""

    def __init__(self, path: str, encoding: str | None) -> None:
        super().__init__(path, encoding)
        self.document, self.graphs, self.direction = GraphDocument(path), 0, ""
        self.items = {"node": self.document.nodes, "edge": self.document.edges}
        self.pending: list[tuple[int, dict[str, str], dict[str, str | None]]] = []  # a node may hold a graph
        self.counts: dict[str, str | None] = {}
        self.words: list[str] = []

    def start(self, tag: str, given: dict[str, str]) -> None:
        if not self.open and tag != self.root:
            raise self.refusal(f"opens with <{tag}>, not <{self.root}>. Check --format.")
        if tag == "hyperedge":
            raise self.refusal("has a hyperedge. Export edges of two ends.")
        self.graphs += tag == "graph" and len(self.open) == 1
        if self.graphs > 1:
            raise self.refusal("starts a second graph. Keep one in a file.")
        if self.is_item(tag):
            self.pending.append((self.line, given, {}))

    def is_item(self, tag: str) -> bool:
        return tag in _IDS and self.open[-1] in ("graph", "nodes", "edges") and "data" not in self.open

    def text(self, text: str) -> None:
        if "data" in self.open or "default" in self.open:
            self.words.append(text)

    def said(self) -> str:
        words, self.words = self.words, []
        return "".join(words).strip()

    def end(self, tag: str) -> None:
        if self.open and self.is_item(tag):
            line, given, attributes = self.pending.pop()
            self.items[tag].add(line, tuple(map(given.get, _IDS[tag])), attributes)

    def read(self, content: bytes) -> GraphDocument:
        self.parse(content)
        for kind, claimed in self.counts.items():
            if claimed and claimed.isdecimal() and len(claimed) < 19 and int(claimed) != self.items[kind].count:
                raise miscounted(self.path, int(claimed), self.items[kind].count, kind)
        self.document.declared = GraphMetadata(directed=self.direction == DIRECTED if self.direction else None)
        if DIRECTION in self.document.edges.names:
            self.document.edges.defaults[DIRECTION] = self.direction or DIRECTED
        return self.document


class _GraphMl(_GraphReader):
    root = "graphml"

    def __init__(self, path: str, encoding: str | None) -> None:
        super().__init__(path, encoding)
        self._names: dict[str, str] = {}
        self._key, self._domain = "", ""
        self._directions: list[str] = []  # the `edgedefault` of each graph that is open, from the outermost

    def start(self, tag: str, given: dict[str, str]) -> None:
        super().start(tag, given)
        if tag == "key":
            self._key, self._domain = given.get("id", ""), given.get("for", "all")
            self._names[self._key] = given.get("attr.name") or ("label" if "yfiles.type" in given else self._key)
        elif tag == "graph":
            self._directions.append(given.get("edgedefault", "").lower() or "".join(self._directions[-1:]))
            if len(self.open) == 1:
                self.direction, self.counts = self._directions[0], {kind: given.get(f"parse.{kind}s") for kind in _IDS}
        elif tag == "edge" and "directed" in given and self.is_item(tag):
            self.pending[-1][2][DIRECTION] = DIRECTED if given["directed"].lower() in ("true", "1") else UNDIRECTED
        elif tag == "edge" and self._directions[1:] and self._directions[-1] != self.direction and self.is_item(tag):
            self.pending[-1][2][DIRECTION] = self._directions[-1]
        elif tag == "data" and "data" not in self.open:
            self._key = given.get("key", "")

    def end(self, tag: str) -> None:
        super().end(tag)
        name = self._names.get(self._key, self._key)
        if tag == "graph":
            self._directions.pop()
        elif tag == "data" and "data" not in self.open:
            if (value := self.said()) and self.open[-1] in _IDS and self.pending:
                self.pending[-1][2].setdefault(name, value)
        elif tag == "default" and (value := self.said()):
            for kind in _IDS.keys() & ({self._domain} if self._domain != "all" else _IDS):
                self.items[kind].defaults[name] = value


class _Gexf(_GraphReader):
    root = "gexf"

    def __init__(self, path: str, encoding: str | None) -> None:
        super().__init__(path, encoding)
        self._names: dict[tuple[str, str], str] = {}
        self._domain, self._title = "node", ""
        self._given: set[str] = set()  # the attributes of the present node or edge that came as <attvalue>
        self._changing: set[str] = set()  # those that have several values over time
        self.document.edges.defaults["weight"] = "1"

    def _take_value(self, kind: str, key: str, value: str | None) -> None:
        """Keep an attribute's value. Weights of several spells add up, as those of repeated rows do."""
        name, own = self._names.get((kind, key), key), self.pending[-1][2]
        name = "weight" if kind == "edge" and "weight" in (key.lower(), name.lower()) else name
        if name in self._given:
            self._changing.add(name if kind == "edge" else f"{name} (of nodes)")
        if name in self._given and kind == "edge" and name == "weight":
            try:
                parts = [float(own[name] or ""), float(value or "")]
            except ValueError:
                raise self.refusal("has a weight that is no number. Mend it.") from None
            value = repr(sum(parts) if min(parts) >= 0 else min(parts))  # a negative one is refused later
        own[name] = value
        self._given.add(name)

    def read(self, content: bytes) -> GraphDocument:
        document = super().read(content)
        for name in self._changing:
            taken = "its values add up" if name == "weight" else "its last value is taken"
            document.remarks.append(f"Where {name!r} changes over time in {self.path}, {taken}.")
        return document

    def start(self, tag: str, given: dict[str, str]) -> None:
        super().start(tag, given)
        if tag == "graph":
            self.direction = DIRECTED if given.get("defaultedgetype") == DIRECTED else UNDIRECTED
        elif tag == "attributes":
            self._domain = given.get("class", "node")
        elif tag == "attribute":
            self._title = self._names[self._domain, given.get("id", "")] = given.get("title") or given.get("id", "")
        elif tag in ("nodes", "edges") and self.open[-1] == "graph":
            self.counts[tag[:-1]] = given.get("count")
        elif tag == "nodes":  # a hierarchy, whose count is of the top level
            self.counts.pop("node", None)
        elif self.is_item(tag):
            own, self._given = self.pending[-1][2], set()
            own.update({name: given[name] for name in ("label", "weight", "kind", "pid") if name in given})
            if tag == "edge" and "type" in given:
                own[DIRECTION] = DIRECTED if given["type"] == DIRECTED else UNDIRECTED
        elif tag == "attvalue" and self.pending and len(self.open) > 1:
            self._take_value(self.open[-2], given.get("for") or given.get("id", ""), given.get("value"))

    def end(self, tag: str) -> None:
        super().end(tag)
        if tag == "default" and self._domain in _IDS and (value := self.said()):
            self.items[self._domain].defaults[self._title] = value


def _xml_format(title: str, reader: type[_GraphReader]) -> GraphFormat:
    def open_xml(files: InputFiles) -> Source:
        recoded = files.head.wide or files.hints.text.encoding  # else the XML declaration names the encoding
        content = files.read_text() if recoded else files.read_bytes()
        return reader(files.name, UTF8 if recoded else None).read(content).source(title, files.engine, files.hints)

    root, signature = reader.root, starts_with(_PROLOG + rb"<(\w+:)?%b\b" % reader.root.encode())
    return GraphFormat(title, open_xml, signature, root, OTHER_XML, standalone=root, edge_bytes=40)


GRAPHML, GEXF = _xml_format("GraphML", _GraphMl), _xml_format("GEXF", _Gexf)
