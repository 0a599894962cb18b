"""Describe the public interface of the gsum that is imported, from the outside.

A description is a set of facts. Each has a subject, an aspect and a word: ("gsum diff", "defaults", "--top=5").
An addition to the interface leaves every fact true, and a removal or a change makes one false.
"""

import errno
import inspect
import io
import json
import os
import re
import runpy
import sys
import textwrap
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

import pyarrow.parquet as pq

import gsum_spark as gs
from gsum_spark.cli import main
from tests.released.inputs import gsum, succeed

_NEVER_CONSTRUCTED = {"Graph", "Index", "Summary", "Table"}  # users get them from functions
# Instances show the attributes that a constructor sets. Those of other classes are annotated fields.
_INSTANCES = {
    "Diff": lambda: gs.diff(_INSTANCES["Summary"](), _INSTANCES["Summary"]()),
    "Graph": lambda: gs.read_graph("edges.tsv"),
    "Index": lambda: gs.build_index("molecules.txt"),
    "Summary": lambda: gs.summarize(gs.read_graph("edges.tsv")),
}
_PROTOCOLS = {"__len__", "_repr_html_"}  # public in spite of their underscores
_APPENDED = re.compile(r"graphs_[0-9a-f]{12}")  # the table that an append adds to an index has a random name
_METHODS = {"blocks": "", "ksummary": "--k 4", "regularity": "", "lossless": ""}
_LABELS = "--nodes labels.tsv --label letter"
_QUESTIONS = ["adjacency a00 b00", "degree a00", "centrality a00", "triangles", "triangles a00", "density", "maxcut"]
_SHAPES = ["wedges", "triangles", "stars", "paths", "4-cycles", "4-cliques"]

# These run in order, with --json, beside the files of `write_inputs`.
EXAMPLES = [
    "inspect edges.tsv",
    "inspect pair.gml",
    "inspect bad_row.tsv",
    "shard edges.tsv --nodes labels.tsv --label letter parity --out shards",
    "show shards",
    *(
        command
        for method, size in _METHODS.items()
        for command in (
            f"summarize edges.tsv {_LABELS} --method {method} {size} --no-report --out {method}",
            f"show {method}",
            f"evaluate {method} edges.tsv --truth labels.tsv --truth-label letter",
            f"restore {method} --out {method}.tsv --nodes-out {method}_nodes.tsv",
        )
    ),
    "summarize arcs.tsv --directed --weight amount --no-report --out weighted",
    "summarize purchases.tsv --bipartite --no-report --out bipartite",
    "summarize edges.tsv --unknown unknown.tsv --no-report --out unknown",
    "summarize edges.tsv --method ksummary --budget 0.5 --no-report --out budget",
    "summarize bad_row.tsv --skip-bad-rows --conf a=1 --conf b=2 --no-report --out skipped",
    "summarize changed.tsv --k 5 --no-report --out changed",
    "summarize thinned.tsv --previous blocks --no-report --out thinned",
    "report blocks --out report.html",
    "export blocks --out supergraph.graphml",
    "export blocks --out supergraph.gexf",
    "export blocks --table nodes --out exported.tsv",
    *(f"query {method} {question}" for method in ("blocks", "lossless") for question in _QUESTIONS),
    *(f"query blocks subgraphs {shape}" for shape in _SHAPES),
    *(f"query weighted {side}degree 0" for side in ("", "in-", "out-")),
    *(f"query lossless {side}neighbours a00" for side in ("", "in-", "out-")),
    "query blocks between a00,a01 b00,b01",
    "query blocks between --sets some.tsv others.tsv",
    "query blocks --file questions.txt",
    "query blocks degree --file some.tsv --out degrees.tsv",
    "diff blocks changed --nodes-out moved.tsv",
    "diff blocks thinned",
    "diff blocks changed --fail-above 0.01",
    "classify blocks changed.tsv --out classified.tsv",
    "nightly --config nightly.toml --date 2030-01-01",
    "nightly --config nightly.toml --date 2030-01-02 --fail-above 0.01",
    "nightly --config nightly.toml --date 2030-01-02",
    "nightly --config nightly.toml --date 2030-01-09",
    "pack lossless --out packed.gsum",
    "show packed.gsum",
    "restore packed.gsum --out unpacked.tsv",
    "similar edges.tsv --out similar.tsv",
    "score-labels edges.tsv --nodes labels.tsv --label letter parity --shuffles 2",
    "index molecules.txt --out index",
    "index more_molecules.txt --append --out index",
    "show index",
    "search index query.txt --tau 2 --edits --out within.tsv",
    "search index query.txt --top 2 --out nearest.tsv",
    "search index query.txt --method gbda --tau 2 --score paper --out likely.tsv",
    "index networks --for spectral --out spectral",
    "show spectral",
    "search spectral edges.tsv --method spectral --out alike.tsv",
    "generate planted --nodes 40 --blocks 2 --out planted.tsv",
    "generate dense --nodes 20 --blocks 2 --out dense.tsv",
    "generate noisy --nodes 20 --clusters 2 --out noisy.tsv",
    "generate preferential --nodes 20 --links 2 --out preferential.tsv",
    "generate database --graphs 3 --nodes 12 --queries 1 --out database.tsv",
    "summarize missing.tsv --out nothing",
    "summarize edges.tsv --out blocks",
    "summarize edges.tsv --no-such-flag --out nothing",
    "no-such-command",
]


def _arguments(parameters):
    """A word for each argument, and one for all that are required, so that a new required one is a change.

    `2:seed=0` may be given second or by name, `2/seed` only second, and `seed=0` only by name, in any order.
    """
    required = []
    for place, parameter in enumerate(parameters, 1):
        marks = {
            parameter.POSITIONAL_ONLY: f"{place}/",
            parameter.POSITIONAL_OR_KEYWORD: f"{place}:",
            parameter.VAR_POSITIONAL: f"{place}*",
            parameter.VAR_KEYWORD: "**",
        }
        word = marks.get(parameter.kind, "") + parameter.name
        if parameter.default is not parameter.empty:
            word += f"={parameter.default!r}".replace(" ", "")
        elif "*" not in word:
            required.append(parameter.name)
        yield word
    yield f"requires({','.join(required)})"


def _parameters(function):
    return list(inspect.signature(function).parameters.values())


def _class_facts(name, cls):
    if issubclass(cls, BaseException):
        yield from (("bases", base.__name__) for base in cls.__mro__[1:-1])
        return
    if name not in _NEVER_CONSTRUCTED:
        yield from (("arguments", word) for word in _arguments(_parameters(cls)))
    fields = [field for base in cls.__mro__ for field in inspect.get_annotations(base)]
    for member in dir(_INSTANCES[name]()) if name in _INSTANCES else {*dir(cls), *fields}:
        if member.startswith("_") and member not in _PROTOCOLS:
            continue
        stored = inspect.getattr_static(cls, member, None)
        if isinstance(stored, classmethod | staticmethod):
            yield from ((f"{name}.{member}()", word) for word in _arguments(_parameters(getattr(cls, member))))
        elif inspect.isfunction(stored):
            yield from ((f"{member}()", word) for word in _arguments(_parameters(stored)[1:]))
        else:
            yield "attributes", member


def python_facts():
    """The names of `gs.__all__`, with their arguments, methods, attributes and bases. Reads the inputs."""
    for name in gs.__all__:
        value = getattr(gs, name)
        yield "gs", "names", name
        if inspect.isclass(value):
            yield from ((f"gs.{name}", *fact) for fact in _class_facts(name, value))
        elif callable(value):
            yield from ((f"gs.{name}", "arguments", word) for word in _arguments(_parameters(value)))


def _help_rows(command):
    """The title of the panel, the names and the description of each row of a command's help."""
    with mock.patch.dict(os.environ, COLUMNS="1000"):  # so that no row is wrapped
        text = re.sub(r"\x1b\[[\d;]*m", "", succeed(f"{command} --help"))
    panel = None
    for line in text.splitlines():
        if title := re.match(r"╭─ (.+?) ─", line):
            panel = title[1]
        elif row := re.match(r"│ [* ]{0,3}(\S+(?: \S+)*)(.*)│", line):
            yield panel, re.findall(r"[\w-]+", row[1]), row[2]


def _needs_value(command, flag):
    """Without the value that a flag needs, the parser does not get as far as the config file."""
    return "absent.toml" not in gsum(f"{command} {flag} --config absent.toml").errors


def _choices(flag, description):
    listed = re.search(r"\[choices: (.+?)\]", description)
    if not listed and flag == "--format":  # its help lists them in a sentence
        listed = re.search(r"(\w+(, \w+){2,}( or \w+)?)", re.sub(r" \(.*?\)", "", description))
    return re.split(", | or ", listed[1]) if listed else []


def _unknown_key(command, keys):
    """The first of the keys that a command refuses as unknown, or None. No key takes these values, so nothing runs."""
    Path("keys.toml").write_text("".join(f"{key} = [[1]]\n" for key in keys))
    run = gsum(f"{command} --config keys.toml")
    assert run.status == 2 and "keys.toml" in run.errors, f"gsum {command} did not refuse its config file: {run.errors}"
    return next((word for word in re.findall(r"'(\w+)'", run.errors) if word in keys), None)


def _config_keys(command, keys):
    """Those of the keys that a config file may hold."""
    keys = sorted(keys - {"config"})
    while unknown := _unknown_key(command, keys):
        keys.remove(unknown)
    return keys


def command_facts(command="", valued=None):
    """The commands, with their arguments, flags, choices, defaults and config keys. Writes to the current folder."""
    subject, valued = f"gsum {command}".strip(), {} if valued is None else valued
    if not command:  # config keys are found by this refusal, so it must come before that of a value
        assert _unknown_key("show", ["top", "nonsense"]) == "nonsense"
    positionals, required, keys = [], [], set()
    for panel, names, description in _help_rows(command):
        flags = [name for name in names if name.startswith("-")]
        if panel == "Commands":
            yield from ((subject, "flags", flag) for flag in flags)
            if not flags:
                yield subject, "commands", names[0]
                yield from command_facts(f"{command} {names[0]}".strip(), valued)
            continue
        keys.add(names[0].lstrip("-").lower().replace("-", "_"))
        if not names[0].startswith("-"):
            positionals.append(names[0])
        if "[required]" in description:
            required.append(names[0])
        for flag in flags:
            if flag not in valued:  # tried once for all commands, as parsing is slow
                valued[flag] = _needs_value(command, flag)
            yield subject, "flags that need a value" if valued[flag] else "flags", flag
        if len(flags) > 1:
            yield subject, "opposites", "/".join(flags[:2])
        yield from ((subject, f"choices of {names[0]}", choice) for choice in _choices(names[0], description))
        if default := re.search(r"\[default: (\S+?)\]", description):
            yield subject, "defaults", f"{names[0]}={default[1]}"
    if keys:
        yield from ((subject, "arguments", f"{place}:{name}") for place, name in enumerate(positionals, 1))
        yield subject, "arguments", f"requires({','.join(sorted(required))})"
        yield from ((subject, "config keys", key) for key in _config_keys(command, keys))


def job_facts(checkout):
    """The files of jobs/, and the command whose help each prints."""
    for job in (checkout / "jobs").glob("*.py"):
        arguments = mock.patch.object(sys, "argv", [str(job), "--help"])
        with arguments, redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
            runpy.run_path(str(job), run_name="__main__")
        yield "jobs/", "runs", f"{job.name}:{re.search(r'gsum ([a-z-]+)', output.getvalue())[1]}"


def _json_keys(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield path, _APPENDED.sub("graphs_*", key).replace(" ", "+")  # a word has no spaces
            yield from _json_keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _json_keys(inner, f"{path}[]")


def _columns(command):
    """The columns of the tables that a command wrote."""
    for flag, path in re.findall(r"(--out|--nodes-out) (\S+)", command):
        if path.endswith(".tsv"):
            yield from ((f"columns of {flag}", name) for name in Path(path).read_text().splitlines()[0].split("\t"))
        for part in Path(path).glob("*/*.parquet"):
            table = _APPENDED.sub("graphs_*", part.parent.name)
            yield from ((f"columns of {table}/", name) for name in pq.read_schema(part).names)


class _FullDisk(io.StringIO):
    def write(self, text):
        raise OSError(errno.ENOSPC, "No space left on device")


def result_facts():
    """The exit status, JSON keys and written columns of each example. The current folder must hold the inputs."""
    for command in EXAMPLES:
        run, subject = gsum(f"{command} --json"), f"$ gsum {' '.join(command.split())}"
        yield subject, "exit status", str(run.status)
        if run.output:
            yield from ((subject, *fact) for fact in _json_keys(json.loads(run.output), "json"))
        if run.status == 0:
            yield from ((subject, *fact) for fact in _columns(command))
    with redirect_stdout(_FullDisk()), redirect_stderr(io.StringIO()):
        status = main(["show", "blocks"])
    yield "$ gsum show blocks > a full disk", "exit status", str(status)


def to_text(facts):
    """Each subject on a line, and below it each aspect with its words."""
    subjects = defaultdict(lambda: defaultdict(set))
    for subject, aspect, word in facts:
        subjects[subject][aspect].add(word)
    lines = []
    for subject, aspects in subjects.items():
        lines.append(subject)
        for aspect, words in sorted(aspects.items()):
            indents = dict.fromkeys(["initial_indent", "subsequent_indent"], f"  {aspect}: ")
            text = " ".join(sorted(words))
            lines += textwrap.wrap(text, 120, break_long_words=False, break_on_hyphens=False, **indents)
    return "".join(f"{line}\n" for line in lines)


def from_text(text):
    """The facts that `to_text` wrote."""
    subject = None
    for line in text.splitlines():
        if line.startswith(" "):
            aspect, words = line.strip().split(": ", 1)
            yield from ((subject, aspect, word) for word in words.split())
        else:
            subject = line
