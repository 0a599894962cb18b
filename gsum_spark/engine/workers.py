"""Two changes to a Python worker of Spark's that shorten each of its later tasks.

They are made at the end of gsum's own tasks, never on import. `spark.gsum.tuneWorkers=false` turns them off.
"""

import gc
import sys
import zipimport
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")

SETTING = "spark.gsum.tuneWorkers"

_SPARKS_ARCHIVES = ("pyspark.zip", "py4j-", "spark-core_")
_modules_seen = 0


def _tune_worker() -> None:
    """Do nothing unless modules were imported since the last call.

    A worker collects garbage after each task, which with numba and pandas loaded takes as long as the sweep of a
    shard. `gc.freeze` exempts what exists now; such an object is still freed when nothing refers to it.

    A worker also invalidates its import caches before each task, and each cached importer of a zip file then reads the
    file's directory again. Python makes a dropped importer anew when it needs one.
    """
    global _modules_seen
    if len(sys.modules) <= _modules_seen:
        return
    _modules_seen = len(sys.modules)
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter) and Path(importer.archive).name.startswith(_SPARKS_ARCHIVES):
            del sys.path_importer_cache[path]
    gc.collect()
    gc.freeze()


def then_tune_worker(task: Callable[[Iterable[T]], Iterable[U]], partition: Iterable[T]) -> Iterator[U]:
    """Run a task's function over its partition, and then tune the worker."""
    yield from task(partition)
    _tune_worker()
