"""The base of the public classes, and the one way to what they wrap."""

from typing import ClassVar, Generic, TypeVar

from gsum_spark.support.errors import InputError

T = TypeVar("T")


class Facade(Generic[T]):
    """Shows users a stable part of an inner object."""

    _made_by: ClassVar[str]  # for a user who passed something else

    def __init__(self, inner: T) -> None:
        self._inner = inner


def unwrap(given: object, kind: type[Facade[T]]) -> T:
    """Return the inner object of an argument, which must be of this kind."""
    if not isinstance(given, kind):
        raise InputError(f"This takes a {kind.__name__}, not {type(given).__name__}. Use {kind._made_by}.")
    return given._inner
