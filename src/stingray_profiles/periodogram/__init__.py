"""Searches over frequency and its derivative."""

from .core import Periodogram
from .search import find_candidates, search

__all__ = ["Periodogram", "find_candidates", "search"]
