"""GXL, the XML format of the IAM databases."""

from gsum_spark.io.database.attributed import Item, assemble_items
from gsum_spark.io.database.members import Members
from gsum_spark.io.database.names import file_name
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.formats.xml_reader import XmlReader
from gsum_spark.support.errors import InputError

START = rb"(?s)\s*<.{0,2000}?gxl"
_ENDS = {"node": ("id",), "edge": ("from", "to")}


class _Reader(XmlReader):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.names, self.directed = list[str](), 0
        self.items: dict[str, list[Item]] = {"node": [], "edge": []}
        self._attributes: dict[str, str] = {}
        self._attribute = ""

    def start(self, tag: str, given: dict[str, str]) -> None:
        if not self.open and tag != "gxl":
            raise self.refusal(
                f"opens with <{tag}>, so it is no GXL. Move the file away, or name the others with a glob."
            )
        if tag == "rel" or (tag == "graph" and "graph" in self.open):
            raise self.refusal("has a hyperedge or a graph inside a graph. Graphs must be simple.")
        if tag == "graph":
            self.names.append(given.get("id") or f"{file_name(self.path)}:{len(self.names) + 1}")
            self.directed += given.get("edgemode") in ("directed", "defaultdirected")
        elif tag in _ENDS:
            if self.open[-1:] != ["graph"] or not all(end in given for end in _ENDS[tag]):
                raise self.refusal(f"has a <{tag}> outside a graph, or without {' and '.join(_ENDS[tag])}. Mend it.")
            self._attributes, ids = {}, tuple(given[end] for end in _ENDS[tag])
            self.items[tag].append(Item(len(self.names) - 1, self.line, ids, self._attributes))
        elif tag == "attr" and self.open[-1:] in (["node"], ["edge"]):
            self._attribute = given.get("name", "")
            self._attributes[self._attribute] = ""

    def text(self, text: str) -> None:
        if self._attribute:
            self._attributes[self._attribute] += text

    def end(self, tag: str) -> None:
        if self._attribute and self.open[-1] in _ENDS:
            self._attributes[self._attribute], self._attribute = self._attributes[self._attribute].strip(), ""


def read_gxl(path: str, content: bytes, options: DatabaseOptions) -> Members:
    """One graph is named by its file, and several by their ids."""
    reader = _Reader(path)
    reader.parse(content)
    if not reader.names:
        raise InputError(f"{path} holds no <graph>. Remove it, or name the GXL files with a glob.")
    names = reader.names if len(reader.names) > 1 else [file_name(path)]
    return assemble_items(path, names, reader.items["node"], reader.items["edge"], reader.directed, options)
