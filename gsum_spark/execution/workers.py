"""What gsum does to a Python worker of Spark's when a task first imports it."""

import gc
import os
import sys
import zipimport
from typing import Any


def spare_libraries_from_collection() -> None:
    """After a full garbage collection, exempt from later ones what has been imported since the last.

    A worker collects after each task, and with numba and pandas loaded, that takes as long as the sweep of a shard.
    Exempt objects are still freed when nothing refers to them, unless they form a cycle.
    """
    modules = 0

    def freeze(phase: str, facts: dict[str, int]) -> None:
        nonlocal modules
        if phase == "stop" and facts["generation"] == 2 and len(sys.modules) > modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(freeze)


def spare_unchanged_archives() -> None:
    """Read the directory of a zip file on the path again only if the file has changed.

    Spark 3.5 invalidates import caches before each task, and Python before 3.13 then reads those of pyspark.zip and of
    a jar a dozen times. That takes longer than a small sweep.
    """
    if sys.version_info >= (3, 13):
        return
    invalidate = zipimport.zipimporter.invalidate_caches

    def if_changed(importer: Any) -> None:
        try:
            status = os.stat(importer.archive)  # noqa: PTH116 (this runs before every task)
            stamp = (status.st_ino, status.st_size, status.st_mtime_ns)
        except OSError:
            stamp = None
        if stamp is None or stamp != getattr(importer, "_gsum_stamp", None):
            importer._gsum_stamp = stamp
            invalidate(importer)

    zipimport.zipimporter.invalidate_caches = if_changed  # type: ignore[method-assign, assignment]
