"""Find the patterns and the readings by their names: columns of a table, a file of text as a whole, or variables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..._files import ChannelFileError, Column, Table, Variable, candidates, flag, places, short, split_axes, the_one


@dataclass(frozen=True)
class Source:
    """Columns of text, or else a variable."""

    name: str
    columns: list[Column]
    variable: Variable | None = None
    axes: str = ""
    table: Table | None = None  # that has the columns

    @cached_property
    def array(self) -> np.ndarray:
        """Of the variable, without axes of size 1 unless the user named them."""
        assert self.variable is not None
        values = self.variable.raw() if self.variable.raw else self.variable.values()
        return values if len(self.axes) == values.ndim else np.atleast_1d(values.squeeze())


def find(variables: Sequence[Variable], text: str, keyword: str) -> list[Source]:
    """What a flag's NAME or NAME:AXES stands for: a variable, or columns in each table that has them."""
    name, axes = split_axes(variables, text)
    meant = candidates(variables, name)
    if not (meant and places(name)) and (found := columns_named(variables, text, keyword)):
        return found
    if not meant and axes and (found := columns_named(variables, name, keyword)):
        return [replace(source, axes=axes) for source in found]
    if not meant and (tables := tables_in(variables)):
        headers = {table.path: ", ".join(table.header()[:30]) or "no header with values below" for table in tables}
        held = "; ".join(f"{path} has {header}" for path, header in headers.items())
        raise ChannelFileError(
            f"there is no column or variable {short(name)} for {flag(keyword)}: {held}. "
            f"A column can also be given by its number, as in {flag(keyword, '2')}"
        )
    variable = the_one(meant, name, keyword, others=True)
    columns = [] if variable.table is None else variable.table.unnamed_columns()
    return [Source(name, columns, variable, axes, variable.table)]


def tables_in(variables: Sequence[Variable]) -> list[Table]:
    return [variable.table for variable in variables if variable.table is not None]


def columns_named(variables: Sequence[Variable], text: str, keyword: str) -> list[Source]:
    found = [Source(text, columns, table=table) for table in tables_in(variables) if (columns := table.named(text))]
    for source in found:
        if len(source.columns) > 1 and not re.search(r"\*|(^|\.)\d+-\d+$", text):
            first, names = source.columns[0], " and ".join(repr(column.name) for column in source.columns)
            raise ChannelFileError(
                f"{flag(keyword, text)} is ambiguous: {first.path} has the columns {names}. "
                f"Give the number of one, as in {flag(keyword, str(first.number))}"
            )
    return found


def with_count_first(values: np.ndarray, count: int, name: str) -> np.ndarray:
    """The axis of the T patterns is the first, or else the last, as MATLAB users keep it."""
    if count not in (values.shape[0], values.shape[-1]):
        raise ChannelFileError(f"{short(name)} has shape {list(values.shape)}, but the log has {count} entries.")
    return values if values.shape[0] == count else np.moveaxis(values, -1, 0)


def common_count(patterns: Source, readings: Source) -> int:
    """T, from the ends of the two shapes."""
    own, other = (
        [len(source.columns[0].cells)] if source.columns else [(shape := source.array.shape)[0], shape[-1]]
        for source in (patterns, readings)
    )
    if "t" in readings.axes and not readings.columns and len(readings.axes) == readings.array.ndim:
        other = [readings.array.shape[readings.axes.index("t")]]
    if not (fits := [count for count in other if count in own]):
        raise ChannelFileError(
            f"{short(patterns.name)} has {own[0]} patterns, but {short(readings.name)} has {other[0]} readings."
        )
    return fits[0]


def as_column(source: Source) -> Column:
    """A variable that is a list of numbers or texts. Its entries stand for lines."""
    assert source.variable is not None
    if source.array.ndim != 1:
        raise ChannelFileError(f"{source.variable} must be a list, with one value for each entry.")
    return _column(source.variable, source.name, source.array)


def as_columns(source: Source, count: int) -> list[Column]:
    """A variable that is such a list, or a matrix with a list for each board."""
    assert source.variable is not None
    if source.array.ndim != 2:
        return [as_column(source)]
    lists = with_count_first(source.array, count, source.name).T
    return [_column(source.variable, f"{source.name} {at + 1}", values) for at, values in enumerate(lists)]


def _column(variable: Variable, name: str, values: np.ndarray) -> Column:
    cells = [(one.decode("latin-1") if isinstance(one, bytes) else str(one)).strip() for one in values]
    return Column(Path(variable.place[0]), name, cells, list(range(1, len(cells) + 1)))
