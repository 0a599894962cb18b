"""What `summarize`, `shard` and `show` print."""

from typing import Any

from gsum_spark.cli import printout_blocks, printout_ksummary, printout_lossless, printout_regularity
from gsum_spark.summary.stored import Summary
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted, graph_words

_METHODS = {
    "blocks": printout_blocks,
    "ksummary": printout_ksummary,
    "lossless": printout_lossless,
    "regularity": printout_regularity,
}


def describe(summary: Summary, top: int = 10) -> dict[str, Any]:
    """The manifest, and under `largest` the largest supernodes."""
    if (method := summary.manifest["method"]) not in _METHODS:
        raise InputError(f"This gsum does not know the method {method!r}. Upgrade gsum-spark.")
    return summary.manifest | {"largest": _METHODS[method].largest(summary, top)}


def summary_lines(result: dict[str, Any]) -> list[str]:
    """From what `describe` gives."""
    return list(_METHODS[result["method"]].lines(result))


def shards_lines(manifest: dict[str, Any]) -> list[str]:
    shards, rows = counted(manifest["tables"]["shards"], "shard"), counted(manifest["rows"], "row")
    return [f"{graph_words(manifest)}, from {rows}, in {shards}."]
