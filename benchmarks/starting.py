"""What short commands take, and how much longer each method's first run does. Prints a Markdown table."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cyclopts
from measuring import gsum, print_row

import gsum_spark as gs

_METHODS = ("blocks", "lossless", "ksummary --k 100", "regularity")


def _seconds(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gsum_spark", *map(str, arguments)], capture_output=True, check=True)
    return time.perf_counter() - started


def _usual(*arguments: object) -> float:
    return statistics.median(_seconds(*arguments) for _ in range(3))


def main(graph: str | None = None) -> None:
    """Whole commands, with their reports. Each method starts without any compiled kernel.

    Args:
        graph: An edge list; by default a generated one.
    """
    compileall.compile_dir(Path(gs.__file__).parent, quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        graph = graph or gsum("generate", "preferential", "--nodes", 4000, "--out", f"{out}.tsv").result["path"]
        print_row(["Command", "Seconds", "More in the first run"], heading=True)
        for number, method in enumerate(_METHODS):
            os.environ["NUMBA_CACHE_DIR"] = f"{folder}/cache{number}"
            command = ["summarize", graph, "--out", out, "--overwrite", "--method", *method.split()]
            first, usual = _seconds(*command), _usual(*command)
            print_row([f"`summarize --method {method}`", f"{usual:.1f}", f"{first - usual:.0f}"])
        print_row(["`show`", f"{_usual('show', out):.2f}", ""])
        print_row(["`--help`", f"{_usual('--help'):.2f}", ""])


if __name__ == "__main__":
    cyclopts.run(main)
