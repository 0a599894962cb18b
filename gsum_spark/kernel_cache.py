"""Compiled kernels on disk, named by their source alone.

numba's own cache goes by a file's path, which differs in each Spark application that unpacks an archive. It also misses
a change in the steps that a kernel calls, and two processes can mix up the index that it keeps for each function.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys


def _kernel_sources(folder: Any) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _kernel_sources(entry)
        elif entry.name.endswith(".py") and b"gsum_spark.compiled" in (source := entry.read_bytes()):
            yield source


@cache
def cache_folder() -> Path | None:
    """A writable folder named after the source of all kernels, if there is one."""
    package = resources.files("gsum_spark")
    digest = hashlib.sha256(b"".join([package.joinpath("compiled.py").read_bytes(), *_kernel_sources(package)]))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    user = os.getuid() if hasattr(os, "getuid") else None
    for base in filter(None, (numba.config.CACHE_DIR, home, tempfile.gettempdir())):
        folder = Path(base, f"gsum-{user}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that another user made in a shared place will not do.
            if os.access(folder, os.W_OK) and user in (None, folder.stat().st_uid):
                (folder := folder / digest.hexdigest()[:16]).mkdir(exist_ok=True)
                return folder
    return None


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One file for each signature. Any failure, such as a full disk, only costs compiling again."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        key = repr((signature, codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag))
        return (folder := cache_folder()) and folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that loading needs. `context.refresh()` would import what compiling does.
        with suppress(Exception):
            if file := self._file(signature, context.codegen()):
                return compiler.CompileResult._rebuild(context, *pickle.loads(file.read_bytes()))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if (file := self._file(signature, result.codegen)) and not result.library.has_dynamic_globals:
                with tempfile.TemporaryDirectory(dir=file.parent) as scratch:
                    Path(scratch, "code").write_bytes(serialize.dumps(result._reduce()))
                    Path(scratch, "code").replace(file)
