"""Text and models from web servers, and from a mock of the Hugging Face Hub, all on loopback."""

import gzip
import hashlib
import json
import shutil
import sys
import time
from itertools import count
from urllib.parse import unquote, urlsplit

import fsspec
import pytest

import tallygram
from pipeline.storage.systems import open_stream

from building import contents
from serving import serving

LARGE = b"".join(b"line %d\n" % i for i in range(600_000))  # more than fsspec asks for at once


@pytest.fixture(autouse=True)
def _nearby(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    if web := sys.modules.get("pipeline.storage.web"):
        monkeypatch.setattr(web, "PAUSES", (0.01,) * 5)


def read(url):
    with open_stream(url) as stream:
        return b"".join(iter(lambda: stream.read1(1 << 20), b""))


def test_a_server_without_ranges_is_read_without_aiohttp(text, model, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with serving(lambda request: request.reply(200, LARGE)) as url:
        assert read(f"{url}/a.txt") == LARGE
    with serving(lambda request: request.reply(200, gzip.compress(text.read_bytes()))) as url:
        assert contents(tallygram.train(f"{url}/é a.gz?x=[1]").path) == contents(model.path)


@pytest.mark.parametrize("status", [401, 403, 404, 503])
def test_a_refusal_is_named(status):
    with (
        serving(lambda request: request.reply(status)) as url,
        pytest.raises(tallygram.Error, match=f"{url}/a: the server answered {status}"),
    ):
        tallygram.train(f"{url}/a")


def test_a_busy_server_is_asked_again():
    def answer(request, asked=count(1)):  # noqa: B008
        request.reply(*(503,) if next(asked) % 4 else (200, b"word"))

    with serving(answer) as url:
        assert "word" in tallygram.train(f"{url}/a")


@pytest.mark.parametrize("has_ranges", [True, False])
def test_a_download_goes_on_after_each_lost_connection(has_ranges):
    starts = []

    def answer(request):
        starts.append(start := int(request.headers.get("Range", "bytes=0-")[6:].split("-")[0]))
        if has_ranges and start:
            place = {"Content-Range": f"bytes {start}-{len(LARGE) - 1}/{len(LARGE)}"}
            request.reply(206, LARGE[start:], {"ETag": '"1"', **place}, cut=700_000)
        else:
            request.reply(200, LARGE, {"ETag": '"1"'}, cut=700_000 * len(starts))

    with serving(answer) as url:
        assert read(url) == LARGE
    assert starts == list(range(0, len(LARGE), 700_000))


def test_part_of_a_file_or_parts_of_two_are_never_taken_for_it():
    with (
        serving(lambda request: request.reply(200, b"a b\nc d\n", cut=4)) as url,
        pytest.raises(tallygram.Error, match="closed before the end"),
    ):
        tallygram.train(url)
    versions = iter([(b"a b\nc d\n", 4), (b"e f\ng h\n", None)])

    def answer(request):
        body, cut = next(versions)
        request.reply(200, body, cut=cut)

    with serving(answer) as url, pytest.raises(tallygram.Error, match="changed while"):
        read(url)


def test_only_silence_ends_a_download_and_not_its_length(monkeypatch):
    """Five minutes, aiohttp's limit for a whole request, are half a second here."""
    aiohttp = pytest.importorskip("aiohttp")
    monkeypatch.setattr("aiohttp.client.DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.5))
    if web := sys.modules.get("pipeline.storage.web"):
        monkeypatch.setattr(web, "SILENCE_SECONDS", 0.5)
    fsspec.get_filesystem_class("http").clear_instance_cache()

    def answer(request):
        request.reply(200, b"word\n" * 20, cut=0)
        for _ in range(20 * (request.command == "GET")):
            time.sleep(0.05)
            request.wfile.write(b"word\n")

    with serving(answer) as url:
        assert read(url) == b"word\n" * 20


def test_a_login_goes_to_its_own_server_only(monkeypatch):
    def echo(request):
        request.reply(200, f"{request.headers['Authorization']} {request.headers['X-A']}".encode())

    def answer(request):
        target = {"/near": "/file", "/far": other}.get(request.path)
        return request.reply(302, b"", {"Location": target}) if target else echo(request)

    monkeypatch.setitem(fsspec.config.conf, "http", {"headers": {"X-A": "1"}})
    with serving(echo) as other, serving(answer) as url:
        url = url.replace("//", "//me:pw@")
        assert read(f"{url}/near") == b"Basic bWU6cHc= 1"
        assert read(f"{url}/far") == b"None 1"


def test_a_web_server_is_no_place_for_an_output(model):
    with (
        serving(lambda request: request.reply(200)) as url,
        pytest.raises(tallygram.Error, match="can only read"),
    ):
        model.save(f"{url}/m")


def test_a_member_of_an_archive_on_a_server_without_ranges(text, model, tmp_path):
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, text.name)
    with open(archive, "rb") as file:
        body = file.read()
    with serving(lambda request: request.reply(200, body)) as url:
        trained = tallygram.train(f"zip://*.txt::{url}/all.zip?download=1")
    assert contents(trained.path) == contents(model.path)


def hub(root):
    """The routes that HfFileSystem reads through, for the repository me/lm."""

    def entry(path):
        name = path.relative_to(root).as_posix()
        if path.is_dir():
            return {"type": "directory", "path": name, "oid": "0" * 40}
        oid = hashlib.sha1(data := path.read_bytes()).hexdigest()
        return {"type": "file", "path": name, "size": len(data), "oid": oid}

    def answer(request):
        address = urlsplit(request.path)
        route, _, name = unquote(address.path).partition("/main")
        path = root / name.strip("/")
        if route == "/me/lm/resolve":
            request.reply(200, path.read_bytes())
        elif not route.endswith("/tree"):
            request.reply(200, b'{"id": "me/lm"}')
        elif path.is_dir():
            found = path.glob("**/*" if "recursive=true" in address.query.lower() else "*")
            request.reply(200, json.dumps([entry(path) for path in sorted(found)]).encode())
        else:
            request.reply(404, b"", {"X-Error-Code": "EntryNotFound"})

    return answer


def test_a_store_on_the_hub_is_fetched_again_when_it_changes(tmp_path, monkeypatch):
    pytest.importorskip("huggingface_hub")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", False)
    with serving(hub(tmp_path / "repo")) as url:
        monkeypatch.setitem(fsspec.config.conf, "hf", {"endpoint": url, "token": False})
        for word in ("old", "new"):  # every file keeps its size
            tallygram.train(sentences=[word], output=tmp_path / "repo" / "m", force=True)
            loaded = tallygram.load("hf://me/lm/m")
            assert word in loaded
        (loaded.path / "seen").touch()
        assert (tallygram.load("hf://me/lm/m").path / "seen").exists()


def test_a_store_whose_server_tells_only_sizes_is_fetched_each_time(tmp_path, monkeypatch):
    system = fsspec.get_filesystem_class("memory")
    find = system.find

    def sizes(*arguments, **options):
        return {n: {"size": f["size"]} for n, f in find(*arguments, **options).items()}

    monkeypatch.setattr(system, "find", sizes)
    for word in ("old", "new"):
        model = tallygram.train(sentences=[word])
        for file in filter(lambda path: path.is_file(), model.path.rglob("*")):
            system().pipe_file(
                f"/{tmp_path.name}/{file.relative_to(model.path)}", file.read_bytes()
            )
        assert word in tallygram.load(f"memory://{tmp_path.name}")
