"""From a finished draft to the output, in steps after any of which the run may be killed."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from gsum_spark.storage.filesystem import Storage

MANIFEST = "manifest.json"  # it is written last and deleted first

# Given an existing output, the names in it that gsum wrote (none for a file); None if it may not be replaced.
Ownership = Callable[[Storage, str], set[str] | None]


@dataclass(frozen=True)
class Committer:
    """Replaces `path` with a draft. `lock_folder` lies beside it, and holds the draft and the commit's journal."""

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
        if ours is not None:
            storage.copy_permissions(path, draft)
        if ours is not None and not storage.is_folder(draft) and not storage.is_folder(path):
            storage.replace(draft, path)
        elif storage.is_folder(draft) and (not storage.renames_at_once(path) or storage.is_pinned(path)):
            self._plan("clear", ours or (), draft)
        elif ours is None:
            storage.move(draft, path)
        else:
            storage.move(draft, self._aside)
            if not storage.exchange(self._aside, path):
                storage.move(self._aside, draft)
                storage.move(path, self._aside)
                storage.move(draft, path)
        self.recover()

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
        """Move the user's own files from the replaced folder into the new one, or all back if there is no new one."""
        storage, aside = self.storage, self._aside
        if not storage.exists(self.path):
            storage.move(aside, self.path)
            return
        ours = self.ownership(storage, aside) or set()
        for name in set(storage.children(aside) if storage.is_folder(aside) else ()) - ours:
            target = f"{self.path}/{name}"
            while storage.exists(target):  # the new folder has a table of that name
                target += ".kept"
            storage.move(f"{aside}/{name}", target)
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
