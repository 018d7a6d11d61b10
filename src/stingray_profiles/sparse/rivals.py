"""Which period is it? The highest peaks compete in heats, and the best of them meet their multiples in a final."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import special

from .._base import Array
from ..candidates.nominate import Scan
from ..candidates.tolerances import TOLERANCES
from ..engine.plan import Plan
from ..engine.screen import Screen
from ..series.trial import Trial
from .curve import Curve
from .eclipses import FEWEST, Eclipses
from .evidence import Fit, Model

_PEAKS, _OTHER_PEAKS = 24, 8  # of the first view, and each other. The first held the period of 482 of 483 RR Lyrae
_FINALISTS, _FEWEST_FINALISTS = 6, 3
_HOPELESS = 25.0  # the log odds in the heats that more harmonics do not make up for
_SAME = 0.6  # radians rms of phase, a third of a Fourier bin: closer trials are one peak
_OUTSIDE = 1e-3  # the prior odds of a period outside the range that the user gave
# Those of a shape that nearly repeats three or more times in its period. Its other harmonics are far more likely to
# have caught a second signal.
_REPEATS = 1e-6
# Points for each harmonic, and the most harmonics. The priors keep more from fitting the noise, but they take time.
_IN_HEATS, _IN_FINAL = (10, 12), (7, 40)
# What each round of a fit chooses anew. Wander comes before the shape, or high harmonics would follow it; and the
# shape before the trust, or an eclipse would pass for outliers.
_HEATS = ("trust",) * 4
_FINAL = ("wander", "", "shape trust", "trust", "wander trust", "shape trust", "shape wander trust", "shape")
_AGAIN = ("shape", "shape trust", "shape wander trust", "shape")


def _divisors(number: int) -> list[int]:
    return [k for k in range(2, number + 1) if number % k == 0]


@dataclass(frozen=True)
class Rivals:
    fits: list[Fit]  # those in the searched range, the best first
    confidence: Array
    better: float | None  # a frequency outside the range that beats them all


@dataclass(frozen=True)
class Contest:
    plan: Plan
    curve: Curve
    scan: Scan
    name: str  # of its passes over the grid, in a checkpoint
    is_known: Callable[[Fit], bool] = lambda fit: False  # as the doing of an earlier source, and so needs no final

    @cached_property
    def eclipses(self) -> Eclipses:
        return Eclipses(self.plan, self.curve)

    @cached_property
    def peaks(self) -> list[list[Trial]]:
        """The highest of each view of the data: the tamed values, those without their wander, and the outliers."""
        curve = self.curve
        views = {"tamed": curve.tamed}
        if curve.wander:
            views["steadied"] = curve.wanders.without(curve.tamed, np.ones(curve.time.size), curve.wander)[0]
        if self.eclipses.outliers:
            limit = np.sort(np.abs(curve.deviations))[-FEWEST]
            views["outliers"] = np.clip(curve.deviations, -limit, limit)
        found: list[list[Trial]] = []
        for view, values in views.items():
            engine = replace(self.plan.engine, segments=(curve.series(values),))
            index = self.scan(engine, f"{self.name} / {view}", Screen()).index
            trials = self.plan.grid.trials(index)
            found.append([trials[place] for place in self._distinct(trials, _OTHER_PEAKS if found else _PEAKS)])
        return found

    def _distinct(self, trials: Sequence[Trial], most: int = 10**6) -> list[int]:
        """The places of those that are not the peak of an earlier one."""
        places = np.array([trial.vector for trial in trials]) @ self.plan.sampling.root.T
        kept, left = list[int](), np.ones(len(trials), bool)
        while left.any() and len(kept) < most:
            kept.append(int(left.argmax()))
            left &= np.linalg.norm(places - places[kept[-1]], axis=1) > _SAME
        return kept

    def model(self, points_each: int, most: int) -> Model:
        ends = self.plan.grid.ends
        nharm = int(np.clip(self.curve.time.size // points_each, 4, most))
        return Model(self.curve, nharm, self.plan.sampling.directions(np.ptp(ends, axis=0) > 0), ends)

    @cached_property
    def final(self) -> Model:
        return self.model(*_IN_FINAL)

    def _fitted(self, model: Model, trials: list[Trial], rounds: Sequence[str]) -> list[Fit]:
        return model.improved([model.start(trials[place]) for place in self._distinct(trials)], rounds)

    def _in_final(self, trials: list[Trial]) -> list[Fit]:
        # A short wander can pass for an eclipse, so with outliers the shape comes first, or both orders are tried.
        orders: list[Sequence[str]] = [_FINAL[2:]] if self.eclipses.outliers else [_FINAL]
        orders += [_FINAL] * self.eclipses.are_faint
        return self._with_eclipses([fit for rounds in orders for fit in self._fitted(self.final, trials, rounds)])

    def _with_eclipses(self, fits: list[Fit]) -> list[Fit]:
        """A Fourier series is a poor prior for an eclipse that few points show, so those have their own evidence."""
        for place, fit in enumerate(fits if self.eclipses.are_faint else ()):
            eclipsed = self._constant - np.log(fit.trial.frequency) + self.eclipses.log_odds(fit.trial)
            fits[place] = fit._replace(evidence=np.logaddexp(fit.evidence, eclipsed))
        return fits

    @cached_property
    def _constant(self) -> float:
        """The evidence for no signal, without the prior of a period."""
        model, trial = self.model(self.curve.time.size, 4), self.peaks[0][0]
        start = model.start(trial)._replace(strength=1e-30 * self.curve.steady[1].min(), variance=self.curve.steady[1])
        found = (model.improved([start], rounds)[0].evidence for rounds in (_FINAL, _FINAL[2:]))
        return max(found) + np.log(trial.frequency)

    def _ranked(self, fits: list[Fit]) -> list[Fit]:
        """The best first, and each peak once."""
        fits.sort(key=lambda fit: -self._log_odds(fit))
        return [fits[place] for place in self._distinct([fit.trial for fit in fits])]

    def _is_inside(self, trial: Trial) -> bool:
        low, high = self.plan.grid.frequency.ends
        return bool(low <= trial.frequency <= high)

    def _log_odds(self, fit: Fit) -> float:
        strongest = fit.strongest
        repeats = strongest > 2 and 2 * fit.power[strongest - 1 :: strongest].sum() > fit.power.sum()
        return fit.evidence + np.log(_OUTSIDE) * (not self._is_inside(fit.trial)) + np.log(_REPEATS) * repeats

    def _cycles(self, trial: Trial) -> float:
        return trial.frequency * self.plan.sampling.duration

    def _family(self, fit: Fit) -> list[Trial]:
        """A peak may be a harmonic of the signal, or hold the signal as one of its own harmonics."""
        factors = {1 / 2, 1 / 3, 2, fit.strongest}
        trials = [fit.trial.times(factor) for factor in sorted(factors - {1})]
        return [trial for trial in trials if self._cycles(trial) >= TOLERANCES.fewest_fraction_cycles]

    def _is_fraction(self, fit: Fit, others: list[Fit]) -> bool:
        """With so few cycles, a multiple of the period wins by describing each cycle of the true one by itself."""
        cycles, harmonic = self._cycles(fit.trial), fit.strongest
        few = cycles < TOLERANCES.fewest_fraction_cycles and harmonic > 1
        return few and any(
            abs(self._cycles(other.trial) - harmonic * cycles) < TOLERANCES.same_peak and self._is_inside(other.trial)
            for other in others
            if other is not fit
        )

    @cached_property
    def rivals(self) -> Rivals:
        heats = self._ranked(self._fitted(self.model(*_IN_HEATS), list(chain(*self.peaks)), _HEATS))
        if self.is_known(heats[0]):
            return Rivals(self._fitted(self.final, [heats[0].trial], _FINAL), np.ones(1), None)
        close = sum(fit.evidence > heats[0].evidence - _HOPELESS for fit in heats)
        # The heats know neither wander nor narrow eclipses, so the best of those views go on in any case.
        trials = [trial for view in self.peaks[:0:-1] for trial in view[:2]]
        trials += [fit.trial for fit in heats[: np.clip(close, _FEWEST_FINALISTS, _FINALISTS)]]
        trials += [*self._family(heats[0]), *filter(self._is_inside, self._family(heats[min(1, close - 1)]))]
        fits = self._ranked(self._in_final(trials))
        met = [fit.trial for fit in fits]
        family = [*met, *self._family(fits[0])]
        if new := [family[place] for place in self._distinct(family) if place >= len(met)]:
            fits = self._ranked([*fits, *self._in_final(new)])
        if (strongest := fits[0].strongest) > 1:
            # The winner may only have found the better outliers or wander, so its own harmonics get those too.
            again = [
                fits[0]._replace(trial=fits[0].trial.times(k), slope=fits[0].slope / k) for k in _divisors(strongest)
            ]
            fits = self._ranked([*fits, *self._with_eclipses(self.final.improved(again, _AGAIN))])
        fits = [fit for fit in fits if not self._is_fraction(fit, fits)]
        confidence = special.softmax([self._log_odds(fit) for fit in fits])
        inside = [place for place, fit in enumerate(fits) if self._is_inside(fit.trial)]
        better = fits[0].trial.frequency if inside[0] else None
        (fits[inside[0]],) = self.final.improved([fits[inside[0]]], _HEATS)  # to the very top of its peak
        return Rivals([fits[place] for place in inside], confidence[inside], better)
