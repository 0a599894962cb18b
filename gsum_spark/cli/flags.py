"""The flags that several commands share. Those of the library's options are made from their declarations."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeVar, get_origin

import cyclopts
from cyclopts import Group

from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.options import KEEP, TEXT_OPTIONS, ReadOptions
from gsum_spark.methods.registry import DEFAULT, METHODS, OPTIONS
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import Flag, flag_name, flags_of

if sys.version_info >= (3, 11):
    Parameter = cyclopts.Parameter
else:

    def Parameter(*names: Any, metavar: str | None = None, **settings: Any) -> Any:
        """cyclopts 4, the last release for Python 3.10, has no `metavar` and shows none in its help."""
        return cyclopts.Parameter(*names, **settings)


TEXT, RUNNING = Group("Reading text and sheets", sort_key=3), Group("Running", sort_key=4)

Level = Annotated[int, Parameter(help="Take the groups of this level as the supernodes. Level 0 has the finest.")]

EdgeType = Annotated[str | None, Parameter(metavar="NAME", help="Take only the edges of this type.")]

Keep = Annotated[list[str] | None, Parameter(metavar="COL", help=KEEP, consume_multiple=True)]

Declared = dict[str, tuple[Flag, Group | None]]  # by key


class _Default(str):
    """A default that `--help` shows, and that can be told from the same text given as a flag."""


class Flags:
    """A set of flags that a command takes as one argument. A flag that was not given is None."""

    def given(self) -> dict[str, Any]:
        return {
            key: value for key, value in vars(self).items() if value is not None and not isinstance(value, _Default)
        }


F = TypeVar("F", bound=Flags)


def with_flags(declared: Declared, **defaults: str) -> Callable[[type[F]], type[F]]:
    """Make the class a dataclass with a field for each flag."""

    def decorate(flags: type[F]) -> type[F]:
        fields = {}
        for key, (flag, group) in declared.items():
            settings: dict[str, Any] = {"help": flag.help, "metavar": flag.metavar, "negative": flag.negative}
            settings |= {"name": flag_name(key), "group": group, "consume_multiple": get_origin(flag.kind) is list}
            fields[key] = Annotated[flag.kind | None, Parameter(**{name: own for name, own in settings.items() if own})]
            setattr(flags, key, defaults.get(key))
        flags.__annotations__ = fields
        return Parameter(name="*")(dataclass(frozen=True, kw_only=True)(flags))

    return decorate


def _reading_flags(options: Any, title: str) -> Declared:
    group = Group(title, sort_key=2)
    return {key: (flag, TEXT if key in TEXT_OPTIONS else group) for key, flag in flags_of(options).items()}


def choice_flags(chooser: str, help: str, kinds: Mapping[str, Any], titles: Mapping[str, str]) -> Declared:
    """Declare a flag that chooses one of several kinds of options, and the flags of them all.

    A flag of one kind is listed under that kind's title. One that several share has the help of each.
    """
    declared: Declared = {chooser: (Flag(Literal[tuple(kinds)], help), None)}
    groups = {name: Group(titles[name], sort_key=1) for name in kinds}
    for key in dict.fromkeys(key for options in kinds.values() for key in flags_of(options)):
        owners = {name: flags_of(options)[key] for name, options in kinds.items() if key in flags_of(options)}
        (name, flag), *others = owners.items()
        shared = " ".join(f"{titles[name]}: {flag.help[0].lower()}{flag.help[1:]}" for name, flag in owners.items())
        declared[key] = (flag._replace(help=shared), None) if others else (flag, groups[name])
    return declared


_TITLES = {name: method.title for name, method in METHODS.items()}


@with_flags(choice_flags("method", "The kind of summary.", OPTIONS, _TITLES), method=_Default(DEFAULT.name))
class MethodFlags(Flags):
    pass


@with_flags(_reading_flags(ReadOptions, "Reading the graph"))
class Reading(Flags):
    def options(self, whole_weights: bool = False, keeps_times: bool = False) -> ReadOptions:
        return ReadOptions(**self.given(), whole_weights=whole_weights, keeps_times=keeps_times)


@with_flags(_reading_flags(DatabaseOptions, "Reading the graphs"))
class DatabaseReading(Flags):
    def options(self) -> DatabaseOptions:
        return DatabaseOptions(**self.given())


@Parameter(name="*", group=RUNNING)
@dataclass(frozen=True, kw_only=True)
class Session:
    master: Annotated[str | None, Parameter(metavar="URL")] = None
    """Run on this Spark master, such as local[*]. By default a small local input needs no Spark."""
    remote: Annotated[str | None, Parameter(metavar="URL")] = None
    """Run through Spark Connect: sc://HOST:PORT, or local[N] to start a server. By default, SPARK_REMOTE."""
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
    """The flags of a command that writes."""

    overwrite: Annotated[bool, Parameter(show_default=False)] = False
    """Replace an earlier result at --out."""
    work_dir: Annotated[str | None, Parameter(metavar="URI")] = None
    """Where the result is built; by default beside --out."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class QueryFlags:
    file: Annotated[str | None, Parameter(metavar="FILE")] = None
    """Questions, one a line. Or, if a question is named, a table of the nodes or pairs to ask it of."""
    sets: Annotated[tuple[str, str] | None, Parameter(metavar="FILE FILE")] = None
    """For between: two tables of node ids."""
    header: Annotated[bool | None, Parameter(negative="--no-header")] = None
    """Whether the first row of a table of ids names the columns."""
    src: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column of sources in a table of pairs: a name, or a position from 1."""
    dst: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column of targets in a table of pairs."""
    node_id: Annotated[str | None, Parameter(metavar="COL")] = None
    """The column of ids in a table of nodes."""
    allow_unknown: Annotated[bool, Parameter(show_default=False)] = False
    """With --file, answer null for a node that the summary lacks."""
    unweighted: Annotated[bool, Parameter(show_default=False)] = False
    """Count a linked pair once, whatever its weight or multiplicity."""
    seed: int = 0
    """The seed of the search for a cut."""
