"""The conversion of harmonic sums to the power that each harmonic adds."""

import numpy as np

from .._base import Array
from .jit import kernel

_LANES = 64  # trials solved side by side, so that every loop vectorises

# Σ is treated as singular once a combination of harmonics has less than this fraction of the variance that it would
# have with even phase coverage, since rounding errors then dominate.
SINGULAR = 1e-11


@kernel
def plain_powers(sums: Array, scale: float) -> Array:
    """Return scale × |sums|² for harmonics 1 … n."""
    out = np.empty((sums.shape[0] - 1, sums.shape[1]))
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            value = sums[k + 1, j]
            out[k, j] = scale * (value.real * value.real + value.imag * value.imag)
    return out


def whitened_powers(sums: Array, window: Array) -> tuple[Array, Array, Array]:
    """Return each harmonic's term of vᵀΣ⁻¹v, the rank of Σ, and an estimate of its least eigenvalue.

    v is the vector of harmonic sums and Σ is its covariance. `sums` holds harmonics 0 … n of the data, and `window`
    holds harmonics 0 … 2n of the spectral window, with the first equal to 1. Columns are trials. In the basis exp(ikφ),
    Σ is Toeplitz. Levinson's (1947) recursion builds the polynomials orthogonal under the window, two for each
    harmonic, in O(n²) where Cholesky takes O(n³).
    """
    nharm, size = sums.shape[0] - 1, sums.shape[1]
    found = np.zeros((nharm, size)), np.zeros(size, np.int64), np.ones(size)
    _levinson(sums, window, np.empty((8, 2 * nharm + 1, min(size, _LANES))), *found)
    return found


@kernel
def _levinson(sums: Array, window: Array, work: Array, power: Array, rank: Array, least: Array) -> None:
    nharm, size = power.shape
    order, sr, si, wr, wi, ar, ai, br, bi = (
        2 * nharm,
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
        work[7],
    )
    gr, gi, vr, vi = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    variance, length, alive = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for first in range(0, size, _LANES):
        lanes = _LANES if size - first > _LANES else size - first
        for k in range(order + 1):
            data, sampling = sums[abs(k - nharm), first:], window[k, first:]
            sign = -1.0 if k < nharm else 1.0
            for j in range(lanes):
                sr[k, j], si[k, j] = data[j].real, sign * data[j].imag
                wr[k, j], wi[k, j] = sampling[j].real, sampling[j].imag
        for j in range(lanes):
            ar[0, j], ai[0, j], variance[j], alive[j] = 1.0, 0.0, 1.0, 1.0
        for p in range(1, order + 1):
            for j in range(lanes):
                gr[j] = gi[j] = vr[j] = vi[j] = length[j] = 0.0
            for k in range(p):
                for j in range(lanes):
                    gr[j] += ar[k, j] * wr[k + 1, j] - ai[k, j] * wi[k + 1, j]
                    gi[j] += ar[k, j] * wi[k + 1, j] + ai[k, j] * wr[k + 1, j]
            for j in range(lanes):
                a, b = gr[j] * alive[j] / variance[j], gi[j] * alive[j] / variance[j]
                gr[j], gi[j] = a, b
                variance[j] *= 1.0 - a * a - b * b
            for j in range(lanes):
                br[0, j], bi[0, j], br[p, j], bi[p, j] = -gr[j], -gi[j], 1.0, 0.0
            for k in range(1, p):
                for j in range(lanes):
                    a, b = ar[p - 1 - k, j], ai[p - 1 - k, j]
                    br[k, j] = ar[k - 1, j] - (gr[j] * a + gi[j] * b)
                    bi[k, j] = ai[k - 1, j] - (gi[j] * a - gr[j] * b)
            ar, ai, br, bi = br, bi, ar, ai
            for k in range(p + 1):
                row = nharm - p // 2 + k
                for j in range(lanes):
                    a, b = ar[k, j], ai[k, j]
                    vr[j] += a * sr[row, j] - b * si[row, j]
                    vi[j] += a * si[row, j] + b * sr[row, j]
                    length[j] += a * a + b * b
            added, ranks, leasts = power[(p - 1) // 2, first:], rank[first:], least[first:]
            for j in range(lanes):
                quotient = variance[j] / length[j]
                keep = (alive[j] > 0.0) & (quotient > SINGULAR)
                leasts[j] = quotient if quotient < leasts[j] else leasts[j]
                alive[j] = 1.0 if keep else 0.0
                variance[j] = variance[j] if keep else 1.0
                added[j] += alive[j] * (vr[j] * vr[j] + vi[j] * vi[j]) / variance[j]
                ranks[j] += keep


@kernel
def most_h(sums: Array, scale: float, skipped: int, shift: Array, least: Array) -> Array:
    """Return an upper bound on H with more than `skipped` harmonics.

    The bound assumes that Z² ≤ (sqrt(scale Σ|sums|²) + shift)²/least.
    """
    size = sums.shape[1]
    plain, most = np.zeros(size), np.full(size, -1e300)
    for k in range(1, sums.shape[0]):
        for j in range(size):
            plain[j] += scale * (sums[k, j].real ** 2 + sums[k, j].imag ** 2)
        for j in range(size if k > skipped else 0):
            most[j] = max(most[j], (np.sqrt(plain[j]) + shift[j]) ** 2 / least[j] - 4.0 * (k - 1))
    return most


def best_harmonics(power: Array, rank: Array) -> tuple[Array, Array]:
    """Return H = max(Z²ₘ − 4m + 4) and the best m. Any m above 1 is allowed only if the rank of Σ is at least 2m."""
    _best_harmonics(power, rank, best := np.empty(power.shape[1]), count := np.ones(power.shape[1], np.int16))
    return best, count


@kernel
def _best_harmonics(power: Array, rank: Array, best: Array, count: Array) -> None:
    size = power.shape[1]
    running = np.empty(size)
    for j in range(size):
        running[j] = best[j] = power[0, j]
    for k in range(1, power.shape[0]):
        for j in range(size):
            running[j] += power[k, j] - 4.0
            better = (running[j] > best[j]) & (2 * k + 2 <= rank[j])
            best[j] = running[j] if better else best[j]
            count[j] = k + 1 if better else count[j]
