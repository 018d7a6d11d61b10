"""How the sampling decides the width of a peak and the strength of its side lobes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..inputs.dataset import regular_step
from ..kernels.direct import direct_sums
from ..kernels.nufft import even_sums
from .base import Series

_MOST_POINTS = 2**16


def _outline(series: Series) -> tuple[Array, Array]:
    """A bounded number of times that share the noise as the data's do."""
    stride, weight = -(-series.time.size // _MOST_POINTS), series.noise_weights
    time = series.time[stride // 2 :: stride]
    weight = np.add.reduceat(weight, np.arange(time.size) * stride) if weight.size else np.ones(time.size)
    return time, weight / weight.sum()


def window_power(series: Series, step: float, size: int) -> Array:
    """The correlation between powers 0, 1, 2 … steps apart in frequency."""
    time, weight = _outline(series)
    centred = weight * np.exp(2j * np.pi * (size // 2) * step * time)
    return np.abs(even_sums(time, centred, step, size, 1e-5)) ** 2


@dataclass(frozen=True)
class Sampling:
    """The sampling of the segments of one search."""

    segments: tuple[Series, ...]

    @cached_property
    def metric(self) -> Array:
        """The covariance of the phase, in radians², per unit change of frequency and of fdot."""
        total = np.zeros((2, 2))
        for time, weight in map(_outline, self.segments):
            slopes = np.array([time, time * time / 2])
            slopes -= (slopes * weight).sum(axis=1, keepdims=True)
            total += np.einsum("in,jn,n->ij", slopes, slopes, weight)
        return (2 * np.pi) ** 2 * total / len(self.segments)

    @cached_property
    def widths(self) -> Array:
        """Radians of rms phase per Hz, and per Hz/s once the frequency has made up what it can."""
        (ff, cross), (_, dd) = self.metric
        return np.sqrt([ff, max(dd - cross * cross / ff, 1e-12 * dd)])

    @property
    def duration(self) -> float:
        """The length of an unbroken observation with peaks as narrow."""
        return float(self.widths[0] * np.sqrt(12) / (2 * np.pi))

    @cached_property
    def nyquist(self) -> float:
        """Of evenly sampled measurements; infinite for other data."""
        cadence = None if self.segments[0].window is None else regular_step(self.segments[0].time)
        return 0.5 / cadence if cadence else np.inf

    def window_power(self, step: float, size: int) -> Array:
        """As `window_power`, averaged over a few of the segments."""
        some = self.segments[:: -(-len(self.segments) // 8)]
        return np.mean([window_power(series, step, size) for series in some], axis=0)

    def echoes(self, lags: Array, strength: float) -> bool:
        """Whether powers about one of these lags apart, in Hz, are correlated this strongly, beyond chance."""
        near = (lags[:, None] + np.linspace(-1.5, 1.5, 7) / self.duration).ravel()
        time, weight = _outline(self.segments[0])
        correlation = np.abs(direct_sums(time, weight, near, np.zeros(near.size), 1)[1]) ** 2
        return bool(correlation.max() > max(strength, 10 * np.sum(weight * weight)))
