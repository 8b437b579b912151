"""`certify`: a proved bound on all settings, and branch and bound. Other packages use only these names."""

from .call import check_certifiable
from .certificate import Certificate
from .certifying import certify
