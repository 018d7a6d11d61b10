"""The table that results come in. This module imports astropy's tables, so import it inside a function."""

import shutil
import textwrap
from typing import Any

from astropy.table import QTable

# These columns are printed however narrow the terminal is, and then as many of the others as fit, these first.
_ALWAYS_SHOWN = ("name", "signal", "harmonic", "period", "period_err", "dm", "sigma", "confidence", "rfi")
_SHOWN_NEXT = (
    "harmonic_of",
    "relation",
    "start",
    "stop",
    "amplitude",
    "amplitude_err",
    "t_min",
    "t_min_err",
    "frequency",
    "frequency_err",
)
# The width of a column is judged from this many rows.
_ROWS_FOR_WIDTH = 50


class Results(QTable):
    """A `QTable` that, where it is too wide to print, leaves out the least important columns and says which.

    astropy leaves out those in the middle, which is where the significance is.
    """

    def _narrowed(self, show_dtype: bool = False) -> tuple[QTable, str]:
        """Return the columns that fit the terminal, and the note on the others. Both are as astropy's if all fit."""
        hidden, chosen = self.pprint_exclude_names() or (), self.pprint_include_names()
        names = [name for name in self.colnames if name not in hidden]
        if chosen or not len(self):
            return self, ""
        one_each = (QTable({name: self[name]}, copy=False) for name in names)
        lines = (each.pformat(max_lines=_ROWS_FOR_WIDTH, max_width=-1, show_dtype=show_dtype) for each in one_each)
        widths, room = {name: len(own[0]) + 1 for name, own in zip(names, lines, strict=True)}, _terminal_width() + 1
        if sum(widths.values()) <= room:
            return self, ""
        kept = set[str]()
        for name in dict.fromkeys(name for name in (*_ALWAYS_SHOWN, *_SHOWN_NEXT, *names) if name in widths):
            is_orphan = name.endswith("_err") and name.removesuffix("_err") not in kept
            if name in _ALWAYS_SHOWN or (widths[name] <= room and not is_orphan):
                kept, room = kept | {name}, room - widths[name]
        shown = dict.fromkeys(each for name in names for each in (name, f"{name}_err") if each in kept)
        note = f"Not shown: {', '.join(name for name in names if name not in kept)}. Use pprint_all() for them."
        return QTable({name: self[name] for name in shown}, copy=False), textwrap.fill(note, _terminal_width())

    def __str__(self) -> str:
        table, note = self._narrowed()
        return "\n".join([*table.pformat(max_lines=None, max_width=-1), note]) if note else super().__str__()

    def __repr__(self) -> str:
        table, note = self._narrowed(show_dtype=True)
        lines = table.pformat(max_lines=None, max_width=-1, show_dtype=True)
        return "\n".join([f"<Results length={len(self)}>", *lines, note]) if note else super().__repr__()

    def pprint(self, *arguments: Any, **options: Any) -> None:
        """Print the table. With any argument, this is astropy's method."""
        if arguments or options:
            super().pprint(*arguments, **options)
        else:
            print(self)


def _terminal_width() -> int:
    return shutil.get_terminal_size().columns
