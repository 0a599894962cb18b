"""Where a command works: in this process if its input is small and local, else on Spark."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from gsum_spark.cli.flags import Run, Session
from gsum_spark.cli.output.progress import reporting
from gsum_spark.engine.base import Engine
from gsum_spark.engine.session import command_session, engine_for, submitted
from gsum_spark.io.options import ReadOptions
from gsum_spark.storage.filesystem import is_local
from gsum_spark.support.errors import InputError
from gsum_spark.support.interrupts import interruptible
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import notice, stage

if TYPE_CHECKING:
    from gsum_spark.graph.named import NamedGraph
    from gsum_spark.io.table_file import TableFile

MAX_ROWS_IN_PROCESS = 5_000_000


@contextmanager
def command_engine(
    flags: Session, paths: Iterable[str | None], check: Callable[[Engine], float] = lambda _: 0
) -> Iterator[Engine]:
    """Give the engine that the command's paths and size call for, and show progress within the context.

    `check` estimates the rows of work. It is run on local paths first, so that a slip costs no wait for a JVM.
    """
    settings = flags.settings()
    master = flags.master or settings.get("spark.master")
    local_paths = not submitted() and all(is_local(path) for path in paths if path)
    has_hadoop = "HADOOP_CONF_DIR" in os.environ or "spark.hadoop.fs.defaultFS" in settings
    with interruptible(), reporting(flags.quiet), ExitStack() as stack:
        if local_paths and (not master or (master.startswith("local") and not has_hadoop)):
            rows = check(engine_for(None))
            if not master and rows <= MAX_ROWS_IN_PROCESS:
                if settings:
                    notice("--conf is not used: this is small enough to need no Spark. --master asks for Spark.")
                yield engine_for(None)
                return
        with stage("spark", {}):
            spark = stack.enter_context(command_session(master, settings))
        yield engine_for(spark)


def table_files(engine: Engine, run: Run, paths: dict[str, str | None], inputs: list[str]) -> list[TableFile]:
    """Return the output tables that were given, once it is sure that they can be written. `paths` is by flag."""
    from gsum_spark.io.table_file import TableFile

    given = [path for path in paths.values() if path is not None]
    files = [TableFile(engine, path, overwrite=run.overwrite, work_dir=run.work_dir, inputs=inputs) for path in given]
    if len({file.path for file in files}) < len(files):
        raise InputError(f"{' and '.join(paths)} must differ.")
    return files


@contextmanager
def engine_and_tables(
    run: Run, paths: dict[str, str | None], inputs: list[str], rows: Callable[[Engine], float] = lambda _: 0
) -> Iterator[tuple[Engine, list[TableFile]]]:
    """Give the engine of a command that writes tables, and their files."""

    def check(engine: Engine) -> float:
        table_files(engine, run, paths, inputs)
        return rows(engine)

    with command_engine(run, [*inputs, *paths.values(), run.work_dir], check) as engine:
        yield engine, table_files(engine, run, paths, inputs)


@contextmanager
def command_graph(
    path: str, options: ReadOptions, flags: Session, paths: list[str | None], prepare: Callable[[Engine], ReadOptions]
) -> Iterator[NamedGraph]:
    """Give the cached graph, on the engine that it calls for.

    `prepare` checks the command's other `paths` before any work is done, and returns the options to read with.
    """
    from gsum_spark.io.graph.layout import estimated_rows
    from gsum_spark.io.graph.reader import open_graph

    every_path = [path, *input_paths(options), *paths]
    with (
        command_engine(flags, every_path, lambda local: estimated_rows(path, prepare(local), local)) as engine,
        open_graph(path, prepare(engine), engine) as graph,
    ):
        yield graph
