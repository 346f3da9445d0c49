"""Sixty-four float32 values that a Numba kernel handles as one, in the CPU's vector registers.

The critic's rows are too short for automatic vectorisation, whose set-up costs more than such a loop.
LLVM maps these vectors onto whatever instructions the machine has. Nothing here checks bounds: rows must
be contiguous and padded to a multiple of `LANES`.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .critic import Singles

LANES = 64

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FUSED = ("contract",)


class Lanes(Protocol):
    """How the vectors look to a type checker. A scalar operand is repeated in every lane."""

    def __add__(self, other: "Lanes | np.float32") -> "Lanes": ...
    def __sub__(self, other: "Lanes | np.float32") -> "Lanes": ...
    def __mul__(self, other: "Lanes | np.float32") -> "Lanes": ...


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="wdsc.Lanes")


_lanes = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    index = ir.IntType(32)
    first = builder.insert_element(_VECTOR(None), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _address(context: Any, builder: Any, kind: Any, row: Any, block: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(builder.gep(data, [builder.mul(block, block.type(LANES))]), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, arguments: list[Any], flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments, fastmath=flags)


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _lanes if left == _lanes and right in (_lanes, types.float32) else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], _spread(builder, arguments[1]), flags=_FUSED)

    type_callable(operation)(lambda context: result_type)
    for right in (_lanes, types.float32):
        lower_builtin(operation, _lanes, right)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


def _zeros(typing: Any) -> Any:
    return _lanes(), lambda context, builder, signature, arguments: _VECTOR(None)


def _load(typing: Any, row: Any, block: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, row, *arguments), align=4, typ=_VECTOR)

    return _lanes(types.float32[::1], types.intp), emit


def _store(typing: Any, row: Any, block: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, row, *arguments[:2]), align=4)

    return types.void(types.float32[::1], types.intp, _lanes), emit


def _total(typing: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{LANES}f32"
        return _call(builder, name, ir.FloatType(), [ir.FloatType()(-0.0), arguments[0]], ("reassoc",))

    return types.float32(_lanes), emit


def _inverse_root(typing: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        root = _call(builder, f"llvm.sqrt.v{LANES}f32", _VECTOR, [arguments[0]], ("fast",))
        return builder.fdiv(_VECTOR([1.0] * LANES), root, flags=("fast",))

    return _lanes(_lanes), emit


def _above(typing: Any, values: Any, bound: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], _spread(builder, arguments[1]))
        return builder.bitcast(above, ir.IntType(LANES))

    return types.int64(_lanes, types.float32), emit


def _choose(typing: Any, bits: Any, if_set: Any, if_clear: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(1), LANES))
        return builder.select(mask, _spread(builder, arguments[1]), _spread(builder, arguments[2]))

    return _lanes(types.int64, types.float32, types.float32), emit


def _bit_count(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, arguments: builder.ctpop(*arguments)


zeros = cast(Callable[[], Lanes], intrinsic(_zeros))
load = cast(Callable[[Singles, int], Lanes], intrinsic(_load))  # load(row, block): from row[LANES * block]
store = cast(Callable[[Singles, int, Lanes], None], intrinsic(_store))
total = cast(Callable[[Lanes], np.float32], intrinsic(_total))
inverse_root = cast(Callable[[Lanes], Lanes], intrinsic(_inverse_root))
above = cast(Callable[[Lanes, np.float32], int], intrinsic(_above))  # bit k is set if lane k > bound
choose = cast(Callable[[int, np.float32, np.float32], Lanes], intrinsic(_choose))  # lane k by bit k
bit_count = cast(Callable[[int], int], intrinsic(_bit_count))


def aligned_zeros(*shape: int) -> Singles:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + LANES, np.float32)
    skip = -buffer.ctypes.data // 4 % LANES
    return buffer[skip : skip + size].reshape(shape)
