"""The measured noise and the dead time of folded data."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import fft

from .._base import Array, warn
from .._spelling import keyword
from .._types import Scalar
from ..noise.pulse import PulseNoise, noise_at
from ..noise.spectrum import WHITE, HarmonicLevels
from .bins import Bins, CountBins
from .folding import Phased

# A profile stores the noise level of this many harmonics. Higher harmonics are given the level of the last one.
FOLDED_HARMONICS = 20
_LEAST_LIVE = 0.05  # Noise in a bin's counts may not bring its live time below this fraction of the mean.
_Kind = TypeVar("_Kind", bound=Bins)


def measured_noise(phased: Phased, nharm: int, dead_time: bool = False) -> PulseNoise | None:
    """Return the noise that the data show at the harmonics of their ephemeris, or None if they are too few."""
    data = phased.data
    dead_time &= data.counts_photons
    return noise_at(phased.demodulated(), data.noise.white, phased.frequency, nharm, data.counts, dead_time)


def noise_to_use(phased: Phased, nharm: int, dead_time: bool = False) -> PulseNoise | None:
    """Return the measured noise or, if the user has named a white model, warn where the data contradict that."""
    noise, data = measured_noise(phased, nharm, dead_time and not phased.data.named_white), phased.data
    if noise is None or not data.named_white:
        return noise
    level, _, departs = noise.levels
    if departs.any() and not phased.has_small_errors:
        worst = int(np.argmax(np.abs(np.log(level)) * departs))
        warn(
            f"The noise near harmonic {worst + 1} is not white: it is {level[worst]:.2g} times what this test assumes, "
            f"so the p-value is too {'small' if level[worst] > 1 else 'large'}. Leave out {keyword('noise')} to have "
            "the noise measured."
        )
    if data.noise.trusts_errors:
        return None
    # The scatter about a constant includes the pulse itself, so the errors of its amplitude use that about the pulse.
    series, pulse = phased.series(True), phased.clear_pulse()
    dof = max(series.dof - 2 * pulse.nharm, 1)
    scatter = HarmonicLevels(
        np.array([max(series.without(pulse).chi2 / dof, 1e-20)]), np.array([dof / 2]), WHITE.departs
    )
    return PulseNoise(scatter, 1.0) if pulse.variance else None


def with_noise(bins: _Kind, phased: Phased, dead_time: Scalar | None = None) -> _Kind:
    """Return the bins of a fold with its noise, its dead time and the length of its samples attached."""
    data, nharm = phased.data, int(np.clip(bins.nbin // 2, 1, FOLDED_HARMONICS))
    noise = noise_to_use(phased, nharm, dead_time is None)
    if noise is not None and data.cadence is None and np.isinf(data.counts):
        levels = noise.levels._replace(level=noise.levels.level + _binning_noise(phased, bins.nbin))
        noise = replace(noise, levels=levels)
    if (
        dead_time is not None
        and (left := data.left_by_dead_time(dead_time, phased.frequency * np.arange(1, nharm + 1))).departs.any()
    ):
        noise = replace(noise or PulseNoise(WHITE, 1.0), dead_time=left)
    if noise is not None and noise.as_stated == 1 and noise.dead_time is None and np.allclose(noise.levels.level, 1):
        noise = None
    bins = replace(bins, noise=noise, sample_cycles=data.sample_length * phased.frequency)
    if noise is None or noise.dead_time is None or not isinstance(bins, CountBins):
        return bins
    return replace(bins, live=bins.exposure * _live_fraction(bins, noise.dead_time))


def _binning_noise(phased: Phased, nbin: int) -> float:
    """Return the noise level that the pulse's slope adds when sparse points are moved to the centres of their bins."""
    pulse, phase, series = phased.clear_pulse(), phased.phase, phased.series(True)
    moved = pulse((np.floor(phase * nbin) + 0.5) / nbin) - pulse(phase)
    return float(np.sum((series.noise_weights * moved) ** 2) / series.norm)


def _live_fraction(bins: CountBins, left: HarmonicLevels) -> Array:
    """Return the live fraction of each bin relative to its mean, given the share of the power that dead time leaves.

    A harmonic of relative amplitude a in the detected rate lowers the live fraction by a (1/gain − 1).
    """
    excess, mean, weight = bins.levels()
    feedback = np.append(0.0, left.first(bins.nbin // 2).level ** -0.5 - 1)
    return np.maximum(
        1 - fft.irfft(fft.rfft(np.where(weight > 0, excess / mean, 0.0)) * feedback, bins.nbin), _LEAST_LIVE
    )
