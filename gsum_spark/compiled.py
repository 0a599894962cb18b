"""The decorators that compile kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.core import event, registry, types
from numba.core.types.misc import unliteral

from gsum_spark.kernel_cache import KernelCache
from gsum_spark.progress import notice

Function = TypeVar("Function", bound=Callable[..., Any])


class _Compiled(registry.CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, targetoptions={"nopython": True, "error_model": "numpy", **options})

    def __reduce__(self) -> str:
        """By name. numba would send a task a copy without the cache, and each worker would compile that."""
        return str(self.__qualname__)


class _Step(_Compiled):
    """Compiled for kernels alone, and once for all signed integers. That saves a third of the time to compile."""

    def __init__(self, function: Callable[..., Any], forceinline: bool) -> None:
        super().__init__(function, forceinline=forceinline, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        plain = map(unliteral, arguments)
        widened = tuple(types.int64 if kind in types.signed_domain else kind for kind in plain)
        return super().get_call_template(widened, keywords)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and its machine code is cached on disk."""
    compiled = _Compiled(function, nogil=True, no_cfunc_wrapper=True)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a step of a kernel's hot loop. It may not allocate or return arrays. Called from Python, it is Python.

    Without reference counts a tuple of arrays is free to pass; with them, passing it costs more than most steps do.
    """
    return cast(Function, _Step(function, forceinline=True))


def routine(function: Function) -> Function:
    """Like `inner`, for a step so large that a copy at each call would cost more to compile than it saves."""
    return cast(Function, _Step(function, forceinline=False))


@inner
def wide(number: int) -> int:
    """An integer as int64. In numba, `int` keeps a narrow or unsigned type."""
    return np.int64(number)  # type: ignore[return-value]


@inner
def unsigned(index: int) -> int:
    """An index that is known not to be negative, which spares each access the check for that."""
    return np.uint64(index)  # type: ignore[return-value]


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
