"""Edit-distance search: its time, GBDA's quality, and large graphs and databases, as Markdown tables."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cyclopts
import networkx as nx
import numpy as np
import pandas as pd
from measuring import gsum, print_row

import gsum_spark as gs
from gsum_spark.database.opening import open_database
from gsum_spark.database.options import DatabaseOptions
from gsum_spark.execution.backend import backend_of

app = cyclopts.App(help=__doc__)
_PAIR = ["query", "graph"]


@contextmanager
def _scratch() -> Iterator[Path]:
    """A folder, once the kernels are compiled."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        gsum("generate", "database", "--nodes", 20, "--graphs", 10, "--out", scratch / "warm.tsv")
        gs.build_index(scratch / "warm.tsv").search(scratch / "warm.queries.tsv", gs.Exact(top=1))
        yield scratch


def _marked(found: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    return found.assign(true=found.set_index(_PAIR).index.isin(truth.set_index(_PAIR).index))


def _f1(found: pd.DataFrame, truth: pd.DataFrame) -> float:
    return float(2 * _marked(found, truth)["true"].sum() / max(len(found) + len(truth), 1))


@app.command
def exact(database: str, queries: str, *taus: int) -> None:
    """Time the index and exact searches, without Spark. A search's time includes reading the index and the queries."""
    with _scratch() as scratch:
        print(f"Indexed in {gsum('index', database, '--out', scratch / 'index').seconds:.0f} s.\n")
        index = gs.load_index(scratch / "index")
        print_row(["tau", "Answers", "Undecided", "CPU seconds", "Seconds", "Seconds of the whole command"], True)
        for tau in taus or (1, 3, 5, 7):
            cpu, started = time.process_time(), time.perf_counter()
            found = index.search(queries, gs.Exact(tau=tau))
            times = [time.process_time() - cpu, time.perf_counter() - started]
            times.append(gsum("search", scratch / "index", queries, "--tau", tau, "--out", scratch / "out.tsv").seconds)
            print_row([tau, f"{len(found):,}", found["ged"].isna().sum(), *(f"{seconds:.2f}" for seconds in times)])


def _graphs(path: str) -> dict[str, Any]:
    graphs = {}
    with open_database(path, DatabaseOptions(), backend_of(None)) as database:
        for row in (row for table in database.tables.stream() for row in table.to_pylist()):
            graph = graphs[row["graph"]] = nx.Graph()
            graph.add_nodes_from((node, {"label": label}) for node, label in enumerate(row["node_labels"]))
            graph.add_edges_from(
                zip(row["src"], row["dst"], ({"label": one} for one in row["edge_labels"]), strict=True)
            )
    return graphs


@app.command
def gbda(*databases: str, held_out: int = 500, seed: int = 0) -> None:
    """Set GBDA against exact search, and against the threshold on GBD that is best for these very queries.

    Args:
        databases: Each as PATH, or as PATH=QUERIES.
        held_out: Without queries, so many graphs, or a third of them, are asked and left out of the index.
        seed: Of the graphs held out, and of the index.
    """
    columns = ["Database", "tau", "True pairs", "F1", "Of a GBD threshold", "Of the paper's score"]
    print_row([*columns, "Pairs given 0.7 to 0.9", "True of those"], heading=True)
    for path, _, listed in (given.partition("=") for given in databases):
        database: Any = path
        queries: Any = listed
        if not listed:
            database = _graphs(path)
            asked = np.random.default_rng(seed).permutation(sorted(database))[: min(held_out, len(database) // 3)]
            queries = {name: database.pop(name) for name in asked}
        index = gs.build_index(database, seed=seed)
        for tau in (1, 3, 5, 7):
            truth = index.search(queries, gs.Exact(tau=tau))
            found, every = (index.search(queries, gs.Gbda(tau=tau, gamma=gamma)) for gamma in (None, 0))
            unbounded = index.search(queries, gs.Gbda(tau=tau, gamma=0, score="paper"))
            plain = max(_f1(unbounded[unbounded["gbd"] <= most], truth) for most in range(2 * tau + 1))
            scores = _f1(found, truth), plain, _f1(unbounded[unbounded["score"] >= 0.8], truth)
            likely = _marked(every[every["probability"].between(0.7, 0.9)], truth)["true"]
            cells = [Path(path).name, tau, f"{len(truth):,}", *(f"{score:.2f}" for score in scores)]
            print_row([*cells, len(likely), f"{likely.mean():.0%}" if len(likely) else ""])


@app.command
def large(*, nodes: int = 100_000, graphs: int = 15, queries: int = 10) -> None:
    """GBDA on generated graphs of known distances. Times are of the whole commands."""
    print_row(["Graphs", "Seconds to index", "tau", "True pairs", "F1", "Seconds a query"], heading=True)
    with _scratch() as scratch:
        for kind, flags in (("Random", []), ("Scale-free", ["--scale-free"])):
            sizes = ["--nodes", nodes, "--graphs", graphs, "--queries", queries]
            made = gsum("generate", "database", *sizes, *flags, "--out", scratch / "large.parquet").result
            indexed, known = gsum("index", made["path"], "--out", scratch / "index"), pd.read_parquet(made["truth"])
            for tau in (15, 30):
                out, truth = scratch / "out.parquet", known[known["ged"] <= tau]
                run = gsum("search", scratch / "index", made["queries"], "--method", "gbda", "--tau", tau, "--out", out)
                cells = [tau, len(truth), f"{_f1(pd.read_parquet(out), truth):.2f}", f"{run.seconds / queries:.1f}"]
                print_row([kind, f"{indexed.seconds:.0f}", *cells])


@app.command
def many(*counts: int) -> None:
    """Index so many generated graphs of 25 nodes on Spark with a 2 GiB driver, and search them for 100 queries."""
    spark = ["--master", "local[2]", "--conf", "spark.driver.memory=2g"]
    columns = ["Graphs", "Shards", "Seconds to index", "To search", "Answers", "As generated"]
    print_row([*columns, "The driver's Python memory over the first"], heading=True)
    with _scratch() as scratch:
        first = None
        for count in counts or (100_000, 1_000_000):
            sizes = ["--nodes", 25, "--links", 1, "--graphs", count, "--queries", 100, "--families", count // 200]
            made = gsum("generate", "database", *sizes, "--out", scratch / "many.parquet", *spark).result
            indexed, out = gsum("index", made["path"], "--out", scratch / "index", *spark), scratch / "out.parquet"
            searched = gsum("search", scratch / "index", made["queries"], "--tau", 3, "--out", out, *spark)
            found, truth = (pd.read_parquet(path).query("ged <= 3")[[*_PAIR, "ged"]] for path in (out, made["truth"]))
            same = set(found.itertuples(index=False)) == set(truth.itertuples(index=False))
            memory = max(indexed.megabytes, searched.megabytes)
            first = first or memory
            cells = [f"{count:,}", indexed.result["shards"], f"{indexed.seconds:.0f}", f"{searched.seconds:.0f}"]
            print_row([*cells, f"{len(found):,}", "yes" if same else "no", f"{memory / first:.1f}"])


if __name__ == "__main__":
    app()
