"""Figures. matplotlib is imported only inside the functions that draw. Read `pages.py` first."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from astropy.units import UnitBase
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    return ax


def page(width: float, height: float) -> Figure:
    """A figure that needs no screen and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def labelled(name: str, unit: UnitBase) -> str:
    return f"{name} ({unit.to_string('unicode')})" if str(unit) else name
