"""The examples in the docs print what they show, and the reference pages are complete."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import tallygram
from pipeline.stores import schema
from smoothing.registry import METHODS
from tallygram.settings.options import OPTIONS

import examples

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
# The README has a test of its own, and test_docstrings.py runs the examples of the API reference.
WITH_EXAMPLES = [
    name
    for name, page in PAGES.items()
    if name not in ("README.md", "docs/api.md") and any(examples.examples(page))
]


def check_page(*arguments):
    """Runs the checker in a process of its own, since examples change folder and set variables."""
    command = [sys.executable, examples.__file__, *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def assert_passes(done):
    if done.returncode:
        pytest.fail(done.stdout + done.stderr, pytrace=False)


@pytest.mark.slow
def test_the_readme_works_in_an_empty_folder():
    assert_passes(check_page(ROOT / "README.md"))


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_print_what_the_page_shows(name, data):
    assert_passes(check_page(ROOT / name, data("wikitext-2", "train")[0].parent))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if "/tutorials/" in name])
def test_tutorials_work_on_the_texts_of_the_demo(name, command, tmp_path):
    command(f"demo --texts {tmp_path}")
    assert_passes(check_page(ROOT / name, tmp_path, "--any-output"))


def test_the_demo_divides_its_texts_and_overwrites_none(lines, command, tmp_path, monkeypatch):
    monkeypatch.setattr("tallygram.demo.docstring_sentences", lambda: lines[:1100])
    command(f"demo --texts {tmp_path}/new")
    written = {file.name: file.read_text("utf-8").splitlines() for file in tmp_path.glob("new/*")}
    assert written == {
        "train.txt": lines[:800] + lines[1000:1100],
        "valid.txt": lines[800:900],
        "test.txt": lines[900:1000],
    }
    (tmp_path / "test.txt").write_text("mine")
    with pytest.raises(tallygram.Error, match=r"test\.txt exists already"):
        command(f"demo --texts {tmp_path}")
    assert [file.read_text() for file in tmp_path.glob("*.txt")] == ["mine"]
    with pytest.raises(tallygram.UsageError, match="local folder"):
        command("demo --texts memory://texts")


RIGHT_PAGE = """\
```console
$ cat > words <<'END'
> one
>
> two words
> END
$ cat words
one

two ...
```

```sh
exit 1
```

```python
words = open("words").read().split()
```

```pycon
>>> for word in words[:2]:
...     print(word)
one
two
>>> len(words)
3
```
"""


def test_the_checker_passes_a_right_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(list(examples.examples(RIGHT_PAGE))) == 5
    assert examples.check(RIGHT_PAGE, "page.md") == ([], RIGHT_PAGE)


@pytest.mark.parametrize(
    ("right", "wrong", "reported"),
    [
        ("two ...", "three ...", "page.md:7: cat words\n--- shown"),
        ("one\n\ntwo ...\n", "", "+two words"),
        ("$ cat words", "$ cat words; exit 3", "Exit code 3"),
        ("\n3\n", "\n4\n", "-4\n+3"),
        ("len(words)", "len(letters)", "NameError"),
        (".split()", ".split(); print(7)", "+7"),
    ],
)
def test_the_checker_fails_a_wrong_page(right, wrong, reported, tmp_path):
    (tmp_path / "page.md").write_text(RIGHT_PAGE.replace(right, wrong))
    done = check_page(tmp_path / "page.md")
    assert done.returncode == 1
    assert reported in done.stdout


def test_updating_corrects_only_the_wrong_output(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(RIGHT_PAGE.replace("\n3\n", "\n").replace("one\ntwo\n", "none\n"))
    check_page(page, "--update")
    assert page.read_text() == RIGHT_PAGE


def test_every_option_method_and_array_is_described():
    assert [
        o for o in OPTIONS if f"`--{o.replace('_', '-')}" not in PAGES["docs/commands.md"]
    ] == []
    assert [name for name in METHODS if f"`{name}`" not in PAGES["docs/methods.md"]] == []
    groups = [
        (x,) if isinstance(x, schema.Array) else x for n, x in vars(schema).items() if n.isupper()
    ]
    names = {array.name for group in groups for array in group if isinstance(array, schema.Array)}
    assert {name for name in names if f"`{name}`" not in PAGES["docs/formats.md"]} == set()


def anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    prose = re.sub(r"(?ms)^```.*?^```", "", PAGES[name])
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = (ROOT / name).parent / file if file else ROOT / name
        assert target.exists(), f"there is no {file}"
        if anchor:
            assert anchor in anchors(target.read_text("utf-8")), f"{file} has no #{anchor}"
