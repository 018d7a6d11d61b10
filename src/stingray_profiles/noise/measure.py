"""Measurement of the noise in data from which a signal has been subtracted."""

from collections.abc import Sequence

import numpy as np

from .._base import Array, Mapper
from ..series.base import Series
from ..series.trial import Trial, folded
from ..stats.score import Powers, harmonic_powers, separate_powers
from ..stats.thresholds import FEWEST_CYCLES, ROUNDING
from .edges import tied_excess
from .leakage import Leakage
from .models import NoiseModel
from .periodogram import noise_powers
from .spectrum import HarmonicLevels, NoiseSpectrum

# Dead time lowers the noise to this level when the detector is dead for 86 % of the time. Data that seem even quieter
# are simulated or filtered, and their rounding errors must not be taken for signals.
_LOWEST_LEVEL = 0.02
_POINTS_FOR_A_SPECTRUM = 200  # Fewer points than this cannot show the shape of a spectrum.


def is_dense(segments: Sequence[Series], frequency: float) -> bool:
    """Return whether the data are dense enough to have a noise spectrum at this frequency. Photons always are."""
    first = segments[0]
    resolved = np.isfinite(first.nyquist) or frequency <= first.highest_resolved
    return first.norm > 0 and (
        not first.dof or (sum(series.time.size for series in segments) >= _POINTS_FOR_A_SPECTRUM and resolved)
    )


def measure_spectrum(
    segments: Sequence[Series], white: NoiseModel, low: float, high: float, holes: Array, mapper: Mapper = map
) -> NoiseSpectrum:
    """Return the noise spectrum from frequency `low` to `high`.

    `holes` has a row of (frequency, half width) for each line that was subtracted. The powers there are not used.
    """
    powers = noise_powers(segments, low, high, mapper)
    # A fit removes the noise at its own frequency, and some of that at the next. A signal that is not quite coherent
    # also leaves power as far as its first side lobe, which is not noise either.
    powers = powers.without(holes[:, 0], holes[:, 1] + np.clip(holes[:, 0] * powers.live / 4, 1, 2) / powers.live)
    return NoiseSpectrum(powers, _LOWEST_LEVEL if white.trusts_errors else ROUNDING)


def dead_time_reach(series: Series, counts: float) -> float:
    """Return the frequency up to which dead time may lower the noise, which is about the count rate."""
    return min(counts / series.live, series.nyquist)


def levels_at(
    spectrum: NoiseSpectrum, before: Series, after: Series, frequency: float, nharm: int, leaking: float
) -> HarmonicLevels:
    """Return the noise at the harmonics of a signal, relative to the white noise `before` it was subtracted.

    The `spectrum` is that of the data `after` the subtraction, and the share `leaking` of its leakage is included.
    """
    level, independent, departs = spectrum.at(frequency * np.arange(1, nharm + 1), leaking)
    excess, lines = tied_excess(spectrum.powers, spectrum.smooth, after.gti, frequency * np.arange(1, nharm + 1))
    if excess.any():
        level, departs = level * (1 + excess), departs | (excess > 1)
        with np.errstate(divide="ignore"):
            independent = 1 / (1 / independent + (excess / (1 + excess)) ** 2 / np.maximum(lines, 1.0))
    if (cycles := folded(np.array(frequency), before.nyquist) * spectrum.powers.live) < FEWEST_CYCLES:
        # The fit may have absorbed most of the red noise, so only the few frequencies below the peak constrain it.
        # The same holds for the alias of such a peak beside the sampling rate.
        independent = np.minimum(independent, max(float(cycles), ROUNDING))
    return HarmonicLevels(before_subtraction(level, before, after), independent, departs)


def before_subtraction(level: Array, before: Series, after: Series) -> Array:
    """Return noise levels that were measured `after` a subtraction, without the noise that it added itself."""
    variance = level * after.norm - (after.added_noise - before.added_noise)
    return np.maximum(variance / before.norm, level / 2)


def detrended_powers(series: Series, trial: Trial, nharm: int, leakage: Leakage) -> Powers:
    """Return three versions (columns) of the harmonics' powers: as they are, without leakage, and each fitted alone.

    Where gaps keep step with a trial, its harmonics are not independent, and each gets some of the red noise of the
    lower ones. A harmonic that is fitted alone has only the noise of its own frequency, so a statistic is judged by
    the lower of the last two versions.
    """
    raw, window = series.sums(*trial.row, nharm), series.window_sums(*trial.row, 2 * nharm)
    sums = raw - leakage.sums(trial, nharm)
    together = harmonic_powers(np.hstack([raw, sums]), window.repeat(2, axis=1), series.norm)
    alone = separate_powers(sums[:, 0], window[:, 0], series.norm)
    return Powers(np.column_stack([together.added, alone]), together.rank[[0, 0, 0]])
