"""The commands `submit` and `config`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypedDict

import typer

from pipeline.clusters.jobs import installed_queue
from pipeline.clusters.queues import USUAL_MEMORY, Cluster
from pipeline.clusters.submission import job_script, submit
from smoothing.errors import UsageError, unknown_name
from tallygram.cli import printing
from tallygram.cli.app import AsJson, app, command
from tallygram.settings.options import OPTIONS, RunOptions
from tallygram.settings.profiles import as_toml, resolve_settings

_Everything = TypedDict("_Everything", dict.fromkeys(OPTIONS, Any))  # type: ignore[misc]


@command("submit", None, "config")
def submit_command(
    words: Annotated[
        list[str],
        typer.Argument(metavar="-- COMMAND...", help="A tallygram command and its arguments."),
    ],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the job's script instead.")
    ] = False,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Run a command as a batch job, so that you can log out."""
    words = words[words[0] == "tallygram" :]
    given = _parse(words)
    if options["config"] and given.get("config"):
        raise UsageError("give --config to submit or to the command, not to both.")
    if "-" in (given.get("inputs") or ()):
        raise UsageError("a batch job has no standard input. Save the text to a file.")
    config = options["config"] or given.get("config")
    settings = resolve_settings(
        {key: given.get(key) for key in ("workers", "memory")} | {"config": config}, RunOptions
    )
    cluster = settings.cluster or Cluster(installed_queue(), jobs=0, cores=2)
    memory, added = settings.memory or USUAL_MEMORY, []
    if not cluster.jobs:
        cluster = replace(cluster, cores=settings.workers or cluster.cores)
    if "config" in given:  # it takes the options of a run
        if options["config"]:
            profile = settings.config
            added += [f"--config={profile.resolve() if isinstance(profile, Path) else profile}"]
        added += [] if settings.memory else [f"--memory={memory}"]
        added += [] if cluster.jobs or settings.workers else [f"--workers={cluster.cores}"]
    end = words.index("--") if "--" in words else len(words)
    script = job_script(
        cluster, memory, [sys.executable, "-m", "tallygram", *words[:end], *added, *words[end:]]
    )
    if dry_run:
        return print(script, end="")
    job, log = submit(cluster.kind, script)
    if as_json:
        return printing.print_json({"job_id": job, "log": str(log)})
    return print(f"Submitted job {job}. Its log will be {log}")


def _parse(words: list[str]) -> dict[str, Any]:
    """Parse the command now, so that a mistake does not wait in the queue to be found."""
    found: Any = typer.main.get_command(app)
    name, rest = "tallygram", words
    while choices := getattr(found, "commands", None):
        if not rest or rest[0] not in choices or rest[0] == "submit":
            raise unknown_name("command", "".join(rest[:1]), sorted({*choices} - {"submit"}))
        found, name, rest = choices[rest[0]], f"{name} {rest[0]}", rest[1:]
    return dict(found.make_context(name, list(rest)).params)


@command("config", _Everything)
def config_command(as_json: AsJson = False, **options: Any) -> None:
    """Print the settings in force, as a profile."""
    import tomllib

    text = as_toml(resolve_settings(options, _Everything, options["method"]))
    return printing.print_json(tomllib.loads(text)) if as_json else print(text, end="")
