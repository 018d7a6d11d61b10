"""The broad peak of an unevenly sampled light curve: a damped oscillator that red noise cannot imitate.

The noise is compared with and without the oscillator. Without it, the noise may still be any of `AnyNoise`, or a walk
and an oscillator that is damped too strongly to make a peak.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, product

import numpy as np

from .._base import Array
from ..candidates.broad import broad_logp
from ..candidates.signals import BroadPeak, Signal, is_searched
from ..engine.plan import Plan
from ..kernels.oscillator import oscillator_likelihood
from ..noise.curve import Curve
from ..noise.random_walk import AnyNoise
from ..stats.thresholds import BROADEST, CLOSE_ODDS, MOST_TRIES, NARROWEST, NEGLIGIBLE, ROUNDING, SAME_LINE

# The parameters are the logarithms of those of `oscillator_likelihood`, in its order.
_FREQUENCY, _QUALITY, _VARIANCE, _DAMPING, _WALK = range(5)
_FIRST_QUALITIES, _FIRST_SHARES = (4.0, 20.0), (0.2, 0.8)  # A fit starts from these Q and shares of the red variance.
_NO_PEAK = 0.6  # An oscillator's spectrum has no peak if its Q is below 1/√2.
_COHERENT = 1e9  # the Q of a signal that keeps its phase
_SURE = np.log(1e-6)  # A lone signal with a lower log p than this is not put back into the noise.
_NEAR = 0.5 / BROADEST  # Lines that are this close in log frequency may belong to one peak.
_REACH = 8.0  # A fit may change the logarithm of a variance or of the damping time by this much.


@dataclass(frozen=True)
class _Oscillators:
    steps: Array
    values: Array
    white: Array

    @classmethod
    def of(cls, curve: Curve, values: Array) -> "_Oscillators":
        return cls(np.diff(curve.time, prepend=curve.time[0]), values, curve.steady[1])

    def likelihood(self, model: Array) -> float:
        return float(oscillator_likelihood(self.steps, self.values, self.white, np.exp(model)))

    @cached_property
    def _of_white_noise(self) -> float:
        return self.likelihood(np.array([0, 0, -np.inf, 0, -np.inf]))

    def gain(self, model: Array) -> float:
        """Return a model's log likelihood, less that of white noise."""
        return self.likelihood(model) - self._of_white_noise

    def fitted(self, start: Array, low: float, high: float) -> tuple[float, Array]:
        """Return the gain and the parameters of the best model near another, with a Q between two limits."""
        from scipy.optimize import minimize

        # The frequency is counted in full widths, so that the likelihood is about as steep along every parameter.
        unit = np.array([np.exp(-min(start[_QUALITY], np.log(NARROWEST))), 1, 1, 1, 1])
        bounds = np.tile([-_REACH, _REACH], (5, 1))
        bounds[_FREQUENCY], bounds[_QUALITY] = (-2, 2), np.log([low, high]) - start[_QUALITY]
        fit = minimize(
            lambda step: -self.gain(start + unit * step), np.zeros(5).clip(*bounds.T), bounds=bounds, tol=1e-4
        )
        return -float(fit.fun), start + unit * fit.x

    def error(self, model: Array) -> float:
        """Return the standard error of the frequency, from the likelihood's curvature over a part of the width."""
        step = np.eye(5)[_FREQUENCY] * np.exp(-model[_QUALITY]) / 4
        fall = 2 * self.gain(model) - self.gain(model + step) - self.gain(model - step)
        return float(np.exp(model[_FREQUENCY]) * step[_FREQUENCY] / np.sqrt(max(fall, NEGLIGIBLE)))


def _starts(curve: Curve, lines: Sequence[float]) -> list[Array]:
    """Return models in which an oscillator at one of some frequencies takes over a part of the red noise."""
    walk, offset, memory, _ = curve.walks.model(curve.steady[1], curve.walk)
    place, red = 1 + int(np.abs(memory[1:] - 0.5).argmin()), walk + offset
    damping = np.diff(curve.time)[place - 1] / -np.log(np.clip(memory[place], ROUNDING, 1 - ROUNDING)) + ROUNDING
    return [
        np.log([line, quality, share * red, damping, (1 - share) * red])
        for line, quality, share in product(lines, _FIRST_QUALITIES, _FIRST_SHARES)
    ]


def _explains(plan: Plan, rest: Curve, signals: Sequence[Signal], model: Array) -> bool:
    """Return whether an oscillator near a `model` is clearly likelier than some coherent signals that it covers.

    Each signal pays the Occam factors of its amplitudes and of its frequency.
    """
    lines, pulse = _Oscillators.of(rest, rest.steady[0]), np.sum([each.model.pulse for each in signals], axis=0)
    bins = np.exp(model[_FREQUENCY] - model[_QUALITY]) * plan.sampling.duration
    price = sum(
        np.log1p(each.model.powers / 2).sum() + np.log1p(bins * each.model.powers.sum() ** 0.5) for each in signals
    )
    found = [
        each.likelihood(each.fitted(model, _NO_PEAK, NARROWEST)[1])
        for each in (lines, replace(lines, values=lines.values + pulse))
    ]
    return bool(found[1] > found[0] - price + np.log(CLOSE_ODDS))


def broad_peaks(
    plan: Plan, rest: Curve, signals: Sequence[Signal], lines: Callable[[], list[float]], threshold: float
) -> list[BroadPeak]:
    """Return the broad peak of the residuals `rest`, if its log p is at most `threshold`.

    It is sought at the residuals' highest `lines`, and at signals that may be a few cycles of it: those that are barely
    significant, and those that have a neighbour.
    """
    own = np.log([each.peak.line for each in signals])
    has_neighbour = np.sum(np.abs(own - own[:, None]) < _NEAR, axis=1) > 1
    doubted = [each for each, is_close in zip(signals, has_neighbour, strict=True) if is_close or each.logp > _SURE]
    curve = rest.less(-np.sum([each.model.pulse for each in doubted], axis=0)) if doubted else rest
    if not curve.is_surely_red:
        return []
    if (found := _peak_of(plan, curve, [each.peak.line for each in doubted[:MOST_TRIES]] + lines(), threshold)) is None:
        return []
    peak, model = found
    is_near = np.abs(own - np.log(peak.frequency)) < max(_NEAR, SAME_LINE * peak.width / peak.frequency)
    is_near |= [each.model.lines.is_aliased_to(peak.frequency, plan.sampling) for each in signals] or False
    within = list(compress(signals, is_near))
    if within and not _explains(plan, rest, within, model):
        return []
    return [peak._replace(parts=tuple(each.peak.frequency for each in within))]


def _peak_of(plan: Plan, curve: Curve, lines: Sequence[float], threshold: float) -> tuple[BroadPeak, Array] | None:
    """Return the broad peak at one of some frequencies, with its model, if its log p is at most `threshold`."""
    models, prior = _Oscillators.of(curve, curve.scores * np.sqrt(curve.steady[1])), curve.walks.log_prior
    of_walks, start = float(np.max(curve.walk_odds - prior + prior[0])), max(_starts(curve, lines), key=models.gain)
    if models.gain(start) < of_walks:
        return None
    gain, best = models.fitted(start, BROADEST, NARROWEST)
    frequency, quality, variance, _, walk = np.exp(best).tolist()
    is_broad = (
        BROADEST * (1 + NEGLIGIBLE) < quality < min(NARROWEST * (1 - NEGLIGIBLE), frequency * plan.sampling.duration)
    )
    if not (is_broad and is_searched(plan, frequency)) or broad_logp(plan, 2 * (gain - of_walks), quality) > threshold:
        return None
    if gain - models.fitted(best, _COHERENT, _COHERENT)[0] < np.log(CLOSE_ODDS):
        return None
    noise = AnyNoise(curve.time, white := curve.steady[1], curve.walks)
    of_any = np.max(noise.log_odds(models.values) - noise.log_prior + prior[0])
    bent = models.fitted(np.r_[best[_FREQUENCY], np.log(_NO_PEAK), best[_VARIANCE:]], _NO_PEAK, _NO_PEAK)[0]
    logp = broad_logp(plan, 2 * (gain - max(of_any, bent)), quality)
    share = variance / (variance + walk + white.size / np.sum(1 / white))
    power = share * float(np.sum(curve.centred**2 / curve.stated))
    peak = BroadPeak(frequency, models.error(best), frequency / quality, power, logp)
    return (peak, best) if logp <= threshold else None
