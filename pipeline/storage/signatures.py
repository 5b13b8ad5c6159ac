"""Kinds of files that are known by their first bytes, whatever they are called."""

import re

from smoothing.errors import Error

HEAD_BYTES = 4096  # are enough to tell any kind
_ARPA = re.compile(rb"(\A|[\r\n\xbf])[ \t]*\\data\\\s+ngram\s+1\s*=")
KENLM_MAGIC = b"mmap lm http://kheafield.com/code"
ARROW_FILE = b"ARROW1\0\0"
_ARROW_STREAM = b"\xff\xff\xff\xff"

SAVE_AS_TEXT = "Save it as plain text, or a sheet as CSV."
_EXPORT = "Export it as Parquet, JSON Lines or CSV."
_UNPACK = "Unpack it first, or pipe its text in."
_NOT_READ = {
    rb"%PDF-\d": ("a PDF document", "Extract its text first, as `pdftotext` does."),
    rb"\{\\rtf1": ("an RTF document", SAVE_AS_TEXT),
    rb"\xd0\xcf\x11\xe0": ("a document of Word or Excel", SAVE_AS_TEXT),
    rb"version https://git-lfs\.github\.com/spec/": (
        "a pointer of Git LFS, and not the file itself",
        "Fetch that with `git lfs pull`.",
    ),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"ORC[\0-\x1f](?s:.*)\0": ("an ORC file", _EXPORT),
    rb"FEA1\0": ("a Feather file of version 1", _EXPORT),
    rb"\x93NUMPY": ("an array of NumPy", _EXPORT),
    rb"\x80[\x02-\x05][\x95c\]}(]": ("a pickle of Python", _EXPORT),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", _UNPACK),
    rb"\x1f\x9d": ("compressed with `compress`", _UNPACK),
    rb"RIFF(?s:.{4})WAVE|fLaC\0|OggS\0|ID3[\2-\4]|NIST_1A\n": (
        "a recording",
        "Give its transcript.",
    ),
}
_FIND_KIND = re.compile(b"|".join(b"(%s)" % magic for magic in _NOT_READ)).match


def is_arpa(head: bytes) -> bool:
    return bool(_ARPA.search(head.replace(b"\0", b"").lstrip(b"\xff\xfe")))  # UTF-16 too


def is_kenlm_binary(head: bytes) -> bool:
    return head.startswith(KENLM_MAGIC)


def is_parquet(head: bytes) -> bool:
    return head.startswith(b"PAR1\x15")


def is_arrow(head: bytes) -> bool:
    return head.startswith((ARROW_FILE, _ARROW_STREAM))


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6"))


def is_tar(head: bytes) -> bool:
    return head[257:265] in (b"ustar\x0000", b"ustar  \0")


def refuse_other_kinds(head: bytes, name: str) -> None:
    """Those that we know and do not read."""
    if found := _FIND_KIND(head):
        kind, remedy = list(_NOT_READ.values())[(found.lastindex or 1) - 1]
        raise Error(f"{name} is {kind}.\n{remedy}")
