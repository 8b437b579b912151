"""A file of text as rows of cells."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..checks import LineError
from .cells import ANY_UNIT, cleaned, is_number, is_value

DELIMITERS = "\t", ";", "|", ",", " "  # a comma may be a decimal mark, so it counts only if those before it do not
LINES_EXAMINED = 100
_COMMENT = re.compile(r"(?:#(?!N/?[AV]\b|DIV/0!|NUM!|VALUE!)|%|!(?!0[xX])|//)+\s*")
_WORD = re.compile(rf'"[^"]*"|\[[^\]]*\]|\S+(?:\s(?:[\[(][^\d\])]*[\])]|(?:/ )?(?i:{ANY_UNIT})(?!\S)))?')


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the mark, and without the empty ones at its end
    mark: str  # with which it starts as a comment does, or ""


def without_comment_marks(lines: list[str]) -> tuple[list[str], list[str]]:
    """And each line's mark. A board answers "#0X...", which is a comment only among lines that start with "0x"."""
    answers = not any(line.startswith(("0x", "0X")) for line in lines)
    marks = [None if answers and line.startswith(("#0x", "#0X")) else _COMMENT.match(line.lstrip()) for line in lines]
    bare = [line.lstrip()[mark.end() :] if mark else line for line, mark in zip(lines, marks, strict=True)]
    return bare, [mark[0] if mark else "" for mark in marks]


def split_lines(lines: list[str], delimiter: str, path: Path, start: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line, counted from `start`, and its cells. A cell in quotes may have several lines."""
    if delimiter in ("", " "):
        for at, line in enumerate(lines, start):
            yield at, _tidy(_WORD.findall(line) if delimiter else [line])
        return
    csv.field_size_limit(max([csv.field_size_limit(), sum(map(len, lines))]))  # a word can be longer than its default
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 0
    for cells in reader:
        if reader.line_num > first + 1 and "".join(lines[first : reader.line_num]).count('"') % 2:
            raise LineError(f"{path}, line {start + first} opens a quotation that never ends", path, [start + first])
        yield start + first, _tidy(cells)
        first = reader.line_num


def _tidy(cells: list[str]) -> list[str]:
    cells = list(map(cleaned, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def likeliest_delimiter(lines: list[str], path: Path) -> str:
    """The first that parts most lines of data, with a value of its own in a cell. "" for a single column."""
    lines = [line for line in lines if re.search(r"\d", line)][-LINES_EXAMINED:]
    lines = [re.sub(r'"[^"]*"', "0", line).replace('"', "") for line in lines]
    for delimiter in DELIMITERS:
        parted = sum(_is_parted(cells, delimiter) for _, cells in split_lines(lines, delimiter, path))
        if parted and 3 * parted >= len(lines):
            return delimiter
    return next(
        (mark for mark in DELIMITERS[:-1] if lines and all(line.rstrip(" ").endswith(mark) for line in lines)), ""
    )


def _is_parted(cells: list[str], delimiter: str) -> bool:
    values = sum(map(is_value, cells))
    if len(cells) < 2 or not values or any(cell.endswith((",", ";")) for cell in cells):
        return False
    return delimiter not in ";|" or values > 1 or not any(map(_is_several_values, cells))


def _is_several_values(cell: str) -> bool:
    """Between commas, as when a label such as "30 ; -45" was taken for two cells. A list of codes is one value."""
    parts = [part.strip() for part in cell.split(",")]
    others = [part for part in parts if not re.fullmatch(r"[-+]?\d(\.0*)?|[1-9]\d{1,3}", part)]
    return len(parts) > 1 and not is_number(cell) and any(map(is_value, others))
