"""Reading n-best lists from a user's files. The first line of a file tells its format."""

from pipeline.readers.files.sources import Source
from smoothing.errors import Error
from tallygram.applications.nbest import eisner, json_lists, kaldi, moses, srilm
from tallygram.applications.nbest.lists import Line, Utterance, read_lines
from tallygram.applications.nbest.references import with_references
from tallygram.settings.inputs import Text

# Eisner's comes last, since the lines of Moses and SRILM may begin with a whole number too.
# Each module has `begins_list` and `read`.
_FORMATS = (json_lists, moses, srilm, eisner)


def read_lists(text: Text, references: Text | None = None) -> list[Utterance]:
    """Read all the lists. A file of references that lies among them is not taken for one."""
    others = {source.location for source in references.sources} if references else set()
    utterances = []
    for item in kaldi.find_archives([s for s in text.sources if s.location not in others]):
        if isinstance(item, Source):
            utterances += _read_file(item.name, read_lines(item, text.reading))
        else:
            utterances += kaldi.read(item, text.reading)
    if not utterances:
        raise Error(f"{text.name} is given as the references, so there are no n-best lists.")
    return with_references(utterances, references) if references else utterances


def _read_file(name: str, lines: list[Line]) -> list[Utterance]:
    if not (lines := [line for line in lines if not line.text.startswith("#")]):
        raise Error(f"{name}, line 1: the file is empty, and holds no n-best list.")
    first = lines[0]
    for module in _FORMATS:
        if module.begins_list(first):
            return list(module.read(lines))
    if kaldi.begins_archive(first):
        raise first.error(f"this looks like one of Kaldi's archives, alone.\n{kaldi.HOW_TO_GIVE}")
    raise first.is_not(
        "the length of the reference and its words (Eisner), two scores and a length (SRILM), "
        "a number and ||| (Moses), or a JSON object"
    )
