"""The decorators that compile kernels, and the few functions that kernels call.

A kernel is a small function of arrays that releases the GIL. It must not allocate, so its caller
passes the outputs in. That lets numba compile it without reference counting, which would cost more
than the work itself wherever one kernel calls another.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from smoothing.numerics.numba_internals import by_type as by_type
from smoothing.numerics.numba_internals import compile_kernel
from smoothing.numerics.numba_internals import prefetch as prefetch

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts for use in kernels. With an unsigned index, numba need not test for a negative one.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible."""
    return cast(Function, compile_kernel(function, nogil=True, forceinline=True))


def summing_kernel(function: Function) -> Function:
    """Compile a kernel that may add in any order, so that its sums run on vector registers.

    Its rounding then depends on the processor and on the lengths of its arrays.
    """
    return cast(Function, compile_kernel(function, nogil=True, fastmath={"reassoc", "contract"}))


def brief_kernel(function: Function) -> Function:
    """Compile a kernel that keeps the GIL, because it runs for only microseconds."""
    return cast(Function, compile_kernel(function))
