"""How to read a database."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields, replace
from typing import Any

from gsum_spark.errors import InputError
from gsum_spark.reading.options import Column

# The formats, in words, and the options that each takes.
FORMATS = {
    "tve": ("t/v/e text", ()),
    "sdf": ("SDF", ("id",)),
    "gxl": ("GXL", ("label", "edge_label")),
    "tudataset": ("a TUDataset", ()),
    "table": ("a table with a column of graphs", ("id", "src", "dst", "nodes", "label", "edge_label")),
    "edges": ("one edge list a graph", ("src", "dst", "edge_label")),
}
NETWORKX = "networkx"
_KINDS = FORMATS | {NETWORKX: ("NetworkX graphs", ("label", "edge_label"))}


@dataclass(frozen=True)
class DatabaseOptions:
    """None leaves a choice to gsum."""

    format: str | None = None
    id: Column | None = None
    src: Column | None = None
    dst: Column | None = None
    nodes: Any = None  # a path or a Spark DataFrame
    label: Column | None = None
    edge_label: Column | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> DatabaseOptions:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"{unknown[0]} is no option for reading graphs. Those are {', '.join(names)}.")
        return cls(**given)

    def __post_init__(self) -> None:
        if isinstance(self.nodes, os.PathLike):
            object.__setattr__(self, "nodes", os.fspath(self.nodes))
        if not isinstance(self.nodes, str | None) and not hasattr(self.nodes, "sparkSession"):
            raise InputError(f"nodes must be a path or a Spark DataFrame, not {type(self.nodes).__name__}.")
        if self.format is not None and self.format not in FORMATS:
            raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {self.format!r}.")

    def require_fit(self, name: str, format: str) -> None:
        """Refuse an option that would have no effect."""
        words, taken = _KINDS[format]
        for field in fields(self):
            if getattr(self, field.name) is not None and field.name not in (*taken, "format"):
                raise InputError(
                    f"{name} is read as {words}, for which --{field.name.replace('_', '-')} means nothing."
                )

    def stored(self, format: str) -> dict[str, Any]:
        """For a manifest."""
        named = {name: str(value) for name, value in vars(self).items() if value is not None and name != "nodes"}
        return named | {"format": format}

    def recalling(self, stored: dict[str, Any], format: str) -> DatabaseOptions:
        """Where nothing else is asked for, graphs of an index's own format get their labels as its graphs did."""
        names = ("label", "edge_label") if stored.get("format") == format else ()
        usable = (name for name in names if name != "label" or format != "table" or self.nodes is not None)
        return replace(self, **{name: stored.get(name) for name in usable if getattr(self, name) is None})
