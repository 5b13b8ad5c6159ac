"""Writes docs/api.md from the docstrings of the public interface.

`make api` runs it. With `--check` it only fails if the page is out of date.
"""

import inspect
import re
import sys
import textwrap
from functools import cached_property
from pathlib import Path

import tallygram

PAGE = Path(__file__).parents[1] / "api.md"

INTRODUCTION = """\
# API reference

This page describes every public name of the `tallygram` package. It is generated from the
docstrings by `make api`, so `help(tallygram.train)` shows the same text. [Python](python.md) is a
guide to using them together, and `tallygram.kenlm` is on [the page for KenLM](kenlm.md#the-module).

The examples assume `import tallygram`, a `train.txt` of eight short sentences such as "the cat sat
on the mat", a `test.txt` of two more, and `model = tallygram.train("train.txt", order=2)`.
"""

SECTIONS = {
    "Making a model": ["train", "ingest", "count", "fit", "Statistics", "top"],
    "Making a model from others": ["import_arpa", "mix", "prune"],
    "Using a model": ["load", "Model", "Evaluation", "info"],
    "Comparisons and studies": ["compare", "study_church_gale", "study_peto", "Study"],
    "A method of your own": ["register_method", "NgramLevel"],
    "Applications": [
        *["predict", "rank_words", "generate", "choose", "rescore", "classify", "collocations"],
        *["search", "fileprob", "textcat", "speechrec"],
    ],
    "Errors and warnings": ["Error", "UsageError", "DataWarning"],
}


def split(docstring):
    """Return the text before the first heading, such as `Args:`, and {heading: its text}."""
    summary, *rest = re.split(r"(?m)^([A-Z][\w ]+):\n(?=    )", docstring)
    parts = zip(rest[::2], rest[1::2], strict=True)
    return summary.strip(), {heading: textwrap.dedent(text).strip() for heading, text in parts}


def entries(text):
    """Return {name: its description} for a list of parameters or attributes."""
    found = re.findall(r"(?m)^(\w+): (.*(?:\n .*)*)", text)
    return {name: " ".join(description.split()) for name, description in found}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in lines)


def call(name, function, shared):
    """Show how it is called, without annotations and with the shared options as `**options`."""
    own = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in {"self", *shared}
    ]
    if shared:
        own.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
    text = f"{name}{inspect.Signature(own)}"
    return f"```text\n{textwrap.fill(text, 80, subsequent_indent=' ' * 4)}\n```"


def is_error(value):
    return inspect.isclass(value) and issubclass(value, Exception)


def describe(name, value, depth, options):
    """Yield the paragraphs on one name, and add the shared options that it takes to `options`."""
    summary, parts = split(inspect.getdoc(value))
    function = value.__init__ if inspect.isclass(value) else value
    shared = entries(split(inspect.getdoc(function))[1].get("Keyword Args", ""))
    parts.pop("Keyword Args", None)
    for option, description in shared.items():
        options[option] = (inspect.signature(value).parameters[option].default, description)

    yield f"{'#' * depth} `{name}`"
    if inspect.isfunction(value) or "Args" in parts:
        yield call(name, value, shared)
    yield summary
    example = parts.pop("Examples", None)
    for heading, text in parts.items():
        if column := {"Args": "Parameter", "Attributes": "Attribute"}.get(heading):
            yield table([column, "Meaning"], [[f"`{n}`", d] for n, d in entries(text).items()])
        else:
            yield f"**{heading}:** {text}"
    if shared:
        names = ", ".join(f"`{option}`" for option in shared)
        yield textwrap.fill(f"It takes these [shared options](#shared-options): {names}.", 100)
    if example:
        yield f"```pycon\n{example}\n```"

    if inspect.isclass(value) and not is_error(value):
        for key, member in vars(value).items():
            if key[0] != "_" and (
                callable(member) or isinstance(member, property | cached_property)
            ):
                yield from describe(f"{name}.{key}", member, depth + 1, options)


def page():
    if unlisted := set(tallygram.__all__).difference(*SECTIONS.values()):
        sys.exit(f"Add these to SECTIONS in {__file__}: {', '.join(sorted(unlisted))}")
    paragraphs, options = [INTRODUCTION.strip()], {}
    for title, names in SECTIONS.items():
        paragraphs.append(f"## {title}")
        for name in names:
            paragraphs += describe(name, getattr(tallygram, name), 3, options)
    rows = [[f"`{name}`", f"`{default!r}`", text] for name, (default, text) in options.items()]
    paragraphs += [
        "## Shared options",
        "These are keyword arguments. A default of `None` means that the option is not set.",
        table(["Option", "Default", "Meaning"], rows),
    ]
    # Outside code, Markdown would take a marker such as <s> for an HTML tag.
    code_or_tag = re.compile(r"(?s)(```.*?```|`.*?`)|(</?\w+>)")
    return (
        code_or_tag.sub(lambda found: found[1] or f"`{found[2]}`", "\n\n".join(paragraphs)) + "\n"
    )


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(page(), "utf-8")
    elif PAGE.read_text("utf-8") != page():
        sys.exit("docs/api.md differs from the docstrings. Run `make api`.")
