"""How to read a graph. This module is light to import."""

from __future__ import annotations

import codecs
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from gsum_spark.io.format_registry import GRAPH_FORMATS
from gsum_spark.io.time_formats import checked_format
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import flags_of, option, require_choice
from gsum_spark.support.times import Period, iso_text

Column = str | int  # a header name, or a position from 1
Columns = Column | Sequence[Column] | None
WeightAs = Literal["log", "abs", "log-abs", "signed"]

MAX_EDGE_TYPES = 1000
SHARD_EDGES = 1_000_000  # about 8 MB a shard, and a few tenths of a second a sweep
_MAX_SHARD_EDGES = 50_000_000  # a weighted shard then stays under Spark's 2 GiB for one value
BLANKS = " "  # as a separator: any run of spaces and tabs
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "blanks": BLANKS, "space": BLANKS, "comma": ",", "semicolon": ";"}
_DECIMAL_NAMES = {"comma": ",", "point": ".", ",": ",", ".": "."}
NORMALIZE_IDS = "Join ids that spell one thing in two ways: 10 and 10.0, 200000 and 2e+05, or two Unicode forms."
KEEP = "Columns of the edges to keep exactly, such as times, types, amounts or text. Restored rows have them."
SKIP_BAD_ROWS = (
    "Leave out the rows that cannot be read, and count them. A stored folder lists them in skipped_rows.tsv."
)


def is_position(column: Column) -> bool:
    return isinstance(column, int) or (column.isascii() and column.isdigit())


def columns_in(given: Columns) -> tuple[Column, ...]:
    """Return the columns of an option that takes one or several."""
    return () if given is None else (given,) if isinstance(given, str | int) else tuple(given)


def kind_of(given: Any) -> str:
    """Return the kind of a Python object that holds a graph or a table, without importing its library."""
    marks = {"DataFrame": "sparkSession", "NetworkX graph": "is_directed", "SciPy matrix": "tocoo"}
    for kind, mark in (marks | {"pandas table": "iloc", "Arrow table": "__arrow_c_stream__"}).items():
        if (hasattr(type(given), mark) or mark in getattr(given, "__dict__", ())) and not is_column(given):
            return kind
    raise InputError(
        "Expected a path, a Spark, pandas or Arrow table, a NetworkX graph or a SciPy sparse matrix, "
        f"not {type(given).__name__}."
    )


def session_of(given: Any) -> Any:
    """Return the Spark session of a DataFrame, or None for any other input."""
    return given.sparkSession if not isinstance(given, str) and kind_of(given) == "DataFrame" else None


def is_column(given: Any) -> bool:
    return type(given).__name__ in ("Series", "ChunkedArray")


def path_or_frame(given: Any) -> Any:
    """Return a path as text, and None or a readable object as it is. Refuse anything else."""
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if given is not None:
        kind_of(given)
    return given


def _encoding(name: str) -> str:
    try:
        if "\n".encode(name).decode(name) == "\n":
            return codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, ValueError, TypeError):
        pass
    raise InputError(f"--encoding must be one that Python knows, such as utf-8, utf-16 or cp1252, not {name!r}.")


@dataclass(frozen=True, kw_only=True)
class TextOptions:
    """Options that overrule the guesses about text and sheets. None leaves a choice to gsum."""

    header: bool | None = option(bool, "Whether the first row names the columns.", negative="--no-header")
    separator: str | None = option(str, "What separates the fields: a character, tab or blanks.")
    encoding: str | None = option(
        str, "The encoding, such as cp1251 or shift_jis. UTF-8, UTF-16 and Windows-1252 are told from the content."
    )
    decimal: str | None = option(str, "The decimal mark of weights: comma or point.", metavar="MARK")
    quotes: bool | None = option(
        bool, "Whether quotes enclose fields. If not, a quote is a character like any other.", negative="--no-quotes"
    )
    sheet: str | None = option(str, "The sheet of a workbook.", metavar="NAME")

    def __post_init__(self) -> None:
        for name, flag in flags_of(self).items():
            if flag.kind is bool and getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} must be True, False or None, not {getattr(self, name)!r}.")
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
                raise InputError(f"--separator must be one ASCII character, tab or blanks, not {self.separator!r}.")
            object.__setattr__(self, "separator", separator)
        if self.encoding is not None:
            object.__setattr__(self, "encoding", _encoding(self.encoding))
        if self.decimal is not None:
            if self.decimal not in _DECIMAL_NAMES:
                raise InputError(f"--decimal must be comma or point, not {self.decimal!r}.")
            object.__setattr__(self, "decimal", _DECIMAL_NAMES[self.decimal])

    @property
    def text(self) -> TextOptions:
        """The options for text alone, without those of a subclass."""
        return TextOptions(**{name: getattr(self, name) for name in TEXT_OPTIONS})


TEXT_OPTIONS = tuple(field.name for field in fields(TextOptions))


def recalled_options(options: TextOptions, *kinds: str) -> list[str]:
    """Return the names of the options whose `Flag.recall` is one of these kinds. Those of text are all "layout"."""
    return [
        name for name, flag in flags_of(options).items() if ("layout" if name in TEXT_OPTIONS else flag.recall) in kinds
    ]


@dataclass(frozen=True, kw_only=True)
class ReadOptions(TextOptions):
    """How to read a graph. An option that is declared here is a flag, a config key, a keyword and a manifest's key."""

    directed: bool | None = option(
        bool,
        "By default as the format says; else undirected if every row has its mirror, or no source is above its target.",
        negative="--undirected",
    )
    bipartite: bool | None = option(
        bool,
        "Sources and targets are two kinds of node: user 1 is not item 1, and no supernode has both kinds.",
        negative="--no-bipartite",
    )
    format: str | None = option(
        str, f"One of {', '.join(GRAPH_FORMATS)}. By default, told from the content.", recall="layout"
    )
    src: Column | None = option(
        str, "The column of sources: a name, or a position from 1.", metavar="COL", recall="layout"
    )
    dst: Column | None = option(str, "The column of targets.", metavar="COL", recall="layout")
    weight: Column | None = option(
        str,
        "The column, or the attribute, of weights. Without it, further columns are left out.",
        metavar="COL",
        recall="values",
    )
    weight_as: WeightAs | None = option(
        WeightAs,
        "Take each row's weight w as ln(1 + w), as |w|, or as ln(1 + |w|). Or keep its sign, as --group-by does.",
        recall="values",
    )
    edge_type: Column | None = option(
        str, "The column, or the attribute, of edge types, which become layers.", metavar="COL", recall="values"
    )
    time: Column | None = option(
        str,
        "The column of times: timestamps, dates, numbers since 1970, text or a partition folder. day,hour joins two.",
        metavar="COL",
        recall="values",
    )
    time_format: str | None = option(
        str,
        "How times are spelled, as in '%d/%m/%Y %H:%M', or day-first, or a unit: milliseconds.",
        metavar="F",
        recall="values",
    )
    since: Any = option(str, "Read only the rows from this time on, in UTC: 2030-01-24, or {date-7}.", metavar="T")
    until: Any = option(str, "Read only the rows before this time.", metavar="T")
    nodes: Any = option(str, "A table of node ids, which adds those that have no edges.", metavar="FILE", is_input=True)
    node_id: Column | None = option(
        str,
        "The column of ids in the table of nodes, or the attribute that names the nodes of a graph file.",
        metavar="COL",
        recall="layout",
    )
    label: Columns = option(
        list[str],
        "The column of the table of nodes, or the attribute, that labels nodes. Scoring labels takes several.",
        metavar="COL",
    )
    name: Column | None = option(
        str, "The column of the table of nodes, or the attribute, that is shown beside each id.", metavar="COL"
    )
    describe: Columns = option(
        list[str], "Columns of the table of nodes, or attributes, to describe and name supernodes by.", metavar="COL"
    )
    normalize_ids: bool | None = option(bool, NORMALIZE_IDS, recall="layout")
    skip_bad_rows: bool | None = option(bool, SKIP_BAD_ROWS, recall="layout")
    shard_edges: int | None = option(int, "How many edges one task holds; by default a million.")
    keep: tuple[Column, ...] = ()  # the columns that the graph keeps row by row, for a lossless summary or a file
    whole_weights: bool = False  # whether to refuse weights that are no positive integers, naming their line
    any_sign: bool = False  # whether weights may be negative, unless `weight_as` says otherwise
    keeps_times: bool = False  # whether the graph keeps each row's time, for a timeline
    grouped_by: tuple[str, ...] = ()  # further columns of the table of nodes, which the method will ask for
    recalled: tuple[tuple[str, Any], ...] = ()  # how an earlier table was read: tried first, if it fits this one

    @property
    def labels(self) -> tuple[Column, ...]:
        return columns_in(self.label)

    @property
    def period(self) -> Period:
        return Period.of(self.since, self.until)

    @property
    def attributes(self) -> dict[str, str]:
        """The columns of the table of nodes that are kept as text, each with the flag that named it."""
        named = {"--group-by": self.grouped_by, "--describe": self.describe, "--name": self.name}
        return {str(column): flag for flag, given in named.items() for column in columns_in(given)}

    @property
    def node_columns(self) -> tuple[Column, ...]:
        return (*self.labels, *self.attributes)

    def __post_init__(self) -> None:
        for field in fields(self):
            if type(value := getattr(self, field.name)).__module__ == "numpy" and not value.shape:  # JSON refuses it
                object.__setattr__(self, field.name, value.item())
        super().__post_init__()
        require_whole("--shard-edges", self.shard_edges, 1, _MAX_SHARD_EDGES)
        object.__setattr__(self, "nodes", path_or_frame(self.nodes))
        if self.format is not None:
            require_choice("--format", self.format, tuple(GRAPH_FORMATS))
        if self.weight_as is not None:
            require_choice("--weight-as", self.weight_as, WeightAs)
        for flag, column in (("--name", self.name), ("--edge-type", self.edge_type), ("--time", self.time)):
            if not isinstance(column, str | int | None):
                raise InputError(f"{flag} takes one column, not {column!r}.")
        if self.time_format is not None:
            object.__setattr__(self, "time_format", checked_format(self.time_format))
        for name, moment in self.period._asdict().items():
            object.__setattr__(self, name, None if getattr(self, name) is None else iso_text(moment))

    def recalling(self, manifest: dict[str, Any]) -> ReadOptions:
        """Return these options with the unset ones taken from the manifest of an earlier summary."""
        stored = manifest["options"]
        unset = (name for name in recalled_options(self, "layout", "values") if getattr(self, name) is None)
        recalled = tuple((name, stored[name]) for name in (*unset, "header_found") if name in stored)
        if "nodes" in stored and self.nodes is None:  # then it named a column of that list
            recalled = tuple(entry for entry in recalled if entry[0] != "node_id")
        kinds: dict[str, Any] = {name: bool(manifest.get(name)) for name in ("directed", "bipartite")}
        kinds = {name: own for name, own in kinds.items() if getattr(self, name) is None}
        return replace(self, **kinds, recalled=recalled, any_sign=self.any_sign or bool(manifest.get("signed")))

    def given(self) -> dict[str, Any]:
        """Return the options that are set, for a manifest."""
        values = {name: getattr(self, name) for name in flags_of(self)}
        values |= {
            name: list(map(str, columns_in(getattr(self, name)))) or None for name in ("label", "describe", "keep")
        }
        if not isinstance(self.nodes, str | None):
            values["nodes"] = f"a {kind_of(self.nodes)}"
        return {name: value for name, value in values.items() if value is not None}
