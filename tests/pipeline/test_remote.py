"""Inputs and stores on S3, against a moto server on loopback."""

import pickle
import uuid

import fsspec
import pytest

import tallygram

from building import contents


@pytest.fixture(scope="module")
def endpoint():
    pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


@pytest.fixture
def bucket(endpoint, monkeypatch, tmp_path):
    for name, value in {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    fsspec.filesystem("s3").mkdir(name := uuid.uuid4().hex)
    return f"s3://{name}"


def forget_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / uuid.uuid4().hex))


def test_every_stage_reads_and_writes_there(bucket, text, model, monkeypatch, tmp_path):
    s3 = fsspec.filesystem("s3")
    s3.pipe({f"{bucket}/text/a.txt": text.read_bytes(), f"{bucket}/text/_SUCCESS": b"x"})
    tallygram.ingest(f"{bucket}/text", output=f"{bucket}/corpus")
    tallygram.count(f"{bucket}/corpus", output=f"{bucket}/stats")
    forget_cache(monkeypatch, tmp_path)
    tallygram.fit(f"{bucket}/stats", output=f"{bucket}/model").save(f"{bucket}/model.arpa")
    forget_cache(monkeypatch, tmp_path)
    remote = tallygram.load(f"{bucket}/model")
    assert contents(remote.path) == contents(model.path)
    assert remote.evaluate(f"{bucket}/text/*.txt") == model.evaluate(text)
    assert bucket.encode() in pickle.dumps(remote)
    model.save(tmp_path / "model.arpa")
    assert s3.cat_file(f"{bucket}/model.arpa") == (tmp_path / "model.arpa").read_bytes()
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", ["m", "m.arpa.gz"])
def test_an_output_is_replaced_only_by_force_and_only_by_a_whole_one(bucket, monkeypatch, name):
    s3, output = fsspec.filesystem("s3"), f"{bucket}/{name}"

    def everything():
        s3.invalidate_cache()
        return s3.cat(s3.find(bucket))

    def cut_off(self, files, targets):
        self.put_file(files[0], targets[0])
        raise ConnectionError("the line went dead")

    tallygram.train(sentences=["a"], order=2, output=output)
    before = everything()
    with pytest.raises(tallygram.Error, match="--force"):
        tallygram.train(sentences=["b"], output=output)
    with monkeypatch.context() as patch:
        patch.setattr(s3, "put", lambda *arguments: cut_off(s3, *arguments))
        with pytest.raises(tallygram.Error, match="went dead"):
            tallygram.train(sentences=["b"], output=output, force=True)
    assert everything() == before
    assert "b" in tallygram.train(sentences=["b"], order=2, output=output, force=True)
    assert everything().keys() == before.keys()
    assert everything() != before


def test_what_is_not_ours_not_whole_or_not_there_is_named(bucket, model, monkeypatch, tmp_path):
    s3 = fsspec.filesystem("s3")
    s3.pipe(f"{bucket}/mine/notes.txt", b"mine")
    with pytest.raises(tallygram.Error, match="did not write"):
        model.save(f"{bucket}/mine", force=True)
    with pytest.raises(tallygram.Error, match="does not exist"):
        model.save("s3://no-such-bucket/m")
    model.save(f"{bucket}/m")
    s3.rm(f"{bucket}/m/ngrams/word/c.0")
    with pytest.raises(tallygram.Error, match=r"ngrams/word/c\.0 is missing"):
        tallygram.load(f"{bucket}/m")
    s3.rm(f"{bucket}/m/zarr.json")
    with pytest.raises(tallygram.Error, match="no manifest"):
        tallygram.load(f"{bucket}/m")


def test_a_pattern_is_no_output_and_as_an_input_keeps_its_place(tmp_path):
    with pytest.raises(tallygram.Error, match="in its name"):
        tallygram.train(sentences=["a"], output="memory://models/m[1]", force=True)
    (tmp_path / "a.txt").write_text("word")
    assert "word" in tallygram.train(f"file://{tmp_path}/*.txt")
