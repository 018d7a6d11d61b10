"""Trials, templates and tiles, which describe the phase models that a search tests.

A trial is a frequency and a template. Its phase, in cycles, is frequency × time + the template's drift.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._base import Array
from ..kernels.direct import fill_harmonics
from ..kernels.jit import NO_DRIFT


@dataclass(frozen=True)
class Template(ABC):
    """The part of a phase model other than its frequency, at given values of its parameters, in SI units."""

    values: tuple[float, ...] = ()

    @abstractmethod
    def cycles(self, time: Array) -> Array:
        """Return the phase, in cycles, that the template adds at each time."""

    @abstractmethod
    def slopes(self, time: Array) -> list[Array]:
        """Return ∂cycles/∂parameter at each time, for each parameter."""

    @abstractmethod
    def times(self, factor: float) -> Self:
        """Return the template whose phase is `factor` times this one's, as for a harmonic or subharmonic."""

    @abstractmethod
    def bound(self, order: int, reach: float, beside: Self | None = None) -> float:
        """Return a bound on the size of time derivative number `order` of `cycles`, for |time| ≤ `reach`.

        If `beside` is given, the bound is on the difference between the two templates.
        """

    @property
    def polynomial(self) -> Array | None:
        """The coefficients of `cycles` in rising powers of time, or None if it is not a polynomial.

        They allow the spectral window to be computed faster.
        """
        return None

    @cached_property
    def drifts(self) -> bool:
        return self.bound(0, 1.0) > 0

    def drift(self, time: Array) -> Array:
        """Return `cycles` in the form that the kernels take, which is `NO_DRIFT` if the template adds no phase."""
        return self.cycles(time) if self.drifts else NO_DRIFT

    def at(self, values: Iterable[float]) -> Self:
        values = tuple(map(float, values))
        return self if values == self.values else replace(self, values=values)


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
        return self.frequency * time + self.template.cycles(time) if self.template.drifts else self.frequency * time

    def at(self, vector: Array | list[float]) -> "Trial":
        return Trial(abs(float(vector[0])), self.template.at(vector[1:]))

    def times(self, factor: float) -> "Trial":
        return Trial(self.frequency * factor, self.template.times(factor))

    @property
    def row(self) -> tuple[Array, Template]:
        """The trial as a one-element frequency array and a template, for functions that take many frequencies."""
        return np.array([self.frequency]), self.template


@dataclass(frozen=True)
class Tile:
    """A block of trials, made of every pair of some frequencies and some templates. It is a search's unit of work."""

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
        """Return a bound on how far this time derivative of any template's `cycles` differs from the centre's."""
        return max(template.bound(order, reach, self.centre.template) for template in self.templates)


def folded(frequency: Array, nyquist: float) -> Array:
    """Return the alias of each frequency between 0 and the Nyquist frequency."""
    return frequency if np.isinf(nyquist) else np.abs(frequency - 2 * nyquist * np.rint(frequency / (2 * nyquist)))


def harmonics_below(limit: float, frequency: float, most: int) -> int:
    """Return how many of the first `most` harmonics lie below a limit. The fundamental always counts."""
    return max(int(min(limit / frequency, most)), 1)


def harmonic_columns(phase: Array, nharm: int) -> Array:
    """Return the design matrix of a Fourier series at these phases, whose columns are cos φ, sin φ, cos 2φ …"""
    fill_harmonics(np.ascontiguousarray(phase, float), nharm, columns := np.empty((phase.size, 2 * nharm)), 0)
    return columns
