"""Running a program under watch."""

import compileall
import json
import os
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from release import LAST_RELEASE, export_revision
from table import Row

ON_SPARK = ("--master", "local[2]")
_LOOKS_A_CENSUS = 50  # finding a process's descendants takes milliseconds of a core that it could use


class Run(NamedTuple):
    printed: str
    told: str  # on standard error
    seconds: float
    cpu_seconds: float  # without Spark's
    own: float  # peak resident MB of the process itself: on Spark, the driver's Python
    others: float  # and of all its descendants together: on Spark, the JVM and its Python workers

    @property
    def result(self) -> Any:
        return json.loads(self.printed)

    @property
    def metrics(self) -> Any:
        return self.result["metrics"]

    def row(self, input: str, program: str, quality: str = "", *verdicts: str) -> Row:
        megabytes = f"{self.own:,.0f}" + f" + {self.others:,.0f}" * (self.others > 0)
        return Row(input, program, quality, self.seconds, megabytes, verdicts)


def together(runs: Sequence[Run]) -> Run:
    """Runs without Spark, one after the other, as one."""
    return runs[-1]._replace(seconds=sum(run.seconds for run in runs), own=max(run.own for run in runs))


def _megabytes(processes: Sequence[psutil.Process]) -> float:
    total = 0
    for process in processes:
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 2**20


def watch(*command: object) -> Run:
    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as told:
        started, before, own, others, looks = time.perf_counter(), os.times(), 0.0, 0.0, 0
        process = psutil.Popen(list(map(str, command)), stdout=printed, stderr=told)
        while process.poll() is None:
            own, looks = max(own, _megabytes([process])), looks + 1
            if looks % _LOOKS_A_CENSUS == 0:
                with suppress(psutil.Error):
                    others = max(others, _megabytes(process.children(recursive=True)))
            time.sleep(0.01)
        seconds, after = time.perf_counter() - started, os.times()
        printed.seek(0)
        told.seek(0)
        if process.returncode:
            raise SystemExit(f"{shlex.join(process.args)} failed:\n{told.read()[-3000:]}")
        cpu = after.children_user + after.children_system - before.children_user - before.children_system
        return Run(printed.read(), told.read(), seconds, cpu, own, others)


def gsum(*arguments: object) -> Run:
    """A whole command that writes to --out."""
    return watch(sys.executable, "-m", "gsum_spark", *arguments, "--json", "--overwrite")


class Released(NamedTuple):
    """The last release. Calling it is as calling `gsum`."""

    code: Path
    name: str = f"release {LAST_RELEASE}"

    @classmethod
    def exported(cls, scratch: Path) -> "Released":
        compileall.compile_dir(code := export_revision(LAST_RELEASE, scratch / "released"), quiet=1)
        return cls(code)

    def __call__(self, *arguments: object) -> Run:
        there = ("env", "-C", self.code, f"PYTHONPATH={self.code}")  # Spark's workers inherit the path
        return watch(*there, sys.executable, "-m", "gsum_spark", *arguments, "--json", "--overwrite")


def peer(script: str, *arguments: object, python: str = sys.executable) -> Run:
    """A program in peers/. It prints JSON, with the `seconds` of its work alone, which stand for the run's."""
    run = watch(python, Path(__file__).with_name("peers") / script, *arguments)
    return run._replace(seconds=run.result["seconds"])


def spelled(*words: object) -> str:
    """A command for the table, without its paths."""
    return f"`{' '.join(map(str, words))}`"


@contextmanager
def one_core() -> Iterator[None]:
    """Pins all processes that start meanwhile. For Linux."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
