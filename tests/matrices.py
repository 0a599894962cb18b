"""Small random graphs with their summaries, and dense matrices to check answers against."""

from itertools import combinations, permutations, product

import numpy as np

import gsum_spark as gs
from tests.graphs import communities, labels_of, rows_of, tidy, write_rows

SHAPES = {
    "wedges": [(0, 1), (0, 2)],
    "triangles": [(0, 1), (1, 2), (0, 2)],
    "stars": [(0, 1), (0, 2), (0, 3)],
    "paths": [(0, 1), (1, 2), (2, 3)],
    "4-cycles": [(0, 1), (1, 2), (2, 3), (0, 3)],
    "4-cliques": list(combinations(range(4), 2)),
}
LOSSY = {
    "ksummary": gs.KSummary(k=6),
    "budget": gs.KSummary(budget=0.35),
    "bernoulli": gs.Blocks(k=2, model="bernoulli"),
    "degree-corrected": gs.Blocks(k=3),
}


def read_matrix(folder, matrix, directed=False, weighted=False, name=int, **options):
    """Read a matrix as a graph in which node i has the id `name(i)`. Nodes without edges are kept."""
    rows = [(name(u), name(v), *[matrix[u, v]] * weighted) for u, v in rows_of(matrix, directed)]
    edges = write_rows(folder / "edges.tsv", rows, ["src", "dst", "weight"][: 2 + weighted])
    nodes = write_rows(folder / "nodes.tsv", [[name(node)] for node in range(len(matrix))], ["id"])
    return gs.read_graph(edges, directed=directed, weight="weight" if weighted else None, nodes=nodes, **options)


def random_matrix(seed, directed=False, weighted=False, sizes=(5, 6, 7), inside=0.6, between=0.25):
    matrix = communities(sizes, seed, inside, between, directed)[0]
    return tidy(matrix * np.random.default_rng(seed).integers(1, 9, matrix.shape) / 2, directed) if weighted else matrix


def lifted_error(matrix, labels):
    """Return the squared l2 error of replacing each block, with its diagonal, by its mean."""
    members = np.eye(labels.max() + 1)[labels]
    means = members.T @ matrix @ members / np.outer(*[members.sum(axis=0)] * 2)
    return ((matrix - means[np.ix_(labels, labels)]) ** 2).sum()


def expected_matrix(summary, weighted=True):
    """Build a lossy summary's matrix by proportional fitting to its superedges and to the degrees of its model."""
    labels, directed, k = labels_of(summary), summary.manifest["directed"], summary.manifest["supernodes"]
    weighted, sums, members = weighted and summary.manifest["weighted"], np.zeros((k, k)), np.eye(k)[labels]
    for row in summary.superedges.to_arrow().to_pylist():
        sums[row["src"], row["dst"]] = row["weight" if weighted else "edges"]
    nodes, name = summary.nodes.to_arrow().sort_by("id"), "strength" if weighted else "degree"
    corrected, matrix = summary.manifest["options"].get("model") == "degree-corrected", 1 - np.eye(len(labels))
    for _ in range(3000 if corrected else 1):
        for axis, side in ((1, "out_"), (0, "in_")) if corrected else ():
            degrees = nodes[side * directed + name].to_numpy()
            matrix *= np.expand_dims(degrees / np.maximum(matrix.sum(axis=axis), 1e-300), axis)
        present = np.maximum(members.T @ matrix @ members, 1e-300)
        matrix *= ((sums if directed else sums + sums.T) / present)[np.ix_(labels, labels)]
    return matrix


def without_direction(matrix, labels, weighted):
    """Return p + q for weights, and else p + q - pq, with pq divided by its block's largest root, if above 1."""
    mutual = np.zeros_like(matrix) if weighted else matrix * matrix.T
    for one, other in product(np.unique(labels), repeat=2):
        block = np.ix_(labels == one, labels == other)
        mutual[block] /= max(np.sqrt(mutual[block].max()), 1)
    return matrix + matrix.T - mutual


def copies(matrix, shape):
    """Sum the products over all placements on distinct nodes, by the node at corner 0, and divide by the symmetries."""
    edges = SHAPES[shape]
    corners = max(map(max, edges)) + 1
    placements = np.array(list(permutations(range(len(matrix)), corners)), int).reshape(-1, corners)
    products = np.prod([matrix[placements[:, one], placements[:, other]] for one, other in edges], axis=0)
    images = [{frozenset((new[one], new[other])) for one, other in edges} for new in permutations(range(corners))]
    return np.bincount(placements[:, 0], products, len(matrix)) / images.count(images[0])
