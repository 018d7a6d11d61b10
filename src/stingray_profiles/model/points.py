"""The points of a light curve, with their noise as a process in time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._base import Array
from ..kernels.random_walk import shifted_products
from ..noise.curve import TAILS, Curve
from ..noise.measure import is_dense, measure_spectrum
from ..noise.models import SCATTER, NoiseModel
from ..noise.random_walk import KalmanFilter, RandomWalks
from ..series.base import Series
from ..series.samples import SampledSeries
from ..stats.distributions import MEDIAN_SQUARE
from ..stats.thresholds import CLEAR_POWER, FEWEST_DOF, ROUNDING
from .shape import Shape

MOST_BANDS = 8  # More groups than this are nights or visits, which share one amplitude.
# Beyond this many standard deviations, a point's error is inflated steeply with its residual.
_OUTLIER_SIGMAS = 4.0
_NEIGHBOURS = 5  # A point belongs to a narrow feature of the pulse if most of this many points around its phase do.
# The white noise and the red noise are measured alternately for this many rounds, each with the other removed.
_ROUNDS = 3
# These factors refine the grid of red-noise models, whose coarse steps would otherwise show in the errors.
_GRID_REFINEMENT = 2 ** np.linspace(-1, 1, 5)
# These rms changes of an eclipse's depth are tried, as fractions of the depth.
_DEPTH_CHANGES = np.append(0, np.geomspace(1e-3, 0.2, 16))
# A scan rounds the points' phases to a grid with this many steps in each trial shift.
_PHASES_PER_SHIFT = 64


def shifted_table(shape: Shape, shifts: int) -> Array:
    """Return the look-up table of a shape that `Points.scan` uses.

    The phases decrease over two cycles, with a column for each shift and a row for each fraction of a shift.
    """
    phase = -np.arange(_PHASES_PER_SHIFT * shifts) / (_PHASES_PER_SHIFT * shifts)
    return np.ascontiguousarray(np.tile(shape(phase).reshape(shifts, -1).T, 2))


def _changing_depth(squares: Array, variance: Array, depth: Array) -> Array:
    """Return the likeliest extra variance, proportional to the squared eclipse depth, given the squared residuals."""
    inside = np.flatnonzero(depth)
    tried = variance[inside] + np.outer(_DEPTH_CHANGES, depth[inside]) ** 2
    # Student's t likelihood keeps a single outlier from being mistaken for a change of depth.
    cost = np.sum(np.log(tried) + (TAILS + 1) * np.log1p(squares[inside] / (TAILS * tried)), axis=1)
    return (_DEPTH_CHANGES[np.argmin(cost + CLEAR_POWER / 2 * (_DEPTH_CHANGES > 0))] * depth) ** 2


@dataclass(frozen=True)
class Points:
    """A light curve at sorted times, whose noise is white noise, a damped random walk and an offset for each night."""

    time: Array
    value: Array
    stated: Array  # the stated variance
    group: Array
    white: Array  # the white-noise variance that the fit uses
    follows: str = "measured"  # the noise model: "stated" variances, those scaled to the "scatter", or "measured"
    walk: float = 0.0
    offset: float = 0.0
    memory: Array | None = None  # defined in `kernels.random_walk`; None without red noise
    same_night: Array | None = None
    spread: Array | float = 1.0  # each point's true variance over `white`, where a bright pulse adds its own noise

    @classmethod
    def of(cls, series: Series, named: NoiseModel | None) -> "Points":
        """Return the points of a light curve, whose noise is measured unless the user has `named` a white model.

        Counts become fractions of their group's mean, with the variance that a steady source would have.
        """
        stated = 1 / series.white_variance()
        follows = "measured" if named is None else "stated" if named.trusts_errors else "scatter"
        return cls(series.time, series.score * stated, stated, series.group, stated, follows)

    def cycle_starts(self, phase: Array) -> Array:
        """Return the first point of each cycle, given the phases in cycles. A cycle is centred on a whole number."""
        return np.flatnonzero(np.diff(np.rint(phase), prepend=np.nan) != 0)

    def __getitem__(self, rows: slice | Array) -> "Points":
        names = "time", "value", "stated", "group", "white", "memory", "same_night"
        return replace(self, **{name: own[rows] for name in names if (own := getattr(self, name)) is not None})

    @cached_property
    def mean(self) -> float:
        return float(self.value.mean())

    @cached_property
    def range(self) -> float:
        return float(np.ptp(self.value))

    @cached_property
    def members(self) -> Array:
        """The indicator matrix of the non-empty groups (columns), which is 1 where a point (rows) is in the group."""
        return (self.group[:, None] == np.unique(self.group)).astype(float)

    @cached_property
    def gain_basis(self) -> Array:
        """The changes (columns) of the bands' amplitudes (rows) that keep their mean over the points."""
        sizes = np.bincount(self.group)
        if not 1 < np.count_nonzero(sizes) <= MOST_BANDS:
            return np.empty((sizes.size, 0))
        return np.linalg.svd(np.vstack([sizes, np.eye(sizes.size)[sizes == 0]]))[2][1 + np.sum(sizes == 0) :].T

    def with_noise(self, white: Array, walks: RandomWalks, number: int) -> "Points":
        """Return the points with this white variance and one of the models of the red noise."""
        walk, offset, memory, same_night = walks.model(white, number)
        red = (walk, offset, memory if walk + offset > 0 else None, same_night)
        points = Points(self.time, self.value, self.stated, self.group, white, self.follows, *red)
        # These do not depend on the noise.
        vars(points).update(mean=self.mean, range=self.range, members=self.members, gain_basis=self.gain_basis)
        return points

    @cached_property
    def kalman(self) -> KalmanFilter:
        """The filter of the points' noise."""
        if self.memory is None or self.same_night is None:
            return KalmanFilter(self.white, 0.0, 0.0, *np.zeros((2, self.white.size)))
        return KalmanFilter(self.white, self.walk, self.offset, self.memory, self.same_night)

    def whitened(self, columns: Array) -> Array:
        """Return the columns whitened, so that their noise is uncorrelated and has unit variance."""
        return self.kalman.whitened(columns)

    def scan(self, values: Array, phase: Array, table: Array) -> tuple[Array, Array]:
        """Return a template's inner products with the values and with itself, at evenly spaced shifts from zero.

        Both are whitened, and have their best-fitting constant subtracted. The `table` comes from `shifted_table`.
        """
        white = self.whitened(np.column_stack([np.ones(values.size), values]))
        white[:, 0] /= np.linalg.norm(white[:, 0])
        white[:, 1] -= white[:, 0] * (white[:, 0] @ white[:, 1])
        first, row = np.divmod(np.rint(-phase * (table.size // 2)).astype(int) % (table.size // 2), len(table))
        mean, along, norm = shifted_products(table, row, first, white, self.kalman.rows)
        return along, np.maximum(norm - mean**2, 0.0)

    def with_noise_of(self, residuals: Array, fitted: int, depth: Array, phases: Sequence[Array] = ()) -> "Points":
        """Return the points with their noise estimated from the residuals of a fit with `fitted` parameters.

        `depth` is the eclipse depth at each point. Spots and crowding change it, which adds noise in proportion to it.
        Points that lie far from the fit lose their weight, unless their neighbours in one of the `phases` do so too.
        """
        dof, found = self.time.size - fitted, replace(self, white=self.stated, memory=None, same_night=None)
        if self.follows == "stated" or dof < FEWEST_DOF:
            return found
        if self.follows == "measured":
            found = found._measured(residuals, depth, phases)  # noqa: SLF001
        chi2 = np.sum(found.whitened(residuals[:, None]) ** 2)
        scale = max(chi2 / dof, ROUNDING**2 * np.mean(self.value**2) / np.mean(found.white), 1e-100)
        return replace(found, white=scale * found.white, walk=scale * found.walk, offset=scale * found.offset)

    def _measured(self, residuals: Array, depth: Array, phases: Sequence[Array]) -> "Points":
        walks, found = RandomWalks.at(self.time), self
        curve = Curve(self.time, residuals, self.stated, np.unique(self.group, return_inverse=True)[1], walks)
        left, squares, excess = residuals, residuals**2, np.ones(residuals.size)
        number = 0
        orders = [np.argsort(phase % 1) for phase in phases]
        for done in range(_ROUNDS):
            variance = curve.variance(squares / excess)
            variance += _changing_depth(squares, variance, depth)
            # Many outliers would hide each other by raising the variance, but not the median square.
            typical = np.clip(np.median(squares / variance) / MEDIAN_SQUARE, _OUTLIER_SIGMAS**-2, 1.0)
            excess = np.maximum(squares / (_OUTLIER_SIGMAS**2 * typical * variance), 1.0)
            lone = excess.copy()
            for order in orders:
                shared = ndimage.median_filter(left[order], _NEIGHBOURS, mode="wrap")
                lone[order[shared * left[order] > left[order] ** 2 / _OUTLIER_SIGMAS]] = 1.0
            found = replace(found, white=variance * lone**2, memory=None)
            number = (
                walks.improved(residuals, found.white, number)
                if done
                else int(walks.log_odds(residuals, found.white).argmax())
            )
            if number:
                found = found.with_noise(found.white, walks, number)
            left, share = found.kalman.detrended(residuals)
            squares = left**2 / share
        if not number:
            return found
        near = walks.near(number, _GRID_REFINEMENT)
        return found.with_noise(found.white, near, int(near.log_odds(residuals, found.white).argmax()))

    def levels(self, residuals: Array, lines: Array) -> Array:
        """Return the noise level of a dense light curve's whitened residuals at the frequencies `lines`.

        It is not 1 where the random walk fits their spectrum badly. Signals were fitted at those frequencies.
        """
        score, size = self.whitened(residuals[:, None])[:, 0], self.time.size
        gti, window = self.time[None, [0, -1]], np.full(size, 1 / size)
        series = SampledSeries(time=self.time, score=score - score.mean(), window=window, gti=gti, norm=size)
        if self.follows != "measured" or not is_dense([series], lines.max()) or lines.min() * series.live < 1:
            return np.ones(lines.size)
        spectrum = measure_spectrum([series], SCATTER, lines.min(), lines.max(), np.column_stack([lines, 0 * lines]))
        return spectrum.at(lines).level
