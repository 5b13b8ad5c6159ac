"""Inputs and stores on S3, against a moto server on loopback."""

import pickle
import threading
import uuid
from urllib.parse import parse_qs

import fsspec
import pytest

import tallygram

from building import contents


class Policy:
    """Stands before moto. `allows` gets an action, and the key or the prefix that is listed."""

    def __init__(self, moto):
        self.moto, self.allows = moto, None

    def __call__(self, request, respond):
        key, query = request["PATH_INFO"][1:].partition("/")[2], parse_qs(request["QUERY_STRING"])
        action = {"POST": "DELETE"}.get(request["REQUEST_METHOD"], request["REQUEST_METHOD"])
        if "HTTP_X_AMZ_COPY_SOURCE" in request:
            action = "COPY"
        elif "list-type" in query:
            action, key = "LIST", query.get("prefix", [""])[0]

        def hiding_absence(status, headers):
            """As S3 does from those who may not list the bucket."""
            is_hidden = key and status.startswith("404") and not self.allows("LIST", "")
            return respond("403 Forbidden" if is_hidden else status, headers)

        if self.allows is None:
            return self.moto(request, respond)
        if self.allows(action, key):
            return self.moto(request, hiding_absence)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond("403 Forbidden", [])
        refusal = b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
        return [] if action == "HEAD" else [refusal]


@pytest.fixture(scope="module")
def server():
    pytest.importorskip("s3fs")
    moto = pytest.importorskip("moto.server")
    from werkzeug.serving import make_server

    policy = Policy(moto.DomainDispatcherApplication(moto.create_backend_app))
    server = make_server("127.0.0.1", 0, policy, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()


@pytest.fixture
def policy(server):
    yield server.app
    server.app.allows = None


@pytest.fixture
def bucket(server, monkeypatch, tmp_path):
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.port}",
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


@pytest.mark.slow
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
def test_an_output_is_replaced_only_by_force_and_only_by_a_whole_one(bucket, policy, name):
    s3, output = fsspec.filesystem("s3"), f"{bucket}/{name}"

    def everything():
        s3.invalidate_cache()
        return s3.cat(s3.find(bucket))

    tallygram.train(sentences=["a"], order=2, output=output)
    before = everything()
    with pytest.raises(tallygram.Error, match="--force"):
        tallygram.train(sentences=["b"], output=output)
    policy.allows = lambda action, key: action != "PUT" or not key.endswith(("word/c.0", ".gz"))
    with pytest.raises(tallygram.Error, match="Access Denied"):
        tallygram.train(sentences=["b"], output=output, force=True)
    policy.allows = None
    assert everything() == before
    assert "b" in tallygram.train(sentences=["b"], order=2, output=output, force=True)
    assert everything().keys() == before.keys()
    assert everything() != before


@pytest.mark.parametrize(("refused", "left"), [("COPY", "new"), ("DELETE", "old")])
@pytest.mark.slow
def test_a_replacement_that_fails_late_leaves_a_model_and_can_be_run_again(
    bucket, policy, monkeypatch, tmp_path, refused, left
):
    s3, output = fsspec.filesystem("s3"), f"{bucket}/m"
    tallygram.train(sentences=["old"], order=1, output=output)
    names = s3.find(bucket)
    (new := tmp_path / "new.txt").write_text("new")
    policy.allows = lambda action, key: action != refused
    with pytest.raises(tallygram.Error, match="Access Denied"):
        tallygram.train(new, order=1, output=output, force=True)
    forget_cache(monkeypatch, tmp_path)
    assert left in tallygram.load(output)
    policy.allows = None
    assert "new" in tallygram.train(new, order=1, output=output, force=True)
    assert s3.find(bucket) == names


@pytest.mark.parametrize(("prefix", "name"), [("team/", "m"), ("team/m/", "m"), ("team/", "m.lm")])
def test_a_policy_for_one_prefix_is_enough(bucket, policy, prefix, name):
    fsspec.filesystem("s3").pipe(f"{bucket}/team/text/a.txt", b"word")

    def allows(action, key):
        return key.startswith((prefix, "team/text/")) or (action == "DELETE" and not key)

    policy.allows, output = allows, f"{bucket}/team/{name}"
    tallygram.train(sentences=["a"], order=1, output=output)
    tallygram.train(f"{bucket}/team/text/?.txt", order=1, output=output, force=True)
    assert "word" in tallygram.load(output)
    with pytest.raises(tallygram.Error, match="other/m: Access Denied"):
        tallygram.train(sentences=["a"], output=f"{bucket}/other/m")


def test_a_file_and_a_folder_replace_each_other(bucket):
    for word, form in [("a", "zarr"), ("b", "arpa"), ("c", "zarr")]:
        tallygram.train(sentences=[word], order=1, output=f"{bucket}/m", format=form, force=True)
        assert word in tallygram.load(f"{bucket}/m")
        assert (len(fsspec.filesystem("s3").find(bucket)) == 1) == (form == "arpa")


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
