"""Files as the driver sees them: listing, small reads and writes, renames."""

import errno
import glob
import os
import re
import shutil
import stat
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import IO, Any, Concatenate, NamedTuple, ParamSpec, TypeVar
from urllib.parse import urlsplit

from gsum_spark.support.errors import InputError

T = TypeVar("T")
P = ParamSpec("P")

PathLike = str | os.PathLike[str]

_AT_CWD, _EXCHANGE = -100, 2  # as Linux numbers AT_FDCWD and RENAME_EXCHANGE


class File(NamedTuple):
    path: str  # absolute, or a URI
    size: int
    written: float  # seconds since 1970


TABLE = "table:"  # in place of a path: a table or a view of Spark's catalog


def is_local(path: str) -> bool:
    """Tell whether a path may be on this machine's own disks: it has no scheme, or `file:`."""
    return path.startswith("file:") or not re.match(rf"{TABLE}|[A-Za-z][A-Za-z0-9+.-]+:/", path)


def is_marker(name: str) -> bool:
    """Tell whether this is `_SUCCESS`, a checksum or the like, which Spark does not count as data either."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name)  # a partition's column may start so


def without_braces(glob: str) -> list[str]:
    """Turn Hadoop's `{a,b}` into one glob for each choice."""
    if not (braces := re.search(r"\{([^{}]*)\}", glob)):
        return [glob]
    before, after = glob[: braces.start()], glob[braces.end() :]
    return [plain for choice in braces[1].split(",") for plain in without_braces(before + choice + after)]


class Storage(ABC):
    """One file system. Methods take paths as `resolve` gives them, and raise OSError when it fails them."""

    runs_elsewhere = False  # whether `run` sends its work to another machine

    @abstractmethod
    def resolve(self, path: str) -> str:
        """Return the canonical form of a path: absolute, and without a closing slash."""

    @abstractmethod
    def exists(self, path: str) -> bool: ...

    @abstractmethod
    def is_folder(self, path: str) -> bool: ...

    @abstractmethod
    def children(self, folder: str) -> list[str]:
        """List the names in a folder."""

    @abstractmethod
    def matches(self, pattern: str) -> list[str]:
        """List the paths that a glob matches."""

    @abstractmethod
    def files_under(self, path: str) -> list[File]:
        """List the file itself, or all files in the folder and its subfolders, without markers."""

    @abstractmethod
    def open(self, path: str) -> IO[bytes]:
        """Open a file as a stream that can seek."""

    def for_arrow(self, path: str) -> Any:
        """Return the file as Arrow's readers take it best."""
        return self.open(path)

    def run(self, work: "Callable[[Storage], T]") -> T:
        """Do a piece of work on the machine that reaches the files, in one call if that is another."""
        return work(self)

    def is_hollow(self, path: str) -> bool:
        """Tell whether a path in an object store has no file at or below it. Some stores list an emptied folder."""
        if self.renames_at_once(path):
            return False
        if not self.is_folder(path):
            return not self.exists(path)
        return all(self.is_hollow(f"{path}/{name}") for name in self.children(path))

    def read(self, path: str, most: int) -> bytes:
        """Read the first `most` bytes of a file."""
        with self.open(path) as stream:
            return stream.read(most)

    def read_range(self, path: str, wanted: range) -> bytes:
        with self.open(path) as stream:
            stream.seek(wanted.start)
            return stream.read(len(wanted))

    @abstractmethod
    def write(self, path: str, blocks: Iterable[bytes]) -> None: ...

    @abstractmethod
    def make_folder(self, path: str) -> None:
        """Make a folder and its parents, unless they exist."""

    @abstractmethod
    def move(self, path: str, target: str) -> None:
        """Rename to a `target` that does not exist, copying where a rename cannot reach."""

    @abstractmethod
    def replace(self, path: str, target: str) -> None:
        """Rename a file over another in its folder, in one step where the file system can."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    @abstractmethod
    def create(self, path: str, content: bytes) -> bool:
        """Write a file unless it exists, in one step where the file system can."""

    @abstractmethod
    def remove_if_empty(self, folder: str) -> None:
        """Remove the folder if it is empty. This never fails."""

    def renames_at_once(self, path: str) -> bool:
        """Tell whether a folder is renamed in one cheap step. An object store copies each file."""
        return path.startswith(("/", "file:", "hdfs:", "viewfs:", "webhdfs:", "swebhdfs:"))

    def is_pinned(self, folder: str) -> bool:
        """Tell whether a folder must stay where it is, so that only its content can be replaced."""
        return False

    @abstractmethod
    def copy_permissions(self, path: str, draft: str) -> None:
        """Give a draft the permissions of the `path` that it will replace, as far as this user may."""

    def exchange(self, path: str, other: str) -> bool:
        """Swap two paths in one step, if the file system can."""
        return False

    def check_writable(self, path: str) -> None:  # noqa: B027 (most file systems cannot tell beforehand)
        """Refuse a path that surely cannot be made."""

    def places(self, path: str) -> list[str]:
        """Return the path if it exists, or else the paths that it matches as a glob, without markers."""
        if self.exists(path):
            return [path]
        fixed = re.split(r"[*?\[{]", path)[0].count("/")
        return [match for match in self.matches(path) if not any(map(is_marker, match.split("/")[fixed:]))]

    def find(self, given: str, *, empty_too: bool = False) -> list[File]:
        """List the non-empty files that a file name, a folder or a glob stands for, in order of their paths."""
        if not (found := self.places(self.resolve(given))):
            problem = "matches no file" if re.search(r"[*?\[]", given) else "does not exist"
            table = f", or for a table of Spark's, say {TABLE}{given}" * bool(re.fullmatch(r"\w+\.\w{5,}|\w+", given))
            raise InputError(f"{given} {problem}. Check the path{table}.")
        return sorted({file for match in found for file in self.files_under(match) if file.size or empty_too})


def in_one_call(function: Callable[Concatenate[Storage, P], T]) -> Callable[Concatenate[Storage, P], T]:
    """Have a function of a storage, which touches many files, run through `Storage.run`."""

    @wraps(function)
    def called(storage: Storage, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        if not storage.runs_elsewhere:
            return function(storage, *arguments, **keywords)
        result: T = storage.run(lambda own: called(own, *arguments, **keywords))  # which pickles by its name
        return result

    return called


class LocalStorage(Storage):
    def resolve(self, path: str) -> str:
        if not is_local(path):
            raise InputError(f"{path} is not a local path, so it needs Spark: pass spark=.")
        if path.startswith("file:"):  # as in Hadoop, what follows the scheme is not percent-encoded
            path = path.removeprefix("file:").removeprefix(f"//{urlsplit(path).netloc}")
        return os.path.abspath(path)  # noqa: PTH100 (a link keeps its own name, whose extension may matter)

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def is_folder(self, path: str) -> bool:
        return Path(path).is_dir()

    def children(self, folder: str) -> list[str]:
        return sorted(child.name for child in Path(folder).iterdir())

    def matches(self, pattern: str) -> list[str]:
        return glob.glob(pattern)  # noqa: PTH207 (Path.glob takes no absolute pattern)

    def files_under(self, path: str) -> list[File]:
        if Path(path).is_dir():
            names = (name for name in self.children(path) if not is_marker(name))
            return [file for name in names for file in self.files_under(f"{path}/{name}")]
        if not stat.S_ISREG((status := Path(path).stat()).st_mode):
            raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file first.")
        return [File(path, status.st_size, status.st_mtime)]

    def open(self, path: str) -> IO[bytes]:
        return Path(path).open("rb")

    def for_arrow(self, path: str) -> Any:
        return path

    def write(self, path: str, blocks: Iterable[bytes]) -> None:
        with Path(path).open("wb") as stream:
            stream.writelines(blocks)

    def make_folder(self, path: str) -> None:
        Path(path).mkdir(parents=True, exist_ok=True)

    def move(self, path: str, target: str) -> None:
        if self.exists(target):  # else shutil would move into it
            raise FileExistsError(f"{target} already exists")
        try:
            Path(path).rename(target)
        except OSError as error:
            if error.errno != errno.EXDEV:  # shutil would copy and delete after any failure, and may stop halfway
                raise
            shutil.move(path, target)

    def replace(self, path: str, target: str) -> None:
        Path(path).replace(target)

    def delete(self, path: str) -> None:
        if Path(path).is_dir() and not Path(path).is_symlink():
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    def create(self, path: str, content: bytes) -> bool:
        with suppress(FileExistsError), Path(path).open("xb") as stream:
            stream.write(content)
            return True
        return False

    def remove_if_empty(self, folder: str) -> None:
        with suppress(OSError):
            Path(folder).rmdir()

    def is_pinned(self, folder: str) -> bool:
        """It must if it is a mounted volume, the working directory, or someone else's in a place such as /tmp."""
        if not (place := Path(folder)).is_dir():
            return False
        sticky = place.parent.stat().st_mode & stat.S_ISVTX and os.geteuid() not in (0, place.stat().st_uid)
        return bool(sticky) or os.path.ismount(folder) or place.samefile(".")

    def copy_permissions(self, path: str, draft: str) -> None:
        """The draft is also flushed to the disk, so that a power cut cannot lose both."""
        for file in filter(Path.is_file, [Path(draft), *Path(draft).rglob("*")]):
            with suppress(PermissionError), file.open("rb+") as stream:
                os.fsync(stream.fileno())
        if self.is_folder(draft) == self.is_folder(path):
            with suppress(OSError, AttributeError):
                os.chown(draft, -1, Path(path).stat().st_gid)
            with suppress(OSError):
                shutil.copymode(path, draft)

    def exchange(self, path: str, other: str) -> bool:
        import ctypes

        rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
        return rename is not None and rename(_AT_CWD, os.fsencode(path), _AT_CWD, os.fsencode(other), _EXCHANGE) == 0

    def check_writable(self, path: str) -> None:
        nearest = next((parent for parent in Path(path).parents if parent.exists()), Path(path))
        for folder in [nearest, Path(path)] if self.is_folder(path) else [nearest]:
            if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
                raise InputError(f"Cannot write {path}: {folder} is not a folder that you may write to.")
