"""NFS's way of deleting files, for a Linux machine on which FUSE cannot mount bindfs.

NFS does not delete a file that a process has open or mapped. It renames the file to `.nfs...` until
the last process lets go, and meanwhile its folder cannot be removed.
"""

import os
from contextlib import suppress
from pathlib import Path


def is_in_use(path):
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # The process has ended, or is another user's.
            if os.fsencode(path) + b"\n" in (process / "maps").read_bytes():
                return True
            for descriptor in (process / "fd").iterdir():
                with suppress(OSError):
                    if descriptor.readlink() == path:
                        return True
    return False


def install(folder, patch=setattr):
    """Have this process delete the files below `folder` as NFS does."""
    real_unlink, real_rmdir = os.unlink, os.rmdir

    def inside(path, dir_fd):
        whole = Path("" if dir_fd is None else f"/proc/self/fd/{dir_fd}", os.fsdecode(path))
        whole = whole.parent.resolve() / whole.name
        return whole if whole.is_relative_to(folder) else None

    def unlink(path, *, dir_fd=None):
        if (file := inside(path, dir_fd)) and file.is_file() and is_in_use(file):
            file.rename(file.with_name(f".nfs{file.stat().st_ino:x}"))
        else:
            real_unlink(path, dir_fd=dir_fd)

    def rmdir(path, *, dir_fd=None):
        if emptied := inside(path, dir_fd):
            for file in emptied.glob(".nfs*"):
                if not is_in_use(file):
                    real_unlink(file)
        real_rmdir(path, dir_fd=dir_fd)

    for name, function in {"unlink": unlink, "remove": unlink, "rmdir": rmdir}.items():
        patch(os, name, function)
