"""Sixteen complex numbers at a time, in vector registers.

A *split matrix* is a real array [rows, 2, columns] of real and imaginary parts, its columns padded with zeros
to a multiple of `WIDTH`. LLVM maps the vectors onto whatever registers the processor has.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 16
NARROW = 4  # for rows of U numbers, most of which `WIDTH` would pad with zeros


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line."""
    memory: np.ndarray = np.zeros(math.prod(shape) + 64, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + math.prod(shape)].reshape(shape)


def split_matrix(rows: int, columns: int, dtype: type = np.float32) -> np.ndarray:
    return aligned_zeros((rows, 2, columns + -columns % WIDTH), dtype)


class Lanes(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH, real: bool = False) -> None:
        self.dtype, self.width, self.real = dtype, width, real
        super().__init__(f"Lanes({dtype}, {width}, {real})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_vector(lanes.dtype, lanes.width), 2))


def _vector(dtype: Any, width: int) -> Any:
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), width)


def _complex(dtype: Any) -> Any:
    return types.complex64 if dtype == types.float32 else types.complex128


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Of the real and the imaginary part at (matrix, row, column), which are the first three arguments."""
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2))
    columns = builder.extract_value(matrix.shape, 2)
    real = builder.gep(matrix.data, [builder.add(builder.mul(row, builder.add(columns, columns)), column)])
    return [real, builder.gep(real, [columns])]


def _parts(context: Any, builder: Any, value: Any, kind: Any, dtype: Any, width: int) -> list[Any]:
    """The real and imaginary vectors, in `dtype`, of lanes or of a scalar spread over them."""
    vector = _vector(dtype, width)
    if isinstance(kind, Lanes):
        convert = builder.fpext if dtype == types.float64 else builder.fptrunc
        parts = cgutils.unpack_tuple(builder, value, 2)
        return parts if kind.dtype == dtype else [convert(part, vector) for part in parts]
    scalars = cgutils.unpack_tuple(builder, context.cast(builder, value, kind, _complex(dtype)), 2)
    first = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    seeds = [builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0)) for scalar in scalars]
    return [builder.shuffle_vector(seed, seed, first) for seed in seeds]


def _call(builder: Any, name: str, lanes: Lanes, result: Any, arguments: list[Any], flags: Any = ()) -> Any:
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    suffix = f"v{lanes.width}f{lanes.dtype.bitwidth}"
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}")
    # "convergent" keeps LLVM from unrolling the loop around it, which would spill the registers.
    return builder.call(function, arguments, fastmath=flags, attrs=("convergent",))


@intrinsic
def get(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """One complex entry of a split matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.load(address) for address in _addresses(context, builder, signature, arguments)]
        return cgutils.pack_struct(builder, parts)

    return _complex(matrix.dtype)(matrix, types.intp, types.intp), generate


@intrinsic
def put(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Set one entry of a split matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for part, address in enumerate(_addresses(context, builder, signature, arguments)):
            builder.store(builder.extract_value(arguments[3], part), address)

    return types.none(matrix, types.intp, types.intp, _complex(matrix.dtype)), generate


def _loading(matrix: Any, width: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _vector(matrix.dtype, width).as_pointer()
        addresses = _addresses(context, builder, signature, arguments)
        return cgutils.pack_array(builder, [builder.load(builder.bitcast(at, pointer), align=4) for at in addresses])

    return Lanes(matrix.dtype, width)(matrix, types.intp, types.intp), generate


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The lanes matrix[row, column : column + WIDTH]."""
    return _loading(matrix, WIDTH)


@intrinsic
def narrow_load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The lanes matrix[row, column : column + NARROW]."""
    return _loading(matrix, NARROW)


@intrinsic
def load_interleaved(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The same from an ordinary complex matrix in double precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        first = cgutils.get_item_pointer(context, builder, matrix, array, arguments[1:])
        pairs = builder.load(builder.bitcast(first, _vector(types.float64, 2 * WIDTH).as_pointer()), align=8)
        masks = [ir.VectorType(ir.IntType(32), WIDTH)(list(range(part, 2 * WIDTH, 2))) for part in range(2)]
        return cgutils.pack_array(builder, [builder.shuffle_vector(pairs, pairs, mask) for mask in masks])

    return Lanes(types.float64)(matrix, types.intp, types.intp), generate


@intrinsic
def load_part(_: Any, matrix: Any, row: Any, column: Any, part: Any) -> Any:
    """Their real or, if `part`, their imaginary part. As the right factor of `fma` it takes half the work."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.select(arguments[3], *reversed(_addresses(context, builder, signature, arguments)))
        vector = builder.load(builder.bitcast(address, _vector(matrix.dtype, WIDTH).as_pointer()), align=4)
        return cgutils.pack_array(builder, [vector, vector.type(None)])

    return Lanes(matrix.dtype, real=True)(matrix, types.intp, types.intp, types.boolean), generate


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """Set as many columns from matrix[row, column] on as there are lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = _parts(context, builder, arguments[3], lanes, matrix.dtype, lanes.width)
        for part, address in zip(parts, _addresses(context, builder, signature, arguments), strict=True):
            builder.store(part, builder.bitcast(address, part.type.as_pointer()), align=4)

    return types.none(matrix, types.intp, types.intp, lanes), generate


@intrinsic
def zeros(_: Any, matrix: Any) -> Any:
    """Lanes of zeros in the precision of `matrix`."""
    lanes = Lanes(matrix.dtype)
    return lanes(matrix), lambda context, *_: context.get_constant_null(lanes)


@intrinsic
def narrow_zeros(_: Any, matrix: Any) -> Any:
    lanes = Lanes(matrix.dtype, NARROW)
    return lanes(matrix), lambda context, *_: context.get_constant_null(lanes)


@intrinsic
def conj(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_value(arguments[0], builder.fneg(builder.extract_value(arguments[0], 1)), 1)

    return lanes(lanes), generate


@intrinsic
def times_j(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, imag = cgutils.unpack_tuple(builder, arguments[0])
        return cgutils.pack_array(builder, [builder.fneg(imag), real])

    return lanes(lanes), generate


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, in the precision of `addend`. The factors are lanes or scalars."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def fused(*operands: Any) -> Any:
            return _call(builder, "fmuladd", addend, _vector(addend.dtype, addend.width), list(operands))

        (a, b), (c, d), (real, imag) = (
            _parts(context, builder, value, kind, addend.dtype, addend.width)
            for value, kind in zip(arguments, signature.args, strict=True)
        )
        if not (isinstance(right, Lanes) and right.real):
            real, imag = fused(builder.fneg(b), d, real), fused(a, d, imag)
        return cgutils.pack_array(builder, [fused(a, c, real), fused(b, c, imag)])

    return addend(left, right, addend), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = _vector(lanes.dtype, lanes.width).element(-0.0)
        sums = [
            _call(builder, "vector.reduce.fadd", lanes, zero.type, [zero, part], ("reassoc",))
            for part in cgutils.unpack_tuple(builder, arguments[0], 2)
        ]
        return cgutils.pack_struct(builder, sums)

    return _complex(lanes.dtype)(lanes), generate
