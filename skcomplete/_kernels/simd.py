"""A few explicit vector operations for the kernels, and arrays laid out for them.

The kernels' inner loops are a handful of vectors long, too short for LLVM's loop
vectoriser to pay. A vector here is one cache line; LLVM splits it into whatever
registers the processor has. Offsets count elements from the start of a
C-contiguous array. They are checked only under ``NUMBA_BOUNDSCHECK=1``.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike

VECTOR_BYTES = 64
# Cells between asking for a row of a table and using it: about one trip to memory.
AHEAD = 32


def padded_width(width: int, dtype: DTypeLike) -> int:
    """Round a row length up to whole vectors."""
    per_vector = VECTOR_BYTES // np.dtype(dtype).itemsize
    return -(-width // per_vector) * per_vector


def aligned(n_lines: int, width: int, dtype: DTypeLike, *, zero: bool = True) -> np.ndarray:
    """Allocate a table whose rows are whole vectors that start on cache lines."""
    width = padded_width(width, dtype)
    n_bytes = n_lines * width * np.dtype(dtype).itemsize
    raw = (np.zeros if zero else np.empty)(n_bytes + VECTOR_BYTES, np.uint8)
    skip = -raw.ctypes.data % VECTOR_BYTES
    return raw[skip : skip + n_bytes].view(dtype).reshape(n_lines, width)


def aligned_like(table: np.ndarray, *, zero: bool = True) -> np.ndarray:
    return aligned(len(table), table.shape[1], table.dtype, zero=zero)


def padded(matrix: np.ndarray, dtype: DTypeLike, width: int = 0) -> np.ndarray:
    """Copy a matrix into an aligned table of at least this width, which zeros fill up."""
    table = aligned(len(matrix), max(matrix.shape[1], width), dtype)
    table[:, : matrix.shape[1]] = matrix
    return table


def row_type(table: np.ndarray) -> tuple[int, ...]:
    """For `load_row`. Its length is part of its type, so a kernel is compiled for each width."""
    return (0,) * (table.shape[1] * table.itemsize // VECTOR_BYTES)


class _Vector(types.Type):
    """Of one cache line, or of several. LLVM takes apart a vector whose length is no power of 2."""

    def __init__(self, dtype: Any, n_lines: int = 1) -> None:
        self.dtype, self.n_lines = dtype, n_lines
        self.count = VECTOR_BYTES * 8 // dtype.bitwidth  # in a line
        super().__init__(f"skcomplete.Vector({dtype}, {n_lines})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        line = ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count)
        super().__init__(manager, vector, ir.ArrayType(line, vector.n_lines))


def _lines(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_value(vector, at) for at in range(vector.type.count)]


def _by_line(builder: Any, operation: Any, vectors: Any) -> Any:
    return cgutils.pack_array(builder, [*map(operation, *(_lines(builder, v) for v in vectors))])


def _line_addresses(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> list[Any]:
    first = _address(context, builder, signature, args, kind.count * kind.element.count)
    first = builder.bitcast(first, kind.element.as_pointer())
    return [builder.gep(first, [ir.IntType(32)(at)]) for at in range(kind.count)]


def _address(context: Any, builder: Any, signature: Any, args: Any, n_elements: int = 1) -> Any:
    """Of ``args[0]`` at the offset ``args[1]``, from where so many elements will be touched."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    if config.BOUNDSCHECK and n_elements:
        for end in offset, builder.add(offset, offset.type(n_elements - 1)):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    return builder.gep(array.data, [offset])


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """The number of the array's elements in one vector."""
    count = _Vector(array.dtype).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def read(_: Any, array: Any, offset: Any) -> Any:
    """One element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args))

    return array.dtype(array, offset), generate


@intrinsic
def write(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Set one element."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        element = context.cast(builder, args[2], value, array.dtype)
        builder.store(element, _address(context, builder, signature, args))

    return types.void(array, offset, value), generate


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    addresses = _line_addresses(context, builder, signature, args, kind)
    return cgutils.pack_array(builder, [builder.load(at, align=4) for at in addresses])


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at an offset."""
    return _Vector(array.dtype)(array, offset), _load


@intrinsic
def load_row(_: Any, array: Any, offset: Any, row_type: Any) -> Any:
    """A table's whole row as one vector, which can then stay in registers."""
    return _Vector(array.dtype, len(row_type))(array, offset, row_type), _load


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector at an offset."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        addresses = _line_addresses(context, builder, signature, args, args[2].type)
        for line, at in zip(_lines(builder, args[2]), addresses, strict=True):
            builder.store(line, at, align=4)

    return types.void(array, offset, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start fetching the vector at an offset into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, signature, args, 0), cgutils.voidptr_t)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # read, keep, data

    return types.void(array, offset), generate


@intrinsic
def splat(_: Any, array: Any, value: Any) -> Any:
    """A vector of the type of an array, or of another vector, with one value in every lane."""
    vector = array if isinstance(array, _Vector) else _Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element = context.cast(builder, args[1], value, array.dtype)
        empty = ir.Constant(context.get_value_type(vector).element, ir.Undefined)
        first = builder.insert_element(empty, element, ir.IntType(32)(0))
        line = _shuffle(builder, first, [0] * vector.count)
        return cgutils.pack_array(builder, [line] * vector.n_lines)

    return vector(array, value), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c`` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type.element
        name = f"llvm.fmuladd.v{a.count}f{a.dtype.bitwidth}"
        kind = ir.FunctionType(vector, [vector] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return _by_line(builder, lambda *lines: builder.call(function, lines), args)

    return a(a, b, c), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, count = reduce(builder.fadd, _lines(builder, args[0])), vector.count
        while count > 1:
            count //= 2
            low = _shuffle(builder, value, list(range(count)))
            value = builder.fadd(low, _shuffle(builder, value, list(range(count, 2 * count))))
        return builder.extract_element(value, ir.IntType(32)(0))

    return vector.dtype(vector), generate


def _lanewise(instruction: str) -> Any:
    def operation(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _by_line(builder, getattr(builder, instruction), args)

        return a(a, b), generate

    return intrinsic(operation)


add, subtract, multiply, divide = map(_lanewise, ("fadd", "fsub", "fmul", "fdiv"))
