"""From what the user gave to a source. A new format is a reader, a line here, and a line in `recognising`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.io.columns import usual_ends, usual_id
from gsum_spark.io.compression import split_lines, with_line_feeds
from gsum_spark.io.formats import adjacency, coordinates, gml, node_link, pajek, sparse, tables, xml_graphs
from gsum_spark.io.formats.document import Document
from gsum_spark.io.formats.objects import object_source
from gsum_spark.io.formats.recognising import recognise
from gsum_spark.io.head import Head, read_head, read_whole, require_size
from gsum_spark.io.hints import Hints, code_page
from gsum_spark.io.side_files import parts_among
from gsum_spark.io.source import Source
from gsum_spark.io.text.encodings import UTF8, whole_text
from gsum_spark.io.text.json_lines import JsonLinesSource
from gsum_spark.io.text.lines import MAX_HEADS, Lines, file_lines, narrow_encoding
from gsum_spark.io.typed import ColumnarSource, FrameSource
from gsum_spark.storage.columnar import Columnar
from gsum_spark.storage.filesystem import TABLE, File
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_DOCUMENT_BYTES, MAX_JSON_BYTES

_TEXTS: dict[str, tuple[str, Callable[[str, bytes], Document]]] = {
    "gml": ("GML", gml.read_gml),
    "pajek": ("Pajek", pajek.read_pajek),
    "metis": ("METIS", adjacency.read_metis),
    "adjlist": ("an adjacency list", adjacency.read_lists),
    "json": ("JSON", node_link.read_node_link),
}
_XMLS = {"graphml": ("GraphML", xml_graphs.read_graphml), "gexf": ("GEXF", xml_graphs.read_gexf)}
# Those that are read whole, with the bytes that an edge takes, roughly.
_WHOLE = {"gml": 40, "pajek": 8, "metis": 6, "adjlist": 6, "json": 30, "graphml": 40, "gexf": 40, "npz": 4, "xlsx": 15}
_SEPARATORS = {"csv": ",", "tsv": "\t"}
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/version-hint.text": "Iceberg"}
_TABLE_NAME = re.compile(r"\w+(\.\w+){0,2}")


@dataclass(frozen=True)
class Stored:
    """Files whose format is known, though nothing is parsed yet."""

    name: str
    files: list[File]
    beside: list[File]  # in the same folder, but no parts of the table
    head: Head
    format: str
    guessed: bool
    engine: Engine
    hints: Hints

    @property
    def whole_rows(self) -> float | None:
        """Roughly, if the format is one that is read whole."""
        return self.head.size / _WHOLE[self.format] if self.format in _WHOLE else None

    def _lines(self, hints: Hints | None = None) -> Lines:
        return file_lines(self.name, self.files, self.head, self.engine, hints or self.hints)

    def _bytes(self, words: str, most: int = MAX_DOCUMENT_BYTES) -> bytes:
        if self.files[1:]:
            raise InputError(f"{self.name} holds {len(self.files):,} files, and {words} is one. Name that one.")
        require_size(self.head, words, most)
        return read_whole(self.engine.storage(self.name), self.files[0], self.hints.packing, words, most)

    def _text(self, words: str, remarks: list[str]) -> bytes:
        raw = self._bytes(words, MAX_JSON_BYTES if self.format == "json" else MAX_DOCUMENT_BYTES)
        text, guessed = whole_text(self.name, raw, narrow_encoding(self.hints))
        remarks += [f"{self.name} is not UTF-8, and was read as Windows-1252. --encoding overrules this."] * guessed
        return text

    def _open(self, remarks: list[str]) -> Source:
        name, format, engine, hints = self.name, self.format, self.engine, self.hints
        if format in ("parquet", "orc"):
            if self.head.packing:
                raise InputError(f"{name} is a compressed {format} file, which cannot be read so. Unpack it.")
            return ColumnarSource(name, self.files, engine, hints, cast(Columnar, format))
        if format in _TEXTS:
            words, read = _TEXTS[format]
            return read(name, self._text(words, remarks)).source(words, engine, hints)
        if format in _XMLS:
            (words, read_xml), recoded = _XMLS[format], self.head.wide or hints.text.encoding
            content = self._text(words, remarks) if recoded else self._bytes(words)
            return read_xml(name, content, UTF8 if recoded else None).source(words, engine, hints)
        if format == "npz":
            return sparse.read_npz(name, self._bytes("an .npz file"), engine, hints)
        matrix = True if format == "matrix" else None if self.guessed or format != "text" else False
        if format == "xlsx" or (matrix and "xl/workbook.xml" in self.head.beside):
            return tables.open_workbook(name, self._bytes("a workbook"), engine, hints, matrix)
        if format == "mtx" and re.match(coordinates.DENSE_MATRIX_MARKET, self.head.text):
            return sparse.read_dense(name, self._bytes("a dense matrix"), engine, hints)
        if format in ("mtx", "konect"):
            return (coordinates.open_konect if format == "konect" else coordinates.open_matrix_market)(
                self._lines(), hints
            )
        if format == "jsonl":
            return JsonLinesSource(self._lines(), hints)

        def whole() -> pa.Array:
            return split_lines(with_line_feeds(self._text("an adjacency matrix", remarks)))

        hints = replace(hints, text=replace(hints.text, separator=hints.text.separator or _SEPARATORS.get(format)))
        return tables.open_table(self._lines(hints), whole, engine, hints, matrix=matrix)

    def open(self) -> Source:
        source = self._open(remarks := [])
        lists = [file for file in self.beside if _lists_nodes(file, self.engine, self.hints)]
        if lists and self.hints.ids == 2 and not source.declared.nodes:
            own = Hints(
                ids=1,
                columns=self.hints.labels,
                skipped=self.hints.skipped,
                code_page=code_page(self.hints.text.encoding),
            )
            nodes = tuple(open_source(file.path, self.engine, own) for file in lists)
            source.declared = replace(source.declared, nodes=nodes)
            remarks.append(f"Took {_names([file.path for file in lists])} in {self.name} for lists of its nodes.")
        others = [file.path for file in self.beside if file not in lists]
        if others := others + [name for name in self.head.beside if self.head.packing]:
            remarks.append(
                f"Left out {_names(others)} in {self.name}: by the name, no part of its {self.hints.content}."
            )
        source.remarks[:0] = remarks
        return source


def _names(paths: list[str]) -> str:
    return ", ".join([path.rpartition("/")[2] for path in paths[:5]] + ["..."] * (len(paths) > 5))


def _first_words(file: File, engine: Engine, hints: Hints) -> list[str]:
    first = read_head(engine.storage(file.path), file, hints.packing).text[:2000].partition(b"\n")[0]
    return re.split(r"[,;|\t]", first.decode(errors="replace").replace('"', ""))


def _lists_nodes(file: File, engine: Engine, hints: Hints) -> bool:
    """Whether its header has an id and no ends, as in the exports of Neo4j and Gephi."""
    if not re.search(r"(?i)\.(csv|tsv|txt)(\.gz)?$", file.path):
        return False
    names = _first_words(file, engine, hints)
    return usual_id(names) is not None and usual_ends(names) is None


def _parts(given: str, files: list[File], engine: Engine, hints: Hints) -> list[File]:
    """Of the files in a folder. Those that a glob matches are all meant."""
    storage = engine.storage(given)
    if not storage.is_folder(folder := storage.resolve(given)):
        return files
    for log, kind in _TABLE_LOGS.items():
        if storage.exists(f"{folder}/{log}"):
            raise InputError(
                f"{given} is a {kind} table, whose files hold deleted rows too. Name it as Spark does: {TABLE}NAME."
            )
    kept = set(parts_among([file.path for file in files], of_nodes=hints.ids == 1))
    files = [file for file in files if file.path in kept]
    if hints.ids == 2 and 1 < len(files) <= MAX_HEADS and not any("/part-" in file.path for file in files):
        edges = [file for file in files if not _lists_nodes(file, engine, hints)]
        return edges if any(usual_ends(_first_words(file, engine, hints)) for file in edges) else files
    return files


def find_files(
    given: str, engine: Engine, hints: Hints, format: str | None = None, files: list[File] | None = None
) -> Stored:
    """A file, a folder or a glob. The first file tells the format of all, unless it is named."""
    storage = engine.storage(given)
    try:
        listed = files or storage.find(given)
        if not listed:
            raise InputError(f"There are no {hints.content} in {given}: it is empty.")
        parts = files or _parts(given, listed, engine, hints)
    except OSError as error:
        raise InputError(f"{given} cannot be read: {error}.") from error
    head = read_head(storage, parts[0], hints.packing)
    found = format or recognise(head)
    if format is None and parts[1:]:
        last = recognise(read_head(storage, parts[-1], hints.packing))
        if last != found:
            raise InputError(f"{given} holds both {found} and {last} files. Name one kind with a glob.")
    beside = sorted(set(listed) - set(parts))
    return Stored(given, parts, beside, head, found, format is None, engine, hints)


def table_name(given: str, engine: Engine) -> str | None:
    """On Spark, a plain name that is no path may be a table's too."""
    if given.startswith(TABLE):
        return given.removeprefix(TABLE)
    if not engine.on_spark or not _TABLE_NAME.fullmatch(given):
        return None
    storage = engine.storage(given)
    return given if not storage.exists(storage.resolve(given)) and engine.has_table(given) else None


def open_source(
    given: Any, engine: Engine, hints: Hints, format: str | None = None, files: list[File] | None = None
) -> Source:
    if isinstance(given, Source):
        return given
    if not isinstance(given, str):
        return object_source(given, engine, hints)
    if (name := table_name(given, engine)) is not None:
        return FrameSource(f"the table {name}", engine.table(name), hints)
    return find_files(given, engine, hints, format, files).open()
