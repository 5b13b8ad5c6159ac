"""The typer application, and the decorator that gives a command its group of shared flags."""

import inspect
import os
import re
import sys
from collections.abc import Callable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from smoothing.errors import UsageError
from tallygram.settings.options import OPTIONS, describe
from tallygram.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

studies = typer.Typer(no_args_is_help=True, help="Repeat a paper's experiments on any corpus.")
app.add_typer(studies, name="study")

Command = Callable[..., None]
InputNames = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Text files, folders, globs, URLs, -, or a corpus."),
]
ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A Zarr model, a KenLM binary or an ARPA file.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def output_flag(metavar: str, text: str) -> Any:
    return typer.Option("-o", "--output", metavar=metavar, help=text)


def command(name: str, accepted: Any = None, *more: str) -> Callable[[Command], Command]:
    """The function's `**options` become the flags of the TypedDict `accepted`, and `more`."""
    names = {*(accepted.__annotations__ if accepted else ()), *more}

    def register(function: Command) -> Command:
        own = inspect.signature(function).parameters.values()
        parameters = [p for p in own if p.kind != p.VAR_KEYWORD]
        parameters += [_flag(option) for option in OPTIONS if option in names]
        function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: p.annotation for p in parameters}
        group = studies if name.startswith("study ") else app
        return group.command(name.removeprefix("study "))(function)

    return register


def _flag(name: str) -> inspect.Parameter:
    """Make an option's flag. Its default is None, so that a profile can fill it in."""
    facts, text = OPTIONS[name].metadata, describe(name)
    flag = typer.Option("--" + name.replace("_", "-"), metavar=facts["metavar"] or None, help=text)
    kind = str if facts["kind"] is Path else facts["kind"]  # a Path would lose a slash of s3://
    annotation = cast(Any, Annotated)[kind | None, flag]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def refuse_spaced_lists(arguments: Sequence[str]) -> None:
    """`lmplz` takes `--prune 0 0 1`. Here all but the first number would be names of inputs."""
    for at, flag in enumerate(arguments):
        if flag in ("--prune", "--weights", "--buckets"):
            numbers = list(takewhile(re.compile(r"[\d.]*\d,?").fullmatch, arguments[at + 1 :]))
            if len(numbers) > 1 and not all(map(os.path.exists, numbers[1:])):
                joined = ",".join(number.rstrip(",") for number in numbers)
                raise UsageError(f"{flag} takes commas and no spaces. Write {flag} {joined}")


def drop_unused_flags(arguments: Sequence[str]) -> None:
    """Building the flags of all commands would take longer than the rest of `--help`."""
    for known in (*app.registered_commands, *studies.registered_commands):
        if known.name not in arguments:
            known.help, known.callback = inspect.getdoc(known.callback), lambda: None


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tallygram {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Fast n-gram language models from large corpora. New here? Try `tallygram demo`."""


def refuse_spilled_files(inputs: list[str]) -> None:
    """After `--test dir/*` the flag has one file, and the others would become training text."""
    for flag, value, following in zip(sys.argv, sys.argv[1:], sys.argv[2:], strict=False):
        if flag in ("--test", "--tune") and following in inputs:
            beside = [Path(name).parent == Path(value).parent for name in inputs]
            if following != inputs[0] or (beside[0] and not all(beside)):
                raise UsageError(
                    f"{flag} takes one name, so {following} would be training text.\n"
                    f"Give {flag} a folder or a pattern in quotes, or repeat it for each file. "
                    "If that is training text, name it before the flag."
                )
