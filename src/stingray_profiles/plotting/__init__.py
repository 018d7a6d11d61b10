"""Figures. matplotlib is imported only inside the functions that draw. Read `pages.py` first."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.time import Time

from .._base import Array
from ..inputs.clock import DAY, days_of

if TYPE_CHECKING:
    from astropy.units import Quantity, UnitBase
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_LETTERS_PER_INCH = 9.5  # This many capitals and digits fit in a title of matplotlib's default size.


def axes(ax: Axes | None) -> Axes:
    """Return the user's axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def page(width: float, height: float) -> Figure:
    """Return a figure that needs no screen and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def add_title(figure: Figure, *paragraphs: str) -> None:
    """Give a figure a title, in as many lines as its width needs."""
    width = int(_LETTERS_PER_INCH * figure.get_figwidth())
    lines = (textwrap.fill(line, width, break_on_hyphens=False) for each in paragraphs for line in each.splitlines())
    figure.suptitle("\n".join(lines), parse_math=False)


def labelled(name: str, unit: UnitBase | None) -> str:
    return f"{name} ({unit.to_string('unicode')})" if unit is not None and str(unit) else name


def time_axis(dates: Time | Quantity, day_count: str, span: float = np.inf) -> tuple[Array, str]:
    """Return the positions of some times on an axis, and its label. Dates that `span` under a day are in seconds."""
    if not isinstance(dates, Time):
        start = 0 if span > 1e-3 * np.abs(dates.to_value("s")).max() else np.floor(dates.value.min())
        return dates.value - start, labelled(f"Time − {start:.0f}" if start else "Time", dates.unit)
    days = days_of(dates, day_count)
    if span < DAY:
        return (dates - dates[0]).sec, f"Seconds after {day_count} {days[0]:.6f} ({dates.scale.upper()})"
    start = 0 if day_count == "MJD" else int(days.min() // 1000 * 1000)
    return days - start, f"{day_count}{f' − {start}' * bool(start)} ({dates.scale.upper()})"


def darker(colour: Any) -> Any:
    """Return a shade of a colour that shows against it."""
    from matplotlib.colors import to_rgb

    return 0.55 * np.array(to_rgb(colour))


def plain_ticks(axis: Axis, ratio: float) -> None:
    """Give a logarithmic axis plain ticks, such as 0.2, 0.5, 1 and 2."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio <= 1000 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def styled(given: dict[str, Any], **usual: Any) -> dict[str, Any]:
    """Return our keywords with the user's over them, also where theirs are short forms such as lw."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return usual | normalize_kwargs(given, Line2D)


def legend(ax: Axes) -> Axes:
    """Draw the legend above the axes, where it hides nothing, with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    if named := dict(zip(labels, handles, strict=True)):
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "frameon": False}
        columns = len(named) if sum(map(len, named)) < 60 else 2
        ax.legend(named.values(), named.keys(), ncols=min(columns, 6), fontsize="small", columnspacing=1, **place)
    return ax
