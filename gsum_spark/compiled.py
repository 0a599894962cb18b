"""The decorators that compile kernels with numba, and where the machine code is kept between runs."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from gsum_spark.progress import notice

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and its machine code is cached on disk."""
    folder = _cache_folder()
    # numba reads this setting when a function is decorated, so the user's own functions keep theirs.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return cast(Function, numba.njit(function, cache=bool(folder), nogil=True, error_model="numpy"))
    except RuntimeError:  # numba found no place for a cache
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy"))
    finally:
        numba.config.CACHE_DIR = theirs


def inner(function: Function) -> Function:
    """Compile a step of a kernel's hot loop. It may not allocate or return arrays.

    Without reference counts a tuple of arrays is free to pass; with them, passing it costs more than most steps do.
    """
    compile_step = numba.njit(_nrt=False, forceinline=True, no_cfunc_wrapper=True, error_model="numpy")
    return cast(Function, compile_step(function))


def routine(function: Function) -> Function:
    """Like `inner`, for a step so large that a copy at each call would cost more to compile than it saves."""
    return cast(Function, numba.njit(function, _nrt=False, no_cfunc_wrapper=True, error_model="numpy"))


@inner
def wide(number: int) -> int:
    """A narrow integer as int64. In numba, `int` keeps the narrow type, and each type is compiled apart."""
    return np.int64(number)  # type: ignore[return-value]


def _kernel_sources(folder: Any) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _kernel_sources(entry)
        elif entry.name.endswith(".py") and b"gsum_spark.compiled" in (source := entry.read_bytes()):
            yield source


@cache
def _cache_folder() -> str:
    """A writable folder named after the source of all kernels, or "" if there is none.

    numba notices a change only in a kernel's own file, not in the files of the steps that it calls.
    """
    digest = hashlib.sha256(b"".join(_kernel_sources(resources.files("gsum_spark")))).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    user = os.getuid() if hasattr(os, "getuid") else None
    for base in filter(None, (numba.config.CACHE_DIR, home, tempfile.gettempdir())):
        folder = Path(base, f"gsum-{user}")
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError:
            continue
        # The cache holds code, so a folder that another user made in a shared place will not do.
        if os.access(folder, os.W_OK) and user in (None, folder.stat().st_uid):
            return str(folder / digest)
    return ""


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run, once."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("gsum_spark."):
            self.told = True
            notice("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
