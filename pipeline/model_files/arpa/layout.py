"""Where things lie in an ARPA file: what its header says, and the bytes of each order."""

import json
import mmap
import re
import warnings
from typing import NamedTuple

from pipeline.readers.files.ranges import Range
from pipeline.tokenizers.tokenizer import PLAIN, Tokenizer
from pipeline.tokens.words import Words
from smoothing.errors import DataWarning, Error
from smoothing.estimators.method import MAX_ORDER

HEADER_BYTES = 1 << 20  # with any text before it
_BLOCK_BYTES = 1 << 16
TOKENIZER_COMMENT = "# tallygram tokenizer: "

DATA = re.compile(rb"(?:\A|[\r\n])[ \t]*\\data\\[ \t]*[\r\n]")
_COUNT = re.compile(rb"\s*(ngram)\s+(\d{1,9})\s*=\s*(\d{1,20})[ \t]*(?=[\r\n])")
_COMMENT = re.compile(re.escape(TOKENIZER_COMMENT.encode()) + rb"([^\r\n]*)")
_REST_OF_LINE = re.compile(rb"[ \t\0]*(\r?\n|\r|\Z)")
_TEXT = re.compile(rb"[^\s\0\x1a]")


class Section(NamedTuple):
    order: int
    promised: int  # how many n-grams the header says it has
    promised_at: int  # the offset of that statement
    lines: Range


def not_arpa(name: object, is_empty: bool = False) -> Error:
    if is_empty:
        return Error(f"{name} is empty, so it holds no model. Whatever wrote it may have failed.")
    return Error(
        f"{name} is a plain file, not a tallygram model or an ARPA file: it has no line \\data\\.\n"
        "From text, `tallygram train` makes a model."
    )


def implied_tokenizer(words: Words) -> Tokenizer:
    """Return the tokenizer to assume for a file that has no comment to name one."""
    return PLAIN.keeping(words)


def read_layout(whole: Range) -> tuple[Tokenizer | None, list[Section]]:
    """Return the tokenizer that the file's comment names, if any, and the section of each order."""
    if not whole.size:
        raise not_arpa(whole.name, is_empty=True)
    with (
        open(whole.path, "rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text,
    ):
        if not (data := DATA.search(head := text[:HEADER_BYTES])):
            raise not_arpa(whole.name)
        counts, at = _counts(head, data.end(), whole)
        return _tokenizer(head[: data.start()], whole.name), _sections(text, counts, at, whole)


def _tokenizer(preamble: bytes, name: str) -> Tokenizer | None:
    if preamble.split()[:1] in ([b"iARPA"], [b"qARPA"]):
        raise Error(
            f"{name} is in one of IRSTLM's own formats, whose numbers mean something else.\n"
            "`compile-lm --text=yes` makes an ARPA file from it."
        )
    if not (comment := _COMMENT.search(preamble)):
        return None
    try:
        return Tokenizer.recorded(json.loads(comment[1]), name)
    except (ValueError, RecursionError):
        raise Error(f"{name}: the line that names its tokenizer is damaged.") from None


def _counts(head: bytes, at: int, whole: Range) -> tuple[list[tuple[int, int]], int]:
    """Return each count of the header with its offset, and the offset at which they end."""
    counts: list[tuple[int, int]] = []
    while (match := _COUNT.match(head, at)) and int(match[2]) == len(counts) + 1:
        counts.append((int(match[3]), match.start(1)))
        at = match.end()
    if len(counts) > MAX_ORDER:
        raise Error(f"{whole.name} is of order {len(counts)}, and the limit is {MAX_ORDER}.")
    following = _TEXT.search(head, at)
    if following and not (counts and head.startswith(b"\\1-grams:", following.start())):
        wanted = f"ngram {len(counts) + 1}=COUNT" + " or \\1-grams:" * bool(counts)
        raise Error(f"{whole.name}, line {whole.line_at(following.start())}: expected {wanted}")
    return counts, at


def _sections(
    text: mmap.mmap, counts: list[tuple[int, int]], at: int, whole: Range
) -> list[Section]:
    """Find each order's lines. An empty order may lack its heading, whatever the header says."""
    sections: list[Section] = []
    ends, lacking = [], []
    for order, (promised, place) in [*enumerate(counts, 1), (0, (1, 0))]:
        heading = f"\\{order}-grams:" if order else "\\end\\"
        if found := _find_line(text, heading.encode(), at):
            ends.append(found[0])
            at = found[1]
        elif promised:
            lacking.append(heading)
        lines = whole._replace(start=at if found else 0, stop=0)
        sections.append(Section(order, promised, place, lines))
    if not found:
        raise Error(
            f"{whole.name} ends at line {whole.line_at(whole.size - 1)} and has no {lacking[0]}\n"
            "It seems to be cut short."
        )
    if rest := _TEXT.search(text, at):
        line, rest = whole.line_at(rest.start()), None  # a match would keep the file mapped
        message = f"{whole.name}, line {line}: the text after \\end\\ is passed over."
        warnings.warn(message, DataWarning, stacklevel=2)
    stops = iter(ends[1:])
    return [
        section._replace(
            lines=section.lines._replace(stop=next(stops) if section.lines.start else 0)
        )
        for section in sections[:-1]
    ]


def _find(text: mmap.mmap, content: bytes, at: int) -> int:
    """Do as `text.find`, which is slow. Most blocks lack even the first byte, a backslash."""
    for start in range(at, len(text), _BLOCK_BYTES):
        block = text[start : start + _BLOCK_BYTES + len(content)]
        if content[0] in block and (found := block.find(content)) >= 0:
            return start + found
    return -1


def _find_line(text: mmap.mmap, content: bytes, at: int) -> tuple[int, int] | None:
    """Find the start and the end of the first line that holds only `content`."""
    while (start := _find(text, content, at)) >= 0:
        at, before = start + len(content), text[max(start - 100, 0) : start]
        rest = _REST_OF_LINE.match(text[at : at + 100])
        if rest and (indented := before.rstrip(b" \t")).endswith((b"\n", b"\r")):
            return start - len(before) + len(indented), at + rest.end()
    return None
