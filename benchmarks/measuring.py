"""What the benchmarks share: running a program under watch, scoring labels, printing a table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.stats import entropy

import gsum_spark as gs
from gsum_spark.arrays import Ints


class Run(NamedTuple):
    result: dict[str, Any]  # the JSON that it printed
    seconds: float
    cpu_seconds: float
    megabytes: float  # peak resident memory of the process itself: on Spark, the driver's Python


def _cpu_of_children() -> float:
    return os.times().children_user + os.times().children_system


def watch(*command: object) -> Run:
    with tempfile.TemporaryFile() as printed:
        started, used, peak = time.perf_counter(), _cpu_of_children(), 0
        process = psutil.Popen(list(map(str, command)), stdout=printed)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        printed.seek(0)
        return Run(json.load(printed), time.perf_counter() - started, _cpu_of_children() - used, peak / 2**20)


def gsum(*arguments: object) -> Run:
    plain = ["--no-report"] * (arguments[0] == "summarize" and "--report" not in arguments)  # peers draw no pictures
    return watch(sys.executable, "-m", "gsum_spark", *arguments, *plain, "--json", "--quiet", "--overwrite")


def compile_kernels(scratch: Path, method: str = "blocks") -> None:
    """So that no timed run pays for it."""
    gsum("generate", "planted", "--nodes", 2000, "--edges", 4000, "--out", scratch / "warm.tsv")
    gsum("summarize", scratch / "warm.tsv", "--out", scratch / "warm", "--method", method, "--shard-edges", 3000)


def simple_edges(graph: gs.Graph) -> tuple[Ints, list[str]]:
    """The edges between nodes numbered from 0, and the nodes' ids."""
    parts = []
    for shard in graph._named.sharded.shards.gather():
        rows, layers = np.divmod(shard.owners(), shard.layers)
        pairs = np.column_stack([shard.first + rows, shard.neighbours])
        parts.append(pairs[layers == 0] if graph.directed else pairs[pairs[:, 0] < pairs[:, 1]])
    linked, edges = np.unique(np.concatenate(parts), return_inverse=True)
    return edges.reshape(-1, 2), list(map(str, graph._named.ids_of(linked).to_pylist()))


def write_edges(path: Path, src: Ints, dst: Ints) -> Path:
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table({"src": src, "dst": dst}), path)
    return path


def nmi(first: Ints, second: Ints) -> float:
    """Mutual information over the mean of the two entropies."""
    labellings = (first, second, first.astype(np.int64) << 32 | second)
    one, other, joint = (entropy(np.unique(labels, return_counts=True)[1]) for labels in labellings)
    return float(2 - 2 * joint / (one + other)) if one + other else 1.0


def print_row(cells: Sequence[object], heading: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * heading, flush=True)


@contextmanager
def scratch_table(*columns: str, method: str = "blocks") -> Iterator[Path]:
    """Compile the method's kernels, print a heading, and give a scratch folder."""
    with tempfile.TemporaryDirectory() as folder:
        compile_kernels(Path(folder), method)
        print_row(columns, heading=True)
        yield Path(folder)
