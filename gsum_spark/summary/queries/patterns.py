"""Sums a pattern of up to four vertices over its places in a supergraph, and knows the cost beforehand."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from gsum_spark.summary.kernels import patterns as kernels
from gsum_spark.summary.kernels.patterns import RankedLists, sums_before, triangle_sums
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.errors import InputError

MAX_STEPS = 4 * 10**10  # about a minute
_DENSE_SPEED = 30  # the multiplications that a dense product does in the time of a step

Form = tuple[tuple[int, int], ...]  # the links of a pattern

TRIANGLE: Form = ((0, 1), (0, 2), (1, 2))
PATH: Form = ((0, 1), (0, 2), (1, 3))
CYCLE: Form = ((0, 1), (0, 2), (1, 3), (2, 3))
CLIQUE: Form = tuple(combinations(range(4), 2))
FANS: tuple[Form, ...] = tuple(tuple((0, leaf + 1) for leaf in range(leaves)) for leaves in range(4))
FORMS = (*FANS, TRIANGLE, PATH, CYCLE, CLIQUE)


def products_before(offsets: Ints, factors: Sequence[Floats]) -> Floats:
    """For each entry, sum the products of one value of each factor, from rising entries before it in its list."""
    sums = np.ones(offsets[-1])
    for factor in factors:
        sums = sums_before(offsets, sums * factor)
    return sums


class Supergraph:
    """The links between distinct supernodes, which are numbered here by rising degree."""

    def __init__(self, links: csr_array) -> None:
        self.order = np.argsort(np.diff(links.indptr), kind="stable")
        (ranked := links[self.order][:, self.order]).sort_indices()
        self.k, offsets = len(self.order), ranked.indptr.astype(np.int64)
        self.rows, self.columns = np.repeat(np.arange(self.k, dtype=np.int32), np.diff(offsets)), ranked.indices
        higher = offsets[:-1] + np.bincount(self.rows[self.columns < self.rows], minlength=self.k)
        self._lists = RankedLists(offsets, higher, self.columns.astype(np.int32, copy=False))

    def require_cheap(self, steps: float) -> None:
        if steps > MAX_STEPS:
            raise InputError(
                f"This count is too costly here: among {self.k:,} supernodes it takes about {steps:.0e} steps, and "
                f"the limit is {MAX_STEPS:.0e}. Ask a summary with fewer supernodes."
            )

    def _starts(self, roots: Ints | None) -> Ints:
        """Return each node's first entry that may be a corner of a triangle at it."""
        if roots is None:
            return self._lists.higher
        starts = self._lists.offsets[1:].copy()
        starts[roots] = self._lists.offsets[roots]
        return starts

    @cached_property
    def _clique_steps(self) -> float:
        """The steps to find each triangle, and then to read the list of its highest node."""
        self.require_cheap(steps := self.steps(TRIANGLE, None))
        ones, lengths = np.ones(len(self.columns)), (self._lists.offsets[1:] - self._lists.higher)[self.columns] * 1.0
        return 2 * steps + float(triangle_sums(self._lists, self._lists.higher, ones, ones, lengths).sum())

    def steps(self, form: Form, roots: Ints | None) -> float:
        """Return the work of one call of `ordered_sums`."""
        offsets, higher, neighbours = self._lists
        if form == TRIANGLE:
            read = np.arange(len(neighbours)) >= self._starts(roots)[self.rows]
            return float((offsets[1:] - higher)[neighbours[read]].sum())
        if form in (PATH, CYCLE):
            return float(np.diff(offsets) @ (offsets[1:] - higher).astype(float))
        return self._clique_steps if form == CLIQUE else len(neighbours)

    def ordered_sums(self, form: Form, links: list[Floats], roots: Ints | None) -> Floats:
        """Return by the node at vertex 0 the sum over the places of a pattern, whose `links` have a value by entry.

        Of the places that a symmetry of the form turns into one another, one counts. With `roots`, only the sums at
        those nodes are right, and only the symmetries that keep vertex 0 count.
        """
        if form == TRIANGLE:
            return triangle_sums(self._lists, self._starts(roots), *links)
        if form not in FANS:
            kernel = {PATH: kernels.path_sums, CYCLE: kernels.cycle_sums, CLIQUE: kernels.clique_sums}[form]
            return kernel(self._lists, *links)  # type: ignore[operator, no-any-return]
        if not links:
            return np.ones(self.k)
        last = links[-1] * (self.columns > self.rows) if len(links) == 1 and roots is None else links[-1]
        return sums_by(self.rows, products_before(self._lists.offsets, links[:-1]) * last, self.k)

    def dense_steps(self, form: Form) -> float:
        """Return the work of `dense_sums`, which is infinite if it cannot or should not sum that form."""
        if form not in (TRIANGLE, CLIQUE) or self.k**2 > 20 * len(self.columns):
            return np.inf
        return float(self.k) ** (3 if form == TRIANGLE else 4) / _DENSE_SPEED

    def dense_sums(self, links: list[Floats]) -> Floats:
        """Return by the node at vertex 0 the sum over all places of a triangle or a clique, symmetric ones too."""
        matrices = [csr_array((own, self.columns, self._lists.offsets), (self.k, self.k)).toarray() for own in links]
        if len(links) == len(TRIANGLE):
            ab, ac, bc = matrices
            return np.asarray(((ab @ bc) * ac).sum(axis=1))
        ab, ac, ad, bc, bd, cd = matrices
        return np.array([ab[a] @ (((bd * ad[a]) @ cd.T) * bc) @ ac[a] for a in range(self.k)])
