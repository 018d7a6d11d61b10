"""The choice of period: a quick fit ranks the peaks, and a full fit compares the best with their multiples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..candidates import shapes
from ..candidates.refine import distinct
from ..candidates.signals import is_searched
from ..engine.plan import Plan
from ..noise.curve import Curve
from ..series.trial import Trial
from ..stats.thresholds import DECISIVE_ODDS, FEWEST_CYCLES, MOST_FITTED, SAME_PEAK
from .eclipses import Dip, Eclipses
from .evidence import Fit, Model

# This many peaks go on to the full fit from the quick fit, and as many from the scan for eclipses.
_FULLY_FITTED = 3
# A fit has one harmonic for every this many points. The priors would keep more harmonics from fitting the noise, but
# they would take time.
_POINTS_PER_HARMONIC = 7
# This many harmonics describe a pulsating star's shape, or a binary's between its eclipses.
_FEWEST_HARMONICS = 4
# These strings name what each round of a fit chooses anew. The walk comes before the shape, or high harmonics would fit
# the red noise. The shape comes before the outliers, or an eclipse would be mistaken for outliers.
_QUICK = ("outliers",) * 4
_FULL = ("walk", "", "shape outliers", "outliers", "walk outliers", "shape outliers", "shape walk outliers", "shape")


@dataclass(frozen=True)
class Periods:
    """The rival periods of one signal in a light curve."""

    plan: Plan
    curve: Curve
    eclipses: Eclipses

    def _model(self, most: int, eclipses: int = 0) -> Model:
        ends = self.plan.grid.ends
        nharm = int(np.clip(self.curve.time.size // _POINTS_PER_HARMONIC, _FEWEST_HARMONICS, most))
        return Model(self.curve, nharm, self.plan.sampling.directions(self.plan.is_refined), ends, eclipses)

    @cached_property
    def _full(self) -> tuple[Model, ...]:
        """The full models: without an eclipse profile, with one, and with two."""
        return self._model(MOST_FITTED), *(self._model(_FEWEST_HARMONICS, count) for count in (1, 2))

    def refitted(self, fit: Fit, rounds: Sequence[str] = _FULL[-3:]) -> Fit:
        """Return a fit that was made to other residuals of the same points, iterated further on this light curve."""
        return self._full[len(fit.dips)].improved([fit], rounds)[0]

    def _fitted(self, model: Model, trials: Sequence[Trial], rounds: Sequence[str]) -> list[Fit]:
        return model.improved([model.start(trials[place]) for place in distinct(self.plan, trials)], rounds)

    def _full_fits(self, trials: Sequence[Trial]) -> list[Fit]:
        # A walk with a short damping time can imitate an eclipse, so if there may be one the shape is chosen first.
        return self._fitted(self._full[0], trials, _FULL[2:] if self.eclipses.are_possible else _FULL)

    def _eclipse_fits(self, trials: Sequence[Trial]) -> list[Fit]:
        """Return fits with one eclipse, with a second half a cycle later, and with a second wherever it fits best."""
        starts: list[list[Fit]] = [[], [], []]
        for place in distinct(self.plan, trials):
            first = self.eclipses.cluster(trial := self.eclipses.placed(trials[place])).dip
            second = self.eclipses.cluster(trial, first).dip
            for dips in ((first,), (first, Dip(first.centre + 0.5, first.half_width)), (first, second)):
                if all(dip.half_width < 0.25 for dip in dips):
                    starts[len(dips)].append(self._full[len(dips)].start(trial, dips))
        rounds = ("", "", *_FULL[2:])
        return [fit for model, some in zip(self._full, starts, strict=True) for fit in model.improved(some, rounds)]

    def log_odds(self, fit: Fit) -> float:
        """Return a fit's log odds against its rivals, up to a constant, with a penalty outside the user's range."""
        strongest = fit.strongest
        repeats = strongest > 2 and 2 * fit.powers[strongest - 1 :: strongest].sum() > fit.powers.sum()
        is_outside = not self._is_searched(fit.trial)
        return fit.evidence - np.log(DECISIVE_ODDS) * is_outside + shapes.LOG_NEAR_REPEAT * repeats

    def _ranked(self, fits: list[Fit]) -> list[Fit]:
        """Return the fits with the best first, and each peak once."""
        fits = sorted(fits, key=lambda fit: -self.log_odds(fit))
        return [fits[place] for place in distinct(self.plan, [fit.trial for fit in fits])]

    def _is_searched(self, trial: Trial) -> bool:
        return is_searched(self.plan, trial.frequency)

    def _cycles(self, trial: Trial) -> float:
        return trial.frequency * self.plan.sampling.duration

    def _related_periods(self, trial: Trial, strongest: int = 1) -> list[Trial]:
        """Return the harmonics and subharmonics of a peak that may be the signal's true frequency."""
        trials = [trial.times(factor) for factor in sorted({1 / 2, 1 / 3, 2, strongest} - {1})]
        return [each for each in trials if self._cycles(each) >= FEWEST_CYCLES or self._is_searched(each)]

    def _is_fraction(self, fit: Fit, others: list[Fit]) -> bool:
        """Return whether a fit with few cycles only describes each cycle of a shorter period separately."""
        cycles, harmonic = self._cycles(fit.trial), fit.strongest
        return (cycles < FEWEST_CYCLES and harmonic > 1) and any(
            abs(self._cycles(other.trial) - harmonic * cycles) < SAME_PEAK and self._is_searched(other.trial)
            for other in others
            if other is not fit
        )

    def twin_odds(self, fit: Fit) -> float:
        """Return the odds that an eclipse is one of a binary's two, which are too alike for a fit to tell apart.

        The odds are 0 for smooth shapes, since the Fourier series at twice the period already includes such binaries
        among its own shapes.
        """
        twin = shapes.twin_prior(fit.trial.frequency)
        if not fit.dips and fit.shape >= twin.size:
            return 0.0  # the fit already shows two minima
        chance = twin[-1 if fit.dips else fit.shape]
        # A second eclipse settles the period only as far as the rank test confirms it, because a fit can make an
        # eclipse out of a few outliers.
        doubt = min(DECISIVE_ODDS * self.eclipses.chance_of(fit.trial, *fit.dips), 1.0) if fit.dips[1:] else 1.0
        return float(chance / (1 - chance) * (chance > twin[0]) * doubt)

    def compared(self, trials: Sequence[Trial], sure: Sequence[Trial]) -> list[Fit]:
        """Return the fits of the rival periods, the likeliest first.

        The quick fit ignores red noise and narrow eclipses, so the `sure` trials always get a full fit.
        """
        quick = self._ranked(self._fitted(self._model(_FEWEST_HARMONICS), trials, _QUICK))
        chosen = [*sure, *(fit.trial for fit in quick[:_FULLY_FITTED])]
        second = quick[:2][-1]
        chosen += self._related_periods(quick[0].trial, quick[0].strongest)
        chosen += [each for each in self._related_periods(second.trial, second.strongest) if self._is_searched(each)]
        fits = self._full_fits(chosen)
        if self.eclipses.are_possible:
            dips = self.eclipses.trials
            dips = [dips[place] for place in distinct(self.plan, dips, _FULLY_FITTED)]
            fits += self._eclipse_fits([*dips, self._ranked(fits)[0].trial])
        fits = self._ranked(fits)
        family, met = self._related_periods(fits[0].trial, fits[0].strongest), [fit.trial for fit in fits]
        new = [family[place - len(met)] for place in distinct(self.plan, met + family) if place >= len(met)]
        fits = self._ranked([*fits, *self._full_fits(new), *self._eclipse_fits(family if fits[0].dips else [])])
        if (strongest := fits[0].strongest) > 1 and not fits[0].dips:
            # The best fit may have won only by finding better outlier weights or a better walk, so its harmonics are
            # fitted again starting from those.
            divisors = [k for k in range(2, strongest + 1) if strongest % k == 0]
            again = [fits[0]._replace(trial=fits[0].trial.times(k), slope=fits[0].slope / k) for k in divisors]
            fits = self._ranked([*fits, *self._full[0].improved(again, ("shape", *_FULL[-3:]))])
        return [fit for fit in fits if not self._is_fraction(fit, fits)]

    def compared_again(self, fits: Sequence[Fit]) -> list[Fit]:
        """Return the fits, made to other residuals of these points, after `refitted` and with the likeliest first."""
        return sorted(map(self.refitted, fits), key=lambda fit: -self.log_odds(fit))
