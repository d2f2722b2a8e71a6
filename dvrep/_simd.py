"""SIMD vectors, as values inside kernels.

Numba vectorizes only innermost loops, does poorly on rows of a few dozen numbers, and cannot turn
comparisons into bits. These are plain LLVM vectors, so they compile for any CPU: eight 64-bit lanes take
one register with AVX-512, two with AVX2 and four with NEON. Each operation but ``multiply_add`` is exact or
correctly rounded lane by lane, so the result is the same on all. Nothing here checks bounds.
"""

import contextlib
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba import config, extending, types
from numba.core.imputils import impl_ret_borrowed
from numba.extending import lower_builtin, models, register_model, type_callable

from dvrep._jit import kernel


def cpu_features() -> list[str]:
    """Those that Numba compiles for, such as ``+avx2``."""
    features = getattr(config, "CPU_FEATURES", None)
    if features is None:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system.
            features = get_host_cpu_features().flatten()
    return (features or "").split(",")


# Without AVX-512, the histogram's loop over 32 lanes would run out of registers.
LANES, WIDE_LANES = 8, 32 if "+avx512f" in cpu_features() else 16
# Widens an int32. Around a constant it stops Numba compiling a step once more for just that value.
int64: Any = np.int64
_INDEX = ir.IntType(32)
_INTEGERS, _FLOATS = (types.int32, types.int64), (types.float32, types.float64)
# Callers do not pass an intrinsic's first argument, which a type checker cannot know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class _Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"dvrep_vector_{width}x{dtype}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.width))


def _define(symbol: Any, emitters: dict[Any, Callable[..., Any]], result: Any = None) -> None:
    """Define a binary operator on two vectors of one type. ``emitters`` has an entry for each lane type."""

    def typer(left: Any, right: Any) -> Any:
        known = isinstance(left, _Vector) and left == right and left.dtype in emitters
        return _Vector(result or left.dtype, left.width) if known else None

    type_callable(symbol)(lambda context: typer)
    lower_builtin(symbol, _Vector, _Vector)(
        lambda context, builder, signature, values: emitters[signature.args[0].dtype](builder, *values)
    )


def _comparison(symbol: str) -> dict[Any, Callable[..., Any]]:
    return {
        **dict.fromkeys(_INTEGERS, lambda builder, a, b: builder.icmp_signed(symbol, a, b)),
        **dict.fromkeys(_FLOATS, lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)),
    }


_Builder = ir.IRBuilder
_define(operator.and_, dict.fromkeys((*_INTEGERS, types.boolean), _Builder.and_))
_define(operator.or_, dict.fromkeys((*_INTEGERS, types.boolean), _Builder.or_))
_define(operator.add, dict.fromkeys(_INTEGERS, _Builder.add) | dict.fromkeys(_FLOATS, _Builder.fadd))
_define(operator.sub, dict.fromkeys(_INTEGERS, _Builder.sub) | dict.fromkeys(_FLOATS, _Builder.fsub))
_define(operator.mul, dict.fromkeys(_FLOATS, _Builder.fmul))
_define(operator.lt, _comparison("<"), types.boolean)
_define(operator.eq, _comparison("=="), types.boolean)


def _address(context: Any, builder: Any, array_type: Any, array: Any, start: Any, pointee: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), pointee.as_pointer())


def _constructors(width: int) -> tuple[Any, Any]:
    """``load`` and ``splat`` for one width. Other operations take the width from their arguments."""

    def load(typing: Any, array: Any, start: Any) -> Any:
        """``array[start : start + width]`` of a flat, contiguous array."""
        result = _Vector(array.dtype, width)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = context.get_value_type(result)
            address = _address(context, builder, array, values[0], values[1], vector)
            return builder.load(address, align=array.dtype.bitwidth // 8, typ=vector)

        return result(array, types.int64), emit

    def splat(typing: Any, value: Any) -> Any:
        """One number in every lane."""
        result = _Vector(types.float64 if isinstance(value, types.Float) else types.int64, width)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            one = builder.insert_element(context.get_value_type(result)(None), values[0], _INDEX(0))
            return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, width)(None))

        return result(result.dtype), emit

    return intrinsic(load), intrinsic(splat)


load, splat = _constructors(LANES)
load_wide, splat_wide = _constructors(WIDE_LANES)


@intrinsic
def splat_short(typing: Any, value: Any) -> Any:
    """One number, as a float32 or an int32, in each of ``WIDE_LANES`` lanes."""
    result = _Vector(types.float32 if isinstance(value, types.Float) else types.int32, WIDE_LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        short = context.cast(builder, values[0], value, result.dtype)
        one = builder.insert_element(context.get_value_type(result)(None), short, _INDEX(0))
        return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, WIDE_LANES)(None))

    return result(value), emit


@intrinsic
def same_bits(typing: Any, vector: Any) -> Any:
    """Lanes of float32 read as int32, or the reverse."""
    result = _Vector({types.float32: types.int32, types.int32: types.float32}[vector.dtype], vector.width)
    return result(vector), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(result)
    )


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """``left * right + addend`` in float32, rounded once or twice as the CPU prefers. For estimates only."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(values[0].type, [values[0].type] * 3)
        name = f"llvm.fmuladd.v{left.width}f32"
        return builder.call(builder.module.declare_intrinsic(name, (), shape), values)

    return left(left, left, left), emit


@intrinsic
def with_last_byte(typing: Any, vector: Any, source: Any) -> Any:
    """``vector & ~255 | source & 255`` for int32 lanes, which most CPUs do in one operation."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, last = 4 * vector.width, 0 if sys.byteorder == "little" else 3
        both = [builder.bitcast(value, ir.VectorType(ir.IntType(8), count)) for value in values]
        picks = ir.VectorType(_INDEX, count)([byte + count * (byte % 4 == last) for byte in range(count)])
        return builder.bitcast(builder.shuffle_vector(*both, picks), values[0].type)

    return vector(vector, vector), emit


@intrinsic
def truncated(typing: Any, vector: Any) -> Any:
    """Floats as int32, rounded towards 0."""
    result = _Vector(types.int32, vector.width)
    return result(vector), lambda context, builder, _, values: builder.fptosi(
        values[0], context.get_value_type(result)
    )


@intrinsic
def store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    """``array[start : start + width] = vector``: bit for bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = context.get_value_type(_Vector(array.dtype, vector.width))
        address = _address(context, builder, array, values[0], values[1], stored)
        builder.store(builder.bitcast(values[2], stored), address, align=array.dtype.bitwidth // 8)

    return types.void(array, types.int64, vector), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """A hint that ``array[index]`` is about to be written."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], ir.IntType(8))
        shape = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", (), shape)
        builder.call(hint, [address, _INDEX(1), _INDEX(3), _INDEX(1)])

    return types.void(array, types.int64), emit


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0 to 7."""
    result = _Vector(types.int64, LANES)
    return result(), lambda context, *_: context.get_value_type(result)(list(range(LANES)))


@intrinsic
def where(typing: Any, flags: Any, chosen: Any, otherwise: Any) -> Any:
    return chosen(flags, chosen, otherwise), lambda context, builder, _, values: builder.select(*values)


@intrinsic
def without(typing: Any, kept: Any, removed: Any) -> Any:
    """``kept & ~removed``."""
    return kept(kept, removed), lambda context, builder, _, both: builder.and_(both[0], builder.not_(both[1]))


@intrinsic
def flag_bits(typing: Any, vector: Any) -> Any:
    """An integer whose bit ``i`` says whether lane ``i`` is true, or not zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.icmp_signed("!=", values[0], values[0].type(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.width)), ir.IntType(64))

    return types.int64(vector), emit


@intrinsic
def smallest(typing: Any, vector: Any) -> Any:
    """The least of eight integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(64), [values[0].type])
        return builder.call(
            builder.module.declare_intrinsic("llvm.vector.reduce.smin.v8i64", (), shape), values
        )

    return types.int64(vector), emit


@intrinsic
def lowest_bit(typing: Any, word: Any) -> Any:
    """The position of the lowest set bit; 64 for 0."""
    return types.int64(types.int64), lambda context, builder, _, words: builder.cttz(
        words[0], ir.IntType(1)(0)
    )


@intrinsic
def bit_count(typing: Any, word: Any) -> Any:
    """The number of set bits."""
    return types.int64(types.int64), lambda context, builder, _, words: builder.ctpop(words[0])


@intrinsic
def bit_length(typing: Any, word: Any) -> Any:
    """As ``int.bit_length``, for a number that is not negative."""

    def emit(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        return builder.sub(ir.IntType(64)(64), builder.ctlz(words[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


def _viewer(dtype: Any) -> Any:
    def view(typing: Any, array: Any) -> Any:
        """``array.view(dtype)`` for items of the same size, without the checks, which are slow to compile."""
        result = array.copy(dtype=dtype)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            old = context.make_array(array)(context, builder, values[0])
            new = context.make_array(result)(context, builder)
            for field in ("meminfo", "parent", "nitems", "itemsize", "shape", "strides"):
                setattr(new, field, getattr(old, field))
            new.data = builder.bitcast(old.data, new.data.type)
            return impl_ret_borrowed(context, builder, result, new._getvalue())

        return (result(array), emit) if array.dtype.bitwidth == dtype.bitwidth else None

    return intrinsic(view)


as_floats, as_integers = _viewer(types.float64), _viewer(types.int64)


@kernel
def on_cache_line(buffer: np.ndarray) -> np.ndarray:
    """An int64 array from its first cache line on, where vectors load fastest. Up to 7 values are lost."""
    return buffer[-(np.int64(buffer.ctypes.data) // 8) % LANES :]


@kernel
def aligned(count: int) -> np.ndarray:
    """At least ``count`` uninitialized int64 values that start on a cache line."""
    return on_cache_line(np.empty(count + LANES, np.int64))
