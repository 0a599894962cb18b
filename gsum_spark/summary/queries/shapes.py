"""Counts the expected copies of small shapes (motifs), where pairs are linked independently.

A copy needs its own edges, and may have more. The copies are split by which of their corners share a supernode. Each
such case is a *pattern* on distinct supernodes, whose vertices weigh as much as the ways to pick their members. So a
count is a sum of products, and large weights do not cancel as they would in inclusion and exclusion.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.summary.queries.matrix import FactoredMatrix, entries_of, without_diagonal
from gsum_spark.summary.queries.patterns import (
    CLIQUE,
    CYCLE,
    FANS,
    FORMS,
    PATH,
    TRIANGLE,
    Form,
    Supergraph,
    products_before,
)
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.errors import InputError

SHAPES: dict[str, Form] = {
    "wedges": FANS[2],
    "triangles": TRIANGLE,
    "stars": FANS[3],
    "paths": PATH,
    "4-cycles": CYCLE,
    "4-cliques": CLIQUE,
}


def shape_name(shape: str) -> str:
    """Return the name in SHAPES that the user means, in the singular or the plural."""
    if (name := f"{str(shape).lower().removesuffix('s')}s") not in SHAPES:
        raise InputError(f"The shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
    return name


class Term(NamedTuple):
    """A part of a symmetric matrix. Entry (u, v) is u's scale, times their supernodes' rate, times v's in `mirror`."""

    scales: Floats
    rates: csr_array
    mirror: int = 0  # the number of the term that is its transpose
    sign: int = 1


def either_way(matrix: FactoredMatrix, weighted: bool) -> list[Term]:
    """Return the terms of a directed matrix without its direction.

    Weights p and q of a pair's two directions add up. Links give p + q - pq, so that a mutual pair counts once.
    Between two supernodes whose hubs have a pq above 1, it is divided by its largest root, and so stays below p + q.
    """
    labels, (leaving, entering), rates, _ = matrix
    terms = [Term(leaving, rates, 1), Term(entering, csr_array(rates.T), 0)]
    if weighted:
        return terms
    both, mutual = leaving * entering, rates.multiply(rates.T).tocoo()
    order, ends = np.lexsort((both, labels)), np.cumsum(np.bincount(labels))
    first, second = both[order[ends - 1]], both[order[np.maximum(ends - 2, np.append(0, ends[:-1]))]]
    largest = first[mutual.row] * np.where(mutual.row == mutual.col, second[mutual.col], first[mutual.col])
    mutual.data /= np.maximum(np.sqrt(mutual.data * largest), 1)
    return [*terms, Term(both, csr_array(mutual), 2, -1)]


Terms = tuple[int, ...]  # sorted numbers of terms, which are multiplied


class _Vertex(NamedTuple):
    """The corners of a shape that lie in one supernode."""

    corners: tuple[Terms, ...]  # for each, the terms of the edges that leave it
    inside: Terms  # of the edges among them


class _Pattern(NamedTuple):
    form: Form
    vertices: tuple[_Vertex, ...]
    links: tuple[Terms, ...]  # one for each link of the form


def _partitions(corners: int) -> Iterator[tuple[int, ...]]:
    """Yield each way to group the corners, as each corner's group. Corner 0 is in group 0."""
    for groups in product(range(corners), repeat=corners):
        if list(dict.fromkeys(groups)) == list(range(max(groups) + 1)):
            yield groups


def _multiplied(factors: Iterable[Floats]) -> Floats:
    return reduce(np.multiply, factors)


class ShapeCounter:
    """Counts shapes in a symmetric matrix that is a sum of terms."""

    def __init__(self, labels: Ints, terms: Sequence[Term]) -> None:
        self._terms = terms
        self._graph = graph = Supergraph(without_diagonal(sum((term.rates for term in terms[1:]), terms[0].rates)))
        labels = np.argsort(graph.order)[labels]
        self._members = np.argsort(labels, kind="stable")
        self._labels, self._offsets = labels[self._members], offsets_of(np.bincount(labels, minlength=graph.k))
        self._inside = [term.rates.diagonal()[graph.order] for term in terms]
        self._between = [entries_of(term.rates, graph.order[graph.rows], graph.order[graph.columns]) for term in terms]
        self._weights: dict[_Vertex, Floats] = {}

    def _numberings(
        self, vertices: Sequence[_Vertex], edges: Sequence[tuple[int, int, int]], rooted: bool
    ) -> Iterator[_Pattern]:
        """Yield a pattern once for each way to number its vertices as its form does. If `rooted`, vertex 0 stays."""
        for numbers in permutations(range(len(vertices))):
            links: dict[tuple[int, int], list[int]] = {}
            for one, other, term in edges:
                ends = numbers[one], numbers[other]
                links.setdefault((min(ends), max(ends)), []).append(term if ends[0] < ends[1] else self._mirror(term))
            if (form := tuple(sorted(links))) in FORMS and not (rooted and numbers[0]):
                renumbered = tuple(vertex for _, vertex in sorted(zip(numbers, vertices, strict=True)))
                yield _Pattern(form, renumbered, tuple(tuple(sorted(links[link])) for link in form))

    def _mirror(self, term: int) -> int:
        return self._terms[term].mirror

    def _symmetric_patterns(self, pattern: _Pattern, rooted: bool) -> Counter[_Pattern]:
        edges = [(*link, term) for link, terms in zip(pattern.form, pattern.links, strict=True) for term in terms]
        return Counter(self._numberings(pattern.vertices, edges, rooted))

    def _patterns(self, shape: Form, rooted: bool) -> dict[_Pattern, int]:
        """Return each pattern with how often it counts, over all choices of a term for each edge and all groupings."""
        count, found = max(map(max, shape)) + 1, Counter[_Pattern]()
        for terms, groups in product(product(range(len(self._terms)), repeat=len(shape)), _partitions(count)):
            edges = [(one, other, term) for (one, other), term in zip(shape, terms, strict=True)]
            ends = [*edges, *((other, one, self._mirror(term)) for one, other, term in edges)]
            corners = [tuple(sorted(term for at, _, term in ends if at == corner)) for corner in range(count)]
            edges, vertices = [(groups[one], groups[other], term) for one, other, term in edges], []
            for group in range(max(groups) + 1):
                own, first = [corners[at] for at in range(count) if groups[at] == group], int(rooted and not group)
                inside = sorted(min(term, self._mirror(term)) for one, other, term in edges if one == other == group)
                vertices.append(_Vertex((*own[:first], *sorted(own[first:])), tuple(inside)))
            pattern = min(self._numberings(vertices, [edge for edge in edges if edge[0] != edge[1]], rooted))
            found[pattern] += math.prod(self._terms[term].sign for term in terms)
        return {own: times for own, times in found.items() if all(self._weight(v).any() for v in own.vertices)}

    def _picks(self, vertex: _Vertex, corners: Iterable[Terms]) -> Iterator[tuple[int, list[Floats]]]:
        """Yield each order of the corners with how often it occurs, as each corner's scales by member."""
        scales = {own: _multiplied(self._terms[at].scales[self._members] for at in own) for own in set(vertex.corners)}
        return ((times, [scales[own] for own in order]) for order, times in Counter(permutations(corners)).items())

    def _rate_inside(self, vertex: _Vertex) -> Floats:
        return _multiplied([np.ones(self._graph.k), *(self._inside[term] for term in vertex.inside)])

    def _weight(self, vertex: _Vertex) -> Floats:
        """Sum for each supernode over the ways to pick distinct members for the corners."""
        if vertex not in self._weights:
            ways = np.zeros(self._graph.k)
            if np.diff(self._offsets).max() >= len(vertex.corners):
                for times, (*earlier, last) in self._picks(vertex, vertex.corners):
                    ways += times * sums_by(self._labels, products_before(self._offsets, earlier) * last, len(ways))
            self._weights[vertex] = ways * self._rate_inside(vertex)
        return self._weights[vertex]

    def _weight_by_member(self, vertex: _Vertex) -> Floats:
        """Do as `_weight`, but for each member at the first corner."""
        ways, backwards = np.zeros(len(self._labels)), self._offsets[-1] - self._offsets[::-1]
        for times, scales in self._picks(vertex, vertex.corners[1:]):
            for split in range(len(scales) + 1):
                after = products_before(backwards, [own[::-1] for own in scales[split:][::-1]])[::-1]
                ways += times * products_before(self._offsets, scales[:split]) * after
        _, (first,) = next(self._picks(vertex, vertex.corners[:1]))
        return np.asarray(ways * first * self._rate_inside(vertex)[self._labels])

    def _link_values(self, pattern: _Pattern) -> list[Floats]:
        """Return each link's value by entry. The first link to a vertex carries that vertex's weight too."""
        values, weighed = [], set()
        for (_, end), terms in zip(pattern.form, pattern.links, strict=True):
            factors, weight = [self._between[term] for term in terms], self._weight(pattern.vertices[end])
            if end not in weighed and (weight != 1).any():
                factors.append(weight[self._graph.columns])
            values.append(_multiplied(factors))
            weighed.add(end)
        return values

    def _sums(self, shape: Form, roots: Ints | None) -> Iterator[tuple[_Vertex, Floats]]:
        """Yield for each pattern its vertex 0, and by supernode its share of the copies without that one's weight."""
        graph, rooted, plan, steps = self._graph, roots is not None, [], 0.0
        patterns = self._patterns(shape, rooted)
        costs = {form: graph.steps(form, roots) for form in {pattern.form for pattern in patterns}}
        for pattern, times in patterns.items():
            ordered = self._symmetric_patterns(pattern, rooted)
            sparse, dense = len(ordered) * costs[pattern.form], graph.dense_steps(pattern.form)
            if len(ordered) > 1 and dense < sparse:  # a dense product sums all orders at once
                steps += dense
                plan.append((pattern, times, True))
            else:
                steps += sparse
                plan += [(own, times * again, False) for own, again in ordered.items()]
        graph.require_cheap(steps)
        corners = [_Vertex((), ())] * (max(map(max, shape)) + 1)
        symmetries = len(list(self._numberings(corners, [(*edge, 0) for edge in shape], rooted)))
        for pattern, times, is_dense in plan:
            links = self._link_values(pattern)
            sums = graph.dense_sums(links) if is_dense else graph.ordered_sums(pattern.form, links, roots)
            yield pattern.vertices[0], sums * (times / symmetries)

    def count(self, shape: str) -> float:
        return math.fsum((self._weight(root) * sums).sum() for root, sums in self._sums(SHAPES[shape], None))

    def triangles_at(self, nodes: Ints) -> Floats:
        places, total = np.argsort(self._members)[nodes], np.zeros(len(nodes))
        for root, sums in self._sums(TRIANGLE, np.unique(self._labels[places])):
            total += self._weight_by_member(root)[places] * sums[self._labels[places]]
        return total
