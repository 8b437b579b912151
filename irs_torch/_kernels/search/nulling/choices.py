"""Least squares over choices of yes or no: minimise |target - sum_j b_j effect_j|^2, with each b_j 0 or 1."""

from typing import Self

from ...runtime.lanes import split_matrix
from ...runtime.records import Matrix, Record


class Choices(Record):
    target: Matrix  # [1, D]
    effects: Matrix  # [J, D]

    @classmethod
    def empty(cls, count: int, dimensions: int) -> Self:
        return cls(target=split_matrix(1, dimensions), effects=split_matrix(count, dimensions))
