"""The one decorator that compiles kernels.

A kernel is a small function of arrays that releases the GIL. It allocates nothing: its caller
passes the outputs in. So it is compiled without numba's memory manager, whose reference counting
would cost more than the work wherever one kernel calls another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from smoothing.numerics.kernel_cache import guard_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use in kernels. An unsigned index spares the test for one that counts from the end.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)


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
        guard_cache(compiled)
    return cast(Function, compiled)


def _prefetch(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        view = context.make_array(array)(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        for_reading_data_soon = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        kind = cgutils.ir.FunctionType(
            cgutils.ir.VoidType(), [address.type, *[cgutils.int32_t] * 3]
        )
        instruction = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(instruction, [address, *for_reading_data_soon])

    return numba.void(array, numba.intp), emit


# prefetch(array, row) asks the processor for that row, and does not wait. Any row is safe.
prefetch: Callable[[Any, int], None] = (
    (lambda array, row: None) if numba.config.DISABLE_JIT else intrinsic(_prefetch)
)
