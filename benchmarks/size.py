"""Plot perplexity against size for pruned models, beside `lmplz --prune`, with time and memory.

    python benchmarks/size.py TRAIN TEST [--order 5] [--only curve race scaling] [--chart FILE.svg]

TRAIN and TEST are as for speed.py. KenLM's `lmplz` and `build_binary` must be on PATH. The parts:

    curve     prunes to several shares, and to the sizes that `lmplz --prune` gives
    race      goes from text to a tenth of the n-grams, while KenLM makes the whole model
    scaling   prunes the models of a tenth of TRAIN and of all of it

Each job is a whole process. The output is Markdown.
"""

import argparse
import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from measuring import TALLYGRAM, Usage, keep_to_two_cores, measure, remove
from reporting import heading, row
from speed import facts, first_lines, lmplz, train

METHODS = "kneser-ney", "enhanced-kneser-ney"
PEER, STOLCKE = "lmplz --prune", "kneser-ney, --entropy-threshold"
BUDGET = "--memory", "2GB"


class Point(NamedTuple):
    line: str
    setting: str
    ngrams: int
    perplexity: float
    usage: Usage


def ngrams_of(model: Path) -> int:
    return sum(facts(model)["ngrams"])


def prune(model: Path, output: Path, *flags: object) -> Usage:
    remove(output)
    return measure(*TALLYGRAM, "prune", model, "-o", output, *flags, *BUDGET, makes=output)


def points(given: argparse.Namespace, folder: Path) -> Iterator[Point]:
    whole, small, arpa = (folder / name for name in ("whole", "small", "m.arpa"))

    def point(line: str, setting: object, usage: Usage, model: Path = small) -> Point:
        result = json.loads(measure(*TALLYGRAM, "eval", model, given.test, "--json").output)
        return Point(line, str(setting), ngrams_of(model), result["perplexity_without_oov"], usage)

    sizes = []
    for counts in given.counts:
        usage = lmplz(given.train, given.order, "1G", arpa, "--prune", *counts.split(","))
        measure(*TALLYGRAM, "import", arpa, "-o", small, "--force")
        yield (theirs := point(PEER, counts, usage))
        sizes.append(theirs.ngrams)
    for method in METHODS:
        usage = train(given.train, given.order, whole, "--method", method)
        yield point(method, "not pruned", usage, whole)
        for limit in [*sizes, *given.shares]:
            yield point(method, limit, prune(whole, small, "--max-ngrams", limit))
        for threshold in given.thresholds if method == "kneser-ney" else ():
            yield point(STOLCKE, threshold, prune(whole, small, "--entropy-threshold", threshold))


def curve(given: argparse.Namespace, folder: Path) -> None:
    heading("Model", "Setting", "N-grams", "Perplexity without OOV", "Time", "Memory, GB")
    found = []
    for point in points(given, folder):
        figures = f"{point.ngrams:,}", f"{point.perplexity:.5g}", *time_and_memory(point.usage)
        row(point.line, point.setting, *figures)
        found.append(point)
    if given.chart:
        draw_chart(found, given.chart)


def time_and_memory(usage: Usage) -> tuple[str, str]:
    return f"{usage.seconds:.1f} s", f"{usage.memory / 1e9:.2f}"


def race(given: argparse.Namespace, folder: Path) -> None:
    arpa, binary = folder / "m.arpa", folder / "m.bin"
    theirs = {
        "lmplz": lmplz(given.train, given.order, "1G", arpa),
        "build_binary": measure("build_binary", arpa, binary, makes=binary),
    }
    remove(arpa, binary)
    heading("Job", "Time", "Memory, GB", "Disk, GB", "Output, GB", "Speed")
    for job, usage in theirs.items():
        row(job, *time_and_memory(usage), f"{usage.disk / 1e9:.2f}", f"{usage.size / 1e9:.2f}", "")
    for method in METHODS:
        flags = "--method", method, "--max-ngrams", "10%", *BUDGET
        usage = train(given.train, given.order, folder / "m", *flags)
        speed = sum(peer.seconds for peer in theirs.values()) / usage.seconds
        sizes = f"{usage.disk / 1e9:.2f}", f"{usage.size / 1e9:.2f}"
        row(f"train {method} to 10%", *time_and_memory(usage), *sizes, f"{speed:.2f}× the two")


def scaling(given: argparse.Namespace, folder: Path) -> None:
    tenth = first_lines(given.train, given.train.read_bytes().count(b"\n") // 10, folder / "tenth")
    heading("Text", "N-grams", "Time", "Memory, GB", "Seconds for a million n-grams")
    for name, text in {"A tenth": tenth, "All": given.train}.items():
        train(text, given.order, whole := folder / "whole")
        usage, ngrams = prune(whole, folder / "small", "--max-ngrams", "10%"), ngrams_of(whole)
        row(name, f"{ngrams:,}", *time_and_memory(usage), f"{1e6 * usage.seconds / ngrams:.2f}")


def draw_chart(found: list[Point], path: Path) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure((7, 3.8), layout="constrained")
    axes, whole = figure.subplots(), next(p for p in found if p.line == "kneser-ney")
    looks = {
        STOLCKE: ("#c9ccd1", "Kneser-Ney, pruned by Stolcke's rule"),
        PEER: ("#5f646c", "KenLM, lmplz --prune"),
        "kneser-ney": ("#56b4e9", "tallygram, kneser-ney"),
        "enhanced-kneser-ney": ("#0072b2", "tallygram, enhanced-kneser-ney"),
    }
    for line, (colour, label) in looks.items():
        own = [p for p in found if p.line == line] + [whole] * (line not in METHODS)
        x, y = zip(*sorted((p.ngrams / 1e6, p.perplexity) for p in own), strict=True)
        axes.plot(x, y, "o-", color=colour, label=label, markersize=4)
    axes.axhline(whole.perplexity, color="#5f646c", linestyle=":", label="KenLM, not pruned")
    axes.set(xscale="log", xlabel="millions of n-grams", ylabel="perplexity without OOV")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "size"}):
        figure.savefig(path, metadata={"Date": None})


def warm_kernels(text: Path, folder: Path) -> None:
    sample = first_lines(text, 5000, folder / "sample")
    train(sample, 3, folder / "m", "--method", METHODS[1], "--max-ngrams", "50%")
    train(sample, 3, folder / "m", "--entropy-threshold", 1e-6)


def run_parts(parts: dict[str, Callable[..., None]], given: argparse.Namespace) -> None:
    for name in given.only:
        print(f"\n### {name.capitalize()}\n")
        with tempfile.TemporaryDirectory(dir=given.work_dir) as folder:
            parts[name](given, Path(folder))


def main() -> None:
    parts = {part.__name__: part for part in (curve, race, scaling)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--order", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--counts", nargs="+", default=["0,0,1", "0,1,1", "0,3,3"], help="of lmplz")
    parser.add_argument("--shares", nargs="*", default=["10%", "2%"])
    parser.add_argument("--thresholds", nargs="*", default=["1e-8", "1e-7"], help="Stolcke's")
    parser.add_argument("--chart", type=Path, help="an SVG file to draw")
    parser.add_argument("--work-dir", type=Path, default=Path(), help="(default: here)")
    given = parser.parse_args()
    if not all(map(shutil.which, ("lmplz", "build_binary"))):
        sys.exit("KenLM's lmplz and build_binary are not on PATH.")
    keep_to_two_cores()
    with tempfile.TemporaryDirectory(dir=given.work_dir) as folder:
        warm_kernels(given.train, Path(folder))
    run_parts(parts, given)


if __name__ == "__main__":
    main()
