"""The examples in the README and the docs run, and the reference pages are complete."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.stores import schema
from smoothing.registry import METHODS
from tallygram.settings.options import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


@pytest.mark.parametrize(
    "page", sorted(n for n in PAGES if re.search("```(console|python)", PAGES[n]))
)
@pytest.mark.slow
def test_examples_run(page, lines, tmp_path):
    (tmp_path / "train.txt").write_text("\n".join(lines[:1200]), "utf-8")
    (tmp_path / "test.txt").write_text("\n".join(lines[1200:]), "utf-8")
    (tmp_path / "valid.txt").write_text("\n".join(lines[1200::2]), "utf-8")
    (tmp_path / "prose").mkdir()
    for name, some in {"a": lines[:200], "b": lines[200:400]}.items():
        (tmp_path / "prose" / name).write_text(".\n".join(map(str.capitalize, some)), "utf-8")
    shell = "\n".join(re.findall(r"^\$ (.*)", PAGES[page], re.MULTILINE))
    python = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in (["sh", "-ec", shell], [sys.executable, "-c", python]):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr


def test_every_option_method_and_array_is_described():
    assert [o for o in OPTIONS if f"`--{o.replace('_', '-')}" not in PAGES["commands.md"]] == []
    assert [name for name in METHODS if f"`{name}`" not in PAGES["methods.md"]] == []
    groups = [
        (x,) if isinstance(x, schema.Array) else x for n, x in vars(schema).items() if n.isupper()
    ]
    names = {array.name for group in groups for array in group if isinstance(array, schema.Array)}
    assert {name for name in names if f"`{name}`" not in PAGES["formats.md"]} == set()


def test_links_lead_somewhere():
    for name, page in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        for target in re.findall(r"\]\(([^)#]+)", page):
            assert (folder / target).exists(), f"{name} links to {target}"
