"""Extracting zip and tar archives, which are then read as folders."""

import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from pipeline.storage.disk import new_local_file
from pipeline.storage.signatures import SAVE_AS_TEXT
from smoothing.errors import Error

_OFFICE_DOCUMENTS = {
    "xl/workbook.xml": "an Excel workbook",
    "word/document.xml": "a Word document",
    "META-INF/container.xml": "an EPUB book",
    "content.xml": "an OpenDocument file",
}
_OFFICE_MARKS = {"[Content_Types].xml", "mimetype"}


def extract_zip(archive: str | Path, name: str, folder: Path) -> None:
    try:
        with zipfile.ZipFile(archive) as opened:
            _write(_zip_members(opened, name), folder)
    except zipfile.BadZipFile as error:
        raise Error(f"{name} is damaged or cut short: {error}") from None
    except (NotImplementedError, RuntimeError) as error:  # such as Deflate64, or a password
        raise Error(f"{name} cannot be unpacked here: {error}\nUnpack it first.") from None


def extract_tar(stream: Any, name: str, folder: Path) -> None:
    try:
        with tarfile.open(fileobj=stream, mode="r|", bufsize=1 << 20) as opened:
            _write(_tar_members(opened, folder), folder)
        stream.read()  # to the end, so that the decompressor verifies its checksum
    except tarfile.TarError as error:
        raise Error(f"{name} is damaged or cut short: {error}") from None


def _zip_members(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[str, IO[bytes]]]:
    names = set(archive.namelist())
    for part, kind in _OFFICE_DOCUMENTS.items():
        if part in names and names & _OFFICE_MARKS:
            raise Error(f"{name} is {kind}.\n{SAVE_AS_TEXT}")
    for member in archive.infolist():
        is_link = member.external_attr >> 28 == 0o12
        if not (member.is_dir() or is_link):
            yield member.filename.replace("\\", "/"), archive.open(member)


def _tar_members(archive: tarfile.TarFile, folder: Path) -> Iterator[tuple[str, IO[bytes]]]:
    for member in archive:
        if member.islnk():  # a second name of an earlier member
            yield member.name, _inside(folder, member.linkname).open("rb")
        elif member.isfile() and (content := archive.extractfile(member)):
            yield member.name, content


def _write(members: Iterator[tuple[str, IO[bytes]]], folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, content in members:
        (path := _inside(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        with content, new_local_file(path) as file:
            shutil.copyfileobj(content, file, 1 << 20)


def _inside(folder: Path, name: str) -> Path:
    """The path of a member, which lies within the folder whatever the member is called."""
    return folder.joinpath(*(part for part in name.split("/") if part not in ("", ".", "..")))
