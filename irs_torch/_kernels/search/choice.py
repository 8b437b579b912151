"""The searches, by the names that a `Batch` gives them."""

from .nulling.search import NullingSearch
from .one_antenna import OneAntennaSearch
from .one_user import OneUserSearch
from .search import Search

SEARCHES: dict[str, type[Search]] = {
    "general": Search,
    "nulling": NullingSearch,
    "one user": OneUserSearch,
    "one antenna": OneAntennaSearch,
}
