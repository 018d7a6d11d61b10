"""The noise models. Each says how large the noise of a point is, and how it varies with frequency."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .._base import Array, InputError, Mapper, one_of
from ..series.base import Series
from .scatter import excess_scatter
from .spectrum import NoiseSpectrum, measure_noise


@dataclass(frozen=True)
class NoiseModel:
    """White noise of a known level, unless a subclass says otherwise."""

    name: ClassVar[str]  # as in noise=
    trusts_errors: ClassVar[bool] = True
    is_white: ClassVar[bool] = True

    @property
    def white(self) -> "NoiseModel":
        """The model that gives each point its weight."""
        return self

    def starting_from(self, white: "NoiseModel") -> "NoiseModel":
        """The model for data whose own white noise is `white`."""
        return self

    def weights(self, flux: Array, stated: Array) -> Array:
        """1/σ² of measurements, from the weights that their errors give."""
        return stated

    def dof(self, points: int) -> int | None:
        """The degrees of freedom that the level is estimated from, of so many; None if it is known."""
        return None

    def follows_scatter(self, chi2: float, dof: int) -> bool:
        """Whether fainter signals are judged by the scatter that a fit leaves, and not by the errors."""
        return excess_scatter(chi2, dof)

    def measured(self, segments: tuple[Series, ...], low: float, high: float, nharm: int, mapper: Mapper) -> Self:
        """Ready for these data, at the harmonics of frequencies from `low` to `high`."""
        return self

    def levels(self, segment: int, lines: Array) -> Array:
        """The noise at these frequencies, relative to the white level."""
        return np.ones(lines.shape)

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        """Each harmonic's power (rows) at these frequencies, as white noise of a known level would have it."""
        return added

    def variance(self, series: Series, residuals: Array, fitted: int) -> Array:
        """The variance of each score that `levels` multiplies, from the residuals of so many fitted terms."""
        return residuals**2 * ((series.dof + 1) / max(series.dof - fitted, 1) if series.dof else 1.0)


class Poisson(NoiseModel):
    """Photons, or counts of them."""

    name = "poisson"


class Stated(NoiseModel):
    """Measurements with the errors that they came with."""

    name = "stated"


class Scatter(NoiseModel):
    """Measurements whose errors are scaled to their own scatter."""

    name, trusts_errors = "scatter", False

    def weights(self, flux: Array, stated: Array) -> Array:
        if flux.size < 2 or flux.min() == flux.max():
            raise InputError("The flux is constant, so its scatter cannot give the noise. Give errors.")
        excess = flux - np.average(flux, weights=stated)
        return stated * (flux.size - 1) / np.sum(stated * excess * excess)

    def dof(self, points: int) -> int:
        return points

    def follows_scatter(self, chi2: float, dof: int) -> bool:
        return True


@dataclass(frozen=True)
class Local(NoiseModel):
    """Each harmonic against the median power around its own frequency."""

    base: NoiseModel = Poisson()
    spectra: tuple[NoiseSpectrum, ...] = ()  # one for each segment

    name, trusts_errors, is_white = "local", False, False

    @property
    def white(self) -> NoiseModel:
        return self.base

    def starting_from(self, white: NoiseModel) -> "Local":
        return Local(white)

    def follows_scatter(self, chi2: float, dof: int) -> bool:
        return False

    def measured(self, segments: tuple[Series, ...], low: float, high: float, nharm: int, mapper: Mapper) -> Self:
        return replace(self, spectra=tuple(measure_noise(series, low, high, nharm, mapper) for series in segments))

    def levels(self, segment: int, lines: Array) -> Array:
        return self.spectra[segment].level(lines)

    def whiten(self, segment: int, added: Array, frequency: Array) -> Array:
        return self.spectra[segment].whiten(added, frequency)

    def variance(self, series: Series, residuals: Array, fitted: int) -> Array:
        return series.white_variance()  # the residuals are red, and the levels carry that


POISSON, STATED, SCATTER = Poisson(), Stated(), Scatter()
MODELS = {model.name: model for model in (POISSON, STATED, SCATTER, Local())}


def noise_model(name: str | None) -> NoiseModel | None:
    """The model that noise= asks for; None leaves it to the data."""
    return MODELS.get(one_of(name, "noise", (None, *MODELS)) or "")
