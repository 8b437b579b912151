"""Tables of text, as people, spreadsheets and instruments save them."""

from .cells import HERTZ, is_missing, is_named, split_unit, unit_in
from .table import Column, Table, checked_text
