"""This module models the profile of one eclipse or transit, which is too narrow for a Fourier series."""

import math
from typing import NamedTuple

import numpy as np

from .._base import Array

# An eclipse has three nonlinear parameters, called its moves: its centre, and the logarithms of its half width and of
# its ingress.
MOVES = 3
WIDEST = 0.25  # the largest half width in cycles, at which the two eclipses of a binary would touch
_NARROWEST = 1e-4  # the smallest half width in cycles, a tenth of that of a white dwarf's eclipse in a wide orbit
# The ingress lies between these limits, from the sudden ingress of a white dwarf to a V with straight sides.
_INGRESS = 0.01, 2.0
# A fit starts from this ingress, which lies between that of a transit and that of a V-shaped eclipse.
FIRST_INGRESS = 0.6


class Eclipse(NamedTuple):
    """A dip that is symmetric about its centre and exactly zero outside. With the other sign it is a bright pulse.

    Its profile is the fraction of a small disc hidden by a straight limb (a circular segment's area), times an even
    polynomial. One term is a total eclipse, two or three add limb darkening, and more follow any symmetric dip.
    Symmetry is what defines the time of a minimum, as in Kwee & van Woerden (1956, BAN 12, 327).
    """

    centre: float
    half_width: float  # cycles from the first contact to the centre
    ingress: float  # the time from the first contact to the second, divided by the half width
    order: int  # the number of terms of the polynomial

    @property
    def finest(self) -> float:
        """The duration of the eclipse's finest detail, in cycles."""
        return self.half_width * min(self.ingress, 1 / self.order)

    @property
    def outline(self) -> tuple[float, float, float]:
        """The centre, the half width and the ingress, as the kernels take them."""
        return float(self.centre), float(self.half_width), float(self.ingress)

    def holds(self, phase: Array) -> Array:
        """Return whether each phase lies between the first contact and the last."""
        return np.abs(self.place(phase)) < 1

    def overlaps(self, other: "Eclipse") -> bool:
        """Return whether the two eclipses overlap in phase."""
        return bool(np.abs(self.place(np.array(other.centre))) < 1 + other.half_width / self.half_width)

    def place(self, phase: Array) -> Array:
        """Return how far each phase lies after the centre, in half widths."""
        return (phase - self.centre - np.rint(phase - self.centre)) / self.half_width

    def times(self, factor: int) -> "Eclipse":
        """Return the same eclipse in the phases of a frequency that is `factor` times as high."""
        return self._replace(centre=self.centre * factor, half_width=min(self.half_width * factor, WIDEST))

    def moved(self, steps: Array) -> "Eclipse":
        """Return the eclipse after a step in each of the `MOVES`."""
        half_width = min(max(self.half_width * math.exp(steps[1]), _NARROWEST), WIDEST)
        ingress = min(max(self.ingress * math.exp(steps[2]), _INGRESS[0]), _INGRESS[1])
        return Eclipse(self.centre + float(steps[0]), half_width, ingress, self.order)
