"""A periodogram: a line, or an image where derivatives were searched."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base import Array
from ..searches.periodogram import Periodogram, false_alarms_of, parts_of
from . import axes, labelled

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

_COLUMNS = 2000  # more than a figure has pixels


def _groups(values: Array, most: int) -> Array:
    """Where each stretch of rising values starts, if they are cut into at most `most` of equal width."""
    if values.size <= most:
        return np.arange(values.size)
    return np.unique(np.searchsorted(values, np.linspace(values[0], values[-1], most, endpoint=False)))


def _envelope(frequency: Array, power: Array) -> Array:
    """The lowest and the highest point of each stretch: the same picture, with no peak lost."""
    if power.size <= 2 * _COLUMNS:
        return np.arange(power.size)
    starts = _groups(frequency, _COLUMNS)
    pieces = zip(starts, np.split(power, starts[1:]), strict=True)
    return np.unique([start + pick(piece) for start, piece in pieces for pick in (np.argmin, np.argmax)])


def draw_periodogram(periodogram: Periodogram, ax: Axes | None = None, candidates: QTable | None = None) -> Axes:
    spectrum, outcome = parts_of(periodogram)
    ax, grid, units = axes(ax), spectrum.layout.grid, spectrum.layout.units
    frequency, level = units.restore(grid.frequency[:]).value, false_alarms_of(spectrum, outcome).level(0.01)
    # Against the first parameter that has several values, with the highest power over any others.
    drawn = next((place for place, axis in enumerate(grid.bank.axes) if axis.size > 1), 0)
    power = grid.as_sorted(spectrum.power).reshape(-1, grid.bank.axes[drawn].size, frequency.size)
    power = power[0] if len(power) == 1 else power.max(axis=0)
    table = periodogram.candidates() if candidates is None else candidates
    meaning = "1 % false alarms" + ", if the noise were white" * bool(outcome.noise_warnings())
    name = {"h": "H", "z2n": f"$Z^2_{{{periodogram.nharm}}}$", "ef": "Epoch-folding χ²"}.get(
        periodogram.statistic, periodogram.statistic
    )
    if len(power) == 1:
        shown, heights = _envelope(frequency, power[0]), table["power"]
        ax.plot(frequency[shown], power[0, shown], linewidth=0.8)
        if np.isfinite(level):
            ax.axhline(level, color="0.3", linestyle="--", linewidth=1, label=meaning)
        ax.set(
            ylabel=name,
            ylim=(min(power.min(), 0), 1.08 * max(power.max(), np.nan_to_num(level, posinf=0), *heights)),
        )
    else:
        parameter = spectrum.layout.parameters[drawn]
        values, heights = parameter.shown(grid.bank.axes[drawn][:], units), table[parameter.name].value
        columns, rows = _groups(frequency, 400), _groups(values.value, 250)  # each cell shows its highest trial
        image = np.maximum.reduceat(np.maximum.reduceat(power, columns, axis=1), rows, axis=0)
        bar = ax.figure.colorbar(
            ax.pcolormesh(frequency[columns], values.value[rows], image, shading="nearest", rasterized=True), ax=ax
        )
        bar.set_label(f"{name} (dashes: {meaning})" if level < image.max() else name)
        bar.ax.axhline(min(level, 2 * image.max()), color="w", linestyle="--")
        ax.set(ylabel=labelled(parameter.label, values.unit))
    new = np.asarray(table["harmonic_of"] < 0)
    for chosen, label, colour, size in (
        (~new, "its harmonics, aliases and sidebands", "0.6", 25),
        (new, "signal", "C3", 80),
    ):
        if chosen.any():
            ax.scatter(
                table["frequency"].value[chosen],
                heights[chosen],
                size,
                "none",
                edgecolors=colour,
                label=label,
                zorder=3,
            )
    ax.set_xlabel(labelled("Frequency", units.frequency))
    if frequency[-1] > frequency[0]:
        ax.set_xlim(frequency[0], frequency[-1])
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=3,
            frameon=False,
            borderaxespad=0,
            fontsize="small",
            reverse=True,
        )
    return ax
