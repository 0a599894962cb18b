"""`gsum diff`."""

from typing import Annotated, Any

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run
from gsum_spark.cli.text import print_result
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.text import counted


class Drifted(Exception):
    """The work is done, and its drift is above --fail-above."""


def require_share(fail_above: float | None) -> None:
    if fail_above is not None and not 0 <= fail_above <= 1:
        raise InputError(f"--fail-above is a drift, from 0 to 1, not {fail_above:g}. For 5%, write 0.05.")


def check_drift(drift: float, fail_above: float | None) -> None:
    if fail_above is not None and drift > fail_above:
        raise Drifted(f"The drift, {drift:.3g}, is above {fail_above:g}.")


def diff_lines(result: dict[str, Any], top: int = 5) -> list[str]:
    from gsum_spark.workflows.comparison.sentences import change_sentences, drift_words, lead

    drift, nodes, edges = (drift_words(result[key]) for key in ("drift", "node_drift", "edge_drift"))
    lines = [f"Drift: {drift} ({nodes} in nodes, {edges} in edges)." if result["drift"] else "No drift.", lead(result)]
    for heading, sentences in change_sentences(result, top).items():
        lines += [f"{heading + ':' if at == 0 else '':<10}{sentence}" for at, sentence in enumerate(sentences)]
    return lines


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
    require_share(fail_above)
    require_whole("--top", top, 1)
    from gsum_spark.cli.workplace import table_files, workplace
    from gsum_spark.engine.session import engine_for
    from gsum_spark.storage.output import page_output
    from gsum_spark.summary.stored import load_summary
    from gsum_spark.workflows.comparison.diff import Diff

    with workplace(run, [old, new, out, nodes_out, run.work_dir], lambda _: 0) as spark:
        engine = engine_for(spark)
        page = None if out is None else page_output(engine, out, run.overwrite)
        files = table_files(engine, run, {"--nodes-out": nodes_out}, [old, new])
        changes = Diff(load_summary(old, spark=spark), load_summary(new, spark=spark))
        if page:
            page.write([changes._page()])
        for file in files:
            file.write(changes.moved)
    lines = diff_lines(result := changes.to_dict(), top)
    lines += [f"Wrote {counted(result['nodes']['moved'], 'node')} to {nodes_out}."] if nodes_out else []
    print_result(run.json, result, lines + [f"Changes: {out}"] * bool(out))
    check_drift(changes.drift, fail_above)
