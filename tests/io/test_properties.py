"""Random graphs in random dialects come back whole, and random damage is refused or read, but never crashes."""

import bz2
import csv
import gzip
import io
import lzma
import os
import random
from collections import Counter
from contextlib import suppress

import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.engine.session import spark_engine
from gsum_spark.io import compression
from gsum_spark.io.compression import DEFAULT_DECODER, read_head
from tests.files import WRITERS, sample_graph, scanned, zipped

ROUNDS = int(os.environ.get("GSUM_ROUNDS", "1"))  # more, for a longer search by hand
PACKERS = {
    "gzip": lambda data: gzip.compress(data, mtime=0),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"edges.csv": data}),
}
WORDS = ["NA", "null", "007", "Zürich", "São Paulo", "Lund, Bo", 'say "hi"', "a;b", "x|y", "C#", "#tag", "two\nlines"]
WORDS += ["=1+1", "O'Hara", "1.5", "tab\there", "%20", "-3", "a,\n\nb"]


def random_file(draw):
    """Its bytes, and its rows."""
    separator = draw.choice(",;|\t ")
    ids = [str(draw.randrange(10 ** draw.randint(1, 18))) for _ in range(12)]
    ids = draw.choice([ids, [f"n{own}" for own in ids], [*draw.sample(WORDS, 9), "a", "b"]])
    rows = [(draw.choice(ids), draw.choice(ids)) for _ in range(draw.randint(4, 40))]
    ends = draw.choice([("src", "dst"), ("Source", "Target"), ("FROM", "TO"), (":START_ID", ":END_ID"), None])
    columns = {0: [row[0] for row in rows], 1: [row[1] for row in rows]}
    if draw.random() < 0.5:
        columns[2] = [draw.choice(WORDS) if ends else str(draw.randrange(99)) for _ in rows]
    order = draw.sample(list(columns), len(columns)) if ends else list(columns)
    table = [[(*ends, "note")[at] for at in order]] if ends else []
    table += [[columns[at][row] for at in order] for row in range(len(rows))]
    if ends and separator != " " and draw.random() < 0.3:
        table = [[str(at - 1) if at else "", *row] for at, row in enumerate(table)]
    end, quoting = draw.choice(["\n", "\r\n", "\r"]), draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    text = io.StringIO()
    text.write(draw.choice(["", "# made by a program, today" + end, f"Payments in March{end}{end}" * bool(ends)]))
    for row in table:
        csv.writer(line := io.StringIO(), delimiter=separator, quoting=quoting).writerow(row)
        spelled = line.getvalue().removesuffix("\r\n")
        if separator == " ":
            spelled = " ".join(
                f'"{cell.replace(chr(34), chr(34) * 2)}"' if not cell.isalnum() else cell for cell in row
            )
        text.write(spelled + end + draw.choice(["", "", "", end, '# a "note' + end]))
    content = text.getvalue().removesuffix(draw.choice(["", end]))
    data = content.encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return draw.choice([bytes, bytes, bytes, *PACKERS.values()])(data), Counter(rows)


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
def test_random_dialects(tmp_path, monkeypatch, seed):
    for turn in range(50):
        draw = random.Random(f"{seed} {turn}")
        monkeypatch.setattr(compression, "BATCH_BYTES", draw.choice([200, 2**20, 2**20]))
        content, rows = random_file(draw)
        (path := tmp_path / f"{turn}{draw.choice(['', '.csv', '.txt', '.gz'])}").write_bytes(content)
        assert scanned(path) == rows, path


def test_spark_splits_rows_that_span_lines(tmp_path, spark):
    rows = [(f"a{at}\n\n,{at}", f'"{at}"\nZürich') for at in range(40)]
    csv.writer(text := io.StringIO()).writerows([["A title"], [], ["from", "to"], *rows])
    (tmp_path / "edges.csv").write_bytes(text.getvalue().encode("cp1252"))
    spark.conf.set("spark.sql.files.maxPartitionBytes", "310")
    try:
        assert scanned(tmp_path / "edges.csv", spark) == Counter(rows)
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_spark_tells_packing_by_content(tmp_path, spark):
    rows = {(name, "b"): 1 for name in (*PACKERS, "plain", "wide")}
    for name, pack in PACKERS.items():
        (tmp_path / f"{name}.csv").write_bytes(pack(f"src,dst\n{name},b\n".encode()))
    (tmp_path / "plain.csv.gz").write_text("src,dst\nplain,b\n")
    (tmp_path / "wide:16.csv").write_text("src,dst\nwide,b\n", "utf-16")
    assert scanned(tmp_path, spark) == rows


def test_files_that_only_hadoop_reaches(tmp_path, spark):
    (tmp_path / "edges.zip").write_bytes(zipped({"a.txt": b"1 2\n", "b.txt": b"2 3\n"}))
    [file] = (storage := spark_engine(spark).hadoop_storage()).find(str(tmp_path))
    assert read_head(storage, file).text == b"1 2\n"
    lines = spark_engine(spark)._scan_decoded([file], lambda _, own: own.to_pylist(), DEFAULT_DECODER)
    assert lines.gather() == [[b"1 2"], [b"2 3"]]


def damaged(content, draw):
    data, at = bytearray(content), draw.randrange(len(content))
    harm = draw.randrange(5)
    if harm == 0:
        return content[:at]
    if harm == 1:
        for _ in range(draw.randint(1, 4)):
            data[draw.randrange(len(data))] = draw.randrange(256)
    elif harm == 2:
        del data[at : at + draw.randint(1, 30)]
    elif harm == 3:
        data[at:at] = draw.choice([b"9" * 11, b"9" * 30, b'"', b"\n", b"-", b"[", b"]", b"{", b"\xff", b"\0", b" "])
    else:
        data[at:at] = content[(start := draw.randrange(len(content))) : start + 60]
    return bytes(data)


@pytest.mark.parametrize("name", [*WRITERS, *PACKERS])
def test_damage_gives_a_graph_or_a_message(tmp_path, name):
    graph, refused = sample_graph(name != "metis"), 0
    content = WRITERS[name](graph) if name in WRITERS else PACKERS[name](WRITERS["csv"](graph))
    for turn in range(40 * ROUNDS):
        draw = random.Random(f"{name} {turn}")
        (path := tmp_path / f"damaged{draw.choice(['', f'.{name}'])}").write_bytes(damaged(content, draw))
        try:
            assert gs.read_graph(path, **draw.choice([{}, {"weight": "weight"}, {"skip_bad_rows": True}])).node_count
        except gs.InputError:
            refused += 1
    assert refused


def test_a_damaged_packed_file_is_never_restored_wrong(tmp_path):
    summary = gs.summarize(gs.read_graph(sample_graph(True), label="kind"), gs.Lossless())
    summary.pack(path := tmp_path / "graph.gsum")
    content, edges = path.read_bytes(), gs.unpack(path)[0].to_arrow()
    for turn in range(200 * ROUNDS):
        path.write_bytes(damaged(content, random.Random(turn)))
        with suppress(gs.InputError):
            assert gs.unpack(path)[0].to_arrow() == edges
