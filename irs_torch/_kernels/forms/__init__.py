"""The channel forms, by the names of their links. `form.py` says what one must do."""

from .cascaded import Cascaded
from .factored import Factored
from .form import Form

FORMS: dict[tuple[str, ...], type[Form]] = {("bs_irs", "irs_user"): Factored, ("paths",): Cascaded}
