"""The noise models. Each says how large the noise of a point is, and how it varies with frequency."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._base import Array, InputError, Mapper, chunks, one_of
from ..series.base import Series
from ..series.groups import members_of
from ..stats.thresholds import FEWEST_DOF
from .leakage import Leakage
from .medians import Medians, measure_medians
from .periodogram import Mask, noise_sources
from .scatter import excess_scatter
from .spectrum import HarmonicLevels, NoiseSpectrum, over_shared_noise


@dataclass(frozen=True)
class NoiseModel:
    """The base class of the noise models, which describes white noise of a known level."""

    name: ClassVar[str]  # the value of noise= that selects the model
    trusts_errors: ClassVar[bool] = True
    is_white: ClassVar[bool] = True

    @property
    def white(self) -> "NoiseModel":
        """The white-noise model that gives each point its weight."""
        return self

    @property
    def masked(self) -> Mask:
        """The mask of the frequencies whose power is ignored."""
        return Mask()

    def starting_from(self, white: "NoiseModel") -> "NoiseModel":
        """Return this model for data whose own white-noise model is `white`."""
        return self

    def weights(self, flux: Array, stated: Array, labels: Array | None) -> Array:
        """Return the weights 1/σ² of measurements, given the weights from their stated errors and their groups."""
        return np.require(stated, requirements=["W", "O"])

    def dof(self, points: int) -> int | None:
        """Return how many degrees of freedom these points give the estimated noise level, or None if it is known."""
        return None

    def follows_scatter(self, chi2: float, dof: int) -> bool:
        """Return whether fainter signals are tested against the scatter of a fit's residuals instead of the errors."""
        return excess_scatter(chi2, dof)

    def measured(self, segments: tuple[Series, ...], low: float, high: float, nharm: int, mapper: Mapper) -> Self:
        """Return the model with its noise measured in these data, at the harmonics of frequencies `low` to `high`."""
        return self

    def levels(self, segment: int, frequency: Array, nharm: int) -> Array:
        """Return the noise at each harmonic (rows) of these frequencies, relative to the white level."""
        return np.ones((nharm, frequency.size))

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        """Return each harmonic's power (rows), normalised to be distributed as for white noise of a known level."""
        return added

    def near(self, frequency: float, nharm: int) -> "NoiseModel":
        """Return the model for refining one peak, so that fine structure in the noise cannot shift the peak."""
        return self


class Poisson(NoiseModel):
    """The Poisson noise of photons, or of binned counts."""

    name = "poisson"


class Stated(NoiseModel):
    """White noise of the size that the measurements' stated errors give."""

    name = "stated"


class Scatter(NoiseModel):
    """White noise for which the measurements' errors are rescaled to match their own scatter."""

    name, trusts_errors = "scatter", False

    def weights(self, flux: Array, stated: Array, labels: Array | None) -> Array:
        rows = [slice(None)] if labels is None else members_of(labels)
        chi2, squares, dof = np.transpose([_scatter(flux[each], stated[each], flux[0]) for each in rows])
        if not (varies := chi2 > 1e-28 * squares).any():
            raise InputError("The flux is constant, so its scatter cannot give the noise. Give errors.")
        alone = varies & (dof >= FEWEST_DOF)
        return (
            stated
            * (np.where(alone, dof, dof.sum()) / np.where(alone, chi2, chi2.sum()))[0 if labels is None else labels]
        )

    def dof(self, points: int) -> int:
        return points

    def follows_scatter(self, chi2: float, dof: int) -> bool:
        return True


def _scatter(flux: Array, weight: Array, zero: float) -> tuple[float, float, int]:
    """Return χ² about the mean and about `zero`, and the degrees of freedom, summing in cache-sized chunks."""
    pieces, total = chunks(flux.size, 2**15), weight.sum()
    mean = sum(np.einsum("n,n", weight[some], flux[some] - zero) for some in pieces) / total
    chi2 = sum(np.einsum("n,n", weight[some], (flux[some] - zero - mean) ** 2) for some in pieces)
    return chi2, chi2 + total * mean**2, flux.size - 1


@dataclass(frozen=True)
class Coloured(NoiseModel):
    """Noise whose level depends on the frequency."""

    base: NoiseModel = Poisson()
    mask: Mask = Mask()

    name, trusts_errors, is_white = "local", False, False

    @property
    def white(self) -> NoiseModel:
        return self.base

    @property
    def masked(self) -> Mask:
        return self.mask

    def starting_from(self, white: NoiseModel) -> Self:
        return replace(self, base=white)

    def follows_scatter(self, chi2: float, dof: int) -> bool:
        return False

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        return self.mask(added / self.levels(segment, frequency, len(added)), frequency)


@dataclass(frozen=True)
class Local(Coloured):
    """Noise estimated from the median power around each harmonic, which is fast enough for every trial of a search."""

    spectra: tuple[Medians, ...] = ()  # one for each segment

    def measured(self, segments: tuple[Series, ...], low: float, high: float, nharm: int, mapper: Mapper) -> Self:
        return replace(self, spectra=tuple(measure_medians(series, low, high, nharm, mapper) for series in segments))

    def levels(self, segment: int, frequency: Array, nharm: int) -> Array:
        return self.spectra[segment].level(harmonics_of(frequency, nharm))

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        return self.spectra[segment].whiten(added, frequency)


@dataclass(frozen=True, kw_only=True)
class Fitted(Coloured):
    """The fitted noise spectrum, treated as exact. It is used to find the peaks that are worth testing."""

    position: Array  # log frequency
    log_level: Array
    leakage: Leakage

    def levels(self, segment: int, frequency: Array, nharm: int) -> Array:
        lines, is_mirrored = noise_sources(harmonics_of(frequency, nharm), self.mask.nyquist)
        level = np.exp(np.interp(np.log(lines), self.position, self.log_level))
        if lines.min(initial=np.inf) >= self.leakage.frequency[-1]:
            return level
        # Leakage is subtracted when a peak is tested, so a little of it at the fundamental must not hide a peak here.
        leak = self.leakage(lines, is_mirrored)
        leak[:1] = np.maximum(leak[:1] - 2 * level[:1], 0.0)
        return level + leak

    def near(self, frequency: float, nharm: int) -> NoiseModel:
        level = self.levels(0, np.array([frequency]), nharm)[:, 0]
        found = HarmonicLevels(level, np.full(nharm, np.inf), level != 1)
        return AtHarmonics(base=self.base, found=found, mask=self.mask)


@dataclass(frozen=True, kw_only=True)
class Uncertain(Coloured):
    """The fitted noise spectrum at every frequency, with its uncertainty: the noise that any peak is tested against."""

    spectrum: NoiseSpectrum

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        position = self.spectrum.continuum[0]
        level, independent, _ = self.spectrum.at(np.exp(position), 0.0)
        return position, np.log(level), 1 / independent

    def at(self, frequency: Array, nharm: int) -> tuple[Array, Array]:
        """Return the level of each harmonic (rows), and the number of powers whose mean is as precise."""
        lines, is_mirrored = noise_sources(harmonics_of(frequency, nharm), self.spectrum.powers.nyquist)
        log_level, variance = (np.interp(np.log(lines), self._table[0], each) for each in self._table[1:])
        leak = self.spectrum.powers.leakage(lines, is_mirrored)
        return np.exp(log_level) + leak, 1 / np.maximum(variance, 1e-18)

    def levels(self, segment: int, frequency: Array, nharm: int) -> Array:
        return self.at(frequency, nharm)[0]

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        added = Mask(self.spectrum.powers.nyquist)(added, frequency)
        return over_shared_noise(added, *self.at(frequency, len(added)))


@dataclass(frozen=True, kw_only=True)
class AtHarmonics(Coloured):
    """The fitted noise spectrum at one trial's harmonics, with its uncertainty, for that trial's significance."""

    found: HarmonicLevels

    def levels(self, segment: int, frequency: Array, nharm: int) -> Array:
        return self.found.first(nharm).level[:, None].repeat(frequency.size, axis=1)

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        return self.found.whiten(self.mask(added, frequency))


def harmonics_of(frequency: Array, nharm: int) -> Array:
    return np.outer(np.arange(1, nharm + 1), frequency)


POISSON, STATED, SCATTER = Poisson(), Stated(), Scatter()
MODELS = {model.name: model for model in (POISSON, STATED, SCATTER, Local())}
MEASURED = "measured"  # This is the name of the default, which measures the noise from the data.
NAMES = (*MODELS, MEASURED)


def noise_model(name: str | None) -> NoiseModel | None:
    """Return the model that noise= names, or None if the noise is to be measured from the data."""
    return MODELS.get(one_of(name, "noise", (None, *NAMES)) or "")
