"""`gsum index` and `gsum search`."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run, TextFlags, chosen_options
from gsum_spark.cli.text import print_result, saved, skipped_lines
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.search.options import (
    DEFAULT_SUMMARIZER,
    SUMMARIZERS,
    DistanceName,
    Exact,
    Gbda,
    ScoreName,
    Spectral,
    Summarizer,
    require_buildable,
)
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import stage

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine

Col = Annotated[str | None, Parameter(metavar="COL")]


@Parameter(name="*", group=Group("Reading the graphs", sort_key=2))
@dataclass(frozen=True, kw_only=True)
class DatabaseFlags(TextFlags):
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
    weight: Col = None
    """For spectral search, the attribute or column of weights."""


@Parameter(name="*", group=Group("Spectral", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class SummarizerFlags:
    summarizer: Literal["blocks", "ksummary", "regularity", "none"] | None = None
    """The method that summarizes each graph; by default blocks, or that of stored summaries."""
    k: Annotated[int | None, Parameter(name="--k")] = None
    """The number of supernodes, for blocks or ksummary."""
    max_k: int | None = None
    """The most supernodes, for blocks or regularity."""

    def chosen(self) -> Summarizer | None:
        sizes, name = {"k": self.k, "max_k": self.max_k}, self.summarizer or DEFAULT_SUMMARIZER
        given = chosen_options(SUMMARIZERS, name, sizes, "--summarizer")
        if name == "none" or not (given or self.summarizer):
            return "none" if name == "none" else None
        options: Summarizer = SUMMARIZERS[name](**given)
        return options


@Parameter(name="*", group=Group("Exact", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class ExactFlags:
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
_DEFAULT_SUMMARIZER = SummarizerFlags()
_METHODS = {"exact": Exact, "gbda": Gbda, "spectral": Spectral}


def _rows(given: str, engine: Engine, options: DatabaseOptions) -> float:
    from gsum_spark.io.database.reader import find_database
    from gsum_spark.search.summarizing import stored_summaries

    return 0 if stored_summaries(given, engine) else find_database(given, engine, options).rows


def index(
    database: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    purpose: Annotated[Literal["edit", "spectral"] | None, Parameter(name="--for")] = None,
    append: Annotated[bool, Parameter(show_default=False)] = False,
    shard_edges: int | None = None,
    seed: int = 0,
    spectral: SummarizerFlags = _DEFAULT_SUMMARIZER,
    reading: DatabaseFlags = _DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Store a database of graphs so that it can be searched.

    Args:
        database: t/v/e text, SDF, GXL, a TUDataset folder, a folder of edge lists, or a table with a column graph.
            For spectral search, also stored summaries.
        out: The folder to write.
        purpose: The kind of search: by edit distance (the default), or by spectra.
        append: Add the graphs to the index at --out.
        shard_edges: How many edges one task holds; by default 250,000, or for spectral search a million.
        seed: Of the sample that GBDA is fitted to, or of the summaries. With --append, the index keeps its own.
    """
    started, options = time.monotonic(), DatabaseOptions(**vars(reading))
    summarizer = spectral.chosen()
    if append and summarizer:
        raise InputError("Appended graphs are summarized as the index's own were. Drop the summarizer's flags.")
    require_buildable(purpose or "edit", summarizer, seed, shard_edges)
    if append and run.overwrite:
        raise InputError("--append keeps the index at --out, and --overwrite replaces it. Choose one.")
    from gsum_spark.cli.printout_search import describe_index, index_lines
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.engine.session import engine_for
    from gsum_spark.index import cached_index, load_index
    from gsum_spark.search.manifest import read_index
    from gsum_spark.search.summarizing import Recipe
    from gsum_spark.storage.output import folder_output

    inputs = [database, *filter(None, [reading.nodes])]

    def inspect(engine: Engine) -> float:
        if not append:
            folder_output(engine, out, run.overwrite, run.work_dir, inputs)
        stored = read_index(engine.storage(out), out)["graphs"] if append else 0
        return float(stored + _rows(database, engine, options))

    with workplace(run, [*inputs, out, run.work_dir], inspect) as spark:
        if append:
            built = load_index(out, spark=spark)
            if purpose not in (None, built.manifest["for"]):
                raise InputError(f"{out} is an index --for {built.manifest['for']}. Drop --for, or name another.")
            before = len(built)
            built._append(database, options, shard_edges)
        else:
            folder_output(engine_for(spark), out, run.overwrite, run.work_dir, inputs)
            recipe = Recipe(summarizer, seed, shard_edges)
            with cached_index(database, options, purpose or "edit", recipe, spark) as built, stage("write", {}):
                built.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
    result = {"path": out, **describe_index(built.manifest)} | ({"added": len(built) - before} if append else {})
    print_result(
        run.json, result, [*index_lines(result), *skipped_lines({} if append else result), saved(out, started)]
    )


def search(
    index: str,
    queries: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    method: Literal["exact", "gbda", "spectral"] = "exact",
    tau: Annotated[int | None, Parameter(metavar="T")] = None,
    top: Annotated[int | None, Parameter(metavar="K")] = None,
    distance: DistanceName | None = None,
    exact: ExactFlags = _DEFAULT_EXACT,
    gbda: GbdaFlags = _DEFAULT_GBDA,
    reading: DatabaseFlags = _DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Find the graphs of an index that lie within a few edits of some queries, or have the nearest spectra.

    Args:
        index: What gsum index wrote.
        queries: One graph or many, in any format that gsum index reads.
        out: The answers: a .tsv or .csv file, or a .parquet folder.
        method: True edit distances; for graphs of any size, the probability of being within --tau; or spectra.
        tau: The most edits. Inserting, deleting or relabelling a node or an edge is one.
        top: Find so many nearest graphs for each query; for spectral search, by default 10.
        distance: For spectral search: that of the summaries' blow-ups (the default), or the paper's.
    """
    started, options = time.monotonic(), DatabaseOptions(**vars(reading))
    flags = {"tau": tau, "top": top, "distance": distance} | vars(exact) | vars(gbda)
    chosen = _METHODS[method](**({"tau": None} if method == "gbda" else {}) | chosen_options(_METHODS, method, flags))
    from gsum_spark.cli.printout_search import search_lines
    from gsum_spark.cli.workplace import writing
    from gsum_spark.index import load_index
    from gsum_spark.search.manifest import read_index, require_served

    def rows(engine: Engine) -> float:
        manifest = read_index(engine.storage(index), index)
        if f"{engine.storage(out).resolve(out)}/".startswith(f"{engine.storage(index).resolve(index)}/"):
            raise InputError(f"--out {out} lies inside the index. Choose a path outside it.")
        require_served(manifest, chosen)
        held = manifest["graphs"] if method == "spectral" else max(manifest["edges"], manifest["nodes"])
        return float(max(held, _rows(queries, engine, options)))

    with writing(run, {"--out": out}, [index, queries, *filter(None, [reading.nodes])], rows) as (spark, [file]):
        answers = load_index(index, spark=spark)._search(queries, chosen, options)
        with stage("write", {}):
            file.write(answers.table)
    result = {"path": out, "method": method, "options": vars(chosen), **answers.facts}
    print_result(run.json, result, [*search_lines(result), saved(out, started)])
