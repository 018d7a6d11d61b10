"""The refinement of a peak to its maximum between the points of the grid.

This climbs the search's own statistic, since an average over segments, EF or a plugin has no model for `solve` to fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._base import Array
from ..engine.plan import REACH, Plan
from ..engine.power import Engine
from ..series.trial import Trial, harmonics_below
from ..stats.score import Powers
from ..stats.thresholds import SAME_PEAK

# Two trials whose phases differ by less than this, in radians rms, lie on the same peak.
SAME_PHASE = SAME_PEAK * np.pi / np.sqrt(3)
# A peak is about a radian wide. So a step of its refinement is at most half that, derivatives are taken over a
# hundredth, and the refinement may always go as far as the third number.
_LONGEST_STEP, _DIFFERENCE, _LEAST_REACH = 0.5, 0.01, 1.5
_MOST_STEPS, _TOLERANCE = 50, 1e-3  # The tolerance is in standard errors.


@dataclass(frozen=True)
class Peak:
    """A trial at which a statistic peaks."""

    trial: Trial
    nharm: int  # the number of harmonics that it was refined with
    is_maximum: bool = True  # False if the statistic still rises at the edge of the searched range
    harmonic: int = 1  # the number of the strongest harmonic
    # A binned statistic is too rough to refine, so its peak keeps the original trial of the grid here.
    on_grid: Trial | None = None

    @property
    def frequency(self) -> float:
        return self.trial.frequency

    @property
    def line(self) -> float:
        """The frequency of the strongest harmonic."""
        return self.frequency * self.harmonic

    @property
    def fundamental(self) -> "Peak":
        """This peak with its first harmonic alone. Comparing two of these ignores the shapes of their pulses."""
        return replace(self, nharm=1)

    @property
    def scored(self) -> Trial:
        """The trial at which the search's statistic is evaluated."""
        return self.on_grid or self.trial

    def times(self, factor: float) -> "Peak":
        """Return the peak at `factor` times the frequency, with its harmonics renumbered to cover the same lines."""
        if factor == 1:
            return self
        nharm, harmonic = (max(int(each / factor + 1e-9), 1) for each in (self.nharm, self.harmonic))
        return Peak(self.trial.times(factor), nharm, self.is_maximum, harmonic)


def distance(plan: Plan, first: Peak, second: Peak) -> float:
    """Return the rms difference between two peaks in the phase of their highest harmonic, in radians."""
    return plan.sampling.distance(first.trial.vector - second.trial.vector) * max(first.nharm, second.nharm)


def is_same(plan: Plan, first: Peak, second: Peak) -> bool:
    """Return whether two peaks are so close in phase that they are the same peak."""
    return distance(plan, first, second) < SAME_PHASE


def distinct(plan: Plan, trials: Sequence[Trial], most: int | None = None) -> list[int]:
    """Return the indices of the trials that do not lie on the peak of an earlier one, up to `most` of them."""
    if not trials:
        return []
    places = np.array([(trial.frequency, *trial.template.values) for trial in trials]) @ plan.sampling.root.T
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in places.T[places.any(axis=0)])
    is_apart = np.broadcast_to(squares > SAME_PHASE**2, (len(trials),) * 2)
    kept, is_open = list[int](), np.ones(len(trials), bool)
    while len(kept) != most and is_open[first := int(is_open.argmax())]:
        kept.append(first)
        is_open &= is_apart[first]
    return kept


def harmonics_at(plan: Plan, engine: Engine, trial: Trial) -> int:
    """Return the number of harmonics that the statistic uses at a trial or, if it is binned, that H would use."""
    if engine.statistic.name == "z2n":
        return plan.nharm
    if engine.statistic.name == "h":
        return int(engine.at([trial])[1][0])  # type: ignore[index]
    added = engine.added(trial, plan.nharm)[:, None] / len(engine.segments)
    return int(Powers(added, np.array([2 * plan.nharm])).best()[1][0])


def maximize(plan: Plan, engine: Engine, start: Peak, bounded: bool = True) -> Peak:
    """Return the nearest maximum of Z² with `start.nharm` harmonics, within the searched range if `bounded`.

    This is Newton's method with a trust radius (Nocedal & Wright 2006, Numerical Optimization, chapter 4). Steps are
    measured in radians of rms phase of the highest harmonic. A parameter that meets the edge of its range stays there.
    """
    origin, ends, free = start.trial.vector, plan.grid.ends, plan.is_refined.copy()
    low, high = (np.minimum(ends[0], origin), np.maximum(ends[1], origin)) if bounded else (-np.inf, np.inf)
    spacing = np.array([axis.step_near(value) for axis, value in zip(plan.grid.axes, origin, strict=True)])
    reach = min(max((spacing * plan.sampling.widths).max() * start.nharm, _LEAST_REACH), REACH * start.nharm)
    here, best, radius = origin, (-np.inf, origin), _LONGEST_STEP
    for _ in range(_MOST_STEPS):
        if not free.any():
            break
        axes = plan.sampling.directions(free) / start.nharm
        height, gradient, hessian = _derivatives(engine, start.trial.at(here), start.nharm, axes)
        if height < best[0]:
            here, radius = (here + best[1]) / 2, radius / 2
            continue
        curvature, principal = np.linalg.eigh(-hessian)
        step = principal @ (gradient @ principal / np.maximum(curvature, np.linalg.norm(gradient) / radius + 1e-300))
        best, wanted = (height, here), here + axes @ step
        here = np.clip(wanted, low, high)
        is_held = (here != wanted) & (here == best[1])
        if is_held.any():
            here, free = best[1], free & ~is_held
        elif plan.sampling.distance(here - origin) * start.nharm > reach * np.sqrt(free.sum()):
            return replace(start, trial=start.trial.at(best[1]), is_maximum=False)
        # The error that remains after a step is about its square, and must be far below that from the noise.
        elif step @ step < _TOLERANCE / np.sqrt(100 + height) and np.all(here == wanted):
            break
    return replace(start, trial=start.trial.at(here), is_maximum=bool(np.all(free == plan.is_refined)))


def _derivatives(engine: Engine, trial: Trial, nharm: int, axes: Array) -> tuple[float, Array, Array]:
    """Return Z² at a trial, and its gradient and Hessian along the `axes` (columns), by finite differences."""
    size, pairs = axes.shape[1], list(combinations(range(axes.shape[1]), 2))
    offsets = [*axes.T, *(axes[:, i] + axes[:, j] for i, j in pairs)]
    trials = [trial.at(trial.vector + sign * _DIFFERENCE * offset) for offset in offsets for sign in (1, -1)]
    found = engine.heights([trial, *trials], nharm)
    centre, above, below = found[0], found[1::2], found[2::2]
    bends = above + below - 2 * centre
    hessian = np.diag(bends[:size])
    for (i, j), both in zip(pairs, bends[size:], strict=True):
        hessian[i, j] = hessian[j, i] = (both - bends[i] - bends[j]) / 2
    return centre, (above - below)[:size] / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2


def refine(plan: Plan, engine: Engine, trial: Trial) -> Peak:
    """Return the peak near a trial, by maximising the search's statistic, whose number of harmonics may change."""
    peak, engine = Peak(trial, 0, on_grid=None if engine.statistic.is_harmonic else trial), engine.near(trial)
    for _ in range(3):
        nharm = harmonics_at(plan, engine, peak.trial)
        if nharm == peak.nharm:
            break
        peak = maximize(plan, engine, replace(peak, nharm=nharm))
    return with_strongest(engine, peak)


def with_strongest(engine: Engine, peak: Peak) -> Peak:
    """Return the peak with the number of its strongest harmonic, ignoring harmonics that the noise model masks."""
    nharm = harmonics_below(engine.segments[0].nyquist, peak.frequency, peak.nharm)
    counts = engine.noise.whiten(0, np.ones((nharm, 1)), peak.trial.row[0])[:, 0] > 0
    return replace(peak, harmonic=1 + int((engine.added(peak.trial, nharm) * (counts | ~counts.any())).argmax()))


def clear_harmonics(engine: Engine, peak: Peak) -> int:
    """Return the number of harmonics up to which a peak clearly holds signal."""
    count = len(engine.segments)
    added = engine.added(peak.trial, peak.nharm)[:, None] - 2 * (count - 1)
    return int(Powers(added / np.sqrt(count), np.array([2 * peak.nharm])).sure()[0])
