"""What an earlier release wrote still opens, and programs that were written for it still run.

Each archive in tests/releases holds a release's stores and pickles, and a record of its answers and
its interface. tests/support/releases.py makes one.
"""

import json
import pickle
import tarfile
from operator import attrgetter
from pathlib import Path

import pytest

import tallygram

import releases

ARCHIVES = {p.name.removesuffix(".tar.xz"): p for p in sorted(releases.ARCHIVES.glob("*.tar.xz"))}


def read_record(archive):
    with tarfile.open(archive) as tar:
        return json.load(tar.extractfile("record.json"))


RECORDS = {version: read_record(archive) for version, archive in ARCHIVES.items()}


def each(part, wanted=lambda _: True):
    """Run a test for every entry of this part of every release's record."""
    cases = [
        pytest.param(version, name, recorded, id=f"{version}: {name}")
        for version, record in RECORDS.items()
        for name, recorded in record[part].items()
        if wanted(recorded)
    ]
    return pytest.mark.parametrize(("version", "name", "recorded"), cases)


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for version, archive in ARCHIVES.items():
        with tarfile.open(archive) as tar:
            tar.extractall(folder / version, filter="data")
    return folder


@pytest.fixture
def among_stores(unpacked, version, monkeypatch):
    monkeypatch.chdir(unpacked / version)


def assert_keeps(present, recorded, where="the answer"):
    """Dicts may gain keys, and the last digits of a number depend on the processor."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert key in present, f"{where} has lost {key!r}"
            assert_keeps(present[key], value, f"{where}[{key!r}]")
    elif isinstance(recorded, list):
        assert len(present) == len(recorded), where
        for index, value in enumerate(recorded):
            assert_keeps(present[index], value, f"{where}[{index}]")
    elif isinstance(recorded, float):
        assert present == pytest.approx(recorded, rel=1e-6), where
    else:
        assert present == recorded, where


def test_the_first_release_is_among_the_archives():
    assert RECORDS["0.1.0"]["answers"].keys() <= releases.QUESTIONS.keys()


@each("answers")
@pytest.mark.usefixtures("among_stores")
def test_its_stores_give_the_same_answers(name, recorded):
    assert_keeps(releases.QUESTIONS[name](), recorded)


@pytest.mark.parametrize("version", RECORDS)
@pytest.mark.usefixtures("among_stores")
def test_its_pickles_load(version):
    def unpickle(name):
        value = pickle.loads(Path(f"{name}.pickle").read_bytes())
        assert type(value) is getattr(tallygram, name)
        return value

    answers = RECORDS[version]["answers"]
    scores = answers["scores of kneser-ney"]
    assert_keeps(releases.scores(unpickle("Model")), scores)
    assert_keeps(unpickle("Evaluation").to_json(), scores["evaluation"])
    fitted = unpickle("Statistics").fit("katz")
    assert_keeps(releases.scores(fitted), answers["katz from statistics"])
    assert unpickle("Study") == tallygram.Study(["A finding."], {"alpha": 1.5}, {})
    errors = [str(unpickle(name)) for name in ("Error", "UsageError", "DataWarning")]
    assert errors == ["It failed.", "It was misused.", "It went on."]


@each("names")
def test_its_public_names_are_kept(version, name, recorded):
    present = releases.describe(releases.public_names()[name])
    assert present["kind"] == recorded["kind"]
    assert set(present.get("bases", ())) >= set(recorded.get("bases", ()))
    assert_only_gains_optional(present.get("parameters", {}), recorded.get("parameters", {}))


@each("commands")
def test_its_commands_and_flags_are_kept(version, name, recorded):
    assert_only_gains_optional(releases.describe_commands(releases.command_line())[name], recorded)


def assert_only_gains_optional(present, recorded):
    # What was required may become optional.
    recorded = {
        name: {
            key: value for key, value in facts.items() if (key, value) != ("default", "required")
        }
        for name, facts in recorded.items()
    }
    assert_keeps(present, recorded, "the interface")
    added = present.keys() - recorded.keys()
    assert [name for name in added if present[name]["default"] == "required"] == []


# The least that each function with `**options` can be called with. A method is called on a store.
CALLS = {
    "Model": ["kneser-ney"],
    "Model.evaluate": ["kneser-ney", "test.txt"],
    "Model.save": ["kneser-ney"],
    "Model.score_documents": ["kneser-ney", "documents.jsonl"],
    "Statistics.export": ["statistics"],
    "Statistics.fit": ["statistics"],
    "choose": ["kneser-ney", "Ada {saw|sold} the boat"],
    "classify": ["test.txt"],
    "collocations": ["train.txt"],
    "compare": ["train.txt"],
    "count": ["train.txt"],
    "fileprob": ["add1", "train.txt", "test.txt"],
    "fit": ["statistics"],
    "generate": ["kneser-ney"],
    "import_arpa": ["words.arpa"],
    "ingest": ["train.txt"],
    "load": ["kneser-ney"],
    "mix": [["kneser-ney", "pruned"]],
    "predict": ["kneser-ney"],
    "rank_words": ["kneser-ney", "Ada saw"],
    "rescore": ["kneser-ney", "nbest"],
    "search": ["train.txt", "boat"],
    "speechrec": ["add1", "train.txt", "nbest"],
    "study_church_gale": ["train.txt"],
    "study_peto": ["train.txt"],
    "textcat": ["add1", "train.txt", "test.txt", "test.txt"],
    "train": ["train.txt"],
}
KEYWORDS = {
    "classify": {"classes": {"one": "train.txt", "other": "test.txt"}},
    "compare": {"methods": ["witten-bell"]},
}


@each("names", lambda recorded: recorded.get("options"))
@pytest.mark.usefixtures("among_stores")
def test_its_options_are_still_taken(version, name, recorded, tmp_path):
    Path("nbest").write_text("2 Ada saw\n0.5 -10 2 Ada sold\n0 -11 2 Ada saw\n")
    defaults = RECORDS[version]["answers"]["default options"]
    keywords = {option: defaults.get(option.replace("_", "-")) for option in recorded["options"]}
    if recorded["parameters"].get("output", {}).get("default") == "required":
        keywords["output"] = tmp_path / ("counts.tsv" if name == "Statistics.export" else "output")
    arguments = list(CALLS[name])
    if "." in name:
        arguments[0] = getattr(tallygram, name.partition(".")[0])(arguments[0])
    function = attrgetter(name)(tallygram)

    function(*arguments, **KEYWORDS.get(name, {}), **keywords)
    with pytest.raises(tallygram.UsageError, match="no_such_option"):
        function(*arguments, **KEYWORDS.get(name, {}), **keywords, no_such_option=None)
