"""How well each of several periods explains a light curve: the marginal likelihood of a Fourier series.

The harmonics have Gaussian priors that fall with their number, so a period gains nothing by fitting the noise with
high ones (MacKay 1992, Neural Comput. 4, 415). Groups have a mean each, one shape, and a small departure from it
(VanderPlas & Ivezić 2015, ApJ 812, 18). The noise's level, its outliers and its wander are fitted for each period.

Every array has the periods along its first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, chunks
from ..series.trial import Trial
from .curve import TAILS, Curve, trust_in
from .shapes import LOG_PRIOR, shapes

_STRETCH = 0.3  # how much a group's amplitude may differ from what its scatter suggests
_DEPARTURE, _DEPARTING = 0.15, 2  # of a group from the shared shape, in so many harmonics
_MOST_DEPARTING = 8  # groups. More are nights or visits, which show one shape
_BORROWED = 20  # points' worth of the other groups' amplitude in each group's own


class Fit(NamedTuple):
    """At one period."""

    trial: Trial
    variance: Array  # of each point's white noise, were it no outlier
    trust: Array
    strength: float  # the variance of the signal
    signal: Array  # the shared one, at each point
    slope: Array  # of that, per cycle
    pulse: Array  # with each group's departure from it
    shape: int = 0
    wander: int = 0
    evidence: float = -np.inf  # log, with the priors
    power: Array = np.zeros(1)  # of each harmonic, over its error
    errors: Array = np.zeros(1)  # of the trial's vector
    is_maximum: bool = True  # False at the edge of the searched range

    @property
    def strongest(self) -> int:
        """Of its harmonics."""
        return 1 + int(self.power.argmax())


class _Solution(NamedTuple):
    evidence: Array
    shape: Array
    terms: Array
    covariance: Array
    leverage: Array
    errors: Array  # of the trial's vector


@dataclass(frozen=True)
class Model:
    curve: Curve
    nharm: int
    directions: Array  # columns: changes of the trial's vector that each turn the phase by a radian rms
    ends: Array  # of the search, as in `Grid.ends`

    @cached_property
    def _first_trust(self) -> Array:
        """The trust in each point before any fit: the wildest few are outliers, but more of them are an eclipse."""
        squares = self.curve.deviations**2
        return 1 / np.maximum(squares / max(np.quantile(squares, 0.96), 4.0), 1.0)

    @cached_property
    def _spread(self) -> Array:
        """The variance of each group's values."""
        curve = self.curve
        spread = (self._first_trust * curve.deviations**2) @ curve.members / ((1 / curve.steady[1]) @ curve.members)
        return np.maximum(spread, curve.medians(curve.steady[1]) / 4)

    @cached_property
    def _gain(self) -> Array:
        """Each point's amplitude against the shared one: a star varies more in the blue, and units may differ."""
        sizes, own = self.curve.sizes - 0.99, np.log(self._spread) / 2
        own -= own @ sizes / sizes.sum()
        # Chance moves it by less than a factor of two, so more than that is real.
        doubt = np.clip(own, -np.log(2), np.log(2)) * _BORROWED / (sizes + _BORROWED)
        return np.exp(np.where(sizes > 1, own - doubt, 0.0))[self.curve.group]

    @cached_property
    def _departing(self) -> Array:
        """The members of the groups that may differ in shape."""
        members = self.curve.members
        return members if 1 < members.shape[1] <= _MOST_DEPARTING else members[:, :0]

    @cached_property
    def _shapes(self) -> Array:
        own = shapes(self.nharm)
        return np.hstack([own, *[_DEPARTURE**2 * own[:, : 2 * _DEPARTING]] * self._departing.shape[1]])

    def start(self, trial: Trial) -> Fit:
        """With a third of the variance for the noise."""
        spread, nothing = self._spread[self.curve.group], np.zeros(self.curve.time.size)
        variance = np.maximum(spread, self.curve.steady[1]) / 3
        return Fit(
            trial,
            variance,
            self._first_trust,
            2 / 3 * float(np.median(spread / self._gain**2)),
            nothing,
            nothing,
            nothing,
        )

    def improved(self, fits: Sequence[Fit], rounds: Sequence[str]) -> list[Fit]:
        """By turns: the harmonics, the period by Gauss and Newton's method, and the noise from the residuals.

        Each round names what else it chooses anew: any of "shape", "wander" and "trust".
        """
        found, size = [], self.curve.time.size * (self._shapes.shape[1] + self.curve.sizes.size)
        for some in chunks(len(fits), 2**21 // size):
            batch = list(fits[some])
            for choices in rounds:
                design = self._design(batch)
                batch = self._updated(batch, design, self._solve(batch, design, "shape" in choices), choices)
            found += batch
        return found

    def _design(self, fits: list[Fit]) -> Array:
        """Columns: harmonics, each group's departures and stretch, the means, the steps of the trial, and the data."""
        curve, departing = self.curve, self._departing
        phasor = np.exp(2j * np.pi * (np.array([fit.trial.cycles(curve.time) for fit in fits]) % 1))
        waves = np.repeat(phasor[..., None], self.nharm, axis=-1)
        waves[..., 0] *= self._gain
        np.cumprod(waves, axis=-1, out=waves)
        own = (departing[..., None] * waves[..., None, :_DEPARTING]).reshape(*phasor.shape, -1)
        signal, slope = np.array([(fit.signal, fit.slope) for fit in fits]).swapaxes(0, 1)[..., None]
        stretch = signal * (departing - 1 / max(departing.shape[1], 1))
        levers = np.array([[curve.time, *fit.trial.template.slopes(curve.time)] for fit in fits])
        levers = (levers - levers.mean(axis=-1, keepdims=True)).swapaxes(1, 2) @ self.directions
        means, data = (
            np.broadcast_to(each, (len(fits), *each.shape)) for each in (curve.members, curve.steady[0][:, None])
        )
        return np.concatenate([waves.view(float), own.view(float), stretch, means, slope * levers, data], axis=-1)

    def _solve(self, fits: list[Fit], design: Array, any_shape: bool) -> _Solution:
        wanders, trust = self.curve.wanders, np.array([fit.trust for fit in fits])
        variance = np.array([fit.variance for fit in fits]) / trust
        white, logdet = design / np.sqrt(variance)[..., None], np.log(variance).sum(axis=-1)
        for number, fit in enumerate(fits):
            if fit.wander:
                which = slice(fit.wander, fit.wander + 1)
                (white[number],), (logdet[number],) = wanders.whitened(design[number], variance[number], which)

        tried = np.array([range(LOG_PRIOR.size) if any_shape else [fit.shape] for fit in fits])
        others: list[ArrayLike] = [
            [_STRETCH] * self._departing.shape[1],
            10 * np.sqrt(self._spread),
            [1] * (self.directions.shape[1] + 1),
        ]
        width = np.sqrt(np.array([fit.strength for fit in fits])[:, None, None] * self._shapes[tried])
        width = np.concatenate([width, np.tile(np.hstack(others), (*tried.shape, 1))], axis=-1)
        # In units of their priors' widths, all the terms have a prior precision of 1.
        gram = (white.swapaxes(1, 2) @ white)[:, None] * width[..., None] * width[..., None, :]
        diagonal = np.einsum("...ii->...i", gram)
        diagonal *= 1 + 1e-13  # so that rounding cannot make it singular
        diagonal += 1.0
        root = np.einsum("...ii->...i", np.linalg.cholesky(gram))
        each = LOG_PRIOR[tried] - np.log(root[..., :-1]).sum(axis=-1) - root[..., -1] ** 2 / 2
        evidence = np.logaddexp.reduce(each, axis=1) - logdet / 2 + wanders.log_prior[[fit.wander for fit in fits]]
        evidence += TAILS / 2 * (np.log(trust) - trust + 1).sum(axis=-1)  # this turns the Gaussian into Student's t
        evidence -= np.log([fit.trial.frequency for fit in fits])  # periods are equally likely in their logarithm

        best = np.arange(len(fits)), each.argmax(axis=1)
        gram, width = gram[best], width[best][:, :-1]
        covariance = np.linalg.inv(gram[:, :-1, :-1])
        terms = (covariance @ gram[:, :-1, -1:])[..., 0] * width
        covariance *= width[..., None] * width[:, None]
        influence = white[..., :-1] @ covariance
        leverage = np.minimum(np.einsum("...i,...i", influence, white[..., :-1]), 0.9)

        # Residuals may be largest just where the curve is steep, so the errors are at least those of White (1980).
        steps = slice(terms.shape[1] - self.directions.shape[1], None)
        left = (white[..., -1] - (white[..., :-1] @ terms[..., None])[..., 0]) / np.sqrt(1 - leverage)
        seen = np.sum((influence[..., steps] @ self.directions.T * left[..., None]) ** 2, axis=1)
        expected = np.sum(self.directions @ covariance[:, steps, steps] * self.directions, axis=-1)
        # Student's t has less information than its weights suggest.
        errors = np.sqrt(np.maximum(seen, expected) * (TAILS + 3) / (TAILS + 1))
        return _Solution(evidence, tried[best], terms, covariance, leverage, errors)

    def _updated(self, fits: list[Fit], design: Array, solved: _Solution, choices: str) -> list[Fit]:
        own, steps = slice(2 * self.nharm), slice(design.shape[-1] - 1 - self.directions.shape[1], None)
        residuals = design[..., -1] - (design[..., :-1] @ solved.terms[..., None])[..., 0]
        periodic = slice(steps.start - self.curve.sizes.size)
        pulse = (design[..., periodic] @ solved.terms[:, periodic, None])[..., 0]
        variance, trust, wander = self._noise(fits, residuals, solved.leverage, choices)
        harmonics, doubt = solved.terms[:, own], np.einsum("...ii->...i", solved.covariance)[:, own]
        turning = (np.ascontiguousarray(harmonics).view(complex) * -1j * np.arange(1, self.nharm + 1)).view(float)
        signal, slope = np.moveaxis(design[..., own] @ np.stack([harmonics, 2 * np.pi * turning], axis=-1), -1, 0)
        strength, power = np.sum(harmonics**2 + doubt, axis=-1) / 2, harmonics**2 / doubt
        # A step may turn a typical harmonic by a radian: further than that, the slope says nothing.
        step, typical = solved.terms[:, steps], np.sqrt(np.sum(turning**2, axis=-1) / (2 * strength))
        change = step / np.maximum(np.linalg.norm(step, axis=-1) * typical, 1.0)[:, None] @ self.directions.T
        found = []
        for n, fit in enumerate(fits):
            wanted = fit.trial.vector + change[n]
            inside = self.ends[0, 0] <= fit.trial.frequency <= self.ends[1, 0]
            allowed = np.clip(wanted, *self.ends) if inside else wanted
            found.append(
                Fit(
                    *(fit.trial.at(allowed), variance[n], trust[n], strength[n], signal[n], slope[n], pulse[n]),
                    *(
                        solved.shape[n],
                        wander[n],
                        solved.evidence[n],
                        power[n, 0::2] + power[n, 1::2],
                        solved.errors[n],
                    ),
                    is_maximum=bool(np.all(wanted == allowed)),
                )
            )
        return found

    def _noise(
        self, fits: list[Fit], residuals: Array, leverage: Array, choices: str
    ) -> tuple[Array, Array, list[int]]:
        """The variance, trust and wander of each fit."""
        wanders, trust, chosen = self.curve.wanders, np.array([fit.trust for fit in fits]), []
        # A fit follows each point by its leverage, so the residuals are smaller than the noise.
        squares = residuals**2 / (1 - leverage)
        for number, fit in enumerate(fits):
            white = fit.variance / fit.trust
            chosen.append(
                int(wanders.log_odds(residuals[number], white).argmax()) if "wander" in choices else fit.wander
            )
            if chosen[-1]:
                left, share = wanders.without(residuals[number], white, chosen[-1])
                squares[number] = left**2 / (share * (1 - leverage[number].mean()))
        variance = self.curve.variance(trust * squares)
        return variance, trust_in(squares / variance) if "trust" in choices else trust, chosen
