"""The other lines of a light curve, which are fitted beside a signal so that they are not mistaken for something else.

Left out of the model, a star's other modes become the harmonics of a long period, and a star's other planets become red
noise. A line stays only if it raises the marginal likelihood, which charges it for having any frequency.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..candidates.signals import is_searched
from ..kernels.peaks import local_maxima
from ..model.shape import Shape
from ..model.solve import Step
from ..series.trial import Trial
from ..stats.thresholds import ALIAS_CORRELATION, SAME_PEAK
from .evidence import Explanation, Model, Round

# At most this many lines are fitted beside a signal. Fainter ones have their turn once the signal is subtracted.
_MOST_LINES = 6
# Several lines together may imitate red noise, so that none is worth its price until this many more have been fitted.
_LOOK_AHEAD = 2
_POINTS_PER_LINE = 12  # Each line needs four points for each of its three parameters.
_ALIASES = 8  # the number of peaks of the spectral window by which a line may have been misplaced
_WINDOW_BINS = 2**14  # the Fourier bins in which those are sought, which reach the daily alias in decades of data
_ROUNDS = Round(), *[Round(walk=True, outliers=True)] * 2, Round(shape=True, outliers=True)


@dataclass(frozen=True)
class OtherLines:
    """The search for the lines beside one signal."""

    model: Model
    scan: Callable[[Array, str], list[Trial]]  # returns the highest lines of some deviations, given a name for the pass

    @cached_property
    def _alias_offsets(self) -> Array:
        """The offsets, in Hz, of the highest peaks of the spectral window on both sides."""
        sampling = self.model.plan.sampling
        step = 0.25 / sampling.duration
        size = int(min(np.ptp(self.model.plan.grid.frequency.ends) / step, 4 * _WINDOW_BINS)) + 3
        window = sampling.window_power(step, size)
        peaks = local_maxima(window[None])
        peaks = peaks[(peaks > 0) & (window[peaks] > ALIAS_CORRELATION)]
        return np.outer(step * peaks[np.argsort(-window[peaks])[:_ALIASES]], [1, -1]).ravel()

    def _gains(self, fit: Explanation, frequency: Array) -> Array:
        """Return the fall of χ² if a sinusoid near each frequency is added, and all the other terms are refitted."""
        step, time = Step(self.model.linear(fit)), self.model.curve.time
        waves = np.exp(2j * np.pi * np.outer(time, frequency))
        # The sinusoid's derivatives in frequency let it move to the top of its peak.
        columns = np.stack([waves, waves * (time / np.ptp(time))[:, None]], axis=-1).view(float)
        white = step.linear.points.whitened(np.column_stack([columns.reshape(time.size, -1), step.linear.residuals]))
        white -= step.white @ (step.covariance @ (step.white.T @ white))
        columns = white[:, :-1].reshape(time.size, -1, 4).transpose(1, 2, 0)
        gram, along = columns @ columns.swapaxes(1, 2), columns @ white[:, -1]
        gram += np.eye(4) / fit.own.strength
        return np.einsum("fi,fi->f", along, np.linalg.solve(gram, along[..., None])[..., 0])

    def _with_next_line(self, fit: Explanation) -> Explanation | None:
        """Return the fit with the strongest line of its residuals added, or None if they have no separate line."""
        model, duration = self.model, self.model.plan.sampling.duration
        name = " and ".join(f"{each.trial.frequency:.12g}" for each in fit.components)
        harmonics = fit.trial.frequency * np.arange(1, fit.own.signal.shape.nharm + 1)
        known = np.append(harmonics, [line.trial.frequency for line in fit.others])
        deviations = model.linear(fit).points.whitened(fit.residuals[:, None])[:, 0]
        peaks = self.scan(deviations, f"lines beside {name} in noise {fit.walk}")
        if not (peaks := [peak for peak in peaks if np.abs(peak.frequency - known).min() * duration > SAME_PEAK]):
            return None
        best = peaks[self._gains(fit, np.array([peak.frequency for peak in peaks])).argmax()]
        line = model.component(best, Shape(1), float(np.var(fit.residuals)))
        return model.improved(fit._replace(components=(*fit.components, line)), _ROUNDS)

    def _with_best_aliases(self, fit: Explanation) -> Explanation:
        """Return the fit with each component moved to the alias that best suits the others."""
        for place in range(len(fit.components) if self._alias_offsets.size else 0):
            before, (old, *after) = fit.components[:place], fit.components[place:]
            frequency = old.trial.frequency + np.append(0, self._alias_offsets)
            frequency = frequency[[is_searched(self.model.plan, each) or not n for n, each in enumerate(frequency)]]
            if best := self._gains(fit._replace(components=(*before, *after)), frequency).argmax():
                trial = Trial(float(frequency[best]), old.trial.template)
                new = self.model.component(trial, Shape(old.signal.shape.nharm), old.strength)._replace(kind=old.kind)
                tried = self.model.improved(fit._replace(components=(*before, new, *after)), (Round(), *_ROUNDS))
                fit = max(fit, tried, key=lambda each: each.evidence)
        return fit

    def beside(self, fit: Explanation) -> Explanation:
        """Return the fit with the set of further lines that has the highest marginal likelihood."""
        room = min((self.model.curve.dof - fit.own.signal.shape.size) // _POINTS_PER_LINE, _MOST_LINES)
        while len(fit.others) < room and (better := next(self._improvements(fit, room), None)):
            fit = self._with_best_aliases(better)
        return fit

    def _improvements(self, fit: Explanation, room: int) -> Iterator[Explanation]:
        """Yield better fits with one more line, or with a few more that take the place of the red noise."""
        for most, walk in ((1, fit.walk), (_LOOK_AHEAD * bool(fit.walk), 0)):
            longer: Explanation | None = fit
            for _ in range(min(most, room - len(fit.others))):
                if longer is None or (longer := self._with_next_line(longer._replace(walk=walk))) is None:
                    break
                is_apart = len(self.model.apart_from(longer.trial, longer.others)) == len(longer.others)
                if is_apart and longer.evidence > fit.evidence:
                    yield longer
