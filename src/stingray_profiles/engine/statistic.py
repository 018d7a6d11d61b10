"""The choice of the statistic that a search computes."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import MAX_HARMONICS, MAX_NBIN, InputError, whole_number
from .._spelling import keyword, named
from ..profiles import plugins
from ..profiles.bins import Bins

HARMONIC = ("h", "z2n")
# With this many points for each harmonic, a fit uses a sixth of the degrees of freedom.
_POINTS_PER_HARMONIC = 12
# This many harmonics describe the light curve of a pulsating star, so they may use up to a third of the degrees of
# freedom.
_ENOUGH_FOR_A_STAR = 4


@dataclass(frozen=True)
class Statistic:
    name: str
    nharm: int  # n for Z²ₙ, the maximum for H, or the number of harmonics that a binned statistic is sensitive to
    nbin: int | None = None  # the number of phase bins, if the data are folded at each trial
    plugin: plugins.Statistic | None = None
    like: Bins | None = None  # one fold of the data, copied with new sums to make each profile for a plugin

    @classmethod
    def named(cls, name: str, nharm: int | None, nbin: int | None) -> "Statistic":
        if name in HARMONIC:
            if nbin is not None:
                raise InputError(f"nbin has no meaning for {keyword('statistic', name)}, which is unbinned.")
            return cls(
                name, whole_number((20 if name == "h" else 2) if nharm is None else nharm, "nharm", MAX_HARMONICS)
            )
        plugin = None if name == "ef" else plugins.statistic(name)
        if nharm is not None:
            raise needs_harmonics(named("nharm"), name)
        nbin = whole_number(32 if nbin is None else nbin, "nbin", MAX_NBIN, least=2)
        return cls(name, int(np.clip(nbin // 2, 1, 20)), nbin, plugin)

    def for_points(self, points: int) -> "Statistic":
        """Return the H statistic with its number of harmonics limited to suit this many measurements.

        Twenty harmonics would fit fifty measurements at almost any period.
        """
        nharm = max(points // _POINTS_PER_HARMONIC, min(_ENOUGH_FOR_A_STAR, 2 * points // _POINTS_PER_HARMONIC), 1)
        return replace(self, nharm=min(nharm, self.nharm))

    @property
    def is_harmonic(self) -> bool:
        """True if the statistic is built from the powers of harmonics, and so is smooth enough to refine."""
        return self.name in HARMONIC

    @property
    def highest_harmonic(self) -> float:
        """The highest harmonic that the grid must resolve."""
        return self.nharm if self.nbin is None else self.nbin / 2


def needs_harmonics(option: str, statistic: str) -> InputError:
    return InputError(f'{option} is for the statistics "h" and "z2n"; "{statistic}" works on bins, not harmonics.')
