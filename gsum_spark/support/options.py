"""Options that are declared once, as fields of a frozen dataclass.

The command line, config files, keyword arguments and docstrings are all made from these declarations.
"""

import functools
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import MISSING, field, fields
from typing import Any, Literal, NamedTuple, TypeVar, get_args

from gsum_spark.support.errors import InputError

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class Flag(NamedTuple):
    """How an option appears on the command line and in a config file."""

    kind: Any  # bool, int, float, str, a list or a Literal. Python may take more, such as a DataFrame for a path.
    help: str
    metavar: str | None = None
    negative: str | None = None  # the flag that sets a bool to False
    rivals: str | None = None  # options with the same word exclude each other: a flag for one overrules a file's other
    is_input: bool = False  # whether it names a table that the run reads
    # Whether a later run takes the value from a manifest: as it finds rows and columns, or picks labels and weights.
    recall: Literal["layout", "values"] | None = None
    chooses: bool = False  # whether it implies the kind of options that it belongs to
    tabular: bool = False  # whether it applies to every database that is read from tables of edges


def option(kind: Any, help: str, *, default: Any = None, **more: Any) -> Any:
    """Declare a dataclass field as an option. `more` holds the other fields of `Flag`."""
    return field(default=default, metadata={Flag: Flag(kind, help, **more)})


def flags_of(options: Any) -> dict[str, Flag]:
    """Return the declared options of a dataclass, by name."""
    return {own.name: own.metadata[Flag] for own in fields(options) if Flag in own.metadata}


def flag_name(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def inputs_of(options: Any) -> list[Any]:
    """Return the tables that these options name: paths as text, and anything else as it is."""
    values = (getattr(options, name) for name, flag in flags_of(options).items() if flag.is_input)
    return [os.fspath(value) if isinstance(value, os.PathLike) else value for value in values if value is not None]


def input_paths(options: Any) -> list[str]:
    return [value for value in inputs_of(options) if isinstance(value, str)]


def _described(docstring: str | None, options: Any) -> str:
    """Insert a line for each option at the end of the docstring's `Args`, which is made if there is none."""
    sections = inspect.cleandoc(docstring or "").split("\n\n")
    if not any(section.startswith("Args:") for section in sections):
        sections.insert(next((at for at, own in enumerate(sections) if own.startswith("Example:")), 1), "Args:")
    lines = (f"{name}: {flag.help}" for name, flag in flags_of(options).items())
    more = "".join(f"\n{textwrap.fill(line, 116, initial_indent=' ' * 4, subsequent_indent=' ' * 8)}" for line in lines)
    return "\n\n".join(section + more * section.startswith("Args:") for section in sections)


def documented(options: type[T]) -> type[T]:
    """Add the options of a dataclass to its docstring."""
    options.__doc__ = _described(options.__doc__, options)
    return options


def takes_options(options: Any) -> Callable[[F], F]:
    """Give a function's `**keywords` the names of these options, in its signature and its docstring."""

    def decorate(function: F) -> F:
        own = list(inspect.signature(function).parameters.values())[:-1]
        more = [
            inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default, annotation=one.type)
            for one in fields(options)
            if Flag in one.metadata
        ]
        signature = inspect.signature(function).replace(parameters=[*own, *more])

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            signature.bind(*arguments, **keywords)
            return function(*arguments, **keywords)

        vars(checked)["__signature__"], checked.__doc__ = signature, _described(function.__doc__, options)
        return checked  # type: ignore[return-value]

    return decorate


def implied_kind(kinds: Mapping[str, Any], given: Mapping[str, Any], default: str) -> str:
    """Return the kind of options that one of the given ones implies, or else the default."""
    implied = (
        name for name, own in kinds.items() for key, flag in flags_of(own).items() if flag.chooses and key in given
    )
    return next(implied, default)


def chosen_options(kinds: Mapping[str, Any], name: str, given: Mapping[str, Any], chooser: str = "--method") -> Any:
    """Make the options of the kind with this name. Refuse a given value that belongs only to other kinds."""
    require_choice(chooser, name, tuple(kinds))
    for key in given:
        if name not in (owners := [own for own, options in kinds.items() if key in flags_of(options)]):
            raise InputError(f"{flag_name(key)} belongs to {chooser} {' or '.join(owners)}, not to {name}.")
    required = {own.name: None for own in fields(kinds[name]) if own.default is MISSING}  # the options explain these
    return kinds[name](**required | dict(given))


def require_choice(flag: str, value: object, choices: Any) -> None:
    """Refuse a value that is not among the choices, which are a tuple or a Literal."""
    if value not in (choices := get_args(choices) or choices):
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}.")
