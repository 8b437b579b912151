"""Linear algebra on split matrices, and a few operations on plain numbers and vectors."""

import math
from typing import Any

import numpy as np
from numpy import float32, ndarray

from .runtime.jit import inlined, routine
from .runtime.lanes import (
    NARROW,
    WIDTH,
    conj,
    fma,
    get,
    load,
    load_interleaved,
    load_part,
    narrow_load,
    narrow_zeros,
    put,
    store,
    times_j,
    total,
    zeros,
)


@inlined
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def dot(left: ndarray, i: int, right: ndarray, j: int, precision: ndarray) -> complex:
    """left[i] @ conj(right[j]), summed in the dtype of the array `precision`."""
    lanes = zeros(precision)
    for column in range(0, left.shape[2], WIDTH):
        lanes = fma(load(left, i, column), conj(load(right, j, column)), lanes)
    return total(lanes)


@inlined
def add_row(target: ndarray, i: int, factor: complex, source: ndarray, j: int) -> None:
    """target[i] += factor * source[j]."""
    for column in range(0, target.shape[2], WIDTH):
        store(target, i, column, fma(factor, load(source, j, column), load(target, i, column)))


@inlined
def read_row(source: ndarray, i: int, row: ndarray) -> None:
    """From an ordinary complex matrix into a split one of one row."""
    whole = source.shape[1] // WIDTH * WIDTH
    for column in range(0, whole, WIDTH):
        store(row, 0, column, load_interleaved(source, i, column))
    for m in range(whole, source.shape[1]):
        put(row, 0, m, source[i, m])


@routine
def copy(target: ndarray, source: ndarray) -> None:
    """Between split matrices of one shape, in any precisions."""
    for row in range(len(target)):
        for column in range(0, target.shape[2], WIDTH):
            store(target, row, column, load(source, row, column))


@routine
def scale(matrix: ndarray, factor: float) -> None:
    """A split matrix in single precision."""
    if factor != 1:
        for row in range(len(matrix)):
            for part in range(2):
                for column in range(matrix.shape[2]):
                    matrix[row, part, column] *= float32(factor)


@routine
def fill_gram(channel: ndarray, gram: ndarray) -> None:
    for u in range(len(channel)):
        for v in range(u + 1):
            entry = dot(channel, u, channel, v, gram)
            put(gram, v, u, entry.conjugate())
            put(gram, u, v, entry)


@inlined
def three_rows(first: int, count: int) -> Any:
    """A block of rows, which repeats the last one where the count is no multiple of three."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1)


@routine
def multiply(left: ndarray, right: ndarray, rows: ndarray, target: ndarray, add: bool) -> None:
    """Set `target` to left^T right[rows], or add that to it."""
    # Three sums share each load, first of an imaginary part and then of a real one. That fills 16 registers.
    for column in range(0, target.shape[2], WIDTH):
        for first in range(0, len(target), 3):
            u, v, w = three_rows(first, len(target))
            a = b = c = zeros(target)
            if add:  # negated, since they will be turned twice
                a, b = fma(-1, load(target, u, column), a), fma(-1, load(target, v, column), b)
                c = fma(-1, load(target, w, column), c)
            for part in range(1, -1, -1):
                a, b, c = times_j(a), times_j(b), times_j(c)
                for at in range(len(rows)):
                    shared = load_part(right, rows[at], column, part)
                    a, b = fma(get(left, at, u), shared, a), fma(get(left, at, v), shared, b)
                    c = fma(get(left, at, w), shared, c)
            store(target, u, column, a)
            store(target, v, column, b)
            store(target, w, column, c)


@routine
def invert(matrix: ndarray) -> None:
    """In place, by Gauss-Jordan elimination. Positive definite matrices need no pivoting."""
    size = len(matrix)
    for k in range(size):
        pivot = 1 / get(matrix, k, k).real
        for column in range(0, size, NARROW):
            store(matrix, k, column, fma(pivot, narrow_load(matrix, k, column), narrow_zeros(matrix)))
        for row in range(size):
            if row != k:
                factor = -get(matrix, row, k)
                for column in range(0, size, NARROW):
                    lanes = fma(factor, narrow_load(matrix, k, column), narrow_load(matrix, row, column))
                    store(matrix, row, column, lanes)
                put(matrix, row, k, factor * pivot)
        put(matrix, k, k, pivot)


@routine
def diagonalise(matrix: ndarray, rows: ndarray, sweeps: int) -> None:
    """By Jacobi's rotations Q: a plain Hermitian matrix becomes Q matrix Q^H, ascending, and `rows` become Q rows."""
    for _ in range(sweeps):
        turned = False
        for i in range(len(matrix)):
            for j in range(i + 1, len(matrix)):
                first, second, coupling = matrix[i, i].real, matrix[j, j].real, math.sqrt(squared(matrix[i, j]))
                if first <= second and coupling <= 1e-13 * math.sqrt(abs(first * second)):
                    continue
                half, turned = (second - first) / 2, True
                divisor = abs(half) + math.sqrt(half * half + coupling * coupling)
                tangent = matrix[i, j] * (1 / divisor) if divisor > 0 else 0j
                cos = 1 / math.sqrt(1 + squared(tangent))
                a, b = (cos + 0j, -tangent * cos) if half >= 0 else (-tangent.conjugate() * cos, cos + 0j)
                for k in range(len(matrix)):
                    matrix[i, k], matrix[j, k] = _rotated(a, b, matrix[i, k], matrix[j, k])
                for k in range(len(matrix)):
                    matrix[k, i], matrix[k, j] = _rotated(a.conjugate(), b.conjugate(), matrix[k, i], matrix[k, j])
                matrix[i, j] = matrix[j, i] = 0j
                for k in range(rows.shape[1]):
                    rows[i, k], rows[j, k] = _rotated(a, b, rows[i, k], rows[j, k])
        if not turned:
            return


@inlined
def _rotated(a: complex, b: complex, x: complex, y: complex) -> tuple[complex, complex]:
    return a * x + b * y, a.conjugate() * y - b.conjugate() * x


@inlined
def clear(sums: ndarray, count: int) -> None:
    for at in range(count):
        sums[at] = 0.0


@inlined
def assign(target: ndarray, source: ndarray) -> None:
    """target[:] = source for plain vectors, which Numba is slow to compile."""
    for at in range(len(target)):
        target[at] = source[at]


@inlined
def as_returned(z: complex, single: bool) -> complex:
    """Rounded as the caller will get it."""
    return complex(np.complex64(z)) if single else z
