"""Eight doubles as one value in compiled kernels, kept in the processor's vector registers.

Numba vectorises simple loops by itself, but keeps no running totals of a tile in registers. LLVM
maps these vectors to whatever the processor has, so nothing here is tied to one kind.

Indices are not checked, and must not be negative. An array's last axis must be contiguous
wherever lanes are loaded or stored.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from neurodyn.core.compute import Kernel, compiled

WIDTH = 8
Lanes = Any  # only compiled code can hold one

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ALIGNMENT = 64


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def whole_lanes(count: int) -> int:
    """The least multiple of `WIDTH` that holds so many."""
    return -(-count // WIDTH) * WIDTH


def zeros(*shape: int) -> np.ndarray:
    """An array whose last axis is widened to whole lanes, none of which straddles a cache line."""
    return _aligned(np.zeros, shape)


def empty(*shape: int) -> np.ndarray:
    """Likewise, but not cleared."""
    return _aligned(np.empty, shape)


def _aligned(allocate: Any, shape: tuple[int, ...]) -> np.ndarray:
    shape = (*shape[:-1], whole_lanes(shape[-1]))
    memory = allocate(math.prod(shape) + WIDTH)
    start = -memory.ctypes.data % _ALIGNMENT // memory.itemsize
    return memory[start : start - WIDTH].reshape(shape)


def dense(values: np.ndarray, dtype: type = float) -> np.ndarray:
    """Contiguous and writable, copied only if need be, so that a kernel is compiled once."""
    return np.require(values, dtype, ("C", "W"))


def kernel(function: Kernel) -> Kernel:
    """Compile a function that creates no array, so that taking views in it costs nothing."""
    return compiled(function, _nrt=False, no_cfunc_wrapper=True)


def routine(function: Kernel, **options: Any) -> Kernel:
    """Likewise for a part of kernels, which Python cannot call. It has the registers to itself."""
    only_compiled = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "cache": False}
    return compiled(function, _nrt=False, **only_compiled, **options)


def inlined(function: Kernel) -> Kernel:
    """A `routine` too short to be worth a call, or one that gains from its caller's constants."""
    return routine(function, forceinline=True)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_kinds), (array, index) = signature.args[:2], arguments[:2]
    indices = [
        context.cast(builder, own, own_kind, types.intp)
        for own, own_kind in zip(cgutils.unpack_tuple(builder, index), index_kinds, strict=True)
    ]
    array = context.make_array(kind)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, kind, array, indices, wraparound=False)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _holds_lanes(array: Any, index: Any) -> bool:
    return array.dtype == types.float64 and len(index) == array.ndim


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that begin at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (_LANES(array, index), generate) if _holds_lanes(array, index) else None


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """``array[index]`` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = builder.load(_address(context, builder, signature, arguments))
        return _as_vector(context, builder, number, array.dtype)

    return (_LANES(array, index), generate) if len(index) == array.ndim else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (types.none(array, index, _LANES), generate) if _holds_lanes(array, index) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching ``array[index]`` into the cache. An index beyond the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        flag, pointer = ir.IntType(32), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, second_level, data = flag(0), flag(2), flag(1)
        builder.call(function, [builder.bitcast(address, pointer), for_reading, second_level, data])

    return types.none(array, index), generate


@intrinsic
def known_shape(_: Any, array: Any, ending: Any) -> Any:
    """A contiguous array whose shape ends so. Constants there make its indexing cheaper."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        sizes = zip(cgutils.unpack_tuple(builder, arguments[1]), ending, strict=True)
        known = [context.cast(builder, size, kind, types.intp) for size, kind in sizes]
        others = cgutils.unpack_tuple(builder, view.shape)[: -len(known)]
        view.shape = cgutils.pack_array(builder, others + known)
        return view._getvalue()

    return (array(array, ending), generate) if array.layout == "C" else None


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """A number in every lane."""
    return _LANES(number), lambda context, builder, _, own: _as_vector(
        context, builder, own[0], number
    )


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The lesser in each lane; ``b`` where either is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments), *arguments)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """The root of each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _LANES(_LANES), generate


def _define(instruction: str, *operators: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])

    for own in operators:
        type_callable(own)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
        lower_builtin(own, _LanesType, _LanesType)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
