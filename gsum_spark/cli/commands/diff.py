"""`gsum diff`."""

from __future__ import annotations

from typing import Annotated

from gsum_spark.cli.engines import command_engine, table_files
from gsum_spark.cli.flags import (
    DEFAULT_RUN,
    Parameter,
    Run,
)
from gsum_spark.cli.output.summaries import diff_lines
from gsum_spark.cli.output.text import print_result
from gsum_spark.storage.output import page_output
from gsum_spark.support.errors import require_whole
from gsum_spark.support.text import counted


def diff(
    old: str,
    new: str,
    /,
    *,
    fail_above: Annotated[float | None, Parameter(metavar="DRIFT")] = None,
    out: Annotated[str | None, Parameter(metavar="FILE.html")] = None,
    nodes_out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    top: int = 5,
    run: Run = DEFAULT_RUN,
) -> None:
    """Tell what moved, split, merged, grew or changed density from one summary to another.

    Args:
        old: A lossy summary.
        new: Another, of a graph with some of the same nodes.
        fail_above: Exit with status 3 if the drift, from 0 to 1, is above this.
        out: Write the changes as a page too.
        nodes_out: Write the nodes that changed block: a .tsv or .csv file, or a .parquet folder.
        top: How many changes of each kind to print.
    """
    from gsum_spark.summary.stored import open_summary
    from gsum_spark.workflows.comparison.diff import Comparison, check_drift, require_drift_limit

    require_drift_limit(fail_above)
    require_whole("--top", top, 1)
    with command_engine(run, [old, new, out, nodes_out, run.work_dir]) as engine:
        page = None if out is None else page_output(engine, out, run.overwrite)
        files = table_files(engine, run, {"--nodes-out": nodes_out}, [old, new])
        changes = Comparison(open_summary(old, engine), open_summary(new, engine))
        if page:
            page.write([changes.page()])
        for file in files:
            file.write(changes.moved)
    lines = diff_lines(result := changes.to_dict(), top)
    lines += [f"Wrote {counted(result['nodes']['moved'], 'node')} to {nodes_out}."] if nodes_out else []
    print_result(run.json, result, lines + [f"Changes: {out}"] * bool(out))
    check_drift(changes.drift, fail_above)
