"""A kernel with its first argument fixed, for calls so brief that passing arrays would dominate.

numba takes some 25 ns to unwrap each array of a call. Here that happens once: the unwrapped value
stays in a buffer, and a call passes only its address.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core.datamodel import models, register_default
from numba.core.pythonapi import NativeValue, unbox

from smoothing.numerics.kernel import brief_kernel

_ROOM = 1 << 13  # bytes, of which an array takes about 60


def bound(function: Any, fixed: tuple[Any, ...], *example: object) -> Callable[..., Any]:
    """`function` reads `fixed` as its first argument's item 0.

    The other arguments must be of just the types of `example`: a call checks none of them.
    """
    if not hasattr(function, "compile"):  # under NUMBA_DISABLE_JIT
        return partial(function, [fixed])
    buffer, address = np.zeros(_ROOM, np.uint8), _Address(numba.typeof(fixed))
    _put.compile((address, address.dtype))(buffer.ctypes.data, fixed)  # type: ignore[attr-defined]
    call = partial(function.compile((address, *map(numba.typeof, example))), buffer.ctypes.data)
    vars(call).update(buffer=buffer, fixed=fixed)  # they must last as long as it does
    return call


class _Address(numba.types.CPointer):  # type: ignore[misc]
    """A pointer that Python passes as an integer."""


def _unbox(address: _Address, number: Any, compiler: Any) -> Any:
    pointer = compiler.pyapi.long_as_voidptr(number)
    return NativeValue(compiler.builder.bitcast(pointer, compiler.context.get_value_type(address)))


register_default(_Address)(models.PointerModel)
unbox(_Address)(_unbox)


@brief_kernel
def _put(place: Any, value: Any) -> None:
    place[0] = value
