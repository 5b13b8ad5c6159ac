"""Reading the section of one order in ranges of lines, and reporting the faults in it."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.model_files.arpa.entries import BadEntry, Entries, parse_entries
from pipeline.model_files.arpa.layout import Section
from pipeline.readers.files.ranges import Range, split_range
from pipeline.readers.formats.plain import text_error
from pipeline.tokenizers.whitespace import BadText, decoded
from pipeline.tokens.words import MAX_TOKEN_BYTES
from smoothing.errors import DataWarning, Error

LINES_NAMED = 3  # at most in a warning, since finding a line's number reads the file up to it
_MEASURED = 16  # places at which the length of the lines is measured


def line_ranges(section: Section, size: int) -> Iterator[Range]:
    for lines in split_range(section.lines, size):
        if lines.size > size + (section.order + 1) * (MAX_TOKEN_BYTES + 1):
            raise fault_at(lines, size, "a word is longer than the limit of 1 MiB.")
        yield lines


def sampled_lines(section: Section, step: int) -> bytearray:
    """Return about one line in `step`, from evenly spaced places. Very long ones are left out."""
    lines, sample = section.lines, bytearray()
    if not lines.size:
        return sample
    with open(lines.path, "rb", buffering=0) as file:

        def lines_at(offset: int, size: int) -> list[bytes]:
            file.seek(offset)
            return file.read(min(size, lines.stop - offset)).splitlines()[1:-1]

        places = np.linspace(lines.start, lines.stop, _MEASURED, endpoint=False, dtype=np.int64)
        lengths = [len(line) + 1 for at in places.tolist() for line in lines_at(at, 1 << 14)]
        mean = sum(lengths) // len(lengths) if lengths else 1 << 14
        for offset in range(lines.start, lines.stop, step * mean):
            sample += b"".join(line + b"\n" for line in lines_at(offset, 16 * mean)[:1])
    return sample


def read_entries(lines: Range, order: int) -> tuple[bytearray, Entries]:
    """Only unigrams are checked as text, since the words of other entries must be among them."""
    text = lines.read()
    try:
        if order > 1:
            return text, parse_entries(text, order)
        decoded(text)
        entries = parse_entries(text, order)
        if (too_long := entries.ends - entries.starts > MAX_TOKEN_BYTES).any():
            raise BadText(int(entries.starts[too_long.argmax()]), too_long=True)
        return text, entries
    except BadText as bad:
        raise text_error(bad, text, lines.name, lines.line_at()) from None
    except BadEntry as bad:
        line = text[text.rfind(b"\n", 0, bad.offset) + 1 :][:100].splitlines()[0]
        problem = (
            f"{line.decode(errors='replace')!r} is not a log10 probability, {order} "
            f"word{'s' * (order > 1)}, and perhaps a backoff weight."
        )
        raise fault_at(lines, bad.offset, problem) from None


def fault_at(lines: Range, offset: int, problem: str) -> Error:
    return Error(f"{lines.name}, line {lines.line_at(offset)}: {problem}")


def check_count(section: Section, found: int, whole: Range) -> None:
    if found != section.promised:
        warn(
            f"{whole.name}, line {whole.line_at(section.promised_at)}: the header promises "
            f"{section.promised:,} {section.order}-grams, and the file has {found:,}. It is read "
            "as it stands, so check that no lines were lost or added by mistake."
        )


def warn_of_repeats(
    whole: Range, ngram: str, offsets: Sequence[int], repeats: int, used: str = "first"
) -> None:
    """Name the lines of one repeated n-gram. `repeats` counts the dropped entries of all."""
    lines = [str(whole.line_at(offset)) for offset in offsets[:LINES_NAMED]]
    *first, last = lines + ["others"] * (len(offsets) > LINES_NAMED)
    others = repeats - len(offsets) + 1
    warn(
        f"{whole.name} lists {ngram[:200]!r} on lines {', '.join(first)} and {last}. "
        f"The {used} entry is used."
        + f" It has {others:,} more repeated entr{'ies' if others > 1 else 'y'}."
        * bool(others)
    )


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)
