"""The contours of a dynamic periodogram, with the light curve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._base import Array
from ..inputs import Dataset, Measurements, Photons
from ..inputs.gti import overlap
from ..inputs.units import is_magnitude
from ..stats.distributions import level_for
from . import axes, labelled, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..searches.dynamic import PowerMap

# The contours lie at these significances. The first, where half of all maps of noise have a peak, shows their size.
_SIGMAS = np.array([0, 2, 3, 5, 7, 10, 15, 20, 30, 50, 100, 200, 500])
_BINS_PER_WINDOW, _MOST_BINS = 8, 1000  # of the light curve
_LEAST_EXPOSED = 0.5  # A bin of photons is drawn if it has this share of the exposure of a typical bin.


def _light_curve(data: Dataset, edges: Array) -> tuple[Array, str]:
    """Return the count rate or the mean value between each two edges, NaN in the gaps, and the label of its axis."""
    if isinstance(data, Photons):
        totals = np.histogram(data.time, edges, weights=data.weight if data.weight.size else None)[0]
        weights = overlap(data.gti, edges[:-1], edges[1:])
        weights *= weights >= _LEAST_EXPOSED * np.median(weights[weights > 0])
    else:
        values = vars(data)["flux"] * (data.weight if isinstance(data, Measurements) else 1)
        totals, weights = (np.histogram(data.time, edges, weights=each)[0] for each in (values, data.weight))
    name = "Rate (counts/s)"
    if isinstance(data, Measurements):
        name = "Magnitude" if is_magnitude(data.flux_unit) else labelled("Flux", data.flux_unit)
    return totals / np.where(weights > 0, weights, np.nan), name


def draw_dynamic(powers: PowerMap, ax: Axes | None, **style: Any) -> Axes:
    """Draw filled contours of the significance for the whole map, behind the light curve."""
    from matplotlib.colors import BoundaryNorm

    ax, data, units = axes(ax), powers.data, powers.plan.units
    count = min(int(_BINS_PER_WINDOW * data.span / powers.length), _MOST_BINS, data.time.size // 2)
    edges = np.linspace(data.time[0], data.time[-1], count + 1)
    across, label = time_axis(data.dates(np.append(edges, powers.middles)), data.day_count, data.span)
    frequency = powers.plan.grid.frequency[:]
    up = 1 / (frequency * units.seconds) if units.asked_as_period else units.restore(frequency).value
    levels = np.array([level_for(powers.logp, logp) for logp in special.log_ndtr(-_SIGMAS)])
    shown = min(max(np.searchsorted(levels, powers.power.max()) + 1, 4), levels.size)
    usual: dict[str, Any] = {"cmap": "YlOrRd", "norm": BoundaryNorm(levels[:shown], 256)}
    contours = ax.contourf(across[edges.size :], up, powers.power.T, levels[:shown], **usual | style)
    name, unit = ("Period", units.period) if units.asked_as_period else ("Frequency", units.frequency)
    ax.set(xlabel=label, ylabel=labelled(name, unit), xlim=across[[0, count]])
    ax.ticklabel_format(useOffset=False)
    curve, (values, name) = ax.twinx(), _light_curve(data, edges)
    curve.stairs(values, across[: edges.size], baseline=None, color="0.25", linewidth=0.8)
    curve.set_ylabel(name)
    if name == "Magnitude":
        curve.invert_yaxis()
    bar = ax.figure.colorbar(
        contours, ax=[ax, curve], location="top", aspect=40, label="Significance for the whole map"
    )
    bar.set_ticks(levels[:shown].tolist(), labels=[f"{sigma} σ" for sigma in _SIGMAS[:shown]])
    return ax
