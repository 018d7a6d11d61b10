"""The grid of trials of a search, in SI units, and its division into tiles."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import MAX_TRIALS, Array, InputError
from ..kernels.times import count_steps, count_strays
from ..series.trial import Template, Tile, Trial


@dataclass(frozen=True)
class Axis:
    """The trial values of one parameter, in increasing order.

    Evenly spaced values need not be stored, so a grid can be larger than memory.
    """

    start: float
    step: float  # 0 if the values are unevenly spaced, or if there is only one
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
        """Return an axis from `low` to `high`, in steps of exactly `step` if `exact_step`, or else at most `step`."""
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

    @cached_property
    def ends(self) -> Array:
        return self[np.array([0, self.size - 1])]

    def steps(self) -> tuple[Array, int]:
        """Return the gaps between values, and how many times each repeats. An even axis lists its gap only once."""
        return (np.array([self.step]), self.size - 1) if self.step else (np.diff(self[:]), 1)

    def nearest(self, value: float) -> int:
        if self.step:
            return int(np.clip(round((value - self.start) / self.step), 0, self.size - 1))
        return int(np.abs(self[:] - value).argmin())

    def step_near(self, value: float) -> float:
        if self.step or self.size == 1:
            return self.step
        index = int(np.searchsorted(self[:], value))
        return float(np.diff(self[max(index - 1, 0) : index + 2]).max(initial=0.0))

    def as_given(self, values: Array, axis: int = -1) -> Array:
        """Rearrange an array from the order of the sorted trial values to the order in which the user gave them."""
        return values if self.order is None else np.take(values, np.argsort(self.order), axis)

    def as_sorted(self, values: Array, axis: int = -1) -> Array:
        return values if self.order is None else np.take(values, self.order, axis)


@dataclass(frozen=True)
class Bank:
    """The templates of a search: every combination of the trial values of their parameters."""

    origin: Template  # any one template, from which the others are made
    axes: tuple[Axis, ...]  # one for each parameter; the first changes fastest

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in reversed(self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, rows: Array) -> tuple[Template, ...]:
        if self.size == 1:
            return (self.origin.at(axis.start for axis in self.axes),) * rows.size
        places = np.unravel_index(rows, self.shape)[::-1]
        values = zip(*(axis[place].tolist() for axis, place in zip(self.axes, places, strict=True)), strict=True)
        return tuple(map(self.origin.at, values))


class Tiling(ABC):
    """A grid of templates (rows) by frequencies (columns) that can be divided into tiles."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def count(self, shape: tuple[int, int]) -> int:
        """Return the number of tiles of this shape that cover the grid."""
        return -(-self.shape[0] // shape[0]) * -(-self.shape[1] // shape[1])

    def place(self, number: int, shape: tuple[int, int]) -> tuple[slice, slice]:
        """Return the rows and the columns of the tile with this number."""
        row, column = divmod(number, -(-self.shape[1] // shape[1]))
        return (
            slice(row * shape[0], min((row + 1) * shape[0], self.shape[0])),
            slice(column * shape[1], min((column + 1) * shape[1], self.shape[1])),
        )


@dataclass(frozen=True)
class Grid(Tiling):
    """The trials of a search: every pair of a template (rows) and a frequency (columns)."""

    frequency: Axis
    bank: Bank

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The frequency axis and then the axes of the template parameters, in the order of `Trial.vector`."""
        return self.frequency, *self.bank.axes

    @cached_property
    def ends(self) -> Array:
        """The lowest and the highest value (rows) on each axis (columns)."""
        return np.array([axis.ends for axis in self.axes]).T

    @property
    def shape(self) -> tuple[int, int]:
        return self.bank.size, self.frequency.size

    def as_given(self, values: Array) -> Array:
        """Reshape an array of templates by frequencies to have one dimension per axis, each in the user's order."""
        values = values.reshape(*self.bank.shape, -1)
        for place, axis in enumerate(self.axes, 1):
            values = axis.as_given(values, -place)
        return values

    def as_sorted(self, values: Array) -> Array:
        """Undo `as_given`, and return an array of templates by frequencies in sorted order."""
        values = values.reshape(*self.bank.shape, -1)
        for place, axis in enumerate(self.axes, 1):
            values = axis.as_sorted(values, -place)
        return values.reshape(self.shape)

    def tile(self, rows: slice, columns: slice) -> Tile:
        return Tile(self.frequency[columns], self.frequency.step, self.bank[np.arange(rows.start, rows.stop)])

    def nearest(self, frequency: float) -> int:
        """Return the flat index of the trial nearest to this frequency with all template parameters at zero."""
        places = [axis.nearest(0.0) for axis in reversed(self.bank.axes)]
        return int(
            np.ravel_multi_index([*places, self.frequency.nearest(frequency)], (*self.bank.shape, self.shape[1]))
        )

    def trials(self, index: Array) -> list[Trial]:
        """Return the trials at these flat indices."""
        row, column = np.divmod(index, self.frequency.size)
        return list(map(Trial, self.frequency[column].tolist(), self.bank[row]))
