"""Cholesky factorisations of normal equations with Gaussian priors, for matrices that are too small for LAPACK's pace.

`gram` is the Gram matrix of some whitened columns, and `precision` holds the inverse variance of each column's prior.
"""

import numpy as np

from .._base import Array
from .jit import kernel

# The diagonal is raised by this fraction of itself, which keeps rounding from making a matrix singular.
_RIDGE = 1e-13


def inverse_root(gram: Array, precision: Array) -> Array:
    """Return the lower triangular R for which RᵀR is the covariance of the first `precision.size` columns' terms."""
    _inverse_root(gram, precision, root := np.zeros((precision.size, precision.size)))
    return root


@kernel
def _inverse_root(gram: Array, precision: Array, root: Array) -> None:
    inverse = np.empty(precision.size)
    for i in range(precision.size):
        for j in range(i + 1):
            left = gram[i, j]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            root[i, j] = left * inverse[j] if j < i else max(left, 0.0) + _RIDGE * gram[i, i] + precision[i]
        inverse[i] = 1.0 / np.sqrt(root[i, i] + 1e-300)
    for i in range(precision.size):  # Each row of the factor is replaced by that of its inverse.
        row = root[i]
        for k in range(i):
            factor, row[k], earlier = -row[k] * inverse[i], 0.0, root[k]
            for j in range(k + 1):
                row[j] += factor * earlier[j]
        row[i] = inverse[i]


def with_each_prior(grams: Array, precisions: Array) -> tuple[Array, Array]:
    """Return the log Occam factor and the χ² of nested fits, for each Gram matrix and each row of `precisions`.

    The last column of a matrix is that of the values. The axes of the results are the matrix, the last of the columns
    that are fitted, and the prior. The Occam factor is the posterior's volume over the prior's (MacKay 1992).
    """
    size, lanes = grams.shape[-1], np.ascontiguousarray(np.append(precisions.T, np.zeros((1, len(precisions))), axis=0))
    pivots, powers = np.empty((2, len(grams), *lanes.shape))
    _factor_side_by_side(grams, lanes, np.empty((size * (size + 1) // 2, len(precisions))), pivots, powers)
    return np.cumsum(np.log(lanes[:-1] / pivots[:, :-1]), axis=1) / 2, np.cumsum(powers[:, :0:-1], axis=1)[:, ::-1]


@kernel
def _factor_side_by_side(grams: Array, precisions: Array, root: Array, pivots: Array, powers: Array) -> None:
    """Fill in the squares of the factors' diagonals and last rows. The priors (last axis) make the loops vectorise."""
    size, lanes = precisions.shape
    inverse, left = np.empty(size * lanes), np.empty(lanes)
    for number in range(len(grams)):
        for i in range(size):
            for j in range(i + 1):
                one, other = root[i * (i + 1) // 2 :], root[j * (j + 1) // 2 :]
                for p in range(lanes):
                    left[p] = grams[number, i, j]
                for k in range(0, j - 1, 2):
                    for p in range(lanes):
                        left[p] -= one[k, p] * other[k, p] + one[k + 1, p] * other[k + 1, p]
                for p in range(lanes * (j % 2)):
                    left[p] -= one[j - 1, p] * other[j - 1, p]
                for p in range(lanes * (j < i)):
                    one[j, p] = left[p] * inverse[j * lanes + p]
            for p in range(lanes):
                pivots[number, i, p] = max(left[p], 0.0) + _RIDGE * grams[number, i, i] + precisions[i, p] + 1e-300
                inverse[i * lanes + p] = 1.0 / np.sqrt(pivots[number, i, p])
        for j in range(size):
            for p in range(lanes):
                powers[number, j, p] = root[len(root) - size + j, p] ** 2 if j < size - 1 else pivots[number, j, p]
