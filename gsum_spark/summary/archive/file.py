"""Writing and reading a `.gsum` file. Tasks code the parts; only coded bytes pass through the driver."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.graph.exact import ExactGraph
from gsum_spark.graph.kernels.links import Links
from gsum_spark.storage.filesystem import Storage
from gsum_spark.storage.output import Output
from gsum_spark.summary.archive import layout
from gsum_spark.summary.archive.layout import Frame, Header
from gsum_spark.summary.archive.part import Malformed, decode_part, encode_part
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError


def _is_packed(storage: Storage, path: str) -> set[str] | None:
    """The `Ownership` of packed files."""
    return (
        set()
        if not storage.is_folder(path) and layout.MAGIC.startswith(storage.read(path, len(layout.MAGIC)))
        else None
    )


def packed_output(engine: Engine, path: str, overwrite: bool, work_dir: str | None, inputs: Iterable[str]) -> Output:
    return Output(engine, path, _is_packed, overwrite=overwrite, inputs=inputs, work_dir=work_dir)


def _framed(header: Header, bounds: Ints, piece: tuple[int, tuple[Links, pa.Table]]) -> bytes:
    number, (links, nodes) = piece
    first = int(bounds[number])
    data = encode_part(header.facts, header.nodes, first, links, nodes)
    return layout.frame_bytes(Frame(first, len(nodes), len(links.keys), data))


def write_packed(graph: ExactGraph, output: Output) -> int:
    """Verify and write a graph, and return the file's size."""
    graph.verify()
    header = Header(graph.facts, int(graph.bounds[-1]), len(graph.bounds) - 1)
    frames = graph.links.join(graph.nodes).with_keys().map(partial(_framed, header, graph.bounds))
    with frames.cached(), output.staged() as path:
        sizes = frames.map(len).gather()  # codes all parts at once; a stream would code one at a time
        storage = graph.engine.storage(path)
        storage.write(storage.resolve(path), chain([layout.header_bytes(header)], frames.stream()))
    return layout.HEADER_BYTES + sum(sizes)


def _read(engine: Engine, path: str, most: int | None = None) -> bytes:
    storage = engine.storage(path)
    if not storage.exists(resolved := storage.resolve(path)):
        raise InputError(f"{path} does not exist. Check the path.")
    if storage.is_folder(resolved):
        raise InputError(f"{path} is a folder, not a .gsum file.")
    return storage.read(resolved, most or storage.files_under(resolved)[0].size)


def packed_header(engine: Engine, path: str) -> Header:
    return layout.read_header(path, _read(engine, path, layout.HEADER_BYTES))


def _decoded(name: str, header: Header, frame: Frame) -> tuple[Links, pa.Table]:
    try:
        return decode_part(header.facts, header.nodes, *frame)
    except (Malformed, MemoryError):
        raise layout.damaged(name, f"the part from node {frame.first} on cannot be decoded") from None


@contextmanager
def open_packed(engine: Engine, path: str) -> Iterator[ExactGraph]:
    """The graph, not yet verified. Its parts are decoded once while the context lasts."""
    data = _read(engine, path)
    header = layout.read_header(path, data)
    frames = layout.read_frames(path, data, header)
    bounds = np.array([*(frame.first for frame in frames), header.nodes])
    parts = engine.pieces(frames).map(partial(_decoded, path, header))
    with parts.cached():
        yield ExactGraph(
            parts.map(lambda part: part[0]), parts.map(lambda part: part[1]), bounds, header.facts, engine, path
        )
