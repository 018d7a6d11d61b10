"""Tests of whether a peak is a harmonic, an alias or a sideband of a signal that was found before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np

from .._base import Array
from ..series.sampling import Sampling
from ..series.trial import folded
from ..stats.thresholds import ALIAS_CORRELATION, MOST_PEAKS, NEARBY, NEGLIGIBLE, SAME_LINE, SAME_PEAK
from .refine import Peak

HARMONIC, ALIAS, SIDEBAND = "harmonic", "alias", "sideband"

# Three lines within this fraction of their frequency are one source: the Doppler shifts of an orbit at ±900 km/s.
DOPPLER = 0.006


@dataclass(frozen=True)
class Lines:
    """The frequencies at which one signal has power."""

    frequency: float
    nharm: int
    half_width: float = 0.0  # Hz; the half width of the band subtracted around a modulated fundamental
    # A far fainter peak within this many Hz of a line is taken as modulation that the fit could not follow.
    skirt: float = 0.0

    def miss(self, line: float) -> tuple[int, float]:
        """Return the number of the harmonic nearest to a line, and its distance from the line in Hz."""
        harmonic = max(round(line / self.frequency), 1)
        return harmonic, abs(line - harmonic * self.frequency)

    def in_band(self, line: float) -> bool:
        """Return whether a line lies where subtracting a modulated signal may leave residuals.

        These reach twice as far from each harmonic as the subtracted band, and up to about twice as many harmonics.
        """
        harmonic, miss = self.miss(line)
        return harmonic <= 2 * self.nharm + 1 and miss < 2 * harmonic * self.half_width

    def is_mirrored_to(self, lines: Array, nyquist: float, width: float) -> Array:
        """Return whether a harmonic past the Nyquist frequency folds back to within `width` of each line."""
        harmonics = self.frequency * np.arange(1, (3 * self.nharm + 2) * (self.nharm > 1))
        mirrored = folded(harmonics[harmonics > nyquist], nyquist)
        return np.any(np.abs(mirrored - folded(lines, nyquist)[..., None]) < width, axis=-1)

    def is_aliased_to(self, line: float, sampling: Sampling) -> bool:
        """Return whether the spectral window makes a line an alias of one of the first three harmonics."""
        own = self.frequency * np.arange(1, min(self.nharm, 3) + 1)
        return sampling.has_alias(np.concatenate([line - own, line + own]), ALIAS_CORRELATION)


def is_left_over(later: Lines, powers: Array, signal: Lines, is_faint: bool, sampling: Sampling) -> bool:
    """Return whether a later signal, whose harmonics have these `powers`, is a residual of subtracting `signal`.

    It is a residual if it has the same frequency, or if most of its power lies on or beside the signal's lines. If it
    is much fainter than the signal (`is_faint`), the lines reflected at the Nyquist frequency count too, and it is also
    a residual wherever modulation, pulsed noise or the spectral window would put the signal's power.
    """
    width, nyquist = SAME_LINE / sampling.duration, sampling.segments[0].nyquist
    # The residual of a signal has at most about twice as many harmonics as were fitted to the signal.
    is_simpler = later.nharm <= 2 * signal.nharm + 1
    is_minor = is_faint and is_simpler

    def belongs_to_signal(line: float) -> bool:
        harmonic, miss = signal.miss(line)
        near = max(width, signal.skirt * is_faint) if harmonic <= signal.nharm else SAME_PEAK / sampling.duration
        is_beside = (harmonic <= 2 * signal.nharm + 1 and miss < near) or signal.in_band(line)
        return is_beside or bool(is_minor and signal.is_mirrored_to(np.array(line), nyquist, width))

    lines = later.frequency * np.arange(1, powers.size + 1)
    powers = np.maximum(powers - 2, 1e-9)  # Noise gives each harmonic a mean Z² of 2.
    reach = max(width if is_simpler else SAME_PEAK / sampling.duration, 2 * later.half_width)
    if (
        abs(later.frequency - signal.frequency) < reach
        or powers @ np.array(list(map(belongs_to_signal, lines))) > powers.sum() / 2
    ):
        return True
    # Noise that comes in pulses favours simple fractions of the pulse frequency. But a signal with few cycles has such
    # a fraction near any frequency.
    ratio = Fraction(later.frequency / signal.frequency).limit_denominator(min(later.nharm, signal.nharm))
    tolerance = SAME_PEAK / (later.nharm * sampling.duration)
    is_fraction = abs(later.frequency - ratio * signal.frequency) < tolerance < NEGLIGIBLE / 2 * signal.frequency
    return is_minor and (is_fraction or signal.is_aliased_to(lines[powers.argmax()], sampling))


def relation(peak: Peak, signal: Lines, sampling: Sampling, is_leftover: bool = False) -> str:
    """Return whether a peak is a harmonic, an alias or a sideband of the signal that causes it, as that word.

    `is_leftover` says that the peak was found only after the signal had been subtracted.
    """
    line = float(folded(np.array(peak.line), sampling.segments[0].nyquist))
    (harmonic, miss), duration = signal.miss(line), sampling.duration
    low, high = sorted((peak.frequency, signal.frequency))
    multiple, apart = Lines(low, 1).miss(high)
    shares_a_line = miss * duration < SAME_PEAK and line == peak.line and harmonic != peak.harmonic
    if shares_a_line or (multiple > 1 and apart * duration < SAME_PEAK):
        return HARMONIC
    if miss * duration > SAME_LINE and signal.is_aliased_to(line, sampling):
        return ALIAS
    is_beside = is_leftover and line == peak.line and miss < max(SAME_LINE / duration, signal.skirt)
    return SIDEBAND if is_beside or signal.in_band(line) else ALIAS


def leaders(signals: Sequence[Lines], duration: float) -> list[int]:
    """Return, for each signal, the index of the earlier signal that it is a sideband of, or else its own index.

    An orbit or a modulation much shorter than the data gives separate lines, each of which looks steady. Three
    lines are one source if they are `NEARBY` and evenly spaced, or within the Doppler shifts of an orbit. Among
    many lines some three always are, so only the first few are compared.
    """
    leader, frequency = list(range(len(signals))), np.array([signal.frequency for signal in signals])
    for three in combinations(range(min(len(signals), MOST_PEAKS)), 3):
        low, middle, high = np.sort(frequency[list(three)])
        is_even = abs(low + high - 2 * middle) * duration < SAME_PEAK
        if high - low < middle * (NEARBY if is_even else DOPPLER):
            joined = {leader[each] for each in three}
            leader = [min(joined) if each in joined else each for each in leader]
    for first in sorted({each for each in leader if leader.count(each) > 1}):
        own = frequency[np.equal(leader, first)]
        if own.size:
            family = Lines(signals[first].frequency, signals[first].nharm, float(np.ptp(own)) / 2)
            leader = [first if each > first and family.in_band(frequency[each]) else each for each in leader]
    return leader
