"""One search of many sources. Read `each.py` first; `journal.py` lets it resume."""

from .each import search_each

__all__ = ["search_each"]
