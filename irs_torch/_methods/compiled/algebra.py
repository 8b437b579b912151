"""Linear algebra on split matrices."""

from typing import Any

from numpy import ndarray

from .jit import inlined, routine
from .lanes import WIDTH, conj, fma, get, load, put, store, total, zeros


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
def copy_row(target: ndarray, i: int, source: ndarray, j: int) -> None:
    for column in range(0, target.shape[2], WIDTH):
        store(target, i, column, load(source, j, column))


@inlined
def three_rows(first: int, count: int) -> Any:
    """A block of rows, which repeats the last one where the count is no multiple of three."""
    return first, min(first + 1, count - 1), min(first + 2, count - 1)


@routine
def invert(matrix: ndarray) -> None:
    """In place, by Gauss-Jordan elimination. Positive definite matrices need no pivoting."""
    for k in range(len(matrix)):
        pivot = 1 / get(matrix, k, k).real
        for column in range(0, matrix.shape[2], WIDTH):
            store(matrix, k, column, fma(pivot, load(matrix, k, column), zeros(matrix)))
        for row in range(len(matrix)):
            if row != k:
                factor = -get(matrix, row, k)
                add_row(matrix, row, factor, matrix, k)
                put(matrix, row, k, factor * pivot)
        put(matrix, k, k, pivot)
