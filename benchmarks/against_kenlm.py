"""Time tallygram beside KenLM on any corpus.

    python benchmarks/against_kenlm.py TRAIN TEST [--orders 2 3 5] [--repeats 3]

TRAIN and TEST are plain text without blank lines or markers, which both toolkits read alike.
`lmplz`, `build_binary` and `query` are looked for on PATH; without them only tallygram is timed.
Each job is a whole process, the jobs take turns, and no time is reported unless the two
Kneser-Ney models agree on TEST. The result is Markdown, on standard output.
"""

import argparse
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

TALLYGRAM = (sys.executable, "-m", "tallygram")
KENLM = ("lmplz", "build_binary", "query")
# Our job, and the jobs of KenLM that do the same work.
PEERS = {
    "train": ("lmplz", "build_binary"),
    "train to ARPA": ("lmplz",),
    "train enhanced-kneser-ney": ("lmplz",),
    "compare": ("lmplz",),
    "study church-gale": ("lmplz",),
}


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def measure(*command: object, stdin: Path | str = os.devnull) -> Usage:
    with open(stdin, "rb") as source, tempfile.TemporaryFile("w+") as log:
        os.sync()  # so that no job waits for the writes of the one before
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdin=source, stdout=log, stderr=log)
        _, status, resources = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        output = log.read()
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{output}")
    return Usage(seconds, resources.ru_maxrss * (1 if sys.platform == "darwin" else 1024), output)


def our_jobs(train: Path, test: Path, order: int, folder: Path) -> Iterator[tuple[str, Usage]]:
    shared = (train, "--order", order, "--quiet", "-o")
    yield "train", measure(*TALLYGRAM, "train", *shared, folder / "model.zarr")
    yield "train to ARPA", measure(*TALLYGRAM, "train", *shared, folder / "ours.arpa")
    (folder / "ours.arpa").unlink()
    enhanced = (*shared, folder / "enhanced.zarr", "--method", "enhanced-kneser-ney")
    yield "train enhanced-kneser-ney", measure(*TALLYGRAM, "train", *enhanced)
    shutil.rmtree(folder / "enhanced.zarr")
    if order == 2:  # where every method takes part
        yield "compare", measure(*TALLYGRAM, "compare", *shared, folder / "all", "--test", test)
        study = ("study", "church-gale", train, "--quiet", "-o", folder / "study")
        yield "study church-gale", measure(*TALLYGRAM, *study)


def kenlm_jobs(train: Path, order: int, memory: str, folder: Path) -> Iterator[tuple[str, Usage]]:
    arpa = folder / "theirs.arpa"
    settings = ("-o", order, "-S", memory, "-T", f"{folder}/", "--discount_fallback")
    yield "lmplz", measure("lmplz", *settings, "--text", train, "--arpa", arpa)
    yield "build_binary", measure("build_binary", arpa, folder / "model.bin")


def check_agreement(test: Path, folder: Path) -> None:
    result = measure(*TALLYGRAM, "eval", folder / "model.zarr", test, "--json", "--quiet").output
    ours = json.loads(result)["perplexity"]
    summary = measure("query", "-v", "summary", folder / "model.bin", stdin=test).output
    theirs = float(re.findall(r"including OOVs:\s*(\S+)", summary)[0])
    if not math.isclose(ours, theirs, rel_tol=1e-4):
        sys.exit(f"The models differ: perplexity {ours} here and {theirs} from KenLM.")


def warm_kernels(train: Path, test: Path, folder: Path) -> None:
    with open(train, "rb") as file:
        (folder / "sample").write_bytes(b"".join(file.readlines(1 << 20)))
    for order in (2, 3):
        with tempfile.TemporaryDirectory(dir=folder) as outputs:
            list(our_jobs(folder / "sample", test, order, Path(outputs)))


def report(runs: dict[tuple[int, str], list[Usage]]) -> None:
    print("| Order | Job | Median | Range | Peak memory | Speed against KenLM |")
    print("|---|---|---|---|---|---|")
    median = {key: statistics.median(run.seconds for run in runs[key]) for key in runs}
    for (order, job), usages in runs.items():
        seconds = [usage.seconds for usage in usages]
        peers, ratio = PEERS.get(job, ()), ""
        if peers and (order, peers[0]) in median:
            speed = sum(median[order, peer] for peer in peers) / median[order, job]
            ratio = f"{speed:.1f}× {' + '.join(peers)}"
        print(
            f"| {order} | {job} | {median[order, job]:.1f} s "
            f"| {min(seconds):.1f} to {max(seconds):.1f} s "
            f"| {max(usage.peak_bytes for usage in usages) / 1e9:.2f} GB | {ratio} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--orders", type=int, nargs="+", default=[2, 3, 5])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--lmplz-memory", default="4G", help="its -S (default: %(default)s)")
    parser.add_argument("--work-dir", type=Path, default=Path(), help="(default: here)")
    arguments = parser.parse_args()
    train, test = arguments.train, arguments.test
    if missing := [program for program in KENLM if not shutil.which(program)]:
        print(f"Not on PATH: {', '.join(missing)}. Timing tallygram alone.", file=sys.stderr)

    runs: dict[tuple[int, str], list[Usage]] = defaultdict(list)
    with tempfile.TemporaryDirectory(dir=arguments.work_dir) as name:
        warm_kernels(train, test, Path(name))
    for order in arguments.orders * arguments.repeats:
        with tempfile.TemporaryDirectory(dir=arguments.work_dir) as name:
            jobs = list(our_jobs(train, test, order, folder := Path(name)))
            if not missing:
                jobs += kenlm_jobs(train, order, arguments.lmplz_memory, folder)
                check_agreement(test, folder)
        for job, usage in jobs:
            runs[order, job].append(usage)
            print(f"order {order}, {job}: {usage.seconds:.1f} s", file=sys.stderr)
    report(runs)


if __name__ == "__main__":
    main()
