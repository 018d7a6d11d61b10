"""The search for Lorentzian peaks on a smooth spectrum, by the likelihood of Whittle (1953, Ark. Mat. 2, 423).

A peak must be higher than the spectrum on each side of it, since a bend is not a peak. A quick scan finds such places,
and a Lorentzian is then fitted at each.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..stats.thresholds import BROADEST, DECISIVE_ODDS, FEWEST_DOF, MOST_TRIES, NARROWEST, NEGLIGIBLE, SAME_LINE, SIGMAS
from .periodogram import NoisePowers

CELL = 0.5 / NARROWEST  # The powers are summed in cells of this width in log frequency.
# The continuum is a parabola in the logarithms, which is fitted within this many times 1/√Q of the peak. That is three
# full widths for the broadest peak, and covers less of the spectrum's own structure for narrower ones.
_REACH = 2.0
_REACHED_POWERS = 100  # That range is widened to hold this many powers, or the parabola itself could follow the peak.
_FEWEST_POWERS = 20  # A fit has six parameters, and needs at least this many independent powers.
_SHARPEST_FLANK = 0.55  # A peak's significance is about this times the sum of those of its rise and its fall.


class Lorentzian(NamedTuple):
    """A fitted peak, whose powers are relative to the stated white noise."""

    frequency: float
    error: float
    width: float  # the full width at half maximum
    height: float
    continuum: float  # the level under the centroid
    ratio: float  # the rise of twice the log likelihood

    def at(self, frequency: Array | float) -> Array:
        return self.height / (1 + np.square(2 * (frequency - self.frequency) / self.width))

    @property
    def area(self) -> float:
        """The integral over positive frequencies."""
        return self.height * self.width / 2 * float(np.pi / 2 + np.arctan(2 * self.frequency / self.width))


class _Cells(NamedTuple):
    position: Array  # the mean log frequency
    number: Array  # of independent powers
    power: Array  # the mean

    @classmethod
    def of(cls, powers: NoisePowers) -> "_Cells":
        position = np.log(powers.frequency)
        starts = np.flatnonzero(np.diff(np.floor(position / CELL), prepend=np.inf))
        count, moment, total = (np.add.reduceat(powers.count * each, starts) for each in (1.0, position, powers.power))
        return cls(moment / count, count, total / count + 1e-300)


def _deviance(count: Array, power: Array, level: Array) -> Array:
    """Return twice the log likelihood that mean powers lose if they are given this level."""
    return 2 * count * np.maximum(power / level - 1 - np.log(power / level), 0.0)


def _scan(cells: _Cells, band: Array, live: float) -> tuple[Array, Array, Array]:
    """Return the log frequency, the Q and the rough significance of each box that is higher than both its sides."""
    qualities = np.geomspace(1.2 * BROADEST, NARROWEST, round(2 * np.log2(NARROWEST / BROADEST)))
    centres = [np.arange(np.log(band[0]), np.log(band[1]), max(0.25 / quality, CELL)) for quality in qualities]
    centre, quality = np.concatenate(centres), np.repeat(qualities, list(map(len, centres)))
    is_resolved = (np.exp(centre) * live > SAME_LINE * quality) & (quality * np.log(band[1] / band[0]) > 1)
    centre, quality = centre[is_resolved], quality[is_resolved]
    edges = np.searchsorted(cells.position, centre + np.array([[-3], [-0.8], [-0.5], [0.5], [0.8], [3]]) / quality)
    # The sums run from the highest frequency, so that those of steep red noise do not swamp the others.
    count, total = (
        -np.diff(np.append(np.cumsum(each[::-1])[::-1], 0)[edges], axis=0)[::2].clip(max=-1e-100)
        for each in (cells.number, cells.number * cells.power)
    )
    mean, pooled = total / count, (total[1] + total[::2]) / (count[1] + count[::2])
    ratio = _deviance(count[1], mean[1], pooled) + _deviance(count[::2], mean[::2], pooled)
    sides = np.sign(mean[1] - mean[::2]) * np.sqrt(ratio)
    is_peak = sides.min(axis=0) > SIGMAS
    return centre[is_peak], quality[is_peak], _SHARPEST_FLANK * sides.sum(axis=0)[is_peak]


def _fit(cells: _Cells, centre: float, quality: float, live: float) -> Lorentzian | None:
    """Return the best Lorentzian near a log frequency, or None if there is none of a width that counts as a peak."""
    from scipy.optimize import least_squares

    reach = max(_REACH / np.sqrt(quality), np.arcsinh(_REACHED_POWERS / 2 / (np.exp(centre) * live)))
    position, count, power = (each[np.abs(cells.position - centre) < reach] for each in cells)
    unit, offset = np.exp(centre) / quality, (position - centre) / reach
    terms, across = np.vander(offset, 3), (np.exp(position) - np.exp(centre)) / unit
    root, is_beside = np.sqrt(count), np.abs(across) > 1
    narrowest = np.log(max(quality / NARROWEST, SAME_LINE / live / unit))
    low, high = [*[-np.inf] * 3, -200, -2, narrowest], [*[np.inf] * 3, 200, 2, np.log(quality / BROADEST)]
    if count.sum() < _FEWEST_POWERS or not FEWEST_DOF < is_beside.sum() < position.size or narrowest >= high[-1]:
        return None

    def residuals(values: Array) -> Array:
        level = np.exp(np.clip(terms @ values[:3], -200, 200))
        if values.size > 3:
            level = level + np.exp(values[3]) / (1 + (2 * (across - values[4]) / np.exp(values[5])) ** 2)
        return np.sign(power - level) * np.sqrt(_deviance(count, power, level))

    start = np.linalg.lstsq((terms * root[:, None])[is_beside], (np.log(power) * root)[is_beside])[0]
    smooth = least_squares(residuals, start)
    height = np.log(np.average(power[~is_beside], weights=count[~is_beside]))
    fit = least_squares(residuals, np.clip([*start, height, 0, 0], low, high), bounds=(low, high))
    frequency, error = np.exp(centre) + unit * fit.x[4], unit * np.sqrt(np.linalg.pinv(fit.jac.T @ fit.jac)[4, 4])
    if fit.x[5] > high[5] - NEGLIGIBLE or abs(np.log(max(frequency, 1e-300)) - centre) > reach:
        return None
    # The continuum under a peak that is far higher is not measured, so it is given a floor.
    under = max(np.polyval(fit.x[:3], (np.log(frequency) - centre) / reach), fit.x[3] - np.log(DECISIVE_ODDS))
    width, ratio = unit * np.exp(fit.x[5]), 2 * (smooth.cost - fit.cost)
    return Lorentzian(*map(float, (frequency, error, width, np.exp(fit.x[3]), np.exp(under), ratio)))


def lorentzians(powers: NoisePowers, band: Array, may_count: Callable[[float, float], bool]) -> Iterator[Lorentzian]:
    """Yield the peaks whose centroids lie in a band, the clearest first.

    `may_count` is given a rough likelihood ratio and a Q, and says whether such a peak is worth a fit.
    """
    cells = _Cells.of(powers)
    centre, quality, sigma = _scan(cells, band, powers.live)
    for _ in range(MOST_TRIES):
        if not sigma.size or not may_count(sigma[top := sigma.argmax()] ** 2, quality[top]):
            return
        is_left = np.abs(centre - centre[top]) > 1 / quality[top]
        # The second fit covers the range that suits the width which the first has found.
        peak = _fit(cells, centre[top], quality[top], powers.live)
        peak = peak and _fit(cells, np.log(peak.frequency), peak.frequency / peak.width, powers.live)
        if peak and band[0] <= peak.frequency <= band[1] and peak.width < band[1] - band[0]:
            yield peak
            is_left &= np.abs(np.exp(centre) - peak.frequency) > SAME_LINE * peak.width
            cells = cells._replace(power=cells.power / (1 + peak.at(np.exp(cells.position)) / peak.continuum))
        centre, quality, sigma = centre[is_left], quality[is_left], sigma[is_left]
