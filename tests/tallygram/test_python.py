import gc
import pickle
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallygram
from pipeline.models.duplicates import distinct_ngrams
from tallygram.settings import options
from tallygram.settings.profiles import resolve_settings

from building import contents


def test_every_public_name_exists():
    assert all(getattr(tallygram, name) for name in tallygram.__all__)


def test_any_iterable_of_strings_and_lists_is_read_once():
    mixed = tallygram.train(sentences=iter([["a", "b"], "a c", ("c",)]), order=2)
    plain = tallygram.train(sentences=["a b", "a c", "c"], order=2)
    assert contents(mixed.path) == contents(plain.path)


def test_all_ways_to_score_agree(model, lines):
    sentences = [*lines[:400], "", "never seen", "<s> w1 </s> <s> w2 </s>", "w1\nw2"]
    expected = [model.score(sentence) for sentence in sentences]
    np.testing.assert_allclose(model.score_many(sentences), expected)
    np.testing.assert_allclose(model.score_many([s.split(" ") for s in lines[:9]]), expected[:9])
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(model.score, sentences)) == expected
    assert model.evaluate(sentences=lines[:400]).log10_probability == pytest.approx(
        sum(expected[:400])
    )
    assert expected[-2] == pytest.approx(model.score("w1") + model.score("w2"))
    assert model.score_many([]).shape == (0,)


def test_sentence_ends_can_be_left_off(model):
    first, second = model.probability("w1", ["<s>"]), model.probability("w2", "<s> w1")
    assert 10 ** model.score("w1 w2", eos=False) == pytest.approx(first * second)
    assert 10 ** model.score("w1", bos=False, eos=False) == pytest.approx(model.probability("w1"))
    assert model.score("<s> w1 </s>", bos=False, eos=False) == model.score("w1")
    assert model.score("", eos=False) == 0
    assert [oov for _, _, oov in model.full_scores("w1 never <unk>")] == [False, True, True, False]
    assert ["w1" in model, "never" in model, "" in model] == [True, False, False]


def test_a_model_pickles_as_its_path_and_can_be_copied(model, tmp_path, client):
    assert len(pickle.dumps(model)) < 500
    assert client.submit(tallygram.Model.score, model, "w1 w2").result() == model.score("w1 w2")
    model.save(tmp_path / "copy")
    assert tallygram.load(tmp_path / "copy").score("w1 w2") == model.score("w1 w2")


def test_a_temporary_model_lasts_as_long_as_its_object(tmp_path):
    model = tallygram.count(sentences=["a b"], work_dir=tmp_path).fit(work_dir=tmp_path)
    gc.collect()
    assert tallygram.info(model.path, verify=True)["order"] == 3
    del model
    assert not list(tmp_path.iterdir())


def test_a_client_does_the_work(model, text, tmp_path, client):
    from distributed import get_task_stream

    with get_task_stream(client) as tasks:
        trained = tallygram.train(text, output=tmp_path / "cluster.arpa", client=client)
        assert trained.evaluate(text, client=client) == model.evaluate(text)
    assert {"count_partition", "estimate"} <= {task["key"][0].split("-")[0] for task in tasks.data}
    model.save(tmp_path / "local.arpa")
    assert (tmp_path / "cluster.arpa").read_bytes() == (tmp_path / "local.arpa").read_bytes()
    text.write_bytes(b"a \xff\n")
    with pytest.raises(tallygram.Error, match="line 1: byte 0xFF"):
        tallygram.train(text, scheduler=client.scheduler.address)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sentences": ["a"], "oder": 2}, "Did you mean 'order'"),
        ({"sentences": ["a"], "order": 21}, "from 1 to 20"),
        ({"sentences": ["a"], "order": "2"}, "whole number"),
        ({"sentences": ["a"], "encoding": "utf-9"}, "unknown encoding"),
        ({"sentences": "a b"}, "not one string"),
        ({"sentences": [[1.5, 2]]}, "list of strings"),
        ({"sentences": [b"a b"]}, "list of strings"),
        ({"sentences": [["a", ""]]}, "empty"),
        ({"sentences": [["a", None]]}, "null"),
        ({"sentences": []}, "is empty"),
        ({"inputs": [["a", "b"]]}, "sentences="),
        ({}, "either"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(tallygram.Error, match=message):
        tallygram.train(**arguments)


def test_a_profile_fills_in_what_was_not_given(tmp_path):
    (profile := tmp_path / "p.toml").write_text('order = 2\nmin-count = 2\nmethod = "dirichlet"\n')
    model = tallygram.train(sentences=["a a b"], config=profile, order=1)
    assert (model.order, model.method, "b" in model) == (1, "dirichlet", False)
    profile.write_text("min-cuont = 2\n")
    with pytest.raises(tallygram.UsageError, match="Did you mean 'min-count'"):
        tallygram.train(sentences=["a"], config=profile)


@pytest.mark.parametrize(
    "profile", sorted(Path(__file__).parents[2].glob("conf/*.toml")), ids=lambda p: p.name
)
def test_each_shipped_profile_loads(profile):
    everything = SimpleNamespace(__annotations__=options.OPTIONS)
    settings = resolve_settings({"config": profile}, everything)
    for key, value in tomllib.loads(profile.read_text()).items():
        found = getattr(settings, key.replace("-", "_"))
        if key == "cluster":
            assert vars(found).items() >= value.items()
        else:
            assert found in (value, Path(str(value)).expanduser(), {"4GB": 4e9}.get(value))


def test_a_users_own_pipeline_module_is_passed_over(tmp_path):
    (tmp_path / "pipeline.py").write_text("raise SystemExit('the wrong pipeline')")

    def python(*arguments):
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True
        )

    assert python("-c", "import tallygram").returncode == 0
    assert python("-m", "tallygram", "--version").stdout == f"tallygram {tallygram.__version__}\n"


def test_a_model_describes_itself_and_not_what_replaced_it(tmp_path):
    model = tallygram.train(sentences=["a"], order=2, output=tmp_path / "m")
    tallygram.train(sentences=["a"], order=3, output=tmp_path / "m", force=True)
    assert model.info()["order"] == 2


def test_the_pickle_of_a_temporary_model_says_what_became_of_it():
    pickled = pickle.dumps(tallygram.train(sentences=["a"]))
    gc.collect()
    with pytest.raises(tallygram.Error, match="was temporary"):
        pickle.loads(pickled)


def test_a_scheduler_without_workers_is_waited_for_aloud(text, capsys):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        assert tallygram.train(text, order=2, client=client).order == 2
    assert "no workers" in capsys.readouterr().err


def test_everything_public_has_a_docstring():
    public = [getattr(tallygram, name) for name in tallygram.__all__]
    members = [
        m
        for kind in (tallygram.Model, tallygram.Statistics)
        for n, m in vars(kind).items()
        if n[0] != "_"
    ]
    assert [thing for thing in (*public, *members) if not thing.__doc__] == []


@pytest.mark.fuzz
@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(
            ["w1", "w2", "猫", "new", " ", " ", "\t\n", "<s>", "</s>", "<unk>", "w1 " * 2700]
        )
    ),
    st.booleans(),
    st.booleans(),
)
def test_a_string_scores_as_its_tokens_do(model, parts, bos, eos):
    line = "".join(parts)
    assert model.score(line, bos, eos) == pytest.approx(model.score(line.split(), bos, eos))


def test_what_was_scored_before_changes_no_score(statistics, lines):
    """There are more n-grams than the cache has slots, and each comes with and without <s>."""
    for order in (1, 4):
        model = statistics.fit(order=order)
        for line in lines[:600] * 2:
            for bos in (True, False):
                assert model.score(line, bos) == model.score(model.tokenize(line), bos)


@pytest.mark.fuzz
@given(st.lists(st.integers(1, 4), min_size=1, max_size=60), st.integers(2, 5), st.integers(3, 31))
def test_a_token_takes_its_score_only_from_one_that_ends_the_same_ngram(ids, order, bits):
    places, twin = distinct_ngrams(np.array(ids, np.uint32), order, 1 << bits)
    assert sorted(places) == sorted(set(twin))
    for at, other in enumerate(twin):
        assert ids[: at + 1][-order:] == ids[: other + 1][-order:]
