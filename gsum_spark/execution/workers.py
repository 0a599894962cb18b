"""What gsum does to a Python worker of Spark's when a task first imports it."""

import os
import sys
import zipimport
from typing import Any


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
