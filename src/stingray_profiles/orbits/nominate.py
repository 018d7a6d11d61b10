"""The peaks of a search over orbits, fitted in all parameters, for the prewhitening loop of `candidates` to test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._base import Array
from ..candidates.refine import SAME_PHASE, Peak, harmonics_at, with_strongest
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..series.trial import Trial
from ..spectral.fit import Model, fit_peak, without
from ..spectral.remainder import Remainder
from ..stats.thresholds import MARGIN, USUAL
from .fit import MOST_STARTS, Solution, distance, fit_orbit, trial_of, vector_of
from .screen import OrbitGrid
from .space import PERIOD, Space

# At most this many passes over the orbits are made for one signal. Each peak that proves to be noise costs a pass.
_MOST_PASSES = 3
# A fitted peak may be higher by this factor than the screen's power at its best template.
_WORST_LOSS = 1.55


@dataclass(frozen=True)
class OrbitNominator:
    """The step that scans a bank of orbits, fits the highest peaks and proposes the best for a significance test."""

    plan: Plan  # the plan of the frequencies alone, with the volumes of the space of orbits
    space: Space
    grid: OrbitGrid
    scan: Callable[[Engine, str], Peaks]
    runners_up: dict[Trial, list[Solution]] = field(default_factory=dict)  # the other fits beside each nominee

    def nominees(self, data: Remainder, known: list[Model], threshold: float) -> Iterator[Peak]:
        known, model = list(known), self.plan.false_alarms(refined=True)
        # Each pass is slow, so a max_pvalue above the usual one applies only while no signal has been found.
        threshold = min(threshold, USUAL) if known else threshold
        for _ in range(_MOST_PASSES):
            masked = 1.0 if data.screen is data.engine and not data.is_rescaled else MARGIN
            peak = self._best(data, known, lambda power, by=masked: bool(model.logp(power * by) <= threshold))  # type: ignore[misc]
            if peak is None:
                return
            yield peak
            # A pass keeps only its highest peaks, so those of a rejected feature may hide a real pulsar. If the peak is
            # significant against the stated noise, it is subtracted and the pass is repeated.
            if data.logp(data.engine, [peak.trial], data.engine.at([peak.trial])[0])[0] > threshold:
                return
            known.append(fit_peak(data, peak))
            data = without(data, known[-1])

    def highest(self, data: Remainder) -> Peak:
        peak = self._best(data, [], lambda power: True)
        assert peak is not None
        return peak

    def promising(self, threshold: float) -> None:
        return None

    def _best(self, data: Remainder, known: list[Model], matters: Callable[[float], bool]) -> Peak | None:
        engine = data.screen
        unsteady = [
            self._sweep(vector_of(model.peak.trial), 2 * model.modulation.half_width)
            for model in known
            if model.modulation
        ]
        if not (fits := self.fits(engine, self.scan(engine, data.name), unsteady, matters)):
            return None
        trial = trial_of(fits[0].vector)
        self.runners_up[trial] = fits[1:3]
        return with_strongest(engine, Peak(trial, harmonics_at(self.plan, engine, trial)))

    def _sweep(self, vector: Array, more: float = 0.0) -> tuple[float, float]:
        """Return the middle and the half width, plus `more`, of the range that a trial's observed frequency sweeps."""
        time, step, trial = self.space.time, 1e-3 * vector[1 + PERIOD], trial_of(vector)
        seen = (trial.cycles(time + step) - trial.cycles(time - step)) / (2 * step)
        return (seen.max() + seen.min()) / 2, np.ptp(seen) / 2 + more

    def fits(
        self, engine: Engine, peaks: Peaks, unsteady: list[tuple[float, float]], matters: Callable[[float], bool]
    ) -> list[Solution]:
        """Return the fits of the highest peaks, the best first, or an empty list unless the best power `matters`.

        Peaks are skipped if they overlap the residuals that an `unsteady` source has left around its lines.
        """
        rows, columns = np.divmod(peaks.index, self.grid.shape[1])
        fits, seen, best = list[tuple[float, Solution]](), list[Array](), 0.0
        for power, start in zip(
            peaks.power, np.column_stack([self.grid.frequency[columns], self.grid.orbits[rows]]), strict=True
        ):
            if power * _WORST_LOSS < best or len(fits) == MOST_STARTS or not matters(power * _WORST_LOSS):
                break
            middle, width = self._sweep(start)
            left_over = any(
                abs(middle - (k := max(round(middle / line), 1)) * line) < width + k * half for line, half in unsteady
            )
            if left_over or any(distance(self.space, start, other) < SAME_PHASE for other in seen):
                continue
            near = engine.near(trial_of(start))
            nharm = harmonics_at(self.plan, near, trial_of(start))
            fit = fit_orbit(near, self.space, self.grid.frequency.ends, start, nharm)
            fits.append((float(near.at([trial_of(fit.vector)])[0][0]), fit))
            seen, best = [*seen, start, fit.vector], max(best, fits[-1][0])
        return [fit for _, fit in sorted(fits, key=lambda each: -each[0])] if fits and matters(best) else []
