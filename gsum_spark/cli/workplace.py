"""Whether a command works in this process or on Spark."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from gsum_spark.cli.flags import Run, Session
from gsum_spark.cli.reporting import reporting
from gsum_spark.cli.starting import spare_pandas
from gsum_spark.engine.base import Engine
from gsum_spark.engine.session import command_session, engine_for, submitted
from gsum_spark.storage.filesystem import is_local
from gsum_spark.support.errors import InputError
from gsum_spark.support.interrupts import interruptible
from gsum_spark.support.progress import notice, stage

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from gsum_spark.io.table_file import TableFile

MOST_ROWS_IN_PROCESS = 5_000_000


@contextmanager
def workplace(
    flags: Session, paths: Iterable[str | None], inspect: Callable[[Engine], float]
) -> Iterator[SparkSession | None]:
    """A session, or None for small local work, while progress is shown.

    `inspect` estimates the rows of work. It gets a look at local paths first, so that a slip costs no wait for a JVM.
    """
    spare_pandas()
    settings = flags.settings()
    master = flags.master or settings.get("spark.master")
    local_paths = not submitted() and all(is_local(path) for path in paths if path)
    has_hadoop = "HADOOP_CONF_DIR" in os.environ or "spark.hadoop.fs.defaultFS" in settings
    with interruptible(), reporting(flags.quiet), ExitStack() as stack:
        if local_paths and (not master or (master.startswith("local") and not has_hadoop)):
            rows = inspect(engine_for(None))
            if not master and rows <= MOST_ROWS_IN_PROCESS:
                if settings:
                    notice("--conf is not used: this is small enough to need no Spark. --master asks for Spark.")
                yield None
                return
        with stage("spark", {}):
            spark = stack.enter_context(command_session(master, settings))
        yield spark


def table_files(engine: Engine, run: Run, paths: dict[str, str | None], inputs: list[str]) -> list[TableFile]:
    """The tables that were asked for, by their flags, once it is sure that they can be written."""
    from gsum_spark.io.table_file import TableFile

    given = [path for path in paths.values() if path is not None]
    files = [TableFile(engine, path, overwrite=run.overwrite, work_dir=run.work_dir, inputs=inputs) for path in given]
    if len({file.path for file in files}) < len(files):
        raise InputError(f"{' and '.join(paths)} must differ.")
    return files


@contextmanager
def writing(
    run: Run, paths: dict[str, str | None], inputs: list[str], rows: Callable[[Engine], float]
) -> Iterator[tuple[SparkSession | None, list[TableFile]]]:
    """The workplace of a command that writes tables, and their files."""

    def inspect(engine: Engine) -> float:
        table_files(engine, run, paths, inputs)
        return rows(engine)

    with workplace(run, [*inputs, *paths.values(), run.work_dir], inspect) as spark:
        yield spark, table_files(engine_for(spark), run, paths, inputs)
