"""Spark sessions: which engine suits one, and how a command starts its own or takes that of `spark-submit`."""

from __future__ import annotations

import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gsum_spark.engine.graph_frames import fetched_jars
from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.interrupts import interruptible

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from gsum_spark.engine.base import Engine
    from gsum_spark.engine.spark import SparkEngine

# conf/local.conf has the same settings for spark-submit, with their reasons.
LOCAL_SETTINGS = {
    "spark.driver.memory": "4g",
    "spark.driver.maxResultSize": "2g",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "100000",
    "spark.python.unix.domain.socket.enabled": "true",
    "spark.storage.unrollMemoryThreshold": "250000",
}
_LOG_LEVEL = "spark.log.level"
_MAX_ENDING_SECONDS = 15


def spark_engine(spark: SparkSession) -> SparkEngine:
    """Return the engine that suits this kind of session."""
    if ".connect." in type(spark).__module__:
        raise InputError("gsum needs RDDs, which Spark Connect does not have. Use a classic session or spark-submit.")
    from gsum_spark.engine.rdd import RddEngine

    return RddEngine(spark)


def engine_for(spark: SparkSession | None) -> Engine:
    """Return the session's engine, or without a session the one that runs in this process."""
    from gsum_spark.engine.local import LocalEngine

    return LocalEngine() if spark is None else spark_engine(spark)


def submitted() -> bool:
    """Tell whether `spark-submit` runs this program."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _require_java(spark_version: str) -> None:
    least = 8 if spark_version.startswith("3.") else 17
    home = os.environ.get("JAVA_HOME")
    java = shutil.which(str(Path(home, "bin", "java")) if home else "java")
    said = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr if java else ""
    found = re.search(r'version "(?:1\.)?(\d+)', said)
    if not found or int(found[1]) < least:
        seen = f"found Java {found[1]}" if found else f"found none in {'JAVA_HOME' if home else 'the PATH'}"
        raise GsumError(f"Spark {spark_version} needs Java {least} or later, and gsum {seen}. Set JAVA_HOME to a JDK.")


@contextmanager
def _children_write_to(log: IO[bytes]) -> Iterator[None]:
    """Send the output of a JVM that starts in this context to `log`. No log4j setting hides the JVM's own warnings."""
    sys.stdout.flush()
    sys.stderr.flush()
    ours = {stream: os.dup(stream) for stream in (1, 2)}
    for stream in ours:
        os.dup2(log.fileno(), stream)
    try:
        yield
    finally:
        for stream, saved in ours.items():
            os.dup2(saved, stream)
            os.close(saved)


def _cause(error: Exception, log: IO[bytes]) -> str:
    """Pick the most telling line from a failure and the JVM's log."""
    log.seek(0)
    said = re.sub(r"(?m)^WARNING: .*", "", f"{log.read().decode(errors='replace')}\n{error}")
    for pattern in (r"OutOfMemoryError.*", r"^(?!Py4J)\w*Error: .+", r"(?<=Exception: ).+", r"\S.+"):
        if found := re.search(pattern, said, re.MULTILINE):
            return found[0].strip().rstrip(".")
    return type(error).__name__


def _not_py4js(record: logging.LogRecord) -> bool:
    """Filter out py4j's log: it has a traceback for every call that is interrupted or finds the JVM gone."""
    return Path(record.pathname).parent.name != "py4j"


def _end_jvm() -> None:
    """End the JVM now, so that Spark's own scratch files are gone when this process exits."""
    from pyspark import SparkContext

    if process := getattr(SparkContext._gateway, "proc", None):
        SparkContext._gateway = SparkContext._jvm = None
        process.stdin.close()
        try:
            process.wait(_MAX_ENDING_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def command_session(master: str | None, settings: dict[str, str]) -> Iterator[SparkSession]:
    """Give a session that stops when the context ends. Spark's log is silent unless `spark.log.level` is set."""
    import pyspark
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    for name in (None, "py4j.clientserver", "py4j.java_gateway"):
        logging.getLogger(name).addFilter(_not_py4js)
    builder = SparkSession.builder
    master = master or settings.get("spark.master")
    defaults = {"spark.ui.showConsoleProgress": "false"}
    if submitted():
        if master:
            raise InputError("Under spark-submit, give --master to spark-submit itself, before the job's file.")
        pyspark.SparkContext._ensure_initialized()  # only then does SparkConf see what spark-submit was given
        defaults[_LOG_LEVEL] = "ERROR"
        defaults = {key: value for key, value in defaults.items() if not pyspark.SparkConf().contains(key)}
    else:
        _require_java(pyspark.__version__)
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)  # also how Spark's scripts find their home
        defaults |= {"spark.app.name": "gsum", "spark.master": master or "local[*]"}
        if defaults["spark.master"].startswith("local"):
            defaults |= LOCAL_SETTINGS
        if (jars := fetched_jars(pyspark.__version__)) and "spark.jars.packages" not in settings:
            defaults["spark.jars"] = ",".join(jars)
    for key, value in (defaults | settings).items():
        builder = builder.config(key, value)

    with tempfile.TemporaryFile() as log:
        interrupted = False
        try:
            with nullcontext() if submitted() or _LOG_LEVEL in settings else _children_write_to(log):
                spark = builder.getOrCreate()
        except Exception as error:
            raise InputError(f"Spark did not start: {_cause(error, log)}. Check --master and --conf.") from error
        try:
            with interruptible():  # PySpark's own handler calls the JVM in the midst of a call
                yield spark
        except KeyboardInterrupt:
            interrupted = not submitted()
            raise
        except (Py4JError, PySparkException, ConnectionError) as error:
            if submitted() or _LOG_LEVEL in settings:
                raise
            raise GsumError(f"Spark failed: {_cause(error, log)}. --conf {_LOG_LEVEL}=WARN shows more.") from error
        finally:
            with suppress(Py4JError, ConnectionError):  # the JVM may be gone
                spark.stop()
            if interrupted:
                _end_jvm()
