"""Search by edit distance: exact answers, the nearest graphs, near duplicates, SMILES, and GBDA's quality."""

import gzip
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from inputs import Bench
from measuring import ON_SPARK, Run, gsum, peer, spelled, together, watch
from release import LAST_RELEASE, export_revision
from table import Row, higher, judged, share_of, times_as_fast, within

import gsum_spark as gs

_ASTAR = {1: 0.24, 3: 0.73, 5: 5.4, 7: 56}  # by tau: seconds of the faster of AStar-BMao and Nass, without loading
_AIDS_QUERIES, _ANSWERS = "AIDS_query100_int.txt", "near.parquet"
_REPEATS, _BATCH = 7, 10_000


def _pairs(table: pd.DataFrame) -> set[tuple[object, ...]]:
    return set(table[["query", "graph"]].itertuples(index=False, name=None))


def _f1(found: pd.DataFrame, truth: pd.DataFrame) -> float:
    return 2 * len(_pairs(found) & _pairs(truth)) / max(len(found) + len(truth), 1)


class _Timed(NamedTuple):
    answers: pd.DataFrame
    seconds: float
    cpu_seconds: float


def _timed(index: Path, queries: Path, method: gs.Exact, repeats: int = 3) -> _Timed:
    """The fastest of some searches in this process, each of which reads the index and the queries."""
    runs = []
    for _ in range(repeats):
        started, before = time.perf_counter(), time.process_time()
        answers = gs.load_index(index).search(queries, method)
        runs.append(_Timed(answers, time.perf_counter() - started, time.process_time() - before))
    return min(runs, key=lambda run: run.cpu_seconds)


def _searched(bench: Bench, queries: Path, *flags: object) -> Run:
    return gsum("search", bench.out, queries, *flags, "--out", bench.scratch / _ANSWERS)


def _records(path: Path) -> dict[int, str]:
    """The text of each graph of a t/v/e file, by its id."""
    text = (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()
    return {int(record.split()[2]): record for record in re.split(r"(?m)^(?=t )", text) if record.strip()}


def _small_database(bench: Bench) -> tuple[Path, Path]:
    """Also compiles and loads the kernels."""
    graphs = bench.generated("database", nodes=16, links=1, graphs=200, queries=5, families=5)
    gs.build_index(graphs).search(queries := graphs.with_suffix(".queries.parquet"), gs.Exact(top=1))
    return graphs, queries


def exact(bench: Bench) -> Iterator[Row]:
    """The CPU time that is compared includes reading the index and the queries, but not starting."""
    (graphs, queries), out = _small_database(bench), bench.scratch / _ANSWERS
    indexed, searched = (
        gsum("index", graphs, "--out", bench.out),
        gsum("search", bench.out, queries, "--tau", 3, "--out", out),
    )
    ours, found = together([indexed, searched]), _pairs(pd.read_parquet(out))
    yield ours.row("200 graphs of 16 nodes, 5 queries", "`index`, `search --tau 3`", f"{len(found)} answers")
    theirs = peer("in_python.py", "edits", graphs, queries, 3)
    same = set(map(tuple, theirs.result["pairs"])) == found
    quality = judged("the same" if same else "others", None, same)
    yield theirs.row("", "NetworkX's `graph_edit_distance`", quality, times_as_fast(ours.seconds, theirs.seconds))

    for name, path in bench.real("AIDS"):
        run, queries = gsum("index", path, "--out", bench.out), path.with_name(_AIDS_QUERIES)
        yield run.row(f"{name}, {run.result['graphs']:,} molecules, 100 queries", spelled("index"))
        for tau, seconds in _ASTAR.items():
            timed, run = _timed(bench.out, queries, gs.Exact(tau=tau)), _searched(bench, queries, "--tau", tau)
            yield run.row("", spelled("search --tau", tau), f"{len(timed.answers):,} answers")
            speed = times_as_fast(timed.cpu_seconds, seconds, 1, "as fast in CPU time")
            yield Row("", "AStar-BMao or Nass, measured apart", "", seconds, "", [speed])


def _undecided(answers: pd.DataFrame) -> str:
    open_rows = answers[answers["ged"].isna()]
    return f"{len(open_rows):,} undecided rows, of {open_rows['query'].nunique()} queries"


def _last_release(bench: Bench, database: Path, queries: Path) -> tuple[Run, pd.DataFrame]:
    """Run `--top 5` with the last release, on its own index and with its kernels compiled."""
    code = bench.scratch / "release"
    command = ("env", f"--chdir={export_revision(LAST_RELEASE, code)}", sys.executable, "-m", "gsum_spark")
    watch(*command, "index", database.resolve(), "--out", "index")
    for flags in (("--top", 1, "--tau", 1), ("--top", 5)):
        run = watch(*command, "search", "index", queries.resolve(), *flags, "--out", "nearest.parquet", "--overwrite")
    return run, pd.read_parquet(code / "nearest.parquet")


def _share_among_nearest(database: Path, queries: Path, proved: pd.DataFrame, found: pd.DataFrame) -> str:
    """Judge the rows of the queries whose five nearest are proved. A graph that ties with the fifth is among them."""
    fifths = proved.groupby("query")["ged"].agg(lambda own: own.max(skipna=False)).dropna()
    rows = found.assign(fifth=found["query"].map(fifths)).dropna(subset="fifth")
    right, (graphs, asked) = int((rows["upper"] <= rows["fifth"]).sum()), map(_records, (database, queries))
    with tempfile.TemporaryDirectory() as folder:
        for row in rows.query("lower <= fifth < upper").itertuples():
            (one := Path(folder, "query.txt")).write_text(asked[row.query])
            (other := Path(folder, "graph.txt")).write_text(graphs[row.graph])
            right += int(gs.build_index(other).search(one, gs.Exact(tau=int(row.fifth)))["ged"].count())
    share = right / len(rows)
    return judged(f"{share:.1%} among the true five, for {len(fifths)} queries", "95%", share >= 0.95)


def nearest(bench: Bench) -> Iterator[Row]:
    """The proved five nearest beside the last release's, and those of best effort beside a search within 5 edits."""
    _small_database(bench)
    for name, path in bench.real("AIDS"):
        gsum("index", path, "--out", bench.out)
        queries = path.with_name(_AIDS_QUERIES)
        _searched(bench, queries, "--top", 1, "--tau", 1)
        run, proved = _searched(bench, queries, "--top", 5), pd.read_parquet(bench.scratch / _ANSWERS)
        yield run.row(f"{name}, 100 queries", spelled("search --top 5"), _undecided(proved))
        before, answers = _last_release(bench, path, queries)
        yield before.row(
            "", f"the same at {LAST_RELEASE}", _undecided(answers), times_as_fast(run.seconds, before.seconds, 3)
        )

        methods = gs.Exact(tau=5), gs.Exact(top=5, best_effort=True)
        turns = [[_timed(bench.out, queries, method, 1) for method in methods] for _ in range(_REPEATS)]
        within_5, best = (min(own, key=lambda timed: timed.seconds) for own in zip(*turns, strict=True))
        yield Row("", "`Exact(tau=5)`, in Python", "", within_5.seconds)
        quality = _share_among_nearest(path, queries, proved, best.answers)
        time_taken = share_of(best.seconds, within_5.seconds, "time", 1)
        yield Row("", "`Exact(top=5, best_effort=True)`", quality, best.seconds, "", [time_taken])
        more = _timed(bench.out, queries, gs.Exact(top=5, best_effort=True, effort=4), 1)
        yield Row(
            "", "the same with `effort=4`", _share_among_nearest(path, queries, proved, more.answers), more.seconds
        )


def duplicates(bench: Bench) -> Iterator[Row]:
    """All pairs within 2 edits, beside those of searching the index for its own graphs as queries, in batches."""
    _small_database(bench)
    for name, path in bench.real("AIDS"):
        gsum("index", path, "--out", bench.out)
        records, batch, found, seconds = _records(path), bench.scratch / "batch.txt", [], 0.0
        for start in range(0, len(records), _BATCH):
            batch.write_text("".join(list(records.values())[start : start + _BATCH]))
            seconds += _searched(bench, batch, "--tau", 2).seconds
            found.append(pd.read_parquet(bench.scratch / _ANSWERS).query("query < graph"))
        expected = pd.concat(found).sort_values(["query", "ged", "graph"], ignore_index=True)
        yield Row(f"{name}, {len(records):,} molecules", f"`search --tau 2`, {_BATCH:,} queries at a time", "", seconds)
        for flags in ((), ON_SPARK):
            run = _searched(bench, bench.out, "--tau", 2, *flags)
            same = pd.read_parquet(bench.scratch / _ANSWERS).equals(expected)
            quality = judged(f"{run.result['answers']:,} pairs, {'the same' if same else 'others'}", None, same)
            yield run.row("", spelled("search INDEX INDEX --tau 2", *flags), quality, within(run.seconds, 300))


def _as_tve(smiles: pd.Series, path: Path) -> float:
    """Write molecules as t/v/e, and return the seconds that RDKit takes to parse them."""
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        started = time.perf_counter()
        for text in smiles:
            Chem.MolFromSmiles(text)
        seconds, lines = time.perf_counter() - started, []
        for name, molecule in enumerate(map(Chem.MolFromSmiles, smiles)):
            if molecule is not None:
                lines += [f"t # {name}", *(f"v {atom.GetIdx()} {atom.GetSymbol()}" for atom in molecule.GetAtoms())]
                lines += (
                    f"e {own.GetBeginAtomIdx()} {own.GetEndAtomIdx()} {own.GetBondType()}"
                    for own in molecule.GetBonds()
                )
    path.write_text("\n".join(lines))
    return seconds


def smiles(bench: Bench) -> Iterator[Row]:
    """Indexing SMILES, beside parsing them with RDKit and indexing the same graphs as t/v/e."""
    _small_database(bench)
    table, text = bench.scratch / "molecules.csv", bench.scratch / "molecules.txt"
    for (name, path), copies in product(bench.real("Lipophilicity"), (1, max(bench.size(10), 2))):
        molecules = pd.concat([pd.read_csv(path)["smiles"]] * copies, ignore_index=True)
        molecules.to_csv(table, index_label="id")
        parsing, plain = _as_tve(molecules, text), gsum("index", text, "--out", bench.out)
        yield Row(
            f"{name}{f' {copies} times' * (copies > 1)}, {len(molecules):,} molecules",
            "RDKit's `MolFromSmiles`",
            "",
            parsing,
        )
        yield plain.row("", "`index`, as t/v/e")
        run = gsum("index", table, "--out", bench.out)
        allowed = share_of(run.seconds, 1.5 * parsing + plain.seconds, "sum of 1.5 parses and t/v/e", 1)
        yield run.row("", "`index`, as SMILES", "", allowed)


def gbda(bench: Bench) -> Iterator[Row]:
    """F1 against exact search. The threshold on GBD is the best one for these very queries."""
    _small_database(bench)
    out = bench.scratch / "likely.parquet"
    for name, path in bench.real("AIDS"):
        gsum("index", path, "--out", bench.out)
        index, queries = gs.load_index(bench.out), path.with_name(_AIDS_QUERIES)
        for tau in _ASTAR:
            truth = index.search(queries, gs.Exact(tau=tau))
            run = gsum("search", bench.out, queries, "--method", "gbda", "--tau", tau, "--out", out)
            every, score = (
                index.search(queries, gs.Gbda(tau=tau, gamma=0, score="paper")),
                _f1(pd.read_parquet(out), truth),
            )
            plain = max(_f1(every[every["gbd"] <= most], truth) for most in range(2 * tau + 1))
            verdicts = [higher(score, plain, "F1 over a threshold on GBD")]
            verdicts += [higher(score, _f1(every[every["score"] >= 0.8], truth), "over the paper's score")]
            quality = judged(f"F1 {score:.2f}", "0.8" if tau == 7 else None, tau != 7 or score >= 0.8)
            yield run.row(name * (tau == 1), spelled("search --method gbda --tau", tau), quality, *verdicts)

    graphs = bench.generated("database", nodes=(nodes := bench.size(100_000)), graphs=15, queries=10)
    yield gsum("index", graphs, "--out", bench.out).row(f"15 graphs of {nodes:,} nodes, 10 queries", spelled("index"))
    known = pd.read_parquet(graphs.with_suffix(".truth.parquet"))
    for tau in (15, 30):
        run = gsum(
            "search", bench.out, graphs.with_suffix(".queries.parquet"), "--method", "gbda", "--tau", tau, "--out", out
        )
        score = _f1(pd.read_parquet(out), known[known["ged"] <= tau])
        yield run.row("", spelled("search --method gbda --tau", tau), f"F1 {score:.2f}")
