"""Tables of text, as people, spreadsheets and instruments save them."""

from .cells import HERTZ, bare_name, is_missing, is_named, split_unit, unit_in
from .columns import Column, own_name, picked, places
from .decoding import MOST_TORN, checked_text
from .selection import Condition, as_conditions, check_applied
from .table import Table
