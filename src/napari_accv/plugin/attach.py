"""What a viewer gets when the plugin is first used in it, and keeps for as long as it is open."""

from __future__ import annotations

import atexit
from typing import Any

from qtpy.QtCore import QEvent, QObject

from napari_accv.plugin.layers.dropped_files import watch_drops
from napari_accv.plugin.layers.napari_internals import guard_deletions, main_window
from napari_accv.plugin.layers.workspace import Workspace, workspace_of
from napari_accv.plugin.panel.folder.open_folder import OPEN_FOLDERS
from napari_accv.plugin.panel.unsaved import may_leave


def attach(viewer: Any) -> None:
    """Safe to repeat."""
    guard_deletions(viewer)
    workspace = workspace_of(viewer)
    watch_drops(viewer)
    if (window := main_window(viewer)) is not None and window.findChild(_CloseGuard) is None:
        window.installEventFilter(_CloseGuard(window, workspace))


class _CloseGuard(QObject):
    """`viewer.close()` in a script removes the layers first, and so is never asked about."""

    def __init__(self, window: Any, workspace: Workspace) -> None:
        super().__init__(window)
        self._workspace = workspace

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        if (folder := OPEN_FOLDERS.get(self._workspace)) is not None:
            folder.finish()
        if all(may_leave(view) for view in list(self._workspace.views)):
            return False
        event.ignore()
        return True


@atexit.register
def _finish_folders() -> None:
    """A script can end without closing its window."""
    for folder in list(OPEN_FOLDERS.values()):
        folder.finish()
