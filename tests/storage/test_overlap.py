"""No output may lie where a later run would read it as input."""

import shutil
from pathlib import Path

import pytest

import gsum_spark as gs
from gsum_spark.engine.session import spark_engine
from gsum_spark.storage.filesystem import LocalStorage
from gsum_spark.storage.overlap import real_path, would_read
from tests.released.inputs import gsum, succeed

pytestmark = pytest.mark.usefixtures("workspace")

REFUSED = [
    "summarize edges --out edges/out",
    "summarize ./edges/ --out nodes/../edges/deep/out",
    "summarize edges --out file://{here}/edges/out",
    "summarize file:{here}/edges --out edges/out",
    "summarize 'edges/*' --out edges/out",
    "summarize '*/a.tsv' --out edges/a.tsv/out",
    "summarize 'ed*/*/*/*.parquet' --out edges/out",
    "summarize edges --nodes nodes --out nodes/out",
    "summarize edges --unknown nodes --out nodes/out",
    "nightly edges --out edges/out",
    "shard edges --out edges/out",
    "similar edges --out edges/out.csv",
    "similar 'edges/*.tsv' --out edges/out.tsv",
    "similar 'edges/*/*.parquet' --out edges/out.parquet",
    "classify blocks edges --out edges/out.csv",
    "query blocks degree --file nodes --out nodes/out.csv",
    "index graphs --out graphs/out",
    "index edges --for spectral --out edges/out",
    "search index graphs --tau 1 --out graphs/out.csv",
    "export blocks --out blocks/nodes/deep/out.gexf",
    "pack lossless --out lossless/nodes/deep/out.gsum",
    "restore lossless --out out.csv --nodes-out lossless/nodes/deep/out.csv",
    "diff blocks ksummary --nodes-out blocks/nodes/deep/out.csv",
]
ALLOWED = [
    "shard edges --out edges/_out",
    "shard edges --out edges/.out/today --work-dir edges/_work",
    "shard edges --out edges2",
    "summarize edges --out out --work-dir edges/work",
    "shard edges/a.tsv --out edges/out --work-dir edges",
    "shard 'edges/*.tsv' --out edges/out --work-dir edges",
    "shard 'ed*/*.tsv' --out edited",
    "similar 'edges/*.tsv' --out edges/out.csv",
    "similar shards --out shards/out.csv",
    "report blocks --out blocks/out.html",
    "export blocks --out blocks/out.csv",
    "export blocks --out blocks/out.gexf",
    "pack lossless --out lossless/out.gsum",
    "index runs --for spectral --out runs/index",
    "search spectral runs --method spectral --out runs/out.csv",
    "summarize shards --previous runs/ --no-report --out runs/today",
]
CALLS = {
    "graph": lambda: gs.read_graph("edges").save("edges/out"),
    "summary": lambda: gs.summarize(gs.read_graph("edges")).save(Path("edges/out")),
    "table": lambda: gs.summarize(gs.read_graph("edges")).export("edges/out.csv"),
    "supergraph": lambda: gs.summarize(gs.read_graph("edges")).export("edges/out.graphml"),
    "pack": lambda: gs.summarize(gs.read_graph("edges"), gs.Lossless()).pack("edges/out.gsum"),
    "index": lambda: gs.build_index(Path("graphs")).save("graphs/out"),
}
SOURCES = ["edges", "edges/a.tsv", "edges/*", "edges/*.tsv", "edges/d*/?.tsv", "e[d]ges/[!b]*", "*/day=1"]
TARGETS = [
    "b.tsv",
    "b.csv",
    "_b.tsv",
    ".c/b.tsv",
    "day=1/b.tsv",
    "day=1/_c/b.tsv",
    "_day=2026/b.tsv",
    "../edges2/b.tsv",
]


@pytest.mark.parametrize("command", REFUSED)
def test_a_command_is_refused_before_it_writes(command):
    before, run = set(Path().rglob("*")), gsum(command.format(here=Path.cwd()))
    assert run.status == 2 and "would become part of the input" in run.errors
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("command", ALLOWED)
def test_an_output_that_no_reader_takes_in_is_allowed(command):
    shutil.copytree("blocks", "runs/first")
    succeed(command)
    assert gsum(f"{command} --overwrite").status == 0


@pytest.mark.parametrize("call", CALLS)
def test_a_method_is_refused_before_it_writes(call):
    before = set(Path().rglob("*"))
    with pytest.raises(gs.InputError, match="would become part of the input"):
        CALLS[call]()
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize(
    ("link", "target", "source", "out"),
    [
        ("link", "edges", "link", "edges/out"),
        ("link", "edges", "edges", "link/out"),
        ("link", "edges", "l*/*", "edges/out"),
        ("edges/link", "nodes", "edges", "nodes/out"),
        ("edges/link", "nodes", "edges", "edges/link/out"),
    ],
)
def test_links_are_followed(link, target, source, out):
    Path(link).symlink_to(Path(target).resolve())
    assert "would become part of the input" in gsum(f"shard '{source}' --out {out}").errors


def test_the_list_of_skipped_rows_counts_only_if_there_is_one():
    succeed("shard 'ed*/*.tsv' --skip-bad-rows --out edited")
    Path("edges/a.tsv").write_text(Path("edges/a.tsv").read_text() + "1\n")
    assert "would become part" in gsum("shard 'ed*/*.tsv' --skip-bad-rows --out edited --overwrite").errors
    assert not Path("edited/skipped_rows.tsv").exists()


def test_graphs_are_appended_from_a_file_in_the_index():
    shutil.copy("graphs/a.txt", "index")
    assert "Added 1 graph" in succeed("index index/a.txt --append --out index")


def assert_foretold(storage, sources, targets):
    """What `would_read` says before a file exists is what listing the input shows afterwards."""
    for target in map(Path("edges").joinpath, targets):
        path = real_path(storage.resolve(str(target.resolve())))
        foretold = [would_read(storage, source, [path]) for source in sources]
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text("1 2\n")
        found = [
            [file.path for at in storage.places(storage.resolve(one)) for file in storage.files_under(at)]
            for one in sources
        ]
        assert foretold == [path in paths for paths in found], target
        target.unlink()


def test_the_check_agrees_with_the_listing_of_a_disk():
    assert_foretold(LocalStorage(), SOURCES, TARGETS)


def test_the_check_agrees_with_the_listing_of_hadoop(spark):
    globs = [source.replace("[!", "[^") for source in [*SOURCES, "{edges,nodes}/*.{csv,txt}"]]
    sources = [f"file:{Path.cwd()}/{glob}" for glob in globs]
    assert_foretold(spark_engine(spark).hadoop_storage(), sources, TARGETS)
