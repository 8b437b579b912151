"""Which rows below a header are data. A label may look like a comment or a total, so the rest of its row decides."""

import re
from typing import NamedTuple

from .cells import is_value
from .rows import Row

ROWS_EXAMINED = 200
_SUMMARY = re.compile(r"(?:(?:grand )?total|sum|summe|mean|average|avg|mittelwert):?", re.IGNORECASE)


class Body(NamedTuple):
    rows: list[Row]  # of data, with any mark as a part of the first cell
    left_out: list[Row]  # since they cannot be data
    doubtful: list[Row]  # among the `rows`, those that may as well be a comment, or a total at the end


def body_of(rows: list[Row], columns: int) -> Body:
    """For the rows below a header of so many columns."""
    rows = [row for row in rows if re.search(r"\w", "".join(row.cells))]
    plain = [row for row in rows if not (row.mark or _is_summary(row) or _is_note(row, columns))]
    usual = plain or [_as_written(row) for row in rows if not _is_note(row, columns)]
    examined = usual[:: len(usual) // ROWS_EXAMINED + 1]
    width = max([columns, *(len(row.cells) for row in examined)])
    valued = [at for at in range(width) if 2 * sum(has_value(row, at) for row in examined) > len(examined)]
    labels = {_form(row.cells[0]) for row in plain} if len(plain) < len(rows) else set()

    def is_data(row: Row) -> bool:
        commented_out = row.mark and plain and (0 in valued or _form(row.cells[0]) in labels)
        fits = valued and len(row.cells) <= width and all(has_value(_as_written(row), at) for at in valued)
        return bool(fits and not commented_out)

    plain_lines = {row.line for row in plain}
    body = Body([], [], [])
    for row in rows:
        if row.line in plain_lines:
            body.rows.append(row)
        elif is_data(row):
            body.rows.append(_as_written(row))
        else:
            body.left_out.append(row)
    if plain:
        body.doubtful.extend(row for row in body.rows if row.mark or (row is body.rows[-1] and _is_summary(row)))
    return body


def _as_written(row: Row) -> Row:
    return row._replace(cells=[row.mark + row.cells[0], *row.cells[1:]])


def has_value(row: Row, at: int) -> bool:
    return at < len(row.cells) and is_value(row.cells[at])


def _form(label: str) -> str:
    """What "run 7" and "run 12" have in common."""
    return re.sub(r"\d+", "0", label.lower())


def _is_summary(row: Row) -> bool:
    return _SUMMARY.fullmatch(next(filter(None, row.cells))) is not None


def _is_note(row: Row, columns: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    return columns > 1 and len(filled) == 1 and not is_value(filled[0])
