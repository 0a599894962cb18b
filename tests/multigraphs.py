"""Random labelled multigraphs with cliques, stars and twins, and a slow, obvious expansion of a lossless summary."""

import random
from collections import Counter, defaultdict
from decimal import Decimal
from itertools import combinations, permutations, product

import numpy as np
import pyarrow as pa

import gsum_spark as gs
from gsum_spark.summary.archive import writing
from tests.graphs import write_rows


class Multigraph:
    """A random graph, written to `folder`. The seed also picks whether it has directions, weights and labels."""

    def __init__(self, folder, seed):
        draw = random.Random(seed)
        self.directed, self.mirrored = seed % 3 == 0, seed % 3 == 1
        self.weighted, labelled, repeats = seed % 4 == 3, seed % 5 > 1, seed % 4 > 1
        names = [
            f"é {number}" if seed % 2 else draw.randrange(-(2**63), 2**63) for number in range(draw.randint(2, 60))
        ]
        draw.shuffle(names)
        groups = [names[start : start + draw.randint(1, 8)] for start in range(0, len(names), 8)]
        kinds = [None, "x", "y"] if seed % 7 else [None, 7, -2]
        self.labels = dict.fromkeys(names)
        pairs = Counter([tuple(names[:2])])
        for group in groups:
            self.labels |= dict.fromkeys(group, draw.choice(kinds) if labelled else None)
            inward = [(node, group[0]) for node in group[1:]]
            inside = list((permutations if self.directed else combinations)(group, 2))
            shapes = [[], inside, inward, [pair[::-1] for pair in inward]]
            loops, others = [(node, node) for node in group], list(product(group, draw.choice(groups)))
            for bundle in (draw.choice(shapes), draw.choice([[], [], loops]), draw.choice([[], others])):
                times = draw.choice([1, 3, 2**40 if self.weighted else 2])
                pairs.update({pair: times for pair in bundle if draw.random() < 0.92})
        pairs.update((draw.choice(names), draw.choice(names)) for _ in range(draw.randint(0, 15)))

        self.links = Counter()
        for pair, times in pairs.items():
            self.links[pair if self.directed else tuple(sorted(pair))] += times
        if not repeats:
            self.links = Counter(self.links.keys())
        listed = dict(self.links) | ({pair[::-1]: times for pair, times in self.links.items()} if self.mirrored else {})
        self.rows = Counter((*pair, times) for pair, times in listed.items()) if self.weighted else Counter(listed)
        rows = list(self.rows.elements())
        draw.shuffle(rows)
        self.path = write_rows(folder / "edges.tsv", rows, ["src", "dst", "weight"][: 2 + self.weighted])
        nodes = [(node, "" if label is None else label) for node, label in self.labels.items()]
        self.options = {
            "directed": self.directed,
            "weight": "weight" if self.weighted else None,
            "nodes": write_rows(folder / "nodes.tsv", nodes, ["id", "kind"]),
            "label": "kind" if labelled else None,
            "shard_edges": draw.choice([None, max(len(rows) // 4, 1)]),
        }

    def read(self, **options):
        return gs.read_graph(self.path, **self.options | options)

    def assert_restored(self, edges, nodes):
        assert Counter(tuple(row.values()) for row in edges.to_arrow().to_pylist()) == self.rows
        assert len(edges) == self.rows.total()
        assert {row["id"]: row.get("label") for row in nodes.to_arrow().to_pylist()} == self.labels


def in_tiny_pages(monkeypatch, most=20):
    """Have small graphs packed as large ones are: in many pages, of which a few are the primer."""
    for name, value in {"SMALL_PAGE": most, "FAST_PAGE": most, "PRIMER_PAGES": 2, "_MAX_COST_OF_PAGES": 99}.items():
        monkeypatch.setattr(writing, name, value)


def typed_rows(count, name=int):
    """Return edges with a column of each type that can be kept. They repeat pairs, and hold extremes and nulls."""

    def column(values, kind):
        values = [*values, None]
        return pa.array([values[row * row % 101 % len(values)] for row in range(count)], kind)

    moments = [0, -1, 1_700_000_000, 2**33 + 1]
    return pa.table(
        {
            "src": [name(row % 13) for row in range(count)],
            "dst": [name(row * row % 17) for row in range(count)],
            "count": column([-(2**63), 2**63 - 1, 0, 7], pa.int64()),
            "small": column([-128, 127], pa.int8()),
            "unsigned": column([2**32 - 1, 3], pa.uint32()),
            "huge": column([2**64 - 1, 3], pa.uint64()),
            "flag": column([True, False], pa.bool_()),
            "weight": column([0.1, -0.0, 0.0, np.inf, np.nan, 5e-324], pa.float64()),
            "single": column([0.1, -3.5], pa.float32()),
            "amount": column(map(Decimal, ["12.50", "-0.01", "9" * 28 + ".99"]), pa.decimal128(30, 2)),
            "side": column(["", "007", ' a,b\t"c"\n', "é", "=1+1", "\\N", "12"], pa.string()),
            "digits": column(["1", "2"], pa.string()),
            "a b.c": column([b"", b"\xff\0", b"x"], pa.binary()),
            "uuid": column([bytes(range(16)), bytes(16)], pa.binary(16)),
            "day": column([0, -719_162, 20_000], pa.date32()),
            "clock": column([0, 86_399_999_999], pa.time64("us")),
            "nanoseconds": column(moments, pa.timestamp("ns")),
            "zoned": column(moments, pa.timestamp("us", "Asia/Tokyo")),
            "milliseconds": column(moments, pa.timestamp("ms", "UTC")),
            "took": column(moments, pa.duration("ns")),
            "nothing": column([], pa.int32()),
        }
    )


def same_rows(found, given):
    """Tell whether two tables have the same types and the same rows, bit for bit and in any order."""

    def spelled(column):
        if pa.types.is_temporal(column.type):
            column = column.combine_chunks().view(pa.int32() if column.type.bit_width == 32 else pa.int64())
        return list(map(repr, column.to_pylist()))

    one, other = (Counter(zip(*map(spelled, table.columns), strict=True)) for table in (found, given))
    assert found.schema == given.schema
    return one == other


def members_of(summary):
    members = defaultdict(list)
    for row in summary.nodes.to_arrow().to_pylist():
        members[row["supernode"]].append(row["id"])
    return members


def glyph_pairs(row, members, directed):
    spokes = [(row["hub"], node) for node in members if node != row["hub"]]
    pairs = {
        "disconnected": [],
        "clique": list((permutations if directed else combinations)(members, 2)),
        "out_star" if directed else "star": spokes,
        "in_star": [spoke[::-1] for spoke in spokes],
    }[row["glyph"]]
    return pairs if directed else [tuple(sorted(pair)) for pair in pairs]


def expanded(summary):
    """Return the links that the tables stand for, by the rules of docs/formats.md."""
    directed, members, links = summary.manifest["directed"], members_of(summary), Counter()
    for row in summary.supernodes.to_arrow().to_pylist():
        links.update(dict.fromkeys(glyph_pairs(row, members[row["id"]], directed), row["multiplicity"]))
        links.update({(node, node): row["loops"] for node in members[row["id"]]})
    for row in summary.superedges.to_arrow().to_pylist():
        for pair in product(members[row["src"]], members[row["dst"]]):
            links[pair if directed else tuple(sorted(pair))] += row["multiplicity"]
    for row in summary.corrections.to_arrow().to_pylist():
        links[row["src"], row["dst"]] += row["delta"]
    return {pair: times for pair, times in links.items() if times}
