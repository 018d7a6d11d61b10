"""A spline with evenly spaced knots, fitted to sums in cells of time."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import Array

# The uniform B-splines that are not zero on a piece (rows), in rising powers of the place within it (de Boor 1978).
_BASES = {
    1: np.array([[1.0, -1], [0, 1]]),
    3: np.array([[1.0, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6,
}


@dataclass(frozen=True)
class Curve:
    start: float
    spacing: float
    pieces: int
    degree: int
    knots: Array  # the numbers of those beside some data: gaps cost nothing
    values: Array

    def place(self, time: Array) -> tuple[Array, Array]:
        """The piece that each time lies in, and the value there of each of its B-splines (rows)."""
        place = np.clip((time - self.start) / self.spacing, 0, self.pieces * (1 - 1e-12))
        piece = place.astype(np.int64)
        return piece, np.polynomial.polynomial.polyval(place - piece, _BASES[self.degree].T)

    def __call__(self, time: Array) -> Array:
        piece, shares = self.place(time)
        first = np.minimum(np.searchsorted(self.knots, piece), self.knots.size - 1 - self.degree)
        return sum((share * self.values[first + i] for i, share in enumerate(shares)), np.zeros(time.size))


class Spline:
    """The normal equations for sums = weight × curve(time) + noise of variance `weight`. Sums may be complex."""

    def __init__(self, time: Array, weight: Array, sums: Array, spacing: float, degree: int) -> None:
        span = float(time[-1] - time[0])
        pieces = max(int(span / spacing), 1)
        curve = Curve(float(time[0]), span / pieces, pieces, degree, np.empty(0), np.empty(0))
        piece, shares = curve.place(time)
        starts = np.flatnonzero(np.diff(piece, prepend=-1))
        knots = np.unique(piece[starts, None] + np.arange(degree + 1))
        self.curve, own = replace(curve, knots=knots), np.searchsorted(knots, piece[starts])
        self.bands, self.projection = np.zeros((degree + 1, knots.size)), np.zeros(knots.size, sums.dtype)
        for i, share in enumerate(shares):
            self.projection[own + i] += np.add.reduceat(sums * share, starts)
            self.bands[: degree + 1 - i, own + i] += np.add.reduceat(weight * share * shares[i:], starts, axis=1)

    def variance(self) -> float:
        """Of the curve's values at the knots, by the method of moments; 0 if noise explains the sums."""
        excess = np.sum(np.abs(self.projection) ** 2) - self.bands[0].sum()
        return max(float(excess / (np.sum(self.bands[0] ** 2) + 2 * np.sum(self.bands[1:] ** 2))), 0.0)

    def fit(self, variance: float) -> tuple[Curve, float]:
        """The curve, given the prior variance of its values, and the log Bayes factor of a complex one to none.

        This is regression with a Gaussian prior (Rasmussen & Williams 2006, equations 2.8 and 2.30).
        """
        from scipy.linalg import cho_solve_banded, cholesky_banded

        variance = min(variance, 1e10 / self.bands[0].max())  # beyond this the prior is lost in rounding
        root = cholesky_banded(self.bands * variance + np.eye(len(self.bands), 1), lower=True, check_finite=False)
        values = variance * cho_solve_banded((root, True), self.projection, check_finite=False)
        return replace(self.curve, values=values), float(
            np.sum(self.projection.conj() * values).real - 2 * np.log(root[0]).sum()
        )
