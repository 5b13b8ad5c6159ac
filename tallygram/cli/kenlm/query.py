"""`tallygram query`: its flags, and its streams."""

import sys
from collections.abc import Sequence

from smoothing.errors import UsageError, unknown_name
from tallygram.cli.kenlm.flags import short_flags
from tallygram.cli.kenlm.process import engine, input_at, show_help

_PARTS = "word", "sentence", "summary"
_LEVELS = {"0": _PARTS[2:], "1": _PARTS[1:], "2": _PARTS}  # older names, which replace the others
_LOADING = "lazy", "populate", "read", "parallel"
_HELP = """\
Usage: tallygram query [-b] [-n] [-v PART]... [-l HOW] MODEL < TEXT

Score each line of the text, in place of KenLM's query. MODEL is a KenLM binary or an ARPA file.

  -n       Do not put <s> before each line and </s> after it.
  -v PART  Print only this part. Repeat it for several (default: all).
             word      WORD=ID LENGTH LOG10 for each token, where an unknown word has the id 0, and
                       LENGTH is that of the n-gram that was found
             sentence  each line's log10 probability, and its number of unknown words
             summary   the perplexity of the whole text
  -b       Accepted, and has no effect: each line is answered as soon as it arrives.
  -l HOW   lazy, populate, read or parallel. Accepted, and has no effect: a binary is mapped."""


def main(arguments: Sequence[str]) -> None:
    flags, names = short_flags(arguments, "bnv:l:")
    if not arguments or ("-h", "") in flags:
        show_help(_HELP)
    parts: Sequence[str] = ()
    for flag, value in flags:
        if flag == "-v" and value not in (*_PARTS, *_LEVELS):
            raise unknown_name("value of -v", value, _PARTS)
        if flag == "-l" and value not in _LOADING:
            raise unknown_name("value of -l", value, _LOADING)
        parts = _LEVELS.get(value, (*parts, value)) if flag == "-v" else parts
    if len(names) != 1:
        raise UsageError("name one model, and give the text on standard input.")
    if (model := input_at(names[0])).location == "-":
        raise UsageError("the model and the text cannot both come from standard input.")
    from pipeline.stand_ins.querying import Query, answers

    query = Query(("-n", "") not in flags, *(part in (parts or _PARTS) for part in _PARTS))
    with engine() as run:
        for text in answers(model, input_at(None), query, run):
            sys.stdout.buffer.write(text)
            sys.stdout.buffer.flush()
