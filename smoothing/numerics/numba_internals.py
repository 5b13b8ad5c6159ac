"""Every use of numba's internals. Where the installed numba lacks one, we take a slower way.

    What the internals give                 What happens without them
    kernels without reference counting      numba counts references
    a disk cache that survives upgrades     each process compiles the kernels that it uses
    `prefetch`                              it does nothing
    `bound`                                 each call passes all the arrays again
    `on_compilation`                        it never calls back

The results are the same either way. A test fails if `missing` is not empty.
"""

import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from operator import attrgetter
from typing import Any

import locket
import numba
import numpy as np
from numba import extending

from smoothing.errors import DataWarning

missing: set[str] = set()  # the internals that we looked for and did not find


def _has(owner: object, *paths: str) -> bool:
    for path in paths:
        try:
            attrgetter(path)(owner)
        except AttributeError:
            missing.add(path)
    return missing.isdisjoint(paths)


_NO_REFCOUNTS = _has(numba, "core.cpu.CPUTargetOptions._nrt")
_CAN_LOCK = _has(numba, "core.compiler_lock.global_compiler_lock")
_CAN_LISTEN = _has(numba, "core.event.Listener", "core.event.install_listener")
_CAN_PREFETCH = _has(
    numba, "core.cgutils.ir", "core.cgutils.voidptr_t", "core.base.BaseContext.make_array"
)
# With reference counting, numba would free what `bound` stores as soon as `_store` returns.
_CAN_BIND = _NO_REFCOUNTS and _has(
    numba,
    "core.dispatcher.Dispatcher.compile",
    "core.pythonapi.PythonAPI.long_as_voidptr",
    "core.base.BaseContext.get_value_type",
    "extending.models.PointerModel",
)
_CACHE_MEMBERS = (  # of each kernel
    "compile",
    "_cache.cache_path",
    "_cache.disable",
    "_cache.load_overload",
    "_cache._load_overload",
    "_cache.save_overload",
    "_cache._cache_file._index_path",
    "_cache._cache_file._source_stamp",
)
_OPTIONS = {"error_model": "numpy"} | ({"_nrt": False} if _NO_REFCOUNTS else {})
_BOUND_BYTES = 1 << 13  # an unwrapped array takes about 60

_compiling: list[str] = []  # the cache folders of the kernels being compiled, outermost first
_cache_failures: list[str] = []


def compile_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Apply `numba.njit`, with a cache on disk if we can make that safe.

    numba's own cache notices a change only in the kernel's own file, so after an upgrade it would
    run old code of the kernels that this one calls. Having no cache is better than that.
    """
    if numba.config.DISABLE_JIT:
        return function
    options |= _OPTIONS
    with suppress(RuntimeError):  # numba found no folder that it can write to
        kernel = numba.njit(cache=True, **options)(function)
        if _CAN_LOCK and _has(kernel, *_CACHE_MEMBERS):
            _guard_cache(kernel)
            return kernel
        _warn_once(
            f"compiled code cannot be kept with numba {numba.__version__}, so every run will "
            "compile it again. Upgrade tallygram, or install an earlier numba."
        )
    return numba.njit(**options)(function)


def by_type(kernels: dict[type, Any]) -> Callable[..., Any]:
    """Make a function that calls one of these kernels, by the class of its first argument.

    The classes are named tuples. In a kernel, the choice is made when that is compiled.
    """

    def chosen(first: Any, *rest: Any) -> Any:
        return kernels[type(first)](first, *rest)

    def implementation(first: Any, *rest: Any) -> Any:
        own = kernels[first.instance_class]

        def call(first: Any, *rest: Any) -> Any:
            return own(first, *rest)

        return call

    extending.overload(chosen, jit_options=_OPTIONS | {"forceinline": True})(implementation)
    vars(chosen).update(kernels_by_type=list(kernels.values()))
    return chosen


def _guard_cache(kernel: Any) -> None:
    cache = kernel._cache
    kernel.source_stamp = cache._cache_file._source_stamp  # of its file, as that was imported
    kernel.compile = partial(_one_process_at_a_time, kernel.compile, cache.cache_path)
    # `load_overload` first sets up the whole compiler, which takes half a second. Only code that
    # counts references needs any of that.
    load = cache._load_overload if _NO_REFCOUNTS else cache.load_overload
    cache.load_overload = partial(_load, kernel, load)
    cache.save_overload = partial(_save, cache, cache.save_overload)


def _one_process_at_a_time(compile_: Callable[[Any], Any], folder: str, signature: Any) -> Any:
    """Let the first worker compile, so that the others can load its result."""
    with numba.core.compiler_lock.global_compiler_lock, ExitStack() as held:
        if not _compiling:
            with suppress(OSError):  # the file system has no locks
                held.enter_context(locket.lock_file(os.path.join(folder, "kernels.lock")))
        _compiling.append(folder)
        held.callback(_compiling.pop)
        return compile_(signature)


def _load(kernel: Any, load: Callable[[Any, Any], Any], signature: Any, context: Any) -> Any:
    kernel._cache._cache_file._source_stamp = _source_stamps(kernel)
    try:
        return load(signature, context)
    except (AttributeError, ImportError, EOFError, OSError, pickle.UnpicklingError):
        # The file names a type of an earlier release, was cut short, or may not be read.
        _forget(kernel._cache)
        return None


def _save(cache: Any, save: Callable[[Any, Any], None], signature: Any, compiled: Any) -> None:
    try:
        save(signature, compiled)
    except OSError as error:
        # numba writes the index first, which may now name the machine code of an earlier release.
        _forget(cache)
        _warn_once(
            f"compiled code cannot be kept in {cache.cache_path}: {error.strerror or error}. "
            "The next run will compile it again. NUMBA_CACHE_DIR can name another folder."
        )


def _warn_once(message: str) -> None:
    _cache_failures.append(message)
    if len(_cache_failures) == 1:
        warnings.warn(message, DataWarning, stacklevel=3)


def _forget(cache: Any) -> None:
    """Delete a kernel's index. Unlike writing an empty one, that works on a full disk."""
    try:
        os.unlink(cache._cache_file._index_path)
    except OSError:
        cache.disable()


def _source_stamps(kernel: Any) -> set[object]:
    """Collect the stamps of the kernel's file and of the files of all the kernels that it calls."""
    named = map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names)
    others = (other for one in named for other in getattr(one, "kernels_by_type", [one]))
    called = (_source_stamps(other) for other in others if extending.is_jitted(other))
    return {getattr(kernel, "source_stamp", None)}.union(*called)


@contextmanager
def on_compilation(callback: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `callback` whenever a kernel is compiled and not found on disk."""
    if not _CAN_LISTEN:
        yield
        return

    class Listener(numba.core.event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    with numba.core.event.install_listener("numba:compile", Listener()):
        yield


def _prefetch(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        ir, pointer = numba.core.cgutils.ir, numba.core.cgutils.voidptr_t
        view = context.make_array(array)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, pointer), [offset])
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # for reading, soon, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(instruction, [address, *flags])

    return numba.void(array, numba.intp), emit


# In a kernel, prefetch(array, row) asks the processor to load that row, and does not wait for it.
# The row need not exist.
prefetch: Callable[[Any, int], None] = (
    extending.intrinsic(_prefetch)
    if _CAN_PREFETCH and not numba.config.DISABLE_JIT
    else compile_kernel(lambda array, row: None)
)


def bound(function: Any, fixed: tuple[Any, ...], *example: object) -> Callable[..., Any]:
    """Fix a kernel's first argument, for calls so brief that passing arrays would dominate.

    numba takes some 25 ns to unwrap each array of a call. Here that happens once, into a buffer,
    and a call passes only the buffer's address. The kernel reads `fixed` as item 0 of its first
    argument. Its other arguments must have exactly the types of `example`, as no call checks them.
    `fixed` cannot hold a bool, so a flag in it is an integer.
    """
    if not _CAN_BIND or numba.config.DISABLE_JIT:
        return partial(function, (fixed,))
    buffer, address = np.zeros(_BOUND_BYTES, np.uint8), _Address(numba.typeof(fixed))
    _store.compile((address, address.dtype))(buffer.ctypes.data, fixed)
    call = partial(function.compile((address, *map(numba.typeof, example))), buffer.ctypes.data)
    vars(call).update(buffer=buffer, fixed=fixed)  # these must live as long as `call` does
    return call


class _Address(numba.types.CPointer):  # type: ignore[misc]
    """The type of a pointer that Python passes as an integer."""


def _unbox(address: _Address, number: Any, compiler: Any) -> Any:
    pointer, kind = compiler.pyapi.long_as_voidptr(number), compiler.context.get_value_type(address)
    return extending.NativeValue(compiler.builder.bitcast(pointer, kind))


if _CAN_BIND:
    extending.register_model(_Address)(extending.models.PointerModel)
    extending.unbox(_Address)(_unbox)


@compile_kernel
def _store(pointer: Any, value: Any) -> None:
    pointer[0] = value
