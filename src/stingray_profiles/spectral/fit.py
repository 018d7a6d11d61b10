"""The signal model for data with a noise spectrum: a Fourier series, possibly modulated, fitted with other signals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base import Array
from ..candidates.refine import Peak, clear_harmonics, maximize, with_strongest
from ..candidates.relations import Lines
from ..candidates.signals import Drift
from ..engine.plan import Plan
from ..engine.power import Engine
from ..series.base import Pulse, Series, Wave
from ..series.trial import Trial
from ..stats.thresholds import CLEAR_POWER, MOST_FITTED, NEARBY
from .modulation import Modulation, fit_modulation
from .remainder import Remainder

# A fit may have up to this many harmonics, which resolve an eclipse that lasts 1 % of the period. Harmonics above the
# Nyquist frequency are fitted too, or a sharp light curve would leave their aliases behind.
MOST_HARMONICS = 256
# A signal is fitted again once its residuals exceed this Z² per harmonic, which means that a later subtraction has
# moved its harmonics by half a standard error.
_REFIT_POWER = 0.25


@dataclass(frozen=True)
class Model:
    """One fitted signal."""

    peak: Peak  # its `nharm` is the number of harmonics that it was refined with
    pulses: tuple[Pulse, ...]  # one for each segment
    modulation: Modulation | None
    powers: Array  # the Z² of each harmonic
    skirt: float = 0.0  # as in `Lines`

    @property
    def nharm(self) -> int:
        return max(pulse.nharm for pulse in self.pulses)

    @property
    def lines(self) -> Lines:
        half_width = self.modulation.half_width if self.modulation else 0.0
        return Lines(self.peak.frequency, self.nharm, half_width, self.skirt)

    @property
    def variance(self) -> float:
        return sum(pulse.variance for pulse in self.pulses) + (self.modulation.variance if self.modulation else 0.0)

    @property
    def drift(self) -> Drift | None:
        return self.modulation.drift if self.modulation else None

    @property
    def fitted(self) -> int:
        """The number of fitted parameters."""
        return sum(2 * pulse.nharm for pulse in self.pulses) + 1 + (self.modulation.fitted if self.modulation else 0)

    @property
    def holes(self) -> Array:
        """The frequency and the half width of each band in which the fit absorbs the noise."""
        return np.outer(np.arange(1, self.nharm + 1), [self.peak.frequency, self.lines.half_width])

    def taken_from(self, engine: Engine, segments: Sequence[Series], sign: int = 1) -> tuple[Series, ...]:
        """Return segments of an engine's data less this signal or, with a `sign` of −1, with it put back."""
        # A binned statistic folds every point at every trial, so the subtraction may add fewer points for it.
        most_points = 2 if engine.statistic.nbin else 16
        waves = (_Sum((pulse, self.modulation) if self.modulation else (pulse,), sign) for pulse in self.pulses)
        return tuple(series.without(wave, most_points) for series, wave in zip(segments, waves, strict=True))


@dataclass(frozen=True)
class _Sum:
    waves: tuple[Wave, ...]
    sign: int

    def __call__(self, time: Array) -> Array:
        return self.sign * sum((wave(time) for wave in self.waves[1:]), self.waves[0](time))

    @property
    def variance(self) -> float:
        return sum(wave.variance for wave in self.waves)


def _is_peaked(series: Series, trial: Trial, levels: Array) -> Array:
    """Return False for a light curve's strong harmonics that a Fourier bin beside them exceeds, as in a line's wing."""
    is_peaked = np.ones(len(levels), bool)
    if series.dof and series.solve and not trial.template.drifts:
        own = np.abs(series.sums(*trial.row, len(levels))[1:, 0])
        strong = np.flatnonzero(2 * own**2 > CLEAR_POWER / 2 * series.norm * levels[:, 0])
        beside = (strong + 1) * trial.frequency + np.array([[-1], [1]]) / (series.time[-1] - series.time[0])
        is_peaked[strong] = own[strong] >= np.abs(series.sums(beside.ravel(), trial.template, 1)[1]).reshape(2, -1).max(
            axis=0
        )
    return is_peaked


def _pulses(engine: Engine, peak: Peak) -> tuple[Pulse, ...]:
    found = []
    for number, series in enumerate(engine.segments):
        nharm = tried = min(peak.nharm, most := series.harmonics_up_to(MOST_HARMONICS))
        # More harmonics are tried until the upper half of them holds no signal.
        while 2 * nharm > tried < most:
            tried = min(max(3 * tried, 16), most)
            levels = engine.noise.levels(number, peak.trial.row[0], tried)
            nharm = series.harmonics_needed(peak.trial, nharm, levels, _is_peaked(series, peak.trial, levels))
        found.append(series.fit(peak.trial, nharm))
    return tuple(found)


def fit_steady(plan: Plan, engine: Engine, peak: Peak, is_refined: bool = True) -> Model:
    """Return the steady pulse at a peak, with as many harmonics as the data support.

    The peak is refined again if the pulse has more clear harmonics than the peak, or if it is not yet at its maximum.
    """
    pulses, near = _pulses(engine, peak), engine.near(peak.trial)
    nharm = min(max(pulse.nharm for pulse in pulses), MOST_FITTED)
    if nharm > peak.nharm:
        nharm = max(clear_harmonics(near, replace(peak, nharm=nharm)), peak.nharm)
    if nharm > peak.nharm or not (is_refined and peak.is_maximum):
        known, peak = peak.nharm, maximize(plan, near, replace(peak, nharm=nharm, on_grid=None), bounded=False)
        pulses = _pulses(engine, replace(peak, nharm=max(known, nharm)))
    # Where gaps hide some phases, a pulse may have fewer harmonics than its peak was refined with.
    fitted = min(max(pulse.nharm for pulse in pulses), MOST_FITTED)
    strongest = with_strongest(near, replace(peak, nharm=min(peak.nharm, fitted))).harmonic
    peak = replace(peak, nharm=min(peak.nharm, MOST_FITTED), harmonic=strongest)
    return Model(peak, pulses, None, near.added(peak.trial, fitted))


def _modulated(data: Remainder, engine: Engine, model: Model, beside: float = 1.0) -> Model:
    """Return the model with any modulation of its amplitude and phase added.

    A signal's own sidebands raise the fitted noise. The noise level is therefore the lower of the level at the signal's
    frequency and the geometric mean of the levels a factor `beside` below and above it.
    """
    # An average over segments has already discarded the phase, so it is not fitted with a modulation.
    if len(engine.segments) > 1 or not data.has_spectrum:
        return model
    (rest,), frequency = model.taken_from(engine, engine.segments), model.peak.frequency
    below, own, above = engine.noise.levels(0, frequency * beside ** np.arange(-1.0, 2), model.nharm).T
    levels = np.minimum(own, np.sqrt(below * above))
    return replace(model, modulation=fit_modulation(rest, model.pulses[0], levels, model.peak.harmonic))


def fit_peak(data: Remainder, peak: Peak, is_refined: bool = True) -> Model:
    """Return the fitted signal at a peak of the data, with any modulation."""
    engine = replace(data.engine_at(peak.trial), noise=data.fitting.noise)
    return _modulated(data, engine, fit_steady(data.plan, engine, peak, is_refined))


def without(data: Remainder, model: Model) -> Remainder:
    """Return the data with a fitted signal subtracted."""
    return data.after(model.taken_from(data.engine, data.raw), model.peak.frequency, model.fitted, model.holes)


def restored(rest: Remainder, model: Model) -> Engine:
    """Return an engine of the residuals `rest` with one signal added back, and with the noise model of `rest`."""
    return replace(rest.fitting, segments=model.taken_from(rest.engine, rest.engine.segments, -1))


def fit_together(data: Remainder, models: Sequence[Model], rest: Remainder) -> tuple[list[Model], Remainder]:
    """Fit each signal again with the others subtracted, and return the signals and their residuals.

    This is backfitting (Buja, Hastie & Tibshirani 1989, Ann. Statist. 17, 453). Each signal is fitted against the noise
    of `rest`, from which all of them are subtracted. Before that, a bright signal had raised the noise estimate around
    itself, which hid its fainter harmonics.
    """
    models, engine, raw, changed = list(models), rest.fitting, rest.raw, False
    for number, model in enumerate(models):
        is_last = number == len(models) - 1
        if (is_last and not (data.is_white and rest.is_white)) or (
            engine.added(model.peak.trial, model.peak.nharm).sum() > _REFIT_POWER * model.peak.nharm
        ):
            alone = replace(engine, segments=model.taken_from(engine, engine.segments, -1))
            steady = fit_steady(data.plan, alone, model.peak, is_refined=False)
            if np.isfinite(data.plan.photons) and not rest.is_white:
                # The pulsed flux flickers with the total flux, which puts red noise on both sides of each line.
                steady = replace(steady, skirt=NEARBY * steady.peak.frequency)
            models[number], changed = _modulated(data, alone, steady, 1 + NEARBY), True
            engine = replace(engine, segments=models[number].taken_from(engine, alone.segments))
            raw = models[number].taken_from(engine, model.taken_from(engine, raw, -1))
    if not changed:
        return models, rest
    fitted, holes = sum(model.fitted for model in models), np.vstack([model.holes for model in models])
    return models, rest.refitted(raw, fitted, holes)
