"""`gsum query`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from gsum_spark.cli.engines import engine_and_tables
from gsum_spark.cli.flags import EdgeType, Level, Parameter, QueryFlags, Run
from gsum_spark.cli.output.text import print_result
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine
    from gsum_spark.summary.stored import StoredSummary


def _opened(path: str, engine: Engine) -> StoredSummary:
    from gsum_spark.summary.stored import open_summary

    storage = engine.storage(path)
    if storage.is_folder(resolved := storage.resolve(path)) or not storage.exists(resolved):
        return open_summary(path, engine)
    from gsum_spark.summary.archive.answers import PackedSummary

    return PackedSummary.at(path, engine)


def query(
    summary: str,
    /,
    *question: str,
    out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    level: Level = 0,
    type: EdgeType = None,
    flags: QueryFlags = QueryFlags(),
    run: Run = Run(),
) -> None:
    """Answer from a summary or a packed file alone: exactly, or from a lossy summary with expected values.

    adjacency U V         the edges, or their weight, from U to V, and the probability of one
    degree V              also in-degree and out-degree
    centrality V          V's share of all degrees
    triangles [V]         in all, or at V
    density               the triangles for each set of three nodes
    subgraphs SHAPE       wedges, triangles, stars, paths, 4-cycles or 4-cliques
    between A,B C,D       the edges from one set of nodes to another
    maxcut                a large cut, and its two sides
    neighbours V          if lossless; also in-neighbours and out-neighbours

    Args:
        summary: A summary of any method, or a .gsum file.
        question: One of the above. Put -- before an id that starts with a dash.
        out: Write the answers, a cut's sides or the neighbours to a .tsv or .csv file, or a .parquet folder.
    """
    require_whole("--seed", flags.seed, 0)
    if not question and flags.file is None:
        raise InputError("Ask a question, such as 'degree V' or 'triangles', or give --file. See gsum query --help.")
    from gsum_spark.api.questions import Questions
    from gsum_spark.cli.output.replies import reply
    from gsum_spark.engine.table import ComputedTable

    inputs = [summary, *filter(None, [flags.file]), *(flags.sets or ())]
    with engine_and_tables(run, {"--out": out}, inputs) as (engine, files), stage("answer", {}):
        loaded = _opened(summary, engine).at_level(level).of_type(type)
        found = reply(Questions(loaded), question, flags)
        for file in files:
            file.write(ComputedTable.of(table := found.table()))
    result = {"question": " ".join(question) or None, "exact": loaded.lossless}
    if out is None:
        print_result(run.json, result | found.result(), [] if run.json else [*found.headline, *found.listing()])
    else:
        told = [*found.headline, f"Wrote {counted(len(table), 'row')} to {out}."]
        print_result(run.json, result | found.brief | {"path": out, "rows": len(table)}, told)
