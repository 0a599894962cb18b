"""`gsum pack`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run
from gsum_spark.cli.text import print_result
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine


def pack(summary: str, /, *, out: Annotated[str, Parameter(metavar="FILE.gsum")], run: Run = DEFAULT_RUN) -> None:
    """Write one small file from which restore gives back the graph, its ids and its labels.

    Args:
        summary: A lossless summary.
        out: The file to write.
    """
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.summary.archive.file import packed_output
    from gsum_spark.summary.stored import load_summary

    def inspect(engine: Engine) -> int:
        packed_output(engine, out, run.overwrite, run.work_dir, [summary])
        return int(load_summary(summary)._lossless_manifest()["links"])

    with workplace(run, [summary, out, run.work_dir], inspect) as spark, stage("pack", {}):
        loaded = load_summary(summary, spark=spark)
        size = loaded.pack(out, overwrite=run.overwrite, work_dir=run.work_dir)
    links = loaded.manifest["links"]
    told = f"Packed {counted(links, 'edge')} into {out}: {counted(size, 'byte')}, {8 * size / links:,.2f} bits an edge."
    print_result(run.json, {"path": out, "bytes": size, "links": links, "bits_per_edge": 8 * size / links}, [told])
