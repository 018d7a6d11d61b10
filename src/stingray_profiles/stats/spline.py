"""Straight lines between evenly spaced knots, fitted to sums in cells of time."""

import numpy as np

from .._base import Array


class Spline:
    """The normal equations for sums = weight × curve(time) + noise of variance `weight`. Sums may be complex."""

    def __init__(self, time: Array, weight: Array, sums: Array, spacing: float) -> None:
        span = time[-1] - time[0]
        pieces = max(int(span / spacing), 1)
        place = (time - time[0]) * (pieces / span * (1 - 1e-12))
        piece = place.astype(np.int64)
        right = place - piece
        left, starts = 1 - right, np.flatnonzero(np.diff(piece, prepend=-1))
        # Only the knots beside some data exist, so that gaps cost nothing.
        knots = np.union1d(piece[starts], piece[starts] + 1)
        own = np.searchsorted(knots, piece[starts])
        self.knots = time[0] + knots * (span / pieces)
        self.bands, self.projection = np.zeros((2, knots.size)), np.zeros(knots.size, sums.dtype)
        self.bands[1, own] = np.add.reduceat(weight * left * right, starts)
        for knot, share in ((own, left), (own + 1, right)):
            self.bands[0, knot] += np.add.reduceat(weight * share * share, starts)
            self.projection[knot] += np.add.reduceat(sums * share, starts)

    def variance(self) -> float:
        """Of the curve's values at the knots, by the method of moments; 0 if noise explains the sums."""
        excess = np.sum(np.abs(self.projection) ** 2) - self.bands[0].sum()
        return max(float(excess / (np.sum(self.bands[0] ** 2) + 2 * np.sum(self.bands[1] ** 2))), 0.0)

    def fit(self, variance: float) -> tuple[Array, float]:
        """The values at the knots, given their prior variance, and the log Bayes factor of a complex curve to none.

        This is regression with a Gaussian prior (Rasmussen & Williams 2006, equations 2.8 and 2.30).
        """
        from scipy.linalg import cho_solve_banded, cholesky_banded

        variance = min(variance, 1e10 / self.bands[0].max())  # beyond this the prior is lost in rounding
        root = cholesky_banded(self.bands * variance + [[1.0], [0.0]], lower=True, check_finite=False)
        values = variance * cho_solve_banded((root, True), self.projection, check_finite=False)
        return values, float(np.sum(self.projection.conj() * values).real - 2 * np.log(root[0]).sum())
