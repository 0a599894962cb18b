"""The commands that read a graph: `summarize` and `shard`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from gsum_spark.blocks.options import Blocks, ModelName
from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_RUN, Reading, Run
from gsum_spark.cli.text import print_result
from gsum_spark.errors import require_whole
from gsum_spark.progress import stage

if TYPE_CHECKING:
    from gsum_spark.api import Graph


@Parameter(name="*", group=Group("Blocks", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class BlockFlags:
    k: Annotated[int | None, Parameter(name="--k")] = None
    """The number of blocks. By default, the number that gives the shortest code."""
    max_k: int | None = None
    """The most blocks."""
    model: ModelName | None = None
    """By default degree-corrected. Bernoulli suits dense graphs, and Poisson dense weighted ones."""
    sample_nodes: int | None = None
    """How many nodes the sample has."""
    sample_edges: int | None = None
    """How many edges the sample may have; by default 2 million. A graph within that is fitted whole."""
    sweeps: int | None = None
    """The most sweeps over the whole graph after classification. With 0, the sample alone decides."""
    unknown: Annotated[str | None, Parameter(metavar="PAIRS")] = None
    """A table of the pairs whose link is not known. Implies the Bernoulli model."""


_DEFAULT_BLOCKS = BlockFlags()


@contextmanager
def _graph_for(path: str, out: str, reading: Reading, run: Run, *more_inputs: str | None) -> Iterator[Graph]:
    """The graph, read once it is sure that `out` can be written."""
    from gsum_spark.api import cached_graph
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.execution.backend import Backend, backend_of
    from gsum_spark.execution.folder import folder_output
    from gsum_spark.reading.edges import estimated_rows
    from gsum_spark.reading.options import ReadOptions

    options, others = reading.options(), [given for given in more_inputs if given is not None]
    inputs = [path, *others, *filter(None, [reading.nodes])]

    def check_out(backend: Backend) -> None:
        folder_output(backend, out, run.overwrite, run.work_dir, inputs)

    def inspect(backend: Backend) -> float:
        check_out(backend)
        more_rows = sum(estimated_rows(other, ReadOptions(), backend) for other in others)
        return estimated_rows(path, options, backend) + more_rows

    with workplace(run, [*inputs, out, run.work_dir], inspect) as spark:
        check_out(backend_of(spark))
        with cached_graph(path, options, spark) as graph:
            yield graph


def summarize(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    method: Literal["blocks"] = "blocks",
    seed: int = 0,
    blocks: BlockFlags = _DEFAULT_BLOCKS,
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Summarize a graph into blocks of nodes that link alike.

    Args:
        graph: An edge list as Parquet or delimited text: a file, a folder or a glob. Or a folder from gsum shard.
        out: The folder to write.
        method: The kind of summary.
        seed: The same graph, options and seed give the same summary.
    """
    started, options = time.monotonic(), Blocks(**vars(blocks))
    require_whole("--seed", seed, 0)
    from gsum_spark import api
    from gsum_spark.cli.printout import describe, summary_lines

    with _graph_for(graph, out, reading, run, blocks.unknown) as opened:
        summary = api.summarize(opened, options, seed=seed)
        with stage("write", {}):
            summary.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
    result = {"path": out, **describe(summary)}
    print_result(run.json, result, [*summary_lines(result), "", _saved(out, started)])


def shard(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Read a graph once, and store it packed. The folder then serves wherever a graph does.

    Args:
        graph: An edge list as Parquet or delimited text: a file, a folder or a glob.
        out: The folder to write.
    """
    started = time.monotonic()
    from gsum_spark.cli.printout import shards_lines
    from gsum_spark.graph.stored import shards_manifest

    with _graph_for(graph, out, reading, run) as opened, stage("write", {}):
        opened.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
        result = {"path": out, **shards_manifest(opened._named)}
    print_result(run.json, result, [*shards_lines(result), _saved(out, started)])


def _saved(out: str, started: float) -> str:
    return f"Saved in {out} after {time.monotonic() - started:,.1f} s."
