"""The files within a zip or tar archive, for URLs such as zip://a.txt::texts.zip.

fsspec would index the archive again for each file, and unpack a compressed tar from its start each
time. Here an archive is opened once, and threads share it.
"""

import posixpath
import shutil
import tarfile
import tempfile
import threading
import weakref
import zipfile
from collections.abc import Callable
from typing import IO, Any

from pipeline.storage.cache import cache_folder
from pipeline.storage.compression import decompressor
from pipeline.storage.signatures import HEAD_BYTES

KINDS = ("zip", "tar")


class Archive:
    def __init__(self, kind: str, stream: Any) -> None:
        """It takes the stream over, and closes it."""
        self.lock = threading.Lock()  # to hold while opening or reading a member
        file = _seekable_and_plain(stream)
        weakref.finalize(self, file.close)
        self._open: Callable[[Any], Any]
        members: dict[str, Any]
        try:
            if kind == "zip":
                self._open = (zipped := zipfile.ZipFile(file)).open
                members = {m.filename: m for m in zipped.infolist() if not m.is_dir()}
            else:
                self._open = (tar := tarfile.TarFile(fileobj=file)).extractfile
                members = {m.name: m for m in tar if m.isfile() or _links_to_file(tar, m)}
        except (zipfile.BadZipFile, tarfile.TarError) as error:
            raise ValueError(f"the archive is damaged, or is no {kind} file ({error}).") from None
        self.members = {plain_name(name): member for name, member in members.items()}

    def open(self, name: str) -> Any:
        if name not in self.members:
            raise FileNotFoundError
        with self.lock:
            return self._open(self.members[name])


def plain_name(name: str) -> str:
    """`tar -c .` puts ./ before each name. The archive's own top is ""."""
    return posixpath.normpath(f"/{name.lstrip('/')}")[1:]


def _links_to_file(tar: tarfile.TarFile, member: tarfile.TarInfo) -> bool:
    try:
        return (member.islnk() or member.issym()) and tar.extractfile(member) is not None
    except (KeyError, RecursionError):  # it leads out of the archive, or in a circle
        return False


def _seekable_and_plain(stream: Any) -> IO[bytes]:
    """The stream itself if it is both, and otherwise a copy that goes when it is closed."""
    unpack = decompressor(stream.peek(HEAD_BYTES))
    if stream.seekable() and not unpack:
        return stream  # type: ignore[no-any-return]
    (folder := cache_folder()).mkdir(parents=True, exist_ok=True)
    copy = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
    with stream:
        shutil.copyfileobj(unpack(stream) if unpack else stream, copy, 1 << 20)
    copy.seek(0)
    return copy
