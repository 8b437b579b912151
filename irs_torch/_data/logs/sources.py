"""Find the patterns and the readings by their names: columns of a table, a file of text as a whole, or variables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..file_checks import ChannelFileError
from ..files import Variable, candidates, flag, short, split_axes, the_one
from ..text import Column, is_named


@dataclass(frozen=True)
class Source:
    """Columns of text, or else a variable."""

    name: str
    columns: list[Column]
    variable: Variable | None = None
    axes: str = ""

    @cached_property
    def array(self) -> np.ndarray:
        """Of the variable, without axes of size 1 unless the user named them."""
        assert self.variable is not None
        values = self.variable.raw() if self.variable.raw else self.variable.values()
        return values if len(self.axes) == values.ndim else np.atleast_1d(values.squeeze())


def find(variables: Sequence[Variable], text: str, keyword: str) -> Source:
    """What a flag's NAME or NAME:AXES stands for."""
    tables = [variable.table for variable in variables if variable.table is not None]
    headed = [table.columns(lambda names: any(is_named(name, text) for name in names), True) for table in tables]
    found = [[column for column in columns if is_named(column.name, text)] for columns in headed if columns]
    if len(found) > 1:
        raise ChannelFileError(
            f"both {found[0][0].path} and {found[1][0].path} have a column {short(text)}. Give one log."
        )
    if found:
        exact = [column for column in found[0] if column.name.lower() == text.lower()]
        if len(columns := exact or found[0]) > 1 and "*" not in text:
            names = " and ".join(repr(column.name) for column in columns)
            raise ChannelFileError(f"{flag(keyword, text)} is ambiguous: {columns[0].path} has the columns {names}.")
        return Source(text, columns)
    name, axes = split_axes(variables, text)
    meant = candidates(variables, name)
    if not meant and tables:
        held = "; ".join(f"{table.path} has {', '.join(table.header()[:30]) or 'no header'}" for table in tables)
        raise ChannelFileError(f"there is no column or variable {short(name)} for {flag(keyword)}: {held}.")
    variable = the_one(meant, name, keyword, others=True)
    if variable.table is None:
        return Source(name, [], variable, axes)
    return Source(name, variable.table.unnamed_columns(), variable)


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
    if not (fits := [count for count in other if count in own]):
        raise ChannelFileError(
            f"{short(patterns.name)} has {own[0]} patterns, but {short(readings.name)} has {other[0]} readings."
        )
    return fits[0]
