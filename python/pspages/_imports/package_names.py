"""Names a folder of site code so that the name holds from one release of the site to the next.

Sessions store these names. A folder that moves with the site is named by its path from the root,
and any other by its absolute path.
"""

from __future__ import annotations

import os

from pspages import _native


def is_within(folder: str, top: str) -> bool:
    return os.path.join(folder, "").startswith(os.path.join(top, ""))


class FolderNames:
    def __init__(self, app: _native.App) -> None:
        self._root = app.root
        named = [*app.settings["python_path"], *app.settings["aliases"].values()]
        self._fixed = [os.path.normpath(path) for path in named if os.path.isabs(path)]
        relative = [self.folder(path) for path in named if not os.path.isabs(path)]
        self._moving = [*relative, *filter(None, [app.release])]

    def folder(self, name: str) -> str:
        return os.path.normpath(os.path.join(self._root, name))

    def name(self, folder: str) -> str:
        if is_within(folder, self._root):
            return folder[len(self._root) :].lstrip("/")
        return os.path.relpath(folder, self._root) if self._moves(folder) else folder

    def _moves(self, folder: str) -> bool:
        return any(is_within(folder, top) for top in self._moving)

    def in_this_release(self, folder: str) -> str:
        """What a folder has become that a session has by its absolute path in an earlier release.

        Two releases' paths differ in one name, which is one of those in the root's path.
        """
        if self._moves(folder) or any(is_within(folder, top) for top in self._fixed):
            return folder
        old, root = folder.split("/"), self._root.split("/")
        at = len(os.path.commonpath([folder, self._root]).rstrip("/").split("/"))
        moved = "/".join([*root[: at + 1], *old[at + 1 :]])
        is_twin = at < min(len(old), len(root)) and self._moves(moved) and os.path.isdir(moved)
        return moved if is_twin else folder
