"""The results of finished stages, kept beside the output, so that a run that was killed can go on from them."""

import hashlib
import io
import os
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsum_spark.storage.filesystem import Storage
from gsum_spark.support.errors import InputError
from gsum_spark.support.interrupts import INTERRUPTED, TERMINATED
from gsum_spark.support.progress import notice
from gsum_spark.support.version import __version__

Arrays = dict[str, NDArray[Any]]

WORTH_KEEPING_SECONDS = 60.0  # of work: less than this is quickly done again


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def code_digest() -> str:
    """Return a digest of gsum's source, so that no run goes on from the checkpoints of other code."""
    folders = os.walk(Path(__file__).parents[1])
    sources = (Path(folder, name) for folder, _, names in folders for name in names if name.endswith(".py"))
    return digest(__version__, sorted(zlib.crc32(source.read_bytes()) for source in sources))


class Checkpoints:
    """The checkpoints of one job. `graph` is a fingerprint of the input, for when the job's paths do not settle it."""

    def __init__(self, storage: Storage, folder: str) -> None:
        self.storage, self.folder, self.resumed = storage, folder, False
        self.graph: object = None

    def tell_resumed(self) -> None:
        if not self.resumed:
            notice("Resuming from the stages that an earlier run finished.")
        self.resumed = True

    def load(self, name: str) -> Arrays | None:
        if not self.storage.exists(path := f"{self.folder}/{digest(name, self.graph)}.npz"):
            return None
        with self.storage.open(path) as stream, suppress(zipfile.BadZipFile, EOFError, ValueError):  # cut short
            arrays = dict(np.load(io.BytesIO(stream.read()), allow_pickle=False))
            self.tell_resumed()
            return arrays
        return None

    def save(self, name: str, arrays: Arrays) -> None:
        np.savez(packed := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        self.storage.make_folder(self.folder)
        self.storage.write(f"{self.folder}/{digest(name, self.graph)}.npz", [packed.getvalue()])


_CURRENT = ContextVar[Checkpoints | None]("checkpoints", default=None)


def resumable(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """Return what `compute` gives, or what it gave in an earlier run of this job. `name` is unique within a job."""
    if (checkpoints := _CURRENT.get()) is None:
        return compute()
    if (arrays := checkpoints.load(name)) is None:
        checkpoints.save(name, arrays := compute())
    return arrays


@contextmanager
def resuming(storage: Storage, folder: str, job: str) -> Iterator[Checkpoints]:
    """Keep checkpoints within this context, and delete those of any other job.

    They stay after a failure that a new try may get past. They go when the job is done, when the user stops it, and
    when its input is at fault.
    """
    for other in set(storage.children(folder) if storage.exists(folder) else ()) - {job}:
        storage.delete(f"{folder}/{other}")
    checkpoints, started, keep = Checkpoints(storage, f"{folder}/{job}"), time.monotonic(), False
    token = _CURRENT.set(checkpoints)
    try:
        yield checkpoints
    except BaseException as error:
        worth_it = checkpoints.resumed or time.monotonic() - started >= WORTH_KEEPING_SECONDS
        given_up = isinstance(error, InputError | KeyboardInterrupt) or INTERRUPTED.is_set()
        keep = worth_it and (TERMINATED.is_set() or not given_up)
        if keep:
            notice(f"The same command will go on from the stages that are finished, which are in {folder}.")
        raise
    finally:
        _CURRENT.reset(token)
        with suppress(Exception):  # the storage may be what failed
            if not keep:
                storage.delete(folder)
