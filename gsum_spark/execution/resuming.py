"""The results of finished stages, kept beside the output, so that a run that was killed can go on from them."""

import hashlib
import io
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsum_spark.errors import InputError
from gsum_spark.execution.session import INTERRUPTED, TERMINATED
from gsum_spark.execution.storage import Storage
from gsum_spark.progress import notice

Arrays = dict[str, NDArray[Any]]

WORTH_KEEPING_SECONDS = 60.0  # of work: less than this is quickly done again


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class Stages:
    """Of one job. `graph` tells apart inputs that the job's own description cannot."""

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


_STAGES = ContextVar[Stages | None]("stages", default=None)


def resumable(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """What `compute` gives, or gave in an earlier run of this job. The name must be the only such in the job."""
    if (stages := _STAGES.get()) is None:
        return compute()
    if (arrays := stages.load(name)) is None:
        stages.save(name, arrays := compute())
    return arrays


@contextmanager
def resuming(storage: Storage, folder: str, job: str) -> Iterator[Stages]:
    """Stages go when the job is done, the user stops it, or its input is at fault. Another job's go at once."""
    for other in set(storage.children(folder) if storage.exists(folder) else ()) - {job}:
        storage.delete(f"{folder}/{other}")
    stages, started, keep = Stages(storage, f"{folder}/{job}"), time.monotonic(), False
    token = _STAGES.set(stages)
    try:
        yield stages
    except BaseException as error:
        worth_it = stages.resumed or time.monotonic() - started >= WORTH_KEEPING_SECONDS
        given_up = isinstance(error, InputError | KeyboardInterrupt) or INTERRUPTED.is_set()
        keep = worth_it and (TERMINATED.is_set() or not given_up)
        if keep:
            notice(f"The same command will go on from the stages that are finished, which are in {folder}.")
        raise
    finally:
        _STAGES.reset(token)
        with suppress(Exception):  # the storage may be what failed
            if not keep:
                storage.delete(folder)
