"""This module measures the phase shift of each of many profiles behind a template, by maximum likelihood.

A photon of weight w has the likelihood 1 + a w p(φ − δ), normalised over the good time, where p is the template minus
its mean and a its strength (Ray et al. 2011, ApJS 194, 17). Gaussian data are the limit of very many photons with a
very weak pulse, in which this is the least-squares fit of Taylor (1992, Phil. Trans. R. Soc. A 341, 117).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._base import Array, InputError
from ..stats.binning import binning_loss
from ..stats.score import fit_harmonics, harmonic_powers
from ..stats.thresholds import CLEAR_POWER, DECISIVE_ODDS, LINE_POWER
from .bins import Bins, CountBins

# Gaussian data are represented as counts that vary by this small fraction.
WEAK = 1e-4
# A template's rate may not fall below this fraction of its mean, so that no single photon decides a fit.
_LOWEST_RELATIVE_RATE = 0.02
# A maximum of the likelihood is a rival if it lies more than this many standard errors from the fitted shift.
_MAIN_LOBE = 5.0
# A scan of the likelihood has at least this many bins for each harmonic.
BINS_PER_HARMONIC = 8
# This fraction of uniform phase coverage is added to a template's fit, to regularise it across gaps.
_ADDED_COVERAGE = 1e-3
# The odds that a pulse is absent are this factor times its p-value. To beat DECISIVE_ODDS, a sinusoid needs Z² = 18.
_ODDS_PER_PVALUE = 8.0


class Shifts(NamedTuple):
    """The fitted phase shift of each profile, with its error and significance."""

    shift: Array  # cycles, from −½ to ½
    error: Array  # cycles; it allows for any rival maximum
    power: Array  # twice the log likelihood ratio of a pulse to no pulse
    logp: Array  # the log probability that noise gives this power at some shift
    is_timed: Array  # whether the pulse is decisively detected, and at this maximum
    amplitude: Array  # the pulse's amplitude relative to the template's
    doubt: Array  # the odds that the pulse is absent or at a separate maximum (not in the wing of this one)


def judged(scan: Array, shift: Array, error: Array, power: Array, harmonic: Array | float, amplitude: Array) -> Shifts:
    """Weigh the fitted shifts against the other maxima of the log likelihood, and against there being no pulse.

    `scan` holds that likelihood at evenly spaced shifts from zero (columns). `harmonic` is the template's rms harmonic.
    """
    size, error = scan.shape[1], np.fmin(error, 1.0)
    away = np.abs((np.arange(size) / size - shift[:, None] + 0.5) % 1 - 0.5)
    below, above = np.roll(scan, 1, axis=1), np.roll(scan, -1, axis=1)
    is_top = (scan > below) & (scan >= above)
    height = scan + is_top * (above - below) ** 2 / (8 * np.maximum(2 * scan - below - above, 1e-300))
    is_rival = away > np.maximum(_MAIN_LOBE * error[:, None], 1.5 / size)
    height -= np.where(is_rival, -np.inf, height).max(axis=1, keepdims=True)
    # A rival that is narrower than the scan's step is taken to be as wide as the main maximum.
    odds = (
        is_rival * np.exp(height.clip(-50, 50)) * np.maximum(1 / (size * np.sqrt(2 * np.pi) * error[:, None]), is_top)
    )
    logp = np.minimum(np.log(harmonic) - power / 2, 0.0)
    rivals, absent = odds.sum(axis=1), _ODDS_PER_PVALUE * np.exp(logp)
    is_timed = DECISIVE_ODDS * np.maximum(rivals, absent) < 1
    variance = (error**2 + np.sum(odds * away**2, axis=1)) / (1 + rivals)
    spread = np.sqrt(np.minimum(variance + special.expit(np.log(_ODDS_PER_PVALUE) + logp) / 12, 1 / 12))
    doubt = np.maximum(np.sum(odds * is_top, axis=1), absent)
    return Shifts((shift + 0.5) % 1 - 0.5, np.where(is_timed, error, spread), power, logp, is_timed, amplitude, doubt)


def rms_harmonic(template: Array) -> Array:
    """Return the rms harmonic number of templates (rows), which is about how many shifts they can tell apart."""
    power = np.abs(template) ** 2 + 1e-300
    return np.sqrt(power @ np.arange(1, template.shape[-1] + 1) ** 2 / power.sum(axis=-1))


@dataclass(frozen=True)
class Stack:
    """A stack of count profiles (first axis), to which templates are fitted.

    A template is the array of the cₖ in p(φ) = Re Σ cₖ exp(2πikφ), starting at the first harmonic.
    """

    counts: Array  # shape (profiles, classes of photon weight, bins)
    exposure: Array  # shape (profiles, bins)
    weights: Array  # the photon weight of each class

    @classmethod
    def of(cls, bins: Bins) -> "Stack":
        """Return a stack of counts that is equivalent to a profile, or a stack of profiles, of any kind."""
        if isinstance(bins, CountBins) and bins.total.min() >= 0:
            total, variance, exposure = (each.reshape(-1, bins.nbin) for each in bins.arrays)
            per_photon = variance.sum(axis=1, keepdims=True) / np.maximum(total.sum(axis=1, keepdims=True), 1e-300)
            return cls((total / np.where(per_photon > 0, per_photon, 1.0))[:, None], exposure, np.ones(1))
        excess, _, weight = bins.levels()
        scale = WEAK / (np.abs(excess[weight > 0]).max(initial=0.0) or 1.0)
        exposure = weight.reshape(-1, bins.nbin) / scale**2
        return cls((exposure * (1 + scale * excess.reshape(exposure.shape)))[:, None], exposure, np.ones(1))

    @property
    def nbin(self) -> int:
        return self.exposure.shape[1]

    @cached_property
    def _share(self) -> Array:
        return self.exposure / np.maximum(self.exposure.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def _totals(self) -> Array:
        return self.counts.sum(axis=2)

    @cached_property
    def norms(self) -> Array:
        """The variance of each profile's total weight."""
        return self._totals @ self.weights**2

    @cached_property
    def _excess(self) -> Array:
        return self.counts - self._totals[..., None] * self._share[:, None]

    @cached_property
    def scores(self) -> Array:
        """The weighted counts in each bin, minus those expected without a pulse."""
        return np.einsum("ncb,c->nb", self._excess, self.weights)

    def _sums(self, values: Array, nharm: int) -> Array:
        """Return Σ values × exp(2πikφ) for k = 1 … nharm."""
        k = np.arange(1, nharm + 1)
        sums = fft.rfft(values)[:, k] if 2 * nharm <= self.nbin else fft.fft(values)[:, k % self.nbin]
        return sums.conj() * np.exp(1j * np.pi * k / self.nbin)

    def waves(self, template: Array, shift: Array, order: int = 0) -> Array:
        """Return p(φ − δ), or its derivative of this `order` with respect to δ, in each bin of each profile."""
        k = np.arange(1, template.shape[-1] + 1)
        turned = template * (-2j * np.pi * k) ** order * np.exp(2j * np.pi * np.outer(0.5 / self.nbin - shift, k))
        return fft.irfft(np.pad(turned / 2, [(0, 0), (1, 0)]), self.nbin, norm="forward")

    def joined(self, starts: Array) -> "Stack":
        """Return a stack in which the profiles from each index in `starts` up to the next are summed."""
        if starts.size == len(self.counts):
            return self
        # Each profile has its own count rate, so its exposure is weighted in proportion to that rate.
        expected = self._share * self.norms[:, None]
        return Stack(np.add.reduceat(self.counts, starts), np.add.reduceat(expected, starts), self.weights)

    def whitened(self, levels: Array) -> "Stack":
        """Return the profiles with each harmonic divided by the square root of its noise level.

        The last of the `levels` applies to all higher harmonics.
        """
        if np.all(levels == 1):
            return self
        gain = np.append(1, levels[np.minimum(np.arange(self.nbin // 2), levels.size - 1)] ** -0.5)
        change = fft.irfft(fft.rfft(self._excess) * (gain - 1), self.nbin)
        return replace(self, counts=self.counts + change * (self.exposure > 0)[:, None])

    def added_powers(self, nharm: int) -> Array:
        """Return the Z² of each harmonic (columns), as if the phases were evenly covered."""
        return 2 * np.abs(self._sums(self.scores, nharm)) ** 2 / np.maximum(self.norms, 1e-300)[:, None]

    def template(self, shift: Array, used: Array, most: int, noise: float = 1.0) -> tuple[Array, Array]:
        """Return the template of the `used` profiles once aligned, and a leave-one-out template for each profile.

        It has the harmonics that H would choose, each shrunk by the share of its power that is `noise` (Wiener 1949).
        """
        norms, turn = self.norms * used, np.exp(-2j * np.pi * np.outer(shift, np.arange(1, 2 * most + 1)))
        sums, total = self._sums(self.scores, most) * turn[:, :most] * used[:, None], norms.sum()
        window = np.append(1 + _ADDED_COVERAGE, norms @ (self._sums(self._share, 2 * most) * turn) / total)
        # Uneven coverage leaks the pulse into other harmonics, so each counts only the power it adds to lower ones.
        summed = np.append(0, sums.sum(axis=0))
        power = harmonic_powers(summed[:, None], window[:, None] / window[0], total * noise).added[:, 0]
        nharm = 1 + int(np.cumsum(np.minimum(power, 2 * LINE_POWER) - CLEAR_POWER / 2).argmax())
        whole = fit_harmonics(summed[: nharm + 1], window[: 2 * nharm + 1])[1:] / total
        model = self.waves(whole, shift) * self._share
        model -= model.sum(axis=1, keepdims=True) * self._share
        own = (sums[:, :nharm] - norms[:, None] * self._sums(model, nharm) * turn[:, :nharm]).conj()
        rest = (total - norms)[:, None]
        others = whole - 2 * own / np.where(rest > 1e-9 * total, rest, np.inf)
        kept = np.maximum(1 - 2 / np.maximum(power[:nharm], 1e-300), 1e-3)
        return whole * kept, others * kept

    def _correlated(self, values: Array, waves: Array) -> Array:
        """Return Σ values(φ) × waves(φ − δ) for each δ that is a whole number of bins."""
        return fft.irfft(fft.rfft(values) * fft.rfft(waves).conj(), self.nbin)

    def _scan(self, waves: Array, amplitude: Array) -> Array:
        strength = np.outer(amplitude, self.weights)[..., None]
        mean = self._correlated(self._share, waves)[:, None]
        gained = self._correlated(self.counts, np.log1p(strength * waves[:, None]))
        return (gained - self._totals[..., None] * np.log1p(strength * mean)).sum(axis=1)

    def _slopes(self, waves: Array, change: Array, strength: Array) -> Array:
        """Return the derivative of a photon's log likelihood in each bin, per unit strength, along `change`."""
        mean, mean_change = (np.sum(self._share * each, axis=1)[:, None, None] for each in (waves, change))
        return change[:, None] / (1 + strength * waves[:, None]) - mean_change / (1 + strength * mean)

    def _summed(self, first: Array, second: Array | None = None) -> Array:
        return np.einsum("ncb,ncb->n", self.counts, first if second is None else first * second)

    def shifts(self, template: Array) -> Shifts:
        """Return the shift of each profile against one common template, or against one template each (rows)."""
        rows, weights = np.arange(len(self.counts)), self.weights[:, None]
        waves = self.waves(template, np.zeros(rows.size))
        reach = np.maximum(-waves.min(axis=1) * self.weights.max(), -waves.max(axis=1) * self.weights.min())
        # Between the bins, a template may dip a little lower.
        highest = (1 - 2 * _LOWEST_RELATIVE_RATE) / (
            reach + _LOWEST_RELATIVE_RATE * np.ptp(waves, axis=1) / self.nbin**0.5 + 1e-300
        )
        variance = np.maximum(self.norms * np.mean(waves**2, axis=1), 1e-300)
        amplitude = np.clip(self._correlated(self.scores, waves).max(axis=1) / variance, 1e-9 * highest, 0.9 * highest)
        for _ in range(2):
            scan = self._scan(waves, amplitude)
            top = scan.argmax(axis=1)
            below, middle, above = (scan[rows, (top + each) % self.nbin] for each in (-1, 0, 1))
            bend = np.maximum(2 * middle - below - above, 1e-300)
            shift = (top + (above - below) / (2 * bend)) / self.nbin
            here, scanned = self.waves(template, shift), amplitude
            for _ in range(2):
                by_strength = weights * self._slopes(here, here, amplitude[:, None, None] * weights)
                step = self._summed(by_strength) / np.maximum(self._summed(by_strength, by_strength), 1e-300)
                amplitude = np.clip(amplitude + step, amplitude / 3, highest)
        strength = amplitude[:, None, None] * weights
        by_shift = strength * self._slopes(here, self.waves(template, shift, 1), strength)
        # The scan gives the curvature for the last Newton step, and the gradients of single photons give the error.
        curvature = bend * self.nbin**2 * amplitude / scanned
        shift += np.clip(self._summed(by_shift) / curvature, -0.5 / self.nbin, 0.5 / self.nbin)
        shared = self._summed(by_shift, by_strength) ** 2 / np.maximum(self._summed(by_strength, by_strength), 1e-300)
        error = np.maximum(self._summed(by_shift, by_shift) - shared, 1e-300) ** -0.5
        power = np.maximum(2 * middle + (above - below) ** 2 / (4 * bend), 0.0)
        return judged(scan, shift, error, power, rms_harmonic(template), amplitude)

    def finer(self, nharm: int) -> "Stack":
        """Return the same counts on a finer grid, padded with empty bins, so that a scan resolves `nharm` harmonics."""
        factor = 2 * (2 * BINS_PER_HARMONIC * nharm // self.nbin // 2) + 1
        counts, exposure = (np.zeros((*each.shape[:-1], self.nbin * factor)) for each in (self.counts, self.exposure))
        counts[..., factor // 2 :: factor], exposure[:, factor // 2 :: factor] = self.counts, self.exposure
        return replace(self, counts=counts, exposure=exposure)


def template_of(bins: Bins) -> Array:
    """Return the harmonics of the pulse behind a profile, as they were before it was binned."""
    if bins.stack:
        raise InputError("A template must be one profile, not a stack.")
    stack, most = Stack.of(bins), bins.most_harmonics
    power = stack.added_powers(max(most, 1))[0]
    # A model profile has less noise than its counts or errors imply, so the noise is read from its highest harmonics.
    noise = float(np.clip(2 * np.median(power[most // 2 :]), 1e-12 * power.max(), 1.0)) if most > 2 else 1e-12
    if not most or not np.ptp(bins.levels()[0][bins.exposure > 0]) or power.max() < 2 * LINE_POWER * noise:
        raise InputError("The template is flat: none of its harmonics stands out from its noise.")
    template = stack.template(np.zeros(1), np.ones(1), most, noise)[0]
    return template / np.sqrt(binning_loss(np.arange(1, template.size + 1), bins.nbin))


def shifts_of(bins: Bins, template: Array) -> tuple[Array, Array]:
    """Return the shift of a profile, or of each of a stack, and its error. Both are NaN for one with no data."""
    if bins.each_noise:
        return tuple(np.transpose([shifts_of(bins.row(n), template) for n in range(len(bins.total))]))
    if not (nharm := min(template.size, bins.most_harmonics)):
        raise InputError(f"A shift needs at least 3 bins, and this profile has {bins.nbin}.")
    levels = np.ones(nharm) if (noise := bins.amplitude_noise(nharm)) is None else noise
    kept = binning_loss(k := np.arange(1, nharm + 1), bins.nbin)
    kept = kept * binning_loss(k, bins.nbin * bins.samples_per_bin) if bins.samples_per_bin else kept
    stack = Stack.of(bins)
    found = stack.whitened(levels).finer(nharm).shifts(template[:nharm] * np.sqrt(kept / levels))
    shift, error = (np.where(stack.norms > 0, each, np.nan).reshape(bins.stack)[()] for each in found[:2])
    return shift, error
