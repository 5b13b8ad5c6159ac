"""The one decorator that compiles kernels.

A kernel is a small function of arrays that releases the GIL. It allocates nothing: its caller
passes the outputs in. So it is compiled without numba's memory manager, whose reference counting
would cost more than the work wherever one kernel calls another.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar, cast

import locket
import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use in kernels. An unsigned index spares the test for one that counts from the end.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

_compiling: list[str] = []  # the kernels now being compiled, outermost first


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible."""
    return _compiled(function, forceinline=True)


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, so that its sums run on vector registers.

    Its rounding then depends on the processor and on the lengths of its arrays.
    """
    return _compiled(function, fastmath={"reassoc", "contract"})


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the GIL, since it runs for microseconds."""
    return _compiled(function, nogil=False)


def _compiled(function: Function, **options: Any) -> Function:
    options = {"nogil": True, "error_model": "numpy", "_nrt": False} | options
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**options)(function))
    if hasattr(compiled, "compile"):  # not under NUMBA_DISABLE_JIT
        compiled.compile = _one_process_at_a_time(compiled.compile, compiled.stats.cache_path)
        _load_without_the_compiler(compiled)
    return cast(Function, compiled)


def _load_without_the_compiler(compiled: Any) -> None:
    # Before it reads its cache, numba imports all that it could need to compile, which takes half a
    # second. Machine code without the memory manager needs none of that.
    cache = getattr(compiled, "_cache", None)
    if cache and hasattr(cache, "_load_overload"):
        cache.load_overload = cache._load_overload


def _one_process_at_a_time(compile_: Callable[[Any], Any], folder: str) -> Callable[[Any], Any]:
    # numba's cache has no lock. With one, the first worker compiles and the others load its result.
    def locked(signature: Any) -> Any:
        with global_compiler_lock, ExitStack() as held:
            if not _compiling:
                with suppress(OSError):  # a file system without locks
                    held.enter_context(locket.lock_file(os.path.join(folder, "kernels.lock")))
            _compiling.append(folder)
            held.callback(_compiling.pop)
            return compile_(signature)

    return locked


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
