"""Helpers for the tests of KenLM's binary files."""

from pipeline.model_files.writers import FORMATS, FileOptions
from pipeline.storage.compression import Sink
from tallygram.loading import open_model
from tallygram.settings.options import Settings
from tallygram.settings.session import running

# Each file in the test data, with how build_binary was told to write it.
THEIR_FILES = {
    "probing.bin": ("kenlm", {}),
    "trie.bin": ("kenlm-trie", {"pointer_bits": None}),
    "trie-a.bin": ("kenlm-trie", {}),
    "trie-q.bin": ("kenlm-trie", {"quantize": 10, "backoff_bits": 7, "pointer_bits": None}),
    "trie-qa.bin": ("kenlm-trie", {"quantize": 8, "pointer_bits": 22}),
}


def write_binary(source, path, form, **options):
    """Write a model with options that only `build_binary` offers to users."""
    model, _kept = open_model(source, settings := Settings(quiet=True))
    new = path.with_name(f"{path.name}.new")  # an earlier file may still be mapped
    with running(settings) as run, open(new, "wb") as file:
        FORMATS[form]._replace(options=FileOptions(**options)).write(model, Sink(file), run)
    new.replace(path)
    return path


def load_quietly(kenlm, path):
    config = kenlm.Config()
    config.show_progress, config.arpa_complain = False, kenlm.ARPALoadComplain.NONE
    return kenlm.Model(str(path), config)


def token_scores(model, sentences, **markers):
    return [score for line in sentences for score in model.full_scores(line, **markers)]


def awkward_sentences(lines):
    backwards = [" ".join(line.split()[::-1]) for line in lines[:30]]
    return [*lines[:60], *backwards, "", "never w1 <unk> w2 never never w1"]
