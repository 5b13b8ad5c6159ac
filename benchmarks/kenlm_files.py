"""Time making and using KenLM's binaries, beside KenLM itself.

    python benchmarks/kenlm_files.py TRAIN TEST [--orders 3 5] [--repeats 3] [--speech FOLDER]

TRAIN and TEST are as for `speed.py`. KenLM's programs must be on PATH, and its module in this
Python. The part `decoding` also needs pyctcdecode, and a FOLDER with a CTC model's labels.json and
frames.npz. The jobs take turns, and no time is reported unless the results agree.
"""

import argparse
import json
import math
import re
import shutil
import statistics
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from measuring import TALLYGRAM, Usage, keep_to_two_cores, measure, remove
from reporting import duration, heading, row
from speed import HAS_KENLM, check_perplexity, first_lines, lmplz, require, train

CALLS = sys.executable, Path(__file__).with_name("calls.py")
PARTS = ("files", "small", "decoding")
KINDS = {  # the flags of `train`, and those of `build_binary`
    "probing binary": (("--format", "kenlm"), ()),
    "quantized trie": (("--format", "kenlm-trie", "--quantize", 8), ("-q", 8, "-a", 255, "trie")),
}

Timings = Iterator[tuple[str, float, float]]  # a job, our seconds, and KenLM's


def query(binary: Path, text: Path) -> Usage:
    return measure("query", "-v", "summary", binary, stdin=text)


def without_oov(binary: Path, text: Path) -> float:
    return float(re.findall(r"excluding OOVs:\s*(\S+)", query(binary, text).output)[0])


def calls(label: str, *arguments: object) -> Timings:
    for name, seconds in json.loads(measure(*CALLS, *arguments).output).items():
        yield label.format(name), seconds["ours"], seconds["theirs"]


def files(text: Path, test: Path, order: int, memory: str, folder: Path) -> Timings:
    arpa, ours, theirs, zarr = (folder / name for name in ("m.arpa", "ours", "theirs", "m.zarr"))
    estimating = lmplz(text, order, memory, arpa).seconds
    for kind, (flags, their_flags) in KINDS.items():
        building = measure("build_binary", *their_flags, arpa, theirs).seconds
        expected = without_oov(theirs, test)
        yield f"Text to a {kind}", train(text, order, ours, *flags).seconds, estimating + building
        require(math.isclose(without_oov(ours, test), expected, rel_tol=1e-4), f"our {kind}")
        remove(ours)
        converting = measure(*TALLYGRAM, "build_binary", *their_flags, arpa, ours)
        yield f"ARPA to a {kind}", converting.seconds, building
        require(math.isclose(without_oov(ours, test), expected, rel_tol=1e-6), f"our {kind}")
        remove(ours)
        for name, scored in (("training", text), ("test", test)):
            evaluation = measure(*TALLYGRAM, "eval", theirs, scored, "--json")
            check_perplexity(evaluation, peer := query(theirs, scored))
            yield f"`eval` of the {name} text, {kind}", evaluation.seconds, peer.seconds
        yield from calls(f"`{{}}`, {kind}", "module", theirs, theirs, test)
        if not their_flags:
            train(text, order, zarr)
            yield from calls("`{}`, Zarr model", "module", zarr, theirs, test)
        remove(theirs, zarr)


def small(text: Path, test: Path, size: str, memory: str, folder: Path) -> None:
    (flags, their_flags), arpa, binary = KINDS["quantized trie"], folder / "m.arpa", folder / "m"

    def describe(name: str, seconds: float) -> None:
        megabytes, perplexity = binary.stat().st_size / 1e6, without_oov(binary, test)
        row(name, f"{megabytes:.1f}", f"{perplexity:.1f}", duration(seconds))
        remove(binary, arpa)

    heading("5-gram, as a quantized trie", "MB", "Perplexity without OOV", "Time")
    method = "--method", "enhanced-kneser-ney", "--max-size", size
    describe(f"`{' '.join(method)}`", train(text, 5, binary, *method, *flags).seconds)
    for pruning in ((), ("--prune", "0", "0", "1"), ("--prune", "0", "2", "2")):
        seconds = lmplz(text, 5, memory, arpa, *pruning).seconds
        seconds += measure("build_binary", *their_flags, arpa, binary).seconds
        describe(f"`{' '.join(('lmplz', *pruning))}`", seconds)


def spoken_text(text: Path, output: Path) -> list[str]:
    """Respell as a recognizer does, in small letters and apostrophes. Return the vocabulary."""
    words = set()
    with open(text, encoding="utf-8") as lines, open(output, "w") as spoken:
        for line in lines:
            joined = re.sub(r" (n't|'(?:s|m|d|re|ve|ll))\b", r"\1", line.lower())
            words.update(own := re.findall(r"[a-z]+(?:'[a-z]+)*", joined))
            print(*own, file=spoken)
    return sorted(words)


def decoding(text: Path, speech: Path, folder: Path) -> Timings:
    (folder / "words").write_text("\n".join(spoken_text(text, folder / "spoken")))
    train(folder / "spoken", 3, folder / "m.bin", "--format", "kenlm")
    yield from calls("{}", "decoding", folder / "m.bin", folder / "words", speech)


def warm_kernels(text: Path, folder: Path) -> None:
    """Some kernels are needed only for a frequent context, so the whole text is counted once."""
    train(text, 4, folder / "m.zarr")
    sample, arpa, binary = first_lines(text, 50_000, folder / "t"), folder / "m.arpa", folder / "m"
    train(sample, 5, arpa)
    for flags, their_flags in KINDS.values():
        train(sample, 5, binary, *flags, "--method", "enhanced-kneser-ney", "--max-ngrams", "20%")
        measure(*TALLYGRAM, "build_binary", *their_flags, arpa, binary)
        measure(*TALLYGRAM, "eval", binary, sample)


def report(runs: dict[tuple[int, str], list[list[float]]]) -> None:
    heading("Order", "Job", "tallygram", "KenLM", "Speed", "Range")
    for (order, job), pairs in runs.items():
        ours, theirs = map(statistics.median, zip(*pairs, strict=True))
        speeds = sorted(peer / own for own, peer in pairs)
        spread = f"{speeds[0]:.2f} to {speeds[-1]:.2f}" * (len(speeds) > 1)
        row(order, job, duration(ours), duration(theirs), f"{theirs / ours:.2f}", spread)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--orders", type=int, nargs="+", default=[3, 5])
    parser.add_argument("--repeats", type=int, default=3, help="of the part files")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--max-size", default="40MB", help="of the small model")
    parser.add_argument("--lmplz-memory", default="1G", help="its -S")
    parser.add_argument("--speech", type=Path)
    parser.add_argument("--work-dir", type=Path, default=Path(), help="(default: here)")
    given, runs = parser.parse_args(), defaultdict(list)
    if not HAS_KENLM:
        sys.exit("KenLM's lmplz, build_binary and query are not on PATH.")
    keep_to_two_cores()
    work = Path(tempfile.mkdtemp(dir=given.work_dir))

    def record(order: int, timings: Timings) -> None:
        for job, *seconds in timings:
            runs[order, job].append(seconds)
            print(order, job, *map(duration, seconds), file=sys.stderr)
        remove(*work.iterdir())

    try:
        warm_kernels(given.train, work)
        remove(*work.iterdir())
        for order in given.orders * given.repeats * ("files" in given.only):
            record(order, files(given.train, given.test, order, given.lmplz_memory, work))
        if "decoding" in given.only and given.speech:
            record(3, decoding(given.train, given.speech, work))
        report(runs)
        if "small" in given.only:
            print()
            small(given.train, given.test, given.max_size, given.lmplz_memory, work)
    finally:
        shutil.rmtree(work)


if __name__ == "__main__":
    main()
