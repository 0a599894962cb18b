"""Run suites of benchmarks, write their rows into results.md, and update docs/performance.md from that file."""

import compileall
import os
import platform
import re
import tempfile
from collections.abc import Callable, Iterator
from datetime import date
from functools import partial
from importlib.metadata import version
from pathlib import Path

import archive
import attributes
import blocks
import communities
import cyclopts
import edit_search
import ksummary
import lossless
import memory
import nested
import pages
import previous
import psutil
import regularity
import scaling
import spark
import sparse
import spectral
import starting
import surprise
from headlines import update_page
from inputs import Bench
from table import HEADING, RESULTS, Row, with_suite

import gsum_spark as gs
from gsum_spark.methods.registry import METHODS

_ROOT = Path(__file__).parents[1]
SUITES: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "starting": starting.commands,
    "blocks": blocks.real,
    "blocks-planted": blocks.planted,
    "blocks-directed": blocks.challenge,
    "blocks-previous": previous.nights,
    "blocks-spark": spark.beside_label_propagation,
    "blocks-connect": spark.through_connect,
    "blocks-largest": spark.largest,
    "blocks-hub": spark.hub,
    "blocks-workers": spark.tuned_workers,
    "blocks-scaling": scaling.blocks,
    "nested": nested.real,
    "nested-many": nested.many,
    "nested-levels": nested.levels,
    "nested-spark": nested.on_spark,
    "communities": communities.real,
    "communities-spark": communities.on_spark,
    "communities-previous": communities.nights,
    "communities-shapes": communities.shapes,
    "groups": attributes.groups,
    "edge-types": attributes.edge_types,
    "probability": attributes.held_out_edges,
    "timeline": surprise.events,
    "timeline-scores": surprise.scores,
    "timeline-spark": surprise.on_spark,
    "outliers": surprise.strangers,
    "report": pages.large,
    "lossless": lossless.sizes,
    "lossless-packed": lossless.packed,
    "archive": archive.archives,
    "lossless-labelled": lossless.labelled,
    "lossless-scaling": scaling.lossless,
    "sparse": sparse.real,
    "sparse-spark": sparse.on_spark,
    "hubs": sparse.hubs,
    "similar": spark.beside_minhash_lsh,
    "ksummary": ksummary.errors,
    "ksummary-scaling": scaling.ksummary,
    "regularity": regularity.noise,
    "regularity-sweeps": regularity.sweeps,
    "regularity-scaling": scaling.regularity,
    **{f"memory-{method}": partial(memory.growth, method) for method in METHODS},
    "memory-largest-blocks": partial(memory.largest, "blocks"),
    "search": edit_search.exact,
    "search-nearest": edit_search.nearest,
    "search-duplicates": edit_search.duplicates,
    "search-smiles": edit_search.smiles,
    "search-gbda": edit_search.gbda,
    "search-scaling": scaling.search,
    "spectral": spectral.searches,
}


def _machine() -> str:
    """Describe this machine, its software and today's date, for the first row of a suite."""
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = found[1] if (found := re.search(r"model name\s*: (.*)", described)) else platform.machine()
    hardware = f"{os.cpu_count()} cores of {processor}, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    return f"{hardware}, Python {platform.python_version()}, Spark {version('pyspark')}, {date.today()}"


def main(
    *suites: str, data: Path = _ROOT.parent / "shared/data", scale: float = 1.0, peer_python: str = "/usr/bin/python3"
) -> None:
    """Measure gsum beside its peers. Rows are printed as they come, and a finished suite replaces its stored rows.

    Args:
        suites: The suites to run, by their names in results.md. By default, all of them run.
        data: A folder that holds the real graphs, at any depth. Graphs that it lacks are left out.
        scale: A factor for the size of the large generated inputs. Unless it is 1, no results are stored.
        peer_python: A Python that has graph-tool, such as Debian's with python3-graph-tool.
    """
    if unknown := set(suites) - set(SUITES):
        raise SystemExit(f"There is no suite {min(unknown)}. Choose from {', '.join(SUITES)}.")
    compileall.compile_dir(Path(gs.__file__).parent, quiet=1)  # as pip does, so that no timed run pays for it
    print(HEADING, end="")
    for suite in suites or SUITES:
        rows = []
        with tempfile.TemporaryDirectory() as scratch:
            for row in SUITES[suite](Bench(Path(scratch), data, scale, peer_python)):
                print(row, flush=True)
                rows.append(row)
        if rows and scale == 1:
            RESULTS.write_text(with_suite(RESULTS.read_text(), suite, _machine(), rows, list(SUITES)))
    if scale == 1:
        update_page()


if __name__ == "__main__":
    cyclopts.run(main)
