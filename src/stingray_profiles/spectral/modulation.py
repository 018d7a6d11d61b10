"""The slow changes of a signal's amplitude and phase, which a steady pulse does not describe.

No real source is strictly periodic. One that fades, spins up or orbits leaves power all around its lines, at any
fraction of their height. We shift each line to zero frequency (complex demodulation: Bloomfield 2000), and fit what is
left there with a cubic spline, whose knots are as closely spaced as the data require. The part of the spline in phase
with the steady pulse is a change of brightness, and only the part in quadrature is a change of phase.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..candidates.signals import Drift
from ..kernels.nufft import even_sums, shift
from ..series.base import Pulse, Series
from ..series.sampling import Sampling
from ..series.trial import Trial, harmonics_below
from ..stats.spline import Curve, Spline
from ..stats.thresholds import (
    ALIAS_CORRELATION,
    CLOSE_ODDS,
    DECISIVE_ODDS,
    FEWEST_CYCLES,
    LEFT_BY_A_FIT,
    NEGLIGIBLE,
    SAME_LINE,
)

# A source may spread its power over this fraction of its frequency. Anything broader is a QPO.
WIDEST_BAND = 0.02
# Up to this many steady lines may explain a band in place of a modulation. An orbit makes many more.
_MOST_NEIGHBOURS = 2
_CELLS = 4  # time cells between the most closely spaced knots
_MOST_CELLS = 2**15  # the most time cells for one harmonic, which bounds the run time


@dataclass(frozen=True)
class Modulation:
    trial: Trial
    curves: dict[int, Curve]  # for each modulated harmonic, half the complex amplitude that is added to it
    variance: float
    share: float  # the share of the strongest harmonic's power that is in the modulation
    drift: Drift | None  # None if only the amplitude changes

    @property
    def half_width(self) -> float:
        """The half width, in Hz, of the band around the fundamental that subtracting the modulation removes."""
        return max(0.5 / (curve.spacing * harmonic) for harmonic, curve in self.curves.items())

    @property
    def fitted(self) -> int:
        """The number of fitted parameters."""
        return 2 * sum(curve.knots.size for curve in self.curves.values())

    def __call__(self, time: Array) -> Array:
        total, drift = np.zeros(time.size), self.trial.template.drift(time)
        for harmonic, curve in self.curves.items():
            total += shift(time, curve(time), harmonic, self.trial.frequency, drift).real
        return 2 * total


class _Baseband(NamedTuple):
    """One harmonic shifted to zero frequency and summed in time cells.

    The model is sums = weight × curve + noise, where the noise has the variance `weight`.
    """

    time: Array
    weight: Array
    sums: Array

    def best_curve(self, closest: float, along: complex | None = None) -> tuple[float, Curve | None]:
        """Return the log Bayes factor of the best spacing of knots, and the spline with that spacing.

        If a direction `along` in the complex plane is given, the curve is confined to it, and has half the degrees of
        freedom.
        """
        found: tuple[float, Curve | None] = 0.0, None
        spacing = float(self.time[-1] - self.time[0])
        sums = self.sums if along is None else np.sqrt(2) * (self.sums / along).real
        while spacing >= closest:
            spline = Spline(self.time, self.weight, sums, spacing * (1 - 1e-9), degree=3)
            if variance := spline.variance():
                curve, evidence = spline.fit(variance)
                if along is not None:
                    curve, evidence = replace(curve, values=curve.values * along / np.sqrt(2)), evidence / 2
                if evidence > found[0]:
                    found = evidence, curve
            spacing /= 2
        return found

    def less(self, curve: Array) -> "_Baseband":
        return self._replace(sums=self.sums - self.weight * curve)


def fit_modulation(rest: Series, pulse: Pulse, levels: Array, strongest: int) -> Modulation | None:
    """Return the modulation in data from which the steady `pulse` is subtracted, or None if there is none.

    `levels` holds the noise at each harmonic. The `strongest` harmonic decides whether only the amplitude changes, or
    the phase too.
    """
    period, span = 1 / pulse.trial.frequency, float(rest.time[-1] - rest.time[0])
    closest = max(period / WIDEST_BAND, _CELLS * rest.live / _MOST_CELLS)
    # Knots must be several cycles apart, or the spline could not be distinguished from the pulse's own shape.
    closest = max(min(closest, span / 2.1), 2 * FEWEST_CYCLES * period)
    if closest > span:
        return None
    curves: dict[int, Curve] = {}
    variance, share, drift = 0.0, 0.0, None
    # Above the Nyquist frequency, the band of a harmonic would take in other signals.
    nharm = harmonics_below(rest.nyquist, pulse.trial.frequency, pulse.nharm)
    for harmonic in [strongest, *(k for k in range(1, nharm + 1) if k != strongest)]:
        if curves and harmonic > max(curves) + 2:
            break  # the modulation has faded into the noise, in both the odd and the even harmonics
        # An orbit or a drift spreads harmonic k over k times the band.
        own = max(closest * min(strongest / harmonic, 1), _CELLS * rest.live / _MOST_CELLS, 2 * period)
        time, window, sums = rest.in_cells(own / _CELLS, pulse.trial.times(harmonic))
        noise, steady = rest.norm * levels[harmonic - 1], pulse.coefficients[harmonic] / 2
        band, along = _Baseband(time, window / noise, sums / noise), None
        if harmonic == strongest:
            if time.size < 2 or not steady or not _is_modulated(band, own, steady / abs(steady), Sampling((rest,))):
                return None
            along = steady / abs(steady)
            both, amplitude, phase = (band.best_curve(own, each)[0] for each in (None, along, 1j * along))
            along = along if amplitude > both and phase < np.log(DECISIVE_ODDS) else None
        evidence, spline = band.best_curve(own, along) if time.size > 1 else (0.0, None)
        if spline is None or evidence < np.log(CLOSE_ODDS if harmonic == strongest else DECISIVE_ODDS):
            if harmonic == strongest:
                return None
            continue
        curves[harmonic], curve = spline, spline(time)
        if harmonic == strongest:
            share = float(np.sum(window * np.abs(curve) ** 2) / np.sum(window * np.abs(steady + curve) ** 2))
            drift = _drift(time, window, steady + curve, harmonic)
            # An amplitude that turns negative is a change of phase, so the drift is kept unless it is negligible.
            drift = None if along and drift.share < NEGLIGIBLE else drift
        variance += 2 * float(np.sum(window * np.abs(curve) ** 2))
    return Modulation(pulse.trial, curves, variance, share, drift)


def _is_modulated(band: _Baseband, closest: float, along: complex, sampling: Sampling) -> bool:
    """Return whether a band holds significant power that a few steady neighbouring lines do not explain."""

    def evidence(of: _Baseband) -> float:
        return max(of.best_curve(closest, each)[0] for each in (None, along))

    if (whole := evidence(band)) < np.log(DECISIVE_ODDS):
        return False
    return evidence(_without_neighbours(band, closest, sampling)) > max(np.log(CLOSE_ODDS), LEFT_BY_A_FIT * whole)


def _without_neighbours(band: _Baseband, closest: float, sampling: Sampling) -> _Baseband:
    """Return the band less the strongest steady lines that the sampling resolves from the source's own."""
    reach = _CELLS / (2 * closest)
    step = max(0.1 / sampling.duration, 2 * reach / (16 * _MOST_CELLS))
    size, total, lines = 2 * int(reach / step) + 3, band.weight.sum(), [0.0]
    rest, needed = band, 2 * np.log(DECISIVE_ODDS * (1 + 2 * reach * sampling.duration))  # Z², for the whole band
    for _ in range(_MOST_NEIGHBOURS):
        power = 2 * np.abs(even_sums(band.time, rest.sums.conj(), step, size, 1e-6)) ** 2 / total
        top = 1 + int(power[1:-1].argmax())
        below, highest, above = power[top - 1 : top + 2]
        offset = step * (top - size // 2 + (above - below) / (2 * (2 * highest - below - above) + 1e-300))
        resolved = abs(offset) * sampling.duration > SAME_LINE
        if highest < needed or not resolved or sampling.has_alias(np.array([offset]), ALIAS_CORRELATION):
            break
        lines.append(offset)
        waves, root = np.exp(2j * np.pi * np.outer(band.time, lines)), np.sqrt(band.weight)
        rest = band.less(waves @ np.linalg.lstsq(waves * root[:, None], band.sums / root)[0])
    return rest


def _drift(time: Array, window: Array, whole: Array, harmonic: int) -> Drift:
    """Return how the frequency wanders, from the complex amplitude of one harmonic in each cell."""
    share = 1 - np.abs(window @ (np.abs(whole) * whole)) ** 2 / (window @ np.abs(whole) ** 2) ** 2
    turn = whole[1:] * whole[:-1].conj()
    offset, weight = np.angle(turn) / (2 * np.pi * harmonic * np.diff(time)), np.abs(turn) * window[1:]
    # The phase jumps where the amplitude passes through zero, which spreads power. The range of offsets is made at
    # least wide enough to cover that spread.
    rms = float(np.sqrt(np.average(offset**2, weights=weight)))
    low, high = np.quantile(offset, [0.05, 0.95], weights=weight, method="inverted_cdf")
    least = rms * np.sqrt(max(share, 0.0))
    # The times are weighted by the squared power, so that the noise of the spline adds little where there is no signal.
    lasts = float(np.sqrt(12 * np.cov(time, aweights=window * np.abs(whole) ** 4, ddof=0)))
    return Drift(float(share), (float(min(low, -least)), float(max(high, least))), rms, lasts)
