"""A trial is a frequency and a template: phase = frequency × time + the template's drift, in cycles."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._base import Array
from ..kernels.jit import NO_DRIFT


@dataclass(frozen=True)
class Template(ABC):
    """All of a phase model but its frequency, at given values of its parameters, in SI."""

    values: tuple[float, ...] = ()

    @abstractmethod
    def cycles(self, time: Array) -> Array:
        """What it adds to the phase at each time."""

    @abstractmethod
    def slopes(self, time: Array) -> list[Array]:
        """∂cycles/∂parameter at each time, for each parameter."""

    @abstractmethod
    def times(self, factor: float) -> Self:
        """The template of a multiple of the frequency."""

    @abstractmethod
    def bound(self, order: int, reach: float, beside: Self | None = None) -> float:
        """An upper limit on this time derivative of the cycles, less those of `beside`, for |time| ≤ `reach`."""

    @property
    def polynomial(self) -> Array | None:
        """The coefficients of the cycles in rising powers of time, if it has them: they allow a faster window."""
        return None

    @property
    def drifts(self) -> bool:
        return self.bound(0, 1.0) > 0

    def drift(self, time: Array) -> Array:
        """The cycles as kernels take them."""
        return self.cycles(time) if self.drifts else NO_DRIFT

    def at(self, values: Iterable[float]) -> Self:
        return replace(self, values=tuple(map(float, values)))


class _Steady(Template):
    def cycles(self, time: Array) -> Array:
        return np.zeros(time.shape)

    def slopes(self, time: Array) -> list[Array]:
        return []

    def times(self, factor: float) -> Self:
        return self

    def bound(self, order: int, reach: float, beside: Self | None = None) -> float:
        return 0.0

    @property
    def polynomial(self) -> Array:
        return np.zeros(2)


STEADY: Template = _Steady()


@dataclass(frozen=True)
class Trial:
    frequency: float
    template: Template = STEADY

    @property
    def vector(self) -> Array:
        """The frequency, and then the template's parameters."""
        return np.array([self.frequency, *self.template.values])

    def cycles(self, time: Array) -> Array:
        return self.frequency * time + self.template.cycles(time)

    def at(self, vector: Array) -> "Trial":
        return Trial(abs(float(vector[0])), self.template.at(vector[1:]))

    def times(self, factor: float) -> "Trial":
        return Trial(self.frequency * factor, self.template.times(factor))

    @property
    def row(self) -> tuple[Array, Template]:
        """As the arguments of a function of many frequencies and one template."""
        return np.array([self.frequency]), self.template


@dataclass(frozen=True)
class Tile:
    """Every pair of some frequencies and some templates: the unit of work."""

    frequency: Array  # rising
    step: float  # 0 if uneven
    templates: tuple[Template, ...] = (STEADY,)

    @cached_property
    def centre(self) -> Trial:
        ends = (self.frequency[0] + self.frequency[-1]) / 2
        columns = zip(*(template.values for template in self.templates), strict=True)
        middle = self.templates[0].at((min(values) + max(values)) / 2 for values in columns)
        return Trial(float(self.frequency[self.frequency.size // 2] if self.step else ends), middle)

    def spread(self, order: int, reach: float) -> float:
        """The most that this derivative of any template's cycles differs from the centre's."""
        return max(template.bound(order, reach, self.centre.template) for template in self.templates)


def harmonics_below(limit: float, frequency: float, most: int) -> int:
    """Return how many of the first `most` harmonics lie below a limit. The fundamental always counts."""
    return max(int(min(limit / frequency, most)), 1)
