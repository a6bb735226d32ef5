"""Opening files to the group that owns their folder, whatever their maker's umask."""

import os
import stat
from contextlib import suppress
from pathlib import Path


def share(path: Path) -> None:
    """If a group may write `path`'s folder, give it the same rights to `path`.

    A folder such as /tmp, in which anyone may write but each owns their files, shares nothing.
    """
    with suppress(OSError):  # it is another user's, or gone, or the file system has no modes
        folder, own = path.parent.stat(), path.lstat()
        each_their_own = folder.st_mode & stat.S_ISVTX and not folder.st_mode & stat.S_ISGID
        if not folder.st_mode & stat.S_IWGRP or each_their_own or stat.S_ISLNK(own.st_mode):
            return
        if own.st_gid != folder.st_gid:
            os.chown(path, -1, folder.st_gid)
        # The rights of the group and of others, and for a folder also its setgid bit.
        rights = folder.st_mode & (0o2077 if stat.S_ISDIR(own.st_mode) else 0o066)
        if rights & ~own.st_mode:
            path.chmod(stat.S_IMODE(own.st_mode) | rights)


def make_shared_folder(folder: Path) -> None:
    """Make a folder and those above it, sharing each new one."""
    if not folder.is_dir():
        make_shared_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        share(folder)
