"""The file that defines a subword tokenizer. It is read once, and then travels as its bytes."""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from pipeline.storage.errors import plain_os_errors
from pipeline.storage.locations import is_url
from smoothing.errors import Error

MAX_BYTES = 1 << 28  # several times the largest published tokenizers

_unpickled: WeakValueDictionary[tuple[str, str], "TokenizerFile"] = WeakValueDictionary()


@dataclass(frozen=True)
class TokenizerFile:
    """Two files are equal if their bytes are, whatever their names."""

    name: str = field(compare=False)  # as the user gave it
    sha256: str
    # An ARPA file only names its tokenizer's file, so the content may be missing.
    content: bytes | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, name: str, content: bytes) -> "TokenizerFile":
        return cls(name, hashlib.sha256(content).hexdigest(), content)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.name, self.sha256, self.content)

    def found_near(self, model: Path) -> "TokenizerFile":
        """Look for this very file beside the model, and then under the name that it once had."""
        for path in (model.parent / Path(self.name).name, Path(self.name)):
            with suppress(OSError, ValueError, RuntimeError, Error):
                if path.expanduser().is_file() and (file := read_file(str(path))) == self:
                    return TokenizerFile(self.name, self.sha256, file.content)
        return self


class Record(dict[str, Any]):
    """A tokenizer's entry in a manifest. It brings its file to the store that is being written."""

    content: bytes


def read_file(location: str) -> TokenizerFile:
    """Read the file at a path or a URL."""
    from pipeline.storage.systems import open_stream

    if is_url(location):  # a store records the name, which must not give away a password or a key
        name = re.sub(r"(?<=://)[^/]*@|\?.*", "", location)
        with open_stream(location) as stream:
            content = stream.read(MAX_BYTES + 1)
    else:
        if (path := Path(name := location).expanduser()).is_dir():
            raise Error(f"{name} is a folder. Name the tokenizer's file in it.")
        with plain_os_errors(), open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    if not content:
        raise Error(f"{name} is empty, so it is no tokenizer.")
    if len(content) > MAX_BYTES:
        raise Error(f"{name} is too large to be a tokenizer. Is it the language model?")
    return TokenizerFile.of(name, content)


def _shared(name: str, sha256: str, content: bytes | None) -> TokenizerFile:
    """Every chunk of a text has the file, and a process should hold it only once."""
    file = TokenizerFile(name, sha256, content)
    return file if content is None else _unpickled.setdefault((name, sha256), file)
