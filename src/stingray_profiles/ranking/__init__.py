"""This package ranks folded radio candidates, and flags interference and harmonics. Read `table.py` first."""

from .table import rank

__all__ = ["rank"]
