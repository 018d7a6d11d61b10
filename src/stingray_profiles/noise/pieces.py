"""A spectrum as pieces, each either the stated white noise or a power law times a common shape.

Powers scatter exponentially about the spectrum (Whittle 1953). We do not pick one way to cut it, but average over
all of them with their posterior probabilities (Barry & Hartigan 1992, Ann. Statist. 20, 260; Fearnhead 2006, Stat.
Comput. 16, 203). The common shape is flat, or red noise over a white floor as in Vaughan (2010, MNRAS 402, 307).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..kernels.power_laws import fit_runs

# The priors. benchmarks/calibration.py measures what they give.
_BREAK = 0.02  # the chance of a break at each cell: a few in a spectrum
# Red noise fades slowly, so the stated noise seldom holds in a part only, and never beside a red shape. At even odds,
# the tail of 1/f noise was taken for white, and gave three times the false alarms.
_PARTLY_WHITE = 0.05
_LEVELS = 8.0  # e-folds over which the level of a piece is spread
_STEEPNESS = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 9, 14, 22])  # a QPO's flank reaches 2Q
_SLOPES = np.concatenate([-_STEEPNESS, [0.0], _STEEPNESS])
_SLOPE_PRIOR = np.log(np.select([_SLOPES < 0, _SLOPES > 0], [0.4 / 15, 0.2 / 15], 0.4))  # flat, falling, rising
_INDICES = np.arange(0.5, 4.01, 0.125)  # of red noise
_KNEES = 96  # trial frequencies at which it equals the floor, evenly in log frequency


class Cells(NamedTuple):
    position: Array  # log frequency
    number: Array  # of independent powers
    total: Array  # their sum


class Posterior(NamedTuple):
    """The probability that the cells from each first (rows) to each last (columns) are one piece."""

    white: Array
    coloured: Array
    evidence: float  # log, of the whole model


class Mixture(NamedTuple):
    """What the level at one frequency may be."""

    white: float  # the probability that it is as stated
    weight: Array  # of each other possibility
    log_level: Array
    independent: Array  # as if that level were the mean of so many powers


@dataclass(frozen=True)
class Pieces:
    cells: Cells
    shape: Array  # the log of the common shape in each cell
    variance: Array  # of that
    cost: float = 0.0  # the log of the Occam factor for fitting it
    _posteriors: dict[float, Posterior] = field(default_factory=dict)

    @classmethod
    def fitted(cls, cells: Cells, fewest: float) -> "Pieces":
        """With whichever common shape the data favour."""
        flat = cls(cells, np.zeros(cells.number.size), np.zeros(cells.number.size))
        red = _red_shape(cells)
        return flat if red is None else max(flat, cls(cells, *red), key=lambda each: each.posterior(fewest).evidence)

    @cached_property
    def _fits(self) -> Array:
        position, number, total = self.cells
        return fit_runs(position, number, total * np.exp(-self.shape), _SLOPES, _SLOPE_PRIOR)

    @cached_property
    def _counts(self) -> Array:
        return _runs(self.cells.number)

    def posterior(self, fewest: float) -> Posterior:
        """Where a piece holds at least so many independent powers."""
        if fewest not in self._posteriors:
            allowed = np.triu(self._counts >= fewest)
            allowed[0, -1] = True
            prior = np.where(allowed, np.log(_BREAK / 2), -1e300)
            white = prior - _runs(self.cells.total) + (-1e300 if self.shape.any() else np.log(_PARTLY_WHITE))
            white[0, -1] = prior[0, -1] - self.cells.total.sum()
            coloured = prior + self._fits[0] - _runs(self.cells.number * self.shape) - np.log(_LEVELS)
            either = np.logaddexp(white, coloured)
            before, after = _over_cuts(either), _over_cuts(either[::-1, ::-1].T)[::-1]
            outside = before[:-1, None] + after[1:] - before[-1]
            white, coloured = (np.exp(np.clip(outside + each, -100, 0)) for each in (white, coloured))
            self._posteriors[fewest] = Posterior(white, coloured, before[-1] + self.cost)
        return self._posteriors[fewest]

    def summary(self, fewest: float) -> tuple[Array, Array]:
        """For each cell, the mean of the log level and the probability that it is as stated."""
        (white, weight, _), (_, centre, level, slope, _) = self.posterior(fewest), self._fits
        mean = _covering(weight * (level - slope * centre)) + self.cells.position * _covering(weight * slope)
        return mean + self.shape * _covering(weight), _covering(white)

    def at(self, position: float, fewest: float) -> Mixture:
        cell, (white, weight, _) = int(np.abs(self.cells.position - position).argmin()), self.posterior(fewest)
        covering = np.s_[: cell + 1, cell:]
        some = weight[covering] > 1e-12
        _, centre, level, slope, scatter = (plane[covering][some] for plane in self._fits)
        shape, variance = (np.interp(position, self.cells.position, each) for each in (self.shape, self.variance))
        # Each piece knows its level as the mean of its powers does, and less well away from its centre.
        variance = variance + 1 / self._counts[covering][some] + scatter * (position - centre) ** 2
        return Mixture(
            white[covering].sum(), weight[covering][some], shape + level + slope * (position - centre), 1 / variance
        )


def _red_shape(cells: Cells) -> tuple[Array, Array, float] | None:
    """The posterior mean and variance of log(1 + (f/knee)^−index), and the Occam factor. None if flat does as well."""
    position, number, total = cells
    knees = np.linspace(position[0], position[-1] + 1, _KNEES)
    shapes = np.logaddexp(0, _INDICES[:, None, None] * (knees[:, None] - position)).reshape(-1, position.size)

    def floor(shape: Array) -> Array:
        return np.log(np.einsum("...i,i", np.exp(-shape), total) / number.sum())

    def likelihood(shape: Array) -> Array:
        return -np.einsum("...i,i", shape, number) - number.sum() * floor(shape)

    each = likelihood(shapes)
    evidence = special.logsumexp(each) - np.log(each.size)
    if evidence < likelihood(np.zeros(position.size)):
        return None
    likely = each > each.max() - 20
    weight, shapes = special.softmax(each[likely])[:, None], shapes[likely]
    shapes += floor(shapes)[:, None]
    mean = np.sum(weight * shapes, axis=0)
    return mean, np.sum(weight * (shapes - mean) ** 2, axis=0), float(evidence - likelihood(mean))


def _runs(values: Array) -> Array:
    """The sum of the cells' values in each run; meaningless where the last comes before the first."""
    running = np.cumsum(values)
    return running - (running - values)[:, None]


def _over_cuts(weight: Array) -> Array:
    """Log of the summed weight of all ways to cut the first 0, 1, 2 … cells into runs with these log weights."""
    total = np.zeros(len(weight) + 1)
    for last in range(len(weight)):
        total[last + 1] = np.logaddexp.reduce(total[: last + 1] + weight[: last + 1, last])
    return total


def _covering(values: Array) -> Array:
    """For each cell, the sum over the runs that hold it."""
    return np.diagonal(np.cumsum(np.cumsum(values[:, ::-1], axis=1)[:, ::-1], axis=0))
