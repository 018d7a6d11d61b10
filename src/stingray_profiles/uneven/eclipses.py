"""A test for deep, narrow eclipses, which clipping would flatten. It asks if the faintest few nights share a phase.

If the noise is the same at all times, all nights are equally likely to be the extreme ones, however far out those lie.
The number of extreme nights in a set of neighbours in phase is then hypergeometric (a scan statistic: Glaz, Naus &
Wallenstein 2001). The trials factor counts every set of neighbours that any trial of the search makes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..candidates.dips import FEWEST_DIPS, MOST_DIPS, shared_phases
from ..candidates.refine import distinct
from ..engine.plan import Plan
from ..noise.curve import Curve, normal_scores, ranks
from ..noise.random_walk import RandomWalks, nights_of
from ..series.trial import Trial
from ..stats.thresholds import SIGMAS

# At most this share of the nights count as extreme. An eclipse that covers more is found by its harmonics.
_LARGEST_SHARE = 0.2
_GROWTH = 1.4  # the ratio between successive numbers of extreme nights, or of their neighbours
_WIDTHS = _GROWTH ** np.arange(-2.0, 2)  # the numbers of neighbours to try, per extreme night
# These frequency offsets, in radians rms of phase, are tried because a Fourier fit locates a narrow eclipse no better.
_NEARBY = np.linspace(-0.2, 0.2, 17)


class Dip(NamedTuple):
    """The centre and the half width of an eclipse, in cycles."""

    centre: float
    half_width: float

    def distance(self, phase: Array) -> Array:
        """Return how far each phase lies after the centre, in half-widths."""
        return ((phase - self.centre + 0.5) % 1 - 0.5) / self.half_width


class Cluster(NamedTuple):
    """The neighbours in phase among which the extreme nights are least likely to lie by chance."""

    logp: float  # for this one set of neighbours
    dip: Dip


@dataclass(frozen=True)
class Eclipses:
    """The eclipse test of one light curve.

    Each night counts once, by its most extreme point, since a bad night is one event.
    """

    plan: Plan
    curve: Curve

    @cached_property
    def _nights(self) -> tuple[Array, Array]:
        """The time and the depth of each night's most extreme point, on the side whose outliers lie farther."""
        curve, night, sides = self.curve, nights_of(self.curve.time), []
        for depth in (curve.deviations, -curve.deviations):
            order = np.lexsort((-depth, night))
            first = order[np.diff(night[order], prepend=-1) > 0]
            sides.append((curve.time[first], depth[first]))
        return max(sides, key=lambda side: np.log(np.maximum(side[1] / SIGMAS, 1)).sum())

    @cached_property
    def _outlying(self) -> int:
        depth = self._nights[1]
        return int(min(int(np.sum(depth > SIGMAS)), _LARGEST_SHARE * depth.size, MOST_DIPS))

    @property
    def are_possible(self) -> bool:
        """True if enough nights are outliers on one side to make an eclipse."""
        return self._outlying >= FEWEST_DIPS

    @cached_property
    def _rank(self) -> Array:
        """The rank of each night, from 0 for the deepest, after removing the red noise that earlier nights predict."""
        (time, depth), white = self._nights, np.ones(self._nights[0].size)
        walks = RandomWalks.at(time)
        best = int(walks.log_odds(normal_scores(depth), white).argmax())
        return ranks(-walks.whitened((depth - np.median(depth))[:, None], white, slice(best, best + 1))[0][0, :, 0])

    @cached_property
    def _extreme(self) -> Array:
        """A mask of the extreme nights (columns), for each number of extreme nights that is tried (rows)."""
        most = min(_LARGEST_SHARE * self._rank.size, MOST_DIPS)
        counts = np.rint(FEWEST_DIPS * _GROWTH ** np.arange(max(np.log(most / FEWEST_DIPS) / np.log(_GROWTH), 1)))
        extreme = self._rank < counts[:, None]
        extreme[:, 1:] &= ~extreme[:, :-1]  # a run of consecutive faint nights also counts as one event
        return extreme

    def cluster(self, trial: Trial, beside: Dip | None = None) -> Cluster:
        """Return the tightest cluster of extreme nights at a trial, leaving out those in an eclipse `beside` it."""
        phase = trial.cycles(self._nights[0]) % 1
        order = np.argsort(phase)
        if beside is not None:
            order = order[np.abs(beside.distance(phase[order])) > 1]
        size, extreme, phase = order.size, self._extreme[:, order], np.append(phase[order], phase[order] + 1)
        running = np.cumsum(np.hstack([0 * extreme[:, :1], extreme, extreme]), axis=1)
        best = Cluster(0.0, Dip(0.0, 0.5))
        for row, marked in zip(running, extreme.sum(axis=1).tolist(), strict=True):
            for width in {round(marked * each) for each in _WIDTHS} - {0, 1}:
                inside = row[width : width + size] - row[:size]
                start = int(inside.argmax())
                if (logp := _log_tail(int(inside[start]), width, marked, size)) < best.logp:
                    own = phase[start + np.flatnonzero(np.diff(row[start : start + width + 1]))]
                    # The eclipse is made wider than the span of the deep nights, because they miss its shallow edges
                    # and lie about one spacing of the nights inside them.
                    best = Cluster(logp, Dip((own[0] + own[-1]) / 2 % 1, 0.6 * np.ptp(own) + 1 / size))
        return best

    def placed(self, trial: Trial) -> Trial:
        """Return the trial, close in frequency to the given one, at which the extreme nights cluster best."""
        nearby = trial.frequency + _NEARBY[np.argsort(np.abs(_NEARBY))] / self.plan.sampling.widths[0]
        if self.plan.grid.frequency.ends[0] <= trial.frequency <= self.plan.grid.frequency.ends[1]:
            nearby = np.clip(nearby, *self.plan.grid.frequency.ends)
        return min((Trial(float(each), trial.template) for each in nearby), key=lambda each: self.cluster(each).logp)

    @cached_property
    def trials(self) -> list[Trial]:
        """The trials at which the extreme nights cluster, the best first."""
        if not self.are_possible:
            return []
        found: list[Trial] = []
        # The deepest third is scanned by itself too, since the other outliers may be bad nights.
        for count in {self._outlying, self._outlying // 3}:
            trials = shared_phases(self.plan, self._nights[0][self._rank < count])
            found += [trials[place] for place in distinct(self.plan, trials, MOST_DIPS)]
        return sorted(found, key=lambda trial: self.cluster(trial).logp)

    def chance_of(self, trial: Trial, first: Dip, second: Dip) -> float:
        """Return the probability that the nights in the `second` eclipse would be as faint as they are by chance.

        Nights in the `first` eclipse are left out. This is a rank test (van der Waerden 1952), which outliers alone
        cannot pass. The probability allows for the second eclipse lying at any phase.
        """
        time, depth = self._nights
        x, y = (dip.distance(trial.cycles(time)) for dip in (first, second))
        scores, profile = normal_scores(depth[np.abs(x) > 1]), np.maximum(1 - y[np.abs(x) > 1] ** 2, 0.0)
        return min(special.ndtr(-scores @ profile / (np.linalg.norm(profile) or 1.0)) / second.half_width, 1.0)

    def logp(self, trial: Trial) -> float:
        """Return the log false-alarm probability of a trial, for the whole search and for either sign."""
        if not self.are_possible:
            return 0.0
        size, ranges = self._rank.size, np.ptp(self.plan.grid.ends, axis=0) * self.plan.sampling.widths
        # A set of neighbours changes each time that two nights pass each other in phase.
        sets = size * np.prod(1 + size * ranges / (2 * np.pi))
        choices, first = len(self._extreme) * _WIDTHS.size, self.cluster(trial := self.placed(trial))
        # A second eclipse counts too, after the trials factor for its own phase and width. A further factor of 4 allows
        # for trying it at all, and for trying either sign.
        second = self.cluster(trial, first.dip).logp + np.log(size * choices)
        return min(
            first.logp + min(second + np.log(1 - min(second, 0.0)), 0.0) + float(np.log(sets * choices * 4)), 0.0
        )


def _log_tail(found: int, drawn: int, marked: int, size: int) -> float:
    """Return the log of the upper tail of the hypergeometric distribution."""

    def ways(n: int, k: Array | int) -> Array:
        return -np.log(n + 1) - special.betaln(k + 1, n - k + 1)

    k = np.arange(found, min(drawn, marked) + 1)
    return float(np.logaddexp.reduce(ways(marked, k) + ways(size - marked, drawn - k)) - ways(size, drawn))
