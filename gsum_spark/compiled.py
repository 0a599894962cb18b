"""The decorators that compile kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from gsum_spark.kernel_cache import KernelCache
from gsum_spark.progress import notice

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and its machine code is cached on disk."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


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
