from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from gsum_spark.search.gbda import search as paper
from gsum_spark.search.gbda.features import PairFeatures
from gsum_spark.search.index.graphs import fingerprints_of, sizes_of
from gsum_spark.search.kernels import graphs as graph_kernels
from gsum_spark.search.kernels.bounds import ASSIGNED, GBD, LOWER, NODE_LABELS, UNKNOWN, reachable
from gsum_spark.search.kernels.fingerprints import fingerprint_distances
from gsum_spark.search.pairs import GraphPairs, pair_bounds
from tests.labelled import labelled, meet, random_graphs, rows_of, true_distance
from tests.steps import compiled

sort_keys = compiled(graph_kernels.sort_keys)
FIRST = labelled("ABC", [(0, 2, "y"), (0, 1, "y"), (1, 2, "z")])
SECOND = labelled("BAAC", [(0, 2, "x"), (0, 3, "z"), (1, 3, "y")])


def facing(queries, graphs):
    batch, numbers = meet(queries, graphs), np.arange(len(queries))
    return batch, pair_bounds(batch, numbers, numbers)


def narrowed(batch, found, radius=UNKNOWN, budget=10**8):
    pairs = GraphPairs.of(batch, found)
    pairs.narrow(batch, np.full(len(found), radius), budget)
    return pairs


def test_the_variants_of_the_papers_score_change_its_inputs():
    manifest = {"nodes": 120, "graphs": 10, "labels": {"nodes": "ABC", "edges": "xy"}}
    manifest["priors"] = {"sizes": 3, "gbd": [[1.0, 6.0, 3.0]]}

    def score(name, gbd, nodes):
        return paper.paper_scores(name, 5, np.array([gbd]), np.array([nodes]), manifest)[0]

    assert score("paper-v1", 4, 20) == score("paper", 4, 12) != score("paper", 4, 20)  # the mean size is 12
    assert score("paper-v2", 4, 12) == score("paper", 8, 12) != score("paper", 4, 12)  # 8 shared branches count as 4


def test_the_papers_examples():
    batch, found = facing([FIRST], [SECOND])
    assert (found[0, GBD], narrowed(batch, found).upper[0]) == (3, 3)
    assert paper.branch_kinds(4, 3, 3) == 60
    assert paper.likelihoods(4, 60)[:4, 3] == pytest.approx([0, 0, 0.511335, 0.563102], abs=5e-7)


@pytest.mark.parametrize("nodes", [2, 4, 9, 100_000])
def test_likelihoods_add_up_to_one_for_each_possible_distance(nodes):
    table = paper.likelihoods(nodes, paper.branch_kinds(nodes, 5, 3))
    assert table.sum(axis=1) == pytest.approx(1.0 * (np.arange(31) <= nodes * (nodes + 1) // 2))
    assert paper.jeffreys_prior(table).sum() == pytest.approx(1)


@pytest.fixture(scope="module", params=[False, True], ids=["undirected", "directed"])
def drawn(request):
    return [random_graphs(200, most, seed, directed=request.param) for most, seed in ((5, 1), (6 - request.param, 2))]


@pytest.fixture(scope="module")
def known(drawn):
    queries, graphs = drawn
    return *facing(queries, graphs), np.array(list(map(true_distance, queries, graphs)))


def test_distances_are_those_of_networkx(known):
    batch, found, truth = known
    pairs = narrowed(batch, found)
    assert pairs.lower.tolist() == pairs.upper.tolist() == truth.tolist()


def test_no_bound_passes_the_distance(known):
    batch, found, truth = known
    assert (found[:, LOWER] <= truth).all()
    assert (2 * truth >= found[:, [GBD, ASSIGNED]].T).all()
    for refined in (False, True):
        assert (truth <= PairFeatures.of(batch, found, refined).uppers.T).all()


def test_fingerprints_give_the_bounds_of_labels_and_branches(drawn, known):
    prints, (_, found, truth) = [fingerprints_of(rows_of(some), some[0].is_directed()) for some in drawn], known
    apart, lower = (table[50:].diagonal() for table in fingerprint_distances(prints[0], range(50, 200), prints[1], 4))
    assert ((found[50:, GBD] + found[50:, NODE_LABELS]) / 2 <= lower).mean() > 0.98  # but for features in one slot
    assert (lower <= truth[50:]).all()
    assert np.array_equal(apart == UNKNOWN, lower > 4)


def test_the_fingerprints_of_large_graphs_do_not_overflow():
    prints = fingerprints_of(rows_of([labelled("C" * 40_000), labelled("C" * 39_999 + "N")]), False)
    assert fingerprint_distances(prints, range(1), prints, 9).tolist() == [[[0], [4]], [[0], [1]]]


@pytest.mark.parametrize("radius", [0, 1, 2])
def test_sifting_keeps_just_the_graphs_that_sizes_and_branches_allow(drawn, radius):
    batch, count = meet(drawn[0][:6], drawn[1]), len(drawn[1])
    asked, numbers = np.divmod(np.arange(6 * count), count)
    (nodes, edges), (other_nodes, other_edges) = sizes_of(batch.queries), sizes_of(batch.graphs)
    gaps = abs(nodes[asked] - other_nodes[numbers]), abs(edges[asked] - other_edges[numbers])
    near = (sum(gaps) <= radius) & (pair_bounds(batch, asked, numbers)[:, GBD] + gaps[0] <= 2 * radius)
    found = reachable(batch.queries, np.full(6, radius), batch.graphs.starts, other_edges, batch.graphs.branches)
    assert np.flatnonzero(found).tolist() == sorted(set(numbers[near]))
    assert 0 < found.sum() < count


def edits_of_mapping(one, other, images):
    """Count them the slow way. `images` maps the nodes of the smaller of two rows, as an index has them."""
    one, other = sorted((one, other), key=lambda row: row["nodes"])
    count = other["nodes"] - sum(
        label == other["node_labels"][images[at]] for at, label in enumerate(one["node_labels"])
    )
    mine, theirs = (
        {
            row["ends"]((ids[src], ids[dst])): label
            for src, dst, label in zip(row["src"], row["dst"], row["edge_labels"], strict=True)
        }
        for row, ids in ((one, images), (other, range(other["nodes"])))
    )
    return count + sum(mine.get(ends) != theirs.get(ends) for ends in {*mine, *theirs})


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("count", "sizes"), [(100, (9, 12)), (10, (60, 150)), (4, (170, 170))])
def test_refining_lowers_the_true_cost_of_a_mapping(directed, count, sizes):
    sides = [random_graphs(count, most, most + at, most // 2 * (most > 20), directed) for at, most in enumerate(sizes)]
    (batch, found), uppers = facing(*sides), []
    rows = [[row | {"ends": tuple if directed else frozenset} for row in rows_of(side).to_pylist()] for side in sides]
    pairs = GraphPairs.of(batch, found)
    for turns in (range(1), range(1, 30)):
        pairs.refine(batch, np.ones(count, bool), turns)
        assert pairs.upper.tolist() == list(map(edits_of_mapping, *rows, np.split(pairs.images, pairs.starts[1:-1])))
        uppers.append(pairs.upper.copy())
    assert (uppers[1] <= uppers[0]).all() and uppers[1].sum() < uppers[0].sum()


def test_refining_finds_nearly_all_distances_of_small_graphs(known):
    batch, found, truth = known
    (pairs := GraphPairs.of(batch, found)).refine(batch, np.ones(len(found), bool), range(64))
    assert (pairs.upper == truth).mean() > 0.95


@pytest.mark.parametrize("tau", [1, 3, 6])
def test_gbda_searches_with_the_features_that_it_was_fitted_to(known, tau):
    batch, found, _ = known
    assert np.array_equal(*(PairFeatures.of(batch, found, True, own).values(tau) for own in (tau, None)))


@pytest.mark.parametrize(("count", "size"), [(3000, 14), (40, 90)])
def test_a_mapping_does_not_depend_on_the_labels_of_other_graphs(count, size):
    queries, graphs = (random_graphs(count // 30 + 5, size, seed, size - 4) for seed in (5, 6))
    asked, numbers = np.divmod(np.arange(count) % len(queries) ** 2, len(queries))
    found = []
    for more in ([], [labelled("AB", [(0, 1, "0")])]):
        batch = meet(queries + more, graphs)
        (pairs := GraphPairs.of(batch, pair_bounds(batch, asked, numbers))).refine(batch, asked >= 0, range(4))
        found.append(pairs.images.tolist())
    assert found[0] == found[1]


def test_a_small_graph_is_found_within_a_much_larger_one():
    large = nx.barabasi_albert_graph(400, 2, seed=0)
    whole = labelled(map(str, large), [(*ends, "") for ends in large.edges])
    part = whole.subgraph(map(str, range(50)))
    assert narrowed(*facing([part], [whole]), budget=0).upper[0] == 350 + whole.size() - part.size()


def test_turning_an_edge_round_takes_two_edits():
    there, back = (labelled("AB", [(*ends, "x")], directed=True) for ends in ((0, 1), (1, 0)))
    both = nx.compose(there, back)
    assert narrowed(*facing([there] * 3, [there, back, both])).upper.tolist() == [0, 2, 1]


@pytest.mark.parametrize("budget", [0, 300, 3000, 30_000])
def test_bounds_hold_when_the_work_runs_out(budget):
    batch, found = facing(random_graphs(60, 9, seed=3, least=7), random_graphs(60, 9, seed=4, least=7))
    truth, pairs = narrowed(batch, found), narrowed(batch, found, budget=budget)
    assert (truth.lower == truth.upper).all()
    assert ((pairs.lower <= truth.lower) & (truth.upper <= pairs.upper) & (pairs.upper < 100)).all()
    assert (pairs.lower < pairs.upper).any()


@pytest.mark.parametrize("radius", [0, 2, 5])
def test_a_radius_decides_just_the_pairs_within_it(known, radius):
    batch, found, truth = known
    pairs = narrowed(batch, found, radius)
    assert np.array_equal(pairs.lower <= radius, truth <= radius)
    assert np.array_equal(pairs.upper[truth <= radius], truth[truth <= radius])


def test_large_graphs_are_aligned_without_search():
    draw, graph = np.random.default_rng(0), nx.barabasi_albert_graph(3000, 3, seed=0)
    nodes, shuffled = draw.choice(list("ABC"), 3000), draw.permutation(3000)
    edges = [(src, dst, str(draw.integers(2))) for src, dst in graph.edges]
    added = [(src, dst, "0") for src, dst in combinations(range(2990, 2994), 2) if not graph.has_edge(src, dst)]
    other = [(shuffled[src], shuffled[dst], label) for src, dst, label in edges[7:] + added]
    batch, found = facing([labelled(nodes, edges)], [labelled(nodes[np.argsort(shuffled)], other)])
    assert narrowed(batch, found).upper[0] == 7 + len(added)


@pytest.mark.parametrize("count", [0, 1, 5, 17, 1000])
def test_sorting_keys(count):
    keys = np.random.default_rng(count).integers(-50, 50, count)
    expected = sorted(keys)
    sort_keys(keys)
    assert keys.tolist() == expected
