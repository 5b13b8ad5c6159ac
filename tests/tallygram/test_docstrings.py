"""Every public function shows its parameters, explains each, and has an example that is right.

An example runs in a folder of its own that holds the `FILES` below. It may use `tallygram`, and
`model`, which is `tallygram.train("train.txt", order=2)`, without making them.
"""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import tallygram
from tallygram.settings import options

FILES = {
    "train.txt": "the cat sat on the mat\nthe dog sat on the rug\nthe cat saw the dog\n" * 2
    + "a dog ran to the park\nthe cat ran\n",
    "test.txt": "the dog sat on the mat\na cat ran to the bird\n",
}
ERRORS = (tallygram.Error, tallygram.UsageError, tallygram.DataWarning)


def public_objects():
    for name in tallygram.__all__:
        yield name, (value := getattr(tallygram, name))
        members = vars(value).items() if inspect.isclass(value) else ()
        for key, member in members:
            if key[0] != "_" and (
                callable(member) or isinstance(member, property | cached_property)
            ):
                yield f"{name}.{key}", member


OBJECTS = dict(public_objects())
FUNCTIONS = {name: value for name, value in OBJECTS.items() if inspect.isfunction(value)}
WITH_EXAMPLES = [name for name, value in OBJECTS.items() if callable(value) and value not in ERRORS]


@pytest.fixture(scope="module")
def example_model():
    return tallygram.train(sentences=FILES["train.txt"].splitlines(), order=2)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_prints_what_it_shows(name, example_model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file, text in FILES.items():
        (tmp_path / file).write_text(text)
    names = {"tallygram": tallygram, "model": example_model}
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), names, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)
    assert any(example.want for example in test.examples), "no example shows a result"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_is_shown_and_explained(name):
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    assert [p for p in parameters.values() if p.kind == p.VAR_KEYWORD] == []
    explained = re.findall(r"(?m)^    (\w+): \S", inspect.getdoc(FUNCTIONS[name]))
    assert set(parameters) - {"self", *explained} == set()


def test_the_signature_has_each_option_with_its_default():
    parameters = inspect.signature(tallygram.train).parameters
    assert set(options.TrainOptions.__annotations__) < set(parameters)
    assert (parameters["min_count"].default, parameters["min_count"].annotation) == (1, int)
    assert "client" in inspect.signature(tallygram.Model).parameters


def test_the_defaults_that_the_signature_shows_can_be_passed(lines):
    arguments = inspect.signature(tallygram.train).bind(sentences=lines[:50])
    arguments.apply_defaults()
    explicit = tallygram.train(*arguments.args, **arguments.kwargs)
    assert explicit.score(lines[0]) == tallygram.train(sentences=lines[:50]).score(lines[0])
