"""What the benchmarks share: running a program under watch, scoring labels, printing a table."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.stats import entropy

from gsum_spark.arrays import Ints


class Run(NamedTuple):
    result: dict[str, Any]  # the JSON that it printed
    seconds: float
    megabytes: float  # peak resident memory of the process itself: on Spark, the driver's Python


def watch(*command: object) -> Run:
    with tempfile.TemporaryFile() as printed:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(list(map(str, command)), stdout=printed)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        printed.seek(0)
        return Run(json.load(printed), time.perf_counter() - started, peak / 2**20)


def gsum(*arguments: object) -> Run:
    return watch(sys.executable, "-m", "gsum_spark", *arguments, "--json", "--quiet", "--overwrite")


def compile_kernels(scratch: Path) -> None:
    """So that no timed run pays for it."""
    gsum("generate", "planted", "--nodes", 2000, "--edges", 4000, "--out", scratch / "warm.tsv")
    gsum("summarize", scratch / "warm.tsv", "--out", scratch / "warm")


def nmi(first: Ints, second: Ints) -> float:
    """Mutual information over the mean of the two entropies."""
    labellings = (first, second, first.astype(np.int64) << 32 | second)
    one, other, joint = (entropy(np.unique(labels, return_counts=True)[1]) for labels in labellings)
    return float(2 - 2 * joint / (one + other)) if one + other else 1.0


def print_row(cells: Sequence[object], heading: bool = False) -> None:
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * heading, flush=True)
