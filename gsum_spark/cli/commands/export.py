"""The commands that hand a summary to people and to other programs: `gsum report` and `gsum export`."""

from __future__ import annotations

from typing import Annotated, Literal

from gsum_spark.cli.engines import command_engine
from gsum_spark.cli.flags import (
    DEFAULT_RUN,
    Parameter,
    Run,
)
from gsum_spark.cli.output.text import print_result
from gsum_spark.storage.manifest import REPORT
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted


def report(
    summary: str, /, *, out: Annotated[str | None, Parameter(metavar="FILE.html")] = None, run: Run = DEFAULT_RUN
) -> None:
    """Make a summary's report: one file to look at, which works offline.

    Args:
        summary: A summary of any method.
        out: The file to write. By default, the summary's own report.html is made again.
    """
    from gsum_spark.api.summary import Summary
    from gsum_spark.summary.stored import open_summary

    own = f"{summary.rstrip('/')}/{REPORT}"
    path = own if out is None else out
    with command_engine(run, [summary, path]) as engine:
        Summary(open_summary(summary, engine)).report(path, overwrite=run.overwrite or path == own)
    print_result(run.json, {"path": path}, [f"Report: {path}"])


def export(
    summary: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="FILE")],
    table: Literal["nodes", "supernodes", "superedges", "corrections"] | None = None,
    run: Run = DEFAULT_RUN,
) -> None:
    """Write the supergraph for Gephi, or one of a summary's tables for a spreadsheet.

    Args:
        summary: A summary of any method.
        out: A .graphml or .gexf file for the supergraph. For a table, a .csv or .tsv file, or a .parquet folder.
        table: The table to write; by default the one that --out is named after, or else superedges.
    """
    from gsum_spark.summary.export import export as export_summary
    from gsum_spark.summary.stored import open_summary

    with command_engine(run, [summary, out, run.work_dir]) as engine, stage("write", {}):
        loaded = open_summary(summary, engine)
        written = export_summary(loaded, out, table, run.overwrite, run.work_dir)
    rows = loaded.manifest["tables"]
    if written is None:
        counts = {name: rows[name] for name in ("supernodes", "superedges")}
        told = f"{counted(rows['supernodes'], 'supernode')} and {counted(rows['superedges'], 'superedge')}"
    else:
        counts, told = {"table": written, "rows": rows[written]}, f"the {counted(rows[written], 'row')} of {written}"
    print_result(run.json, {"path": out, **counts}, [f"Wrote {told} to {out}."])
