"""Opening a model: a store is mapped, and an ARPA file is converted into a temporary one."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipeline.model_files.writers import FORMATS
from pipeline.models.interface import NgramModel
from pipeline.models.registry import open_in_place
from pipeline.models.store import ModelStore
from pipeline.readers.chunks import chunk_bytes
from pipeline.readers.files.decoding import utf8_blocks
from pipeline.readers.files.local import discard_copies, readable_files
from pipeline.readers.files.sources import Source
from pipeline.readers.reading import Reading
from pipeline.running.run import Run
from pipeline.storage.errors import plain_os_errors
from pipeline.storage.locations import is_url
from pipeline.storage.signatures import is_parquet
from pipeline.stores import remote
from pipeline.stores.manifest import ZARR_2_METADATA, ZARR_METADATA, kind_of, not_a
from smoothing.errors import Error
from tallygram.settings.destinations import Temporary, format_suffix
from tallygram.settings.inputs import with_flags
from tallygram.settings.options import Settings, StrPath
from tallygram.settings.session import running


def open_model(path: StrPath, settings: Settings) -> tuple[NgramModel, Temporary | None]:
    """An ARPA file is converted by this process, in a folder that a cluster's workers can see."""
    with plain_os_errors():
        if not is_url(path) and path != "-" and (model := open_in_place(Path(path).expanduser())):
            return model, None
        if not (source := arpa_source(path, settings)):
            return ModelStore(remote.local_store(path)), None
    temporary = Temporary(settings)
    here = replace(settings, client=None, scheduler=None, cluster=None)
    as_written = Settings(encoding=settings.encoding, encoding_errors=settings.encoding_errors)
    with running(here, temporary.path) as run:
        convert(source, as_written, temporary.path, run)
    return ModelStore(temporary.path), temporary


def sole_store(names: Sequence[str], *kinds: str) -> str | None:
    """Return the only name if it is a store of one of these kinds, or None if it may be text."""
    with plain_os_errors():
        return names[0] if len(names) == 1 and _kind_at(names[0]) in kinds else None


def _kind_at(name: str) -> str | None:
    if not is_url(name):
        local = Path(name).expanduser()
        return kind_of(local) if local.is_dir() or local.is_file() else None
    if format_suffix(name) in FORMATS["arpa"].suffixes:
        return "arpa"
    manifests = {ZARR_METADATA, ZARR_2_METADATA}
    if name.startswith(("http:", "https:")) or manifests.isdisjoint(remote.listing(name)):
        return None
    return kind_of(remote.local_store(name))


def arpa_source(path: StrPath, settings: Settings) -> Source | None:
    """Return None for a folder. Refuse a file that is not ARPA, before it is unpacked."""
    from pipeline.model_files.arpa.layout import DATA, HEADER_BYTES, not_arpa

    name = os.fspath(path)
    if name == "-":
        return Source("standard input", name)
    if is_url(name):
        version = "" if name.startswith(("http:", "https:")) else remote.listing(name).get("")
        return None if version is None else Source(name, name, version=version or None)
    if (local := Path(name).expanduser()).is_dir():
        return None
    if not local.exists():
        raise not_a("a model", local)
    if (source := Source(name, os.path.abspath(local))).is_file:
        with source.open() as file:
            head = bytearray()
            if not is_parquet(file.peek(8)):
                for block in utf8_blocks(file, name, _reading(settings), lambda _: None):
                    if DATA.search(head := head + block) or len(head) > HEADER_BYTES:
                        break
        if not DATA.search(head):
            for other in (f for name, f in FORMATS.items() if name != "arpa"):
                if other.writer.recognizes(bytes(head)):
                    raise Error(f"{name} is {other.title}, which tallygram writes but cannot read.")
            raise not_arpa(name, is_empty=not local.stat().st_size)
    return source


def convert(source: Source, settings: Settings, store: Path, run: Run) -> None:
    from pipeline.model_files.arpa.reader import import_arpa

    [file] = readable_files([source], reading := _reading(settings), run)
    size = run.step(chunk_bytes, [file], reading, run)
    run.step(import_arpa, file, size, store, run, partial(with_flags, settings=settings))
    discard_copies(run)


def _reading(settings: Settings) -> Reading:
    return Reading(settings.encoding, settings.encoding_errors, is_model=True)
