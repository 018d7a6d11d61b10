"""An amplitude and a phase for each stretch of time: what a source does that a steady pulse does not.

No real source is strictly periodic. One that fades, spins up or orbits leaves power all around its lines, at any
fraction of its own height. We shift each line to zero frequency (complex demodulation: Bloomfield 2000), and fit what
is left there with a cubic spline, whose knots are as closely spaced as the data call for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..kernels.nufft import even_sums
from ..series.base import Pulse, Series
from ..series.sampling import Sampling
from ..series.trial import Trial
from ..stats.spline import Curve, Spline
from .tolerances import TOLERANCES

_CELLS = 4  # between the closest knots
_MOST_CELLS = 2**15
_MOST_LAYERS = 4
_MOST_FREQUENCIES = 2**19


class _Layer(NamedTuple):
    """Half the complex amplitude that is added to one harmonic."""

    harmonic: int
    curve: Curve


@dataclass(frozen=True)
class Modulation:
    trial: Trial
    layers: tuple[_Layer, ...]
    variance: float
    share: float  # of the strongest harmonic's power
    offsets: tuple[float, float]  # from the trial, between which the frequency spends nine tenths of its power
    rms_offset: float

    @property
    def half_width(self) -> float:
        """Of the band around the fundamental that it takes out."""
        return max(0.5 / (layer.curve.spacing * layer.harmonic) for layer in self.layers)

    @property
    def fitted(self) -> int:
        return sum(2 * layer.curve.knots.size for layer in self.layers)

    def __call__(self, time: Array) -> Array:
        phasor = np.exp(2j * np.pi * (self.trial.cycles(time) % 1))
        return sum(
            (2 * (layer.curve(time) * phasor**layer.harmonic).real for layer in self.layers), np.zeros(time.size)
        )


class _Baseband(NamedTuple):
    """One harmonic at zero frequency, in cells: sums = weight × curve + noise of variance `weight`."""

    time: Array
    weight: Array
    sums: Array

    def best_layer(self, harmonic: int, closest: float) -> tuple[float, _Layer | None]:
        """The log Bayes factor of the best spacing of knots, and its fit."""
        found: tuple[float, _Layer | None] = 0.0, None
        spacing = float(self.time[-1] - self.time[0])
        while spacing >= closest:
            spline = Spline(*self, spacing * (1 - 1e-9), degree=3)
            if variance := spline.variance():
                curve, evidence = spline.fit(variance)
                if evidence > found[0]:
                    found = evidence, _Layer(harmonic, curve)
            spacing /= 2
        return found

    def less(self, curve: Array) -> "_Baseband":
        return self._replace(sums=self.sums - self.weight * curve)


def fit_modulation(rest: Series, pulse: Pulse, levels: Array, strongest: int) -> Modulation | None:
    """From the data without the steady `pulse`, whose harmonics have these `levels` of noise. None if it is steady."""
    period, span = 1 / pulse.trial.frequency, float(rest.time[-1] - rest.time[0])
    closest = max(period / TOLERANCES.widest_band, _CELLS * rest.live / _MOST_CELLS)
    closest = max(min(closest, span / 2.1), TOLERANCES.fewest_cycles * period)
    if closest > span:
        return None
    layers: list[_Layer] = []
    variance, summary = 0.0, None
    for harmonic in [strongest, *(k for k in range(1, pulse.nharm + 1) if k != strongest)]:
        # An orbit or a drift spreads harmonic k over k times the band.
        own = max(closest * min(strongest / harmonic, 1), _CELLS * rest.live / _MOST_CELLS)
        time, window, sums = rest.in_cells(own / _CELLS, pulse.trial.times(harmonic))
        noise = rest.norm * levels[harmonic - 1]
        band = _Baseband(time, window / noise, sums / noise)
        found = _layers(band, harmonic, own, Sampling((rest,)) if summary is None else None) if time.size > 1 else []
        curve = sum((layer.curve(time) for layer in found), np.zeros(time.size))
        if summary is None:
            if not found:
                return None
            summary = _describe(time, window, pulse.coefficients[harmonic] / 2, curve, harmonic)
        layers, variance = layers + found, variance + 2 * float(np.sum(window * np.abs(curve) ** 2))
    assert summary is not None
    return Modulation(pulse.trial, tuple(layers), variance, *summary)


def _layers(band: _Baseband, harmonic: int, closest: float, sampling: Sampling | None) -> list[_Layer]:
    """A bright source needs several: each has one variance for all its knots, and leaves the fainter detail."""
    layers: list[_Layer] = []
    while len(layers) < _MOST_LAYERS:
        evidence, layer = band.best_layer(harmonic, closest)
        if layer is None or evidence < (TOLERANCES.still_modulated if layers else TOLERANCES.modulated):
            break
        if sampling is not None and not layers:
            left = _without_neighbours(band, closest, sampling).best_layer(harmonic, closest)[0]
            if left < max(TOLERANCES.still_modulated, TOLERANCES.neighbours_leave * evidence):
                break
        layers.append(layer)
        band = band.less(layer.curve(band.time))
    return layers


def _without_neighbours(band: _Baseband, closest: float, sampling: Sampling) -> _Baseband:
    """Less the strongest steady lines that the sampling tells from the source's own: they are other sources."""
    reach = _CELLS / (2 * closest)
    step = max(0.1 / sampling.duration, 2 * reach / _MOST_FREQUENCIES)
    size, total, lines = 2 * int(reach / step) + 3, band.weight.sum(), [0.0]
    rest = band
    for _ in range(TOLERANCES.most_neighbours):
        power = 2 * np.abs(even_sums(band.time, rest.sums.conj(), step, size, 1e-6)) ** 2 / total
        top = 1 + int(power[1:-1].argmax())
        below, highest, above = power[top - 1 : top + 2]
        offset = step * (top - size // 2 + (above - below) / (2 * (2 * highest - below - above) + 1e-300))
        resolved = abs(offset) * sampling.duration > TOLERANCES.same_line
        if (
            highest < TOLERANCES.neighbour_power
            or not resolved
            or sampling.has_alias(np.array([offset]), TOLERANCES.alias)
        ):
            break
        lines.append(offset)
        waves, root = np.exp(2j * np.pi * np.outer(band.time, lines)), np.sqrt(band.weight)
        rest = band.less(waves @ np.linalg.lstsq(waves * root[:, None], band.sums / root)[0])
    return rest


def _describe(
    time: Array, window: Array, steady: complex, curve: Array, harmonic: int
) -> tuple[float, tuple[float, float], float]:
    whole = steady + curve
    share = np.sum(window * np.abs(curve) ** 2) / np.sum(window * np.abs(whole) ** 2)
    turn = whole[1:] * whole[:-1].conj()
    offset, weight = np.angle(turn) / (2 * np.pi * harmonic * np.diff(time)), np.abs(turn) * window[1:]
    low, high = np.quantile(offset, [0.05, 0.95], weights=weight, method="inverted_cdf")
    return float(share), (float(low), float(high)), float(np.sqrt(np.average(offset**2, weights=weight)))
