"""A fitted signal over its points, and the residuals of a timing solution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array
from ..inputs.units import difference_unit, is_magnitude
from . import axes, labelled, legend, styled, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ERROR_BARS, _MOST_DRAWN = 1000, 100_000  # points that get error bars, and that are drawn at all
_PHASE_RANGE = (-0.25, 1.25)  # phases, so that neither eclipse of a binary is cut in two
_TIME_UNITS = (u.us, u.ms, u.s, u.min, u.h, u.d)


class FoldedFit(NamedTuple):
    """One signal's points, with the other signals taken out, and its model."""

    phase: Array
    value: Array
    error: Array
    residual: Array
    group: Array | None
    names: tuple[str, ...]
    grid: Array
    curve: Array  # NaN where no points hold it
    unit: u.UnitBase


def _axes_below(ax: Axes) -> Axes:
    """Return new axes in the lowest quarter of these, which shrink to make room."""
    if (place := ax.get_subplotspec()) is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + height / 4, width, 3 * height / 4))
        return ax.figure.add_axes((left, bottom, width, height / 4), sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.03)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def draw_fit(folded: FoldedFit, ax: Axes | None, **style: Any) -> Axes:
    """Draw the points and the model, with the residuals in axes of their own below."""
    ax, size = axes(ax), folded.phase.size
    below = _axes_below(ax)
    centred = (folded.phase + 0.5) % 1 - 0.5
    # Where only the eclipse was observed, only that is shown.
    low, high = (
        1.1 * np.abs(centred).max() * np.array([-1, 1]) if np.abs(centred).max() < -_PHASE_RANGE[0] else _PHASE_RANGE
    )
    group = np.zeros(size, int) if folded.group is None else folded.group
    usual = {
        "fmt": "o",
        "markersize": 3 if size <= _MOST_ERROR_BARS else 1,
        "elinewidth": 0.6,
        "rasterized": size > _MOST_ERROR_BARS,
    }
    for number in range(group.max() + 1):
        rows = np.flatnonzero(group == number)[:: -(-size // _MOST_DRAWN)]
        rows, phase = np.tile(rows, 3), np.add.outer([-1, 0, 1], folded.phase[rows]).ravel()
        rows, phase = rows[(phase > low) & (phase < high)], phase[(phase > low) & (phase < high)]
        bars = folded.error[rows] if size <= _MOST_ERROR_BARS and folded.error.any() else None
        own = styled(style, **usual, color=f"C{number % 10}")
        label: dict[str, Any] = {"label": folded.names[number] if folded.names else None}
        unlabelled: dict[str, Any] = own | {"label": None}
        ax.errorbar(phase, folded.value[rows], bars, **label | own)
        below.errorbar(phase, folded.residual[rows], bars, **unlabelled)
    ax.plot(np.add.outer([-1, 0, 1], folded.grid).ravel(), np.tile(folded.curve, 3), "k", linewidth=1, zorder=3)
    below.axhline(0, color="k", linewidth=1, zorder=3)
    name = "Magnitude" if is_magnitude(folded.unit) else "Rate" if folded.unit == u.ct / u.s else "Flux"
    ax.set(xlim=(low, high), ylabel=name if name == "Magnitude" else labelled(name, folded.unit))
    below.set(xlabel="Phase", ylabel=labelled("Residual", difference_unit(folded.unit)))
    ax.tick_params(labelbottom=False)
    for each in (ax, below) if name == "Magnitude" else ():
        each.invert_yaxis()
    return legend(ax)


def draw_timing(
    dates: Time | u.Quantity,
    name: str,
    residuals: Array,
    errors: Array,
    frequency: float,
    ax: Axes | None,
    **style: Any,
) -> Axes:
    """Draw residuals and their errors, given in seconds, against dates that go by this name.

    Any further dates are those of glitches.
    """
    ax, reach = axes(ax), np.max(np.abs(residuals) + errors) * u.s
    unit = next((each for each in reversed(_TIME_UNITS) if reach > (1 if each in (u.ms, u.s) else 3) * each), u.us)
    across, label = time_axis(dates, name)
    across, marks = np.split(across, [residuals.size])
    scale = u.s.to(unit)
    ax.axhline(0, color="0.6", linewidth=1)
    for mark in marks:
        ax.axvline(mark, color="C3", linestyle=":", label="glitch")
    ax.errorbar(across, residuals * scale, errors * scale, **styled(style, fmt="o", markersize=4, elinewidth=1))
    ax.set(xlabel=label, ylabel=labelled("Observed − computed", unit))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)  # Dates are long, and more of them would collide.
    cycles = frequency / scale
    ax.secondary_yaxis("right", functions=(lambda each: each * cycles, lambda each: each / cycles)).set_ylabel("Cycles")
    return legend(ax)
