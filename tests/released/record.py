"""Record a release, once: its interface, and one of each kind of thing that it stores.

In a checkout of the release, `python -m tests.released.record` writes a folder here that is named after its version.
Commit that folder, and never write it again. The tests hold every later gsum to every such folder.
"""

import os
import shutil
import tempfile
from pathlib import Path

import gsum_spark as gs
from tests.released import interface
from tests.released.inputs import succeed, write_inputs

HERE = Path(__file__).resolve().parent
RELEASES = sorted(folder.parent for folder in HERE.glob("*/stored"))

_WEIGHTED, _THIRDS = "arcs.tsv --directed --weight amount", "--nodes thirds.tsv --label third"
_STORING = [
    f"summarize {_WEIGHTED} --k 3 --no-report --out weighted_blocks",
    f"summarize {_WEIGHTED} --method ksummary --k 3 --no-report --out weighted_ksummary",
    f"summarize {_WEIGHTED} --method regularity --no-report --out weighted_regularity",
    f"summarize {_WEIGHTED} --method lossless --no-report --out weighted_lossless",
    f"shard {_WEIGHTED} {_THIRDS} --shard-edges 150 --out weighted_shards",
    "summarize purchases.tsv --bipartite --no-report --out bipartite_blocks",
    "summarize purchases.tsv --bipartite --method ksummary --k 4 --no-report --out bipartite_ksummary",
    "summarize purchases.tsv --bipartite --method lossless --no-report --out bipartite_lossless",
    "pack bipartite_lossless --out bipartite.gsum",
    "shard purchases.tsv --bipartite --out bipartite_shards",
    f"summarize repeats.tsv --directed {_THIRDS} --method lossless --no-report --out multigraph_lossless",
    "summarize edges.tsv --unknown unknown.tsv --no-report --out unknown_blocks",
    "summarize bad_row.tsv --skip-bad-rows --no-report --out skipped_blocks",
    "shard bad_row.tsv --skip-bad-rows --out skipped_shards",
    "nightly --config nightly.toml --date 2030-01-01",
    "nightly --config nightly.toml --date 2030-01-02",
    "index molecules.txt --out edit_index",
    "index more_molecules.txt --append --out edit_index",
    "index series --for spectral --out spectral_index",
    "index networks --append --out spectral_index",
]


def _record_interface(release, scratch):
    write_inputs(scratch)
    parts = {
        "python": interface.python_facts(),
        "commands": interface.command_facts(),
        "jobs": interface.job_facts(Path(gs.__file__).parents[1]),
        "results": interface.result_facts(),
    }
    for name, facts in parts.items():
        (release / f"{name}.txt").write_text(interface.to_text(facts))


def _record_stored(release, scratch):
    write_inputs(scratch)
    inputs = [path.name for path in scratch.iterdir()]
    for command in _STORING:
        succeed(command)
    shutil.copytree(scratch, release / "stored", ignore=shutil.ignore_patterns(*inputs, "*.html"))
    # A manifest names the run before, and a skipped row its file, by absolute paths. They become relative.
    for file in (release / "stored").rglob("*"):
        if file.suffix in (".json", ".tsv"):
            file.write_text(file.read_text().replace(f"{scratch.resolve()}/", ""))


def record(release):
    release.mkdir()  # fails for a release that is recorded already
    for step in (_record_interface, _record_stored):
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            step(release, Path(scratch))
            os.chdir(release)


if __name__ == "__main__":
    record(HERE / gs.__version__)
