"""The methods that summarize a graph, by their options."""

from contextlib import nullcontext
from dataclasses import replace

from gsum_spark.engine.memory import require_memory
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.graph.pairs import open_pairs
from gsum_spark.io.options import path_or_frame
from gsum_spark.methods.blocks.options import Blocks
from gsum_spark.methods.blocks.summarize import summarize_blocks
from gsum_spark.methods.ksummary.options import KSummary
from gsum_spark.methods.ksummary.summarize import summarize_k
from gsum_spark.methods.lossless.options import Lossless
from gsum_spark.methods.lossless.summarize import summarize_lossless
from gsum_spark.methods.regularity.options import Regularity
from gsum_spark.methods.regularity.summarize import summarize_regularly
from gsum_spark.summary.stored import Summary
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.workflows.series import series_of

Method = Blocks | Lossless | KSummary | Regularity

# On the driver: about two thirds of the peaks that were traced, so that no graph is refused that might fit.
_BYTES_A_NODE = {Blocks: 140, Lossless: 180, KSummary: 130, Regularity: 64}


def run(graph: NamedGraph, method: Method, seed: int, seconds: dict[str, float]) -> Summary:
    if not isinstance(method, Method):
        raise InputError(f"The method must be given as in Blocks(), Lossless() or KSummary(k=50), not as {method!r}.")
    require_memory(graph.engine, graph.sharded.nodes, _BYTES_A_NODE[type(method)])
    with graph.cached():
        if isinstance(method, Lossless):
            return summarize_lossless(graph, method, seed, seconds)
        if not graph.sharded.edges:
            raise InputError("The graph has no edges but loops, which this method leaves out. Check --src and --dst.")
        if graph.bipartite and 1 in (getattr(method, "k", None), getattr(method, "max_k", None)):
            raise InputError("A bipartite graph needs a supernode for each side. Ask for 2 or more.")
        if graph.labellings:
            first = f" Only {next(iter(graph.labellings))!r} is kept." * (len(graph.labellings) > 1)
            notice(f"This method goes by the links alone. The labels only describe what it finds.{first}")
        if isinstance(method, KSummary):
            return summarize_k(graph, method, seed, seconds)
        if isinstance(method, Regularity):
            return summarize_regularly(graph, method, seed, seconds)
        series = series_of(method.previous, graph.engine)
        if isinstance(listed := path_or_frame(method.unknown), str):
            graph = replace(graph, paths=(*graph.paths, listed))
        with nullcontext((None, graph)) if listed is None else open_pairs(listed, graph) as (unknown, graph):
            return summarize_blocks(graph, unknown, series, method, seed, seconds)
