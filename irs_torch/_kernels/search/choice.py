"""The searches, by the names that a `Batch` gives them."""

from .one_antenna import OneAntennaSearch
from .one_user import OneUserSearch
from .search import Search

SEARCHES: dict[str, type[Search]] = {"general": Search, "one user": OneUserSearch, "one antenna": OneAntennaSearch}
