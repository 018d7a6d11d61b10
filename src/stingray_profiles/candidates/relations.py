"""Whether a peak belongs to a source that was found before it, and in which way."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

import numpy as np

from ..noise.periodogram import folded
from ..series.sampling import Sampling
from .nominate import Nominee
from .tolerances import TOLERANCES

HARMONIC, ALIAS, SIDEBAND = "harmonic", "alias", "sideband"


@dataclass(frozen=True)
class Lines:
    """Where one source has power."""

    frequency: float
    nharm: int
    half_width: float = 0.0  # of the fundamental's band, if it is modulated

    def miss(self, line: float) -> tuple[int, float]:
        """The nearest harmonic, and how far the line is from it."""
        harmonic = max(round(line / self.frequency), 1)
        return harmonic, abs(line - harmonic * self.frequency)

    def in_band(self, line: float) -> bool:
        """A fit leaves its residuals just outside its own band, and at the next harmonics."""
        harmonic, miss = self.miss(line)
        return harmonic <= 2 * self.nharm + 1 and miss < 2 * harmonic * self.half_width

    def is_mirrored_to(self, line: float, nyquist: float, width: float) -> bool:
        """Whether the pulse's harmonics go on past the Nyquist frequency, and one of those falls on the line."""
        further = self.frequency * np.arange(self.nharm + 1, 3 * self.nharm + 2)
        return bool(
            further[0] > nyquist and np.abs(folded(further, nyquist) - folded(np.array(line), nyquist)).min() < width
        )

    def is_aliased_to(self, line: float, sampling: Sampling, strength: float = TOLERANCES.alias) -> bool:
        own = self.frequency * np.arange(1, min(self.nharm, 3) + 1)
        return sampling.has_alias(np.concatenate([line - own, line + own]), strength)


def is_left_over(nominee: Nominee, source: Lines, faint: bool, sampling: Sampling) -> bool:
    """Whether a peak is what subtracting the source has left. `faint` is against the source's own power."""
    width, peak = TOLERANCES.same_line / sampling.duration, nominee.peak
    if any(source.miss(each)[1] < width or source.in_band(each) for each in (nominee.line, peak.frequency)):
        return True
    if faint and source.is_mirrored_to(nominee.line, sampling.segments[0].nyquist, width):
        return True
    # Noise that comes in pulses favours simple fractions of their frequency.
    ratio = Fraction(peak.frequency / source.frequency).limit_denominator(min(2 * peak.nharm, TOLERANCES.simple_ratio))
    commensurate = abs(peak.frequency - ratio * source.frequency) * peak.nharm < width
    return faint and (
        commensurate or any(source.is_aliased_to(each, sampling) for each in (nominee.line, peak.frequency))
    )


def relation(nominee: Nominee, source: Lines, sampling: Sampling) -> str:
    """Of a peak that is known to be the source's doing."""
    line = float(folded(np.array(nominee.line), sampling.segments[0].nyquist))
    harmonic, miss = source.miss(line)
    if miss * sampling.duration < TOLERANCES.same_peak and line == nominee.line and harmonic != nominee.harmonic:
        return HARMONIC
    aliased = miss * sampling.duration > TOLERANCES.same_line and source.is_aliased_to(line, sampling)
    return SIDEBAND if source.in_band(line) and not aliased else ALIAS


def leaders(sources: Sequence[Lines], duration: float) -> list[int]:
    """For each source, strongest first, the one that it is a sideband of, or itself.

    An orbit or a modulation much shorter than the data gives separate lines, each of which looks steady.
    """
    leader, frequency = list(range(len(sources))), np.array([source.frequency for source in sources])
    for three in combinations(range(len(sources)), 3):
        low, middle, high = np.sort(frequency[list(three)])
        even = abs(low + high - 2 * middle) * duration < TOLERANCES.same_peak
        if high - low < middle * (TOLERANCES.triplet if even else TOLERANCES.doppler):
            joined = {leader[each] for each in three}
            leader = [min(joined) if each in joined else each for each in leader]
    for first in sorted({each for each in leader if leader.count(each) > 1}):
        own = frequency[np.equal(leader, first)]
        if own.size:
            family = Lines(sources[first].frequency, sources[first].nharm, float(np.ptp(own)) / 2)
            leader = [first if each > first and family.in_band(frequency[each]) else each for each in leader]
    return leader
