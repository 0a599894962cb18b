"""The questions that a `Summary` answers, by users' ids. What is heavy is imported at the first question."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

from gsum_spark.api.facade import Facade
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.errors import InputError, require_whole

if TYPE_CHECKING:
    from gsum_spark.support.arrays import Ints

Id = int | str
Direction = Literal["all", "out", "in"]
Frame = TypeVar("Frame")


class Cut(NamedTuple):
    value: float  # the edges or the weight across, in both directions
    sides: tuple[list[Id], list[Id]]


class Questions(Facade[StoredSummary]):
    """A lossy summary answers with expected values, and a lossless one exactly. docs/queries.md has the definitions.

    With `weighted=False`, a linked pair counts once, whatever its weight or multiplicity.
    """

    def _numbered(self, ids: Iterable[Id], side: int | None = None) -> Ints:
        from gsum_spark.summary.queries.batches import known_nodes

        return known_nodes(self._inner.contents, ids, side)

    def adjacency(self, u: Id, v: Id, *, weighted: bool = True) -> float:
        """Return the number of edges, or their weight, from `u` to `v`."""
        return self._inner.contents.rounded(
            self._inner.answers(weighted).adjacency(self._numbered([u], 0), self._numbered([v], 1))[0]
        )

    def probability(self, u: Id, v: Id) -> float:
        """Return the probability of an edge from `u` to `v`, strictly between 0 and 1. The summary must be lossy."""
        if self._inner.lossless:
            raise InputError("A lossless summary knows every edge, and so gives no probabilities. Ask for adjacency.")
        model = self._inner.answers(False).link_model
        return float(model.probabilities(self._numbered([u], 0), self._numbered([v], 1))[0])

    def degree(self, node: Id, direction: Direction = "all", *, weighted: bool = True) -> float:
        """Return the number of a node's edges, or their weight. If directed: those that go "out", "in" or "all"."""
        return self._inner.contents.rounded(
            self._inner.answers(weighted).degrees(self._numbered([node]), _checked(direction))[0]
        )

    def centrality(self, node: Id, *, weighted: bool = True) -> float:
        """Return a node's share of all degrees. If undirected, that is how often a long random walk is there."""
        return float(self._inner.answers(weighted).centrality(self._numbered([node]))[0])

    def neighbours(self, node: Id, direction: Direction = "all") -> list[Id]:
        """Return the sorted ids that a node is linked with. Only a lossless summary can tell."""
        if not self._inner.contents.lossless:
            raise InputError("Only a lossless summary lists neighbours. Ask for adjacency, or use --method lossless.")
        from gsum_spark.graph.ids import untagged

        answers = self._inner.answers(True)
        ids = answers.loader.ids_of(answers.neighbours(self._numbered([node]), _checked(direction)))
        ids = untagged(ids, self._inner.contents.manifest["integer_ids"]) if self._inner.contents.bipartite else ids
        return sorted(ids.to_pylist())

    def triangles(self, node: Id | None = None, *, weighted: bool = True) -> float:
        """Count all triangles, or those at a node, whichever way their edges point."""
        if node is None:
            return self.subgraphs("triangles", weighted=weighted)
        nodes = self._numbered([node])
        return self._inner.contents.rounded(self._inner.answers(weighted).triangles_at(nodes)[0])

    def density(self, *, weighted: bool = True) -> float:
        """Return the triangle density: the number of triangles, divided by the number of sets of three nodes."""
        nodes = self._inner.contents.manifest["nodes"]
        return float(self.triangles(weighted=weighted) / max(nodes * (nodes - 1) * (nodes - 2) // 6, 1))

    def subgraphs(self, shape: str, *, weighted: bool = True) -> float:
        """Count "wedges", "triangles", "stars" or "paths" (of three edges), "4-cycles" or "4-cliques"."""
        from gsum_spark.summary.queries.shapes import shape_name

        name = shape_name(shape)
        return self._inner.contents.rounded(self._inner.answers(weighted).count(name))

    def edges_between(self, sources: Iterable[Id], targets: Iterable[Id], *, weighted: bool = True) -> float:
        """Count the edges, or their weight, from one set to another. An undirected edge in both counts twice."""
        return self._inner.contents.rounded(
            self._inner.answers(weighted).between(self._numbered(sources, 0), self._numbered(targets, 1))
        )

    def maxcut(self, *, seed: int = 0, weighted: bool = True) -> Cut:
        """Find a large cut, though not always the largest. It has its `value`, and its two `sides`."""
        require_whole("--seed", seed, 0)
        answers = self._inner.answers(weighted)
        value, far = answers.cut(int(seed))
        one, other = (answers.loader.ids.filter(side).sort().to_pylist() for side in (~far, far))
        return Cut(self._inner.contents.rounded(value), (one, other))

    def query(
        self,
        question: str,
        frame: Frame,
        *,
        columns: Sequence[str] | None = None,
        allow_unknown: bool = False,
        weighted: bool = True,
    ) -> Frame:
        """Ask one question for every row of a table, and return the table with the answers in a column `value`.

        For "adjacency", a lossy summary adds the `probability` of an edge too.

        Args:
            question: "adjacency", "degree", "out-degree", "in-degree", "centrality" or "triangles".
            frame: A pandas or Spark DataFrame, or an Arrow table. Spark's rows stay on the executors.
            columns: The columns of ids. By default those with a usual name, such as `id`, or else the first.
            allow_unknown: Whether a node that the summary lacks gets a null, in place of an error.
            weighted: As for a single question.
        """
        from gsum_spark.summary.queries.batches import answer_frame

        answered: Any = answer_frame(self._inner.answers(weighted), question, frame, columns, allow_unknown)
        return answered  # type: ignore[no-any-return]


def _checked(direction: str) -> str:
    if direction not in ("all", "out", "in"):
        raise InputError(f"The direction must be all, out or in, not {direction!r}.")
    return direction
