"""How to read a graph."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from gsum_spark.errors import InputError, require_whole

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Column = str | int  # a header name, or a position from 1

SHARD_EDGES = 1_000_000  # about 8 MB a shard, and a few tenths of a second a sweep
_MOST_SHARD_EDGES = 50_000_000  # a weighted shard then stays under Spark's 2 GiB for one value
BLANKS = " "  # as a separator: any run of spaces and tabs
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "blanks": BLANKS, "space": BLANKS}
_INTERNAL = ("whole_weights", "recalled")
_LAYOUT = ("format", "src", "dst", "weight", "header", "separator", "header_found")


def path_or_frame(given: Any) -> Any:
    """A path as text; a DataFrame or None as it is."""
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if given is not None and not hasattr(given, "sparkSession"):
        raise InputError(f"Expected a path or a Spark DataFrame, not {type(given).__name__}.")
    return given


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a choice to gsum."""

    directed: bool | None = None
    format: str | None = None
    src: Column | None = None
    dst: Column | None = None
    weight: Column | None = None
    nodes: str | DataFrame | None = None
    header: bool | None = None
    separator: str | None = None
    shard_edges: int | None = None
    label: Column | Sequence[Column] | None = None
    whole_weights: bool = False  # to refuse any other while its line is known
    recalled: tuple[tuple[str, Any], ...] = ()  # how an earlier table was read: tried first, if it fits this one

    @property
    def labels(self) -> tuple[Column, ...]:
        if self.label is None:
            return ()
        return (self.label,) if isinstance(self.label, str | int) else tuple(self.label)

    def __post_init__(self) -> None:
        if self.label is not None and self.nodes is None:
            raise InputError("--label names a column of the list of nodes. Give that list with --nodes.")
        require_whole("--shard-edges", self.shard_edges, 1, _MOST_SHARD_EDGES)
        for name in ("directed", "header"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} must be True, False or None, not {getattr(self, name)!r}.")
        for field in fields(self):
            if type(value := getattr(self, field.name)).__module__ == "numpy":  # which JSON would refuse
                object.__setattr__(self, field.name, value.item())
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
                raise InputError(f"--separator must be one ASCII character, tab or blanks, not {self.separator!r}.")
            object.__setattr__(self, "separator", separator)

    def recalling(self, manifest: dict[str, Any]) -> ReadOptions:
        """Where nothing else is asked for: as the graph of that summary was read."""
        stored = manifest["options"]
        unset = (name for name in _LAYOUT if getattr(self, name, None) is None)
        recalled = tuple((name, stored[name]) for name in unset if name in stored)
        return replace(
            self, directed=manifest["directed"] if self.directed is None else self.directed, recalled=recalled
        )

    def given(self) -> dict[str, Any]:
        """The options that are set, for a manifest."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in _INTERNAL}
        values["label"] = list(map(str, self.labels)) or None
        if not isinstance(self.nodes, str | None):
            values["nodes"] = "a DataFrame"
        return {name: value for name, value in values.items() if value is not None}
