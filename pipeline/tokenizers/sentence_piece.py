"""The `sentencepiece` tokenizer, whose tokens are those of the library's `encode_as_pieces`."""

from typing import Any

from smoothing.errors import Error


class SentencePiece:
    """An `Encoder`. The library's defaults add no markers, and do not sample."""

    def __init__(self, processor: Any) -> None:
        self._processor = processor
        self.size: int = processor.get_piece_size()
        self.unknown: int | None = processor.unk_id()

    def ids(self, lines: list[str]) -> list[list[int]]:
        return list(self._processor.encode(lines, out_type=int, num_threads=1))

    def pieces(self, lines: list[str]) -> list[list[str]]:
        return list(self._processor.encode(lines, out_type=str, num_threads=1))

    def line_pieces(self, line: str) -> list[str]:
        return list(self._processor.encode(line, out_type=str))

    def spell(self, ids: list[int]) -> list[str]:
        return list(self._processor.id_to_piece(ids)) if ids else []

    def text(self, pieces: list[str]) -> str:
        return str(self._processor.decode_pieces(pieces)) if pieces else ""


def load(content: bytes, name: str) -> SentencePiece:
    from sentencepiece import SentencePieceProcessor

    if content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b'{"') or content.startswith(b"{"):
        raise Error(
            f"{name} is JSON, and not a sentencepiece model.\n"
            f"For a tokenizer.json, give --tokenizer huggingface:{name}"
        )
    try:
        processor = SentencePieceProcessor(model_proto=content)
    except (RuntimeError, OSError, ValueError):
        raise Error(
            f"{name} is not a sentencepiece model, or is damaged.\n"
            "Such a file is usually named *.model. The *.vocab beside it is not enough."
        ) from None
    if not _has_normalizer(content):
        raise Error(f"{name} is cut off: it ends before its rules for normalizing text.")
    return SentencePiece(processor)


def _has_normalizer(content: bytes) -> bool:
    """The library accepts a file that is cut off after any piece, and then splits text wrongly.

    A model is a protobuf message. Each of its fields is a key, a length and that many bytes, and
    the normalizer, which is field 3, follows the pieces.
    """
    at = 0
    while at < len(content):
        key, at = _varint(content, at)
        if key >> 3 == 3:
            return True
        length, at = _varint(content, at)
        at += length
    return False


def _varint(content: bytes, at: int) -> tuple[int, int]:
    """Read a number that has seven bits in each byte, and return it with the offset after it."""
    value = shift = 0
    for byte in content[at : at + 10]:
        value, shift, at = value | (byte & 0x7F) << shift, shift + 7, at + 1
        if byte < 0x80:
            break
    return value, at
