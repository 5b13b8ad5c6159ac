"""A user's function in a form that reaches workers and journals without the user's files."""

import functools
import hashlib
import importlib.util
import io
import marshal
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import PurePath
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from smoothing.errors import Error, UsageError

_EVERYWHERE = {"tallygram", "pipeline", "smoothing", *sys.stdlib_module_names}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_CACHED_FUNCTION = type(functools.cache(len))
_STEADY_MARSHAL = 2  # later versions give other bytes for equal code, by how its objects are shared


class Portable:
    """A function with a copy of its code, and of the helpers and the constants that it uses.

    The plain `pickle` can carry it. Its `repr` changes whenever the copy does, so it can go into
    the key under which a run is resumed.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name = name
        self._function: Callable[..., Any] | None = function
        try:
            self._copy = _pickled(function, list(_users_modules(function)))
            self._digest = hashlib.sha256(self._copy).hexdigest()
        except Exception:
            # Its module may still be importable. Then we cannot tell whether the code has changed.
            self._copy, self._digest = self._by_name(function), uuid.uuid4().hex

    def __repr__(self) -> str:
        return f"<code {self._digest}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_function": None}

    @property
    def function(self) -> Callable[..., Any]:
        """It is unpickled on first use, since a failure within Dask's own unpickling is obscure."""
        if self._function is None:
            try:
                self._function = pickle.loads(self._copy)
            except Exception as error:
                raise Error(
                    f"a worker cannot load the code of {self._name}: {error}.\n"
                    "Install what it imports on every worker, with the same version of Python."
                ) from error
        return self._function

    def _by_name(self, function: Callable[..., Any]) -> bytes:
        try:
            return _pickled(function, [])
        except Exception as error:
            raise UsageError(
                f"{self._name} uses something that cannot be copied to a worker: {error}.\n"
                "Keep open files, locks and connections out of the variables that it uses."
            ) from error


def _users_modules(function: Callable[..., Any]) -> Iterator[ModuleType]:
    """Yield the modules of the function's own package, and all that are no installed library."""
    home = str(getattr(function, "__module__", "")).partition(".")[0]
    for name, module in list(sys.modules.items()):
        package = name.partition(".")[0]
        if package in _EVERYWHERE or type(module) is not ModuleType or module.__name__ != name:
            continue
        file = str(vars(module).get("__file__"))
        if file.endswith(".py") and (
            package == home or _LIBRARY_FOLDERS.isdisjoint(PurePath(file).parts)
        ):
            yield module


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION):  # it would be pickled as its name alone
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which tracebacks need
            return _code, (marshal.dumps(value, _STEADY_MARSHAL), importlib.util.MAGIC_NUMBER)
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _code(marshalled: bytes, magic: bytes) -> Any:
    if magic != importlib.util.MAGIC_NUMBER:
        raise ValueError("it was compiled by another version of Python")
    return marshal.loads(marshalled)


def _pickled(function: Callable[..., Any], by_value: Sequence[ModuleType]) -> bytes:
    with ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for module in by_value:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file := io.BytesIO()).dump(function)
    return file.getvalue()
