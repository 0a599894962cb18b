"""GXL, the XML format of the IAM databases. No entity is expanded, and nothing outside the file is fetched."""

from xml.parsers import expat

from gsum_spark.database.attributed import Item, assemble_items
from gsum_spark.database.members import Members
from gsum_spark.database.names import file_name
from gsum_spark.database.options import DatabaseOptions
from gsum_spark.errors import InputError

START = rb"(?s)\s*<.{0,2000}?gxl"
_ENDS = {"node": ("id",), "edge": ("from", "to")}


class _Reader:
    def __init__(self, path: str) -> None:
        self._path, self._parser = path, expat.ParserCreate()
        self.names, self.directed = list[str](), 0
        self.items: dict[str, list[Item]] = {"node": [], "edge": []}
        self._open: list[str] = []  # the elements around the present one
        self._attributes: dict[str, str] = {}
        self._attribute = ""

    def _refuse(self, problem: str) -> InputError:
        return InputError(f"{self._path}: line {self._parser.CurrentLineNumber} {problem}")

    def _start(self, tag: str, given: dict[str, str]) -> None:
        if not self._open and tag != "gxl":
            raise self._refuse(
                f"opens with <{tag}>, so it is no GXL. Move the file away, or name the others with a glob."
            )
        if tag == "rel" or (tag == "graph" and "graph" in self._open):
            raise self._refuse("has a hyperedge or a graph inside a graph. Graphs must be simple.")
        if tag == "graph":
            self.names.append(given.get("id") or f"{file_name(self._path)}:{len(self.names) + 1}")
            self.directed += given.get("edgemode") in ("directed", "defaultdirected")
        elif tag in _ENDS:
            if self._open[-1:] != ["graph"] or not all(end in given for end in _ENDS[tag]):
                raise self._refuse(f"has a <{tag}> outside a graph, or without {' and '.join(_ENDS[tag])}. Mend it.")
            self._attributes, ids = {}, tuple(given[end] for end in _ENDS[tag])
            self.items[tag].append(Item(len(self.names) - 1, self._parser.CurrentLineNumber, ids, self._attributes))
        elif tag == "attr" and self._open[-1:] in (["node"], ["edge"]):
            self._attribute = given.get("name", "")
            self._attributes[self._attribute] = ""
        self._open.append(tag)

    def _text(self, text: str) -> None:
        if self._attribute:
            self._attributes[self._attribute] += text

    def _end(self, tag: str) -> None:
        self._open.pop()
        if self._attribute and self._open[-1] in _ENDS:
            self._attributes[self._attribute], self._attribute = self._attributes[self._attribute].strip(), ""

    def _entity(self, *_: object) -> None:
        raise self._refuse("uses an XML entity, which gsum does not expand. Write its text out.")

    def read(self, content: bytes) -> None:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity
        try:
            parser.Parse(content, True)
        except expat.ExpatError as error:
            raise self._refuse(f"is not sound XML ({expat.ErrorString(error.code)}). Mend or remove it.") from None
        except InputError:
            raise
        except (ValueError, LookupError):
            raise self._refuse("names an encoding that gsum cannot read. Save the file as UTF-8.") from None
        if not self.names:
            raise InputError(f"{self._path} holds no <graph>. Remove it, or name the GXL files with a glob.")


def read_gxl(path: str, content: bytes, options: DatabaseOptions) -> Members:
    """One graph is named by its file, and several by their ids."""
    reader = _Reader(path)
    reader.read(content)
    names = reader.names if len(reader.names) > 1 else [file_name(path)]
    return assemble_items(path, names, reader.items["node"], reader.items["edge"], reader.directed, options)
