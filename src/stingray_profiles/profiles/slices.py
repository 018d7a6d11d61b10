"""This module divides data into slices by time, by orbital phase, by energy or by any other column."""

from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, whole_number
from .._types import Column, Data, Values
from ..inputs import Dataset
from ..inputs.adapters import columns_of
from ..inputs.clock import split_times
from ..inputs.dataset import By
from ..inputs.units import in_unit, unit_of
from ..noise.random_walk import BETWEEN_NIGHTS
from .bins import Bins
from .folding import Phased

_MOST_SLICES = 10_000
ORBITAL_PHASE = "orbital_phase"


def column_for(by: Column | Values, data: Data | None = None) -> Column | Values | None:
    """Return the column that `prepare` must keep for slicing, or None if no column is needed.

    None is needed for the times, or for an orbital phase that `data` lack, which is computed from the ephemeris.
    """
    if not isinstance(by, str):
        return by
    is_orbit = data is not None and by.lower() == ORBITAL_PHASE
    is_computed = is_orbit and ORBITAL_PHASE not in map(str.lower, columns_of(data))
    return None if by.lower() == "time" or is_computed else by


def slices_of(phased: Phased, by: Column | Values, bins: Any) -> "Slices":
    """Return the slices of time, of the orbit, or of the column that the data carry."""
    is_orbit = phased.data.by is None and isinstance(by, str) and by.lower() == ORBITAL_PHASE
    return (OrbitalSlices if is_orbit else Slices).of(phased, bins)


@dataclass(frozen=True)
class Slices:
    """A division of phased data into slices of time or of a column's values.

    Each slice includes its lower edge, and the last also includes its upper edge. Times are in seconds from the origin
    of the data.
    """

    phased: Phased
    edges: Array

    @classmethod
    def of(cls, phased: Phased, bins: Any) -> "Slices":
        """Return the slices that `bins` gives, either as their edges or as their number.

        Given a number, slices of time have equal lengths, and slices of a column have about equal numbers of points.
        """
        data = phased.data
        if np.ndim(bins):
            return cls(phased, _checked(data, bins))
        count = whole_number(bins, "bins", _MOST_SLICES)
        if data.by is None:
            # A slice shorter than a cycle would mistake the part of the pulse that it covers for its mean level.
            count = int(np.clip(data.span * phased.frequency, 1, count))
            return cls(phased, np.linspace(data.time[0], data.time[-1], count + 1))
        return cls(phased, edges_between(data.by.values, count))

    def __len__(self) -> int:
        return self.edges.size - 1

    def part(self, first: int, stop: int) -> Phased | None:
        """Return the data in the slices from `first` up to but excluding `stop`, or None if they are empty."""
        data, (low, high), is_last = self.phased.data, self.edges[[first, stop]], stop == len(self)
        if data.by is None:
            rows = slice(
                np.searchsorted(data.time, low), np.searchsorted(data.time, high, "right" if is_last else "left")
            )
            if rows.start == rows.stop:
                return None
            # Good time before the first point or after the last belongs to the slices that end there.
            taken = data.part(rows, -np.inf if low == data.time[0] else low, np.inf if high == data.time[-1] else high)
            return self.phased.of_rows(taken, rows) if taken.gti.size else None
        values = data.by.values
        chosen = np.flatnonzero((values >= low) & ((values <= high) if is_last else (values < high)))
        return self.phased.of_rows(data.chosen(chosen), chosen) if chosen.size else None

    def parts(self) -> list[Phased | None]:
        parts = [self.part(number, number + 1) for number in range(len(self))]
        if not any(parts):
            raise InputError(f"There are no data between the edges {self.shown[0]} and {self.shown[-1]}.")
        return parts

    @property
    def name(self) -> str:
        return "time" if self.phased.data.by is None else self.phased.data.by.name

    @property
    def shown(self) -> Time | u.Quantity:
        """The edges of the slices, as the times or quantities that the user would give."""
        data = self.phased.data
        if data.by is not None:
            return self.edges * (data.by.unit or u.one)
        return data.origin.show(data.time_unit or u.s) + self.edges * u.s


class OrbitalSlices(Slices):
    """Slices of orbital phase, in cycles from the ascending node. Each keeps only its own part of the good time."""

    @classmethod
    def of(cls, phased: Phased, bins: Any) -> "Slices":
        if (orbit := phased.rotation.binary) is None:
            raise InputError(f'by="{ORBITAL_PHASE}" needs an ephemeris with an orbit, or a column of that name.')
        data = replace(phased.data, by=By(ORBITAL_PHASE, orbit.turns(phased.data.origin, phased.data.time), None))
        edges = (
            _checked(data, bins) if np.ndim(bins) else np.linspace(0, 1, whole_number(bins, "bins", _MOST_SLICES) + 1)
        )
        if edges[-1] - edges[0] > 1 + 1e-9:
            raise InputError("The edges of the orbital phase are in cycles, and may span one orbit at most.")
        return cls(replace(phased, data=data), edges)

    def part(self, first: int, stop: int) -> Phased | None:
        data, (low, high), orbit = self.phased.data, self.edges[[first, stop]], self.phased.rotation.binary
        assert data.by is not None and orbit is not None
        if not (rows := np.flatnonzero((data.by.values - low) % 1 < high - low)).size:
            return None
        start, end = orbit.turns(data.origin, data.gti.ravel()[[0, -1]])
        turns = np.arange(np.floor(start - high), np.ceil(end - low) + 1)[:, None] + [low, high]
        seconds = np.zeros(turns.shape)
        for _ in range(3):  # This is Newton's method with a fixed slope, since the period barely changes.
            seconds += (turns - orbit.turns(data.origin, seconds)) * orbit.period
        return self.phased.of_rows(data.during(seconds).chosen(rows), rows)


def edges_between_visits(data: Dataset) -> Array:
    """Return edges in the middle of each gap that separates two visits."""
    before = np.flatnonzero(np.diff(data.time) > BETWEEN_NIGHTS)
    return np.r_[data.time[0], (data.time[before] + data.time[before + 1]) / 2, data.time[-1]]


def edges_between(values: Array, count: int) -> Array:
    """Return the edges of at most `count` slices with about equal numbers of points.

    Equal values, such as those of one energy channel, stay in the same slice.
    """
    ordered = np.sort(values)
    lower = np.unique(ordered[np.arange(count) * ordered.size // count])
    if lower[-1] < ordered[-1]:
        return np.append(lower, ordered[-1])
    return np.append(lower, lower[-1] + (np.diff(np.unique(ordered)).min() if lower.size > 1 else 1.0))


def _checked(data: Dataset, given: Any) -> Array:
    if data.by is not None:
        edges = in_unit(given, data.by.unit, "bins", data.by.name)
    else:
        times = split_times(given, name="bins")
        if not isinstance(given, Time) and unit_of(given) is None and data.time_unit not in (None, u.s):
            raise InputError(f"Edges without a unit are ambiguous when the times are in {data.time_unit}.")
        edges = times.high + float(times.origin.since(data.origin, "edge"))
    if edges.ndim != 1 or not 2 <= edges.size <= _MOST_SLICES or not np.all(np.diff(edges) > 0):
        raise InputError("bins must be a number, or a list of two or more rising edges.")
    return edges


def stacked(rows: list[Bins | None]) -> Bins:
    """Return the profiles as one stack, in which a row that is None becomes a profile with no exposure."""
    first = next(each for each in rows if each is not None)
    arrays = np.array([np.zeros((3, first.nbin)) if each is None else each.arrays for each in rows])
    noises, live = tuple(row.noise if row else None for row in rows), None
    if any(row and row.live is not None for row in rows):
        live = np.array(
            [sums[2] if row is None or row.live is None else row.live for row, sums in zip(rows, arrays, strict=True)]
        )
    stack = first.with_sums(*arrays.swapaxes(0, 1))
    return replace(stack, noise=None, each_noise=noises if any(noises) else (), live=live)
