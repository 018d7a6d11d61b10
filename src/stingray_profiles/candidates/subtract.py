"""Fit a peak as fully as the data allow, and take it out whole."""

from dataclasses import dataclass, replace

import numpy as np

from ..engine.plan import Plan
from ..engine.power import Engine
from ..series.base import Pulse
from .modulation import Modulation, fit_modulation
from .refine import Peak, maximize
from .residuals import Residuals


@dataclass(frozen=True)
class Fit:
    pulses: list[Pulse]  # one for each segment
    modulation: Modulation | None
    rest: Residuals


def fit_pulses(plan: Plan, engine: Engine, peak: Peak) -> list[Pulse]:
    """The fullest steady pulse that each segment supports."""

    def fit(at: Peak) -> list[Pulse]:
        found = []
        for number, series in enumerate(engine.segments):
            most = series.affordable_harmonics
            levels = engine.noise.levels(number, at.trial.row[0], most)
            found.append(series.fit(at.trial, series.harmonics_needed(at.trial, peak.nharm, most, levels)))
        return found

    found = fit(peak)
    nharm = max(pulse.nharm for pulse in found)
    if nharm <= peak.nharm:
        return found
    return fit(maximize(plan, engine.near(peak.trial), replace(peak, nharm=nharm), bounded=False))


def subtract(residuals: Residuals, peak: Peak) -> Fit:
    engine = residuals.fitting
    pulses = fit_pulses(residuals.plan, engine, peak)
    segments, modulation = residuals.subtracted(engine.segments, pulses), None
    nharm, trial = max(pulse.nharm for pulse in pulses), pulses[0].trial
    if len(segments) == 1 and residuals.is_dense:  # an average over segments has let go of the phase already
        levels = engine.noise.levels(0, trial.row[0], nharm)[:, 0]
        strongest = 1 + int(np.argmax(np.abs(pulses[0].coefficients[1:]) ** 2 / levels))
        if modulation := fit_modulation(segments[0], pulses[0], levels, strongest):
            segments = residuals.subtracted(segments, [modulation])
    holes = np.outer(np.arange(1, nharm + 1), [trial.frequency, modulation.half_width if modulation else 0.0])
    fitted = sum(2 * pulse.nharm for pulse in pulses) + 1 + (modulation.fitted if modulation else 0)
    return Fit(pulses, modulation, residuals.after(segments, peak.frequency, fitted, holes))
