"""Opens a `.gsum` file by its directory, and restores its graph. Tasks read and decode its parts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gsum_spark.engine.base import Engine
from gsum_spark.graph.exact import ExactGraph
from gsum_spark.graph.kept import KeptColumns
from gsum_spark.storage.filesystem import File
from gsum_spark.summary.archive.layout import Directory, damaged, read_directory
from gsum_spark.summary.archive.pages import NO_PRIMER, Primer
from gsum_spark.summary.archive.parts import PartDecoder
from gsum_spark.summary.archive.streams import MalformedPart
from gsum_spark.support.errors import InputError


class PackedFile(NamedTuple):
    name: str  # as the user gave it
    file: File
    directory: Directory
    engine: Engine

    @classmethod
    def at(cls, path: str, engine: Engine) -> "PackedFile":
        """Read and check the file's header and its directory."""
        storage = engine.storage(path)
        if not storage.exists(resolved := storage.resolve(path)):
            raise InputError(f"{path} does not exist. Check the path.")
        if storage.is_folder(resolved):
            raise InputError(f"{path} is a folder, not a .gsum file.")
        (file,) = storage.files_under(resolved)
        with storage.open(resolved) as stream:
            return cls(path, file, read_directory(path, stream, file.size), engine)

    @property
    def rows(self) -> int:
        """About how many rows it restores."""
        return max(self.directory.header.facts.links, int(self.directory.rows.sum()))

    def decoder(self) -> PartDecoder:
        """Decode the primer, and return what decodes the parts."""
        header, notes, streams = self.directory[:3]
        try:
            primer = NO_PRIMER if notes.get("fast") else Primer.read(streams, header.facts.directed)
            kept = KeptColumns.of(notes["kept"]) if "kept" in notes else None
        except (MalformedPart, LookupError, TypeError, ValueError):
            raise damaged(self.name, "its directory makes no sense") from None
        return PartDecoder(self.name, self.directory._replace(primer=[]), primer, kept)


@contextmanager
def open_packed(engine: Engine, path: str) -> Iterator[ExactGraph]:
    """Yield the file's graph without verifying it. Its parts are decoded once while the context lasts."""
    packed = PackedFile.at(path, engine)
    (header, notes, _, bounds, *_), shared = packed.directory, engine.share(decoder := packed.decoder())
    parts = engine.scan_ranges(packed.file, list(map(decoder.extent, range(header.parts))))
    with (shards := parts.with_keys().map(lambda part: shared.value.whole(*part))).cached():
        read = notes.get("left_out_columns", ()), bool(notes.get("normalize_ids"))
        yield ExactGraph(shards, bounds, header.facts, engine, path, decoder.kept, *read)
