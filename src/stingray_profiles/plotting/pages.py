"""The one-page figures of the command line."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import QTable

from ..inputs.units import is_magnitude
from ..profiles import Profile
from ..profiles.base import bins_of
from ..profiles.evolution import Evolution
from ..searches import Periodogram
from . import page
from .periodogram import Outline, draw_outline, draw_periodogram
from .profile import draw_evolution, draw_profile

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


def summary_page(
    title: str,
    profile: Profile,
    evolution: Evolution | None,
    periodogram: Periodogram | Outline | None = None,
    candidates: QTable | None = None,
) -> Figure:
    """The search if there was one, the profile and, if there are times, how the pulse builds up."""
    figure = page(13 if evolution else 7, 4.0 if periodogram is None else 7.6)
    figure.suptitle(title, parse_math=False)
    lower: Figure | SubFigure = figure
    if periodogram is not None:
        upper, lower = figure.subfigures(2, squeeze=False)[:, 0]
        if isinstance(periodogram, Outline):
            draw_outline(periodogram, upper.subplots(), candidates)
        else:
            draw_periodogram(periodogram, upper.subplots(), candidates)
    panels = lower.subplots(1, 3 if evolution else 1, squeeze=False)[0]
    draw_profile(profile, panels[0])
    if evolution is not None:
        draw_evolution(evolution, is_magnitude(bins_of(profile).unit), *panels[1:])
    return figure


def ranking_page(table: QTable) -> Figure:
    """The two diagnostics of Bachetti et al. (2021): H against EF, and DM against period."""
    figure = page(12, 5)
    left, right = figure.subplots(1, 2)
    table = table[::-1]  # the strongest on top
    size, rfi = 10 + 45 * np.log10(np.maximum(table["sigma"], 1)) ** 2, np.asarray(table["rfi"])
    places = (
        (np.maximum(table["ef"], 1), np.maximum(table["h"], 1)),
        (table["period"].value, np.nan_to_num(table["dm"].value)),
    )
    for ax, (x, y) in zip((left, right), places, strict=True):
        dots = ax.scatter(x, y, size, table["nharm"], vmin=1, vmax=20, alpha=0.85, edgecolors="0.2", linewidths=0.3)
        if rfi.any():
            ax.scatter(x[rfi], y[rfi], 40, "C3", marker="x", label="flagged as interference")
    left.axline((10, 10), (100, 100), color="0.6", linestyle="--", linewidth=1, label="H = EF", zorder=0)
    left.set(xscale="log", yscale="log", xlabel="Epoch-folding χ²", ylabel="H")
    left.legend()
    right.set(xlabel="Period (s)", ylabel="DM (pc cm⁻³; 0 if unknown)", title="Larger is more significant")
    if np.isfinite(places[1][0]).any():
        right.set_xscale("log")
    figure.colorbar(dots, ax=right, label="Harmonics", ticks=[1, 5, 10, 15, 20])
    return figure
