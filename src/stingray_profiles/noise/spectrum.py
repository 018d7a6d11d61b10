"""The fitted spectrum of the noise, and its uncertainty.

The significance of a peak is the probability that this uncertain noise reaches it: a posterior predictive p-value, as
in Vaughan (2010, MNRAS 402, 307). Where the data agree with the stated noise, the stated noise is used, so no
sensitivity is lost.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base import Array
from ..stats.distributions import over_noise
from ..stats.thresholds import DECISIVE_ODDS, LINE_POWER, NEGLIGIBLE, SIGMAS
from .periodogram import NoisePowers, noise_sources
from .pieces import Cells, Pieces

# Cells are this wide in log frequency, a third of the width of a QPO with Q = 8. Anything much sharper is a signal.
_CELL_WIDTH = 0.04
# A piece holds at least this many independent powers. With fewer, any line could be a piece of noise by itself.
_FEWEST_POWERS = 7
# The continuum is fitted with longer pieces, and with powers clipped at a multiple of the level. A signal at the
# detection threshold that is left in the data then raises the level around it by about a tenth.
_FEWEST_FOR_CONTINUUM, _CLIP_FOR_CONTINUUM = 30, 3.0
# This power lies at the threshold of a typical search (p = 3e-7 for one trial). The uncertainty of the noise level is
# summarised by its effect at this power.
_THRESHOLD_POWER = 15.0
# The stated noise is kept where it is probable and the fit would change the log p of `_THRESHOLD_POWER` by less than
# this.
_LOGP_TOLERANCE = 0.7
# A trend that leaks this much power would turn an ordinary noise peak into a detection.
_LEAKAGE_LIMIT = _THRESHOLD_POWER / 3
_DECIMALS = 3  # The level is computed at log frequencies of this many decimals, since many trials share their lines.
_DEAD_TIME_FREQUENCIES = 48  # The noise is looked at for dead time at this many frequencies, evenly in the logarithm.


class HarmonicLevels(NamedTuple):
    """The noise level at some frequencies, and its uncertainty."""

    level: Array  # relative to the stated white noise
    # The level is as precise as the mean of this many powers, which is infinite where the stated noise is kept.
    independent: Array
    departs: Array  # whether the noise differs decisively from the stated noise

    def first(self, nharm: int) -> "HarmonicLevels":
        """Return the levels of the first `nharm` harmonics. Any beyond those measured get the level of the last."""
        place = np.minimum(np.arange(nharm), self.level.size - 1)
        return HarmonicLevels(*(part[place] for part in self))

    def whiten(self, added: Array) -> Array:
        """Return each harmonic's power (rows), normalised to be distributed as for white noise of a known level."""
        level, independent, _ = self.first(len(added))
        return over_shared_noise(added, level[:, None], independent[:, None])


WHITE = HarmonicLevels(np.ones(1), np.full(1, np.inf), np.zeros(1, bool))  # the stated noise, exactly known


def over_shared_noise(added: Array, level: Array, independent: Array) -> Array:
    """Return each harmonic's power (rows) normalised as by `over_noise`, for levels whose errors are correlated.

    All the levels come from one fit, so they err together. That matters more when more harmonics are strong.
    """
    effect = np.maximum(added / level - 2, 1e-9) * np.maximum(independent**-0.5, 1e-12)
    shared = effect.sum(axis=0) / np.sqrt(np.sum(effect**2, axis=0) + 1e-300)
    return over_noise(added, level, independent / shared)


@dataclass(frozen=True)
class NoiseSpectrum:
    powers: NoisePowers
    lowest: float  # This is the lowest credible level, which keeps rounding errors from being taken for signals.
    _known: dict[float, tuple[float, float, bool]] = field(default_factory=dict, init=False)  # keyed by log frequency

    def _fit(self, highest: Array, fewest: float, kept: float = 1.0, like: Pieces | None = None) -> Pieces:
        """Fit the piecewise model to the powers clipped at `highest`. Clipping leaves the fraction `kept` of noise."""
        count, position = self.powers.count, np.log(self.powers.frequency)
        power = np.clip(self.powers.power, self.lowest * 1e-3, highest) / kept
        # Cells are at least one independent power wide.
        wide = np.cumsum(np.minimum(np.diff(position, prepend=position[0]) / _CELL_WIDTH, count))
        starts = np.flatnonzero(np.diff(np.floor(wide), prepend=-1))
        number, moment, total = (np.add.reduceat(count * each, starts) for each in (1.0, position, power))
        return Pieces.fitted(Cells(moment / number, number, total), fewest, like)

    @cached_property
    def _pieces(self) -> Pieces:
        rough = _rough_level(self.powers.power, np.cumsum(self.powers.count))
        return self._fit(LINE_POWER * np.maximum(rough, self.lowest), _FEWEST_POWERS)

    @cached_property
    def continuum(self) -> tuple[Array, Array]:
        """The log frequency and log level of each cell, fitted so that signals still in the data raise them little."""
        level = self._level_of_powers(_FEWEST_FOR_CONTINUUM)
        kept = -np.expm1(-_CLIP_FOR_CONTINUUM) if self.powers.averaged == 1 else 1.0
        pieces = self._fit(_CLIP_FOR_CONTINUUM * level, _FEWEST_FOR_CONTINUUM, kept, self._pieces)
        return pieces.cells.position, np.maximum(pieces.summary(_FEWEST_FOR_CONTINUUM)[0], np.log(self.lowest))

    @cached_property
    def smooth(self) -> Array:
        """The fitted level at each of the `powers`."""
        return self._level_of_powers(_FEWEST_POWERS)

    def _level_of_powers(self, fewest: float) -> Array:
        position, level = self._pieces.cells.position, self._pieces.summary(fewest)[0]
        return np.maximum(np.exp(np.interp(np.log(self.powers.frequency), position, level)), self.lowest)

    def departs(self, low: float, high: float) -> bool:
        """Return whether the noise differs decisively from the stated noise anywhere between two frequencies."""
        mean, white = self._pieces.summary(_FEWEST_POWERS)
        low = low if high <= self.powers.nyquist else self.powers.frequency[0]
        first, last = np.abs(self._pieces.cells.position - np.log([[low], [high]])).argmin(axis=1)
        leakage, off = self.powers.leakage, (white < 1 / DECISIVE_ODDS) & (np.abs(mean) > NEGLIGIBLE)
        leaks = leakage.power[(leakage.frequency >= low) & (leakage.frequency <= high)]
        return bool(off[first : last + 1].any() or leaks.max(initial=0.0) > _LEAKAGE_LIMIT)

    def at(self, lines: Array, leaking: float = 1.0) -> HarmonicLevels:
        """Return the noise at these frequencies, including the fraction `leaking` of the leakage.

        Above the Nyquist frequency all of the leakage is included, because none is ever subtracted there.
        """
        lines, is_mirrored = noise_sources(lines, self.powers.nyquist)
        lines, share = np.maximum(lines, self.powers.frequency[0] / 2), np.maximum(leaking, is_mirrored)
        positions = np.log(lines).round(_DECIMALS).tolist()
        self._known.update({position: self._at(position) for position in set(positions) - self._known.keys()})
        level, independent, departs = np.array([self._known[position] for position in positions]).T
        leak = self.powers.leakage(lines, is_mirrored)
        leak = np.where(leak > NEGLIGIBLE * level, leak, 0.0)
        return HarmonicLevels(
            np.maximum(level + share * leak, self.lowest), independent, (departs > 0) | (leak > _LEAKAGE_LIMIT)
        )

    def is_stated_at(self, lines: Array, leaking: float = 1.0) -> bool:
        """Return whether the stated noise is kept at all these frequencies."""
        level, independent, _ = self.at(lines, leaking)
        return bool(np.all((level == 1) & np.isinf(independent)))

    def dead_time_levels(self, lines: Array) -> HarmonicLevels:
        """Return the share of the power at these frequencies that dead time leaves, which is 1 where none is seen.

        Dead time lowers the power of a weak pulse as much as it does that of the noise (van der Klis 1989). Red noise
        can mask the deficit, so each frequency gets the lowest level at or above it.
        """
        above = np.geomspace(lines.min(), max(self.powers.frequency[-1], lines.max()), _DEAD_TIME_FREQUENCIES)
        if not self.departs(above[0], above[-1]):
            return WHITE.first(lines.size)
        level, independent, departs = self.at(above, 0.0)
        level = np.where(departs & (level < 1), level, 1.0)
        # A level that is lower only within its error does not replace a nearer one.
        ceiling = level * (1 + SIGMAS / np.sqrt(independent))
        starts = np.searchsorted(above, lines, "right").clip(1) - 1
        places = [start + int(np.argmax(level[start:] <= ceiling[start:].min())) for start in starts.tolist()]
        return HarmonicLevels(level[places], np.where(level < 1, independent, np.inf)[places], level[places] < 1)

    def _at(self, position: float) -> tuple[float, float, bool]:
        white, mean, surprise, scaled_surprise = self._pieces.at(position, _FEWEST_POWERS, _THRESHOLD_POWER)
        if white > 0.5 and abs(surprise - _THRESHOLD_POWER) < _LOGP_TOLERANCE:
            return 1.0, np.inf, False
        known = np.exp(np.interp(scaled_surprise, _MINUS_LOGP, _LOG_INDEPENDENT))
        return float(np.exp(mean)), float(known), bool(white < 1 / DECISIVE_ODDS and abs(mean) > NEGLIGIBLE)


# This table gives −log p of the power `_THRESHOLD_POWER` against the log of the number of powers whose mean is the
# level.
_LOG_INDEPENDENT = np.linspace(-3, 12, 151)
_MINUS_LOGP = over_noise(2 * _THRESHOLD_POWER, 1.0, np.exp(_LOG_INDEPENDENT)) / 2


def _rough_level(power: Array, running: Array) -> Array:
    """Return a rough noise level for each power, from the highest median of its own block and the two adjacent ones.

    The blocks become narrower towards the lowest frequencies.
    """
    edges = [0.0]
    while edges[-1] < running[-1]:
        edges.append(
            edges[-1] + min(max(edges[-1] / 2, 2), max(2 * _FEWEST_POWERS, _CELL_WIDTH * min(edges[-1], 10_000)))
        )
    starts = np.unique(np.searchsorted(running, edges[:-1]))
    blocks = pairwise([*starts.tolist(), power.size])
    medians = np.array([np.sort(power[first:stop])[(stop - first) // 2] for first, stop in blocks]) / np.log(2)
    return np.repeat(ndimage.maximum_filter1d(medians, 3, mode="nearest"), np.diff(starts, append=power.size))
