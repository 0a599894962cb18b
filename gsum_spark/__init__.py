"""Summarize large graphs on Spark.

    import gsum_spark as gs

    summary = gs.summarize(gs.read_graph("edges.parquet", spark=spark), gs.Blocks())
    summary.save("out")

The names in `__all__` are the public interface. Submodules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.version import __version__

if TYPE_CHECKING:
    from gsum_spark.api import Graph, classify, diff, evaluate, read_graph, score_labels, similar, summarize, unpack
    from gsum_spark.engine.table import Table
    from gsum_spark.index import Index, build_index, load_index
    from gsum_spark.methods.blocks.options import Blocks
    from gsum_spark.methods.ksummary.options import KSummary
    from gsum_spark.methods.lossless.options import Lossless
    from gsum_spark.methods.regularity.options import Regularity
    from gsum_spark.search.options import Exact, Gbda, Spectral
    from gsum_spark.summary.stored import Summary, load_summary
    from gsum_spark.workflows.comparison.diff import Diff

__all__ = [
    "Blocks",
    "Diff",
    "Exact",
    "Gbda",
    "Graph",
    "GsumError",
    "Index",
    "InputError",
    "KSummary",
    "Lossless",
    "Regularity",
    "Spectral",
    "Summary",
    "Table",
    "__version__",
    "build_index",
    "classify",
    "diff",
    "evaluate",
    "load_index",
    "load_summary",
    "read_graph",
    "score_labels",
    "similar",
    "summarize",
    "unpack",
]

# Imported on first use: `gsum --help` needs none of them, and a Spark task only the kernels that it runs.
_HOMES = {
    "Blocks": "methods.blocks.options",
    "Diff": "workflows.comparison.diff",
    "Exact": "search.options",
    "Gbda": "search.options",
    "Graph": "api",
    "Index": "index",
    "KSummary": "methods.ksummary.options",
    "Lossless": "methods.lossless.options",
    "Regularity": "methods.regularity.options",
    "Spectral": "search.options",
    "Summary": "summary.stored",
    "Table": "engine.table",
    "build_index": "index",
    "classify": "api",
    "diff": "api",
    "evaluate": "api",
    "load_index": "index",
    "load_summary": "summary.stored",
    "read_graph": "api",
    "score_labels": "api",
    "similar": "api",
    "summarize": "api",
    "unpack": "api",
}

if not TYPE_CHECKING:  # else a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
