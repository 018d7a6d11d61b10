"""The signals of a search over orbits, each with its best orbit, its errors and its rival orbits."""

from dataclasses import dataclass

import numpy as np

from .._base import Array
from ..candidates.loop import SignalSearch
from ..candidates.refine import clear_harmonics
from ..candidates.rows import confidences, families
from ..candidates.signals import Signal, Significance, is_searched
from ..engine.plan import Plan
from ..spectral.residuals import SpectralResiduals
from ..stats.thresholds import CLOSE_ODDS, NEGLIGIBLE
from .fit import Solution, fit_orbit, lookalikes, trial_of, vector_of
from .nominate import OrbitNominator
from .space import ASINI, PERIOD, SAMPLES, TASC, Space, detrended, evenly_spread, first_order_phase

# Errors from the Fisher matrix are valid only if the phase is linear in the parameters within those errors. That fails
# above these values of σ(period)/period, σ(asini)/asini and σ(tasc)/period.
_LINEARITY_LIMITS = {PERIOD: 0.05, ASINI: 0.15, TASC: 0.04}
# A fit that lies more than this many standard errors from the best fit is a rival orbit.
_RIVAL_SIGMAS = 5.0


@dataclass(frozen=True)
class Binary:
    """A source with its orbit."""

    vector: Array  # the frequency, and then the orbit
    errors: Array
    power: float
    nharm: int
    significance: Significance
    confidence: float
    is_constrained: bool
    at_edge: Array
    is_steady: bool
    better: float | None  # the source's true frequency, if that is outside the searched range


@dataclass(frozen=True)
class OrbitSearch:
    """A search over orbits. It runs when its sources are first asked for."""

    plan: Plan
    nominator: OrbitNominator
    signals: SignalSearch

    @property
    def space(self) -> Space:
        return self.nominator.space

    def find(self, threshold: float) -> list[Binary]:
        """Return the sources whose log p is at most `threshold`."""
        signals, rest, _ = self.signals.prewhitened(threshold)
        assert isinstance(rest, SpectralResiduals)
        found = (family for family, _ in families(self.plan, signals) if family[0].logp <= threshold)
        return [self._binary_of(family[0], rest, len(family) == 1) for family in found]

    def highest(self) -> Binary:
        """Return the highest peak as a source, whatever its p."""
        (signal,), rest = self.signals.data.subtract([self.signals.highest])
        assert isinstance(rest, SpectralResiduals)
        return self._binary_of(signal, rest, True)

    def noise_name(self, threshold: float) -> str:
        """Return the value of noise= that gives the same sources."""
        signals, rest, rejected = self.signals.prewhitened(threshold)
        return rest.noise_name(all(each.logp == each.significance.logp_white for each in signals + rejected))

    def _binary_of(self, signal: Signal, rest: SpectralResiduals, is_single: bool) -> Binary:
        engine, space, band = rest.alone(signal.model), self.space, self.nominator.grid.frequency.ends
        peak, modulation = signal.peak, signal.model.modulation
        is_inside = is_searched(self.plan, signal.model.peak.frequency)
        # Harmonics that hold only noise would make the errors too small.
        sure = clear_harmonics(engine, signal.model.peak if is_inside else peak)
        best = fit_orbit(engine, space, band, vector_of(peak.trial), sure)
        factor = peak.frequency / signal.nominee.frequency
        starts = (trial_of(each.vector).times(factor) for each in self.nominator.runners_up[signal.nominee.trial])
        others = [fit_orbit(engine, space, band, vector_of(each), sure) for each in starts]
        others += lookalikes(engine, space, band, best.vector, sure)
        vector = max([best, *others], key=lambda each: each.power).vector
        others.append(best)
        best = fit_orbit(engine, space, band, np.append(vector[0], space.nearest(vector[1:])), sure)
        vector, errors = best.vector, np.sqrt(np.diag(best.covariance))
        rivals = [each for each in others if self._is_elsewhere(each.vector, best.vector, errors)]
        odds = np.exp((max((each.power for each in rivals), default=-np.inf) - best.power) / 2)
        steady = is_single and (modulation is None or modulation.share < NEGLIGIBLE)
        constrained = steady and odds < 1 / CLOSE_ODDS and not best.at_edge.any() and self._is_linear(best)
        if not constrained:
            errors = np.append(
                np.hypot(self._doppler(vector), 1 / (self.plan.sampling.widths[0] * np.sqrt(best.power))),
                np.where(space.searched, np.nan, 0.0),
            )
        return Binary(
            vector=vector,
            errors=errors,
            power=float(self.plan.engine.at([trial_of(best.vector)])[0][0]),
            nharm=min(peak.nharm, self.plan.nharm),
            significance=signal.significance,
            confidence=float(confidences(signal)[0] / (1 + odds)),
            is_constrained=bool(constrained),
            at_edge=best.at_edge & (steady and self._is_linear(best)),
            is_steady=steady,
            better=None if is_inside else signal.model.peak.frequency,
        )

    def _is_elsewhere(self, other: Array, best: Array, errors: Array) -> bool:
        apart, period = other - best, best[1 + PERIOD]
        apart[1 + TASC] -= np.rint(apart[1 + TASC] / period) * other[1 + PERIOD]
        return bool(np.any(np.abs(apart) > _RIVAL_SIGMAS * errors + 1e-12 * np.abs(best)))

    def _is_linear(self, best: Solution) -> bool:
        orbit, covariance = best.vector[1:], best.covariance[1:, 1:]
        # The error of tasc is propagated to the middle of the data, which may be many orbits away from tasc itself.
        lever = np.eye(4)
        lever[TASC, PERIOD] = (self.space.time.mean() - orbit[TASC]) / orbit[PERIOD]
        errors = np.sqrt(np.abs(np.diag(lever @ covariance @ lever.T)))
        sizes = {PERIOD: orbit[PERIOD], ASINI: orbit[ASINI], TASC: orbit[PERIOD]}
        return all(errors[place] <= most * sizes[place] for place, most in _LINEARITY_LIMITS.items())

    def _doppler(self, vector: Array) -> float:
        """Return the rms shift of the frequency, in Hz, if other orbits of the space replaced the fitted one."""
        orbits = np.vstack([vector[1:], self.space.at(evenly_spread(0, SAMPLES, 4))])
        shift = detrended(first_order_phase(orbits, vector[0], self.space.time), self.space.time)[1]
        return float(np.sqrt(np.mean((shift[1:] - shift[0]) ** 2)))
