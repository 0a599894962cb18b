"""Summarize large graphs on Spark.

    import gsum_spark as gs

    summary = gs.summarize(gs.read_graph("edges.parquet", spark=spark), gs.Blocks())
    summary.save("out")

The names in `__all__` are the public interface. Of the submodules, only `gsum_spark.ml` is.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gsum_spark.support.errors import Alert, GsumError, InputError
from gsum_spark.support.version import __version__

if TYPE_CHECKING:
    from gsum_spark.api.functions import (
        NightlyRun,
        classify,
        compile_kernels,
        evaluate,
        nightly,
        outliers,
        score_labels,
        similar,
        summarize,
        timeline,
    )
    from gsum_spark.api.graph import Graph, read_graph
    from gsum_spark.api.index import Index, build_index, load_index
    from gsum_spark.api.packed import PackedGraph, load_packed, unpack
    from gsum_spark.api.summary import Diff, Summary, diff, load_summary
    from gsum_spark.engine.table import Table
    from gsum_spark.methods.blocks.options import Blocks
    from gsum_spark.methods.communities.options import Communities
    from gsum_spark.methods.groups.options import Groups
    from gsum_spark.methods.ksummary.options import KSummary
    from gsum_spark.methods.lossless.options import Lossless
    from gsum_spark.methods.regularity.options import Regularity
    from gsum_spark.search.options import Exact, Gbda, Spectral

__all__ = [
    "Alert",
    "Blocks",
    "Communities",
    "Diff",
    "Exact",
    "Gbda",
    "Graph",
    "Groups",
    "GsumError",
    "Index",
    "InputError",
    "KSummary",
    "Lossless",
    "NightlyRun",
    "PackedGraph",
    "Regularity",
    "Spectral",
    "Summary",
    "Table",
    "__version__",
    "build_index",
    "classify",
    "compile_kernels",
    "diff",
    "evaluate",
    "load_index",
    "load_packed",
    "load_summary",
    "nightly",
    "outliers",
    "read_graph",
    "score_labels",
    "similar",
    "summarize",
    "timeline",
    "unpack",
]

# Imported on first use: `gsum --help` needs none of them, and a Spark task only the kernels that it runs.
_MODULES = {
    "api.functions": "NightlyRun classify compile_kernels evaluate nightly outliers score_labels similar summarize "
    "timeline",
    "api.graph": "Graph read_graph",
    "api.index": "Index build_index load_index",
    "api.packed": "PackedGraph load_packed unpack",
    "api.summary": "Diff Summary diff load_summary",
    "engine.table": "Table",
    "search.options": "Exact Gbda Spectral",
}

if not TYPE_CHECKING:  # else a type checker would accept any name

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names.split():
                return getattr(import_module(f"{__name__}.{module}"), name)
        for options in import_module(f"{__name__}.methods.registry").OPTIONS.values() if name in __all__ else ():
            if options.__name__ == name:
                return options
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
