"""The refinement of a peak to its maximum between the points of the grid."""

from collections.abc import Callable, Sequence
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


def _directions(plan: Plan, nharm: int) -> Array:
    """Return independent steps (columns) in the searched parameters that shift harmonic `nharm` by a radian rms."""
    return plan.sampling.directions(plan.is_refined) / nharm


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
    """Return the nearest maximum of Z² with `start.nharm` harmonics, within the searched range if `bounded`."""
    from scipy.optimize import minimize

    axes, origin, ends, widths = (
        _directions(plan, start.nharm),
        start.trial.vector,
        plan.grid.ends,
        plan.sampling.widths,
    )
    if not axes.size:
        return start
    low, high = (np.minimum(ends[0], origin), np.maximum(ends[1], origin)) if bounded else (-np.inf, np.inf)
    steps = np.array([axis.step_near(value) for axis, value in zip(plan.grid.axes, origin, strict=True)])
    reach = float(np.clip((steps * widths).max() * start.nharm, 1.5, REACH * start.nharm))
    height = engine.heights_near(start.trial, start.nharm)

    def cost(x: Array) -> float:
        wanted = origin + axes @ x
        allowed = np.clip(wanted, low, high)
        return np.abs((wanted - allowed) * widths).sum() - height(start.trial.at(allowed))

    size = axes.shape[1]
    tolerance = min(1e-3, 0.01 / np.sqrt(1 - cost(np.zeros(size))))
    if (x := _newton(cost, size, reach, tolerance)) is None:
        options = {"initial_simplex": 0.2 * np.eye(size + 1, size, -1), "xatol": tolerance, "fatol": np.inf}
        x = minimize(cost, np.zeros(size), method="Nelder-Mead", bounds=[(-reach, reach)] * size, options=options).x
    found = np.clip(origin + axes @ x, low, high)
    near = (np.minimum(found - low, high - found) * start.nharm)[widths > 0] < 3 * tolerance / widths[widths > 0]
    inside = np.abs(x).max() < reach - 3 * tolerance and not np.any(near & (ends[1] > ends[0])[widths > 0])
    return replace(start, trial=start.trial.at(found), is_maximum=bool(inside))


def _derivatives(function: Callable[[Array], float], x: Array, step: float) -> tuple[float, Array, Array]:
    """Return a function's value, gradient and Hessian at `x`, by finite differences."""
    centre, unit = function(x), step * np.eye(x.size)
    above, below = (np.array([function(x + sign * each) for each in unit]) for sign in (1, -1))
    hessian = np.diag(above + below - 2 * centre)
    for i, j in combinations(range(x.size), 2):
        both = function(x + unit[i] + unit[j]) + function(x - unit[i] - unit[j]) - 2 * centre
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    return centre, (above - below) / (2 * step), hessian / step**2


def _newton(cost: Callable[[Array], float], size: int, reach: float, tolerance: float) -> Array | None:
    """Return the minimum of the cost by a few steps of Newton's method, or None if they fail to converge on it."""
    x, last = np.zeros(size), np.inf
    for _ in range(5):
        value, gradient, hessian = _derivatives(cost, x, 0.01)
        if value > last or np.linalg.eigvalsh(hessian)[0] <= 0:
            return None
        step = -np.linalg.solve(hessian, gradient)
        x, last = x + step, value
        if np.abs(x).max() > min(reach, 1.0):
            return None
        # Newton's method converges quadratically, so the error that remains is about the square of the step.
        if np.abs(step).max() ** 2 < tolerance / 10:
            return x if cost(x) <= value else None
    return None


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
