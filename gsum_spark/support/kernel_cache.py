"""The disk cache of compiled kernels: one file for each kernel and signature, named by what decides its machine code.

The key covers the kernel's bytecode, defaults and compile options; the constants, arrays and classes that it reads; the
same for everything that it calls; the argument types; the code of the decorators; the versions of Python, numba,
llvmlite and NumPy; numba's settings; and the CPU. It leaves out docstrings, comments, line numbers and file paths.
A kernel that reads a value of any other kind is not cached, and a warning says so.

numba's public cache (`cache=True`) cannot do this. It misses a change in a function or constant of another file, and it
goes by the file's path, which differs in each Spark application that unpacks an archive. A custom locator would not
help: `NUMBA_CACHE_LOCATOR_CLASSES` also applies to the host program's functions, a locator is consulted at decoration,
before a kernel's callees exist, and two processes can still mix up the index that numba keeps for each function.
So this module uses private parts of numba, and pyproject.toml allows no numba newer than the one that was tested.
"""

import builtins
import dis
import hashlib
import logging
import math
import os
import pickle
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba.core import caching, compiler, serialize, types
from numba.core.runtime import rtsys

MAX_CACHE_BYTES = 512 << 20  # several times what all kernels take, so that a few installations can share the folder

_log = logging.getLogger("gsum_spark")
_LIBRARIES = (builtins, math, np, numba)  # their versions are in the key, so a name identifies what they hold
_NUMBA_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_HAS_DOCSTRING = 0x4000000  # a flag of code objects from Python 3.14 on
_USES_CONSTANT = frozenset(dis.hasconst)
_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]
# The opcodes that read a global or an attribute, and the bits of their argument that lie below the index of the name.
_NAME_SHIFTS = {
    dis.opmap.get("LOAD_METHOD", -1): 0,
    dis.opmap["LOAD_ATTR"]: int(sys.version_info >= (3, 12)),
    _LOAD_GLOBAL: int(sys.version_info >= (3, 11)),
}


class _UnknownValueError(Exception):
    """A function depends on a value that the key cannot describe."""


class _Fingerprint(NamedTuple):
    """A digest of one function without its callees, and those callees in order. Or else why there is no digest."""

    digest: str
    callees: list["StepCache"]
    problem: str = ""


class StepCache(caching.NullCache):  # type: ignore[misc]
    """What numba gets as the cache of a step. It stores nothing, since a step's machine code is part of its kernels."""

    # The name of a function that was compiled after one of its globals had been replaced, as a test may do. From then
    # on, machine code in this process may not match its key, so nothing more is saved.
    patched = ""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher
        self.name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"

    @cached_property
    def fingerprint(self) -> _Fingerprint:
        """The function's fingerprint. It is taken at first use, because at decoration its callees may not exist yet."""
        return _fingerprint(self)

    def save_overload(self, signature: Any, result: Any) -> None:
        """Check that the fingerprint still describes the function, which numba has just compiled."""
        if self.fingerprint != _fingerprint(self):
            StepCache.patched = self.name


class KernelCache(StepCache):
    """Loads and saves a kernel's machine code. Any failure, such as a full disk, is logged and only costs compiling."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled kernel for these argument types, or None if numba has to compile it."""
        rtsys.initialize(context)  # Loading needs only this. `context.refresh()` would import the whole compiler.
        try:
            if file := self._file(signature, context.codegen()):
                return compiler.CompileResult._rebuild(context, *pickle.loads(_read(file)))
        except (FileNotFoundError, _UnknownValueError):
            pass  # The first is an ordinary miss, and `save_overload` reports the second.
        except Exception as error:
            _log.info(f"The cached kernel {self.name} could not be loaded, so it is compiled again: {error}")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store the kernel that numba has just compiled for these argument types."""
        super().save_overload(signature, result)
        try:
            if not (file := self._file(signature, result.codegen)):
                return
            if StepCache.patched:
                _report_unsaved(self.name, f"a global of {StepCache.patched} was replaced while the program ran")
            elif result.library.has_dynamic_globals:
                _report_unsaved(self.name, "its machine code holds an address, such as that of a large global array")
            else:
                _write(file, serialize.dumps(result._reduce()))
        except Exception as error:
            _report_unsaved(self.name, str(error))

    def _file(self, signature: Any, codegen: Any) -> Path | None:
        versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]
        key = _digest((_call_graph(self), _describe(signature, []), versions, settings, codegen.magic_tuple()))
        return (folder := cache_folder()) and folder / f"{self.name}-{key}"


_warned = False


def _report_unsaved(name: str, reason: str) -> None:
    """Log that a kernel was not saved. Only the first is a warning, since one cause tends to affect dozens."""
    global _warned
    level, _warned = logging.DEBUG if _warned else logging.WARNING, True
    _log.log(level, f"The kernel {name} could not be cached, so the next run compiles it again: {reason}")


# The files


@cache
def cache_folder() -> Path | None:
    """The folder of compiled kernels: in NUMBA_CACHE_DIR, the user's cache folder or the temporary folder.

    The first of them that can be written is taken. If there is none, the result is None and a warning is logged.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    bases = [base for base in (numba.config.CACHE_DIR, home) if base]
    with suppress(FileNotFoundError):  # raised if no temporary folder can be written
        bases.append(tempfile.gettempdir())
    user = os.getuid() if hasattr(os, "getuid") else None
    problems = []
    for base in bases:
        private = Path(base, f"gsum-{user}")
        try:
            private.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user not in (None, private.stat().st_uid):  # The cache holds code, which nobody else may supply.
                raise PermissionError(f"{private} belongs to another user")
            (folder := private / "kernels").mkdir(exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(f"{folder} is read-only")
            return folder
        except OSError as error:
            _log.debug(f"Compiled kernels cannot be kept in {base}: {error}")
            problems.append(str(error))
    _log.warning(
        f"There is no folder for compiled kernels, so every run compiles them ({'; '.join(problems)}). "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
    return None


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _read(file: Path) -> bytes:
    """Return what `_write` stored, and mark the file as used. Damaged machine code would crash, so it is checked."""
    stored = file.read_bytes()
    if stored[:4] != _checksum(content := stored[4:]):
        raise ValueError(f"{file} is damaged")
    with suppress(OSError):  # This only decides which files are deleted first.
        os.utime(file)
    return content


def _write(file: Path, content: bytes) -> None:
    """Store the content after its checksum. The file appears whole, so processes need no lock."""
    _trim_once(file.parent)
    draft = file.with_name(f"{file.name}.{os.urandom(8).hex()}")
    try:
        draft.write_bytes(_checksum(content) + content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _trim_once(folder: Path) -> None:
    """Delete the files that were used least recently, until the rest take at most MAX_CACHE_BYTES."""
    files = []
    for file in folder.iterdir():
        with suppress(FileNotFoundError):  # Another process may be trimming too.
            files.append(((status := file.stat()).st_mtime, status.st_size, file))
    total = 0
    for _, size, file in sorted(files, reverse=True):
        if (total := total + size) > MAX_CACHE_BYTES:
            file.unlink(missing_ok=True)


# The key


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:32]


def _call_graph(kernel: StepCache) -> list[object]:
    """Describe a kernel and all that it calls: each function's digest, and the numbers of its callees."""
    functions, numbers, graph = [kernel], {kernel: 0}, list[object]()
    for function in functions:  # The list grows meanwhile.
        digest, callees, problem = function.fingerprint
        if problem:
            raise _UnknownValueError(problem)
        for callee in callees:
            if callee not in numbers:
                numbers[callee] = len(functions)
                functions.append(callee)
        graph.append((digest, [numbers[callee] for callee in callees]))
    return graph


def _fingerprint(owner: StepCache) -> _Fingerprint:
    """Digest a function's code, options and every value that it reads, as they are now."""
    function, callees = owner.dispatcher.py_func, list[StepCache]()
    try:
        values = (
            function.__code__,
            tuple(_globals_read(function.__code__, function)),
            tuple(cell.cell_contents for cell in function.__closure__ or ()),
            function.__defaults__,
            tuple((function.__kwdefaults__ or {}).items()),
            tuple(sorted(owner.dispatcher.targetoptions.items())),
        )
        decorator = type(owner.dispatcher).__name__, _module_digest(type(owner.dispatcher).__module__)
        return _Fingerprint(_digest((owner.name, decorator, _describe(values, callees))), callees)
    except (_UnknownValueError, AttributeError, KeyError, ValueError) as error:  # The last three: an undefined name.
        return _Fingerprint("", [], f"{owner.name} depends on a value that the cache cannot identify ({error})")


@cache
def _module_digest(name: str) -> str:
    """Digest the code of the functions and methods that a module defines."""
    members = [member for member in vars(sys.modules[name]).values() if getattr(member, "__module__", None) == name]
    members += [method for member in members if isinstance(member, type) for method in vars(member).values()]
    return _digest([_describe_code(member.__code__) for member in members if isinstance(member, FunctionType)])


def _describe(value: Any, callees: list[StepCache]) -> object:
    """Return plain data whose repr identifies the value in any process. Compiled functions are added to `callees`."""
    kind = type(value)
    if value is None or value is ... or kind in (bool, int, float, complex, str, bytes):
        return repr(value)
    if isinstance(value, tuple):
        return _describe(kind, callees), [_describe(item, callees) for item in value]
    if isinstance(value, types.misc.Omitted):  # an argument that was left out; its key may hold an address
        return "omitted", _describe(value.value, callees)
    if isinstance(value, types.Type):  # numba itself tells types apart by their keys
        return kind.__name__, _describe(value.key, callees)
    if isinstance(callee := getattr(value, "_cache", None), StepCache):
        callees.append(callee)
        return "callee"
    if kind is CodeType:
        return _describe_code(value)
    if kind is frozenset:
        return "frozenset", sorted(repr(_describe(item, [])) for item in value)
    if kind is slice:
        return "slice", _describe((value.start, value.stop, value.step), callees)
    if isinstance(value, np.dtype):
        return repr(value)
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        layout = kind.__name__, repr(value.dtype), value.shape, value.strides
        return layout, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Enum):
        return _describe(kind, callees), value.name
    return _describe_named(value, callees)


def _describe_named(value: Any, callees: list[StepCache]) -> object:
    """Describe a library, one of its functions or classes, a NamedTuple class or an Enum class. Raise for all else."""
    name = getattr(value, "__name__", "")
    for library in _LIBRARIES:
        if value is library or (name and vars(library).get(name) is value):
            return library.__name__, name
    if isinstance(value, type) and "<locals>" not in value.__qualname__:  # The stored code refers to a class by name.
        if issubclass(value, tuple) and hasattr(value, "_fields"):
            defaults = _describe(value.__new__.__defaults__, callees)
            return value.__module__, value.__qualname__, value._fields, defaults
        if issubclass(value, Enum):
            members = tuple((key, member.value) for key, member in value.__members__.items())
            return value.__module__, value.__qualname__, issubclass(value, int), _describe(members, callees)
    raise _UnknownValueError(f"{type(value).__name__} {name}".strip())


def _describe_code(code: CodeType) -> object:
    """Describe bytecode with each constant in place of its index, which a docstring would shift."""
    operations = [
        (operation, _describe(code.co_consts[argument], []) if operation in _USES_CONSTANT else argument)
        for operation, argument in _instructions(code)
    ]
    arguments = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags & ~_HAS_DOCSTRING
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return operations, arguments, names, getattr(code, "co_exceptiontable", None)


def _globals_read(code: CodeType, function: Any) -> Iterator[object]:
    """Yield the value of each global that the code reads. For `module.name`, that is the value of the attribute."""
    module = None
    for operation, argument in _instructions(code):
        if module and (operation == _LOAD_GLOBAL or operation not in _NAME_SHIFTS):
            raise _UnknownValueError(f"module {module.__name__}")  # It is passed on, so any attribute may be read.
        if operation == _LOAD_GLOBAL:
            name = code.co_names[argument >> _NAME_SHIFTS[operation]]
            value = function.__globals__[name] if name in function.__globals__ else vars(builtins)[name]
        elif module:
            value = getattr(module, code.co_names[argument >> _NAME_SHIFTS[operation]])
        else:
            continue
        module = value if isinstance(value, ModuleType) and value not in _LIBRARIES else None
        if not module:
            yield value
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # a comprehension or a nested function
            yield from _globals_read(constant, function)


@cache
def _instructions(code: CodeType) -> list[tuple[int, int]]:
    """List the opcodes with their arguments. `dis.get_instructions` is slow enough to delay a small run."""
    instructions, high_bits = [], 0
    for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == dis.EXTENDED_ARG:
            high_bits = (high_bits | argument) << 8
        elif operation:  # 0 is padding for the interpreter's inline caches
            instructions.append((operation, high_bits | argument))
            high_bits = 0
    return instructions
