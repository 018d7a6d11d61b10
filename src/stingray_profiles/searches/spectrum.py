"""The powers of a search, laid out as the user asked for them."""

from dataclasses import dataclass

import astropy.units as u

from .._base import Array
from ..engine.grid import Grid
from ..engine.statistic import Statistic
from ..inputs.clock import Instant
from ..inputs.units import DisplayUnits
from ..timing.templates import Parameter


@dataclass(frozen=True)
class Layout:
    statistic: Statistic
    grid: Grid
    parameters: tuple[Parameter, ...]
    searched: tuple[bool, ...]  # which of them have a dimension
    units: DisplayUnits
    epoch: Instant

    def as_given(self, values: Array) -> Array:
        """From templates by frequencies to the shape and order of `Periodogram.power`."""
        return self.grid.as_given(values)[tuple(slice(None) if many else 0 for many in reversed(self.searched))]

    def values_of(self, parameter: Parameter) -> u.Quantity:
        """Its trial values; one if it was not searched."""
        if parameter not in self.parameters:
            return parameter.shown(0.0, self.units)
        place = self.parameters.index(parameter)
        axis = self.grid.bank.axes[place]
        values = axis.as_given(axis[:])
        return parameter.shown(values if self.searched[place] else values[0], self.units)


@dataclass(frozen=True)
class Spectrum:
    layout: Layout
    power: Array
    detail: Array | None  # H's harmonics, or a plugin's log p
