"""Plain ways to judge communities, and graphs that have them."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gsum_spark as gs
from tests.graphs import graph_of, planted

TRUTH = np.random.default_rng(0).permutation(np.arange(1200) % 8)


def simple(rows, directed=False):
    rows = np.asarray(rows)
    rows = np.unique(rows if directed else np.sort(rows), axis=0)
    return rows[rows[:, 0] != rows[:, 1]]


EDGES = simple(planted(TRUTH, 12_000, 0, mixing=0.2))
IN_SWEEPS = {"shard_edges": 2500, "sample_edges": 600}


def find(rows, shard_edges=None, seed=0, reading=(), **options):
    graph = graph_of(
        np.asarray(rows).tolist() if isinstance(rows, np.ndarray) else rows, shard_edges=shard_edges, **dict(reading)
    )
    return gs.summarize(graph, gs.Communities(**options), seed=seed)


def cliques(count, size, ring=True):
    edges = [(size * at + one, size * at + other) for at in range(count) for one, other in combinations(range(size), 2)]
    return np.array(edges + [(size * at, (size * at + size + 1) % (count * size)) for at in range(count * ring)])


def sparse_graph(nodes, edges, seed):
    """Without structure, with hubs and many small components, and with nodes numbered from 0."""
    ends = (np.random.default_rng(seed).random((edges, 2)) ** 2 * nodes).astype(int)
    return np.unique(simple(ends), return_inverse=True)[1].reshape(-1, 2)


def modularity(matrix, labels, resolution=1):
    """Of a dense matrix, which is symmetric for an undirected graph."""
    expected = np.outer(matrix.sum(axis=1), matrix.sum(axis=0)) / matrix.sum()
    return ((matrix - resolution * expected) * (labels[:, None] == labels)).sum() / matrix.sum()


def matrix_of(edges, weights=None, directed=False):
    nodes = edges.max() + 1
    matrix = coo_array((np.ones(len(edges)) if weights is None else weights, edges.T), (nodes, nodes)).toarray()
    return matrix if directed else matrix + matrix.T


def connected(edges, labels):
    """For each group, whether its own edges connect it."""
    inner = edges[labels[edges[:, 0]] == labels[edges[:, 1]]]
    pieces = connected_components(coo_array((np.ones(len(inner)), inner.T), (len(labels),) * 2), directed=False)[1]
    return np.bincount(labels[np.unique(pieces, return_index=True)[1]]) == 1
