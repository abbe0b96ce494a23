"""``req.finfo`` and ``apache.stat``."""

from __future__ import annotations

import os
import stat

from pspages import _constants

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FIELDS = (
    "protection", "inode", "device", "nlink", "user", "group", "size", "atime", "mtime", "ctime",
    "fname", "name", "filetype",
)  # fmt: skip
FILE_TYPES = {
    stat.S_IFREG: _constants.APR_REG,
    stat.S_IFDIR: _constants.APR_DIR,
    stat.S_IFCHR: _constants.APR_CHR,
    stat.S_IFBLK: _constants.APR_BLK,
    stat.S_IFIFO: _constants.APR_PIPE,
    stat.S_IFLNK: _constants.APR_LNK,
    stat.S_IFSOCK: _constants.APR_SOCK,
}


class FileInfo:
    """What is known of a file, by attribute or by ``apache.FINFO_*`` index."""

    __module__ = "pspages.types"
    # All but `fname` and `filetype` are None for a file that is not there.
    protection: Any
    inode: Any
    device: Any
    nlink: Any
    user: Any
    group: Any
    size: Any
    atime: Any
    mtime: Any
    ctime: Any
    fname: str
    name: Any
    filetype: int

    def __init__(self, path: str, wanted: int = 0) -> None:
        vars(self).update(
            dict.fromkeys(FIELDS), fname=path, filetype=_constants.APR_NOFILE, valid=0
        )
        try:
            found = os.stat(path, follow_symlinks=not wanted & _constants.APR_FINFO_LINK)
        except (OSError, ValueError):
            return
        vars(self).update(zip(FIELDS, found, strict=False))
        self.filetype = FILE_TYPES.get(stat.S_IFMT(found.st_mode), _constants.APR_UNKFILE)
        # APR gives each octal digit of the mode four bits.
        self.protection = int(f"{found.st_mode & 0o777:o}", 16)
        self.valid = _constants.APR_FINFO_NORM

    def __getitem__(self, index: int) -> Any:
        return getattr(self, FIELDS[index])

    def __repr__(self) -> str:
        return repr(vars(self))
