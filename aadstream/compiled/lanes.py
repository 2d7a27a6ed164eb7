"""Eight complex numbers that the processor works on at once, with `+`, `-` and `*`.

In a float32 array they are two rows of `LANES` numbers: the real parts, and then the imaginary parts.

Each operation is one of numba's intrinsics: a function that takes the arguments' types, and returns the signature and
a function that writes the operation in LLVM's language. Nothing here knows of sound.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from aadstream.compiled.jit import inner
from aadstream.signals import Array

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), 2 * LANES)
_REAL = list(range(LANES))
_IMAGINARY = list(range(LANES, 2 * LANES))
_FUSED = ("contract",)


def groups(count: int) -> int:
    """How many sets of lanes hold so many numbers."""
    return -(-count // LANES)


@inner
def group_and_lane(index: int) -> tuple[int, int]:
    """As `divmod(index, LANES)`, but quicker."""
    return index >> 3, index & 7


def aligned(*shape: int) -> Array:
    """Zeros of `(*shape, LANES)` that begin with a line of the processor's cache."""
    count = int(np.prod(shape)) * LANES
    memory = np.zeros(count + 16, np.float32)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + count].reshape(*shape, LANES)


def in_lanes(values: Array) -> Array:
    """Complex `(..., count)` as `(..., groups, 2, LANES)`."""
    *shape, count = values.shape
    result = aligned(*shape, groups(count), 2)
    padded = np.pad(values, [(0, 0)] * len(shape) + [(0, -count % LANES)]).reshape(*shape, -1, LANES)
    result[..., 0, :] = padded.real
    result[..., 1, :] = padded.imag
    return result


class Lanes(types.Type):  # type: ignore[misc]
    pass


_TYPE = Lanes("Lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pick(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), 2 * LANES), order))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    offset = builder.mul(arguments[1], arguments[1].type(LANES))
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, row: Any) -> Any:
    return _TYPE(array, types.intp), lambda *call: call[1].load(_address(*call), align=4)


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _TYPE), build


def _weigh(_: Any, value: Any, real: Any, imaginary: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        weights = ir.Constant(_VECTOR, None)
        for index in (0, 1):
            weights = builder.insert_element(weights, arguments[1 + index], ir.IntType(32)(index))
        return builder.fmul(arguments[0], _pick(builder, weights, [0] * LANES + [1] * LANES), flags=_FUSED)

    return _TYPE(_TYPE, types.float32, types.float32), build


def _power(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for apart in (4, 2, 1):
            sums = builder.fadd(sums, _pick(builder, sums, [lane ^ apart for lane in range(2 * LANES)]))
        squares = builder.fmul(sums, sums)
        return builder.fadd(*(builder.extract_element(squares, ir.IntType(32)(lane)) for lane in (0, LANES)))

    return types.float32(_TYPE), build


def _times_i(builder: Any, value: Any) -> Any:
    return builder.fmul(_pick(builder, value, _IMAGINARY + _REAL), _VECTOR([-1.0] * LANES + [1.0] * LANES))


def _times(builder: Any, one: Any, other: Any) -> Any:
    real = builder.fmul(one, _pick(builder, other, 2 * _REAL), flags=_FUSED)
    imaginary = builder.fmul(_times_i(builder, one), _pick(builder, other, 2 * _IMAGINARY), flags=_FUSED)
    return builder.fadd(real, imaginary, flags=_FUSED)


def _define(sign: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(sign)(lambda _: lambda a, b: _TYPE if a == b == _TYPE else None)
    lower_builtin(sign, Lanes, Lanes)(lambda _context, builder, _signature, values: build(builder, *values))


load: Callable[..., Any] = intrinsic(_load)
"""`load(array, row)`: of a contiguous array of any shape, taken as rows of `LANES`."""
store: Callable[..., None] = intrinsic(_store)
"""`store(array, row, value)`"""
weigh: Callable[..., Any] = intrinsic(_weigh)
"""`weigh(value, real, imaginary)`: one factor on the real parts, and another on the imaginary parts."""
power: Callable[..., Any] = intrinsic(_power)
"""`power(value)`: the squared size of the sum of all lanes."""
zero: Callable[..., Any] = intrinsic(lambda _: (_TYPE(), lambda *_: _VECTOR(None)))
times_i: Callable[..., Any] = intrinsic(
    lambda _, a: (_TYPE(a), lambda _c, builder, _s, values: _times_i(builder, *values))
)

_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, _times)
