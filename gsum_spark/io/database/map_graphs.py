"""Each graph of a database as a graph to summarize: many small ones in a task, and a large one in shards of its own."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.local import LocalPieces
from gsum_spark.engine.session import engine_for
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.database import tables
from gsum_spark.io.database.assemble import FileNotices
from gsum_spark.io.database.contract import DatabaseInput, graph_name, graph_path, require_small
from gsum_spark.io.database.edge_files import is_blank
from gsum_spark.io.database.graph_table import KEPT, TEXTS, by_name, coded
from gsum_spark.io.database.kept import kept_by_graph
from gsum_spark.io.database.options import TABULAR_OPTIONS, DatabaseOptions
from gsum_spark.io.database.reader import open_database, tell_skipped
from gsum_spark.io.formats.typed_tables import PiecesSource
from gsum_spark.io.graph.layout import open_edges
from gsum_spark.io.graph.reader import open_layout
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import SHARD_EDGES, ReadOptions
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import flags_of
from gsum_spark.support.progress import notice, silenced

ResultRow = dict[str, Any]
MappedGraphs = tuple[Pieces[list[ResultRow]], dict[str, str]]  # the rows, and the types of their kept columns
_TASK_GRAPHS, _FEW_TASKS, _MAX_TASKS = 100, 4, 10_000


class GraphJob(NamedTuple):
    """A function to apply to each graph, read as undirected, and how to read it. A graph without edges is None."""

    function: Callable[[NamedGraph | None], ResultRow]
    options: DatabaseOptions
    shard_edges: int | None

    @property
    def large(self) -> int:
        """The number of rows above which a graph gets tasks of its own."""
        return 2 * (self.shard_edges or SHARD_EDGES)

    def on(self, name: str, origin: str, given: Any, engine: Engine, copy: tuple[str, str] | None = None) -> ResultRow:
        """Read one graph and return its row. `copy` holds the scratch folder of its files, and their true folder."""
        row: ResultRow = {"graph": name, "origin": origin}
        if given is None:
            return row | self.function(None)
        options = {key: getattr(self.options, key) for key in TABULAR_OPTIONS if key in flags_of(ReadOptions)}
        if isinstance(given, PiecesSource):
            options = {"weight": None if self.options.weight is None else "weight"}
        layout = open_edges(given, ReadOptions(directed=False, shard_edges=self.shard_edges, **options), engine)
        with open_layout(layout, engine) as graph:
            row["notices"] = FileNotices.of(layout.source, *copy or ("", ""))
            return row | self.function(graph if graph.sharded.edges else None)

    def on_rows(self, name: str, origin: str, rows: Pieces[pa.Table], engine: Engine) -> ResultRow:
        """Do as `on`, for a graph given as texts of its ends and its weights."""
        header = ["src", "dst", "weight"][: 2 + (self.options.weight is not None)]

        def select(columns: list[int]) -> Pieces[pa.Table]:
            return rows.map(lambda table: table.select(columns))

        return self.on(name, origin, PiecesSource(f"the graph {name!r} of {origin}", select, header, Hints()), engine)

    def on_table(self, name: str, origin: str, rows: pa.Table) -> ResultRow:
        with silenced():
            if not len(rows):
                return self.on(name, origin, None, engine_for(None))
            return self.on_rows(name, origin, LocalPieces([rows]), engine_for(None))

    def on_files(self, path: str, contents: list[tuple[str, bytes]]) -> ResultRow:
        """Do as `on`, in a task. A scratch copy lets the usual reader work where a task cannot reach the files."""
        with tempfile.TemporaryDirectory(prefix="gsum-") as folder, silenced():
            for own, content in contents:
                Path(folder, own.rpartition("/")[2]).write_bytes(content)
            origin, _, name = contents[0][0].rpartition("/")
            given = None if all(is_blank(content) for _, content in contents) else f"{folder}/{name * (path != origin)}"
            try:
                return self.on(graph_name(contents[0][0]), path, given, engine_for(None), (folder, origin))
            except InputError as error:
                raise InputError(str(error).replace(folder, origin)) from None


def _tasks(graphs: int, rows: float) -> int:
    return int(min(max(graphs // _TASK_GRAPHS + rows // (2 * BATCH_ROWS), _FEW_TASKS), graphs or 1, _MAX_TASKS))


def _with_large(small: Pieces[list[ResultRow]], large: list[ResultRow], engine: Engine) -> Pieces[list[ResultRow]]:
    return small.union(engine.pieces([large])) if large else small


def _tell_large(name: str) -> None:
    notice(f"Summarizing {name!r} in shards of its own, as it is large.")


def _from_files(found: DatabaseInput, work: GraphJob, engine: Engine) -> Pieces[list[ResultRow]]:
    graphs, rows_per_byte = dict[str, list[File]](), found.rows / sum(file.size for file in found.files)
    for file in found.files:
        graphs.setdefault(graph_path(file.path), []).append(file)
    loads = {path: rows_per_byte * sum(file.size for file in files) for path, files in graphs.items()}
    small, large = sorted((path for path in graphs if loads[path] <= work.large), key=loads.__getitem__), []
    for path in sorted(set(graphs) - set(small)):
        _tell_large(name := graph_name(graphs[path][0].path))
        large.append(work.on(name, path, path, engine))
    if not small:
        return engine.pieces([large])
    files = [file for path in small for file in graphs[path]]
    tasks = _tasks(len(small), sum(map(loads.__getitem__, small)))
    turns = {path.removeprefix("file:"): turn % tasks for turn, path in enumerate(small)}
    require_small(files)

    def summarize(contents: list[tuple[str, bytes]]) -> list[ResultRow]:
        held = dict[str, list[tuple[str, bytes]]]()
        for file in sorted(contents):
            held.setdefault(graph_path(file[0]), []).append(file)
        return [work.on_files(*graph) for graph in held.items()]

    shared = engine.share(turns)
    assigned = engine.scan_files(files, list).regroup(
        lambda contents: ((shared.value[graph_path(file[0])], file) for file in contents), tasks, lambda _, own: own
    )
    return _with_large(assigned.map(summarize), large, engine)


def _edges_of(rows: pa.Table) -> pa.Table:
    return rows.select(["src", "dst", "label"]).filter(rows["dst"].is_valid())


def _named(name: str, rows: pa.Table) -> pa.Table:
    return rows.filter(pc.equal(rows["graph"], name))


def _kept_of(origin: str, name: str, rows: pa.Table) -> ResultRow:
    """Return the kept values that some rows of one graph give it."""
    lists = kept_by_graph(origin, pa.array([name]), np.zeros(len(rows), int), rows[KEPT])
    return {KEPT: None if lists is None else lists[0].as_py()}


def _from_table(given: Any, found: DatabaseInput, work: GraphJob, engine: Engine, kept: ExitStack) -> MappedGraphs:
    options = replace(work.options, edge_label=work.options.weight)
    origin, batches, rows, types = tables.table_rows(given, found, engine, options, kept)

    def count_graphs(_task: int, parts: list[pa.Table]) -> tuple[int, list[str]]:
        if not parts:
            return 0, []
        sizes = pa.concat_tables(parts).group_by("graph").aggregate([("count_all", "sum")])
        return len(sizes), sizes["graph"].filter(pc.greater(sizes["count_all_sum"], work.large)).to_pylist()

    def summarize(parts: list[pa.Table]) -> list[ResultRow]:
        if not parts:
            return []
        names, codes = coded((table := pa.concat_tables(parts))["graph"])
        graphs = ((names[code].as_py(), table.take(own)) for code, own in split_by(codes))
        return [work.on_table(name, origin, _edges_of(own)) | _kept_of(origin, name, own) for name, own in graphs]

    counters = rows // (20 * BATCH_ROWS) + 1
    counts = batches.map(lambda own: own.group_by("graph").aggregate([([], "count_all")]))
    counted = counts.regroup(partial(by_name, counters), counters, count_graphs).gather()
    names, large = sorted(name for _, own in counted for name in own), []
    for name in names:
        _tell_large(name)
        own = batches.map(partial(_named, name))
        values = pa.Table.from_pylist(own.map(partial(_kept_of, origin, name)).gather(), pa.schema({KEPT: TEXTS}))
        large.append(work.on_rows(name, origin, own.map(_edges_of), engine) | _kept_of(origin, name, values))
    tasks = _tasks(sum(count for count, _ in counted) - len(names), rows)
    small = batches.map(lambda own: own.filter(pc.invert(pc.is_in(own["graph"], pa.array(names, pa.string())))))
    summarized = small.regroup(partial(by_name, tasks), tasks, lambda _, own: own).map(summarize)
    return _with_large(summarized, large, engine), types


def _graph_edges(graphs: pa.Table, row: int) -> pa.Table:
    ids, src, dst, labels = (graphs[name][row].values for name in ("node_ids", "src", "dst", "edge_labels"))
    return pa.table({"src": ids.take(src), "dst": ids.take(dst), "label": labels})


def _from_database(given: Any, work: GraphJob, engine: Engine, kept: ExitStack) -> MappedGraphs:
    options = replace(work.options, weight=None, edge_label=work.options.weight)
    database = kept.enter_context(open_database(given, options, engine, labels_matter=False))

    def described(graphs: pa.Table) -> list[ResultRow]:
        return list(graphs.select(["graph", "origin", KEPT]).to_pylist())

    def summarize(graphs: pa.Table) -> Iterator[ResultRow]:
        for row, own in enumerate(described(graphs)):
            yield own | work.on_table(own["graph"], own["origin"], _graph_edges(graphs, row))

    def sized(large: bool, graphs: pa.Table) -> pa.Table:
        return graphs.filter(np.equal(graphs["edges"].to_numpy() > work.large, large))

    def edges_of(name: str, graphs: pa.Table) -> pa.Table:
        if len(own := _named(name, graphs)):
            return _graph_edges(own, 0)
        return pa.table(dict.fromkeys(("src", "dst", "label"), pa.array([], pa.string())))

    listed, large = database.tables.map(lambda own: described(sized(True, own))), []
    for row in sorted((row for rows in listed.gather() for row in rows), key=lambda row: row["graph"]):
        _tell_large(name := row["graph"])
        large.append(row | work.on_rows(name, row["origin"], database.tables.map(partial(edges_of, name)), engine))
    tasks = _tasks(database.graphs - len(large), database.edges)
    assigned = database.tables.map(partial(sized, False)).regroup(partial(by_name, tasks), tasks, lambda _, own: own)
    small = assigned.map(lambda parts: [row for graphs in parts for row in summarize(graphs)])
    return _with_large(small, large, engine), database.kept


def map_graphs(given: Any, found: DatabaseInput, work: GraphJob, engine: Engine, kept: ExitStack) -> MappedGraphs:
    """Apply the work to each graph, giving rows with its `graph` and `origin`. Their inputs stay cached in `kept`."""
    if found.format in ("edges", "table"):
        tell_skipped(found)
    if found.format == "edges":
        return _from_files(found, work, engine), {}
    if found.format == "table":
        return _from_table(given, found, work, engine, kept)
    return _from_database(given, work, engine, kept)
