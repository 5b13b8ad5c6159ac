import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import tallygram

HOSTILE = ["<script>alert(1)</script>", "$x_{$", "\x1b[31m猫"]
STUDIES = [tallygram.study_church_gale, tallygram.study_peto]

# Shows the report in a frame as narrow as a phone, and prints what became of it.
PROBE = """<iframe src="report.html" width="360" onload="
const page = this.contentDocument, images = [...page.images];
document.body.textContent = JSON.stringify({
    images: images.length,
    broken: images.filter(image => !image.naturalWidth).length,
    scripts: page.scripts.length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    text: page.body.innerText,
})"></iframe>"""


@pytest.fixture(scope="module")
def folders(lines, tmp_path_factory):
    """Each hostile token always follows the same word, so it is among those that depart most."""
    folder = tmp_path_factory.mktemp("reports")
    added = [f"w{i} {token}" for i, token in enumerate(HOSTILE)]
    text = folder / "<b>corpus.txt"
    text.write_text("\n".join([*lines, *(line for line in added for _ in range(150))]), "utf-8")
    for study in STUDIES:
        study(text, output=folder / study.__name__)
    return {study.__name__: folder / study.__name__ for study in STUDIES}


def in_chromium(folder, tmp_path):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not browser:
        pytest.skip("Chromium is not on PATH")
    shutil.copy(folder / "report.html", tmp_path)  # alone, since it must need no other file
    (tmp_path / "probe.html").write_text(PROBE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    return json.loads(html.unescape(re.findall("<body>(.*)</body>", dom, re.DOTALL)[0]))


@pytest.mark.parametrize("name", [study.__name__ for study in STUDIES])
@pytest.mark.slow
def test_a_report_loads_whole_on_a_phone_and_shows_corpus_text_as_text(folders, tmp_path, name):
    page = in_chromium(folders[name], tmp_path)
    assert page["images"] == len(list(folders[name].glob("figures/*.svg"))) > 1
    assert (page["broken"], page["scripts"], page["overflow"]) == (0, 0, 0)
    assert "<b>corpus.txt" in page["text"]
    if name == "study_peto":
        assert all(token in page["text"] for token in (*HOSTILE[:2], "\\x1b[31m猫"))


def test_a_plot_shows_corpus_text_as_text(folders):
    svg = ElementTree.parse(
        folders["study_peto"] / "figures" / "prior-measure-by-word-frequency.svg"
    )
    labels = {element.text for element in svg.findall(".//{*}text")}
    assert labels & set(HOSTILE)
    assert not svg.findall(".//{*}script")


def test_every_table_and_figure_of_the_paper_has_its_place(folders):
    page = (folders["study_church_gale"] / "report.html").read_text("utf-8")
    assert [int(n) for n in re.findall(r"Figure (\d+)\.", page)] == list(range(1, 19))
    assert re.findall(r"Tables? ([IV]+(?: and V)?)\.", page) == ["I", "II", "III", "IV and V"]


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("sentences", [["a"], ["a b", "c d e f"] * 6], ids=["one word", "repeated"])
def test_a_tiny_corpus_gets_a_report_that_says_so(study, sentences, tmp_path):
    options = {"split": "temporal"} if study is tallygram.study_church_gale else {}
    result = study(sentences=sentences, output=tmp_path / "out", **options)
    assert "too small" in result.findings[0]
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert 'class="note"' in page
    assert not re.search(r"\b(nan|inf|None)\b", re.sub('src="[^"]*"', "", page))
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == result.summary
