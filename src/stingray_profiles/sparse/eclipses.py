"""A test for deep, narrow eclipses, which taming would flatten: do the faintest few points share a phase?

If the noise is the same at all times, any points are as likely as any others to be the extreme ones, however far out
they lie. So their number among some neighbours in phase is hypergeometric (a scan statistic: Glaz, Naus & Wallenstein
2001), and we pay for every set of neighbours that any trial of the search makes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._base import Array
from ..engine.plan import Plan
from ..series.trial import Trial
from .curve import Curve, ranks

FEWEST = 5  # points in eclipse. Any four outliers share a phase at some period
_GROWTH = 1.4  # from one number of extreme points to the next
_WIDTHS = np.array([0.7, 1.0, 1.4])  # numbers of neighbours, over that of the extreme points
_OUTLYING = 3.0  # sigmas of the scatter
_NEARBY = np.linspace(-0.2, 0.2, 17)  # radians rms: a Fourier fit places a narrow eclipse no better
_LARGEST_SHARE, _MOST = 0.2, 50  # of the points. The other test finds anything with more


@dataclass(frozen=True)
class Eclipses:
    plan: Plan
    curve: Curve

    @cached_property
    def outliers(self) -> int:
        """Their number on one side, if that could be an eclipse's and not the noise's own tails; otherwise 0."""
        fewer, more = sorted(int(np.sum(sign * self.curve.deviations > _OUTLYING)) for sign in (1, -1))
        return more * (more >= FEWEST + 1.5 * fewer and self.curve.time.size * _LARGEST_SHARE > FEWEST)

    @property
    def are_faint(self) -> bool:
        """Whether there may be one that too few points show for a Fourier series to find it."""
        return 0 < self.outliers <= _MOST

    @cached_property
    def _extreme(self) -> Array:
        """For each sign and number (rows), which points are the extreme ones."""
        curve, size = self.curve, self.curve.time.size
        most = min(_LARGEST_SHARE * size, _MOST)
        counts = np.rint(FEWEST * _GROWTH ** np.arange(np.log(most / FEWEST) / np.log(_GROWTH)))
        # Only what the earlier points did not foretell is independent.
        own = slice(curve.wander, curve.wander + 1)
        place = ranks(curve.wanders.whitened(curve.deviations[:, None], np.ones(size), own)[0][0, :, 0])
        extreme = np.vstack([place < counts[:, None], place >= size - counts[:, None]])
        extreme[:, 1:] &= ~extreme[:, :-1]  # a bad night is one event
        return extreme

    def _logp(self, trial: Trial, ranges: Array) -> float:
        """Of the best frequency near a trial, in a search that spans so many radians rms of each parameter."""
        if not self.are_faint:
            return 0.0
        time, size, extreme = self.curve.time, self.curve.time.size, self._extreme
        nearby = trial.frequency + _NEARBY / self.plan.sampling.widths[0]
        frequency = np.unique(np.clip(nearby, *self.plan.grid.frequency.ends))
        order = np.argsort((frequency[:, None] * time + trial.template.cycles(time)) % 1)
        logp = 0.0
        for row in extreme:
            running = np.cumsum(np.tile(row[order], 2), axis=1)
            for width in np.rint(row.sum() * _WIDTHS).astype(int).tolist():
                found = np.max(running[:, width : width + size] - running[:, :size])
                logp = min(logp, _log_tail(int(found), width, int(row.sum()), size))
        # A set of neighbours changes each time that two points pass each other in phase.
        return logp + float(np.log(size * np.prod(1 + size * ranges / (2 * np.pi)) * len(extreme) * _WIDTHS.size))

    def logp(self, trial: Trial) -> float:
        """For the whole search, and for either sign."""
        return min(self._logp(trial, np.ptp(self.plan.grid.ends, axis=0) * self.plan.sampling.widths), 0.0)

    def log_odds(self, trial: Trial) -> float:
        """Of an eclipse within a radian of a trial, against outliers at random phases."""
        return -self._logp(trial, np.ones(1))


def _log_tail(found: int, drawn: int, marked: int, size: int) -> float:
    """Of the hypergeometric distribution."""

    def ways(n: int, k: Array | int) -> Array:
        return -np.log(n + 1) - special.betaln(k + 1, n - k + 1)

    k = np.arange(found, min(drawn, marked) + 1)
    return float(np.logaddexp.reduce(ways(marked, k) + ways(size - marked, drawn - k)) - ways(size, drawn))
