"""The marginal likelihood of a Fourier series, which measures how well each of several periods fits a light curve.

The harmonics have the Gaussian priors of `candidates.shapes`. Eclipses that are too narrow for the harmonics have
profiles of their own. Each group of points has its own mean and a small departure from a shape that all groups share
(VanderPlas & Ivezić 2015, ApJ 812, 18). The noise level, the outliers and the random walk are fitted for each period.

Arrays that describe several fits have the periods along their first axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, chunks
from ..candidates import shapes
from ..candidates.relations import DOPPLER, Lines
from ..model.points import MOST_BANDS
from ..noise.curve import TAILS, Curve, outlier_weight
from ..series.trial import Trial
from ..stats.thresholds import CLEAR_POWER
from .eclipses import Dip

_AMPLITUDE_SCATTER = 0.3  # how much a group's amplitude may differ from what its scatter suggests
# A group may depart from the shared shape by this fraction of its amplitude, in this many harmonics.
_DEPARTURE, _DEPARTING_HARMONICS = 0.15, 2
# Each group's amplitude is drawn towards the common amplitude, which has the weight of this many points.
_AMPLITUDE_PRIOR_POINTS = 20
# A binary shows its shape twice in a period, so its odd harmonics hold only the difference between its minima. Their
# amplitude is this fraction of that of the even harmonics.
_ODD_HARMONIC_SCALE = 0.15
# An eclipse's profile is a sum of (1 − x²) to these powers, from a flat bottom to a sharp one. The profile of
# `model.eclipse` fits better, but here it loses the period of binaries with only a handful of points in eclipse.
_ECLIPSE_EXPONENTS = np.array([0.6, 2.0, 8.0])
# In one round of a fit, an eclipse's centre and width may move by this share of its half width.
_DIP_STEP = 0.3


@cache
def _shapes(nharm: int) -> Array:
    """Return the prior variance of each harmonic's cosine and sine, for each shape (rows) and then for its binary."""
    k = np.arange(1, nharm + 1)
    twice = shapes.variances(np.maximum(k / 2, 1)) * np.where(k % 2, _ODD_HARMONIC_SCALE**2, 1.0)
    return np.vstack([shapes.unit_shapes(nharm), twice / twice.sum(axis=1, keepdims=True)]).repeat(2, axis=1)


_LOG_PRIOR = np.append(shapes.LOG_PRIOR, shapes.LOG_PRIOR + np.log(shapes.twin_prior(0.0).min()))


class Fit(NamedTuple):
    """The fit at one period."""

    trial: Trial
    noise: Array  # each point's white-noise variance, before the allowance for outliers
    weight: Array  # the factor on each point's weight that allows for outliers
    strength: float  # the variance of the Fourier series
    signal: Array  # the shape that the groups share, at each point
    slope: Array  # the derivative of `signal`, per cycle
    pulse: Array  # `signal` plus each group's departure from it
    dips: tuple[Dip, ...] = ()
    depths: Array = np.zeros((0, _ECLIPSE_EXPONENTS.size))  # the depth of each profile (columns) in each eclipse (rows)
    shape: int = 0
    walk: int = 0  # the index of the model of the red noise
    evidence: float = -np.inf  # the log marginal likelihood, including the priors
    # Each harmonic's power is its squared amplitude over its squared error. The power of the eclipses is added to that
    # of the first harmonic.
    powers: Array = np.zeros(1)
    is_maximum: bool = True  # False at the edge of the searched range
    drift: None = None  # this model always keeps its phase

    @property
    def strongest(self) -> int:
        """The number of the fit's strongest harmonic."""
        return 1 + int(self.powers.argmax())

    @property
    def variance(self) -> float:
        return float(np.var(self.signal))

    @property
    def lines(self) -> Lines:
        frequency, clear = self.trial.frequency, 1 + int(np.flatnonzero(self.powers > CLEAR_POWER).max(initial=0))
        nharm = max([clear, *(int(0.5 / dip.half_width) for dip in self.dips)])
        return Lines(frequency, nharm, skirt=DOPPLER * frequency)


class _Solution(NamedTuple):
    evidence: Array
    shape: Array
    terms: Array
    covariance: Array
    leverage: Array


def _profiles(phase: Array, dips: Sequence[Dip]) -> tuple[Array, Array, Array]:
    """Return each point's position x in each eclipse, the profiles there (last axis), and their derivatives in x."""
    x = np.reshape([dip.distance(phase) for dip in dips], (-1, phase.size)).T
    inside = np.maximum(1 - x * x, 0.0)[..., None]
    # The flattest profile rises infinitely fast at its edge, where its slope is taken a little further in.
    slopes = -2 * x[..., None] * _ECLIPSE_EXPONENTS * np.maximum(inside, 0.1) ** (_ECLIPSE_EXPONENTS - 1) * (inside > 0)
    return x, inside**_ECLIPSE_EXPONENTS, slopes


@dataclass(frozen=True)
class Model:
    """A model of a light curve, made of a Fourier series of `nharm` harmonics and a given number of `eclipses`."""

    curve: Curve
    nharm: int
    directions: Array  # columns: changes of the trial's vector that each turn the phase by a radian rms
    ends: Array  # the limits of the search, as in `Grid.ends`
    eclipses: int = 0

    @cached_property
    def _first_weight(self) -> Array:
        """The outlier weights before any fit. Only the most extreme few points lose weight; more may be an eclipse."""
        squares = self.curve.deviations**2
        return 1 / np.maximum(squares / max(np.quantile(squares, 0.96), 4.0), 1.0)

    @cached_property
    def _group_variances(self) -> Array:
        """The variance of each group's values."""
        curve = self.curve
        spread = (self._first_weight * curve.deviations**2) @ curve.members / ((1 / curve.steady[1]) @ curve.members)
        return np.maximum(spread, curve.medians(curve.steady[1]) / 4)

    @cached_property
    def _gain(self) -> Array:
        """Each point's amplitude relative to the shared one. A star varies more in the blue, and units may differ."""
        sizes, own = self.curve.sizes - 0.99, np.log(self._group_variances) / 2
        own -= own @ sizes / sizes.sum()
        # Chance changes a group's amplitude by less than a factor of two, so any difference beyond that is real.
        doubt = np.clip(own, -np.log(2), np.log(2)) * _AMPLITUDE_PRIOR_POINTS / (sizes + _AMPLITUDE_PRIOR_POINTS)
        return np.exp(np.where(sizes > 1, own - doubt, 0.0))[self.curve.group]

    @cached_property
    def _departing(self) -> Array:
        """The membership matrix of the groups that may differ in shape. It has no columns if none may."""
        members = self.curve.members
        return members if 1 < members.shape[1] <= MOST_BANDS else members[:, :0]

    @cached_property
    def _shapes(self) -> Array:
        own = _shapes(self.nharm)
        return np.hstack([own, *[_DEPARTURE**2 * own[:, : 2 * _DEPARTING_HARMONICS]] * self._departing.shape[1]])

    @cached_property
    def _depth(self) -> float:
        """The scale of the prior on an eclipse's depth, which is the third largest absolute residual."""
        return float(np.sort(np.abs(self.curve.steady[0] / self._gain))[-3])

    def start(self, trial: Trial, dips: tuple[Dip, ...] = ()) -> Fit:
        """Return a first guess, which gives the noise a third of the variance unless there are eclipses."""
        curve, nothing = self.curve, np.zeros(self.curve.time.size)
        if dips:
            x, squares = _profiles(trial.cycles(curve.time), dips)[0], curve.deviations**2
            weight = np.where(np.abs(x).min(axis=1) < 1, 1.0, outlier_weight(squares))
            strength, depths = float(np.median(curve.steady[1] / self._gain**2)) / 3, np.zeros((len(dips), 3))
            return Fit(trial, curve.steady[1], weight, strength, nothing, nothing, nothing, dips, depths)
        spread = self._group_variances[curve.group]
        noise, strength = np.maximum(spread, curve.steady[1]) / 3, 2 / 3 * float(np.median(spread / self._gain**2))
        return Fit(trial, noise, self._first_weight, strength, nothing, nothing, nothing)

    def improved(self, fits: Sequence[Fit], rounds: Sequence[str]) -> list[Fit]:
        """Return the fits after some rounds of iteration.

        Each round solves for the linear terms, takes a Gauss-Newton step, and estimates the noise from the residuals.
        Its string in `rounds` names what else it chooses anew: any of "shape", "walk" and "outliers".
        """
        found, size = [], self.curve.time.size * (self._shapes.shape[1] + self.curve.sizes.size + 5 * self.eclipses)
        for some in chunks(len(fits), 2**21 // size):
            batch = list(fits[some])
            for choices in rounds:
                design = self._design(batch)
                batch = self._updated(batch, design, self._solve(batch, design, "shape" in choices), choices)
            found += batch
        return found

    def _eclipse_columns(self, fit: Fit, phase: Array) -> Array:
        """Return the columns of the eclipses: their profiles, and then their derivatives in centre and in width."""
        x, profiles, slopes = _profiles(phase, fit.dips)
        slope = np.einsum("ndp,dp->nd", slopes, fit.depths)
        return self._gain[:, None] * np.hstack([profiles.reshape(phase.size, -1), -slope, -slope * x])

    def _design(self, fits: list[Fit]) -> Array:
        """Return the design matrix of each fit.

        Its columns are the harmonics, the groups' departures from them, the eclipses, the groups' amplitudes, the
        groups' means, the steps in the trial's parameters, and last the data.
        """
        curve, departing = self.curve, self._departing
        phase = np.array([fit.trial.cycles(curve.time) for fit in fits]) % 1
        waves = np.repeat(np.exp(2j * np.pi * phase)[..., None], self.nharm, axis=-1)
        waves[..., 0] *= self._gain
        np.cumprod(waves, axis=-1, out=waves)
        own = (departing[..., None] * waves[..., None, :_DEPARTING_HARMONICS]).reshape(*phase.shape, -1)
        dips = [np.array(list(map(self._eclipse_columns, fits, phase)))] if self.eclipses else []
        signal, slope = np.array([(fit.signal, fit.slope) for fit in fits]).swapaxes(0, 1)[..., None]
        stretch = signal * (departing - 1 / max(departing.shape[1], 1))
        levers = np.array([self._phase_derivatives(fit.trial) for fit in fits])
        levers = (levers - levers.mean(axis=-1, keepdims=True)).swapaxes(1, 2) @ self.directions
        means, data = (
            np.broadcast_to(each, (len(fits), *each.shape)) for each in (curve.members, curve.steady[0][:, None])
        )
        return np.concatenate([waves.view(float), own.view(float), *dips, stretch, means, slope * levers, data], -1)

    def _phase_derivatives(self, trial: Trial) -> Array:
        """Return ∂cycles/∂parameter at each point, for each parameter (rows)."""
        return np.array([self.curve.time, *trial.template.slopes(self.curve.time)])

    def _solve(self, fits: list[Fit], design: Array, any_shape: bool) -> _Solution:
        walks, weight = self.curve.walks, np.array([fit.weight for fit in fits])
        variance = np.array([fit.noise for fit in fits]) / weight
        white, logdet = design / np.sqrt(variance)[..., None], np.log(variance).sum(axis=-1)
        for number, fit in enumerate(fits):
            if fit.walk:
                which = slice(fit.walk, fit.walk + 1)
                (white[number],), (logdet[number],) = walks.whitened(design[number], variance[number], which)

        tried = np.array([range(_LOG_PRIOR.size) if any_shape else [fit.shape] for fit in fits])
        others: list[ArrayLike] = [
            [self._depth / 2] * (_ECLIPSE_EXPONENTS.size * self.eclipses) + [_DIP_STEP] * (2 * self.eclipses),
            [_AMPLITUDE_SCATTER] * self._departing.shape[1],
            10 * np.sqrt(self._group_variances),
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
        each = _LOG_PRIOR[tried] - np.log(root[..., :-1]).sum(axis=-1) - root[..., -1] ** 2 / 2
        evidence = np.logaddexp.reduce(each, axis=1) - logdet / 2 + walks.log_prior[[fit.walk for fit in fits]]
        evidence += TAILS / 2 * (np.log(weight) - weight + 1).sum(axis=-1)  # this turns the Gaussian into Student's t
        evidence -= np.log([fit.trial.frequency for fit in fits])  # the prior is uniform in log period
        evidence += [_log_prior_of(fit.dips) for fit in fits]

        best = np.arange(len(fits)), each.argmax(axis=1)
        gram, width = gram[best], width[best][:, :-1]
        covariance = np.linalg.inv(gram[:, :-1, :-1])
        terms = (covariance @ gram[:, :-1, -1:])[..., 0] * width
        covariance *= width[..., None] * width[:, None]
        influence = white[..., :-1] @ covariance
        leverage = np.minimum(np.einsum("...i,...i", influence, white[..., :-1]), 0.9)
        return _Solution(evidence, tried[best], terms, covariance, leverage)

    def _updated(self, fits: list[Fit], design: Array, solved: _Solution, choices: str) -> list[Fit]:
        own, steps = slice(2 * self.nharm), slice(design.shape[-1] - 1 - self.directions.shape[1], None)
        residuals = design[..., -1] - (design[..., :-1] @ solved.terms[..., None])[..., 0]
        periodic = slice(steps.start - self.curve.sizes.size)
        pulse = (design[..., periodic] @ solved.terms[:, periodic, None])[..., 0]
        noise, weight, walk = self._noise(fits, residuals, solved.leverage, choices)
        harmonics, doubt = solved.terms[:, own], np.einsum("...ii->...i", solved.covariance)[:, own]
        turning = (np.ascontiguousarray(harmonics).view(complex) * -1j * np.arange(1, self.nharm + 1)).view(float)
        signal, slope = np.moveaxis(design[..., own] @ np.stack([harmonics, 2 * np.pi * turning], axis=-1), -1, 0)
        strength, power = np.sum(harmonics**2 + doubt, axis=-1) / 2, harmonics**2 / doubt
        typical, found = np.sqrt(np.sum(turning**2, axis=-1) / (2 * strength)), []
        for n, fit in enumerate(fits):
            # A step may shift a typical harmonic by at most a radian, beyond which the linear approximation fails.
            step, harmonic = solved.terms[n, steps], max([typical[n], *(0.3 / dip.half_width for dip in fit.dips)])
            wanted = fit.trial.vector + self.directions @ step / max(np.linalg.norm(step) * harmonic, 1.0)
            inside = self.ends[0, 0] <= fit.trial.frequency <= self.ends[1, 0]
            allowed = np.clip(wanted, *self.ends) if inside else wanted
            new = Fit(fit.trial.at(allowed), noise[n], weight[n], strength[n], signal[n], slope[n], pulse[n])
            new = new._replace(shape=solved.shape[n], walk=walk[n], evidence=solved.evidence[n])
            new = new._replace(powers=power[n, 0::2] + power[n, 1::2])
            new = new._replace(is_maximum=bool(np.all(wanted == allowed)))
            found.append(self._with_dips(fit, new, solved.terms[n, self._shapes.shape[1] :]) if fit.dips else new)
        return found

    def _with_dips(self, old: Fit, new: Fit, terms: Array) -> Fit:
        """Return the new fit with its eclipses, from the terms that follow those of the harmonics."""
        count, time = len(old.dips), self.curve.time
        depths = terms[: _ECLIPSE_EXPONENTS.size * count].reshape(count, -1)
        shift, growth = np.clip(terms[depths.size : depths.size + 2 * count], -_DIP_STEP, _DIP_STEP).reshape(2, -1)
        # A step of the trial leaves the mean phase as it was.
        turned = float(np.mean(new.trial.cycles(time) - old.trial.cycles(time)))
        dips = tuple(
            Dip(dip.centre + dip.half_width * by + turned, min(dip.half_width * np.exp(grown), 0.25))
            for dip, by, grown in zip(old.dips, shift, growth, strict=True)
        )
        _, profiles, slopes = _profiles(new.trial.cycles(time), dips)
        signal = self._gain * np.einsum("ndp,dp->n", profiles, depths)
        slope = self._gain * np.einsum("ndp,dp,d->n", slopes, depths, [1 / dip.half_width for dip in dips])
        powers = np.append(new.powers[0] + np.sum(signal**2 * new.weight / new.noise), new.powers[1:])
        return new._replace(
            signal=new.signal + signal, slope=new.slope + slope, dips=dips, depths=depths, powers=powers
        )

    def _noise(
        self, fits: list[Fit], residuals: Array, leverage: Array, choices: str
    ) -> tuple[Array, Array, list[int]]:
        """Return the white variance, the outlier weights and the model of the red noise of each fit."""
        walks, weight, chosen = self.curve.walks, np.array([fit.weight for fit in fits]), []
        # A fit follows each point by its leverage, so the residuals are smaller than the noise.
        squares = residuals**2 / (1 - leverage)
        for number, fit in enumerate(fits):
            white = fit.noise / fit.weight
            chosen.append(int(walks.log_odds(residuals[number], white).argmax()) if "walk" in choices else fit.walk)
            if chosen[-1]:
                left, share = walks.without(residuals[number], white, chosen[-1])
                squares[number] = left**2 / (share * (1 - leverage[number].mean()))
        noise = self.curve.variance(weight * squares)
        return noise, outlier_weight(squares / noise) if "outliers" in choices else weight, chosen


def _log_prior_of(dips: tuple[Dip, ...]) -> float:
    """Return the log prior of eclipses at these phases. Half of all secondary eclipses lie at phase 0.5."""
    if not dips:
        return 0.0
    chances = [np.sqrt(2 * np.pi) * _DIP_STEP * dip.half_width for dip in dips]
    if len(dips) > 1:
        apart = (dips[1].centre - dips[0].centre) % 1 - 0.5
        chances[1] = (chances[1] + np.exp(-0.5 * (apart / (_DIP_STEP * dips[1].half_width)) ** 2)) / 2
    return float(np.log(chances).sum() + shapes.LOG_PRIOR[-1])
