"""The flags that several commands share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any

from cyclopts import Group, Parameter

from gsum_spark.io.options import FORMATS, ReadOptions
from gsum_spark.support.errors import InputError

READING, RUNNING = Group("Reading the graph", sort_key=2), Group("Running", sort_key=4)
TEXT = Group("Reading text and sheets", sort_key=3)


@dataclass(frozen=True, kw_only=True)
class TextFlags:
    header: Annotated[bool | None, Parameter(negative="--no-header", group=TEXT)] = None
    """Whether the first row names the columns."""
    separator: Annotated[str | None, Parameter(group=TEXT)] = None
    """What separates the fields: a character, tab or blanks."""
    encoding: Annotated[str | None, Parameter(group=TEXT)] = None
    """Such as cp1251 or shift_jis. UTF-8, UTF-16 and Windows-1252 are told from the content."""
    decimal: Annotated[str | None, Parameter(metavar="MARK", group=TEXT)] = None
    """The decimal mark of weights: comma or point."""
    quotes: Annotated[bool | None, Parameter(negative="--no-quotes", group=TEXT)] = None
    """With --no-quotes, a quote is a character like any other."""
    sheet: Annotated[str | None, Parameter(metavar="NAME", group=TEXT)] = None
    """The sheet of a workbook."""
    skip_bad_rows: Annotated[bool | None, Parameter(group=TEXT)] = None
    """Count the rows that cannot be read and go on. A folder at --out keeps them in skipped_rows.tsv."""


@Parameter(name="*", group=READING)
@dataclass(frozen=True, kw_only=True)
class Reading(TextFlags):
    directed: Annotated[bool | None, Parameter(negative="--undirected")] = None
    """By default as the format says; else undirected if every row has its mirror, or none descends."""
    bipartite: Annotated[bool | None, Parameter(negative="--no-bipartite")] = None
    """Sources and targets are two kinds of node: user 1 is not item 1, and no supernode has both kinds."""
    format: Annotated[str | None, Parameter(help=f"{', '.join(FORMATS)}. By default, told from the content.")] = None
    src: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column of sources: a name, or a position from 1."""
    dst: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column of targets."""
    weight: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column, or the attribute, of weights. Without it, further columns are left out."""
    nodes: Annotated[str | None, Parameter(metavar="FILE")] = None
    """A table of node ids, which adds those that have no edges."""
    node_id: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column of --nodes that holds the ids, or the attribute that names the nodes of a graph file."""
    label: Annotated[list[str] | None, Parameter(metavar="COL", consume_multiple=True)] = None
    """The column of --nodes, or the attribute, that labels nodes."""
    shard_edges: int | None = None
    """How many edges one task holds; by default a million."""

    def options(self, whole_weights: bool = False) -> ReadOptions:
        return ReadOptions(**vars(self), whole_weights=whole_weights)

    def paths(self, graph: str) -> list[str]:
        return [graph, *filter(None, [self.nodes])]


@Parameter(name="*", group=RUNNING)
@dataclass(frozen=True, kw_only=True)
class Session:
    master: Annotated[str | None, Parameter(metavar="URL")] = None
    """Run on this Spark master, such as local[*]. By default a small local input needs no Spark."""
    conf: Annotated[list[str], Parameter(metavar="KEY=VALUE", show_default=False)] = field(default_factory=list)
    """A Spark setting; may be repeated. spark.log.level=INFO shows Spark's own log."""
    config: Annotated[str | None, Parameter(metavar="FILE.toml")] = None
    """A file of options, which flags overrule."""
    date: Annotated[str | None, Parameter(metavar="YYYY-MM-DD")] = None
    """What {date} stands for in paths; by default today."""
    json: Annotated[bool, Parameter(show_default=False)] = False
    """Print the result as one JSON object."""
    quiet: Annotated[bool, Parameter(show_default=False)] = False
    """Print no progress and no notices."""

    def settings(self) -> dict[str, str]:
        for setting in self.conf:
            if setting.find("=") < 1:
                raise InputError(f"--conf takes KEY=VALUE, not {setting!r}.")
        return dict(setting.split("=", 1) for setting in self.conf)


@Parameter(name="*", group=RUNNING)
@dataclass(frozen=True, kw_only=True)
class Run(Session):
    """For a command that writes."""

    overwrite: Annotated[bool, Parameter(show_default=False)] = False
    """Replace an earlier result at --out."""
    work_dir: Annotated[str | None, Parameter(metavar="URI")] = None
    """Where the result is built; by default beside --out."""


def chosen_options(
    methods: Mapping[str, Any], name: str, flags: dict[str, Any], chooser: str = "--method"
) -> dict[str, Any]:
    """From the flags of all methods, those that were given. They must belong to the named one."""
    given = {key: value for key, value in flags.items() if value is not None}
    for key in given:
        owners = [method for method, options in methods.items() if key in (field.name for field in fields(options))]
        if name not in owners:
            raise InputError(f"--{key.replace('_', '-')} belongs to {chooser} {' or '.join(owners)}, not to {name}.")
    return given


DEFAULT_READING, DEFAULT_SESSION, DEFAULT_RUN = Reading(), Session(), Run()
