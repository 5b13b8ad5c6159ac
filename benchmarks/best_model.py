"""What `clustered-kneser-ney` costs and gains: its time, its perplexity by size, and word errors.

    python benchmarks/best_model.py TRAIN TEST [--only race sizes speech] [--speech FOLDER]

TRAIN and TEST are as for speed.py. The parts:

    race      trains it, while KenLM's `lmplz` and `build_binary` (on PATH) make their model
    sizes     prunes it and `enhanced-kneser-ney` to the same numbers of n-grams
    speech    decodes with pyctcdecode, and with each method in a file of the same size

FOLDER has a CTC model's labels.json and frames.npz, and references.tsv. The output is Markdown.
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from kenlm_files import KINDS, spoken_text
from size import ngrams_of, prune, run_parts, time_and_memory

from measuring import TALLYGRAM, keep_to_two_cores, measure, remove
from reporting import heading, row
from speed import first_lines, lmplz, train

PLAIN, ENHANCED, CLUSTERED = "kneser-ney", "enhanced-kneser-ney", "clustered-kneser-ney"
WHOLE = "--max-ngrams", "1000B"  # keeps every added bigram, for `prune` to choose from
RESAMPLINGS = 10_000


def perplexities(model: Path, test: Path) -> list[str]:
    result = json.loads(measure(*TALLYGRAM, "eval", model, test, "--json").output)
    return [f"{result[key]:.5g}" for key in ("perplexity_without_oov", "perplexity")]


def race(given: argparse.Namespace, folder: Path) -> None:
    arpa, binary, model = folder / "m.arpa", folder / "m.bin", folder / "m"
    theirs = {
        "lmplz": lmplz(given.train, given.order, "1G", arpa),
        "build_binary": measure("build_binary", arpa, binary, makes=binary),
    }
    remove(arpa)
    ours = train(given.train, given.order, model, "--method", CLUSTERED, "--memory", given.memory)
    heading("Job", "Time", "Memory, GB", "Disk, GB", "Perplexity without OOV", "With OOV")
    results = ["", ""], perplexities(binary, given.test), perplexities(model, given.test)
    for (job, usage), found in zip((theirs | {CLUSTERED: ours}).items(), results, strict=True):
        row(job, *time_and_memory(usage), f"{usage.disk / 1e9:.2f}", *found)
    ratio = ours.seconds / sum(usage.seconds for usage in theirs.values())
    print(f"\nIt took {ratio:.2f} times as long as the two, for {ngrams_of(model):,} n-grams.")
    print(f"\n```text\n{ours.log}```")


def sizes(given: argparse.Namespace, folder: Path) -> None:
    heading("Method", "Share", "N-grams", "Perplexity without OOV", "With OOV")
    whole, small = folder / "whole", folder / "small"
    for method in (ENHANCED, CLUSTERED):
        train(given.train, given.order, whole, "--method", method, *WHOLE)
        for share in given.shares:
            prune(whole, small, "--max-ngrams", share)
            row(method, share, f"{ngrams_of(small):,}", *perplexities(small, given.test))


def binaries(text: Path, order: int, limits: list[str], folder: Path) -> Iterator[tuple[str, Path]]:
    """Yield each method's quantized trie at each size. `kneser-ney` comes first."""
    methods = PLAIN, ENHANCED, CLUSTERED
    for method in methods:
        train(text, order, folder / method, "--method", method, *WHOLE)
    for limit in limits:
        for method in methods:
            prune(
                folder / method, folder / "m.bin", "--max-size", limit, *KINDS["quantized trie"][0]
            )
            yield method, folder / "m.bin"


def errors_with(speech: Path, words: list[str]) -> tuple[Callable[[Path], np.ndarray], np.ndarray]:
    """Return a function that gives each utterance's word errors, and each utterance's words."""
    from tallygram import kenlm
    from tallygram.applications.nbest.lists import word_errors

    kenlm.install()
    from pyctcdecode import build_ctcdecoder

    labels, frames = (
        json.loads((speech / "labels.json").read_text()),
        np.load(speech / "frames.npz"),
    )
    lines = (line.split("\t") for line in (speech / "references.tsv").read_text().splitlines())
    references = {name: text.split() for name, text in lines}

    def errors(binary: Path) -> np.ndarray:
        decoder = build_ctcdecoder(labels, str(binary), words, alpha=0.5, beta=1.0)
        found = (decoder.decode(frames[name].astype(np.float32)).split() for name in references)
        return np.array(list(map(word_errors, references.values(), found)))

    return errors, np.array([len(reference) for reference in references.values()])


def speech(given: argparse.Namespace, folder: Path) -> None:
    """The intervals come from resampling the utterances, the same ones for every model."""
    errors_of, lengths = errors_with(given.speech, spoken_text(given.train, folder / "spoken"))
    draws = np.random.default_rng(0).integers(len(lengths), size=(RESAMPLINGS, len(lengths)))

    def percent(errors: np.ndarray, sign: str = "") -> str:
        low, high = np.quantile(errors[draws].sum(1) / lengths[draws].sum(1), [0.025, 0.975]) * 100
        return (
            f"{100 * errors.sum() / lengths.sum():{sign}.2f} ({low:{sign}.2f} to {high:{sign}.2f})"
        )

    heading("Method", "MB", "Errors", "Word error rate, %", f"Less that of {PLAIN}")
    for method, binary in binaries(folder / "spoken", given.speech_order, given.sizes, folder):
        errors = errors_of(binary)
        if method == PLAIN:
            plain = errors
        change = "" if method == PLAIN else percent(errors - plain, "+")
        row(method, f"{binary.stat().st_size / 1e6:.1f}", errors.sum(), percent(errors), change)
    print(f"\nThere are {len(lengths)} utterances, with {lengths.sum():,} words.")


def main() -> None:
    parts = {part.__name__: part for part in (race, sizes, speech)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--order", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, default=["race", "sizes"])
    parser.add_argument("--memory", default="3GB", help="of the race")
    parser.add_argument("--shares", nargs="+", default=["10%", "2%"])
    parser.add_argument("--speech", type=Path)
    parser.add_argument("--speech-order", type=int, default=3)
    parser.add_argument("--sizes", nargs="+", default=["80MB", "10MB"], help="of the speech models")
    parser.add_argument("--work-dir", type=Path, default=Path(), help="(default: here)")
    given = parser.parse_args()
    if "speech" in given.only and not given.speech:
        parser.error("the part speech needs --speech FOLDER.")
    keep_to_two_cores()
    with tempfile.TemporaryDirectory(dir=given.work_dir) as folder:  # compiles the kernels
        sample = first_lines(given.train, 5000, Path(folder, "sample"))
        train(sample, 3, Path(folder, "m"), "--method", CLUSTERED)
    run_parts(parts, given)


if __name__ == "__main__":
    main()
