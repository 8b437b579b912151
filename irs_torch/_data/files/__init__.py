"""Users' files: the formats give variables, and `loading` makes channels of them."""

from ..file_checks import flag
from .budget import BudgetWishes, budget_of_kind, budget_records
from .companions import CompanionReader
from .complex_parts import with_joined_parts
from .formats import open_variables
from .loading import Loaded, Wishes, load
from .names import candidates, split_axes, the_one
from .saving import save_solution
from .variables import Variable, short, some, total_size
