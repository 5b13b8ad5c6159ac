"""numba's cache of machine code, made safe among processes and across upgrades, and quick to load.

All that reaches into numba's internals for that is here.
"""

import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import locket
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from smoothing.errors import DataWarning

_compiling: list[str] = []  # the kernels now being compiled, outermost first
_failures: list[OSError] = []  # to keep a kernel; only the first is reported


def guard_cache(kernel: Any) -> None:
    kernel.compile = partial(_one_process_at_a_time, kernel.compile, kernel.stats.cache_path)
    cache = getattr(kernel, "_cache", None)
    if cache and hasattr(cache, "_load_overload") and hasattr(cache, "_cache_file"):
        kernel.source_stamp = cache._cache_file._source_stamp  # of its file, as it was imported
        cache.load_overload = partial(_load, cache, kernel)
        cache.save_overload = partial(_save, cache, cache.save_overload)


def _one_process_at_a_time(compile_: Callable[[Any], Any], folder: str, signature: Any) -> Any:
    """The first worker compiles, and the others load its result."""
    with global_compiler_lock, ExitStack() as held:
        if not _compiling:
            with suppress(OSError):  # a file system without locks
                held.enter_context(locket.lock_file(os.path.join(folder, "kernels.lock")))
        _compiling.append(folder)
        held.callback(_compiling.pop)
        return compile_(signature)


def _load(cache: Any, kernel: Any, signature: Any, context: Any) -> Any:
    """numba's own loader first imports all that it could need to compile, which takes half a
    second, and it notices a change only in the kernel's own file.
    """
    cache._cache_file._source_stamp = _stamps(kernel)
    try:
        return cache._load_overload(signature, context)
    except (AttributeError, ImportError, EOFError, OSError, pickle.UnpicklingError):
        _forget(cache)  # it names a type of an earlier release, was cut short, or is closed to us
        return None


def _save(cache: Any, save: Callable[[Any, Any], None], signature: Any, compiled: Any) -> None:
    try:
        save(signature, compiled)
    except OSError as error:
        # numba writes the index first, which may now name the machine code of an earlier release.
        _forget(cache)
        _failures.append(error)
        if len(_failures) == 1:
            message = (
                f"compiled code cannot be kept in {cache.cache_path}: {error.strerror or error}. "
                "The next run will compile it again. NUMBA_CACHE_DIR can name another folder."
            )
            warnings.warn(message, DataWarning, stacklevel=2)


def _forget(cache: Any) -> None:
    """Removing the index needs no room on the disk, as writing an empty one would."""
    try:
        os.unlink(cache._cache_file._index_path)
    except OSError:
        cache.disable()


def _stamps(kernel: Any) -> set[object]:
    """Its own, and those of all the kernels that are compiled into it."""
    named = map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names)
    called = (_stamps(other) for other in named if isinstance(other, Dispatcher))
    return {getattr(kernel, "source_stamp", None)}.union(*called)


@contextmanager
def on_compilation(callback: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `callback` whenever a kernel is compiled and not found on disk."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
