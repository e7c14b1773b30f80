"""A vector of LANES doubles for compiled kernels, which LLVM maps to the widest registers there are.

Numba does not vectorise short loops over rows of one array, because they might overlap. With this type
a kernel says what it means: `store(x, i, load(x, i) + a * load(x, j))`. Positions count whole vectors
from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from sgfem.aliases import Array

LANES = 16


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk if there is anywhere to write it."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def padded(columns: int) -> int:
    return -(-columns // LANES) * LANES


def block(rows: int, columns: int = LANES) -> Array:
    """Zeros (rows, padded columns), aligned so that no vector straddles more cache lines than it must."""
    size = rows * padded(columns)
    raw = np.zeros(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(rows, padded(columns))


def as_block(values: Array) -> Array:
    """A copy of (rows, columns) values, with zero columns added."""
    result = block(*values.shape)
    result[:, : values.shape[1]] = values
    return result


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _is_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _address(context: Any, builder: Any, kind: Any, array: Any, position: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [builder.mul(position, position.type(LANES))]), _VECTOR.as_pointer()
    )


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    )


@intrinsic
def load(typing: Any, array: Any, position: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return (_LANES(array, types.intp), code) if _is_doubles(array) else None


@intrinsic
def store(typing: Any, array: Any, position: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return (types.void(array, types.intp, _LANES), code) if _is_doubles(array) else None


@intrinsic
def prefetch(typing: Any, array: Any, position: Any) -> Any:
    """A hint that the vector there will be needed soon."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word, start = (
            ir.IntType(32),
            builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t),
        )
        kind = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, 8 * LANES, 64):
            builder.call(
                hint, [builder.gep(start, [word(line)]), word(0), word(3), word(1)]
            )  # read, keep, data

    return (types.void(array, types.intp), code) if _is_doubles(array) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number in every lane."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        single = builder.insert_element(ir.Constant(_VECTOR, None), args[0], ir.IntType(32)(0))
        return _shuffle(builder, single, single, [0] * LANES)

    return _LANES(types.float64), code


@intrinsic
def transpose(typing: Any, source: Any, start: Any, target: Any, to: Any) -> Any:
    """Copy the LANES vectors from `start` of the source to `to` of the target, transposed."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> None:
        # In square tiles of half the width, which fit the registers. Each round swaps ever smaller corners.
        width = LANES // 2
        half = ir.VectorType(ir.DoubleType(), width)
        read = builder.bitcast(_address(context, builder, source, *args[:2]), half.as_pointer())
        write = builder.bitcast(_address(context, builder, target, *args[2:]), half.as_pointer())
        for down, across in np.ndindex(2, 2):
            rows = [
                builder.load(cgutils.gep(builder, read, 2 * (down * width + r) + across), align=8)
                for r in range(width)
            ]
            for gap in (4, 2, 1):
                for r in (r for r in range(width) if not r & gap):
                    pair = rows[r], rows[r + gap]
                    upper = [width + i - gap if i & gap else i for i in range(width)]
                    rows[r] = _shuffle(builder, *pair, upper)
                    rows[r + gap] = _shuffle(builder, *pair, [i + gap for i in upper])
            for r, row in enumerate(rows):
                builder.store(row, cgutils.gep(builder, write, 2 * (across * width + r) + down), align=8)

    return (
        (types.void(source, types.intp, target, types.intp), code)
        if _is_doubles(source) and _is_doubles(target)
        else None
    )


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def combine(typing: Any, left: Any, right: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _LANES(_LANES, _LANES), code

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (lambda left, right: combine(left, right)) if left == right == _LANES else None

    for operation in operations:
        overload(operation)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul,), "fmul")
_define((operator.truediv,), "fdiv")
