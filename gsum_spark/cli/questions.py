"""Questions as words, on the command line or in a file, and their answers."""

import csv
import difflib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from gsum_spark.api.facade import unwrap
from gsum_spark.api.questions import Direction, Questions
from gsum_spark.summary.queries.batches import BY_ROW, UnknownNode, answer_ids
from gsum_spark.summary.queries.shapes import shape_name
from gsum_spark.support.errors import InputError

_ARGUMENTS = {
    "adjacency": "U V",
    "degree": "V",
    "out-degree": "V",
    "in-degree": "V",
    "centrality": "V",
    "triangles": "[V]",
    "density": "",
    "subgraphs": "SHAPE",
    "between": "U1,U2,... V1,V2,...",
    "maxcut": "",
    "neighbours": "V",
    "out-neighbours": "V",
    "in-neighbours": "V",
}
_DIRECTIONS: dict[str, Direction] = {"out-neighbours": "out", "in-neighbours": "in", "neighbours": "all"}


def question_name(word: str) -> str:
    name = word.lower().replace("_", "-").replace("neighbors", "neighbours").removeprefix("edges-")
    if name not in _ARGUMENTS:
        near = difflib.get_close_matches(name, _ARGUMENTS, 1)
        cure = f"Did you mean {near[0]}?" if near else f"Ask one of {', '.join(_ARGUMENTS)}."
        raise InputError(f"There is no question {word!r}. {cure}")
    return name


class Asked(NamedTuple):
    name: str
    arguments: Sequence[str]

    @classmethod
    def of(cls, words: Sequence[str]) -> "Asked":
        name, arguments = question_name(words[0]), words[1:]
        if len(arguments) != len(_ARGUMENTS[name].split()) and (name != "triangles" or arguments):
            usage = f"{name} {_ARGUMENTS[name]}".strip()
            raise InputError(f"The question goes {usage!r}, not {' '.join(words)!r}.")
        return cls(name, [shape_name(arguments[0])] if name == "subgraphs" else arguments)

    def __str__(self) -> str:
        return " ".join([self.name, *self.arguments])

    @property
    def by_row(self) -> bool:
        return self.name in BY_ROW and bool(self.arguments)

    @property
    def lists(self) -> bool:
        return self.name in _DIRECTIONS

    def answer(self, summary: Questions, weighted: bool, seed: int) -> Any:
        if self.by_row:
            answers = unwrap(summary, Questions).answers(weighted)
            return answer_ids(answers, self.name, [[node] for node in self.arguments], False)[0].as_py()
        if self.lists:
            return summary.neighbours(self.arguments[0], _DIRECTIONS[self.name])
        if self.name == "between":
            sources, targets = (_fields(listed, ",") for listed in self.arguments)
            return summary.edges_between(sources, targets, weighted=weighted)
        if self.name == "maxcut":
            return summary.maxcut(seed=seed, weighted=weighted).value
        if self.name == "density":
            return summary.density(weighted=weighted)
        return summary.subgraphs(self.arguments[0] if self.arguments else "triangles", weighted=weighted)


def _fields(text: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise InputError(f"{text!r} cannot be split into ids: {error}.") from error


def read_questions(text: str, path: str) -> dict[int, Asked]:
    """Parse a file of questions, by line number. The tab, comma or blank after a question's name is its separator."""
    questions = {}
    for number, line in enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), 1):
        if line and not line.startswith("#"):
            separator = re.search(r"[\t, ]", line)
            with _at_line(path, number):
                questions[number] = Asked.of(_fields(line.rstrip(","), separator[0] if separator else " "))
    if not questions:
        raise InputError(f"There are no questions in {path}.")
    return questions


@contextmanager
def _at_line(path: str, number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: line {number}: {error}") from error


def answer_all(
    summary: Questions, questions: dict[int, Asked], path: str, weighted: bool, seed: int, allow_unknown: bool
) -> list[Any]:
    """Questions of one kind about nodes are answered together."""
    lines, values = defaultdict(list), dict[int, Any]()
    for number, asked in questions.items():
        if asked.by_row:
            lines[asked.name].append(number)
    for name, numbers in lines.items():
        columns = list(zip(*(questions[number].arguments for number in numbers), strict=True))
        found = answer_ids(unwrap(summary, Questions).answers(weighted), name, columns, True)
        values |= dict(zip(numbers, found.to_pylist(), strict=True))
    for number, asked in questions.items():
        if number not in values or (values[number] is None and not allow_unknown):
            with _at_line(path, number):
                try:
                    values[number] = asked.answer(summary, weighted, seed)
                except UnknownNode:
                    if not allow_unknown:
                        raise
                    values[number] = None
    return [values[number] for number in questions]
