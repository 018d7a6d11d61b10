"""A test for deep, narrow eclipses, which ranking would flatten. It asks if the faintest few visits share a phase.

A visit is a night or, if that lasts more than a small part of the period, a piece of one. If the noise is the same at
all times, all visits are equally likely to be the extreme ones, however far out those lie. The number of extreme visits
in a set of neighbours in phase is then hypergeometric (a scan statistic: Glaz, Naus & Wallenstein 2001). The trials
factor counts every set of neighbours that any trial of the search makes.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..candidates.dips import MOST_DIPS, shared_phases
from ..candidates.refine import distinct
from ..engine.plan import Plan
from ..model.eclipse import FIRST_INGRESS, Eclipse
from ..noise.curve import Curve, normal_scores, ranks
from ..noise.random_walk import RandomWalks, nights_of
from ..series.trial import Trial
from ..stats.thresholds import FEWEST_DIPS, MOST_PEAKS, SIGMAS
from .evidence import ECLIPSE_PRIOR

# At most this share of the visits count as extreme. An eclipse that covers more is found by its harmonics.
_LARGEST_SHARE = 0.2
_GROWTH = 1.4  # the ratio between successive numbers of extreme visits, or of their neighbours
_WIDTHS = _GROWTH ** np.arange(-2.0, 2)  # the numbers of neighbours to try, per extreme visit
# These frequency offsets, in radians rms of phase, are tried because a Fourier fit locates a narrow eclipse no better.
_NEARBY = np.linspace(-0.2, 0.2, 11)
_VISITS_PER_CYCLE = 32  # A visit lasts at most this part of the period, which is the length of a narrow eclipse.


class Cluster(NamedTuple):
    """The neighbours in phase among which the extreme visits are least likely to lie by chance."""

    logp: float  # for this one set of neighbours
    eclipse: Eclipse


@dataclass(frozen=True)
class _Visits:
    """The most extreme point of each visit. A visit counts once, since a passing cloud is one event."""

    time: Array
    depth: Array

    @classmethod
    def of(cls, time: Array, depth: Array, longest: float) -> "_Visits":
        night = nights_of(time)
        piece = (time - time[np.searchsorted(night, night)]) // longest
        visit = np.cumsum((np.diff(night, prepend=0) != 0) | (np.diff(piece, prepend=0) != 0))
        order = np.lexsort((-depth, visit))
        deepest = order[np.diff(visit[order], prepend=-1) > 0]
        return cls(time[deepest], depth[deepest])

    @cached_property
    def rank(self) -> Array:
        """The rank of each visit, from 0 for the deepest, after removing the red noise that earlier visits predict."""
        if np.unique(self.time).size < FEWEST_DIPS:
            return ranks(-self.depth)
        walks, white = RandomWalks.at(self.time), np.ones(self.time.size)
        best = int(walks.log_odds(normal_scores(self.depth), white).argmax())
        depth = (self.depth - np.median(self.depth))[:, None]
        return ranks(-walks.filter(white, best).whitened(depth)[:, 0])

    @property
    def outlying(self) -> int:
        """The number of visits that may be in eclipse. Gaussian noise would make about one visit as deep, or none."""
        least = max(SIGMAS, -special.ndtri(1 / self.depth.size))
        return int(min(int(np.sum(self.depth > least)), _LARGEST_SHARE * self.depth.size, MOST_DIPS))

    @cached_property
    def extreme(self) -> tuple[Array, Array]:
        """The indices of the deepest visits, and which of them (columns) are extreme for each number tried (rows)."""
        most = min(_LARGEST_SHARE * self.rank.size, MOST_DIPS)
        counts = np.rint(FEWEST_DIPS * _GROWTH ** np.arange(max(np.log(most / FEWEST_DIPS) / np.log(_GROWTH), 1)))
        extreme = self.rank < counts[:, None]
        extreme[:, 1:] &= ~extreme[:, :-1]  # a run of consecutive faint visits also counts as one event
        return np.flatnonzero(extreme.any(axis=0)), extreme[:, extreme.any(axis=0)]


@dataclass(frozen=True)
class Eclipses:
    """The eclipse test of one light curve."""

    plan: Plan
    curve: Curve
    _known: dict[float, _Visits] = field(default_factory=dict)
    _placed: dict[Trial, Trial] = field(default_factory=dict)

    @cached_property
    def _depth(self) -> Array:
        """The deviation of each point, with the sign that makes the farther outliers positive."""
        sides = self.curve.deviations, -self.curve.deviations
        return max(sides, key=lambda side: np.log(np.maximum(side / SIGMAS, 1)).sum())

    def _visits(self, frequency: float) -> _Visits:
        longest = min(2.0 ** -np.ceil(np.log2(_VISITS_PER_CYCLE * frequency)), 86400.0)
        if longest not in self._known:
            self._known[longest] = _Visits.of(self.curve.time, self._depth, longest)
        return self._known[longest]

    @cached_property
    def _scanned(self) -> _Visits:
        """The visits that are scanned over all periods. They last at most one cycle of the shortest."""
        return self._visits(self.plan.grid.frequency.ends[1] / _VISITS_PER_CYCLE)

    @property
    def are_possible(self) -> bool:
        """True if enough visits are outliers on one side to make an eclipse."""
        return self._scanned.outlying >= FEWEST_DIPS

    def cluster(self, trial: Trial, beside: Eclipse | None = None) -> Cluster:
        """Return the tightest cluster of extreme visits at a trial, leaving out those in an eclipse `beside` it."""
        visits = self._visits(trial.frequency)
        phase, (deepest, extreme) = trial.cycles(visits.time) % 1, visits.extreme
        if beside is not None:
            is_free = ~beside.holds(phase)
            deepest, extreme = deepest[is_free[deepest]], extreme[:, is_free[deepest]]
        order, every = np.argsort(phase[deepest]), np.sort(phase if beside is None else phase[is_free])
        phase, extreme, size = phase[deepest[order]], extreme[:, order], every.size
        # The best set of neighbours starts at an extreme visit. Two turns are counted, so that a set may wrap around.
        place, marked = np.searchsorted(every, phase), extreme.sum(axis=1, keepdims=True)
        running = np.cumsum(np.hstack([np.zeros_like(marked), extreme, extreme]), axis=1)
        widths = np.rint(marked * _WIDTHS).astype(int).clip(max=size)
        stops = np.searchsorted(np.append(place, place + size), place + widths[..., None])
        inside = running[np.arange(len(running))[:, None, None], stops] - running[:, None, : place.size]
        logp = _log_tail(inside.max(axis=-1, initial=0).clip(max=widths), widths, marked, size) * (widths > 1)
        row, column = np.unravel_index(logp.argmin(), logp.shape)
        if not logp[row, column] < 0:
            return Cluster(0.0, Eclipse(0.0, 0.5, 1.0, ECLIPSE_PRIOR.size))
        start = inside[row, column].argmax()
        own = np.append(phase, phase + 1)[
            start + np.flatnonzero(np.diff(running[row, start : stops[row, column, start] + 1]))
        ]
        # The eclipse is made wider than the span of the deep visits, because they miss its shallow edges and lie about
        # one spacing of the visits inside them.
        centre, half_width = (own[0] + own[-1]) / 2 % 1, 0.6 * np.ptp(own) + 1 / size
        return Cluster(float(logp[row, column]), Eclipse(centre, half_width, FIRST_INGRESS, ECLIPSE_PRIOR.size))

    def placed(self, trial: Trial) -> Trial:
        """Return the trial, close in frequency to the given one, at which the extreme visits cluster best."""
        if trial in self._placed:
            return self._placed[trial]
        nearby = trial.frequency + _NEARBY[np.argsort(np.abs(_NEARBY))] / self.plan.sampling.widths[0]
        if self.plan.grid.frequency.ends[0] <= trial.frequency <= self.plan.grid.frequency.ends[1]:
            nearby = np.clip(nearby, *self.plan.grid.frequency.ends)
        trials = (Trial(float(each), trial.template) for each in nearby[nearby > 0])
        self._placed[trial] = min(trials, key=lambda each: self.cluster(each).logp)
        return self._placed[trial]

    @cached_property
    def trials(self) -> list[Trial]:
        """The trials at which the extreme visits cluster, the best first."""
        if not self.are_possible:
            return []
        trials = shared_phases(self.plan, self._scanned.time[self._scanned.rank < self._scanned.outlying])
        trials = [trials[place] for place in distinct(self.plan, trials, MOST_PEAKS)]
        return sorted(trials, key=lambda trial: self.cluster(trial).logp)

    def logp(self, trial: Trial) -> float:
        """Return the log false-alarm probability of a trial, for the whole search and for either sign."""
        if not self.are_possible:
            return 0.0
        visits, first = self._visits(trial.frequency), self.cluster(trial := self.placed(trial))
        size, ranges = visits.time.size, np.ptp(self.plan.grid.ends, axis=0) * self.plan.sampling.widths
        # A set of neighbours changes each time that two visits pass each other in phase.
        sets, choices = size * np.prod(1 + size * ranges / (2 * np.pi)), len(visits.extreme[1]) * _WIDTHS.size
        # A second eclipse counts too, after the trials factor for its own phase and width. A further factor of 4 allows
        # for trying it at all, and for trying either sign.
        second = self.cluster(trial, first.eclipse).logp + np.log(size * choices)
        return min(
            first.logp + min(second + np.log(1 - min(second, 0.0)), 0.0) + float(np.log(sets * choices * 4)), 0.0
        )


def _log_tail(found: Array, drawn: Array, marked: Array, size: int) -> Array:
    """Return a close upper bound on the log of the upper tail of the hypergeometric distribution.

    The terms of the tail fall faster than the geometric series that has the ratio of the first two.
    """

    def ways(n: Array | int, k: Array) -> Array:
        return -np.log(n + 1) - special.betaln(k + 1, n - k + 1)

    ratio = (marked - found) * (drawn - found) / ((found + 1) * (size - marked - drawn + found + 1))
    first = ways(marked, found) + ways(size - marked, drawn - found) - ways(size, drawn)
    return np.minimum(first - np.log(np.maximum(1 - ratio, 1e-300)), 0.0)
