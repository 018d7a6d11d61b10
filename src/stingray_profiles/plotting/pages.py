"""The one-page figures."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._base import InputError, collected_warnings
from .._parameters import with_shared_parameters
from .._types import Column, Data, GoodTime, Groups, Weights
from ..candidates.artefacts import INSTRUMENT
from ..candidates.broad import QUASI_PERIODIC
from ..candidates.table import with_error
from ..inputs import prepare
from ..profiles import Profile
from ..profiles.base import extras_of, subfolds_of
from ..profiles.evolution import Evolution
from ..profiles.folding import Phased
from ..profiles.functions import profile_of
from ..searches import DynamicPeriodogram, Periodogram
from ..timing.ephemeris import Ephemeris, EphemerisLike
from . import add_title, page
from .periodogram import Outline, draw_outline, draw_periodogram
from .profile import draw_evolution, draw_fractions, draw_profile
from .radio import candidate_page

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.figure import Figure, SubFigure


@with_shared_parameters
def plot_summary(
    data: Data | Profile,
    periodogram_or_ephemeris: Periodogram | EphemerisLike | None = None,
    *,
    title: str | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> Figure:
    """Draw one page as the command line does: the search, the profile, phase against time, and the growth of H.

    A radio candidate that was read from a ``.pfd`` or PSRFITS file needs no ephemeris. Its page has the profile, phase
    against time, phase against frequency, and H against DM.

    Parameters
    ----------
    periodogram_or_ephemeris : Periodogram, Ephemeris, row of candidates, frequency or period
        A periodogram is drawn too, and folded at its best peak.
    title : str, optional
        By default the object, the period and, after a search, the significance.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> times = rng.integers(1000, size=500) / 1.25 + rng.normal(0, 0.2, 500)
    >>> sp.plot_summary(times, sp.search(times, 1.0, 1.5)).savefig("summary.png")
    """
    import matplotlib.pyplot as plt

    if isinstance(data, Profile):
        if periodogram_or_ephemeris is not None:
            raise InputError("These data are folded already, so leave out the ephemeris.")
        title = title_of(data.meta.get("name"), data.ephemeris) if title is None else title
        return summary_page(title, data, None, figure=plt.figure(layout="constrained"))
    if periodogram_or_ephemeris is None:
        raise InputError("Data that are not folded need a periodogram or an ephemeris to be folded with.")
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
    at, periodogram, table = periodogram_or_ephemeris, None, None
    if isinstance(at, Periodogram):
        periodogram, table = at, at.candidates()
        with collected_warnings():  # the search has said it all
            phased = Phased.of(dataset, at.best)
    else:
        phased = Phased.of(dataset, at)
    title = title_of(dataset.name, phased.ephemeris, table) if title is None else title
    profile, figure = profile_to_draw(phased, exposure), plt.figure(layout="constrained")
    return summary_page(
        title, profile, Evolution.of(phased, exposure) if dataset.span else None, periodogram, table, figure
    )


def dynamic_page(dynamic: DynamicPeriodogram, name: str, table: QTable) -> Figure:
    """Return the figure of a search over windows, which is the power around its first source."""
    dynamic.plot((figure := page(9, 5.5)).add_subplot())
    add_title(figure, title_of(name, None, table))
    return figure


def title_of(name: str | None, ephemeris: Ephemeris | None, table: QTable | None = None) -> str:
    """Return the title of a page. After a search, the period has only the digits that its error allows."""
    words = [name] if name else []
    if table is not None and len(table):
        period, error, sigma = table[0]["period", "period_err", "sigma"]
        words += [f"period {with_error(period.value, error.value)} {period.unit}", f"{sigma:.1f} σ"]
        words += ["caused by the instrument"] * bool(table[0]["relation"] == INSTRUMENT)
        words += [QUASI_PERIODIC] * bool(table[0]["relation"] == QUASI_PERIODIC)
    elif table is not None:
        words += [*([f"highest peak at {ephemeris.period:.6g}"] if ephemeris else []), "not significant"]
    elif ephemeris:
        words.append(f"folded at {ephemeris.period:.9g}")
    return ", ".join(words)


def profile_to_draw(phased: Phased, exposure: bool) -> Profile:
    """Return a fold with bins enough for the harmonics that the search chose."""
    nharm = phased.rotation.nharm or 4
    return profile_of(phased, 32 if nharm <= 3 else 64 if nharm < 16 else 128, exposure)


def summary_page(
    title: str,
    profile: Profile,
    evolution: Evolution | None,
    periodogram: Periodogram | Outline | None = None,
    candidates: QTable | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the search if there was one, the profile and, if there are times, how the pulse builds up."""
    figure = page(1, 1) if figure is None else figure
    if (subfolds := subfolds_of(profile)) is not None:
        return candidate_page(title, profile, subfolds, figure)
    has_fractions = False
    if extras_of(profile)[0] is not None:
        with suppress(InputError):  # A profile without a baseline has no pulsed fraction.
            has_fractions = bool(np.isfinite(profile.pulsed_fraction().value).any())
    figure.set_size_inches(13 if evolution or has_fractions else 7, 4.0 if periodogram is None else 7.6)
    add_title(figure, title)
    lower: Figure | SubFigure = figure
    if periodogram is not None:
        upper, lower = figure.subfigures(2, squeeze=False)[:, 0]
        if isinstance(periodogram, Outline):
            draw_outline(periodogram, upper.subplots(), candidates)
        else:
            draw_periodogram(periodogram, upper.subplots(), candidates)
    panels = lower.subplots(1, 3 if evolution else 1 + has_fractions, squeeze=False)[0]
    draw_profile(profile, panels[0])
    if has_fractions:
        draw_fractions(profile, panels[1])
    if evolution is not None:
        draw_evolution(evolution, *panels[1:])
    return figure


def ranking_page(table: QTable) -> Figure:
    """Draw the two diagnostics of Bachetti et al. (2021): H against EF, and DM against period."""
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
