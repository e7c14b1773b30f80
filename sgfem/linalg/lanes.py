"""A vector of LANES doubles for compiled kernels, which LLVM maps to the widest registers there are.

Numba does not vectorise short loops over rows of one array, because they might overlap. With this type
a kernel says what it means: `store(x, i, load(x, i) + a * load(x, j))`. Positions count whole vectors
from the start of a C-contiguous array, and are not checked. An array in single precision gives vectors in
single precision, and the two kinds do not mix.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from sgfem.aliases import Array

LANES = 16
_LINE = 64  # bytes in a cache line

# An intrinsic is called with the numba types of its arguments. It returns its signature and a function that
# emits its code, or None if it does not take those types.
_Intrinsic: TypeAlias = tuple[Signature, Callable[..., ir.Value | None]] | None
_Values: TypeAlias = tuple[ir.Value, ...]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk if there is anywhere to write it."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def padded(columns: int) -> int:
    """Round a number of columns up to a multiple of LANES."""
    return -(-columns // LANES) * LANES


def block(rows: int, columns: int = LANES, dtype: DTypeLike = float) -> Array:
    """Return zeros (rows, padded columns), aligned so that a vector covers the fewest cache lines."""
    size = rows * padded(columns)
    raw = np.zeros(size + _LINE, dtype)
    start = -raw.ctypes.data % _LINE // raw.itemsize
    return raw[start : start + size].reshape(rows, padded(columns))


def as_block(values: Array) -> Array:
    """Copy values (rows, columns) into a block, whose further columns are zero."""
    result = block(*values.shape)
    result[:, : values.shape[1]] = values
    return result


class Lanes(types.Type):
    """The numba type of a vector, whose values exist only inside compiled kernels."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


def _vector(dtype: types.Float, width: int = LANES) -> ir.VectorType:
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), width)


_INT32 = ir.IntType(32)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Lanes) -> None:
        super().__init__(manager, kind, _vector(kind.dtype))


def _is_reals(array: types.Type) -> bool:
    return isinstance(array, types.Array) and isinstance(array.dtype, types.Float) and array.layout == "C"


def _address(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, args: _Values) -> ir.Value:
    """Emit the pointer to a vector. `args` starts with the array and the position in it."""
    array, position = args[:2]
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(position, position.type(LANES))])
    return builder.bitcast(first, _vector(kind.dtype).as_pointer())


def _shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, picks: list[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))


@intrinsic
def load(typing: Context, array: types.Type, position: types.Type) -> _Intrinsic:
    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
        return builder.load(_address(context, builder, array, args), align=4)

    return (Lanes(array.dtype)(array, types.intp), code) if _is_reals(array) else None


@intrinsic
def store(typing: Context, array: types.Type, position: types.Type, vector: Lanes) -> _Intrinsic:
    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> None:
        builder.store(args[2], _address(context, builder, array, args), align=4)

    return (types.void(array, types.intp, Lanes(array.dtype)), code) if _is_reals(array) else None


@intrinsic
def prefetch(typing: Context, array: types.Type, position: types.Type) -> _Intrinsic:
    """Tell the processor that the vector at the position will be needed soon."""

    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> None:
        start = builder.bitcast(_address(context, builder, array, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, _INT32, _INT32, _INT32])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        flags = _INT32(0), _INT32(3), _INT32(1)  # for reading, kept in every cache, data and not code
        for offset in range(0, array.dtype.bitwidth // 8 * LANES, _LINE):
            builder.call(hint, [builder.gep(start, [_INT32(offset)]), *flags])

    return (types.void(array, types.intp), code) if _is_reals(array) else None


@intrinsic
def splat(typing: Context, number: types.Type) -> _Intrinsic:
    """Return the vector with the same number in every lane."""
    dtype = types.float32 if number == types.float32 else types.float64

    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
        single = builder.insert_element(ir.Constant(_vector(dtype), None), args[0], _INT32(0))
        return _shuffle(builder, single, single, [0] * LANES)

    return Lanes(dtype)(dtype), code


@intrinsic
def transpose(
    typing: Context, source: types.Type, start: types.Type, target: types.Type, to: types.Type
) -> _Intrinsic:
    """Copy the LANES vectors from `start` of the source to `to` of the target, transposed."""

    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> None:
        # In square tiles whose rows are one cache line, and so fit the registers.
        width = 8 * _LINE // source.dtype.bitwidth
        tiles, line = LANES // width, _vector(source.dtype, width).as_pointer()
        read = builder.bitcast(_address(context, builder, source, args), line)
        write = builder.bitcast(_address(context, builder, target, args[2:]), line)
        for down, across in np.ndindex(tiles, tiles):
            places = [tiles * (down * width + r) + across for r in range(width)]
            rows = [builder.load(cgutils.gep(builder, read, place), align=4) for place in places]
            for gap in (gap for gap in (8, 4, 2, 1) if gap < width):  # each round swaps ever smaller corners
                for r in (r for r in range(width) if not r & gap):
                    pair = rows[r], rows[r + gap]
                    upper = [width + i - gap if i & gap else i for i in range(width)]
                    rows[r] = _shuffle(builder, *pair, upper)
                    rows[r + gap] = _shuffle(builder, *pair, [i + gap for i in upper])
            for r, row in enumerate(rows):
                builder.store(row, cgutils.gep(builder, write, tiles * (across * width + r) + down), align=4)

    signature = types.void(source, types.intp, target, types.intp)
    return (
        (signature, code)
        if _is_reals(source) and _is_reals(target) and source.dtype == target.dtype
        else None
    )


def _overload_arithmetic(operations: tuple[Callable[..., object], ...], instruction: str) -> None:
    @intrinsic
    def combine(typing: Context, left: Lanes, right: Lanes) -> _Intrinsic:
        def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, left), code

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        return (
            (lambda left, right: combine(left, right)) if isinstance(left, Lanes) and left == right else None
        )

    for operation in operations:
        overload(operation)(choose)


_overload_arithmetic((operator.add, operator.iadd), "fadd")
_overload_arithmetic((operator.sub, operator.isub), "fsub")
_overload_arithmetic((operator.mul,), "fmul")
_overload_arithmetic((operator.truediv,), "fdiv")
