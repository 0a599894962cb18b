"""Config files, whose keys are a command's flags, and the run's date in paths: {date}, {date-1}, {date:%Y/%m/%d}.

The command line and `nightly` read them by the same rules.
"""

import difflib
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, get_origin

from gsum_spark.io.options import ReadOptions
from gsum_spark.methods.registry import OPTIONS
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import Flag, flags_of

_PLACEHOLDER = re.compile(r"\{date(?:\s*([+-])\s*(\d{1,4}))?(?::([^{}]*%[^{}]*))?\}")
_MAX_DATES = 10_000
_MISSPELLED = re.compile(r"\$?\{+[^{},]*\}+")  # with a comma, it is a glob of Hadoop's


def parse_date(text: str | None, flag: str = "--date") -> date:
    try:
        if text is not None and not re.fullmatch(r"[12]\d{3}-\d\d-\d\d", text):
            raise ValueError(text)
        return date.today() if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag} must be a day such as 2030-01-31, not {text!r}.") from None


def date_range(first: str | None, last: str | None) -> list[date]:
    """Return the days from --from to --to, with both. The last is today by default."""
    if first is None:
        raise InputError("--to ends a range of dates. Say with --from where it starts.")
    start, end = parse_date(first, "--from"), parse_date(last, "--to")
    if not 0 <= (end - start).days < _MAX_DATES:
        raise InputError(f"--from {start} must be at most {_MAX_DATES:,} days before --to {end}, and not after it.")
    return [start + timedelta(days) for days in range((end - start).days + 1)]


def has_date(text: str) -> bool:
    return bool(_PLACEHOLDER.search(text))


def with_date(text: str, day: date) -> str:
    def spelled(found: re.Match[str]) -> str:
        return (day + timedelta(int(found[1] + found[2]) if found[1] else 0)).strftime(found[3] or "%Y-%m-%d")

    return _PLACEHOLDER.sub(spelled, text)


def any_date(text: str) -> str | None:
    """Return a glob for the path on all days, or None if it has no date, or has characters that a glob would use."""
    if not has_date(text) or re.search(r"[*?\[\]{}\\]", _PLACEHOLDER.sub("", text)):
        return None
    digits = {"%Y": "[0-9]" * 4, "%m": "[0-9]" * 2, "%d": "[0-9]" * 2}
    return _PLACEHOLDER.sub(
        lambda found: re.sub("%.", lambda own: digits.get(own[0], "*"), found[3] or "%Y-%m-%d"), text
    )


def misspelled(text: str) -> str | None:
    """Return the first text in braces that is not a date's placeholder, if there is one."""
    return next((found for found in _MISSPELLED.findall(text) if not _PLACEHOLDER.fullmatch(found)), None)


Texts = dict[str, list[str]]  # by key, an option's value as the command line would give it
# Lists the keys of each command, which is slow. None leaves a command's section unchecked.
Commands = Callable[[], Mapping[str, Collection[str] | None]]

_MAX_BYTES = 2**20
_SPELLINGS = "Write {date}, {date-1} or {date:%Y/%m/%d}."
_USUAL_WORDS = {"input": "graph", "edges": "graph", "output": "out", "undirected": "directed"}
_FLAGS = {key: flag for options in (ReadOptions, *OPTIONS.values()) for key, flag in flags_of(options).items()}

# What `nightly` must know of the command line: its own keys, those that it leaves alone, and the other sections.
_JOB_KINDS: dict[str, Any] = {
    "seed": int,
    "report": bool,
    "overwrite": bool,
    "fail_above": float,
    "false_alarms": float,
}
_JOB_KINDS |= dict.fromkeys(("out", "method", "work_dir", "date", "from", "to"), str)
NIGHTLY_FLAGS = _FLAGS | {key: Flag(kind, "") for key, kind in _JOB_KINDS.items()}
NIGHTLY_FLAGS["graph"] = Flag(str, "", is_input=True)
SESSION_KEYS = ("master", "remote", "conf", "json", "quiet")
OTHER_COMMANDS = (
    *("inspect", "show", "report", "export", "query", "evaluate", "diff", "classify", "restore", "pack", "shard"),
    *("similar", "score-labels", "index", "search", "generate", "compile", "timeline", "outliers"),
)


_STRAY_TEXT = {  # what a pasted or damaged line holds that an editor hardly shows
    r"\x00": "holds a NUL byte, which text does not. Remove it, or save the file as UTF-8.",
    r"^\s*(```|~~~)": "is a Markdown fence, and no TOML. Remove it, and the other one.",
    r"[\xa0\u202f]": "holds a no-break space. Replace it with a plain space.",
}


def read_config(path: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"--config {path} has over {_MAX_BYTES:,} bytes. Name a TOML file of options.")
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text := text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"--config {path} cannot be read: {error.strerror}. Name a file on this machine.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it so.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = int(found[1]) if (found := re.search(r"at line (\d+)", str(error))) else text.count("\n") + 1
        for pattern, cause in _STRAY_TEXT.items():
            if re.search(pattern, text.split("\n")[number - 1]):
                raise InputError(f"{path}: line {number} {cause}") from error
        raise InputError(f'{path} is not TOML: {error}. Write lines such as out = "runs/{{date}}".') from error


def _require_known(
    keys: Collection[str], known: Collection[str], source: str, command: str, commands: Commands
) -> None:
    """Refuse the first key that the command does not know, with the likeliest cure."""
    if (key := next((key for key in keys if key not in known), None)) is None:
        return
    plain = key.lower().strip("_")
    if (plain.removeprefix("no_") in known and plain.startswith("no_")) or plain == "undirected":
        cure = f"Write {_USUAL_WORDS.get(plain, plain.removeprefix('no_'))} = false."
    elif near := difflib.get_close_matches(_USUAL_WORDS.get(plain, plain), sorted(known), 1, 0.65):
        cure = f"Did you mean {near[0]!r}?"
    elif owners := [name for name, options in commands().items() if key in (options or ())]:
        cure = f"If it is meant for gsum {owners[0]}, put it under [{owners[0]}]."
    else:
        cure = f"Keys are the flags of gsum {command} --help."
    raise InputError(f"{source}: gsum {command} has no option {key!r}. {cure}")


def _keys(source: str, table: Mapping[str, Any]) -> dict[str, Any]:
    keys = {key.replace("-", "_"): value for key, value in table.items()}
    if len(keys) < len(table):
        raise InputError(f"{source} has a key twice, with - and with _. Keep one.")
    return keys


def command_values(
    config: Mapping[str, Any], source: str, command: str, known: Collection[str], commands: Commands
) -> dict[str, Any]:
    """Return the keys at the top, overruled by the command's sections. Other commands' sections are only checked.

    `known` holds the command's keys. `source` names the config in messages.
    """
    sections = {name: _keys(source, own) for name, own in config.items() if isinstance(own, dict) and name != "conf"}
    keys = commands() if sections else {}
    for name, section in sections.items():
        if name not in keys:
            near = difflib.get_close_matches(name, [*keys, "conf"], 1, 0.7)
            cure = f"Did you mean [{near[0]}]?" if near else "Put its keys at the top, before any section."
            raise InputError(f"{source}: the section [{name}] names no command. {cure}")
        _require_known(section, keys[name] or section, source, name, commands)
    values = _keys(source, {key: value for key, value in config.items() if key not in sections})
    if command == "nightly":
        values |= {key: own for key, own in sections.get("diff", {}).items() if key == "fail_above"}
        values |= sections.get("summarize", {})
    elif command == "summarize":  # a night's file serves to try a summary by hand
        values = {key: own for key, own in values.items() if key not in ("fail_above", "false_alarms", "from", "to")}
    values |= sections.get(command, {})
    _require_known(values, known, source, command, commands)
    return values


def _settings(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield KEY=VALUE for each Spark setting. TOML takes a key's dots for nested tables, unless it is quoted."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            parts = value if isinstance(value, list) else [value]
            yield f"{prefix}{key}={','.join(str(own).lower() if isinstance(own, bool) else str(own) for own in parts)}"


def as_texts(source: str, key: str, value: Any, *, boolean: bool, listed: bool) -> list[str]:
    """Check a value against its option, which may be `boolean` or take a list, and return it as text."""
    value = list(_settings(value)) if key == "conf" and isinstance(value, dict) else value
    parts = value if listed and isinstance(value, list | tuple) else [value]
    if any(isinstance(own, list | tuple | dict) or isinstance(own, bool) != boolean for own in parts):
        raise InputError(f"{source}: {key} takes {'true or false' if boolean else 'text or a number'}, not {value!r}.")
    if key != "conf" and (odd := next(filter(None, (misspelled(str(own)) for own in parts)), None)):
        raise InputError(f"{source}: {key} holds {odd}. {_SPELLINGS}")
    return list(map(str, parts))


def overruled(key: str, given: Collection[str]) -> bool:
    """Tell whether a file's key gives way: to the same option, or to one that excludes it."""
    if key in ("master", "remote"):
        return "master" in given or "remote" in given
    if key in ("date", "from", "to"):
        return key in given or "date" in given or (key == "date" and "from" in given)
    rivals = _FLAGS[key].rivals if key in _FLAGS else None
    return key in given or bool(rivals and any(_FLAGS[other].rivals == rivals for other in given if other in _FLAGS))


def with_dates(texts: Texts, *, nightly: bool) -> Texts:
    """Fill the run's date into all values. A nightly run also gets its default `previous`: `out` on any date.

    If it has a range of dates, `each_night` fills those in.
    """
    texts, out = dict(texts), texts.get("out", [""])[-1]
    if nightly and (odd := misspelled(out)):
        raise InputError(f"--out holds {odd}. {_SPELLINGS}")
    if nightly and "previous" not in texts and (others := any_date(out)):
        texts["previous"] = [others]
    if nightly and ("from" in texts or "to" in texts):
        return texts
    day = parse_date(texts["date"][-1] if "date" in texts else None)
    if nightly or any(has_date(text) for own in texts.values() for text in own):
        texts["date"] = [day.isoformat()]
    return {key: [with_date(text, day) for text in own] for key, own in texts.items()}


def each_night(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the options of each date of the range in `from` and `to`, or without a range the options as they are."""
    own = {key: value for key, value in values.items() if key not in ("from", "to")}
    if values.get("from") is None and values.get("to") is None:
        return [own]
    if own.get("date") is not None:
        raise InputError("Give --date, or --from and --to, not both.")
    if not has_date(own["out"]):
        raise InputError("Each date of a range needs its own folder. Put {date} into --out.")

    def filled(value: Any, day: date) -> Any:
        if isinstance(value, list):
            return [filled(part, day) for part in value]
        return with_date(value, day) if isinstance(value, str) else value

    days = date_range(values.get("from"), values.get("to"))
    return [{key: filled(value, day) for key, value in own.items()} | {"date": day.isoformat()} for day in days]


def _parsed(key: str, texts: list[str], kind: Any) -> Any:
    if kind == list[int]:
        return [_parsed(key, [text], int) for text in texts]
    if kind not in (int, float):
        return texts if get_origin(kind) is list else texts[0] == "True" if kind is bool else texts[0]
    with suppress(ArithmeticError, ValueError):
        if (number := Decimal(texts[0])) == kind(number) or kind is float:  # 2e6 is a whole number
            return kind(number)
    raise InputError(f"{key} takes {'a whole number' if kind is int else 'a number'}, not {texts[0]!r}.")


def nightly_values(config: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `each_night` takes, from a config (a path, a dict or None) and keywords that overrule it."""
    is_file = isinstance(config, str | os.PathLike)
    if not (is_file or config is None or isinstance(config, Mapping)):
        raise InputError(f"The config must be the path of a TOML file or a dict, not {type(config).__name__}.")
    source, keys = os.fspath(config) if is_file else "The config", [*NIGHTLY_FLAGS, *SESSION_KEYS]
    commands = {"nightly": keys, "summarize": keys, **dict.fromkeys(OTHER_COMMANDS)}.copy
    stored = command_values(read_config(source) if is_file else config or {}, source, "nightly", keys, commands)
    _require_known(given, NIGHTLY_FLAGS, "The keywords", "nightly", dict)
    given = {key: value for key, value in given.items() if value is not None}
    kept = {key: value for key, value in stored.items() if key in NIGHTLY_FLAGS and not overruled(key, given)}
    texts, objects = Texts(), {}
    for key, value in (kept | given).items():
        flag, where = NIGHTLY_FLAGS[key], "The keywords" if key in given else source
        if flag.is_input and not isinstance(value, str | os.PathLike | int | float | list | date | None):
            objects[key] = value  # such as a DataFrame
        elif value is not None:
            texts[key] = as_texts(where, key, value, boolean=flag.kind is bool, listed=get_origin(flag.kind) is list)
    if missing := [key for key in ("graph", "out") if key not in texts and key not in objects]:
        raise InputError(f"A nightly run needs {missing[0]!r}, in its config or as a keyword.")
    filled = with_dates(texts, nightly=True)
    return objects | {key: _parsed(key, own, NIGHTLY_FLAGS[key].kind) for key, own in filled.items()}
