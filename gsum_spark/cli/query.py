"""`gsum query`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run
from gsum_spark.cli.text import print_result
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Asking:
    file: Annotated[str | None, Parameter(metavar="FILE")] = None
    """Questions, one a line. Or, if a question is named, a table of the nodes or pairs to ask it of."""
    sets: Annotated[tuple[str, str] | None, Parameter(metavar="FILE FILE")] = None
    """For between: two tables of node ids."""
    header: Annotated[bool | None, Parameter(negative="--no-header")] = None
    """Whether the first row of a table of ids names the columns."""
    allow_unknown: Annotated[bool, Parameter(show_default=False)] = False
    """With --file, answer null for a node that the summary lacks."""
    unweighted: Annotated[bool, Parameter(show_default=False)] = False
    """Count a linked pair once, whatever its weight or multiplicity."""
    seed: int = 0
    """Of the search for a cut."""


_DEFAULT_ASKING = Asking()


def query(
    summary: str,
    /,
    *question: str,
    out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    asking: Asking = _DEFAULT_ASKING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Answer from a summary alone: exactly if it is lossless, else with expected values.

    adjacency U V         the edges, or their weight, from U to V
    degree V              also in-degree and out-degree
    centrality V          V's share of all degrees
    triangles [V]         in all, or at V
    density               the triangles for each set of three nodes
    subgraphs SHAPE       wedges, triangles, stars, paths, 4-cycles or 4-cliques
    between A,B C,D       the edges from one set of nodes to another
    maxcut                a large cut, and its two sides
    neighbours V          if lossless; also in-neighbours and out-neighbours

    Args:
        summary: A summary of any method.
        question: One of the above. Put -- before an id that starts with a dash.
        out: Write the answers, a cut's sides or the neighbours to a .tsv or .csv file, or a .parquet folder.
    """
    require_whole("--seed", asking.seed, 0)
    if not question and asking.file is None:
        raise InputError("Ask a question, such as 'degree V' or 'triangles', or give --file. See gsum query --help.")
    from gsum_spark.cli.replies import reply
    from gsum_spark.cli.workplace import writing
    from gsum_spark.engine.table import ComputedTable
    from gsum_spark.summary.stored import load_summary

    inputs = [summary, *filter(None, [asking.file]), *(asking.sets or ())]
    with writing(run, {"--out": out}, inputs, lambda _: 0) as (spark, files), stage("answer", {}):
        loaded = load_summary(summary, spark=spark)
        found = reply(loaded, question, asking)
        for file in files:
            file.write(ComputedTable.of(table := found.table()))
    result = {"question": " ".join(question) or None, "exact": loaded._contents.lossless}
    if out is None:
        print_result(run.json, result | found.result(), [] if run.json else [*found.headline, *found.listing()])
    else:
        told = [*found.headline, f"Wrote {counted(len(table), 'row')} to {out}."]
        print_result(run.json, result | found.brief | {"path": out, "rows": len(table)}, told)
