"""This module models the profile of one eclipse or transit, which is too narrow for a Fourier series."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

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

    def holds(self, phase: Array) -> Array:
        """Return whether each phase lies between the first contact and the last."""
        return np.abs(self.place(phase)) < 1

    def overlaps(self, other: "Eclipse") -> bool:
        """Return whether the two eclipses overlap in phase."""
        return bool(np.abs(self.place(np.array(other.centre))) < 1 + other.half_width / self.half_width)

    def place(self, phase: Array) -> Array:
        """Return how far each phase lies after the centre, in half widths."""
        return (phase - self.centre - np.rint(phase - self.centre)) / self.half_width

    def _inside(self, phase: Array) -> tuple[Array, Array, Array, Array]:
        """Return the rows in eclipse, their positions from −1 to 1, the hidden fraction of the disc, and its slope.

        The slope is with respect to the distance that the limb has advanced across the disc, in diameters.
        """
        place = self.place(phase)
        rows = np.flatnonzero(np.abs(place) < 1)
        cosine = np.maximum(1 - 2 * (1 - np.abs(place[rows])) / self.ingress, -1.0)
        sine = np.sqrt(1 - cosine**2)
        return rows, place[rows], (np.arccos(cosine) - cosine * sine) / np.pi, 4 * sine / np.pi

    def columns(self, phase: Array) -> Array:
        """Return the design matrix at these phases, with one column for each term."""
        (rows, x, hidden, _), out = self._inside(phase), np.zeros((phase.size, self.order))
        out[rows] = hidden[:, None] * chebyshev.chebvander(2 * x**2 - 1, self.order - 1)
        return out

    def values(self, phase: Array, terms: Array) -> Array:
        """Return the profile with these terms at these phases."""
        (rows, x, hidden, _), out = self._inside(phase), np.zeros(phase.size)
        out[rows] = hidden * chebyshev.chebval(2 * x**2 - 1, terms)
        return out

    def moves(self, phase: Array, terms: Array) -> Array:
        """Return the derivatives of `values` with respect to each of the `MOVES` (columns)."""
        (rows, x, hidden, rate), out = self._inside(phase), np.zeros((phase.size, MOVES))
        edge = rate * chebyshev.chebval(2 * x**2 - 1, terms) / self.ingress
        slope = hidden * 4 * x * chebyshev.chebval(2 * x**2 - 1, chebyshev.chebder(terms)) - np.sign(x) * edge
        out[rows] = np.column_stack([-slope / self.half_width, -slope * x, -edge * (1 - np.abs(x))])
        return out

    def times(self, factor: int) -> "Eclipse":
        """Return the same eclipse in the phases of a frequency that is `factor` times as high."""
        return self._replace(centre=self.centre * factor, half_width=min(self.half_width * factor, WIDEST))

    def moved(self, steps: Array) -> "Eclipse":
        """Return the eclipse after a step in each of the `MOVES`."""
        half_width = float(np.clip(self.half_width * np.exp(steps[1]), _NARROWEST, WIDEST))
        ingress = float(np.clip(self.ingress * np.exp(steps[2]), *_INGRESS))
        return Eclipse(self.centre + float(steps[0]), half_width, ingress, self.order)
