"""Users' files: the formats and `text` give variables, and `loading` makes channels of them.

Other packages use only these names.
"""

from .checks import ChannelFileError, LineError, check_size, flag
from .budget import BudgetWishes, budget_of_kind, budget_records
from .companions import CompanionReader
from .complex_parts import with_joined_parts
from .formats import open_variables
from .loading import Loaded, Wishes, load
from .names import candidates, split_axes, the_one
from .saving import save_solution
from .text import HERTZ, MOST_TORN, Column, Condition, Table, as_conditions, bare_name, check_applied, checked_text
from .text import is_missing, is_named, own_name, picked, places, split_unit, unit_in
from .variables import Variable, short, some, total_size
from .words import bits_for, codes_in, to_words
