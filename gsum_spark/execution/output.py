"""Writing results so that `--out` is either whole or absent, and nothing of the user's is lost."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.storage import TABLE, Storage

# Given an existing output, the names in it that gsum wrote (none for a file); None if it may not be replaced.
Ownership = Callable[[Storage, str], set[str] | None]


def _real(path: str) -> str:
    return os.path.realpath(path) if path.startswith("/") else path


class Output:
    """A file or folder to be written. Making one checks, before any work is done, that this will be allowed."""

    def __init__(
        self,
        backend: Backend,
        path: str,
        ownership: Ownership,
        *,
        overwrite: bool = False,
        inputs: Iterable[str] = (),
        work_dir: str | None = None,
    ) -> None:
        if not path:
            raise InputError("--out is empty. Name a new path.")
        self._given, self._ownership, self._overwrite = path, ownership, overwrite
        self._storage = backend.storage(path, work_dir or path)
        self.path = _real(self._storage.resolve(path))
        self._work_dir = self._storage.resolve(work_dir) if work_dir else self.path.rpartition("/")[0]
        self._replaced()
        for source in (source for source in inputs if not source.startswith(TABLE)):
            if f"{_real(backend.storage(source).resolve(source))}/".startswith(f"{self.path}/"):
                raise InputError(f"--out {path} holds the input {source}. Choose another --out.")
        if f"{_real(self._work_dir)}/".startswith(f"{self.path}/"):
            raise InputError(f"--work-dir {work_dir} lies inside --out. Choose a folder outside it.")
        self._storage.check_writable(self.path)
        self._storage.check_writable(f"{self._work_dir}/scratch")

    def _replaced(self) -> set[str] | None:
        """What `Ownership` says of the present output, or None if there is none."""
        if not self._storage.exists(self.path):
            return None
        ours = self._ownership(self._storage, self.path)
        if ours is None:
            raise InputError(
                f"{self._given} already exists, and gsum did not write it, so even --overwrite will not replace it. "
                "Choose another --out."
            )
        if not self._overwrite:
            raise InputError(f"{self._given} already exists. Choose another --out, or add --overwrite to replace it.")
        return ours

    @contextmanager
    def staged(self) -> Iterator[str]:
        """A scratch path to write to. If the context ends well, what was written there becomes the output."""
        storage = self._storage
        parent, _, name = self.path.rpartition("/")
        tag = f".{name[:100]}.gsum-{secrets.token_hex(4)}"
        scratch, beside = f"{self._work_dir}/{tag}", f"{parent}/{tag}"
        storage.make_folder(self._work_dir or "/")
        try:
            yield scratch
            if scratch != beside:  # this may be a slow copy, so the old output stays meanwhile
                storage.make_folder(parent or "/")
                storage.move(scratch, beside)
            self._swap_in(beside, old=f"{beside}-old")
        finally:
            storage.delete(scratch)
            storage.delete(beside)

    def write(self, blocks: Iterable[bytes]) -> None:
        """As one file."""
        with self.staged() as path:
            self._storage.write(path, blocks)

    def _swap_in(self, new: str, old: str) -> None:
        storage, ours = self._storage, self._replaced()
        if ours is None:
            storage.move(new, self.path)
            return
        storage.move(self.path, old)
        try:
            storage.move(new, self.path)
        except BaseException:
            storage.move(old, self.path)
            raise
        for name in storage.children(old) if storage.is_folder(old) else ():
            if name not in ours:  # the user put it there
                storage.move(f"{old}/{name}", f"{self.path}/{name}")
        storage.delete(old)


def file_output(backend: Backend, path: str, overwrite: bool, work_dir: str | None = None) -> Output:
    def any_file(storage: Storage, path: str) -> set[str] | None:
        return None if storage.is_folder(path) else set()

    return Output(backend, path, any_file, overwrite=overwrite, work_dir=work_dir)


def page_output(backend: Backend, path: str, overwrite: bool) -> Output:
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path} must end in .html.")
    return file_output(backend, path, overwrite)
