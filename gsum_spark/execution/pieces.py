"""A sequence of large Python values, held in a list or in an RDD, and the few passes that gsum makes over one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from types import SimpleNamespace
from typing import Generic, Protocol, TypeVar, cast

from gsum_spark.execution.threads import on_all_cores

T = TypeVar("T")
U = TypeVar("U")
V = TypeVar("V")
T_co = TypeVar("T_co", covariant=True)

# How many partial results one task, or the driver, adds up at a time.
FAN_IN = 24


class Shared(Protocol[T_co]):
    """A value that every task can read: a broadcast."""

    @property
    def value(self) -> T_co: ...


class Pieces(ABC, Generic[T]):
    """Pieces are batches of rows or shards, never single edges. Functions of a piece must not change it.

    Pieces made from a list or by `regroup`, and maps of them, are *numbered*: their count and order follow from the
    data, not from the cluster. `numbered`, `zip` and `total` are for those alone.
    """

    @abstractmethod
    def __len__(self) -> int:
        """The number of numbered pieces."""

    @abstractmethod
    def map(self, function: Callable[[T], U]) -> Pieces[U]: ...

    @abstractmethod
    def numbered(self) -> Pieces[tuple[int, T]]: ...

    @abstractmethod
    def zip(self, other: Pieces[U]) -> Pieces[tuple[T, U]]: ...

    @abstractmethod
    def chain(self, other: Pieces[T]) -> Pieces[T]: ...

    @abstractmethod
    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], groups: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        """A shuffle: `route` sends parcels to groups, and `build` gets each group's parcels in no certain order."""

    @abstractmethod
    def gather(self) -> list[T]:
        """Every piece, on the driver. The caller must know a bound on their size."""

    @abstractmethod
    def stream(self) -> Iterator[T]:
        """Every piece in order, with one task's worth on the driver at a time."""

    @abstractmethod
    def cached(self, *, on_disk: bool = False) -> AbstractContextManager[object]:
        """Keep the pieces computed while the context lasts. Contexts may nest.

        `on_disk` spares Spark's heap what is read only a few times. It also suits many large pieces in one task,
        whose memory Spark counts only after every sixteenth.
        """

    @abstractmethod
    def share(self, value: U, *, lasting: bool = False) -> AbstractContextManager[Shared[U]]:
        """Broadcast while the context lasts. With `lasting`, pieces made from the value can be recomputed later."""

    def regroup_in_order(
        self, route: Callable[[T], Iterable[tuple[int, U]]], groups: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        """A regroup of numbered pieces, whose parcels come in their order: sums of floats depend on it."""
        return self.numbered().regroup(
            lambda entry: ((group, (entry[0], parcel)) for group, parcel in route(entry[1])),
            groups,
            lambda group, held: build(group, [parcel for _, parcel in sorted(held, key=lambda entry: entry[0])]),
        )

    def sweep(self, function: Callable[[T, U], V], value: U) -> list[V]:
        """Broadcast `value`, and gather `function(piece, value)` of every piece."""
        with self.share(value) as shared:
            return self.map(lambda piece: function(piece, shared.value)).gather()

    def total(self, function: Callable[[T, U], V], value: U, add: Callable[[list[V]], V]) -> V:
        """A sweep whose results are added up on executors, in an order that depends on nothing but the pieces."""
        with self.share(value) as shared:
            partial = self.map(lambda piece: function(piece, shared.value))
            while len(partial) > FAN_IN:
                partial = partial.numbered().regroup(
                    lambda entry: [(entry[0] // FAN_IN, entry)],
                    -(-len(partial) // FAN_IN),
                    lambda _, entries: add([result for _, result in sorted(entries, key=lambda entry: entry[0])]),
                )
            return add(partial.gather())


class LocalPieces(Pieces[T]):
    """Pieces in a plain list: a small file, the driver's sample, most tests."""

    def __init__(self, values: Iterable[T]) -> None:
        self._values = list(values)

    def __len__(self) -> int:
        return len(self._values)

    def map(self, function: Callable[[T], U]) -> Pieces[U]:
        return LocalPieces(on_all_cores(function, self._values))

    def numbered(self) -> Pieces[tuple[int, T]]:
        return LocalPieces(enumerate(self._values))

    def zip(self, other: Pieces[U]) -> Pieces[tuple[T, U]]:
        return LocalPieces(zip(self._values, other.gather(), strict=True))

    def chain(self, other: Pieces[T]) -> Pieces[T]:
        return LocalPieces(self._values + other.gather())

    def regroup(
        self, route: Callable[[T], Iterable[tuple[int, U]]], groups: int, build: Callable[[int, list[U]], V]
    ) -> Pieces[V]:
        parcels: list[list[U]] = [[] for _ in range(groups)]
        for routed in on_all_cores(lambda piece: list(route(piece)), self._values):
            for group, parcel in routed:
                parcels[group].append(parcel)
        return LocalPieces(on_all_cores(lambda group: build(group, parcels[group]), range(groups)))

    def gather(self) -> list[T]:
        return list(self._values)

    def stream(self) -> Iterator[T]:
        return iter(self._values)

    def cached(self, *, on_disk: bool = False) -> AbstractContextManager[object]:
        return nullcontext()

    def share(self, value: U, *, lasting: bool = False) -> AbstractContextManager[Shared[U]]:
        return nullcontext(cast(Shared[U], SimpleNamespace(value=value)))
