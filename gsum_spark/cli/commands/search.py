"""`gsum index` and `gsum search`."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Annotated, Any, Literal

from cyclopts import Group

from gsum_spark.cli.engines import command_engine, table_files
from gsum_spark.cli.flags import DatabaseReading, Flags, Parameter, Run, choice_flags, with_flags
from gsum_spark.cli.output.search import PRINTED_ANSWERS, describe_index, index_lines, search_lines
from gsum_spark.cli.output.text import print_result, saved, skipped_lines
from gsum_spark.engine.base import Engine
from gsum_spark.io.database.options import DatabaseOptions, looks_like_smiles
from gsum_spark.search.options import DEFAULT_SUMMARIZER, SEARCHES, SUMMARIZERS, Summarizer, require_buildable
from gsum_spark.storage.output import Output, folder_output, page_output
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import Flag, chosen_options, flag_name, input_paths
from gsum_spark.support.progress import stage

if TYPE_CHECKING:
    from gsum_spark.io.table_file import TableOutput

_SUMMARIZER = Flag(
    Literal[(*SUMMARIZERS, "none")],
    f"The method that summarizes each graph; by default {DEFAULT_SUMMARIZER}, or that of stored summaries.",
)
_SIZES = {"k": Flag(int, "The number of supernodes."), "max_k": Flag(int, "The most supernodes.")}
_SPECTRAL = Group("Spectral", sort_key=1)
_METHOD_HELP = "True edit distances; for graphs of any size, the probability of being within --tau; or spectra."


@with_flags({key: (flag, _SPECTRAL) for key, flag in {"summarizer": _SUMMARIZER, **_SIZES}.items()})
class SummarizerFlags(Flags):
    def chosen(self) -> Summarizer | None:
        if not (given := self.given()):
            return None
        if (name := given.pop("summarizer", DEFAULT_SUMMARIZER)) != "none":
            return chosen_options(SUMMARIZERS, name, given, "--summarizer")
        if given:
            raise InputError(f"--summarizer none makes no supernodes. Drop {flag_name(next(iter(given)))}.")
        return name


@with_flags(
    choice_flags("method", _METHOD_HELP, SEARCHES, {"exact": "Exact", "gbda": "GBDA", "spectral": "Spectral"}),
    method="exact",
)
class SearchFlags(Flags):
    pass


def _rows(given: Any, engine: Engine, options: DatabaseOptions) -> float:
    """Estimate the rows of a database, which decide whether to start Spark. Stored summaries count as none."""
    from gsum_spark.io.database.reader import find_database
    from gsum_spark.search.index.spectra import stored_summaries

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
    spectral: SummarizerFlags = SummarizerFlags(),
    reading: DatabaseReading = DatabaseReading(),
    run: Run = Run(),
) -> None:
    """Store a database of graphs so that it can be searched.

    Args:
        database: SMILES in a table or a .smi file, SDF, t/v/e text, GXL, a TUDataset folder, a folder of edge lists, or
            a table with a column graph. For spectral search, also stored summaries.
        out: The folder to write.
        purpose: The kind of search: by edit distance (the default), or by spectra.
        append: Add the graphs to the index at --out.
        shard_edges: How many edges one task holds; by default 250,000, or for spectral search a million.
        seed: Of the sample that GBDA is fitted to, or of the summaries. With --append, the index keeps its own.
    """
    started, options = time.monotonic(), reading.options()
    summarizer = spectral.chosen()
    if append and summarizer:
        raise InputError("Appended graphs are summarized as the index's own were. Drop the summarizer's flags.")
    require_buildable(purpose or "edit", summarizer, seed, shard_edges)
    if append and run.overwrite:
        raise InputError("--append keeps the index at --out, and --overwrite replaces it. Choose one.")
    from gsum_spark.search.index.manifest import read_index
    from gsum_spark.search.index.spectra import IndexSettings
    from gsum_spark.search.run import cached_index, database_paths, in_place_of_path, open_index

    def check(engine: Engine) -> float:
        if not append:
            folder_output(engine, out, run.overwrite, run.work_dir, database_paths(database, options, engine))
        stored = read_index(engine.storage(out), out)["graphs"] if append else 0
        return float(stored + _rows(in_place_of_path(database, engine), engine, options))

    with command_engine(run, [database, *input_paths(options), out, run.work_dir], check) as engine:
        if append:
            built = open_index(out, engine)
            if purpose not in (None, built.manifest["for"]):
                raise InputError(f"{out} is an index --for {built.manifest['for']}. Drop --for, or name another.")
            before = built.manifest["graphs"]
            built.append(database, options, shard_edges, run.work_dir)
        else:
            folder_output(engine, out, run.overwrite, run.work_dir, database_paths(database, options, engine))
            settings = IndexSettings(summarizer, seed, shard_edges)
            with cached_index(database, options, purpose or "edit", settings, engine) as built, stage("write", {}):
                built.save(out, run.overwrite, run.work_dir)
    added = {"added": built.manifest["graphs"] - before} if append else {}
    result = {"path": out, **describe_index(built.manifest), **added}
    lines = [*index_lines(result), *skipped_lines({} if append else result), saved(out, started)]
    print_result(run.json, result, lines)


def search(
    index: str,
    queries: str,
    /,
    *,
    out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    page: Annotated[str | None, Parameter(metavar="FILE.html")] = None,
    method: SearchFlags = SearchFlags(),
    reading: DatabaseReading = DatabaseReading(),
    run: Run = Run(),
) -> None:
    """Find the graphs of an index that lie within a few edits of some queries, or have the nearest spectra.

    Inserting, deleting or relabelling a node or an edge is one edit.

    Args:
        index: What gsum index wrote.
        queries: A SMILES, or one graph or many in any format that gsum index reads. With the index itself, each pair
            of its graphs within --tau is found once.
        out: The answers: a .tsv or .csv file, or a .parquet folder. Without it, the first few are printed.
        page: A page that draws each query beside its matches, with the edits marked.
    """
    started, options, given = time.monotonic(), reading.options(), method.given()
    chosen = chosen_options(SEARCHES, name := given.pop("method"), given)
    if out and out.lower().endswith((".html", ".htm")):
        raise InputError(f"--out takes a table. For a page, say --page {out}.")
    from gsum_spark.search.dispatch import OpenIndex
    from gsum_spark.search.index.manifest import read_index, require_served
    from gsum_spark.search.run import database_paths, in_place_of_path, open_index

    def outputs(engine: Engine) -> tuple[list[TableOutput], Output | None]:
        inputs = [index, *database_paths(in_place_of_path(queries, engine), options, engine)]
        files = table_files(engine, run, {"--out": out}, inputs)
        for flag, path in {"--out": out, "--page": page}.items():
            if path and f"{engine.storage(path).resolve(path)}/".startswith(f"{engine.storage(index).resolve(index)}/"):
                raise InputError(f"{flag} {path} lies inside the index. Choose a path outside it.")
        try:
            return files, None if page is None else page_output(engine, page, run.overwrite, run.work_dir)
        except InputError as error:
            raise InputError(str(error).replace("another --out", "another --page")) from None

    def rows(engine: Engine) -> float:
        manifest = read_index(engine.storage(index), index)
        outputs(engine)
        require_served(manifest, chosen, page is not None)
        held = manifest["graphs"] if name == "spectral" else max(manifest["edges"], manifest["nodes"])
        asked = in_place_of_path(queries, engine)
        return float(held if OpenIndex.at(asked, engine) else max(held, _rows(asked, engine, options)))

    paths = [index, None if looks_like_smiles(queries) else queries, *input_paths(options), out, page, run.work_dir]
    with command_engine(run, paths, rows) as engine:
        files, drawn = outputs(engine)
        answers = open_index(index, engine).search(queries, chosen, options, page is not None)
        with stage("write", {}):
            for file in files:
                file.write(answers.table)
            if drawn:
                drawn.write([answers.page])
        firsts = {} if out else {"first_answers": answers.table.head(PRINTED_ANSWERS).to_pylist()}
    result = {"path": out, "page": page, "method": name, "options": vars(chosen), **answers.facts, **firsts}
    written = " and ".join(filter(None, (out, page)))
    print_result(run.json, result, [*search_lines(result, chosen), *[saved(written, started)] * bool(written)])
