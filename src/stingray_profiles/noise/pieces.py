"""A piecewise model of the noise spectrum. Each piece is the stated white noise, or a power law times a common shape.

Powers are exponentially distributed about the spectrum (Whittle 1953). We do not choose one partition into pieces, but
average over all of them with their posterior probabilities (Barry & Hartigan 1992, Ann. Statist. 20, 260; Fearnhead
2006, Stat. Comput. 16, 203). The common shape is flat, or red noise over a white floor as in Vaughan (2010, MNRAS 402,
307). The powers are binned into cells of log frequency, and a run is a set of consecutive cells.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..kernels.power_laws import covering, fit_runs, mixture_at, red_shapes, weigh_runs

# The constants below are the priors. benchmarks/calibration.py measures the false-alarm rates that they give.
_BREAK_PRIOR = 0.02  # This probability of a break at each cell gives a few breaks in a spectrum.
# This is the prior weight of a white piece in an otherwise coloured spectrum. Red noise fades slowly, so the stated
# noise seldom holds in only a part, and never together with a red shape. At even odds, the tail of 1/f noise was taken
# for white, which tripled the false alarms.
_WHITE_PIECE_PRIOR = 0.05
_LOG_LEVEL_RANGE = 8.0  # The prior on the level of a piece is spread over this many e-folds.
# These are the sizes of the power-law slopes. The flank of a quasi-periodic oscillation (QPO) reaches a slope of 2Q.
_STEEPNESS = np.array([0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 9, 14, 22])
_SLOPES = np.concatenate([-_STEEPNESS, [0.0], _STEEPNESS])
# A piece is flat, falling or rising with the prior probabilities 0.4, 0.4 and 0.2.
_SLOPE_PRIOR = np.log(np.select([_SLOPES < 0, _SLOPES > 0], [0.4 / 15, 0.2 / 15], 0.4))
_INDICES = np.arange(0.5, 4.01, 0.125)  # the power-law indices of red noise
_KNEES = 96  # This many knees, where red noise equals the white floor, are tried, evenly in log frequency.


class Cells(NamedTuple):
    position: Array  # log frequency
    number: Array  # the number of independent powers
    total: Array  # the sum of those powers


class Posterior(NamedTuple):
    """The posterior probability that the cells from each first (rows) to each last (columns) form one piece."""

    white: Array
    coloured: Array
    evidence: float  # the log evidence of the whole model


class Mixture(NamedTuple):
    """A summary of the posterior distribution of the noise level at one frequency."""

    white: float  # the probability that the noise is the stated white noise
    mean: float  # the mean of the log level
    surprise: float  # −log of the probability that noise exceeds a given power, marginalised over the level
    scaled_surprise: float  # the same for that power times the mean level


@dataclass(frozen=True)
class Pieces:
    cells: Cells
    shape: Array  # the log of the common shape in each cell
    variance: Array  # the variance of `shape`
    cost: float = 0.0  # the log of the Occam factor for fitting the shape
    _posteriors: dict[float, Posterior] = field(default_factory=dict)
    _summaries: dict[float, tuple[Array, Array]] = field(default_factory=dict)

    @classmethod
    def fitted(cls, cells: Cells, fewest: float, like: "Pieces | None" = None) -> "Pieces":
        """Return the model of these cells, whose common shape is flat or red: as in `like`, or else the likelier."""
        flat = cls(cells, np.zeros(cells.number.size), np.zeros(cells.number.size))
        if (like and not like.shape.any()) or (red := _red_shape(cells)) is None:
            return flat
        shaped = cls(cells, *red)
        return shaped if like else max(flat, shaped, key=lambda each: each.posterior(fewest).evidence)

    @cached_property
    def _fits(self) -> Array:
        position, number, total = self.cells
        return fit_runs(position, number, total * np.exp(-self.shape), _SLOPES, _SLOPE_PRIOR)

    @cached_property
    def _counts(self) -> Array:
        return _runs(self.cells.number)

    def posterior(self, fewest: float) -> Posterior:
        """Return the posterior over pieces, if each piece must hold at least `fewest` independent powers."""
        if fewest not in self._posteriors:
            prior = np.where(self._counts >= fewest, np.log(_BREAK_PRIOR / 2), -1e300)
            prior[0, -1] = np.log(_BREAK_PRIOR / 2)
            white = prior - _runs(self.cells.total) + (-1e300 if self.shape.any() else np.log(_WHITE_PIECE_PRIOR))
            white[0, -1] = prior[0, -1] - self.cells.total.sum()
            coloured = prior + self._fits[0] - _runs(self.cells.number * self.shape) - np.log(_LOG_LEVEL_RANGE)
            self._posteriors[fewest] = Posterior(white, coloured, weigh_runs(white, coloured) + self.cost)
        return self._posteriors[fewest]

    def summary(self, fewest: float) -> tuple[Array, Array]:
        """Return, for each cell, the mean log level and the probability that the noise is the stated white noise."""
        if fewest not in self._summaries:
            (white, weight, _), (_, centre, level, slope, _) = self.posterior(fewest), self._fits
            offset, rise = covering(weight * (level - slope * centre)), covering(weight * slope)
            mean = offset + self.cells.position * rise + self.shape * covering(weight)
            self._summaries[fewest] = mean, covering(white)
        return self._summaries[fewest]

    def at(self, position: float, fewest: float, power: float) -> Mixture:
        """Return the posterior of the level at one log frequency, and how often noise there exceeds `power`."""
        cell, (white, weight, _) = int(np.abs(self.cells.position - position).argmin()), self.posterior(fewest)
        shape, variance = (np.interp(position, self.cells.position, each) for each in (self.shape, self.variance))
        mean, plain, scaled = mixture_at(position, cell, shape, variance, weight, self._counts, self._fits, power)
        stated = white[: cell + 1, cell:].sum()
        chances = plain + stated * np.exp(-power), scaled + stated * np.exp(-power * np.exp(mean))
        return Mixture(stated, mean, *(-np.log(each + 1e-300) for each in chances))


def _red_shape(cells: Cells) -> tuple[Array, Array, float] | None:
    """Return the posterior mean and variance of the log red-noise shape in each cell, and the log Occam factor.

    The shape is a white floor times 1 + (f/knee)^−index. Return None if a flat spectrum has the higher evidence.
    """
    position, number, total = cells
    knees = np.linspace(position[0], position[-1] + 1, _KNEES)
    planes, sums = np.empty((_INDICES.size, _KNEES, position.size)), np.empty((_INDICES.size, _KNEES))
    rises, falls = (np.exp(np.outer(_INDICES, each)) for each in (knees - position[0], position[0] - position))
    red_shapes(rises, falls, total, planes, sums)
    shapes, floors = planes.reshape(-1, position.size), np.log(sums.ravel() / number.sum())

    def likelihood(shape: Array, floor: Array) -> Array:
        return -np.einsum("...i,i", shape, number) - number.sum() * floor

    def likelihood_of(shape: Array) -> Array:
        return likelihood(shape, np.log(np.sum(np.exp(-shape) * total) / number.sum()))

    each = likelihood(shapes, floors)
    likely = each > each.max() - 20
    weight = np.exp(each[likely] - each.max())
    evidence = each.max() + np.log(weight.sum() / each.size)
    if evidence < likelihood_of(np.zeros(position.size)):
        return None
    weight, shapes = weight / weight.sum(), shapes[likely] + floors[likely, None]
    mean = np.einsum("s,si", weight, shapes)
    shapes -= mean
    return mean, np.einsum("s,si,si->i", weight, shapes, shapes), float(evidence - likelihood_of(mean))


def _runs(values: Array) -> Array:
    """Return the sum of the values from each first cell (rows) to each last (columns), valid where first ≤ last."""
    running = np.cumsum(values)
    return running - (running - values)[:, None]
