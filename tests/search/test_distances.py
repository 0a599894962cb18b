from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from gsum_spark.search.gbda import search as paper
from gsum_spark.search.kernels import graphs as graph_kernels
from gsum_spark.search.kernels.bounds import ASSIGNED, GBD, LOWER
from gsum_spark.search.pairs import UNKNOWN, GraphPairs, PairFeatures, pair_bounds
from tests.labelled import labelled, meet, random_graphs, true_distance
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


@pytest.fixture(scope="module")
def known():
    queries, graphs = random_graphs(200, 5, seed=1), random_graphs(200, 6, seed=2)
    return *facing(queries, graphs), np.array(list(map(true_distance, queries, graphs)))


def test_distances_are_those_of_networkx(known):
    batch, found, truth = known
    pairs = narrowed(batch, found)
    assert pairs.lower.tolist() == pairs.upper.tolist() == truth.tolist()


def test_no_bound_passes_the_distance(known):
    batch, found, truth = known
    assert (found[:, LOWER] <= truth).all()
    assert (2 * truth >= found[:, [GBD, ASSIGNED]].T).all()
    assert (PairFeatures.of(batch, found).upper >= truth).all()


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
