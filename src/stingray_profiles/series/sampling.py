"""The width of a peak and the strength of its side lobes, as the sampling determines them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..kernels.nufft import even_sums
from ..stats.thresholds import FEWEST_CYCLES
from .base import Series
from .points import Points
from .trial import STEADY, Template

_MOST_POINTS = 2**16


def outline(series: Series) -> tuple[Array, Array]:
    """Return at most `_MOST_POINTS` times, with weights that sum to 1, that approximate the data's sampling."""
    stride, weight = -(-series.time.size // _MOST_POINTS), series.noise_weights
    time = np.ascontiguousarray(series.time[stride // 2 :: stride])
    if not weight.size:
        return time, np.full(time.size, 1 / time.size)
    weight = np.add.reduceat(weight, np.arange(time.size) * stride)
    return time, np.divide(weight, weight.sum(), out=weight)


def window_power(series: Series, step: float, size: int) -> Array:
    """Return the squared spectral window: the correlation between powers 0, 1, 2 … steps apart in frequency."""
    time, weight = outline(series)
    centred = weight * np.exp(2j * np.pi * (size // 2) * step * time)
    return np.abs(even_sums(time, centred, step, size, 1e-5)) ** 2


@dataclass(frozen=True)
class Sampling:
    """The sampling of the segments of one search, and its metric near one template.

    The metric is the covariance of ∂phase/∂parameter over the sampling (Owen 1996, PRD 53, 6749; Brady et al.
    1998, PRD 57, 2101). A change Δ of the parameters loses the fraction ΔᵀgΔ of a sinusoid's power.
    """

    segments: tuple[Series, ...]
    template: Template = STEADY
    fixed: tuple[int, ...] = ()  # These are the indices in `Trial.vector` of the parameters that are not searched.

    @cached_property
    def root(self) -> Array:
        """The triangular factor R of the metric g = RᵀR, in radians per unit of each parameter (0 for fixed ones)."""
        searched, parts = [place for place in range(1 + len(self.template.values)) if place not in self.fixed], []
        for time, weight in map(outline, self.segments):
            every = [time, *self.template.slopes(time)] if len(searched) > 1 else [time]
            slopes = np.array([every[place] for place in searched])
            slopes -= np.einsum("in,n->i", slopes, weight)[:, None]
            slopes *= np.sqrt(weight, out=weight)
            parts.append(slopes)
        # Gram-Schmidt is applied to the phase derivatives themselves. Forming the metric would lose half of their
        # digits, which leaves too few for a distant epoch.
        slopes, root = (
            parts[0] if len(parts) == 1 else np.hstack(parts),
            np.zeros((len(searched) + len(self.fixed),) * 2),
        )
        whole = np.sqrt(np.einsum("in,in->i", slopes, slopes))
        for i, (place, slope) in enumerate(zip(searched, slopes, strict=True)):
            # A parameter that is fully degenerate with the others still needs a finite step.
            root[place, place] = length = max(np.sqrt(np.einsum("n,n", slope, slope)), 1e-6 * whole[i], 1e-100)
            root[place, searched[i + 1 :]] = along = np.einsum("in,n->i", slopes[i + 1 :], slope) / length
            slopes[i + 1 :] -= along[:, None] / length * slope
        return 2 * np.pi * root / np.sqrt(len(parts))

    @property
    def widths(self) -> Array:
        """The rms phase change, in radians per unit of each parameter, after the earlier parameters are refitted.

        A larger value means a narrower peak in that parameter.
        """
        return np.diagonal(self.root)

    def directions(self, free: Array) -> Array:
        """Return independent changes (columns) of the `free` parameters, each shifting the phase by 1 radian rms."""
        scale = np.linalg.norm(self.root[:, free], axis=0)
        if scale.size == 1:
            return free[:, None] / scale
        own = np.linalg.qr(self.root[:, free] / scale, mode="r")
        changes = np.zeros((free.size, scale.size))
        changes[free] = np.linalg.inv(own * np.sign(np.diagonal(own))[:, None]) / scale[:, None]
        return changes

    def distance(self, change: Array) -> float:
        """Return the rms phase shift, in radians, that a change of the parameters causes."""
        return float(np.linalg.norm(self.root @ change))

    @property
    def duration(self) -> float:
        """The length of an uninterrupted observation whose peaks would have the same width."""
        return float(self.widths[0] * np.sqrt(12) / (2 * np.pi))

    def window_power(self, step: float, size: int) -> Array:
        """Return the squared spectral window at lags of 0, 1, 2 … steps, averaged over up to eight segments."""
        some = self.segments[:: -(-len(self.segments) // 8)]
        return np.mean([window_power(series, step, size) for series in some], axis=0)

    def correlation(self, lags: Array) -> Array:
        """Return the first segment's squared spectral window: the correlation between powers at these lags, in Hz."""
        return np.abs(self._outline.sums(np.abs(lags), STEADY, 1)[1]) ** 2

    @cached_property
    def _outline(self) -> Points:
        return Points(*outline(self.segments[0]))

    def has_alias(self, lags: Array, strength: float) -> bool:
        """Return whether the squared spectral window exceeds `strength` near any of these lags, in Hz.

        It must also exceed ten times the level that random times give by chance.
        """
        if (key := lags.tobytes()) not in self._highest:  # Each pair of a star's many signals is compared repeatedly.
            near = (lags[:, None] + np.linspace(-1.5, 1.5, 7) / self.duration).ravel()
            highest = self.correlation(near).max()
            self._highest[key] = highest * (highest > 10 * np.sum(self._outline.weight**2))
        return bool(self._highest[key] > strength)

    @cached_property
    def _highest(self) -> dict[bytes, float]:
        return {}

    def may_alias_a_trend(self, powers: Array, frequency: float, strength: float) -> bool:
        """Return whether one of a light curve's strongest harmonics may be the alias of a trend, as 1/d is at night.

        A trend has a few cycles in the data, so its alias lies that many Fourier bins from a peak of the spectral
        window. That peak must have a power above `strength`.
        """
        reach = FEWEST_CYCLES / self.duration
        lines = frequency * (1 + np.flatnonzero(powers >= powers.max() / 2))
        # Lower lines are left out, because they would reach into the main lobe of the spectral window.
        lines = lines[lines > 3 * reach]
        near = (lines[:, None] + np.array([-0.75, 0, 0.75]) * reach).ravel()
        return bool(self.segments[0].dof and lines.size) and self.has_alias(near, strength)
