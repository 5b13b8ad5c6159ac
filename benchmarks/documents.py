"""Time scoring documents as CCNet does, beside a Python loop over sentencepiece and kenlm.

    python benchmarks/documents.py TEXT --train TRAIN [--only zarr binary] [--runs 3]
    python benchmarks/documents.py TEXT --model en.arpa.bin --pieces en.sp.model --only binary

Every 20 lines of TEXT make a document. With --train, a sentencepiece model and a 5-gram model of
its pieces are made first, for which KenLM's `lmplz` and `build_binary` must be on PATH.

tallygram scores with the same file as the loop (`binary`), and with the imported ARPA file
(`zarr`). Each job is a whole process, which reads the documents and writes them with their scores.
The output is Markdown, with the median times and how far the perplexities differ.
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from measuring import TALLYGRAM, keep_to_two_cores, measure, remove
from reporting import duration, heading, median, row

LINES_A_DOCUMENT = 20
DOCUMENTS_A_GROUP = 1000  # of a Parquet file
PUNCTUATION = dict(
    zip(
        "“”„«»「」《》’´，、。：∶；？！–━►～％（）【】\u3008\u3009—．…",
        [*'"""""""""\'\',,.::;?!---~%()[]<>', " - ", ". ", "..."],
        strict=True,
    )
)
DIGIT, CONTROL = re.compile(r"\d"), re.compile(r"[\x00-\x1f\x7f-\x9f]")


def fold_by_character(text: str) -> str:
    """Visits each character in Python, as CCNet and datatrove do."""
    letters = unicodedata.normalize("NFD", text.strip().lower())
    text = DIGIT.sub("0", "".join([c for c in letters if unicodedata.category(c) != "Mn"]))
    return CONTROL.sub("", "".join([PUNCTUATION.get(c, c) for c in text]))


def loop(model: str, pieces: str, documents: str, output: str) -> None:
    import kenlm
    import sentencepiece

    scorer, splitter = kenlm.Model(model), sentencepiece.SentencePieceProcessor(pieces)
    with open(documents, encoding="utf-8") as rows, open(output, "w", encoding="utf-8") as scored:
        for document in map(json.loads, rows):
            tokens = splitter.encode_as_pieces(fold_by_character(document["text"]))
            document["perplexity"] = 10 ** (-scorer.score(" ".join(tokens)) / (len(tokens) + 1))
            print(json.dumps(document), file=scored)


def write_documents(text: Path, folder: Path) -> None:
    import pyarrow.json
    import pyarrow.parquet as pq

    with open(text, encoding="utf-8") as file, open(folder / "docs.jsonl", "w") as rows:
        lines = filter(str.strip, file)
        while document := "".join(islice(lines, LINES_A_DOCUMENT)):
            print(json.dumps({"text": document}), file=rows)
    table = pyarrow.json.read_json(folder / "docs.jsonl")
    pq.write_table(table, folder / "docs.parquet", row_group_size=DOCUMENTS_A_GROUP)


def train_pieces(train: Path, size: int, folder: Path) -> Path:
    import sentencepiece

    with open(train, encoding="utf-8") as lines:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=map(fold_by_character, islice(lines, 200_000)),
            model_prefix=folder / "pieces",
            vocab_size=size,
            hard_vocab_limit=False,
            minloglevel=2,
        )
    return folder / "pieces.model"


def train_model(train: Path, pieces: Path, folder: Path) -> Path:
    """Returns the binary. The ARPA file lies beside it."""
    import sentencepiece

    from speed import lmplz

    split = sentencepiece.SentencePieceProcessor(str(pieces)).encode_as_pieces
    with open(train, encoding="utf-8") as lines, open(folder / "t", "w", encoding="utf-8") as text:
        text.writelines(" ".join(split(fold_by_character(line))) + "\n" for line in lines)
    lmplz(folder / "t", 5, "1G", folder / "model.arpa")
    measure("build_binary", folder / "model.arpa", folder / "model.bin")
    return folder / "model.bin"


def models(given: argparse.Namespace, folder: Path) -> Iterator[tuple[str, Path]]:
    if "zarr" in given.only:
        arpa = folder / "model.arpa" if given.train else given.model
        measure(*TALLYGRAM, "import", arpa, "-o", folder / "model.zarr")
        yield "Zarr model", folder / "model.zarr"
    if "binary" in given.only:
        yield "KenLM's file", given.model


def compare(given: argparse.Namespace, folder: Path) -> None:
    import numpy as np
    import pyarrow.json
    import pyarrow.parquet as pq

    write_documents(given.text, folder)
    output = folder / "scored"
    flags = "--tokenizer", f"sentencepiece:{given.pieces}", "--normalize", "ccnet", "--join-lines"
    files = given.model, given.pieces, folder / "docs.jsonl", output
    jobs: dict[str, tuple[tuple[object, ...], Callable]] = {
        "Python loop, JSON Lines": (
            (sys.executable, __file__, "--loop", *files),
            pyarrow.json.read_json,
        )
    }
    for kind, model in models(given, folder):
        for form, name in (("JSON Lines", "docs.jsonl"), ("Parquet", "docs.parquet")):
            command = "score", model, folder / name, *flags, "-o", output
            jobs[f"tallygram, {kind}, {form}"] = (*TALLYGRAM, *command), pq.read_table
    runs, perplexities = {job: [] for job in jobs}, {}
    for _ in range(1 + given.runs):  # the first round compiles the kernels
        for job, (command, read) in jobs.items():
            runs[job].append(measure(*command))
            perplexities[job] = read(output)["perplexity"].to_numpy()
            remove(output)
    peer, megabytes = next(iter(jobs)), given.text.stat().st_size / 1e6
    print(f"{len(perplexities[peer]):,} documents, {megabytes:,.0f} MB of text\n")
    heading("Job", "Time", "Times as fast", "Largest relative difference in perplexity")
    for job, usages in runs.items():
        seconds, differences = median(usages[1:]), perplexities[job] / perplexities[peer] - 1
        speed = median(runs[peer][1:]) / seconds
        row(job, duration(seconds), f"{speed:.1f}", f"{np.abs(differences).max():.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("text", type=Path)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--train", type=Path, help="text to make the models of")
    source.add_argument("--model", type=Path, help="a KenLM binary or an ARPA file, of pieces")
    parser.add_argument("--pieces", type=Path, help="a sentencepiece model")
    parser.add_argument("--vocab-size", type=int, default=32_000, help="without --pieces")
    parser.add_argument("--only", nargs="+", choices=["zarr", "binary"], default=["zarr", "binary"])
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--work-dir", type=Path, default=Path(), help="(default: here)")
    given = parser.parse_args()
    if given.model and not given.pieces:
        parser.error("--model needs the --pieces that it was trained on")
    if given.train and not all(map(shutil.which, ("lmplz", "build_binary"))):
        sys.exit("KenLM's lmplz and build_binary are not on PATH.")
    keep_to_two_cores()
    with tempfile.TemporaryDirectory(dir=given.work_dir) as name:
        folder = Path(name)
        given.pieces = given.pieces or train_pieces(given.train, given.vocab_size, folder)
        given.model = given.model or train_model(given.train, given.pieces, folder)
        compare(given, folder)


if __name__ == "__main__":
    loop(*sys.argv[2:]) if sys.argv[1:2] == ["--loop"] else main()
