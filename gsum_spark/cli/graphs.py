"""The commands that read a graph: `summarize` and `shard`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from gsum_spark.blocks.options import Blocks, ModelName
from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_RUN, Reading, Run, Session, chosen_options
from gsum_spark.cli.text import print_result, saved, skipped_lines
from gsum_spark.errors import require_whole
from gsum_spark.ksummary.options import KSummary, NormName
from gsum_spark.lossless.options import CostName, Lossless
from gsum_spark.progress import stage
from gsum_spark.reading.options import ReadOptions
from gsum_spark.regularity.options import Regularity

if TYPE_CHECKING:
    from gsum_spark.api import Graph
    from gsum_spark.execution.backend import Backend
    from gsum_spark.methods import Method


@Parameter(name="*", group=Group("Blocks", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class BlockFlags:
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


@Parameter(name="*", group=Group("Lossless", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class LosslessFlags:
    cost: CostName | None = None
    """What to make small: bits of description (the default), or the number of superedges, glyphs and corrections."""
    bands: int | None = None
    """The resolution: no merge is made below the similarity (1/bands)^(1/rows), so fewer give a finer summary."""
    rows: int | None = None
    """The minhashes in a band; by default 2."""


@Parameter(name="*", group=Group("K-summary", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class KSummaryFlags:
    budget: Annotated[float | None, Parameter(metavar="FRACTION")] = None
    """Instead of --k, the share of the graph's bits that the summary may take."""
    norm: NormName | None = None
    """The error to make small: l2 (the default), l1, or cut for the edges between any two sets of nodes."""


@Parameter(name="*", group=Group("Regularity", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class RegularityFlags:
    epsilon: float | None = None
    """Stop at the first partition that is this regular. By default 0.1, and refining goes on while it finds more."""
    threshold: Annotated[float | None, Parameter(metavar="DENSITY")] = None
    """The least density, or mean weight, of a pair that is kept. By default, told from the densities."""
    regular_only: bool | None = None
    """Keep no irregular pair."""


_DEFAULT_REGULARITY = RegularityFlags()
_DEFAULT_BLOCKS, _DEFAULT_LOSSLESS, _DEFAULT_KSUMMARY = BlockFlags(), LosslessFlags(), KSummaryFlags()
_METHODS = {"blocks": Blocks, "lossless": Lossless, "ksummary": KSummary, "regularity": Regularity}


@contextmanager
def graph_for(
    path: str,
    options: ReadOptions,
    session: Session,
    outputs: list[str | None],
    check_out: Callable[[Backend], object],
    pairs: str | None = None,
) -> Iterator[Graph]:
    """The graph, read where its size and paths call for, once `check_out` is sure that the result can be written."""
    from gsum_spark.api import cached_graph
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.execution.backend import backend_of
    from gsum_spark.reading.layout import estimated_rows

    def inspect(backend: Backend) -> float:
        check_out(backend)
        more_rows = 0 if pairs is None else estimated_rows(pairs, ReadOptions(), backend)
        return estimated_rows(path, options, backend) + more_rows

    nodes = options.nodes if isinstance(options.nodes, str) else None
    with workplace(session, [path, nodes, pairs, *outputs], inspect) as spark:
        check_out(backend_of(spark))
        with cached_graph(path, options, spark) as graph:
            yield graph


def _folder_check(out: str, run: Run, inputs: list[str]) -> Callable[[Backend], object]:
    from gsum_spark.execution.folder import folder_output

    return lambda backend: folder_output(backend, out, run.overwrite, run.work_dir, inputs)


def summarize(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    method: Literal["blocks", "lossless", "ksummary", "regularity"] = "blocks",
    k: Annotated[int | None, Parameter(name="--k")] = None,
    max_k: int | None = None,
    seed: int = 0,
    blocks: BlockFlags = _DEFAULT_BLOCKS,
    lossless: LosslessFlags = _DEFAULT_LOSSLESS,
    ksummary: KSummaryFlags = _DEFAULT_KSUMMARY,
    regularity: RegularityFlags = _DEFAULT_REGULARITY,
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Summarize a graph: into blocks of nodes that link alike, without loss, to a chosen size, or without its noise.

    Args:
        graph: A file, a folder, a glob or table:NAME. Or a folder from gsum shard.
        out: The folder to write.
        method: The kind of summary.
        k: The number of supernodes of a k-summary, or of blocks. By default, blocks take the shortest code.
        max_k: The most blocks, or the most classes of a regularity summary.
        seed: The same graph, options and seed give the same summary.
    """
    started, flags = time.monotonic(), {"k": k, "max_k": max_k}
    flags |= vars(blocks) | vars(lossless) | vars(ksummary) | vars(regularity)
    options: Method = _METHODS[method](**chosen_options(_METHODS, method, flags))
    require_whole("--seed", seed, 0)
    from gsum_spark import api
    from gsum_spark.cli.printout import describe, summary_lines

    check_out = _folder_check(out, run, [*reading.paths(graph), *filter(None, [blocks.unknown])])
    read_options = reading.options(whole_weights=method == "lossless")
    with graph_for(graph, read_options, run, [out, run.work_dir], check_out, blocks.unknown) as opened:
        summary = api.summarize(opened, options, seed=seed)
        with stage("write", {}):
            summary.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
        result = {"path": out, **describe(summary)}
    print_result(run.json, result, [*summary_lines(result), "", *skipped_lines(result), saved(out, started)])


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
        graph: A file, a folder, a glob or table:NAME.
        out: The folder to write.
    """
    started = time.monotonic()
    from gsum_spark.cli.printout import shards_lines
    from gsum_spark.graph.stored import shards_manifest

    check_out = _folder_check(out, run, reading.paths(graph))
    with graph_for(graph, reading.options(), run, [out, run.work_dir], check_out) as opened, stage("write", {}):
        opened.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
        result = {"path": out, **shards_manifest(opened._named)}
    print_result(run.json, result, [*shards_lines(result), *skipped_lines(result), saved(out, started)])
