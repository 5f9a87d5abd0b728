"""The user's examples, written to disk at every change so that nothing can lose them."""

from __future__ import annotations

import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from napari.settings import get_settings
from psygnal import Signal

from napari_accv.errors import InputError

if TYPE_CHECKING:
    from napari_accv.sorting.kinds import Kinds

SUFFIX = ".kinds.json"


def drafts_folder() -> Path:
    """For examples that belong to no folder of results: beside napari's own settings."""
    settings = get_settings().config_path
    return (Path(settings).parent if settings else Path.home() / ".napari") / "accv-examples"


def _new_draft() -> Path:
    return drafts_folder() / f"{time.strftime('%Y-%m-%d %H.%M.%S')} {secrets.token_hex(2)}{SUFFIX}"


class ExampleStore:
    """Each change makes a new `Kinds`, so the old one can go on being used by another thread."""

    changed = Signal()

    def __init__(self) -> None:
        #: None while there are no examples.
        self.kinds: Kinds | None = None
        #: The open folder's file, where its tables and report look for examples.
        self.folder_file: Path | None = None
        #: The same, even if it could not be read.
        self.followed: Path | None = None
        self._draft: Path | None = None
        self._before: list[Kinds | None] = []

    @property
    def can_undo(self) -> bool:
        return bool(self._before)

    def copy(self) -> Kinds:
        from napari_accv.sorting.kinds import Kinds

        return Kinds(self.kinds.examples if self.kinds else ())

    def change(self, action: Callable[[Kinds], object]) -> None:
        action(kinds := self.copy())
        self._before.append(self.kinds)
        self._put(kinds)

    def replace(self, kinds: Kinds | None) -> None:
        """Other examples, or none. Those so far stay among the drafts."""
        self.set_aside()
        self._before.append(self.kinds)
        self._put(kinds)

    def load(self, path: Path) -> None:
        from napari_accv.sorting.kinds import Kinds

        self.replace(Kinds.load(path))

    def undo(self) -> None:
        if self._before:
            self._put(self._before.pop())

    def earlier_draft(self) -> Path:
        """The latest examples that were left behind."""
        drafts = [path for path in drafts_folder().glob(f"*{SUFFIX}") if path != self._draft]
        if not drafts:
            raise InputError("No earlier examples are kept; those of a folder open with it.")
        return max(drafts, key=lambda path: path.stat().st_mtime)

    def set_aside(self) -> None:
        if self.kinds:
            self.kinds.save(self._draft or _new_draft())
        self._draft = None

    def follow_folder(self, file: Path) -> None:
        """Take up a folder's own examples. Any others stay among the drafts, until asked for."""
        from napari_accv.sorting.kinds import Kinds

        self.set_aside()
        # A file that cannot be read is not written over either.
        self.kinds, self.folder_file, self._before, self.followed = None, None, [], file
        try:
            self.kinds = (Kinds.load(file) or None) if file.exists() else None
            self.folder_file = file
        finally:
            self.changed.emit()

    def _put(self, kinds: Kinds | None) -> None:
        self.kinds = kinds or None
        try:
            self._write()
        finally:
            self.changed.emit()

    def _write(self) -> None:
        if not self.kinds:
            for path in filter(None, (self.folder_file, self._draft)):
                path.unlink(missing_ok=True)
            return
        try:
            if self.folder_file is not None:
                self.kinds.save(self.folder_file)
                return
        except InputError:
            self._write_draft(self.kinds)
            raise
        self._write_draft(self.kinds)

    def _write_draft(self, kinds: Kinds) -> None:
        self._draft = self._draft or _new_draft()
        kinds.save(self._draft)
