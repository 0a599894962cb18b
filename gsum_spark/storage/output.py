"""Writing results so that `--out` is either whole or absent, and nothing of the user's is lost."""

import errno
import hashlib
import json
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Protocol

from gsum_spark.storage.checksums import CHECKSUMS
from gsum_spark.storage.filesystem import TABLE, PathLike, Storage
from gsum_spark.storage.locks import StillHeld, Taken, locked
from gsum_spark.storage.manifest import MANIFEST, written_by_gsum
from gsum_spark.storage.overlap import real_path, would_read
from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.interrupts import INTERRUPTED

# Given an existing output, the names in it that gsum wrote (none for a file); None if it may not be replaced.
Ownership = Callable[[Storage, str], set[str] | None]


def _link_files(folder: str, names: set[str], draft: str) -> bool:
    """Give each of these files a second name in the draft. This fails for a folder, and anywhere but on a disk."""
    if not folder.startswith("/"):
        return not names
    try:
        for name in names:
            os.link(f"{folder}/{name}", f"{draft}/{name}", follow_symlinks=False)
    except (OSError, NotImplementedError):
        return False
    return True


def _is_linked(path: str, other: str) -> bool:
    return path.startswith("/") and os.path.lexists(other) and os.path.samestat(os.lstat(path), os.lstat(other))


@dataclass(frozen=True)
class Committer:
    """Replaces `path` with a draft, in steps after any of which the run may be killed.

    `lock_folder` lies beside `path`, and holds the draft and the commit's journal. What the user keeps in `path` stays
    there at every step: either the draft has it too when the two are swapped, or only gsum's own files are replaced.
    """

    storage: Storage
    path: str
    lock_folder: str
    ownership: Ownership

    @property
    def _aside(self) -> str:
        return f"{self.lock_folder}/replaced"

    def commit(self, draft: str, ours: set[str] | None) -> None:
        """Make the draft the output. `ours` is what `ownership` says of the present output, if any."""
        storage, path = self.storage, self.path
        theirs = self._make_room(draft, ours or set())
        if ours is not None:
            storage.copy_permissions(path, draft)
        if ours is not None and not storage.is_folder(draft) and not storage.is_folder(path):
            storage.replace(draft, path)
        elif storage.is_folder(draft) and (not storage.renames_at_once(path) or storage.is_pinned(path)):
            self._plan("clear", ours or (), draft)
        elif ours is None:
            storage.move(draft, path)
        elif not self._swap(draft, theirs):
            if theirs:
                self._plan("clear", ours, draft)
            else:
                storage.move(path, self._aside)
                storage.move(draft, path)
        self.recover()

    def _make_room(self, draft: str, ours: set[str]) -> set[str]:
        """Return the names of the user's own files in the output, after renaming any that the draft has too."""
        storage, path = self.storage, self.path
        if not storage.is_folder(path) or not storage.is_folder(draft):
            return set()
        for name in set(storage.children(path)).intersection(storage.children(draft)) - ours:
            storage.move(f"{path}/{name}", self._free_path(name))
        return set(storage.children(path)) - ours

    def _free_path(self, name: str) -> str:
        target = f"{self.path}/{name}"
        while self.storage.exists(target):
            target += ".kept"
        return target

    def _swap(self, draft: str, theirs: set[str]) -> bool:
        """Swap the output with a draft that has the user's files too, or else leave both as they were."""
        if _link_files(self.path, theirs, draft):
            self.storage.move(draft, self._aside)
            if self.storage.exchange(self._aside, self.path):
                return True
            self.storage.move(self._aside, draft)
        for name in theirs:
            self.storage.delete(f"{draft}/{name}")
        return False

    def write_in_place(self, names: Iterable[str]) -> None:
        """Announce that a new folder is written without a draft. `recover` removes it unless it gets its manifest."""
        self._plan("undo", names, "")

    def _plan(self, step: str, names: Iterable[str], draft: str) -> None:
        self.storage.write(
            f"{self.lock_folder}/{step}.json", [json.dumps([sorted(names), draft.rpartition("/")[2]]).encode()]
        )

    def _planned(self, step: str) -> tuple[list[str], str] | None:
        plan = f"{self.lock_folder}/{step}.json"
        try:
            names, draft = json.loads(self.storage.read(plan, 2**24)) if self.storage.exists(plan) else (None, "")
        except ValueError:  # it was cut short, so nothing was done yet
            return None
        return None if names is None else (names, f"{self.lock_folder}/{draft}")

    def recover(self) -> None:
        """Finish a commit that was begun, or take it back."""
        storage, path = self.storage, self.path
        if storage.exists(self._aside):
            self._take_back_files()
        if (plan := self._planned("undo")) and not self.ownership(storage, path):
            self._clear(plan[0])
            storage.remove_if_empty(path)
        storage.delete(f"{self.lock_folder}/undo.json")
        if (plan := self._planned("clear")) and not self._planned("fill"):
            self._clear(plan[0])
            self._plan("fill", (), plan[1])
        storage.delete(f"{self.lock_folder}/clear.json")
        if (plan := self._planned("fill")) and storage.exists(plan[1]):
            self._fill(plan[1], path)
        storage.delete(f"{self.lock_folder}/fill.json")

    def _take_back_files(self) -> None:
        """Move the user's files that only the replaced folder has into the new one, or all back if there is none."""
        storage, aside = self.storage, self._aside
        if not storage.exists(self.path):
            storage.move(aside, self.path)
            return
        ours = self.ownership(storage, aside) or set()
        for name in set(storage.children(aside) if storage.is_folder(aside) else ()) - ours:
            if not _is_linked(f"{aside}/{name}", f"{self.path}/{name}"):
                storage.move(f"{aside}/{name}", self._free_path(name))
        storage.delete(f"{self.lock_folder}/trash")
        storage.move(aside, f"{self.lock_folder}/trash")  # half deleted, it would no longer say what is gsum's

    def _clear(self, names: list[str]) -> None:
        if not self.storage.is_folder(self.path):
            self.storage.delete(self.path)
        for name in sorted(names, key=lambda name: name != MANIFEST):
            self.storage.delete(f"{self.path}/{name}")

    def _fill(self, source: str, target: str) -> None:
        """Move a folder file by file, manifest last. An earlier try on an object store may have stopped anywhere."""
        storage = self.storage
        if storage.is_folder(source) and (storage.exists(target) or storage.exists(f"{source}/{MANIFEST}")):
            storage.make_folder(target)
            for name in sorted(storage.children(source), key=lambda name: name == MANIFEST):
                self._fill(f"{source}/{name}", f"{target}/{name}")
        else:
            storage.delete(target)
            storage.move(source, target)


_DRAFT, _CHECKPOINTS = "draft-", "stages"
FIRST_PART = "part-00000.parquet"
_TABLES = ("nodes", "supernodes", "superedges", "corrections", "shards", "ids", "graphs")
_FOLDER_CONTENTS = (MANIFEST, *(f"{table}/{FIRST_PART}" for table in _TABLES))


class Writer(Protocol):
    """What an output needs of the engine that writes it."""

    def storage(self, *paths: str) -> Storage: ...

    def cancel(self) -> None: ...


def _work_folder(parent: str, name: str, unique: str | None) -> str:
    tag = "" if unique is None else "." + hashlib.sha256(unique.encode(errors="replace")).hexdigest()[:8]
    return f"{parent}/.{name[:50]}{tag}.gsum-work"


def require_outside(writer: Writer, inputs: Iterable[str], out: str, contents: Iterable[str] = ()) -> None:
    """Refuse an output that lies among the files of an input. `contents` are paths within the output."""
    path = real_path(writer.storage(out).resolve(out))
    paths = [path, *(f"{path}/{name}" for name in contents)]
    for source in inputs:
        if not source.startswith(TABLE) and would_read(writer.storage(source), source, paths):
            raise InputError(
                f"The output {out} would become part of the input {source}. "
                "Choose a path outside it, or a name that starts with _, which readers skip."
            )


class Output:
    """A file or folder to be written. Making one checks, before any work is done, that this will be allowed.

    A hidden folder beside it holds the lock while it is written, and whatever a killed run left. `contents` has
    examples of the paths within an output that is a folder, which no glob among the `inputs` may match.
    """

    def __init__(
        self,
        writer: Writer,
        path: str,
        ownership: Ownership,
        *,
        overwrite: bool = False,
        inputs: Iterable[str] = (),
        work_dir: PathLike | None = None,
        contents: Iterable[str] = (),
    ) -> None:
        work_dir = None if work_dir is None else os.fspath(work_dir)
        if not path:
            raise InputError("--out is empty. Name a new path.")
        self.given, self._ownership, self._overwrite, self._writer = path, ownership, overwrite, writer
        self._storage = storage = writer.storage(path, work_dir or path)
        self.path = real_path(storage.resolve(path))
        parent, _, name = self.path.rpartition("/")
        self._scratch = self._lock_folder = _work_folder(parent, name, name if name[50:] else None)
        if work_dir:
            self._scratch = _work_folder(storage.resolve(work_dir), name, self.path)
        self._committer, self._held = Committer(storage, self.path, self._lock_folder, ownership), list[StillHeld]()
        if storage.exists(self._lock_folder):
            with self.claimed():  # refuses beside a live run, and mends what a killed one left
                pass
        self._replaced()
        self._inputs = [source for source in inputs if not source.startswith(TABLE)]
        for source in self._inputs:
            whole = (theirs := writer.storage(source)).resolve(source)
            places = [whole, *theirs.places(whole)] if storage.exists(self.path) else [whole]
            if any(f"{real_path(place)}/".startswith(f"{self.path}/") for place in places):
                raise InputError(f"--out {path} holds the input {source}. Choose another --out.")
        if storage.exists(f"{parent}/{CHECKSUMS}"):
            raise InputError(f"--out {path} lies inside a stored table, which it would damage. Choose another --out.")
        require_outside(writer, self._inputs, path, contents)
        if f"{real_path(self._scratch)}/".startswith(f"{self.path}/"):
            raise InputError(f"--work-dir {work_dir} lies inside --out. Choose a folder outside it.")
        storage.check_writable(self.path)
        storage.check_writable(self._scratch)

    def require_unread(self, contents: Iterable[str]) -> None:
        """Refuse if an input would take in the output, or one of these paths within it."""
        require_outside(self._writer, self._inputs, self.given, contents)

    @property
    def checkpoint_folder(self) -> str:
        """The folder for checkpoints, which may outlast a run. It belongs to whoever holds the claim."""
        return f"{self._scratch}/{_CHECKPOINTS}"

    def _replaced(self) -> set[str] | None:
        """Return the names that gsum wrote in the present output, or None if there is none. Refuse what must stay."""
        if not self._storage.exists(self.path):
            return None
        ours = self._ownership(self._storage, self.path)
        if ours is None:
            raise InputError(
                f"{self.given} already exists, and gsum did not write it, so even --overwrite will not replace it. "
                "Choose another --out, or if it is a damaged result, delete it."
            )
        if not self._overwrite and (ours or not self._storage.is_folder(self.path)):  # an empty folder is free
            raise InputError(f"{self.given} already exists. Choose another --out, or add --overwrite to replace it.")
        return ours

    def _tidy(self) -> None:
        if not self._held[0]():
            return
        self._committer.recover()
        for folder in filter(self._storage.exists, {self._lock_folder, self._scratch}):
            for name in self._storage.children(folder):
                if name.startswith((_DRAFT, "trash")):
                    self._storage.delete(f"{folder}/{name}")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs from the output while the context lasts. Contexts may nest."""
        if self._held:
            yield
            return
        storage, made = self._storage, [self._lock_folder]
        while (above := made[-1].rpartition("/")[0]).startswith("/") and not storage.exists(above):
            made.append(above)
        with ExitStack() as stack:
            for folder in [self._scratch, *made][::-1]:
                stack.callback(storage.remove_if_empty, folder)
            try:
                self._held.append(stack.enter_context(locked(storage, f"{self._lock_folder}/lock")))
            except Taken:
                raise InputError(
                    f"Another run is writing {self.given}. Wait for it, or choose another --out."
                ) from None
            stack.callback(self._held.clear)
            self._tidy()
            try:
                yield
            except BaseException as error:
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    error.filename = error.filename or self.given
                with suppress(Exception):  # what failed the run may fail this too, and the next run tidies up
                    if isinstance(error, KeyboardInterrupt) or INTERRUPTED.is_set():
                        self._writer.cancel()  # else tasks would go on writing
                    self._tidy()
                raise
            self._tidy()

    @contextmanager
    def staged(self, names: Iterable[str] = ()) -> Iterator[str]:
        """Give a path to write to. If the context ends well, what was written there becomes the output.

        A rename on an object store is a copy. So a new folder there is written in place, if its `names` are given: it
        counts only once it has its manifest.
        """
        storage, name = self._storage, _DRAFT + secrets.token_hex(4)  # a killed run's tasks may still be writing
        with self.claimed():
            if (
                names
                and self._scratch == self._lock_folder
                and not storage.renames_at_once(self.path)
                and self._replaced() is None
            ):
                self._committer.write_in_place(names)
                yield self.path
                return
            storage.make_folder(self._scratch)
            yield f"{self._scratch}/{name}"
            if self._scratch != self._lock_folder:  # this may be a slow copy, so the old output stays meanwhile
                storage.move(f"{self._scratch}/{name}", f"{self._lock_folder}/{name}")
            self.require_claim()
            self._committer.commit(f"{self._lock_folder}/{name}", self._replaced())

    @contextmanager
    def added(self, name: str) -> Iterator[str]:
        """Give a path to write to, which then becomes `name` in the claimed folder. It is in the work dir, if any."""
        if self._scratch == self._lock_folder:
            yield f"{self.path}/{name}"
            return
        self._storage.make_folder(self._scratch)
        yield (draft := f"{self._scratch}/{_DRAFT}{name}")
        self._storage.move(draft, f"{self.path}/{name}")

    def require_claim(self) -> None:
        if not self._held[0]():
            raise GsumError(f"This run fell silent, and another took over {self.given}. Nothing was saved.")

    def write(self, blocks: Iterable[bytes]) -> None:
        """Write the output as one file."""
        with self.staged() as path:
            self._storage.write(path, blocks)


def folder_output(
    writer: Writer, path: PathLike, overwrite: bool, work_dir: PathLike | None, inputs: Iterable[str]
) -> Output:
    return Output(
        writer,
        os.fspath(path),
        written_by_gsum,
        overwrite=overwrite,
        inputs=inputs,
        work_dir=work_dir,
        contents=_FOLDER_CONTENTS,
    )


def file_output(
    writer: Writer, path: str, overwrite: bool, work_dir: PathLike | None = None, inputs: Iterable[str] = ()
) -> Output:
    def any_file(storage: Storage, path: str) -> set[str] | None:
        return None if storage.is_folder(path) else set()

    return Output(writer, path, any_file, overwrite=overwrite, inputs=inputs, work_dir=work_dir)


def page_output(writer: Writer, path: str, overwrite: bool, work_dir: PathLike | None) -> Output:
    """Return the output for a page. It may lie among the inputs, since readers skip pages."""
    if not path.lower().endswith((".html", ".htm")):
        raise InputError(f"{path} must end in .html.")
    return file_output(writer, path, overwrite, work_dir)
