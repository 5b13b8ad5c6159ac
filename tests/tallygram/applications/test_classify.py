import json
import math

import pyarrow as pa
import pytest

import tallygram


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = {"gen": "dear mom\nhello mom", "spam": "buy pills now", "foo.txt": "buy\n\npills"}
    texts |= {"bar.txt": "buy pills now", "baz.txt": "hello mom", "empty": "\n"}
    for name, text in (texts | {"marked": "<s> buy </s>\n<s> pills </s>"}).items():
        (tmp_path / name).write_text(text)


def test_fileprob_on_a_case_worked_on_paper(files, command):
    """V is buy, pills, now, </s> and OOV. A context seen once gives 2/6 or 1/6, any other 1/5."""
    assert command("fileprob add1 spam foo.txt marked") == (
        f"{math.log2(2 / 6 * 2 / 6 * 1 / 6):.6f}\tfoo.txt\n"
        f"{math.log2(2 / 6 * 1 / 6 * 1 / 6 * 1 / 5):.6f}\tmarked\n"
    )


@pytest.mark.parametrize(
    ("smoother", "method"),
    [
        ("uniform", "uniform"),
        ("add0.01", "add:lambda=0.01"),
        ("backoff_add1", "backoff-add:lambda=1"),
        ("backoff_wb", "witten-bell"),
        ("loglinear1", "loglinear:variance=1"),
        ("katz:k=2", "katz:k=2"),
    ],
)
def test_the_smoothers_names(files, smoother, method):
    expected = tallygram.train(sentences=["dear mom hello mom"], method=method).score("hello mom")
    [row] = tallygram.fileprob(smoother, "gen", "baz.txt")
    assert row["log2_probability"] == pytest.approx(expected * math.log2(10))


def test_textcat_prints_the_handouts_sample_over_one_vocabulary(files, command):
    assert command("textcat add1 gen spam foo.txt bar.txt baz.txt") == (
        "spam foo.txt\nspam bar.txt\ngen baz.txt\n"
        "1 looked more like gen (33.33%)\n2 looked more like spam (66.67%)\n"
    )
    [row] = tallygram.textcat("uniform", "gen", "spam", "foo.txt")
    assert row["log2_probabilities"] == pytest.approx([3 * math.log2(1 / 8)] * 2)
    with pytest.raises(tallygram.Error, match="empty, line 1: it is empty"):
        tallygram.textcat("add1", "gen", "spam", ["foo.txt", "empty"])


def test_posteriors_follow_from_likelihoods_and_priors(files, command):
    """Unigrams with add-one over 8: 3 tokens of baz.txt against 6 of gen and 4 of spam."""
    gen, spam = 2 * 3 * 3 / 14**3, 1 * 1 * 2 / 12**3
    arguments = "classify --class g=gen --class s=spam baz.txt --order 1 --method add:lambda=1"
    assert command(arguments) == f"g\t{gen / (gen + spam):.4f}\tbaz.txt\n"
    [row] = json.loads(command(f"{arguments} --prior s=0.9 --json"))["files"]
    assert row["class"] == "s"
    assert row["posteriors"]["s"] == pytest.approx(0.9 * spam / (0.9 * spam + 0.1 * gen))


def test_models_of_different_vocabularies_are_made_comparable(files):
    """Left alone, the model that knows least would give every text the most."""
    small = tallygram.train(sentences=["x"], method="uniform", output="small.arpa")
    with pytest.warns(tallygram.DataWarning, match="different vocabularies"):
        result = tallygram.classify(
            "bar.txt", classes={"small": "small.arpa", "s": "spam"}, method="uniform"
        )
    assert result["files"][0]["log10_probabilities"] == pytest.approx(
        {"small": math.log10((1 / 3 / 4) ** 3 / 3), "s": math.log10(5**-4)}, abs=1e-5
    )
    with pytest.raises(tallygram.Error, match="cannot be compared"):
        tallygram.classify(
            "bar.txt",
            classes={"a": small, "b": tallygram.train("gen", lowercase=True)},
            lowercase=True,
        )


def test_sources_may_be_iterators_and_a_file_that_all_rule_out_is_warned_of(files, tmp_path):
    classes = {"g": tmp_path.glob("gen"), "s": tmp_path.glob("spam")}
    with pytest.warns(tallygram.DataWarning, match="only the priors decide"):
        result = tallygram.classify("foo.txt", classes=classes, method="mle", priors={"s": 0.6})
    assert result["files"][0]["posteriors"] == pytest.approx({"g": 0.4, "s": 0.6})


def test_development_files_tune_and_are_reported_on(lines, tmp_path):
    classes, dev = {}, {}
    for name, own in {
        "<b>": lines,
        "reversed": [" ".join(s.split(" ")[::-1]) for s in lines],
    }.items():
        (folder := tmp_path / name).mkdir()
        classes[name], dev[name] = folder / ".train", folder
        classes[name].write_text("\n".join(own[:100]), "utf-8")
        for number, line in enumerate(own[100:120]):
            (folder / str(number)).write_text(line, "utf-8")
    result = tallygram.classify(
        classes=classes, dev=dev, method="add", order=2, output=tmp_path / "out"
    )
    found = result["development"]
    assert 0 < found["error_rate"] == min(row["error_rate"] for row in found["tried"]) < 0.4
    again = tallygram.classify(dev["<b>"], classes=classes, method=result["method"], order=2)
    assert [row["class"] for row in again["files"]].count("reversed") == found["confusion"][0][1]
    assert (
        sum(row["files"] for row in found["by_length"]) == sum(map(sum, found["confusion"])) == 40
    )
    assert len(found["by_training_size"]) == 6
    assert len(list(tmp_path.glob("out/figures/*.svg"))) == 2
    assert "&lt;b&gt;" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert json.loads((tmp_path / "out" / "summary.json").read_text()) == result


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"g": 0.5, "s": 0.9}}, "add up to 1"),
        ({"priors": {"x": 0.5}}, "unknown class 'x'"),
        ({"priors": {"g": -1}}, "from 0 up"),
        ({"output": "out"}, "needs --dev"),
    ],
)
def test_bad_arguments_are_refused(files, options, message):
    with pytest.raises(tallygram.UsageError, match=message):
        tallygram.classify("foo.txt", classes={"g": "gen", "s": "spam"}, **options)


@pytest.mark.slow
def test_passages_go_to_their_authors(data, tmp_path):
    classes, dev = {}, {}
    for book in data("prose", ""):
        packed = pa.input_stream(book, "zstd" if book.suffix == ".zst" else None)
        text, author = packed.read().decode(), book.name.partition("-")[0]
        classes.setdefault(author, []).append(training := tmp_path / book.stem)
        training.write_text(text[: len(text) * 4 // 5], "utf-8")
        dev.setdefault(author, tmp_path / author).mkdir(exist_ok=True)
        words = text[len(text) * 4 // 5 :].split()
        for at in range(0, len(words) - 299, 300):
            (dev[author] / f"{book.stem}-{at}").write_text(" ".join(words[at : at + 300]), "utf-8")
    found = tallygram.classify(classes=classes, dev=dev, tokenizer="words")["development"]
    assert (found["files"] > 400, found["tried"]) == (True, [])
    assert found["error_rate"] <= 0.03
