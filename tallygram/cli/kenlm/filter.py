"""`tallygram filter`: its words, and the files that they name."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from smoothing.errors import Error, UsageError, unknown_name
from tallygram.cli.kenlm.flags import whole_number
from tallygram.cli.kenlm.process import engine, input_at, output_at, show_help
from tallygram.settings.console import tell

_MODES = "copy", "single", "multiple", "union"
_WORDS = *_MODES, "context", "phrase", "raw", "arpa", "threads:N", "batch_size:N"
_MOST_THREADS = 64
_HELP = """\
Usage: tallygram filter MODE [WORDS] model:MODEL OUTPUT < VOCABULARY
       tallygram filter MODE [WORDS] vocab:VOCABULARY OUTPUT < MODEL

Keep the n-grams that a vocabulary allows, in place of KenLM's filter. Tags such as <s> are always
allowed. No value is changed, so the result no longer sums to one.

MODE is one of these:

  single        Keep the n-grams whose words are all in the vocabulary.
  union         Keep the n-grams whose words are all on one line of the vocabulary.
  multiple      The same, but write a model for each line that has words: OUTPUT0, OUTPUT1, ...
  copy          Keep every n-gram.

WORDS are any of these:

  context       Do not ask that the last word of an n-gram be allowed.
  phrase        With union or multiple: tabs divide a line into phrases, and an n-gram must be a
                stretch of some sequence of them.
  arpa          The model is an ARPA file. This is the default.
  raw           Each line of the model is an n-gram, and perhaps a tab and any text.
  threads:N     The number of threads (default: all cores).
  batch_size:N  Accepted, and has no effect."""


class _Request(NamedTuple):
    mode: str
    words: Sequence[str]
    threads: int | None
    model: str | None  # None is standard input
    vocabulary: str | None
    output: str


def main(arguments: Sequence[str]) -> None:
    if len(arguments) < 3 or {"-h", "--help"} & {*arguments[:-2]}:
        show_help(_HELP)
    mode, words, threads, model_name, vocabulary_name, name = _request(arguments)
    from pipeline.stand_ins.filtering import Rules, filter_model
    from pipeline.stand_ins.text import local_file
    from pipeline.stand_ins.vocabularies import one_vocabulary, vocabulary_by_line

    model, listed = inputs = input_at(model_name), input_at(vocabulary_name)
    if model.location == listed.location == "-" and mode != "copy":
        raise Error("the model and the vocabulary cannot both come from standard input.")
    is_arpa = [word for word in ("arpa", *words) if word in ("arpa", "raw")][-1] == "arpa"
    rules = Rules(
        is_arpa, mode == "copy", "context" in words, "phrase" in words, mode == "multiple"
    )
    with engine(threads=threads) as run, ExitStack() as stack:
        if mode in ("union", "multiple"):
            vocabulary = vocabulary_by_line(listed, rules.has_phrases)
        else:
            vocabulary = one_vocabulary(None if rules.keeps_all else listed)
        names = [name]
        if rules.by_sentence:
            names = [f"{name}{number}" for number in range(vocabulary.places.sentences)]
            _allow_open_files(len(names))
        outputs = [stack.enter_context(output_at(name, inputs)) for name in names]
        if is_arpa and not all(output.seekable() for output in outputs):
            raise Error(f"{name} is a pipe or a terminal, and filtered ARPA needs a file.")
        filter_model(local_file(model, run).whole(), vocabulary, rules, outputs, run)


def _request(arguments: Sequence[str]) -> _Request:
    *words, given, output = arguments
    mode, threads = None, None
    for word in words:
        key, _, value = word.partition(":")
        if f"{key}:N" in _WORDS:
            count = whole_number(value, f"{key}:", least=1)
            threads = min(count, _MOST_THREADS) if key == "threads" else threads
        elif word not in _WORDS:
            raise unknown_name("word", word, _WORDS)
        mode = word if word in _MODES else mode
    if not mode:
        raise UsageError(f"give one of the modes {', '.join(_MODES)}.")
    if "phrase" in words and mode not in ("union", "multiple"):
        raise UsageError(f"phrase goes with union or multiple, and not with {mode}.")
    kind, colon, name = given.partition(":")
    if not colon:
        tell(f"{given} is taken for the model.")
        kind, name = "model", given
    if kind not in ("model", "vocab"):
        raise UsageError(f"write model: or vocab: before the name of the file {given}.")
    model, vocabulary = (name, None) if kind == "model" else (None, name)
    return _Request(mode, words, threads, model, vocabulary, output)


def _allow_open_files(count: int) -> None:
    """All outputs are open at once, and a process may have to ask for more than 1,024 files."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        allowed, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(allowed, count + 256), most))
