"""Run the same commands with a release and with this checkout, and compare their results and their times.

    python benchmarks/release.py                       # the usual cases, against the last release
    python benchmarks/release.py blocks --repeats 5    # the cases whose names start with "blocks"

Results are the written files and the printed JSON, apart from times and versions. Of an HTML page, only its presence
counts. The checkout may add files and JSON keys. The exit status is 1 if a result differs or a command fails.
Changes in printed text are listed, but do not fail a run, and neither do times.

The two sides run in turns with compiled kernels, and the least time of each command counts. Noise is how much slower
the second best runs were. A ratio that is within the noise of 1 shows no change: run that case with more repeats.
"""

import argparse
import difflib
import gzip
import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

LAST_RELEASE = "0ebec00"
_CHECKOUT = Path(__file__).resolve().parents[1]
_COMPILING = "Compiling kernels"  # starts gsum's notice of a run that found its kernels missing from the cache
_SHOWN_DIFFERENCES = 10  # of each case
_REPEATS = 2
_RUN_ONCE = ("spark", "formats")  # the time of these cases is mostly start-up

_FACEBOOK = "data/graphs/facebook_combined.txt.gz"
_ENRON = "data/graphs/email-Enron.txt.gz --undirected"
_DEPARTMENTS = "data/graphs/email-Eu-core/email-Eu-core-department-labels.txt"
_EU_CORE = "data/graphs/email-Eu-core/email-Eu-core.txt"  # directed, with loops
_LABELLED = f"{_EU_CORE} --nodes {_DEPARTMENTS} --label 2"
_WEIGHTED = "data/formats/USAir97.net"
_MESSAGES = "data/graphs/CollegeMsg.txt.gz"  # a directed multigraph
_POLBLOGS = "data/graphs/polblogs.gml.gz --label value"
_MOLECULES, _QUERIES = "data/databases/aids/AIDS.txt.gz", "data/databases/aids/AIDS_query100_int.txt"
_MUTAG = "data/databases/MUTAG"
_SHARDS, _SPARK = "--shard-edges 60000", "--master local[2]"

# The commands of a case run in order, in an empty folder in which `data` leads to the public datasets.
CASES = {
    "blocks-facebook": [
        f"summarize {_FACEBOOK} --out summary",
        f"evaluate summary {_FACEBOOK} --json",
        "query summary subgraphs 4-cycles --json",
        "restore summary --out drawn.parquet",
    ],
    "blocks-sampled-shards": [f"summarize {_FACEBOOK} {_SHARDS} --sample-edges 20000 --out summary"],
    "blocks-directed-labelled": [
        f"summarize {_LABELLED} --out summary",
        f"evaluate summary {_EU_CORE} --truth {_DEPARTMENTS} --json",
        "query summary maxcut --json",
        "export summary --out supergraph.graphml",
    ],
    "blocks-weighted": [f"summarize {_WEIGHTED} --weight weight --out summary"],
    "blocks-bipartite": ["summarize data/graphs/tgsum/ppi --bipartite --out summary"],
    "blocks-previous": [
        "summarize early.txt --directed --out early",
        f"summarize {_MESSAGES} --previous early --out late",
        "diff early late --nodes-out moved.tsv --json",
        f"classify early {_MESSAGES} --out classified.parquet",
    ],
    "lossless-facebook-shards": [
        f"summarize {_FACEBOOK} {_SHARDS} --method lossless --out summary",
        "pack summary --out graph.gsum",
        "restore graph.gsum --out restored.parquet",
    ],
    "lossless-directed-labelled": [
        f"summarize {_POLBLOGS} --method lossless --out summary",
        "query summary triangles --json",
        "restore summary --out restored.tsv --nodes-out nodes.tsv",
    ],
    "lossless-multigraph": [f"summarize {_MESSAGES} --method lossless --cost edges --out summary"],
    "ksummary-facebook-shards": [f"summarize {_FACEBOOK} {_SHARDS} --method ksummary --k 500 --out summary"],
    "ksummary-directed-labelled": [f"summarize {_LABELLED} --method ksummary --budget 0.3 --out summary"],
    "ksummary-weighted": [f"summarize {_WEIGHTED} --weight weight --method ksummary --k 30 --norm l1 --out summary"],
    "regularity-facebook-shards": [f"summarize {_FACEBOOK} {_SHARDS} --method regularity --out summary"],
    "regularity-directed-labelled": [f"summarize {_LABELLED} --method regularity --out summary"],
    "regularity-weighted": [f"summarize {_WEIGHTED} --weight weight --method regularity --out summary"],
    "similar": [f"similar {_FACEBOOK} --out pairs.parquet"],
    "search-edits": [
        "index molecules.txt --shard-edges 40000 --out index",
        f"search index {_QUERIES} --tau 5 --edits --out within.parquet",
        f"search index {_QUERIES} --method gbda --tau 5 --out likely.parquet",
    ],
    "search-top": [f"index {_MUTAG} --out index", f"search index {_MUTAG} --top 3 --out nearest.tsv"],
    "search-spectral": [
        "index data/blocks/2022/*_1000_nodes.tsv --for spectral --out index",
        "search index data/blocks/2017/simulated_blockmodel_graph_500_nodes.tsv --method spectral --out nearest.tsv",
    ],
    "formats": [],  # `_format_commands` lists the folder
    # Spark comes last, so that its workers find the kernels that the cases above have compiled.
    "spark-blocks": [f"summarize {_LABELLED} --shard-edges 20000 --sample-edges 8000 {_SPARK} --out summary"],
    "spark-lossless": [f"summarize {_LABELLED} --shard-edges 20000 --method lossless {_SPARK} --out summary"],
    "spark-search": [
        f"index {_MUTAG} --shard-edges 1500 --out index",
        f"search index {_MUTAG} --tau 3 {_SPARK} --out within.parquet",
    ],
}
# These take too long for every run, and run only if they are named. Start-up is a small part of the large cases.
MORE_CASES = {
    "spark-ksummary": [f"summarize {_EU_CORE} --shard-edges 20000 --method ksummary --k 50 {_SPARK} --out summary"],
    "spark-regularity": [f"summarize {_EU_CORE} --shard-edges 20000 --method regularity {_SPARK} --out summary"],
    "large-blocks": [f"summarize {_ENRON} --out summary"],
    "large-lossless": [f"summarize {_ENRON} --method lossless --out summary"],
    "large-ksummary": [f"summarize {_ENRON} --method ksummary --k 6000 --out summary"],
}


class Times(NamedTuple):
    wall: float
    cpu: float  # without that of Spark's JVM and workers, which gsum does not wait for


class Run(NamedTuple):
    """One run of a case by one revision."""

    results: dict[str, Any]  # by their place in a file or in printed JSON
    text: list[str]  # the lines that were printed for people
    times: list[Times]  # of each command
    compiled: bool


class CommandFailed(Exception):
    pass


def _format_commands(data: Path) -> list[str]:
    """Commands that read each entry of formats/ into shards. A table of nodes is read beside its edges."""
    commands = []
    for name in sorted(path.name for path in (data / "formats").glob("*") if not path.name.endswith("-nodes.csv")):
        nodes = f" --nodes data/formats/{name.replace('-edges', '-nodes')}" if name.endswith("-edges.csv") else ""
        commands.append(f"shard data/formats/{name}{nodes} --out {name}.shards")
    return commands


def _write_excerpts(data: Path, folder: Path) -> None:
    """The inputs that are the start of a public file: the early messages of CollegeMsg, and 5,000 molecules."""
    with gzip.open(data / _MESSAGES.removeprefix("data/"), "rt") as messages:
        (folder / "early.txt").write_text("".join(islice(messages, 50_000)))
    with gzip.open(data / _MOLECULES.removeprefix("data/"), "rt") as molecules:
        (folder / "molecules.txt").write_text(molecules.read().partition("t # 5000\n")[0])


def export_revision(revision: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.run(["git", "-C", _CHECKOUT, "archive", revision, "gsum_spark"], stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(f"git cannot export {revision}. A shallow clone needs `git fetch --unshallow` first.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _python(code: Path, folder: Path, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Run Python in `folder`, with the package that lies in `code`. Spark's workers inherit the path."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    return subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)


def _prepare(code: Path, folder: Path) -> None:
    """Compile the bytecode, bring the libraries into the page cache, and check that the right package is imported."""
    _python(code, folder, "-m", "compileall", "-q", str(code / "gsum_spark"))
    found = _python(code, folder, "-c", "import gsum_spark as gs; gs.summarize; print(gs.__file__)")
    if not Path(found.stdout.strip()).is_relative_to(code):
        raise SystemExit(f"Python does not import gsum from {code}: {found.stdout}{found.stderr}")


def _leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """The values of a JSON document by their paths, apart from times and versions."""
    if isinstance(value, dict):
        for key in value.keys() - {"seconds", "versions"}:
            yield from _leaves(value[key], f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path} length", len(value)
        for at, inner in enumerate(value):
            yield from _leaves(inner, f"{path}[{at}]")
    else:
        yield path, repr(value)  # as text, NaN equals itself and 1 differs from 1.0


def _digest(content: bytes) -> str:
    return f"sha256 {hashlib.sha256(content).hexdigest()[:16]}"


def _table_results(name: str, files: Sequence[Path]) -> Iterator[tuple[str, Any]]:
    """What a Parquet table holds, in the order of its rows. The bytes of its files may differ."""
    parts = [pq.ParquetFile(file).read() for file in files]
    table = pa.concat_tables(parts)
    yield f"{name} rows by part", [len(part) for part in parts]
    yield f"{name} columns", [f"{field.name} {field.type}" for field in table.schema]
    for column in table.column_names:
        yield f"{name} column {column}", _digest(repr(table[column].to_pylist()).encode())


def _file_results(out: Path) -> Iterator[tuple[str, Any]]:
    """What the files below a folder hold. Links, which are the inputs, are left out."""
    for folder, _, names in os.walk(out):
        files = [file for name in sorted(names) if not (file := Path(folder, name)).is_symlink()]
        if parts := [file for file in files if file.match("part-*.parquet")]:
            yield from _table_results(f"{Path(folder).relative_to(out)}/", parts)
        for file in set(files) - set(parts):
            name = str(file.relative_to(out))
            if file.suffix == ".html" or file.name == "_checksums.json":  # the latter has a random run number
                yield name, "present"
            elif file.suffix == ".parquet":
                yield from _table_results(name, [file])
            elif file.suffix == ".json":
                yield from _leaves(json.loads(file.read_text()), name)
            else:
                yield name, _digest(file.read_bytes())


def _printed_text(command: str, done: subprocess.CompletedProcess[str]) -> Iterator[str]:
    """A command's printout and notices, without times and progress."""
    if "--json" not in command:
        yield from re.sub(r"after [\d,.]+ s\b", "after a time", done.stdout).splitlines()
    if _SPARK not in command:  # Spark logs to the same stream
        yield from (line for line in done.stderr.splitlines() if not re.match(r"\[\d+:\d\d\]", line))


def _run(code: Path, commands: Sequence[str], inputs: Path) -> Run:
    """Both revisions run in the same folder, since paths are part of what they print and store."""
    folder = inputs.with_name("run")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for path in inputs.iterdir():
        (folder / path.name).symlink_to(path)
    results: dict[str, Any] = {}
    text: list[str] = []
    times, compiled = [], False
    for number, command in enumerate(commands, 1):
        started, before = time.perf_counter(), os.times()
        done = _python(code, folder, "-m", "gsum_spark", *shlex.split(command))
        wall, after = time.perf_counter() - started, os.times()
        if done.returncode:
            raise CommandFailed(f"gsum {command} exited with {done.returncode} in {code}:\n{done.stderr[-2000:]}")
        cpu = after.children_user + after.children_system - before.children_user - before.children_system
        times.append(Times(wall, cpu))
        if "--json" in command:
            results.update(_leaves(json.loads(done.stdout), f"command {number} json"))
        text += _printed_text(command, done)
        compiled |= _COMPILING in done.stderr
    results.update(_file_results(folder))
    return Run(results, text, times, compiled)


def _warm_run(code: Path, commands: Sequence[str], inputs: Path) -> Run:
    """A run that had to compile kernels is a warm-up, and is made again."""
    run = _run(code, commands, inputs)
    return _run(code, commands, inputs) if run.compiled else run


def _differences(old: Run, new: Run) -> list[str]:
    pairs = ((key, before, new.results.get(key, "absent")) for key, before in sorted(old.results.items()))
    return [f"{key}: {before} -> {after}" for key, before, after in pairs if before != after]


def _least(runs: Sequence[Run]) -> list[Times]:
    """The least times of each command. Noise only ever adds time."""
    by_command = zip(*(run.times for run in runs), strict=True)
    return [Times(min(own.wall for own in repeats), min(own.cpu for own in repeats)) for repeats in by_command]


def _noise(runs: Sequence[Run]) -> float:
    """The share by which the second least wall times of the commands exceed the least."""
    walls = [sorted(own.wall for own in repeats) for repeats in zip(*(run.times for run in runs), strict=True)]
    return sum(wall[1] for wall in walls) / sum(wall[0] for wall in walls) - 1


def _total(times: Sequence[Times]) -> Times:
    return Times(sum(own.wall for own in times), sum(own.cpu for own in times))


def _print_row(name: str, verdict: str, old: Times, new: Times, noise: str = "") -> None:
    figures = "".join(f"{before:9.2f}{after:9.2f}{after / before:7.2f}" for before, after in zip(old, new, strict=True))
    print(f"{name:<30}{verdict:<9}{figures}{noise:>7}".rstrip(), flush=True)


def _print_some(lines: Sequence[str]) -> None:
    for line in lines[:_SHOWN_DIFFERENCES]:
        print(f"    {line}")
    if len(lines) > _SHOWN_DIFFERENCES:
        print(f"    ... and {len(lines) - _SHOWN_DIFFERENCES:,} more")


def _compare(
    name: str, commands: Sequence[str], release: Path, inputs: Path, repeats: int
) -> tuple[bool, Times, Times]:
    """Run a case and print its rows. Returns whether the results are equal, and the release's and checkout's times."""
    runs: dict[Path, list[Run]] = {release: [], _CHECKOUT: []}
    for repeat in range(repeats):
        for code in list(runs)[:: -1 if repeat % 2 else 1]:  # in turns, so that neither always goes first
            runs[code].append(_warm_run(code, commands, inputs))
    expected = runs[release][0]
    found = list(dict.fromkeys(line for run in runs[_CHECKOUT] for line in _differences(expected, run)))
    old, new = _least(runs[release]), _least(runs[_CHECKOUT])
    noise = f"{max(map(_noise, runs.values())):.0%}" if repeats > 1 else ""
    _print_row(name, "DIFFERS" if found else "equal", _total(old), _total(new), noise)
    if len(commands) > 1:
        for number, (command, before, after) in enumerate(zip(commands, old, new, strict=True), 1):
            _print_row(f"  {number} {command.split()[0]}", "", before, after)
    _print_some(found)
    _print_some([f"text {line}" for line in difflib.ndiff(expected.text, runs[_CHECKOUT][0].text) if line[0] in "+-"])
    return not found, _total(old), _total(new)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    names = [*CASES, *MORE_CASES]
    parser.add_argument("cases", nargs="*", help=f"the starts of the names of cases: {', '.join(names)}")
    parser.add_argument("--revision", default=LAST_RELEASE, help="the git revision to compare with (%(default)s)")
    parser.add_argument("--repeats", type=int, help=f"the runs of each case ({_REPEATS}, but 1 for Spark and formats)")
    parser.add_argument("--data", type=Path, default=_CHECKOUT.parent / "shared/data", help="the public datasets")
    arguments = parser.parse_args()
    if unknown := [start for start in arguments.cases if not any(name.startswith(start) for name in names)]:
        parser.error(f"No case starts with {unknown[0]}. The cases are {', '.join(names)}.")
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be 1 or more.")
    if not (arguments.data / "formats").is_dir():
        parser.error(f"{arguments.data} does not hold the public datasets. Name their folder with --data.")
    return arguments


def main() -> int:
    arguments = _arguments()
    data = arguments.data.resolve()
    cases = CASES | {"formats": _format_commands(data)}
    if starts := tuple(arguments.cases):
        cases = {name: commands for name, commands in (cases | MORE_CASES).items() if name.startswith(starts)}
    faulty, old_times, new_times = [], [], []
    with tempfile.TemporaryDirectory(prefix="gsum-release-") as scratch:
        release, inputs = export_revision(arguments.revision, Path(scratch, "release")), Path(scratch, "inputs")
        inputs.mkdir()
        (inputs / "data").symlink_to(data)
        _write_excerpts(data, inputs)
        for code in (release, _CHECKOUT):
            _prepare(code, inputs)
        print(f"{'':<39}{'Wall seconds':>25}{'CPU seconds':>25}")
        print(f"{'Case':<30}{'Results':<9}" + f"{'release':>9}{'checkout':>9}{'ratio':>7}" * 2 + "  noise", flush=True)
        for name, commands in cases.items():
            repeats = arguments.repeats or (1 if name.startswith(_RUN_ONCE) else _REPEATS)
            try:
                equal, old, new = _compare(name, commands, release, inputs, repeats)
                old_times.append(old)
                new_times.append(new)
            except CommandFailed as error:
                equal = False
                print(f"{name:<30}FAILED   {error}", flush=True)
            if not equal:
                faulty.append(name)
    if old_times:
        _print_row("All", "", _total(old_times), _total(new_times))
    print(f"These cases differ or failed: {', '.join(faulty)}." if faulty else "All results are equal.")
    return 1 if faulty else 0


if __name__ == "__main__":
    sys.exit(main())
