"""The questions that a `Summary` answers, by users' ids. What is heavy is imported at the first question."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

from gsum_spark.support.errors import InputError, require_whole

if TYPE_CHECKING:
    from gsum_spark.summary.contents import Contents
    from gsum_spark.summary.queries.answers import Answers
    from gsum_spark.support.arrays import Ints

Id = int | str
Direction = Literal["all", "out", "in"]
Frame = TypeVar("Frame")

SHAPES = ("wedges", "triangles", "stars", "paths", "4-cycles", "4-cliques")


class Cut(NamedTuple):
    value: float  # the edges or the weight across, in both directions
    sides: tuple[list[Id], list[Id]]


class Questions(ABC):
    """A lossy summary answers with expected values, and a lossless one exactly. docs/queries.md has the definitions.

    With `weighted=False`, a linked pair counts once, whatever its weight or multiplicity.
    """

    @property
    @abstractmethod
    def _contents(self) -> Contents: ...

    @cached_property
    def _loaded(self) -> dict[bool, Answers]:
        return {}

    def _answers(self, weighted: bool) -> Answers:
        from gsum_spark.summary.queries.answers import Answers

        if weighted not in self._loaded:
            self._loaded[weighted] = Answers(self._contents, weighted)
        return self._loaded[weighted]

    def _numbered(self, ids: Iterable[Id], side: int | None = None) -> Ints:
        from gsum_spark.summary.queries.batches import known_nodes

        return known_nodes(self._contents, ids, side)

    def _value(self, value: float) -> float:
        """Without the dust of rounding."""
        return round(value) if self._contents.lossless and value < 2**53 else max(float(value), 0.0)

    def adjacency(self, u: Id, v: Id, *, weighted: bool = True) -> float:
        """The edges, or their weight, from `u` to `v`."""
        return self._value(self._answers(weighted).adjacency(self._numbered([u], 0), self._numbered([v], 1))[0])

    def degree(self, node: Id, direction: Direction = "all", *, weighted: bool = True) -> float:
        """A node's edges, or their weight. In a directed graph: those that go "out", come "in", or "all"."""
        return self._value(self._answers(weighted).degrees(self._numbered([node]), _checked(direction))[0])

    def centrality(self, node: Id, *, weighted: bool = True) -> float:
        """A node's share of all degrees: in an undirected graph, how often a long random walk is there."""
        return float(self._answers(weighted).centrality(self._numbered([node]))[0])

    def neighbours(self, node: Id, direction: Direction = "all") -> list[Id]:
        """Of a lossless summary: the ids that a node is linked with, sorted."""
        if not self._contents.lossless:
            raise InputError("Only a lossless summary lists neighbours. Ask for adjacency, or use --method lossless.")
        from gsum_spark.graph.sides import untagged

        answers = self._answers(True)
        ids = answers.loader.ids.take(answers.neighbours(self._numbered([node]), _checked(direction)))
        ids = untagged(ids, self._contents.manifest["integer_ids"]) if self._contents.bipartite else ids
        return sorted(ids.to_pylist())

    def triangles(self, node: Id | None = None, *, weighted: bool = True) -> float:
        """All triangles, or those at a node, whichever way their edges point."""
        if node is None:
            return self.subgraphs("triangles", weighted=weighted)
        nodes = self._numbered([node])
        return self._value(self._answers(weighted).triangles_at(nodes)[0])

    def density(self, *, weighted: bool = True) -> float:
        """The triangles for each set of three nodes."""
        nodes = self._contents.manifest["nodes"]
        return float(self.triangles(weighted=weighted) / max(nodes * (nodes - 1) * (nodes - 2) // 6, 1))

    def subgraphs(self, shape: str, *, weighted: bool = True) -> float:
        """The copies of "wedges", "triangles", "stars" or "paths" (of three edges), "4-cycles" or "4-cliques"."""
        name = shape_name(shape)
        return self._value(self._answers(weighted).count(name))

    def edges_between(self, sources: Iterable[Id], targets: Iterable[Id], *, weighted: bool = True) -> float:
        """The edges, or their weight, from one set to another. An undirected edge within both sets counts twice."""
        return self._value(self._answers(weighted).between(self._numbered(sources, 0), self._numbered(targets, 1)))

    def maxcut(self, *, seed: int = 0, weighted: bool = True) -> Cut:
        """A large cut, though not always the largest: its `value`, and its two `sides`."""
        require_whole("--seed", seed, 0)
        answers = self._answers(weighted)
        value, far = answers.cut(int(seed))
        one, other = (answers.loader.ids.filter(side).sort().to_pylist() for side in (~far, far))
        return Cut(self._value(value), (one, other))

    def query(
        self,
        question: str,
        frame: Frame,
        *,
        columns: Sequence[str] | None = None,
        allow_unknown: bool = False,
        weighted: bool = True,
    ) -> Frame:
        """One question for every row of a table. Returns the table with the answers in a column `value`.

        Args:
            question: "adjacency", "degree", "out-degree", "in-degree", "centrality" or "triangles".
            frame: A pandas or Spark DataFrame, or an Arrow table. Spark's rows stay on the executors.
            columns: Those that hold the ids. By default those with a usual name, such as `id`, or else the first.
            allow_unknown: Whether a node that the summary lacks gets a null, in place of an error.
            weighted: As for a single question.
        """
        from gsum_spark.summary.queries.batches import answer_frame

        answered: Any = answer_frame(self._answers(weighted), question, frame, columns, allow_unknown)
        return answered  # type: ignore[no-any-return]


def shape_name(shape: str) -> str:
    if (name := f"{str(shape).lower().removesuffix('s')}s") not in SHAPES:
        raise InputError(f"The shape must be one of {', '.join(SHAPES)}, not {shape!r}.")
    return name


def _checked(direction: str) -> str:
    if direction not in ("all", "out", "in"):
        raise InputError(f"The direction must be all, out or in, not {direction!r}.")
    return direction
