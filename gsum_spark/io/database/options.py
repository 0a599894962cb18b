"""How to read a database."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from gsum_spark.io.options import SKIP_BAD_ROWS, TEXT_OPTIONS, Column, TextOptions, path_or_frame
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import flag_name, flags_of, option, require_choice

if TYPE_CHECKING:
    from gsum_spark.io.hints import SkippedRows

_OF_TABLES = ("src", "dst", "edge_label", "weight", "skip_bad_rows", *TEXT_OPTIONS)
# The formats, in words, and the options that each takes.
FORMATS = {
    "tve": ("t/v/e text", ("encoding",)),
    "sdf": ("SDF", ("id", "encoding")),
    "gxl": ("GXL", ("label", "edge_label", "weight")),
    "tudataset": ("a TUDataset", ()),
    "table": ("a table with a column of graphs", ("id", "nodes", "label", *_OF_TABLES)),
    "edges": ("one file a graph", ("label", *_OF_TABLES)),
}
NETWORKX = "networkx"
APPENDING, BY_FILE = "appending", "named_by_file"  # keys among recalled options
_KINDS = FORMATS | {NETWORKX: ("NetworkX graphs", ("label", "edge_label", "weight"))}


@dataclass(frozen=True, kw_only=True)
class DatabaseOptions(TextOptions):
    format: str | None = option(
        str, "tve, sdf, gxl, tudataset, table (with a column of graphs) or edges (a file a graph). By default, guessed."
    )
    id: Column | None = option(
        str,
        "The column, or the SDF field, that names a graph. By default the column graph, or a molecule's title.",
        metavar="COL",
    )
    src: Column | None = option(str, "The column of sources: a name, or a position from 1.", metavar="COL")
    dst: Column | None = option(str, "The column of targets.", metavar="COL")
    nodes: Any = option(
        str, "Beside a table of edges, one of nodes: graph, id and label.", metavar="FILE", is_input=True
    )
    label: Column | None = option(
        str, "The attribute, or the column of the table of nodes, that labels a node.", metavar="COL"
    )
    edge_label: Column | None = option(str, "The attribute or column that labels an edge.", metavar="COL")
    weight: Column | None = option(str, "For spectral search, the attribute or column of weights.", metavar="COL")
    skip_bad_rows: bool | None = option(bool, SKIP_BAD_ROWS)
    skipped: SkippedRows | None = field(default=None, compare=False)  # where they go; copies share it

    @classmethod
    def of(cls, given: dict[str, Any]) -> DatabaseOptions:
        names = option_names()
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"{unknown[0]} is no option for reading graphs. Those are {', '.join(names)}.")
        return cls(**given)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", path_or_frame(self.nodes))
        super().__post_init__()
        if self.skip_bad_rows and self.skipped is None:
            from gsum_spark.io.hints import SkippedRows

            object.__setattr__(self, "skipped", SkippedRows())
        if self.format is not None:
            require_choice("--format", self.format, tuple(FORMATS))

    def refuse(self, use: str, *names: str) -> None:
        """Refuse these options, which would have no effect."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{flag_name(name)} means nothing for {use}. Drop it.")

    def require_fit(self, name: str, format: str) -> None:
        words, taken = _KINDS[format]
        self.refuse(
            f"{name}, which is read as {words}", *(key for key in option_names() if key not in (*taken, "format"))
        )

    def stored(self, format: str) -> dict[str, Any]:
        """For a manifest."""
        named = {
            name: value if isinstance(value, bool) else str(value)
            for name, value in vars(self).items()
            if value is not None and name not in ("nodes", "skipped")
        }
        return named | {"format": format}

    def recalling(self, stored: dict[str, Any], format: str) -> DatabaseOptions:
        """Where nothing else is asked for, graphs of an index's own format get labels and weights as its graphs did.

        Those that are appended are also laid out and named alike, or one that the index has would not be recognised.
        """
        more = ("id", "src", "dst", *TEXT_OPTIONS) if stored.get(APPENDING) else ()
        names = ("label", "edge_label", "weight", *more) if stored.get("format") == format else ()
        usable = (name for name in names if name != "label" or format != "table" or self.nodes is not None)
        return replace(self, **{name: stored.get(name) for name in usable if getattr(self, name) is None})


def option_names() -> list[str]:
    return list(flags_of(DatabaseOptions))
