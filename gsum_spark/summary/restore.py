"""A graph back from a summary or a `.gsum` file: exactly, or drawn from a lossy summary."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import EngineTable
from gsum_spark.summary.archive.file import open_packed, packed_header
from gsum_spark.summary.random_graph import RandomGraph
from gsum_spark.summary.stored import StoredSummary, open_summary
from gsum_spark.support.errors import InputError


class Restored(NamedTuple):
    edges: EngineTable
    nodes: EngineTable
    lossy: StoredSummary | None = None  # the summary, if the edges are not exact


def _refuse_threshold(threshold: float | None) -> None:
    if threshold is not None:
        raise InputError("--threshold is for lossy summaries. A lossless one gives back its graph exactly.")


def _summary_at(path: str, engine: Engine) -> StoredSummary | None:
    """Open the summary, or return None if the path is not a folder, and so may be a packed file."""
    storage = engine.storage(path)
    return open_summary(path, engine) if storage.is_folder(storage.resolve(path)) else None


def restore(summary: StoredSummary, threshold: float | None, seed: int, max_edges: int) -> Restored:
    """The arguments are those of `Summary.restore`."""
    if not summary.lossless:
        return Restored(
            RandomGraph(summary.contents, threshold, max_edges).table(seed), summary.tables["nodes"], summary
        )
    _refuse_threshold(threshold)
    graph = summary.exact_graph()
    return Restored(graph.edge_table(), graph.node_table())


@contextmanager
def restore_from(path: str, engine: Engine, threshold: float | None, seed: int, max_edges: int) -> Iterator[Restored]:
    """Restore from a stored summary or a packed file, whose parts stay cached within the context."""
    if (summary := _summary_at(path, engine)) is not None:
        yield restore(summary, threshold, seed, max_edges)
        return
    _refuse_threshold(threshold)
    with open_packed(engine, path) as graph:
        yield Restored(graph.edge_table(), graph.node_table())


def restored_rows(path: str, engine: Engine, threshold: float | None, max_edges: int, enough: int) -> int:
    """Return how many rows `restore_from` will give, or any number above `enough` if the summary alone has more."""
    if (summary := _summary_at(path, engine)) is None or summary.lossless:
        _refuse_threshold(threshold)
        return packed_header(engine, path).facts.links if summary is None else int(summary.manifest["rows"])
    listed = len(summary.tables["superedges"])
    return listed if listed > enough else RandomGraph(summary.contents, threshold, max_edges).edges
