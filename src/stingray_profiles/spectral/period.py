"""The test for subharmonics, which finds the true multiple of a line's period by marginal likelihood.

If a line is harmonic q of the signal, then the intermediate harmonics, which lie between the line's own, hold power
too. With a Gaussian prior of r times the noise on a harmonic, its power Z² has the log Bayes factor Z²/2 × r/(1 + r) −
ln(1 + r). We sum that over the harmonics, and average over the shapes of `stats.shapes` and over the amplitude.
Power at an intermediate harmonic may instead come from a separate signal, so a line counts only if it lies at the exact
multiple, within its own error. Finally, the longer period must pass the test of `candidates.prediction`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..candidates.prediction import MOST_BLOCKS, block_starts, most_log_odds
from ..candidates.refine import Peak, maximize
from ..candidates.signals import Rival
from ..engine.plan import Plan
from ..engine.power import Engine
from ..noise.periodogram import Mask
from ..series.harmonic import tile_powers
from ..series.trial import Tile, Trial, harmonics_below
from ..stats import shapes
from ..stats.distributions import log_sum
from ..stats.score import separate_powers
from ..stats.thresholds import (
    CLEAR_POWER,
    CLOSE_ODDS,
    FEWEST_CYCLES,
    MOST_FITTED,
    MOST_TRIES,
    SAME_PEAK,
    SIGMAS,
)
from .fit import MOST_HARMONICS, Model, fit_peak, without
from .remainder import Remainder

# The strongest line may be at most this harmonic. That of a transit in red noise can be about the 20th.
_MOST_DIVISOR = 32
# A pulse whose strongest harmonic is higher than this seldom stands out by that line alone. So longer multiples of a
# period are tried only inside the searched range.
_MOST_DIVISOR_OUTSIDE_RANGE = 3
# Divisors up to this are always tested, and with the clipped points restored. At longer periods, too many of those
# share a phase by chance.
_MOST_LOW_DIVISOR = 4
# These are the prior variances of the strongest harmonic relative to its noise, evenly spaced in the logarithm.
_PRIOR_VARIANCES = 3.0 ** np.arange(0, 21)
# The harmonics of a spotted or eclipsing star wander this many Fourier bins from their exact multiples.
_WANDER_IN_BINS = 0.1
# A separate line is sought up to this many Fourier bins to each side, which is further than the daily alias in years of
# data.
_SEARCHED_BINS = 2500
# A shape repeats within its period if every second or third harmonic has this share of its power.
_REPEATING_SHARE = 0.75
_CELLS = 64  # The data are summed in this many cells of live time, which are then joined into blocks of equal weight.


class _Odds(NamedTuple):
    """The log odds of three explanations of the power between a signal's harmonics, against there being none."""

    whole: float  # one shape of the longer period
    repeating: float  # the signal's own shape, which nearly repeats in the longer period
    second: float  # a second signal, on whose comb the strongest line lies by chance
    unlikely: tuple[float, float]  # the log priors of the first two, relative to those of twice the period

    def longer(self, most: float = np.inf) -> float:
        """Return the log odds of the longer period, if its predictions justify `most` for a usual shape."""
        return float(np.logaddexp(*np.minimum([self.whole, self.repeating], np.add(most, self.unlikely))))


class _Comb(NamedTuple):
    """The harmonics of a subharmonic of a signal, whose frequency is the signal's divided by `divisor`."""

    divisor: int
    power: Array  # the Z² of each harmonic, divided by its noise level
    level: Array
    segments: int
    frequency: float  # the signal's own frequency, not the subharmonic's
    crowding: float  # the chance that an unrelated line lies at a given frequency
    coincidence: float  # the chance that a line seems to lie on the comb

    def _log_bayes(self, some: Array, ratio: Array, may_end: bool = True) -> Array:
        """Return the log Bayes factor of some harmonics (last axis) whose prior variance is `ratio` times their noise.

        Under either hypothesis, the power at an intermediate harmonic may belong to an unrelated line of any strength.
        If it `may_end` early, the Fourier series reaches its nth harmonic with probability 1/n.
        """

        def each(ratio: Array) -> Array:
            return self.power[some] / 2 * ratio / (1 + ratio) - self.segments * np.log1p(ratio)

        line = log_sum(each(_PRIOR_VARIANCES[:, None]), 0) + np.log(self.crowding / _PRIOR_VARIANCES.size)
        line[self.is_own[some]] = -np.inf
        running = np.cumsum(np.logaddexp(each(ratio), line) - np.logaddexp(0, line), axis=-1)
        if not may_end:
            return running[..., -1]
        last = np.arange(1, line.size + 1)
        return log_sum(running - np.log(last * np.where(last < line.size, last + 1, 1)), -1)

    @property
    def is_own(self) -> Array:
        """A mask that is True for the harmonics of the signal itself, and False for the intermediate ones."""
        return np.arange(1, self.power.size + 1) % self.divisor == 0

    def _each_shape(self, some: Array, harmonics: Array) -> tuple[Array, Array]:
        """Return the log evidence of some harmonics for each shape and strength, and their prior variances."""
        ratio = shapes.variances(harmonics) / self.level[some]
        ratio = (ratio / ratio.max(axis=1, keepdims=True))[:, None] * _PRIOR_VARIANCES[:, None]
        return self._log_bayes(some, ratio) + shapes.LOG_PRIOR[:, None], ratio

    def _weak_intermediates(self, short: Array, ratio: Array) -> float:
        """Return the log Bayes factor of weak intermediate harmonics that follow the envelope of the signal's own."""
        own, k = self.is_own, np.arange(1, self.power.size + 1)
        shape, strength = np.unravel_index(short.argmax(), short.shape)
        envelope = shapes.variances(np.maximum(k / self.divisor, 1))[shape] / self.level
        envelope *= ratio[shape, strength, 0] / envelope[own][0]
        between = ~own & (k < k[own & (self.power > CLEAR_POWER)].max(initial=self.divisor))
        each = self._log_bayes(between, np.outer(shapes.DIFFERENCES**2, envelope[between]), may_end=False)
        return float(log_sum(each) - np.log(shapes.DIFFERENCES.size))

    def _beside_a_free_line(self, short: Array) -> float:
        """Return the log Bayes factor of the longer period if the strongest line has a strength of its own."""
        own, k = self.is_own, np.arange(1, self.power.size + 1)
        is_line = k == k[own][self.power[own].argmax()]
        line = log_sum(self._each_shape(is_line, k[:1])[0]) - np.log(_PRIOR_VARIANCES.size)
        others = own & ~is_line
        alone = line + log_sum(self._each_shape(others, k[others] // self.divisor)[0]) if others.any() else -np.inf
        return float(line + log_sum(self._each_shape(~is_line, k[~is_line])[0]) - np.logaddexp(log_sum(short), alone))

    def _log_prior_of_repeats(self, short: Array) -> float:
        """Return the log prior odds that the signal's own shape nearly repeats within the longer period."""
        if self.divisor > 2:
            return float(shapes.LOG_NEAR_REPEAT)
        series = (self.power * self.level)[self.is_own]
        twin = special.softmax(log_sum(short, 1)) @ shapes.twin_prior(self.frequency)
        if series[1::2].sum() > series[::2].sum():  # the profile already shows two minima
            twin = shapes.twin_prior(np.inf)[0]
        return float(special.logit(twin))

    def odds(self) -> _Odds:
        """Return the log odds of each explanation of the intermediate harmonics, against the signal's own period."""
        own, k = self.is_own, np.arange(1, self.power.size + 1)
        short, ratio = self._each_shape(own, k[own] // self.divisor)
        # In real pulses, harmonic q is the strongest about 1/q² times as often as the first harmonic is.
        whole = log_sum(self._each_shape(k > 0, k)[0]) - 2 * np.log(self.divisor) - log_sum(short)
        prior, free = self._log_prior_of_repeats(short), self._beside_a_free_line(short)
        repeating = prior + np.logaddexp(self._weak_intermediates(short, ratio), free)
        second = free + np.log(shapes.SECOND_SIGNAL * self.coincidence)
        return _Odds(whole, repeating, second, (-2 * np.log(self.divisor / 2), prior * (self.divisor > 2)))


@dataclass(frozen=True)
class _Subharmonics:
    """The evidence for the subharmonics of one signal, in the residuals from which that signal is subtracted."""

    plan: Plan
    model: Model
    residuals: Remainder
    mask: Mask  # the mask of the data before this signal was subtracted

    @cached_property
    def crowding(self) -> float:
        return self.residuals.crowding

    def engine(self, divisor: int) -> Engine:
        """Return the residuals with their measured noise, and with the outliers that repeat at a subharmonic."""
        if divisor > _MOST_LOW_DIVISOR:
            return self.residuals.measured
        trial = self.model.peak.trial.times(1 / divisor)
        return replace(self.residuals.engine_at(trial), noise=self.residuals.measured.noise)

    @cached_property
    def _own(self) -> Array:
        """The powers of the signal's own harmonics against the white noise of the residuals, followed by one zero."""
        norm = np.mean([series.norm for series in self.residuals.engine.segments])
        power = np.zeros(self.model.nharm + 1)
        for pulse in self.model.pulses:
            power[: pulse.nharm] += np.abs(pulse.coefficients[1:]) ** 2 / (2 * norm)
        return power

    def comb(self, divisor: int, rest: Engine) -> _Comb:
        trial, first = self.model.peak.trial.times(1 / divisor), rest.segments[0]
        most = min(divisor * (self._own.size + 1), first.harmonics_up_to(MOST_HARMONICS))
        nharm = max(harmonics_below(first.nyquist, trial.frequency, most), divisor)
        k, power = np.arange(1, nharm + 1), np.zeros(nharm)
        for series in rest.segments:
            sums, window = series.sums(*trial.row, nharm)[:, 0], series.window_sums(*trial.row, 2 * nharm)[:, 0]
            power += separate_powers(sums, window, series.norm)
        own = power[divisor - 1 :: divisor]
        own[: self._own.size] += self._own[: own.size]
        level = rest.noise.levels(0, trial.row[0], nharm)[:, 0]
        # The residuals of earlier signals are no evidence either way, so their noise is treated as infinite.
        # The same holds for the signal's own harmonics, where the Nyquist frequency mirrors them.
        is_taken = self.mask.covers(trial.row[0], nharm)[:, 0] | self.model.lines.is_mirrored_to(
            k * trial.frequency, first.nyquist, SAME_PEAK / self.plan.sampling.duration
        )
        level = np.where(is_taken & (k % divisor > 0), 1e30, level)
        chance = min(2 * _WANDER_IN_BINS / (trial.frequency * self.plan.sampling.duration), 1.0)
        return _Comb(
            divisor, power / level, level, len(rest.segments), self.model.peak.frequency, self.crowding, chance
        )

    def checked_odds(self, comb: _Comb, odds: _Odds, against: float) -> float:
        """Return the log odds of a comb without the power of separate signals, limited by how well it predicts.

        The log odds of the other explanations are `against`.
        """
        rest = self.engine(comb.divisor)
        for _ in range(MOST_TRIES if comb.segments == 1 else 0):
            if (other := self._other_signal(comb, rest)) is None:
                break
            (series,) = rest.segments
            rest = replace(rest, segments=(series.without(series.fit(other, 1), 16),))
            odds = (comb := self.comb(comb.divisor, rest)).odds()
        if odds.longer() < against:
            return odds.longer() - against
        return odds.longer(against + most_log_odds(self._prediction_gains(comb, rest))) - against

    def _other_signal(self, comb: _Comb, rest: Engine) -> Trial | None:
        """Return the separate line that causes the highest intermediate power, or None if there is no such line.

        A line that lies at the intermediate harmonic itself, within its error, is not separate.
        """
        place, duration = int(np.where(comb.is_own, 0, comb.power).argmax()), self.plan.sampling.duration
        if comb.power[place] < CLEAR_POWER:
            return None
        harmonic, step = self.model.peak.trial.times((place + 1) / comb.divisor), 0.25 / duration
        lags = np.arange(-min(int(harmonic.frequency / step) - 1, 4 * _SEARCHED_BINS), 4 * _SEARCHED_BINS + 1)
        # Frequencies above the Nyquist frequency are left out, because the harmonic's own mirror images lie there.
        lags = lags[(lags <= 0) | (harmonic.frequency + step * lags < rest.segments[0].nyquist)]
        tile = Tile(harmonic.frequency + step * lags, step, (harmonic.template,))
        power = next(tile_powers(rest.segments[0], tile, 1)).added[0]
        # Of the lines that stand out from the noise, the cause is the one that leaks most to the harmonic.
        power[power < comb.power[place] * np.maximum(rest.noise.levels(0, tile.frequency, 1)[0], comb.level[place])] = 0
        is_line = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
        leak = power * is_line * self.plan.sampling.window_power(step, 4 * _SEARCHED_BINS + 1)[np.abs(lags)]
        if leak.max() < comb.power[place] * comb.level[place] / 4:
            return None
        start = replace(harmonic, frequency=float(tile.frequency[power[leak > leak.max() / 2].max() == power][0]))
        line = maximize(self.plan.of_lines, rest.near(start), Peak(start, 1), bounded=False).trial
        # In Fourier bins, each of the two frequencies has the error √3/(π√Z²) (Montgomery & O'Donoghue 1999).
        k = np.arange(1, comb.power.size + 1)
        variance = 1 / rest.near(line).added(line, 1)[0] + k[place] ** 2 / np.sum((k**2 * comb.power)[comb.is_own])
        allowed = _WANDER_IN_BINS + SIGMAS * np.sqrt(3 * variance) / np.pi
        return line if abs(line.frequency - harmonic.frequency) * duration > allowed else None

    def _prediction_gains(self, comb: _Comb, rest: Engine) -> Array:
        """Return how much the intermediate harmonics, fitted to the other blocks, raise each block's log likelihood.

        Segments have no common phase, so they are the blocks, and only their powers are predicted.
        """
        trial, series = self.model.peak.trial.times(1 / comb.divisor), rest.segments[0]
        is_used = ~comb.is_own
        # Each harmonic is shrunk to the share of its power that is clearly signal.
        shares = 1 - CLEAR_POWER / 2 * comb.segments / np.maximum(comb.power, 1e-9)
        gains = np.zeros(1)
        for place in np.flatnonzero(is_used & (shares > 0))[:MOST_FITTED].tolist():
            harmonic, level = trial.times(place + 1), comb.level[place]
            if comb.segments > 1:
                powers = np.array([each.powers(*harmonic.row, 1).added[0, 0] for each in rest.segments])
                gains = gains + shares[place] * (powers / level - 2) / 2
                continue
            _, weight, sums = series.in_cells(series.live / _CELLS, harmonic)
            starts = block_starts(np.floor(MOST_BLOCKS * (np.cumsum(weight) - weight / 2) / weight.sum()))
            weight, sums = np.add.reduceat(weight, starts), np.add.reduceat(sums, starts)
            predicted = shares[place] * (sums.sum() - sums) / np.maximum(weight.sum() - weight, 1e-300)
            gained = 2 * (predicted.conj() * sums).real - weight * np.abs(predicted) ** 2
            gains = gains + gained / (series.norm * level)
        return gains

    def _with_neighbours(self, divisors: Array) -> list[int]:
        """Return the divisors that are worth a test: the first few, and those with power beside the strongest line.

        A pulse whose strongest harmonic is a high one is narrow, so the harmonics on each side are nearly as strong.
        """
        high, peak, rest = divisors[divisors > _MOST_LOW_DIVISOR], self.model.peak, self.residuals.measured
        lines, power = (peak.line + np.outer([-1, 1], peak.frequency / high)).ravel(), np.zeros(2 * high.size)
        for series in rest.segments if high.size else ():
            power += series.powers(lines, peak.trial.times(peak.harmonic).template, 1).added[0]
        power = (power / rest.noise.levels(0, lines, 1)[0]).reshape(2, -1).sum(axis=0)
        is_clear = power > 4 * len(rest.segments) + CLEAR_POWER  # Noise gives each power a mean of 2.
        return np.setdiff1d(divisors, high[~(is_clear | peak.trial.template.drifts)]).tolist()

    def rivals(self) -> list[Rival]:
        """Return the longer periods, each with its log odds against the signal's own."""
        frequency, low = self.model.peak.frequency, self.plan.grid.frequency.ends[0]
        lowest = min(low, FEWEST_CYCLES / self.plan.sampling.duration)
        most = min(_MOST_DIVISOR, self.residuals.raw[0].harmonics_up_to(MOST_HARMONICS))
        tried = (q for q in range(2, most + 1) if frequency / q >= (low if q > _MOST_DIVISOR_OUTSIDE_RANGE else lowest))
        combs = [self.comb(q, self.engine(q)) for q in self._with_neighbours(np.array(list(tried), int))]
        both = {comb.divisor: comb.odds() for comb in combs}
        # A second signal at this period would also explain the intermediate harmonics, as would one that is likely at a
        # multiple of it.
        seconds = {q: own.second for q, own in both.items() if own.second > own.longer()}
        against = {
            q: float(log_sum(np.array([0, both[q].second, *(seconds[n] for n in seconds if n > q and n % q == 0)])))
            for q in both
        }
        odds = {q: both[q].longer() - against[q] for q in both}
        unchecked = {comb.divisor: comb for comb in combs if odds[comb.divisor] > -np.log(CLOSE_ODDS)}
        # A multiple of the true period holds all its harmonics too. The factors of the best divisor are therefore
        # checked first, and the first to pass is taken; a longer period must win again in the next round. A multiple of
        # a period that has failed is dropped if its odds were lower, since it owes them to the same lines.
        for _ in range(MOST_TRIES):
            if not (due := [q for q in unchecked if max(unchecked, key=odds.__getitem__) % q == 0]):
                break
            before, q = odds[due[0]], due[0]
            odds[q] = min(before, self.checked_odds(unchecked.pop(q), both[q], against[q]))
            for other in list(unchecked):
                if odds[q] > 0 or (other % q == 0 and odds[other] < before):
                    del unchecked[other], odds[other]
        found = []
        for comb in (each for each in combs if each.divisor in odds.keys() - unchecked.keys()):
            peak = self.model.peak.times(1 / comb.divisor)
            nharm = max(int(np.cumsum(np.minimum(comb.power, 2 * CLEAR_POWER) - 4).argmax()) + 1, peak.harmonic)
            found.append(Rival(replace(peak, nharm=nharm), odds[comb.divisor]))
        return found


def choose_period(data: Remainder, peak: Peak) -> tuple[Model, Remainder, list[Rival]]:
    """Return the signal fitted at its likeliest period, its residuals, and the rival periods with its own first."""
    model, shorter, tried = fit_peak(data, peak.times(peak.harmonic)), list[Rival](), list[float]()
    while True:
        tried.append(frequency := model.peak.frequency)
        # The harmonics may have caught a second signal, or the last step may have passed the true period.
        repeats = (q for q in (3, 2) if model.powers[q - 1 :: q].sum() > _REPEATING_SHARE * model.powers.sum())
        new = [q for q in repeats if np.abs(q * frequency / np.array(tried) - 1).min() > 1 / MOST_HARMONICS]
        if new and len(tried) <= MOST_TRIES:
            model, shorter = fit_peak(data, model.peak.times(new[0])), []
            continue
        rest = without(data, model)
        longer = _Subharmonics(data.plan, model, rest, data.mask).rivals()
        best = max(longer, key=lambda each: each.log_odds, default=Rival(model.peak, -np.inf))
        if best.log_odds <= 0:
            return model, rest, [Rival(model.peak, 0.0), *longer, *shorter]
        passed = [*shorter, Rival(model.peak, 0.0)]
        shorter = [replace(each, log_odds=each.log_odds - best.log_odds) for each in passed]
        model = fit_peak(data, best.peak, is_refined=False)
