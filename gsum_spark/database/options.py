"""How to read a database."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

from gsum_spark.errors import InputError
from gsum_spark.reading.options import Column, ReadOptions, path_or_frame

_OF_TABLES = ("src", "dst", "edge_label", "weight", "header", "separator")
# The formats, in words, and the options that each takes.
FORMATS = {
    "tve": ("t/v/e text", ()),
    "sdf": ("SDF", ("id",)),
    "gxl": ("GXL", ("label", "edge_label", "weight")),
    "tudataset": ("a TUDataset", ()),
    "table": ("a table with a column of graphs", ("id", "nodes", "label", *_OF_TABLES)),
    "edges": ("one edge list a graph", _OF_TABLES),
}
NETWORKX = "networkx"
APPENDING, BY_FILE = "appending", "named_by_file"  # keys among recalled options
_KINDS = FORMATS | {NETWORKX: ("NetworkX graphs", ("label", "edge_label", "weight"))}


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
    weight: Column | None = None
    header: bool | None = None
    separator: str | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> DatabaseOptions:
        names = [field.name for field in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"{unknown[0]} is no option for reading graphs. Those are {', '.join(names)}.")
        return cls(**given)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", path_or_frame(self.nodes))
        object.__setattr__(self, "separator", ReadOptions(header=self.header, separator=self.separator).separator)
        if self.format is not None and self.format not in FORMATS:
            raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {self.format!r}.")

    def refuse(self, use: str, *names: str) -> None:
        """Refuse these options, which would have no effect."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} means nothing for {use}. Drop it.")

    def require_fit(self, name: str, format: str) -> None:
        words, taken = _KINDS[format]
        self.refuse(f"{name}, which is read as {words}", *(key for key in vars(self) if key not in (*taken, "format")))

    def stored(self, format: str) -> dict[str, Any]:
        """For a manifest."""
        named = {
            name: value if name == "header" else str(value)
            for name, value in vars(self).items()
            if value is not None and name != "nodes"
        }
        return named | {"format": format}

    def recalling(self, stored: dict[str, Any], format: str) -> DatabaseOptions:
        """Where nothing else is asked for, graphs of an index's own format get labels and weights as its graphs did.

        Those that are appended are also laid out and named alike, or one that the index has would not be recognised.
        """
        more = ("id", "src", "dst", "header", "separator") if stored.get(APPENDING) else ()
        names = ("label", "edge_label", "weight", *more) if stored.get("format") == format else ()
        usable = (name for name in names if name != "label" or format != "table" or self.nodes is not None)
        return replace(self, **{name: stored.get(name) for name in usable if getattr(self, name) is None})
