"""The codes of the patterns in a log or a codebook."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._files import ChannelFileError, Column, short, split_unit
from .sources import Source, with_count_first
from .spelling import read_patterns

ROWS_EXAMINED = 100


class Board(NamedTuple):
    levels: int
    elements: int | None  # if the user said

    def shared_by(self, boards: int) -> "Board":
        """One of so many equal boards."""
        return Board(self.levels, None if self.elements is None or self.elements % boards else self.elements // boards)

    def check_elements(self, found: int) -> None:
        if self.elements not in (None, found):
            raise ChannelFileError(f"the patterns have {found} elements, but --grid has {self.elements}.")


def read_codes(source: Source, count: int, rows: np.ndarray, board: Board) -> tuple[np.ndarray, str]:
    """Of these rows out of `count`: [rows, N] in int16, and how they were spelled."""
    if len(source.columns) == 1 or (
        source.columns and not any(holds_codes(one, board.levels) for one in source.columns)
    ):
        codes, spelling = _from_words([column.only(rows) for column in source.columns], board)
    else:
        codes, spelling = _from_matrix(source, count, rows, board)
    if codes.dtype.kind == "c":
        raise ChannelFileError(
            f"{short(source.name)} must hold codes from 0 to {board.levels - 1}, not complex numbers."
        )
    if board.levels == 2 and codes.min() == -1 and (abs(codes) == 1).all():
        codes, spelling = codes > 0, f"{spelling}, with -1 as code 0 and +1 as code 1"
    _check_codes(codes, source, count, rows, board.levels)
    board.check_elements(codes.shape[1])
    return codes.astype(np.int16, copy=False), spelling


def holds_codes(column: Column, levels: int) -> bool:
    """Whether most of its cells are single numbers of a code's size, and not words or strings of digits."""

    def is_code(cell: str) -> bool:
        number = split_unit(cell)
        return number is not None and not abs(number[0]) >= max(levels, 10) and not re.match(r"0\d", cell)

    cells = column.cells[:: max(len(column.cells) // ROWS_EXAMINED, 1)]
    return 2 * sum(map(is_code, cells)) > len(cells)


def _from_words(columns: list[Column], board: Board) -> tuple[np.ndarray, str]:
    """Each column is one board. They share the elements of the grid equally."""
    elements = board.shared_by(len(columns)).elements
    boards = [read_patterns(column.cells, board.levels, elements, column.fault) for column in columns]
    if len(boards) == 1:
        return boards[0]
    order = f"{len(boards)} boards, from {columns[0].title!r} to {columns[-1].title!r}"
    return np.concatenate([codes for codes, _ in boards], 1), f"{boards[0][1]} for {order}"


def _from_matrix(source: Source, count: int, rows: np.ndarray, board: Board) -> tuple[np.ndarray, str]:
    def fault(wrong: Sequence[int] | np.ndarray, what: str) -> ValueError:
        return ChannelFileError(f"pattern {rows[wrong[0]] + 1} of {short(source.name)} {what}")

    if source.columns and len(source.columns[0].cells) == count:
        values = np.stack([column.only(rows).numbers()[0] for column in source.columns], 1)
    else:
        values = np.stack([column.numbers()[0] for column in source.columns], 1) if source.columns else source.array
        values = np.moveaxis(values, -1, 0) if source.axes[1:].endswith("t") else values
        values = with_count_first(values, count, source.name)[rows].reshape(len(rows), -1)
    if values.dtype.kind not in "USO":
        return values, "the rows of a matrix"
    cells = [" ".join(one.decode("latin-1") if isinstance(one, bytes) else str(one) for one in row) for row in values]
    return read_patterns(cells, board.levels, board.elements, fault)


def _check_codes(codes: np.ndarray, source: Source, count: int, rows: np.ndarray, levels: int) -> None:
    wrong = (codes < 0) | (codes > min(levels - 1, codes.max()))
    if codes.dtype.kind == "f":
        wrong |= codes != codes.round()
    if not len(spoiled := np.flatnonzero(wrong.any(1))):
        return
    what = f"must hold codes from 0 to {levels - 1}, but has {codes[wrong][0]:g}"
    if codes.shape[1] == 1:
        what += ". If that is a number or an angle in a codebook, add --codebook"
    if source.columns and len(source.columns[0].cells) == count:
        at = wrong[spoiled[0]].argmax() if codes.shape[1] == len(source.columns) else 0
        raise source.columns[at].fault(rows[spoiled], what)
    raise ChannelFileError(f"pattern {rows[spoiled[0]] + 1} of {short(source.name)} {what}.")
