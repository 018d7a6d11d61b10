"""The marginal likelihood of a light curve, which measures how well each of several periods explains it.

The signals and the solver are those of the `model` package. Here the harmonics have the Gaussian priors of
`stats.shapes`, and the noise level, the outliers and the random walk are fitted anew for each period.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..candidates.errors import signal_at
from ..candidates.relations import DOPPLER, Lines
from ..engine.plan import Plan
from ..kernels.cholesky import inverse_root
from ..model.eclipse import MOVES, Eclipse
from ..model.points import Points
from ..model.shape import Shape
from ..model.solve import Linear, Signal, Step
from ..noise.curve import TAILS, Curve, outlier_weight
from ..series.trial import Trial, harmonic_columns
from ..stats import shapes
from ..stats.thresholds import CLEAR_POWER, SAME_PEAK

MOST_HARMONICS = 24  # A shape that needs more harmonics than this has eclipses.
_COMB = np.append(0.5, np.arange(1, MOST_HARMONICS + 1))  # the multiples of a frequency that belong to its signal
# A binary shows its shape twice in a period, so its odd harmonics hold only the difference between its minima. Their
# amplitude is this fraction of that of the even harmonics.
_ODD_HARMONIC_SCALE = 0.15
# A band may depart from the shared shape by this fraction of the amplitude of each of the first few harmonics.
_DEPARTURE, _DEPARTING_HARMONICS = 0.15, 2
# These are the prior widths of an eclipse's depth and of the terms that shape it, relative to the deepest points.
ECLIPSE_PRIOR = np.array([1.0, 0.3, 0.1, 0.05])
# Amplitudes, and the widths of eclipses, have priors that are uniform in the logarithm over this many e-folds.
_LOG_RANGE = 4.0


@cache
def _shapes(nharm: int) -> Array:
    """Return the prior variance of each harmonic's cosine and sine, for each shape (rows) and then for its binary."""
    k = np.arange(1, nharm + 1)
    twice = shapes.variances(np.maximum(k / 2, 1)) * np.where(k % 2, _ODD_HARMONIC_SCALE**2, 1.0)
    return np.vstack([shapes.unit_shapes(nharm), twice / twice.sum(axis=1, keepdims=True)]).repeat(2, axis=1)


def _shape_priors(frequency: float) -> Array:
    """Return the log prior probability of each of the `_shapes` at a frequency."""
    return np.append(shapes.LOG_PRIOR, shapes.LOG_PRIOR + np.log(shapes.twin_prior(2 * frequency).min()))


class Round(NamedTuple):
    """What one round of a fit chooses anew, besides the terms, the frequencies and the level of the white noise."""

    walk: bool = False  # the model of the red noise
    shape: bool = False  # the prior on the signal's harmonics
    outliers: bool = False  # the weights of the points
    lines: bool = False  # which of the other lines are kept


class Component(NamedTuple):
    """One periodic signal of a fit."""

    trial: Trial
    signal: Signal
    strength: float  # the prior variance of its Fourier series
    kind: int = 0  # the row of `_shapes` that gives the prior on its harmonics
    # Each harmonic's power is its squared amplitude over its squared error. That of the eclipses is added to the first.
    term_powers: Array = np.zeros(1)
    power: float = 0.0  # the same for all its terms together
    pulse: Array = np.zeros(1)  # its value at each point, in the units of the light curve
    is_maximum: bool = True  # False at the edge of the searched range
    drift: None = None  # this model always keeps its phase

    @property
    def eclipses(self) -> tuple[Eclipse, ...]:
        return self.signal.shape.eclipses

    @property
    def strongest(self) -> int:
        """The number of the strongest harmonic."""
        return 1 + int(self.term_powers.argmax())

    @property
    def powers(self) -> Array:
        """The power of each harmonic, among which that of the eclipses is shared."""
        if not self.eclipses:
            return self.term_powers
        squares = np.abs(self.signal.shape.harmonics()) ** 2
        return self.power * squares / (squares.sum() + 1e-300)

    def symmetry(self, step: int) -> float:
        """Return the odds that a binary shows a shape as lopsided as that of every `step`th harmonic, from 0 to 1."""
        if self.eclipses:
            return 1.0
        return shapes.symmetry(self.signal.shape.harmonics()[step - 1 :: step], self.power)

    @property
    def variance(self) -> float:
        return float(np.var(self.pulse))

    @property
    def lines(self) -> Lines:
        frequency, clear = self.trial.frequency, 1 + int(np.flatnonzero(self.term_powers > CLEAR_POWER).max(initial=0))
        nharm = max([clear, *(int(0.5 / eclipse.half_width) for eclipse in self.eclipses)])
        return Lines(frequency, nharm, skirt=DOPPLER * frequency)


class Explanation(NamedTuple):
    """A signal at one trial period, any other lines that are fitted beside it, and the noise that they leave."""

    components: tuple[Component, ...]
    noise: Array  # each point's white-noise variance, before the allowance for outliers
    weight: Array  # the factor on each point's weight that allows for outliers
    walk: int = 0  # the index of the model of the red noise
    evidence: float = -np.inf  # the log marginal likelihood, including the priors
    residuals: Array = np.zeros(1)

    @property
    def own(self) -> Component:
        return self.components[0]

    @property
    def trial(self) -> Trial:
        return self.own.trial

    @property
    def others(self) -> tuple[Component, ...]:
        return self.components[1:]

    @property
    def leads(self) -> bool:
        """True if the signal is stronger than each of the other lines."""
        return all(line.power < self.own.power for line in self.others)


@dataclass(frozen=True)
class Model:
    """The fits of periodic signals to one light curve."""

    plan: Plan
    curve: Curve
    whole: Curve  # the light curve before any signal was subtracted

    @property
    def _scale(self) -> Array:
        return self.whole.band_scale

    @cached_property
    def _points(self) -> Points:
        curve, (values, variance) = self.curve, self.curve.steady
        return Points(curve.time, values / self._scale, variance / self._scale**2, curve.group, variance)

    @cached_property
    def _depth(self) -> float:
        """The scale of the prior on an eclipse's depth, which is the third largest absolute residual."""
        return float(np.sort(np.abs(self._points.value))[-3]) + 1e-150

    @cached_property
    def _spread(self) -> Array:
        return self.curve.group_variances[self.curve.group] / self._scale**2

    def component(self, trial: Trial, shape: Shape, strength: float) -> Component:
        """Return a component that has not yet been fitted."""
        time = self.curve.time
        return Component(trial, signal_at(self.plan, trial, time, trial.cycles(time), shape), strength)

    def apart_from(self, trial: Trial, lines: Iterable[Component]) -> list[Component]:
        """Return the lines that are neither harmonics of a trial nor at half its frequency."""
        comb = trial.frequency * _COMB
        width = SAME_PEAK / self.plan.sampling.duration
        return [line for line in lines if np.abs(line.trial.frequency - comb).min() > width]

    def start(self, trial: Trial, shape: Shape, others: Sequence[Component] = ()) -> Explanation:
        """Return a first guess, which gives the noise a third of the variance unless there are eclipses."""
        variance, others = self._points.stated, self.apart_from(trial, others)
        if shape.eclipses:
            own = self.component(trial, shape, float(np.median(variance)) / 3)
            is_inside = np.any([eclipse.holds(own.signal.phase) for eclipse in shape.eclipses], axis=0)
            weight = np.where(is_inside, 1.0, outlier_weight(self.curve.deviations**2))
            return Explanation((own, *others), variance, weight)
        own = self.component(trial, shape, 2 / 3 * float(np.median(self._spread)))
        return Explanation((own, *others), np.maximum(self._spread, variance) / 3, self.curve.first_weight)

    def linear(self, fit: Explanation) -> Linear:
        """Return the linear fit of an explanation's components, with its noise."""
        points = self._points.with_noise(fit.noise / fit.weight, self.curve.walks, fit.walk)
        signals = [component.signal for component in fit.components]
        priors = [self._priors(component, component.kind) for component in fit.components]
        if not points.gain_basis.size:
            return Linear(points, signals, priors)
        # The bands of a pulsating star differ a little in phase and shape (VanderPlas & Ivezić 2015, ApJ 812, 18).
        nharm = min(signals[0].shape.nharm, _DEPARTING_HARMONICS)
        waves = harmonic_columns(signals[0].phase, nharm) * (_DEPARTURE * priors[0][: 2 * nharm])
        departures = points.gain_basis[points.group, :, None] * waves[:, None]
        return Linear(points, signals, priors, departures.reshape(len(waves), -1))

    def _priors(self, component: Component, kinds: int | slice = slice(None)) -> Array:
        """Return the prior width of each of a component's terms (last axis), for one kind of shape or for several."""
        harmonics = np.sqrt(component.strength * _shapes(component.signal.shape.nharm)[kinds])
        if not component.eclipses:
            return harmonics
        eclipses = np.tile(self._depth * ECLIPSE_PRIOR, (*harmonics.shape[:-1], len(component.eclipses)))
        return np.concatenate([harmonics, eclipses], axis=-1)

    def improved(self, fit: Explanation, rounds: Sequence[Round]) -> Explanation:
        """Return the fit after some rounds of iteration.

        Each round solves for the linear terms, takes a Gauss-Newton step, and estimates the noise from the residuals.
        """
        for rounds_left, choices in zip(reversed(range(len(rounds))), rounds, strict=True):
            linear, own, log_prior, evidence = self.linear(fit), fit.own, None, -np.inf
            if choices.shape:
                odds = linear.choose_prior(self._priors(own), shape_priors := _shape_priors(own.trial.frequency))
                own = own._replace(kind=int(odds.argmax()))
                log_prior = shape_priors[own.kind] + np.logaddexp.reduce(odds) - odds[own.kind]
            step = Step(linear)
            variances = step.covariance.diagonal()
            components = [
                self._moved(component, signal, variances[place])
                for component, signal, place in zip(
                    (own, *fit.others), step.moved(step.share), linear.places, strict=True
                )
            ]
            if not rounds_left:
                components = [self._with_powers(*pair, step) for pair in zip(components, linear.places, strict=True)]
                departures = self._scale * linear.values(slice(linear.places[-1].stop, linear.terms.size))
                components[0] = components[0]._replace(pulse=components[0].pulse + departures)
                evidence = _shape_priors(own.trial.frequency)[own.kind] if log_prior is None else log_prior
                evidence += step.evidence + self.curve.walks.log_prior[fit.walk]
                evidence += sum(map(self._log_prior, components, map(step.widths.take, step.places)))
                evidence += TAILS / 2 * (np.log(fit.weight) - fit.weight + 1).sum()  # This makes the noise Student's t.
            if choices.lines:
                kept = (
                    line
                    for line, place in zip(components[1:], step.places[1:], strict=True)
                    if self._log_prior(line, step.widths[place]) + _gain_of(step, place) > 0
                )
                components = [components[0], *self.apart_from(own.trial, kept)]
            residuals = linear.residuals
            fit = Explanation(tuple(components), *self._noise(fit, step, residuals, choices), evidence, residuals)
        return fit

    @cached_property
    def _ranges(self) -> list[tuple[int, float, float]]:
        """The index in a trial's vector, the lowest value and the highest value of each parameter that is refined."""
        low, high = self.plan.grid.ends.tolist()
        return [(place, low[place], high[place]) for place in np.flatnonzero(self.plan.is_refined).tolist()]

    def _moved(self, old: Component, signal: Signal, variances: Array) -> Component:
        """Return a component after a step, given the `variances` of its terms. Its trial stays within the search."""
        vector, is_maximum = [old.trial.frequency, *old.trial.template.values], True
        for (place, low, high), change in zip(self._ranges, signal.changes.tolist(), strict=True):
            wanted = vector[place] + change
            vector[place] = min(max(wanted, low), high) if low <= vector[place] <= high else wanted
            is_maximum &= vector[place] == wanted
        trial, harmonics = old.trial.at(vector), signal.shape.terms[: 2 * signal.shape.nharm]
        signal = Signal(trial.cycles(self.curve.time), signal.levers, signal.shape, gains=signal.gains)
        strength = float(harmonics @ harmonics + variances[: harmonics.size].sum()) / 2
        return Component(trial, signal, strength, old.kind, is_maximum=is_maximum)

    def _with_powers(self, component: Component, terms: slice, step: Step) -> Component:
        """Return a component with its powers and its pulse. Its `terms` have this place in the last step.

        The pulse is that from before the step, since the terms do not suit an eclipse that has moved.
        """
        shape, covariance, values = component.signal.shape, step.covariance[terms, terms], step.linear.values(terms)
        power = shape.terms**2 / covariance.diagonal()
        powers = power[: 2 * shape.nharm].reshape(-1, 2).sum(axis=1)
        powers[0] += power[2 * shape.nharm :].sum()
        total = float(np.square(inverse_root(covariance, np.zeros(shape.size)) @ shape.terms).sum())
        return component._replace(term_powers=powers, power=total, pulse=self._scale * values)

    def _log_prior(self, component: Component, widths: Array) -> float:
        """Return the log of the factor that turns the solver's priors, which have these widths, into the search's.

        The frequency has a prior that is uniform in its logarithm, and an eclipse may lie at any phase.
        """
        shape, (low, high) = component.signal.shape, self.plan.grid.frequency.ends.tolist()
        moves, total = (math.sqrt(2 * np.pi) * widths[shape.size :]).tolist(), -math.log(_LOG_RANGE)
        if self.plan.is_refined[0]:
            total += math.log(moves[MOVES * len(shape.eclipses)] / component.trial.frequency)
            total -= math.log(max(math.log(high / low), 1.0))
        for centre in range(0, MOVES * len(shape.eclipses), MOVES):
            total += math.log(moves[centre] * moves[centre + 1] / _LOG_RANGE)
        return float(total + shapes.LOG_PRIOR[-1] * bool(shape.eclipses))

    def _noise(self, fit: Explanation, step: Step, residuals: Array, choices: Round) -> tuple[Array, Array, int]:
        """Return the white variance, the outlier weights and the model of the red noise that a fit's residuals show."""
        walks, points = self.curve.walks, step.linear.points
        # Each parameter that the data determine takes a degree of freedom from the residuals (MacKay 1992).
        kept = max(1 - np.sum(1 - step.covariance.diagonal() / step.widths**2) / residuals.size, 0.1)
        if walk := walks.improved(residuals, points.white, fit.walk) if choices.walk else fit.walk:
            kalman = points.kalman if walk == fit.walk else walks.filter(points.white, walk)
            residuals, share = kalman.detrended(residuals)
            kept = kept * share
        squares = residuals**2 / kept
        noise = self.curve.variance(fit.weight * squares * self._scale**2) / self._scale**2
        return noise, outlier_weight(squares / noise) if choices.outliers else fit.weight, walk


def _gain_of(step: Step, place: Array) -> float:
    """Return the log Bayes factor of the sinusoid whose parameters have these indices (Dickey 1971)."""
    covariance, terms = step.covariance[np.ix_(place, place)], step.linear.terms[place[:2]]
    occam = np.linalg.slogdet(covariance / np.outer(step.widths[place], step.widths[place]))[1]
    return float(terms @ np.linalg.solve(covariance[:2, :2], terms) + occam) / 2
