"""A profile, and its pulse against time."""

from __future__ import annotations

import base64
import io
from typing import TYPE_CHECKING

import numpy as np

from .._base import InputError
from ..inputs.units import is_magnitude
from ..profiles import Profile
from ..profiles.amplitudes import model_curve
from ..profiles.base import bins_of
from ..profiles.bins import CountBins
from ..profiles.evolution import Evolution
from . import axes, labelled, page

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_profile(profile: Profile, ax: Axes | None = None) -> Axes:
    bins = bins_of(profile)
    if bins.stack:
        raise InputError("A stack of profiles cannot be drawn as one. Make a profile of one row.")
    ax, exposure = axes(ax), np.where(bins.exposure > 0, bins.exposure, np.nan)
    scale, label = (
        bins.scale,
        labelled("Magnitude" if is_magnitude(bins.unit) else "Flux", bins.unit),
    )
    if isinstance(bins, CountBins):
        scale, label = (1.0, labelled("Rate", bins.columns()["rate"].unit)) if bins.timed else (scale, "Counts")
    value, error = (np.tile(part / exposure * scale, 2) for part in (bins.total, np.sqrt(bins.variance)))
    phase = np.append(profile.phase, profile.phase + 1)
    ax.errorbar(phase, value, error, drawstyle="steps-mid", color="C0", ecolor="#9ecae1", linewidth=1.2, elinewidth=1)
    if bins.most_harmonics:
        nharm = bins.test("h", bins.fitting()).nharm
        fine, model = model_curve(bins, nharm)
        name = f"{nharm} harmonic{'s' * (nharm > 1)}"
        ax.plot(
            np.append(fine, fine + 1),
            np.tile(model * scale, 2),
            color="C3",
            linewidth=1.2,
            label=name,
            zorder=3,
        )
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0, fontsize="small")
    ax.set(xlim=(0, 2), xlabel="Phase", ylabel=label)
    if is_magnitude(bins.unit):
        ax.yaxis.set_inverted(True)
    return ax


def thumbnail(profile: Profile) -> str:
    """An HTML image, for notebooks."""
    figure, png = page(5, 2.2), io.BytesIO()
    draw_profile(profile, figure.subplots())
    figure.savefig(png, format="png", dpi=80)
    return f'<img alt="pulse profile" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'


def draw_evolution(evolution: Evolution, magnitudes: bool, waterfall: Axes, growth: Axes) -> None:
    """Phase against time, and H against time."""
    length, name = next(
        pair for pair in ((86400, "d"), (1000, "ks"), (1, "s")) if evolution.edges[-1] > 3 * pair[0] or pair[0] == 1
    )
    time, brighter = evolution.edges / length, np.tile(evolution.deviation * (-1 if magnitudes else 1), 2)
    mesh = waterfall.pcolormesh(np.linspace(0, 2, brighter.shape[1] + 1), time, brighter, cmap="viridis")
    waterfall.figure.colorbar(mesh, ax=waterfall, label="Brighter than the mean (σ)")
    waterfall.set(xlabel="Phase", ylabel=f"Time ({name})")
    growth.plot(time, np.append(0, evolution.h), marker=".")
    growth.set(xlabel=f"Time ({name})", ylabel="H of the data so far", xlim=(0, time[-1]), ylim=(0, None))
