"""The noise near the harmonics of one ephemeris."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..noise.measure import is_dense, looks_white, noise_at
from ..noise.spectrum import HarmonicLevels
from ..series.base import Series
from .bins import Bins, warn_if_coloured
from .folding import Phased

FOLDED_HARMONICS = 20  # whose noise a profile keeps; higher ones are taken to have the last one's
_Kind = TypeVar("_Kind", bound=Bins)


def local_noise(phased: Phased, nharm: int, used: int) -> HarmonicLevels | None:
    """What the data show; None for white noise. Without noise="local", it must surely be other than stated.

    A first look is then at the harmonics that are `used`: those that make the result.
    """
    data, asked = phased.data, not phased.data.noise.is_white
    if data.time.size < 2 or not data.span * phased.frequency > 1:
        return None
    series = _steadied(phased)
    if not series.norm or not (asked or is_dense([series], phased.frequency)):
        return None
    if not asked and looks_white(series, phased.frequency, min(max(used, 2), nharm)):
        return None
    found = noise_at(series, data.noise.white, phased.frequency, nharm)
    return found if found is not None and (asked or found.departs.any()) else None


def with_local_noise(bins: _Kind, phased: Phased) -> _Kind:
    """A fold that knows the noise near its harmonics, unless the user named a white one."""
    used = bins.test("h", bins.fitting()).nharm if bins.most_harmonics else 1
    found = local_noise(phased, int(np.clip(bins.nbin // 2, 1, FOLDED_HARMONICS)), used)
    if phased.data.named_noise and phased.data.noise.is_white:
        if found is not None:
            warn_if_coloured(found, "Fold with")
        return bins
    return replace(bins, local=found, judged_locally=not phased.data.noise.is_white)


def _steadied(phased: Phased) -> Series:
    """On the pulsar's own clock, on which its lines are sharp whatever the ephemeris."""
    series, rotation, origin = phased.data.series(True), phased.rotation, phased.data.origin
    if len(rotation.terms) == 2 and rotation.model is None:
        return series
    (whole, fraction), (edges, rest) = phased.cycles, rotation.cycles(origin, series.gti.ravel())
    time, gti = (whole - whole[0] + fraction) / phased.frequency, (edges - whole[0] + rest) / phased.frequency
    return replace(series, time=np.maximum.accumulate(time), gti=np.maximum.accumulate(gti).reshape(-1, 2))
