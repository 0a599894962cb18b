"""`gsum index` and `gsum search`."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run, chosen_options
from gsum_spark.cli.text import print_result, saved
from gsum_spark.database.options import DatabaseOptions
from gsum_spark.errors import InputError, require_whole
from gsum_spark.progress import stage
from gsum_spark.search.options import MOST_SHARD_EDGES, Exact, Gbda, ScoreName

if TYPE_CHECKING:
    from gsum_spark.execution.backend import Backend

Col = Annotated[str | None, Parameter(metavar="COL")]


@Parameter(name="*", group=Group("Reading the graphs", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class DatabaseFlags:
    format: str | None = None
    """tve, sdf, gxl, tudataset, table (with a column of graphs) or edges (a file a graph). By default, guessed."""
    id: Col = None
    """The column, or the SDF field, that names a graph. By default the column graph, or a molecule's title."""
    src: Col = None
    """The column of sources: a name, or a position from 1."""
    dst: Col = None
    """The column of targets."""
    nodes: Annotated[str | None, Parameter(metavar="FILE")] = None
    """Beside a table of edges, one of nodes: graph, id and label."""
    label: Col = None
    """The attribute, or the column of --nodes, that labels a node."""
    edge_label: Col = None
    """The attribute or column that labels an edge."""


@Parameter(name="*", group=Group("Exact", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class ExactFlags:
    top: Annotated[int | None, Parameter(metavar="K")] = None
    """Find so many nearest graphs for each query; with --tau, among those within it."""
    edits: bool | None = None
    """Add the mapping of nodes and the edits, as JSON."""
    max_steps: int | None = None
    """The work that one pair may take; by default 300 million, about a second. Past it, a pair is undecided."""


@Parameter(name="*", group=Group("GBDA", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class GbdaFlags:
    gamma: float | None = None
    """The least probability of an answer. By default, the one with the best F1 on the index's own sample."""
    score: ScoreName | None = None
    """The paper's score, or a variant, as one more column. --gamma, by default 0.8, then cuts on that."""


_DEFAULT_READING, _DEFAULT_EXACT, _DEFAULT_GBDA = DatabaseFlags(), ExactFlags(), GbdaFlags()
_METHODS = {"exact": Exact, "gbda": Gbda}


def index(
    database: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    purpose: Annotated[Literal["edit"], Parameter(name="--for")] = "edit",
    append: Annotated[bool, Parameter(show_default=False)] = False,
    shard_edges: int | None = None,
    seed: int = 0,
    reading: DatabaseFlags = _DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Store a database of graphs so that it can be searched.

    Args:
        database: t/v/e text, SDF, GXL, a TUDataset folder, a folder of edge lists, or a table with a column graph.
        out: The folder to write.
        purpose: The kind of search.
        append: Add the graphs to the index at --out.
        shard_edges: How many edges one shard holds; by default 250,000.
        seed: Of the sample that the priors are fitted to.
    """
    started, options = time.monotonic(), DatabaseOptions(**vars(reading))
    require_whole("--seed", seed, 0)
    require_whole("--shard-edges", shard_edges, 1, MOST_SHARD_EDGES)
    if append and run.overwrite:
        raise InputError("--append keeps the index at --out, and --overwrite replaces it. Choose one.")
    from gsum_spark.cli.printout_search import describe_index, index_lines
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.database.opening import find_database
    from gsum_spark.execution.backend import backend_of
    from gsum_spark.execution.folder import folder_output
    from gsum_spark.index import cached_index, load_index
    from gsum_spark.search.manifest import read_index

    inputs = [database, *filter(None, [reading.nodes])]

    def inspect(backend: Backend) -> float:
        if not append:
            folder_output(backend, out, run.overwrite, run.work_dir, inputs)
        stored = read_index(backend.storage(out), out)["graphs"] if append else 0
        return float(stored + find_database(database, backend, options).rows)

    with workplace(run, [*inputs, out, run.work_dir], inspect) as spark:
        if append:
            built = load_index(out, spark=spark)
            before = len(built)
            built._append(database, options, shard_edges)
        else:
            folder_output(backend_of(spark), out, run.overwrite, run.work_dir, inputs)
            with cached_index(database, options, shard_edges, seed, spark) as built, stage("write", {}):
                built.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
    result = {"path": out, **describe_index(built.manifest)} | ({"added": len(built) - before} if append else {})
    print_result(run.json, result, [*index_lines(result), saved(out, started)])


def search(
    index: str,
    queries: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    method: Literal["exact", "gbda"] = "exact",
    tau: Annotated[int | None, Parameter(metavar="T")] = None,
    exact: ExactFlags = _DEFAULT_EXACT,
    gbda: GbdaFlags = _DEFAULT_GBDA,
    reading: DatabaseFlags = _DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Find the graphs of an index that lie within a few edits of some queries.

    Args:
        index: What gsum index wrote.
        queries: One graph or many, in any format that gsum index reads.
        out: The answers: a .tsv or .csv file, or a .parquet folder.
        method: True distances, or, for graphs of any size, the probability of being within --tau.
        tau: The most edits. Inserting, deleting or relabelling a node or an edge is one.
    """
    started, options = time.monotonic(), DatabaseOptions(**vars(reading))
    chosen = _METHODS[method](tau=tau, **chosen_options(_METHODS, method, vars(exact) | vars(gbda)))
    from gsum_spark.cli.printout_search import search_lines
    from gsum_spark.cli.workplace import writing
    from gsum_spark.database.opening import find_database
    from gsum_spark.index import load_index
    from gsum_spark.search.manifest import read_index

    def rows(backend: Backend) -> float:
        manifest = read_index(backend.storage(index), index)
        if f"{backend.storage(out).resolve(out)}/".startswith(f"{backend.storage(index).resolve(index)}/"):
            raise InputError(f"--out {out} lies inside the index. Choose a path outside it.")
        return float(max(manifest["edges"], manifest["nodes"], find_database(queries, backend, options).rows))

    with writing(run, {"--out": out}, [index, queries, *filter(None, [reading.nodes])], rows) as (spark, [file]):
        answers = load_index(index, spark=spark)._search(queries, chosen, options)
        with stage("write", {}):
            file.write(answers.table)
    result = {"path": out, "method": method, "options": vars(chosen), **answers.facts}
    print_result(run.json, result, [*search_lines(result), saved(out, started)])
