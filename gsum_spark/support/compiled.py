"""The decorators that compile functions with numba.

A kernel (`kernel`) is a compiled function that Python calls. A step (`inner` or `routine`) is one that kernels call.
Define both at the top level of a module. A kernel is cached only if the globals that it and its steps read are numbers,
text, tuples, arrays, NamedTuple classes, kernels, steps, or come from `math`, NumPy or numba. So import a step by its
name, and not through its module.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba.core import event, registry, types
from numba.core.types.misc import unliteral

from gsum_spark.support.kernel_cache import KernelCache, StepCache
from gsum_spark.support.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNELS: list[Any] = []


class _Compiled(registry.CPUDispatcher):  # type: ignore[misc]
    """A function that numba compiles at its first call with each combination of argument types."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, targetoptions={"nopython": True, "error_model": "numpy", **options})

    def __reduce__(self) -> str:
        """Pickle by name. numba would send a Spark task a copy without the cache, which each worker would compile."""
        return str(self.__qualname__)


class _Step(_Compiled):
    """A function that only kernels can call in compiled form.

    It has no wrapper for Python, and one version serves all signed integer types. That saves a third of the time to
    compile.
    """

    def __init__(self, function: Callable[..., Any], forceinline: bool) -> None:
        super().__init__(function, forceinline=forceinline, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
        self._cache = StepCache(self)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        plain = map(unliteral, arguments)
        widened = tuple(types.int64 if kind in types.signed_domain else kind for kind in plain)
        return super().get_call_template(widened, keywords)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It may allocate, and its machine code is cached on disk."""
    compiled = _Compiled(function, nogil=True, no_cfunc_wrapper=True)
    compiled._cache = KernelCache(compiled)
    _KERNELS.append(compiled)
    return cast(Function, compiled)


def compile_for_wide_labels() -> None:
    """Compile each kernel that took int16 arrays for int32 too. Only labels or counts from 32,768 on need that."""

    def widened(kind: Any) -> Any:
        return kind.copy(dtype=types.int32) if isinstance(kind, types.Array) and kind.dtype == types.int16 else kind

    for compiled in _KERNELS:
        for signature in list(compiled.signatures):
            compiled.compile(tuple(map(widened, signature)))


def inner(function: Function) -> Function:
    """Compile a step of a kernel's hot loop, to be inlined at each call. Called from Python, it runs uncompiled.

    A step may not allocate or return arrays, because it is compiled without reference counting. That makes a tuple of
    arrays free to pass; counting its references would cost more than most steps do.
    """
    return cast(Function, _Step(function, forceinline=True))


def routine(function: Function) -> Function:
    """Compile a step like `inner`, but do not force inlining: for a large step, that costs more than it saves."""
    return cast(Function, _Step(function, forceinline=False))


@inner
def wide(number: int) -> int:
    """Convert an integer to int64. In numba, `int` keeps a narrow or unsigned type."""
    return np.int64(number)  # type: ignore[return-value]


@inner
def unsigned(index: int) -> int:
    """Convert an index that is never negative to uint64, so that numba does not check its sign at each access."""
    return np.uint64(index)  # type: ignore[return-value]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Tells the user once that kernels are being compiled, which explains the pause in a first run."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("gsum_spark."):
            self.told = True
            log.info("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
