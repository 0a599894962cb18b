"""Summarize large graphs on Spark.

    import gsum_spark as gs

    summary = gs.summarize(gs.read_graph("edges.parquet", spark=spark), gs.Blocks())
    summary.save("out")

The names in `__all__` are the public interface. Submodules are not.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gsum_spark.errors import GsumError, InputError
from gsum_spark.version import __version__

if TYPE_CHECKING:
    from gsum_spark.api import Graph, classify, diff, evaluate, read_graph, score_labels, similar, summarize, unpack
    from gsum_spark.blocks.options import Blocks
    from gsum_spark.comparison.diff import Diff
    from gsum_spark.execution.table import Table
    from gsum_spark.index import Index, build_index, load_index
    from gsum_spark.ksummary.options import KSummary
    from gsum_spark.lossless.options import Lossless
    from gsum_spark.regularity.options import Regularity
    from gsum_spark.search.options import Exact, Gbda, Spectral
    from gsum_spark.summary.stored import Summary, load_summary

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
    "Blocks": "blocks.options",
    "Diff": "comparison.diff",
    "Exact": "search.options",
    "Gbda": "search.options",
    "Graph": "api",
    "Index": "index",
    "KSummary": "ksummary.options",
    "Lossless": "lossless.options",
    "Regularity": "regularity.options",
    "Spectral": "search.options",
    "Summary": "summary.stored",
    "Table": "execution.table",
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

if "pyspark.worker" in sys.modules:
    _workers = import_module(f"{__name__}.execution.workers")
    _workers.spare_unchanged_archives()
    _workers.spare_libraries_from_collection()

if not TYPE_CHECKING:  # else a type checker would accept any name

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
