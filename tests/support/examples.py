"""Runs the examples of a Markdown page and compares what they print with what the page shows.

The blocks of a page run in order in one folder, and the Python ones share their variables.

- A `console` block has commands after `$ `, continued after `> `. Each runs in a shell of its own
  and must succeed. To show a warning or an error, end the command with `2>&1` or `2>&1 || true`.
- A `pycon` block has statements after `>>> `, continued after `... `.
- A `python` block is a script that prints nothing.

The lines after a command or a statement are its standard output, where `...` stands for any text.
Use that for times, sizes and temporary paths, and round floats, so that a page holds on any
machine.

To try a page, with the folder of WikiText-2 as TEXTS:

    python tests/support/examples.py docs/python.md TEXTS [--update]

`--update` writes the real output into the page wherever the page shows something else.
"""

import argparse
import contextlib
import difflib
import doctest
import io
import os
import re
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from typing import NamedTuple

import pyarrow

PROMPTS = {"console": ("$", ">"), "pycon": (">>>", "...")}


class Example(NamedTuple):
    language: str
    source: str
    shown: str
    start: int  # where the shown output stands in the page


def examples(page):
    for block in re.finditer(r"^```(\w*)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
        language, (start, end) = block[1], block.span(2)
        if language == "python":
            yield Example(language, block[2], "", end)
        elif language in PROMPTS:
            first, more = map(re.escape, PROMPTS[language])
            if not re.match(f"{first} ", block[2]):
                raise ValueError(f"A {language} block must begin with a prompt:\n{block[2]}")
            pattern = rf"({first} .*\n(?:{more}(?: .*)?\n)*)((?:(?!{first} ).*\n)*)"
            for found in re.compile(pattern).finditer(page, start, end):
                source = re.sub(r"(?m)^\S+ ?", "", found[1])
                yield Example(language, source, found[2], found.start(2))


def run(example, variables):
    """Gives the example's standard output, and the reason if it failed."""
    if example.language == "console":
        done = subprocess.run(
            ["sh", "-ec", example.source],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
        )
        return done.stdout, f"Exit code {done.returncode}\n{done.stderr}" if done.returncode else ""
    mode = "single" if example.language == "pycon" else "exec"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            exec(compile(example.source, "<example>", mode), variables)
        except Exception:
            return printed.getvalue(), traceback.format_exc()
    return printed.getvalue(), ""


def check(page, name, any_output=False):
    """Runs a page in the current folder. Gives its problems, and the page with the real output."""
    problems, corrections, variables = [], [], {"__name__": "__main__"}
    flags = doctest.ELLIPSIS | doctest.DONT_ACCEPT_TRUE_FOR_1
    for example in examples(page):
        output, failure = run(example, variables)
        printed = "".join(f"{line.rstrip()}\n" for line in output.splitlines())
        line = page.count("\n", 0, example.start)
        where = f"{name}:{line}: {example.source}"
        if failure:  # the later examples may need what this one makes
            problems.append(where + failure)
            break
        if not (any_output or doctest.OutputChecker().check_output(example.shown, printed, flags)):
            lines = example.shown.splitlines(True), printed.splitlines(True)
            problems.append(where + "".join(difflib.unified_diff(*lines, "shown", "printed")))
            if example.language in PROMPTS:
                corrections.append((example, printed))
    for example, printed in reversed(corrections):
        page = page[: example.start] + printed + page[example.start + len(example.shown) :]
    return problems, page


def copy_texts(texts, folder):
    """Copies train.txt, valid.txt and test.txt, which may be compressed, into the folder."""
    for name in ("train", "valid", "test"):
        with open(folder / f"{name}.txt", "wb") as copy:
            for file in sorted(texts.glob(f"{name}*")):
                copy.write(pyarrow.input_stream(file).read())


def main():
    parser = argparse.ArgumentParser(description="Checks the examples of a page.")
    parser.add_argument("page", type=Path)
    parser.add_argument("texts", type=Path, nargs="?", help="the folder of the three texts")
    parser.add_argument("--update", action="store_true", help="write the real output into the page")
    parser.add_argument("--any-output", action="store_true", help="only check that all succeed")
    arguments = parser.parse_args()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["COLUMNS"] = "100"
    page = arguments.page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.texts:
            copy_texts(arguments.texts, Path(folder))
        with contextlib.chdir(folder):
            problems, corrected = check(page, arguments.page, arguments.any_output)
    if arguments.update and corrected != page:
        arguments.page.write_text(corrected, "utf-8")
    print(*problems, sep="\n", end="")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
