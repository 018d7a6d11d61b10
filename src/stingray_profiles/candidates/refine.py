"""The top of a peak between the points of the grid, and its errors."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import Array
from ..engine.plan import Plan
from ..engine.power import Engine
from ..stats.score import Powers


@dataclass(frozen=True)
class Top:
    """A trial, the number of harmonics that it was climbed with, and whether it is a true maximum."""

    frequency: float
    fdot: float
    nharm: int
    summit: bool = True

    @property
    def trial(self) -> tuple[Array, Array]:
        return np.array([self.frequency]), np.array([self.fdot])

    def times(self, factor: float) -> "Top":
        return replace(self, frequency=self.frequency * factor, fdot=self.fdot * factor)


def _directions(plan: Plan, nharm: int) -> Array:
    """Columns: independent changes of (frequency, fdot) that each turn the top harmonic by a radian rms."""
    (by_frequency, by_fdot), metric = plan.sampling.widths, plan.sampling.metric
    free = np.array([np.ptp(plan.grid.frequency.ends), np.ptp(plan.grid.fdot.ends)]) > 0
    if not free[0]:
        return np.array([[0.0], [metric[1, 1] ** -0.5]])[:, free[1:]] / nharm
    return np.array([[1 / by_frequency, -metric[0, 1] / metric[0, 0] / by_fdot], [0.0, 1 / by_fdot]])[:, free] / nharm


def distance(plan: Plan, first: Top, second: Top) -> float:
    """The rms difference in the phase of the top harmonic, in radians."""
    change = np.array([first.frequency - second.frequency, first.fdot - second.fdot])
    return float(np.sqrt(abs(change @ plan.sampling.metric @ change)) * max(first.nharm, second.nharm))


def harmonics_at(plan: Plan, engine: Engine, frequency: float, fdot: float) -> int:
    """The number of harmonics that the statistic uses at a trial or, for bins, that H would."""
    if engine.statistic == "z2n":
        return engine.size
    if engine.statistic == "h":
        return int(engine.at(np.array([frequency]), np.array([fdot]))[1][0])  # type: ignore[index]
    added = engine.added(frequency, fdot, plan.harmonics)[:, None] / len(engine.segments)
    return int(Powers(added, np.array([2 * plan.harmonics])).best()[1][0])


def climb(plan: Plan, engine: Engine, start: Top, bounded: bool = True) -> Top:
    """The nearest maximum of Z² with `start.nharm` harmonics, within the searched range if `bounded`."""
    from scipy.optimize import minimize

    axes, origin = _directions(plan, start.nharm), np.array([start.frequency, start.fdot])
    if not axes.size:
        return start
    ends = np.array([plan.grid.frequency.ends, plan.grid.fdot.ends]).T
    low, high = (np.minimum(ends[0], origin), np.maximum(ends[1], origin)) if bounded else (-np.inf, np.inf)
    steps = np.array([plan.grid.frequency.step_near(start.frequency), plan.grid.fdot.step_near(start.fdot)])
    reach = float(np.clip((steps * plan.sampling.widths).max() * start.nharm, 1.5, 1.8 * start.nharm))

    def cost(x: Array) -> float:
        wanted = origin + axes @ x
        frequency, fdot = allowed = np.clip(wanted, low, high)
        beyond = np.abs((wanted - allowed) * plan.sampling.widths).sum()
        return beyond - engine.added(abs(frequency), fdot, start.nharm).sum()

    size = axes.shape[1]
    tolerance = min(1e-3, 0.01 / np.sqrt(1 - cost(np.zeros(size))))
    options = {"initial_simplex": 0.2 * np.eye(size + 1, size, -1), "xatol": tolerance, "fatol": np.inf}
    x = minimize(cost, np.zeros(size), method="Nelder-Mead", bounds=[(-reach, reach)] * size, options=options).x
    top = np.clip(origin + axes @ x, low, high)
    near = np.minimum(top - low, high - top) * plan.sampling.widths * start.nharm < 3 * tolerance
    summit = np.abs(x).max() < reach - 3 * tolerance and not np.any(near & (ends[1] > ends[0]))
    return Top(abs(float(top[0])), float(top[1]), start.nharm, bool(summit))


def refine(plan: Plan, engine: Engine, frequency: float, fdot: float) -> Top:
    """Climb the search's own statistic, whose number of harmonics may change on the way up."""
    top = Top(frequency, fdot, 0)
    for _ in range(3):
        nharm = harmonics_at(plan, engine, top.frequency, top.fdot)
        if nharm == top.nharm:
            break
        top = climb(plan, engine, replace(top, nharm=nharm))
    return top


def errors(plan: Plan, engine: Engine, top: Top) -> tuple[float, float]:
    """Standard errors of frequency and fdot. NaN where there is no maximum, 0 if it was not searched.

    Harmonics that hold only noise sharpen a peak and move it at once. So the errors are those of the
    sure harmonics, widened by the distance between the two tops.
    """
    count = len(engine.segments)
    added = engine.added(top.frequency, top.fdot, top.nharm)[:, None] - 2 * (count - 1)
    sure = int(Powers(added / np.sqrt(count), np.array([2 * top.nharm])).sure()[0])
    if sure < top.nharm and top.summit and (smooth := climb(plan, engine, replace(top, nharm=sure))).summit:
        moved = top.frequency - smooth.frequency, top.fdot - smooth.fdot
        frequency_err, fdot_err = np.hypot(_sandwich(plan, engine, smooth), moved)
        return float(frequency_err), float(fdot_err)
    return _sandwich(plan, engine, top)


def _sandwich(plan: Plan, engine: Engine, top: Top) -> tuple[float, float]:
    """The noise in the peak's slope, over its curvature.

    The noise is that of the residuals themselves, so it holds for bright narrow pulses and wrong
    error bars, where the curvature alone would not.
    """
    axes, step = _directions(plan, top.nharm), 0.05
    size, origin = axes.shape[1], np.array([top.frequency, top.fdot])

    def height(x: Array) -> float:
        frequency, fdot = origin + axes @ x * step
        return engine.added(abs(frequency), fdot, top.nharm).sum()

    centre, unit = height(np.zeros(size)), np.eye(size)

    def bend(x: Array) -> float:
        return (2 * centre - height(x) - height(-x)) / step**2

    curvature = np.diag([bend(x) for x in unit])
    if size == 2:
        curvature[0, 1] = curvature[1, 0] = (bend(unit[0] + unit[1]) - curvature.trace()) / 2
    if not size or not top.summit or np.linalg.eigvalsh(curvature)[0] <= 0:
        return np.nan, np.nan if axes[1].any() else 0.0

    noise = np.zeros((size, size))
    for number, series in enumerate(engine.segments):
        pulse, points = series.fit(top.frequency, top.fdot, top.nharm), series.time.size
        weight = np.arange(top.nharm + 1) / np.sqrt(np.append(1, engine.levels(number, top.frequency, top.nharm)))
        slope = replace(pulse, coefficients=2j * np.pi * weight * pulse.coefficients)(series.time)
        if series.window is None:
            variance = series.residuals(pulse) ** 2
        elif engine.noise is not None:  # the residuals are red; the levels above carry that
            variance = series.norm * series.window
        else:
            variance = series.residuals(pulse) ** 2 * points / max(points - 2 * top.nharm - 1 - size, 1)
        share, lever = variance * slope**2, axes.T @ np.array([series.time, series.time**2 / 2])
        lever -= (lever * share).sum(axis=1, keepdims=True) / max(share.sum(), 1e-300)
        noise += 4 * np.einsum("in,jn,n->ij", lever, lever, share) / series.norm**2
    back = axes @ np.linalg.inv(curvature)
    frequency_err, fdot_err = np.sqrt(np.diag(back @ noise @ back.T))
    return float(frequency_err), float(fdot_err)
