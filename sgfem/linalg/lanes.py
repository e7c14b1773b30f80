"""A vector of LANES doubles for compiled kernels, which LLVM maps to the widest registers there are.

Numba does not vectorise short loops over rows of one array, because they might overlap. With this type
a kernel says what it means: `store(x, i, load(x, i) + a * load(x, j))`. Positions count whole vectors
from the start of a C-contiguous array, and are not checked.

What is loaded from an array of singles is a vector of singles. Arithmetic between the two precisions is done
in double, as in numpy, and `store` rounds to the precision of its array.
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


def block(rows: int, columns: int = LANES) -> Array:
    """Return zeros (rows, padded columns), aligned so that a vector covers the fewest cache lines."""
    return _aligned(np.zeros, rows, padded(columns), np.float64)


def unset_panel(rows: int, dtype: type = np.float64) -> Array:
    """Return an aligned panel of doubles or singles, for a kernel that writes every row before it reads it."""
    return _aligned(np.empty, rows, LANES, dtype)


def _aligned(allocate: Callable[[int, type], Array], rows: int, columns: int, dtype: type) -> Array:
    raw = allocate(rows * columns + _LINE, dtype)
    start = -raw.ctypes.data % _LINE // raw.itemsize
    return raw[start : start + rows * columns].reshape(rows, columns)


def as_block(values: Array) -> Array:
    """Copy values (rows, columns) into a block, whose further columns are zero."""
    result = block(*values.shape)
    result[:, : values.shape[1]] = values
    return result


class Lanes(types.Type):
    """The numba type of a vector, whose values exist only inside compiled kernels."""

    def __init__(self, single: bool = False) -> None:
        self.single = single
        super().__init__(name="SingleLanes" if single else "Lanes")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(ir.FloatType() if self.single else ir.DoubleType(), LANES)


_INT32 = ir.IntType(32)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _lanes_of(array: types.Type) -> Lanes | None:
    """The type of the array's vectors, if it is one that has any."""
    usable = isinstance(array, types.Array) and array.layout == "C" and array.dtype in types.real_domain
    return Lanes(array.dtype == types.float32) if usable else None


def _is_doubles(array: types.Type) -> bool:
    return _lanes_of(array) == Lanes()


def _converted(builder: ir.IRBuilder, vector: ir.Value, kind: Lanes) -> ir.Value:
    if vector.type == kind.vector:
        return vector
    return (builder.fptrunc if kind.single else builder.fpext)(vector, kind.vector)


def _address(context: BaseContext, builder: ir.IRBuilder, kind: types.Array, args: _Values) -> ir.Value:
    """Emit the pointer to a vector. `args` starts with the array and the position in it."""
    array, position = args[:2]
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(position, position.type(LANES))])
    return builder.bitcast(first, Lanes(kind.dtype == types.float32).vector.as_pointer())


def _shuffle(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, picks: list[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(picks)), picks))


@intrinsic
def load(typing: Context, array: types.Type, position: types.Type) -> _Intrinsic:
    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
        return builder.load(_address(context, builder, array, args), align=array.dtype.bitwidth // 8)

    kind = _lanes_of(array)
    return (kind(array, types.intp), code) if kind else None


@intrinsic
def store(typing: Context, array: types.Type, position: types.Type, vector: Lanes) -> _Intrinsic:
    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> None:
        rounded = _converted(builder, args[2], Lanes(array.dtype == types.float32))
        builder.store(rounded, _address(context, builder, array, args), align=array.dtype.bitwidth // 8)

    usable = _lanes_of(array) and isinstance(vector, Lanes)
    return (types.void(array, types.intp, vector), code) if usable else None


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

    return (types.void(array, types.intp), code) if _lanes_of(array) else None


@intrinsic
def splat(typing: Context, number: types.Type) -> _Intrinsic:
    """Return the vector with the same number in every lane. It is of doubles, unless that is a single."""
    kind = Lanes(number == types.float32)

    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
        single = builder.insert_element(ir.Constant(kind.vector, None), args[0], _INT32(0))
        return _shuffle(builder, single, single, [0] * LANES)

    return kind(types.float32 if kind.single else types.float64), code


@intrinsic
def root(typing: Context, vector: Lanes) -> _Intrinsic:
    """Return the square roots of a vector of doubles, which are NaN in negative lanes."""

    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
        kind = ir.FunctionType(vector.vector, [vector.vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), args)

    return (vector(vector), code) if vector == Lanes() else None


@intrinsic
def transpose(
    typing: Context, source: types.Type, start: types.Type, target: types.Type, to: types.Type
) -> _Intrinsic:
    """Copy the LANES vectors from `start` of the source to `to` of the target, transposed."""

    def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> None:
        # In square tiles of half the width, which fit the registers. Each round swaps ever smaller corners.
        width = LANES // 2
        half = ir.VectorType(ir.DoubleType(), width)
        read = builder.bitcast(_address(context, builder, source, args), half.as_pointer())
        write = builder.bitcast(_address(context, builder, target, args[2:]), half.as_pointer())
        for down, across in np.ndindex(2, 2):
            places = [2 * (down * width + r) + across for r in range(width)]
            rows = [builder.load(cgutils.gep(builder, read, place), align=8) for place in places]
            for gap in (4, 2, 1):
                for r in (r for r in range(width) if not r & gap):
                    pair = rows[r], rows[r + gap]
                    upper = [width + i - gap if i & gap else i for i in range(width)]
                    rows[r] = _shuffle(builder, *pair, upper)
                    rows[r + gap] = _shuffle(builder, *pair, [i + gap for i in upper])
            for r, row in enumerate(rows):
                builder.store(row, cgutils.gep(builder, write, 2 * (across * width + r) + down), align=8)

    signature = types.void(source, types.intp, target, types.intp)
    return (signature, code) if _is_doubles(source) and _is_doubles(target) else None


def _overload_arithmetic(operations: tuple[Callable[..., object], ...], instruction: str) -> None:
    @intrinsic
    def combine(typing: Context, left: Lanes, right: Lanes) -> _Intrinsic:
        kind = Lanes(left.single and right.single)

        def code(context: BaseContext, builder: ir.IRBuilder, _: Signature, args: _Values) -> ir.Value:
            operands = (_converted(builder, vector, kind) for vector in args)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return kind(left, right), code

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba wants the signature of the lambda
        vectors = isinstance(left, Lanes) and isinstance(right, Lanes)
        return (lambda left, right: combine(left, right)) if vectors else None

    for operation in operations:
        overload(operation)(choose)


_overload_arithmetic((operator.add, operator.iadd), "fadd")
_overload_arithmetic((operator.sub, operator.isub), "fsub")
_overload_arithmetic((operator.mul,), "fmul")
_overload_arithmetic((operator.truediv,), "fdiv")
