"""The graphs of the benchmarks, real and generated, and scores against their truth."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import gsum
from sklearn.metrics import normalized_mutual_info_score

import gsum_spark as gs
from gsum_spark.api.facade import unwrap
from gsum_spark.support.arrays import Ints
from gsum_spark.support.text import counted

# By their names in the table, patterns for the files as their publishers name them.
_REAL = {
    "facebook": "facebook_combined.txt*",
    "Enron": "email-Enron.txt*",
    "Enron (LAW)": "enron.gz",
    "Eu-core": "email-Eu-core.txt*",
    "Epinions": "soc-Epinions1.txt*",
    "NotreDame": "web-NotreDame.txt*",
    "cnr-2000": "cnr-2000.txt*",
    "CollegeMsg": "CollegeMsg.txt*",
    "cora": "cora/cora",
    "citeseer": "citeseer/citeseer",
    "polblogs": "polblogs/graph",
    "senate": "senate/thres_05",
    "4area": "4area/graph*",
    "homo": "homo.gz",
    "ppi": "ppi",
    "wb-cs-stanford": "wb-cs-stanford*",
    "LFR, mixing 0.1": "lfr/mu0.1.tsv*",
    "LFR, mixing 0.2": "lfr/mu0.2.tsv*",
    "CoDEx-S": "codex-s/train.txt*",
    "Twitch DE": "DE_edges.csv*",
    "AIDS": "AIDS.txt*",
    "Lipophilicity": "Lipophilicity.csv",
}


@dataclass(frozen=True)
class Bench:
    """What a suite works with."""

    scratch: Path
    data: Path
    scale: float  # of the large generated inputs
    peer_python: str  # has graph-tool

    @property
    def out(self) -> Path:
        return self.scratch / "out"

    def size(self, count: int) -> int:
        return round(count * self.scale)

    def real(self, *names: str) -> Iterator[tuple[str, Path]]:
        """Those of the real inputs that are there."""
        for name in names:
            if path := next(self.data.rglob(_REAL[name]), None):
                yield name, path
            else:
                print(f"Left out {name}: {self.data} has no {_REAL[name]}.", file=sys.stderr)

    def simple(self, path: Path) -> tuple[Path, Ints]:
        """The graph without loops or repeats, on nodes numbered from 0: as text, and as pairs."""
        edges = simple_edges(gs.read_graph(path, directed=False))[0]
        return self.as_text(edges), edges

    def as_text(self, edges: Ints) -> Path:
        np.savetxt(text := self.scratch / "simple.tsv", edges, "%d", "\t")
        return text

    def generated(self, kind: str, **options: object) -> Path:
        flags = [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)]
        gsum("generate", kind, *flags, "--out", path := self.scratch / f"{kind}.parquet")
        return path

    def planted(self, edges: int, nodes: int | None = None, blocks: int = 50, mixing: float = 0.3) -> Path:
        """By default with 20 edges a node. The largest block has ten times the nodes of the smallest."""
        return self.generated(
            "planted", nodes=nodes or edges // 20, edges=edges, blocks=blocks, mixing=mixing, unevenness=10
        )

    def sparse(self, with_hub: bool = False) -> tuple[Ints, Ints]:
        """The ends of two planted edges a node, and of a third for each: to a random node, or to one hub."""
        nodes = np.arange(count := self.size(5_000_000))
        rows = pq.read_table(self.planted(2 * count, count))
        ends = np.full(count, count) if with_hub else np.random.default_rng(0).permutation(nodes)
        return np.append(rows["src"], np.minimum(nodes, ends)), np.append(rows["dst"], np.maximum(nodes, ends))

    def compile(self, *flags: object) -> None:
        """So that no timed run pays for it: summarize a small graph, in lanes and in shards."""
        graph = self.planted(120_000, 2000, 5)
        for cut in ([], ["--shard-edges", 50_000]):
            gsum("summarize", graph, "--out", self.out, *flags, *cut)


def simple_edges(graph: gs.Graph) -> tuple[Ints, list[str]]:
    """The edges between nodes numbered from 0, and the nodes' ids."""
    parts = []
    for shard in unwrap(graph, gs.Graph).sharded.shards.gather():
        rows, layers = np.divmod(shard.owners(), shard.layers)
        pairs = np.column_stack([shard.first + rows, shard.neighbours])
        parts.append(pairs[layers == 0] if graph.directed else pairs[pairs[:, 0] < pairs[:, 1]])
    linked, edges = np.unique(np.concatenate(parts), return_inverse=True)
    return edges.reshape(-1, 2), list(map(str, unwrap(graph, gs.Graph).ids_of(linked).to_pylist()))


def write_edges(path: Path, src: Ints, dst: Ints) -> Path:
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table({"src": src, "dst": dst}), path)
    return path


def pair_keys(rows: pa.Table) -> Ints:
    """Sorted, a number for each row of integer ids."""
    return np.sort(rows["src"].to_numpy().astype(np.int64) << 32 | rows["dst"].to_numpy())


def nmi(first: Ints, second: Ints) -> float:
    return float(normalized_mutual_info_score(first, second))


def recovered(graph: Path, nodes: Path, column: str = "supernode") -> tuple[float, str]:
    """The NMI of the groups in a table of nodes against a generated graph's truth, and words for it."""
    both = pq.read_table(nodes, columns=["id", column]).join(pq.read_table(graph.with_suffix(".truth.parquet")), "id")
    score = nmi(both[column].to_numpy(), both.column(2).to_numpy())
    return score, f"NMI {score:.4f}, {counted(len(both[column].unique()), 'group')}"


def millions(count: int) -> str:
    return f"{count / 1e6:.3g}M"
