"""Small runs of every command, which together call every kernel with each type of argument that it can get.

`python -m gsum_spark.cli.rehearsal ACT` runs one act in the current folder, and lists the files of its kernels.
"""

import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from gsum_spark.cli import main
from gsum_spark.graph import traversal
from gsum_spark.methods.blocks import search, sweeps
from gsum_spark.support.compiled import compile_for_wide_labels
from gsum_spark.support.kernel_cache import used_files

_GRAPHS = (  # in one shard and in several, with ids of both types, and with every kind of edge
    "plain.tsv",
    "plain.tsv --shard-edges 500",
    "named.tsv --weight weight --directed --shard-edges 500 --nodes named.truth.tsv --label block",
    "plain.tsv --bipartite --shard-edges 500",
)
_LOSSY = (
    "evaluate first GRAPH",
    "classify first GRAPH --out out.tsv",
    "diff first out",
    "outliers first GRAPH --out out.tsv",
    "restore first --out out.tsv",
    "restore first --out out.tsv --threshold 0.1",
    *(f"query first subgraphs {shape}" for shape in ("triangles", "paths", "4-cycles", "4-cliques")),
    "query first maxcut",
)


def _on_each_graph(method: str, variants: list[str], *later: str) -> list[str]:
    runs = [
        f"summarize GRAPH --method {method} --out {'out' if at else 'first'} {own}" for at, own in enumerate(variants)
    ]
    plain = [graph.partition(" --nodes")[0] for graph in _GRAPHS]
    return [
        run.replace("GRAPH", graph if run in runs else bare)
        for graph, bare in zip(_GRAPHS, plain, strict=True)
        for run in (*runs, *later)
    ]


def _searches() -> list[str]:
    asked = "search index graphs.queries.tsv --out out.tsv"
    return [
        "generate database --graphs 30 --nodes 9 --links 2 --queries 2 --out graphs.tsv",
        "index graphs.tsv --out index --shard-edges 200",
        *(
            f"{asked} {flags}"
            for flags in ("--tau 3", "--top 2 --max-steps 300", "--tau 4 --edits", "--tau 3 --method gbda")
        ),
        "search index index --tau 2 --out out.tsv",
        "index graphs.tsv --out index --directed",
        f"{asked} --top 2 --best-effort --edits",
        "index graphs.tsv --out index --for spectral --shard-edges 200",
        f"{asked} --method spectral --top 2",
        "generate database --graphs 4 --nodes 70 --links 2 --queries 1 --out graphs.tsv",  # large enough to be aligned
        "index graphs.tsv --out index",
        f"{asked} --tau 3 --method gbda",
        *(f"generate {kind} --nodes 200 --out out.tsv" for kind in ("dense", "noisy", "preferential")),
    ]


def _in_users_terms() -> list[str]:
    described = "summarize named.tsv --nodes named.truth.tsv --name id --describe block --shard-edges 500 --out out"
    return [f"{described} --group-by block", f"{described} --group-by block --edge-type weight"]


def _packed_files() -> list[str]:
    flags = ("--keep weight", "--fast --shard-edges 500")
    return [own for more in flags for own in (f"pack named.tsv {more} --out a.gsum", "restore a.gsum --out out.tsv")]


def _timelines() -> list[str]:
    made = "timeline log.tsv --time time --every 6h --shard-edges 2000 --out out"
    return [
        "generate log --nodes 100 --blocks 4 --days 9 --every 6h --rows 200 --out log.tsv",
        made,
        f"{made} --undirected",
    ]


_SAMPLED = "--sample-edges 600"
ACTS = (  # the longest first
    _on_each_graph("blocks", [_SAMPLED, f"--nested {_SAMPLED} --top-k 2", "--previous first --min-size 90"], *_LOSSY),
    _on_each_graph(
        "lossless", ["", "--cost edges"], "pack first --out a.gsum", "restore a.gsum --out out.tsv", _LOSSY[0]
    ),
    [
        *_on_each_graph("communities", [_SAMPLED, "--max-size 40 --min-size 9 --top-k 2", "--previous first"]),
        *_on_each_graph("ksummary", ["--k 4", "--budget 0.5 --norm l1", "--k 4 --norm cut --min-size 9"]),
        *_in_users_terms(),
        *_on_each_graph("regularity", ["--max-k 4"], "similar GRAPH --out out.tsv --jaccard 0.1"),
    ],
    [*_searches(), *_timelines(), *_packed_files()],
)


def _run(command: str) -> None:
    words = command.split()
    if status := main([*words, "--quiet", *["--overwrite"] * ("--out" in words)]):
        raise SystemExit(f"gsum {command} ended with status {status}.")


def _as_on_large_graphs() -> None:
    """Lower the sizes from which further kernels are called. This process does nothing else afterwards."""
    traversal.MAX_UNDECIDED_ENTRIES, sweeps.MIN_ENTRIES_FOR_THREADS, search.LARGE_GRAPH = 1, 1, 1
    _run("summarize plain.tsv --src 2 --dst 1 --out out")
    _run("summarize named.tsv --out out")
    _run("summarize named.tsv --edge-type weight --nested --out out")
    _run("classify out named.tsv --out out.tsv")
    _run("evaluate out named.tsv --truth named.truth.tsv")


def rehearse(act: int) -> None:
    _run("generate planted --nodes 300 --edges 2400 --blocks 4 --out plain.tsv")
    for name, more in (("", "\tweight"), (".truth", "")):
        header, *rows = Path(f"plain{name}.tsv").read_text().replace("\t", "\tn" if more else "\t").splitlines()
        weights = (f"\t{1 + number % 3}" * bool(more) for number in range(len(rows)))
        lines = [header.replace("\tn", "\t") + more, *(f"n{row}{own}" for row, own in zip(rows, weights, strict=True))]
        Path(f"named{name}.tsv").write_text("\n".join(lines))
    for command in ACTS[act]:
        _run(command)
    if not act:
        _as_on_large_graphs()
    compile_for_wide_labels()


if __name__ == "__main__":
    with redirect_stdout(io.StringIO()):
        rehearse(int(sys.argv[1]))
    print(json.dumps(sorted(map(str, used_files))))
