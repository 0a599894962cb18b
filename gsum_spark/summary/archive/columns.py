"""The kept columns of a part. Its links say which pairs have rows, so only the values and a few counts are added.

A column is its sorted distinct values and each row's position among them. The rows of a pair are sorted, so positions
may be cheaper as steps from the row before: those of times usually are.
"""

import numpy as np
import pyarrow as pa

from gsum_spark.graph.exact import GraphFacts
from gsum_spark.graph.kept import as_words, from_words, link_keys, word_type
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.summary.archive.streams import (
    MalformedPart,
    Streams,
    dictionary,
    differences,
    joined,
    numbers,
    read_dictionary,
    read_differences,
    read_numbers,
    split,
)
from gsum_spark.support.arrays import Flags, Ints

_PLAIN, _STEPS = b"\0", b"\1"


def _leading(counts: Ints) -> Flags:
    """Mark the first row of each link, given how many rows each has."""
    leading = np.zeros(counts.sum(), bool)
    leading[offsets_of(counts)[:-1]] = True
    return leading


def _positions(codes: Ints, leading: Flags) -> list[bytes]:
    """Encode the first rows of links, and then the others: each as they are or as steps, whichever is shorter."""
    firsts, later = codes[leading], codes[~leading]
    ways = [(firsts, np.diff(firsts, prepend=0)), (later, np.diff(codes, prepend=0)[~leading])]
    return [min(_PLAIN + numbers(plain), _STEPS + differences(steps), key=len) for plain, steps in ways]


def _read_positions(streams: Streams, counts: Ints, leading: Flags) -> Ints:
    data, codes = next(streams), np.zeros(len(leading), np.int64)
    stepped = data[:1] == _STEPS
    firsts = np.cumsum(read_differences(data[1:], len(counts))) if stepped else read_numbers(data[1:], len(counts))
    if (data := next(streams))[:1] == _STEPS:
        codes[~leading] = read_differences(data[1:], len(codes) - len(counts))
        return (codes := np.cumsum(codes)) + np.repeat(firsts - codes[leading], counts)
    codes[leading], codes[~leading] = firsts, read_numbers(data[1:], len(codes) - len(counts))
    return codes


def encode_columns(facts: GraphFacts, links: Links, rows: pa.Table, fast: bool) -> bytes:
    """Encode the sorted rows of these links."""
    counts = np.diff(np.searchsorted(link_keys(rows, facts.directed), links.keys, "right"), prepend=0)
    streams, leading = [differences(counts - facts.rows_of(links))], _leading(counts)
    if not facts.directed:
        streams.append(numbers(rows["src"].to_numpy() > rows["dst"].to_numpy()))
    if facts.weighted:
        streams.append(numbers(rows["weight"].to_numpy() % np.repeat(links.times, counts)))
    for column in rows.columns[2 + facts.weighted :]:
        distinct, codes = dictionary(as_words(column.combine_chunks()), fast)
        streams += [*distinct, *_positions(codes, leading)]
    return joined(streams)


def decode_columns(facts: GraphFacts, links: Links, data: bytes, columns: pa.Schema, row_count: int) -> pa.Table:
    streams = split(data)
    counts = read_differences(next(streams), len(links.keys)) + facts.rows_of(links)
    if counts.min(initial=1) < 1 or counts.sum(dtype=float) != row_count:
        raise MalformedPart
    src, dst = (np.repeat(end.astype(np.int32), counts) for end in (links.src, links.dst))
    if not facts.directed:
        turned = read_numbers(next(streams), row_count) > 0
        src, dst = np.where(turned, dst, src), np.where(turned, src, dst)
    found, leading = {"src": src, "dst": dst}, _leading(counts)
    if facts.weighted:
        weights = read_numbers(next(streams), row_count)
        found["weight"] = np.where(weights > 0, weights, np.repeat(links.times, counts))
    for column in columns:
        distinct = read_dictionary(streams, row_count, word_type(column.type))
        found[column.name] = from_words(distinct, column.type).take(_read_positions(streams, counts, leading))
    return pa.table(found)
