"""`--config`: a TOML file gives the options that flags do not."""

import difflib
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args, get_origin

from cyclopts import App, Argument, ArgumentCollection, Token

from gsum_spark.support.errors import InputError
from gsum_spark.workflows.dates import any_date, has_date, misspelled, parse_date, with_date

_MOST_BYTES = 2**20
_RIVALS = (("k", "max_k", "budget"), ("sample_nodes", "sample_edges"))  # a flag for one overrules them all
_SPELLINGS = "Write {date}, {date-1} or {date:%Y/%m/%d}."
_USUAL_WORDS = {"input": "graph", "edges": "graph", "output": "out", "undirected": "directed"}

Options = dict[str, Argument]  # by key


def _read(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise InputError(f"--config {path} has over {_MOST_BYTES:,} bytes. Name a TOML file of options.")
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"--config {path} cannot be read: {error.strerror}. Name a file on this machine.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it so.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f'{path} is not TOML: {error}. Write lines such as out = "runs/{{date}}".') from error


def _options(arguments: ArgumentCollection) -> Options:
    return {
        own.name.lstrip("-").lower().replace("-", "_"): own for own in arguments if own.name != "*" and not own.children
    }


def _commands(app: App) -> dict[str, Options]:
    """The kinds of `generate` count as one."""
    found: dict[str, Options] = {}
    for name in (name for name in app if not name.startswith("-")):
        kinds = [app[name]] if app[name].default_command else [app[name][kind] for kind in app[name] if kind[0] != "-"]
        found[name] = {key: own for kind in kinds for key, own in _options(kind.assemble_argument_collection()).items()}
    return found


def _unknown(app: App, path: str, key: str, command: str) -> InputError:
    commands = _commands(app)
    known, plain = sorted(commands[command].keys() - {"config"}), key.lower().strip("_")
    if (plain.removeprefix("no_") in known and plain.startswith("no_")) or plain == "undirected":
        cure = f"Write {_USUAL_WORDS.get(plain, plain.removeprefix('no_'))} = false."
    elif near := difflib.get_close_matches(_USUAL_WORDS.get(plain, plain), known, 1, 0.65):
        cure = f"Did you mean {near[0]!r}?"
    elif owners := [name for name, options in commands.items() if key in options and key != "config"]:
        cure = f"If it is meant for gsum {owners[0]}, put it under [{owners[0]}]."
    else:
        cure = f"Keys are the flags of gsum {command} --help."
    return InputError(f"{path}: gsum {command} has no option {key!r}. {cure}")


def _keys(path: str, table: dict[str, Any]) -> dict[str, Any]:
    keys = {key.replace("-", "_"): value for key, value in table.items()}
    if len(keys) < len(table):
        raise InputError(f"{path} has a key twice, with - and with _. Keep one.")
    return keys


def _values(app: App, path: str, command: str, options: Options) -> dict[str, Any]:
    """Keys at the top, then those of the command's sections. Other commands' sections are only checked."""
    config = _read(path)
    sections = {name: _keys(path, own) for name, own in config.items() if isinstance(own, dict) and name != "conf"}
    commands = _commands(app) if sections else {}
    for name, section in sections.items():
        if name not in commands:
            near = difflib.get_close_matches(name, [*commands, "conf"], 1, 0.7)
            cure = f"Did you mean [{near[0]}]?" if near else "Put its keys at the top, before any section."
            raise InputError(f"{path}: the section [{name}] names no command. {cure}")
        if unknown := [key for key in section if key not in commands[name] or key == "config"]:
            raise _unknown(app, path, unknown[0], name)
    values = _keys(path, {key: value for key, value in config.items() if key not in sections})
    if command == "nightly":
        values |= {key: own for key, own in sections.get("diff", {}).items() if key == "fail_above"}
        values |= sections.get("summarize", {})
    elif command == "summarize":  # a night's file serves to try a summary by hand
        values.pop("fail_above", None)
    values |= sections.get(command, {})
    if unknown := [key for key in values if key not in options or key == "config"]:
        raise _unknown(app, path, unknown[0], command)
    return values


def _settings(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Spark's keys have dots, which TOML takes for nested tables unless they are quoted."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            parts = value if isinstance(value, list) else [value]
            yield f"{prefix}{key}={','.join(str(own).lower() if isinstance(own, bool) else str(own) for own in parts)}"


def _tokens(path: str, key: str, value: Any, argument: Argument) -> list[Token]:
    hints = (argument.hint, *get_args(argument.hint))
    listed = argument.is_var_positional() or any(get_origin(hint) in (list, tuple) for hint in hints)
    value = list(_settings(value)) if key == "conf" and isinstance(value, dict) else value
    parts = value if listed and isinstance(value, list) else [value]
    if any(isinstance(own, list | dict) or isinstance(own, bool) != (bool in hints) for own in parts):
        kind = "true or false" if (bool in hints) else "text or a number"
        raise InputError(f"{path}: {key} takes {kind}, not {value!r}.")
    if key != "conf" and (odd := next(filter(None, (misspelled(str(own)) for own in parts)), None)):
        raise InputError(f"{path}: {key} holds {odd}. {_SPELLINGS}")
    return [Token(keyword=key, value=str(own), source=path, index=at) for at, own in enumerate(parts)]


def _given(argument: Argument) -> str | None:
    return argument.tokens[-1].value if argument.tokens else None


def apply_config(app: App, commands: Sequence[str], arguments: ArgumentCollection) -> None:
    """Fill in the command's arguments from its file, and then the date into them."""
    options, nightly = _options(arguments), tuple(commands) == ("nightly",)
    if "config" not in options:
        return
    flags = {key for key, own in options.items() if own.tokens}
    if (path := _given(options["config"])) is not None:
        for key, value in _values(app, path, commands[0], options).items():
            tokens = _tokens(path, key, value, own := options[key])
            if key == "conf" or not flags & {key, *(rival for rivals in _RIVALS if key in rivals for rival in rivals)}:
                own.tokens[:0] = tokens
    if nightly and (odd := misspelled(_given(options["out"]) or "")):
        raise InputError(f"--out holds {odd}. {_SPELLINGS}")
    if nightly and not options["previous"].tokens and (others := any_date(_given(options["out"]) or "")):
        options["previous"].tokens.append(Token(value=others))
    options.pop("question", None)  # it holds ids
    day = parse_date(_given(options["date"]))
    if nightly or any(has_date(token.value) for own in options.values() for token in own.tokens):
        options["date"].tokens[:] = [Token(value=day.isoformat())]
    for own in options.values():
        own.tokens[:] = [token.evolve(value=with_date(token.value, day)) for token in own.tokens]
