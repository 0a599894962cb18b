"""Reported and predicted costs against slow, obvious ones."""

import math
from itertools import product

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.api.facade import unwrap
from gsum_spark.graph.kernels.shard import pick
from gsum_spark.methods.lossless.encoding import encode, singleton_cost
from gsum_spark.methods.lossless.kernels import bundles
from gsum_spark.methods.lossless.kernels.costs import prices_at
from gsum_spark.methods.lossless.search import RoundState, open_task
from tests.graphs import block_matrix, sharded
from tests.multigraphs import Multigraph, glyph_pairs, members_of
from tests.steps import compiled

load_supernode, merge_costs = compiled(bundles.load_supernode), compiled(bundles.merge_costs)


def number(value):
    return 2 * math.log2(value) + 1


def subset(total, chosen):
    return math.log2(math.comb(total, chosen))


def plain_bits(summary, graph):
    """Compute the length of the code of docs/lossless.md from the tables."""
    members, links, directed = members_of(summary), graph.links, graph.directed
    repeats, k, kinds = max(links.values()) > 1, len(members), len(set(graph.labels.values()))
    usual = {(row["src"], row["dst"]): row["multiplicity"] for row in summary.superedges.to_arrow().to_pylist()}

    def send(pairs, full, may_be_empty=False):
        there = [links[pair] for pair in pairs if pair in links]
        bits = subset(len(pairs), len(there))
        if not full:
            return bits + number(len(there) + may_be_empty) + repeats * sum(map(number, there))
        differences = sum(number(abs(times - full)) + 2 if times != full else 1 for times in there)
        return bits + number(len(pairs) - len(there) + 1) + repeats * (number(full) + differences)

    bits, bundles = 0, []
    for row in summary.supernodes.to_arrow().to_pylist():
        own = members[row["id"]]
        bits += math.log2(kinds) + 2 + number(len(own)) + subset(len(graph.labels), len(own))
        drawn, inside = glyph_pairs(row, own, directed), glyph_pairs(row | {"glyph": "clique"}, own, directed)
        if row["hub"] is None:
            bits += send(inside, row["multiplicity"], True)
        else:
            bits += math.log2(len(own)) + send(drawn, row["multiplicity"]) + send(set(inside) - set(drawn), 0, True)
        bundles.append(([(node, node) for node in own], row["loops"]))
    for one, other in product(range(k), repeat=2):
        if one < other or (directed and one > other):
            pairs = [pair if directed else tuple(sorted(pair)) for pair in product(members[one], members[other])]
            bundles.append((pairs, usual.get((one, other))))
    linked = [send(pairs, full) for pairs, full in bundles if links.keys() & pairs]
    counts = number(k) + number(kinds) + number(len(linked) + 1) + 1
    return bits + counts + subset(len(bundles), len(linked)) + len(linked) + sum(linked)


@pytest.mark.parametrize("seed", range(24))
def test_bits_are_those_of_the_documented_code(tmp_path, seed):
    graph = Multigraph(tmp_path, seed)
    summary = gs.summarize(read := graph.read(), gs.Lossless("bits" if seed < 12 else "edges"))
    assert summary.manifest["metrics"]["bits_after"] == pytest.approx(plain_bits(summary, graph), abs=0.01)
    shards = unwrap(read, gs.Graph).sharded
    singletons, _ = singleton_cost(shards, len(set(graph.labels.values())))
    singles = encode(shards, np.arange(read.node_count), singletons, bits=True)
    assert summary.manifest["metrics"]["bits_before"] == pytest.approx(singles.bits, abs=0.01)


@pytest.mark.parametrize("bits", [False, True])
@pytest.mark.parametrize("directed", [False, True])
def test_a_merge_changes_the_cost_as_predicted(directed, bits):
    matrix, truth = block_matrix([8] * 3, [[0.95, 0.9, 0.1], [0.9, 0, 0.1], [0.1, 0.1, 0.9]], 0, directed)
    copies = np.append(np.arange(24), [0, 0, 1])  # node 0 gets two twins that it links with, and node 1 another
    matrix, truth = matrix[np.ix_(copies, copies)], truth[copies]
    matrix[np.ix_([0, 24, 25], [0, 24, 25])] = 1 - np.eye(3)
    graph, twins = sharded(matrix + np.diag(truth == 1), directed), np.bincount(copies, minlength=27)
    of_node = np.array([min(np.flatnonzero((truth == truth[node]) & (copies % 6 == node % 6))) for node in copies])
    singletons, _ = singleton_cost(graph, 1)
    before = encode(graph, of_node, singletons, bits)
    state = RoundState(
        of_node, np.bincount(of_node, minlength=27), twins, np.zeros(27, np.int32), singletons, bits, 2, 0.0
    )
    lists, members = open_task(pick(graph.shards.gather()[0], np.arange(24)), state)
    prices, tables = prices_at(before.counts, bits), [bundles.empty_table(lists, members) for _ in range(2)]
    task, compared = bundles.Comparison(lists, members, prices, 0.0, *tables), 0

    def cost(encoding):
        counts = encoding.counts
        priced = prices.supernode * counts.supernodes + prices.bundle * counts.bundles
        return encoding.bits - counts.shared_bits() + priced if bits else encoding.parts

    for one, other in product(np.unique(of_node).tolist(), repeat=2):
        after = encode(graph, np.where(of_node == other, one, of_node), singletons, bits)
        shapes = [found.glyphs[found.of_node[[one, other]]] for found in (before.supernodes, after.supernodes)]
        if one != other and np.max(shapes) < 2:  # the search forms stars in a pass of their own
            costs = merge_costs(task, one, load_supernode(task, one), other)
            assert costs.after - costs.before == pytest.approx(cost(after) - cost(before), abs=1e-6)
            compared += 1
    assert compared > 20
