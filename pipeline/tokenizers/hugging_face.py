"""The `huggingface` tokenizer, which reads a tokenizer.json with the `tokenizers` library.

The library changed its interface in release 1.0. Both are served, since other packages in the same
environment often hold it at an earlier release.
"""

import json
import os
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any

from smoothing.errors import Error

_PARALLELISM = "TOKENIZERS_PARALLELISM"


class _OneThread:
    """Keeps the library from using threads of its own, for as long as any of ours is in it.

    Its setting holds for the whole process, so the last thread to leave puts it back.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._restore: Callable[[], object] = lambda: None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._restore = _stop_threads()
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._restore()


def _stop_threads() -> Callable[[], object]:
    """Returns the function that undoes it."""
    library = import_module("tokenizers")
    if hasattr(library, "set_max_threads"):
        threads = library.get_max_threads()
        library.set_max_threads(1)
        return lambda: library.set_max_threads(threads)
    before = os.environ.get(_PARALLELISM)
    os.environ[_PARALLELISM] = "false"
    if before is None:
        return lambda: os.environ.pop(_PARALLELISM, None)
    return lambda: os.environ.update({_PARALLELISM: before})


_one_thread = _OneThread()


class HuggingFace:
    """An `Encoder`. A piece is spelt as in the file's vocabulary, and so is the unknown one."""

    unknown: int | None = None

    def __init__(self, tokenizer: Any, name: str) -> None:
        self._tokenizer, self._name = tokenizer, name
        self._encode = getattr(tokenizer, "encode_batch_fast", tokenizer.encode_batch)
        self.size: int = 1 + max(tokenizer.get_vocab().values())

    def ids(self, lines: list[str]) -> list[list[int]]:
        try:
            with _one_thread:
                return [row.ids for row in self._encode(lines, add_special_tokens=False)]
        except Exception as error:  # the library has no class of its own for them
            raise Error(f"{self._name} cannot split the text: {error}") from None

    def pieces(self, lines: list[str]) -> list[list[str]]:
        return list(map(self.spell, self.ids(lines)))

    def line_pieces(self, line: str) -> list[str]:
        return self.pieces([line])[0]

    def spell(self, ids: list[int]) -> list[str]:
        return list(map(self._tokenizer.id_to_token, ids))

    def text(self, pieces: list[str]) -> str:
        if None in (ids := list(map(self._tokenizer.token_to_id, pieces))):  # from a token list
            return " ".join(pieces)
        return str(self._tokenizer.decode(ids, skip_special_tokens=False))


def load(content: bytes, name: str) -> HuggingFace:
    description = _parsed(content, name)
    description["padding"] = description["truncation"] = None
    if "dropout" in description["model"]:
        description["model"]["dropout"] = None
    try:
        tokenizer = import_module("tokenizers").Tokenizer.from_str(json.dumps(description))
        return HuggingFace(
            tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer, name
        )
    except Exception as error:
        raise Error(f"the tokenizers library cannot load {name}: {error}") from None


def _parsed(content: bytes, name: str) -> dict[str, Any]:
    try:
        description = json.loads(content)
    except (ValueError, RecursionError):
        raise Error(
            f"{name} is not a tokenizer.json, or is damaged: it is not valid JSON.\n"
            f"For a sentencepiece model, give --tokenizer sentencepiece:{name}"
        ) from None
    if not (isinstance(description, dict) and isinstance(description.get("model"), dict)):
        raise Error(
            f"{name} is not a tokenizer.json: it describes no model.\n"
            "A tokenizer_config.json or a vocab.json is not enough."
        )
    return description
