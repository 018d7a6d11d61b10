"""The trials of a search, in SI, and their division into tiles."""

import math
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .._base import MAX_FDOTS, MAX_TRIALS, Array, InputError
from ..inputs import Dataset
from ..inputs.units import DisplayUnits, hertz, in_unit, numbers, unit_of
from ..kernels.times import count_steps, count_strays
from ..series.sampling import Sampling

_LOSS = 0.05  # of a peak's power, at most, between the points of a default grid


@dataclass(frozen=True)
class Axis:
    """Rising trial values: even ones are never stored, so that a grid can be larger than memory."""

    start: float
    step: float  # 0 if uneven or single
    size: int
    listed: Array | None = None
    order: Array | None = None  # where each value stood in the user's own list, if that was not sorted

    @classmethod
    def of(cls, values: Array) -> "Axis":
        values = np.array(values, float)
        order = np.argsort(values, kind="stable") if count_steps(values, 0.0, np.inf) else None
        values = values if order is None else values[order]
        step = (values[-1] - values[0]) / max(values.size - 1, 1)
        even = not count_strays(values, step, 4 * np.spacing(np.abs(values[[0, -1]]).max()))
        return cls(float(values[0]), float(step) if even else 0.0, values.size, values, order)

    @classmethod
    def covering(cls, low: float, high: float, step: float, exact_step: bool) -> "Axis":
        """From `low` to `high`, in steps of exactly `step` or of at most that."""
        steps = (high - low) / step
        if not steps < MAX_TRIALS:
            raise InputError(f"The grid would have {steps:.3g} trials, beyond the limit of {MAX_TRIALS:.0e}.")
        if exact_step:
            return cls(low, step, int(steps + 1e-6) + 1)
        return cls(low, (high - low) / max(math.ceil(steps), 1), math.ceil(steps) + 1)

    def __getitem__(self, which: slice | Array) -> Array:
        if self.listed is not None:
            return self.listed[which]
        return self.start + self.step * (np.arange(*which.indices(self.size)) if isinstance(which, slice) else which)

    @property
    def ends(self) -> Array:
        return self[np.array([0, self.size - 1])]

    def steps(self) -> tuple[Array, int]:
        """The gaps between values, and how often each stands for one."""
        return (np.array([self.step]), self.size - 1) if self.step else (np.diff(self[:]), 1)

    def step_near(self, value: float) -> float:
        if self.step or self.size == 1:
            return self.step
        index = int(np.searchsorted(self[:], value))
        return float(np.diff(self[max(index - 1, 0) : index + 2]).max(initial=0.0))

    def as_given(self, values: Array, axis: int = -1) -> Array:
        """Put what follows the sorted values in the user's order."""
        return values if self.order is None else np.take(values, np.argsort(self.order), axis)

    def as_sorted(self, values: Array, axis: int = -1) -> Array:
        return values if self.order is None else np.take(values, self.order, axis)


@dataclass(frozen=True)
class Tile:
    """A rectangle of the grid: the only unit of work."""

    number: int
    rows: slice
    columns: slice


@dataclass(frozen=True)
class Grid:
    """Frequencies (columns) by their derivatives (rows)."""

    frequency: Axis
    fdot: Axis

    @property
    def size(self) -> int:
        return self.frequency.size * self.fdot.size

    def as_given(self, values: Array) -> Array:
        """Put derivatives-by-frequencies in the user's order."""
        return self.fdot.as_given(self.frequency.as_given(values), 0)

    def count(self, shape: tuple[int, int]) -> int:
        """How many tiles of this shape cover the grid."""
        return -(-self.fdot.size // shape[0]) * -(-self.frequency.size // shape[1])

    def tile(self, number: int, shape: tuple[int, int]) -> Tile:
        row, column = divmod(number, -(-self.frequency.size // shape[1]))
        return Tile(
            number,
            slice(row * shape[0], min((row + 1) * shape[0], self.fdot.size)),
            slice(column * shape[1], min((column + 1) * shape[1], self.frequency.size)),
        )

    def trials(self, index: Array) -> tuple[Array, Array]:
        """The frequencies and derivatives at flat indices."""
        row, column = np.divmod(index, self.frequency.size)
        return self.frequency[column], self.fdot[row]


def make_grid(
    data: Dataset,
    sampling: Sampling,
    span: float,
    harmonics: float,
    limits: tuple[Any, Any],
    frequencies: Any,
    fdot: Any,
    oversample: float | None,
) -> tuple[Grid, DisplayUnits]:
    """The grid that the options ask for, for a statistic whose highest harmonic is `harmonics`."""
    if oversample is not None and not 0 < oversample < np.inf:
        raise InputError(f"oversample must be positive, not {oversample}.")
    # Half a step from a peak, harmonic k loses (k × width × step / 2)² of its power; two axes share the loss.
    phase_step = 2 * np.sqrt(_LOSS / (2 if isinstance(fdot, tuple) else 1)) / harmonics
    if frequencies is not None:
        if any(limit is not None for limit in limits):
            raise InputError("Give either frequencies= or fmin and fmax, not both.")
        values, units = hertz(frequencies, "frequencies")
        axis = Axis.of(_list(values, "frequencies"))
        data.check_bare(units, float(axis.ends[1]))
    else:
        low, high, units = _range(data, span, *limits)
        step = 1 / (oversample * span) if oversample else phase_step / sampling.widths[0]
        axis = Axis.covering(low, high, step, exact_step=oversample is not None)

    if isinstance(fdot, tuple):
        if len(fdot) != 2:
            raise InputError("A tuple for fdot must be (low, high). Give trial values as a list or array.")
        low, high = sorted(float(_derivatives(limit, data, units)[0]) for limit in fdot)
        step = (1.8 / oversample if oversample else phase_step) / sampling.widths[1]
        rows = Axis.covering(low, high, step, exact_step=False)
    else:
        rows = Axis.of(_derivatives(0.0 if fdot is None else fdot, data, units))
    if rows.size > MAX_FDOTS or rows.size * axis.size > MAX_TRIALS:
        raise InputError(
            f"{axis.size:,} frequencies × {rows.size:,} derivatives are beyond the limits of "
            f"{MAX_TRIALS:.0e} trials and {MAX_FDOTS:,} derivatives."
        )
    return Grid(axis, rows), units


def _list(values: Array, name: str) -> Array:
    if values.ndim > 1 or not values.size:
        raise InputError(f"{name} must be a list of at least one value, not of shape {values.shape}.")
    return np.atleast_1d(values)


def _range(data: Dataset, span: float, fmin: Any, fmax: Any) -> tuple[float, float, DisplayUnits]:
    ends, all_units = [], []
    for limit, name in ((fmin, "fmin"), (fmax, "fmax")):
        value, units = (None, None) if limit is None else hertz(limit, f"frequency or period {name}")
        if value is not None and units is not None:
            if value.ndim:
                raise InputError(f"{name} must be one value. For your own trials, use frequencies=.")
            data.check_bare(units, float(value))
            all_units.append(units)
        ends.append(value)
    units = all_units[0] if all_units else DisplayUnits(data.time_unit or u.day)
    if units.asked_as_period and len(all_units) == 1:
        raise InputError("A range of periods needs both of its ends.")
    if ends[1] is None and not data.cadence:
        raise InputError("Give the highest frequency to search: only evenly sampled light curves imply one.")
    low = 2 / span if ends[0] is None else float(ends[0])
    high = 0.5 / (data.cadence or 1.0) if ends[1] is None else float(ends[1])
    if any(each.asked_as_period for each in all_units):
        low, high = sorted((low, high))
    if not low < high:
        raise InputError(f"fmin ({low:.6g} Hz) must be below fmax ({high:.6g} Hz).")
    return low, high, units


def _derivatives(fdot: Any, data: Dataset, units: DisplayUnits) -> Array:
    if isinstance(fdot, list) and fdot and isinstance(fdot[0], u.Quantity):
        fdot = u.Quantity(fdot)
    bare = unit_of(fdot) is None and np.any(numbers(fdot, "fdot"))
    if bare and (data.time_unit not in (None, u.s) or not units.in_seconds):
        raise InputError("An fdot without a unit is ambiguous here. Give it one, such as u.Hz / u.s.")
    values = _list(in_unit(fdot, u.Hz / u.s, "fdot", "derivative of a frequency"), "fdot")
    if not np.isfinite(values).all():
        raise InputError("fdot must be finite.")
    return values
