"""From any stream of text to UTF-8: compression, byte-order marks and other encodings."""

import codecs
import io
import lzma
import unicodedata
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

from pipeline.readers.files.code_pages import WESTERN, WesternGuess, begins_as_utf8, encoding_error
from pipeline.readers.reading import Reading
from pipeline.storage.compression import decompressor
from pipeline.storage.signatures import (
    HEAD_BYTES,
    is_arpa,
    is_arrow,
    is_kenlm_binary,
    is_parquet,
    is_tar,
    is_zip,
    refuse_other_kinds,
)
from smoothing.errors import DataWarning, Error

_FURTHER_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 22


_PROFILE = Reading()  # for profiles, whose errors must not suggest --encoding


_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its mark begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_IRSTLM_BINARIES = (b"blmt ", b"Qblmt ")


def is_plain_utf8(head: bytes, file: Any, name: str, reading: Reading) -> bool:
    """Whether a file can be read in place, by ranges of bytes. `head` is already read from it."""
    if decompressor(head) or reading.encoding_errors != "strict":
        return False
    if _encoding(head, name, reading) != ("utf-8", 0):
        return False
    block = head + file.read(_FURTHER_BYTES)
    _refuse_model(block, name, reading)
    while not reading.encoding and block and block.isascii() and file.tell() < _BLOCK_BYTES:
        block = file.read(_FURTHER_BYTES)
    return bool(reading.encoding) or begins_as_utf8(block)


def warn_of_guess(name: str) -> None:
    message = f"{name} is not UTF-8, and was read as {WESTERN}. If it is not that, give --encoding."
    warnings.warn(message, DataWarning, stacklevel=2)


def utf8_blocks(
    stream: Any, name: str, reading: Reading, on_guess: Callable[[str], None] = warn_of_guess
) -> Iterator[bytes]:
    """Yield the stream's text as UTF-8, as soon as it arrives. A block may end anywhere."""
    with unpacking(name):
        head, stream = _opened(stream)
        encoding, mark = _encoding(head, name, reading)
        blocks = _blocks(head[mark:], stream)
        if (encoding, reading.encoding_errors) == ("utf-8", "strict"):
            yield from blocks if mark or reading.encoding else _guessing(blocks, name, on_guess)
        else:
            yield from _transcode(blocks, name, encoding, reading.encoding_errors)


def decompressed(stream: Any) -> tuple[bytes, Any]:
    """The first bytes of the decompressed content, and a stream of all of that content."""
    head, stream = _opened(stream)
    head += stream.read(HEAD_BYTES - len(head))
    return head, io.BufferedReader(_Rejoined(head, stream), _FURTHER_BYTES)


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """A context that reports the errors of decompressors as damage to the file `name`."""
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "filename", None):  # the fault lies with the copy
            raise
        raise Error(f"{name} is damaged or cut short: {error}") from None


def _opened(stream: Any) -> tuple[bytes, Any]:
    """The first bytes of the content and a stream of the rest. It waits for few, as on a pipe."""
    head = stream.read1(HEAD_BYTES)
    while len(head) < 10 and b"\n" not in head and (more := stream.read1(HEAD_BYTES)):
        head += more
    if open_ := decompressor(head):
        stream = open_(io.BufferedReader(_Rejoined(head, stream)))
        head = stream.read(HEAD_BYTES)
    return head, stream


def read_text(stream: Any, name: str, reading: Reading) -> str:
    """Read a whole small file, such as an n-best list, and make its line ends LF."""
    data = b"".join(utf8_blocks(stream, name, reading))
    data = data.replace(b"\r\n", b"\n") if b"\n" in data else data.replace(b"\r", b"\n")
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if reading is _PROFILE:
            raise Error(
                f"{name}, line {line}: this is not UTF-8. Save the file as UTF-8."
            ) from None
        raise encoding_error(name, line, data, error.start, "utf-8") from None


def read_profile_text(stream: Any, name: str) -> str:
    return read_text(stream, name, _PROFILE)


def _blocks(head: bytes, stream: Any) -> Iterator[bytes]:
    yield head
    while block := stream.read1(_BLOCK_BYTES):
        yield block


def _transcode(blocks: Iterator[bytes], name: str, encoding: str, errors: str) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(errors), 1
    try:
        for block in blocks:
            text = decoder.decode(block)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, "ignore").count("\n")
        raise encoding_error(name, line, error.object, error.start, encoding) from None


def _guessing(
    blocks: Iterator[bytes], name: str, on_guess: Callable[[str], None]
) -> Iterator[bytes]:
    """Pass UTF-8 on, or convert from Windows-1252 if the first non-ASCII bytes look like that.

    What is passed on is checked later, by the tokenizer.
    """
    guess, line = WesternGuess(), 1
    for block in blocks:
        if not block.isascii():
            break
        line += block.count(b"\n")
        yield block
    else:
        return
    if begins_as_utf8(block) or not guess.fits(block):
        yield from chain([block], blocks)
        return
    on_guess(name)
    at = next(i for i, byte in enumerate(block) if byte > 127)
    for later in chain([block], blocks):
        if not guess.fits(later):
            raise encoding_error(name, line + block.count(b"\n", 0, at), block + later, at, "utf-8")
        yield later.decode(WESTERN).encode()


def _refuse_model(head: bytes, name: str, reading: Reading) -> None:
    if not reading.is_model and b"\\" in head and is_arpa(head):
        raise Error(f"{name} is a language model in ARPA format, not text.")


def _encoding(head: bytes, name: str, reading: Reading) -> tuple[str, int]:
    """The encoding, and the length of the byte-order mark. Refuses what is not text."""
    _refuse_model(head, name, reading)
    refuse_other_kinds(head, name)
    if is_parquet(head) or is_arrow(head):
        raise Error(f"{name} is Parquet or Arrow, and here a file of text is needed.")
    if is_zip(head) or is_tar(head):
        raise Error(f"{name} is an archive, and here one file is needed. Unpack it first.")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    given = codecs.lookup(reading.encoding or "utf-8").name.removesuffix("-sig")
    if given.startswith(("utf-16-", "utf-32-")) or (b"\0" not in head and given != "utf-16"):
        return given, 0
    if wide := next((e for e in ("utf-16-le", "utf-16-be") if _reads_as(head, e)), None):
        return wide, 0
    if is_kenlm_binary(head):
        raise Error(f"{name} is a binary model of KenLM, and here text is needed.")
    if head.startswith(_IRSTLM_BINARIES):
        raise Error(
            f"{name} is a binary model of IRSTLM, which only that toolkit reads.\n"
            "As a model, give the ARPA file that it was built from."
        )
    raise Error(
        f"{name} is a binary file, not text: it has NUL bytes and is not UTF-16.\n"
        "Give plain text (gzip, zstd, bzip2 or xz is fine), CSV, JSON, Parquet or Arrow."
    )


def _reads_as(head: bytes, encoding: str) -> bool:
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return False
    odd = any(unicodedata.category(c) in ("Cc", "Cn", "Co") and not c.isspace() for c in text)
    return not odd and bool(text) and (text.isascii() or " " in text or "\n" in text)


class _Rejoined(io.RawIOBase):
    """A stream that cannot seek, with the bytes already taken from it put back in front."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or int(self._rest.readinto(buffer))
