from itertools import combinations

import numpy as np
import pytest

from gsum_spark.methods.regularity.partition import DensePartition
from gsum_spark.methods.regularity.witnesses import find_witnesses
from tests.graphs import block_matrix, sharded, tidy


def witnesses(matrix, labels, epsilon, directed=False, shards=1):
    graph = sharded(matrix, directed, shards)
    return find_witnesses(graph, [DensePartition.of(graph, labels)], epsilon, 0)[0]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("k", "density"), [(2, 0.5), (10, 0.05), (30, 0.5), (60, 0.9)])
def test_random_pairs_are_regular_though_small_ones_hold_true_witnesses(k, density, directed):
    matrix, _ = block_matrix([300], [[density]], k, directed)
    assert not witnesses(matrix, np.arange(300) % k, 0.05, directed).irregular.any()


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "between",
    [[[0.8, 0.8], [0.2, 0.2]], [[0.8, 0.2], [0.2, 0.8]], [[0.1, 0.7], [0.7, 0.7]]],
    ids=["by degrees", "by common neighbours alone", "a hole"],
)
def test_just_the_pair_with_hidden_halves_is_irregular(between, directed):
    densities = np.full((6, 6), 0.5)
    densities[:2, 2:4] = between
    densities[2:4, :2] = 0.5 if directed else np.transpose(between)
    matrix, halves = block_matrix([50] * 6, densities, 0, directed)
    found = witnesses(matrix, halves // 2, 0.15, directed, shards=3)
    assert np.argwhere(found.irregular).tolist() == [[0, 1]] + [[1, 0]] * (not directed)
    assert min(found.sources[0, 1], found.targets[0, 1]) > 15
    assert 0.15 <= abs(found.deviations[0, 1]) < 0.55
    assert not witnesses(matrix, halves // 2, 0.6, directed).irregular.any()


def test_the_inside_of_a_class_is_checked():
    matrix, cliques = block_matrix([40] * 3, 0.1 + 0.8 * np.eye(3), 0)
    assert witnesses(matrix, cliques // 2, 0.2).irregular.tolist() == [[True, False], [False, False]]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_sets_of_a_witnesss_sizes_and_deviation_exist(monkeypatch, seed, directed):
    monkeypatch.setattr("gsum_spark.methods.regularity.witnesses._ODDS", 1e-30)  # at this size nothing is beyond chance
    random, labels = np.random.default_rng(seed), np.arange(14) // 7
    matrix = tidy(random.random((14, 14)) * (random.random((14, 14)) < 0.6), directed)
    found = witnesses(matrix, labels, 0.15, directed, shards=2)
    assert found.irregular.any()
    for src, dst in np.argwhere(found.irregular):
        rows, columns = (np.flatnonzero(labels == own) for own in (src, dst))
        assert min(found.sources[src, dst], found.targets[src, dst]) > 0.15 * 7

        def density(some, others):
            return matrix[np.ix_(some, others)].sum() / max(len(some) * len(others) - len(set(some) & set(others)), 1)

        sets = combinations(rows, found.sources[src, dst]), list(combinations(columns, found.targets[src, dst]))
        gaps = np.array([density(some, others) for some in sets[0] for others in sets[1]]) - density(rows, columns)
        assert (gaps * np.sign(found.deviations[src, dst])).max() >= abs(found.deviations[src, dst]) - 1e-9
