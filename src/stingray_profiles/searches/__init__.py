"""This package holds the public search functions and `Periodogram`. Read `search.py` first."""

from .dynamic import DynamicPeriodogram, dynamic_periodogram
from .history import frequency_history
from .limits import upper_limit
from .orbits import search_orbits
from .periodogram import Periodogram
from .search import find_candidates, search
from .windows import search_windows

__all__ = [
    "DynamicPeriodogram",
    "Periodogram",
    "dynamic_periodogram",
    "find_candidates",
    "frequency_history",
    "search",
    "search_orbits",
    "search_windows",
    "upper_limit",
]
