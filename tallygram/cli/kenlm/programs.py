"""The commands that stand in for KenLM's programs, and `kenlm-bin`, which writes them as files.

Each program is a module of this folder with a function `main(arguments)`. It reads its own flags,
since typer would read them by other rules than the original does.
"""

from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from tallygram.cli.app import app
from tallygram.settings.console import tell

PROGRAMS = {
    "lmplz": "Estimate a model, with the flags of KenLM's lmplz.",
    "build_binary": "Write a KenLM binary, with the flags of its build_binary.",
    "query": "Score text, with the flags and the output of KenLM's query.",
    "filter": "Keep the n-grams of some words, as KenLM's filter does.",
}


class _Program(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.args = list(args)
        return []

    def invoke(self, ctx: Any) -> None:
        from tallygram.cli.kenlm.process import exit_codes

        with exit_codes():
            import_module(f"tallygram.cli.kenlm.{self.name}").main(ctx.args)


for _name, _summary in PROGRAMS.items():
    app.command(_name, cls=_Program, short_help=_summary)(lambda: None)


@app.command("kenlm-bin")
def kenlm_bin(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="It is made if it does not exist.")],
) -> None:
    """Write lmplz, build_binary, query and filter into a folder."""
    from tallygram.cli.kenlm.launchers import write_launchers

    write_launchers(folder, list(PROGRAMS))
    tell(f"Wrote {', '.join(PROGRAMS)} to {folder}.")
