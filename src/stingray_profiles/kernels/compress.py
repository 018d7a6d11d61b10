"""Compression of many points into a few that give the same harmonic sums throughout a narrow band.

After a shift to the band's centre, what remains of each trial's phase changes slowly with time. Within a short block of
time its phasor is close to a polynomial, so the block's points can be moved onto Chebyshev nodes.
"""

import math
from functools import cache

import numpy as np

from .._base import Array
from .jit import exact_kernel, kernel, phasors

_BATCH = 256


def largest_turn(nodes: int, eps: float) -> float:
    """Return how many radians the phase may change on either side of a block's middle, for an error of `eps`."""
    # The first neglected Chebyshev term of exp(iax) is 2 J(a) < 2 (a/2)^nodes / nodes!; aliasing doubles it.
    # (The Jacobi-Anger expansion, DLMF 10.12.3, and the bound DLMF 10.14.4.)
    return 2 * math.exp((math.log(eps / 4) + math.lgamma(nodes + 1)) / nodes)


@cache
def _chebyshev(nodes: int) -> tuple[Array, Array]:
    """Return the Chebyshev nodes, and the matrix that turns Chebyshev moments into weights at the nodes."""
    angle = np.pi * (np.arange(nodes)[::-1] + 0.5) / nodes
    matrix = 2 / nodes * np.cos(np.outer(np.arange(nodes), angle))
    matrix[0] /= 2
    return np.cos(angle), matrix


def compress(
    time: Array, weight: Array, frequency: float, drift: Array, nharm: int, width: float, nodes: int
) -> tuple[Array, Array]:
    """Return the times of the new points, and their complex weights for harmonics 1 … nharm (rows).

    `time` is sorted, blocks last at most `width`, and `nodes` is a multiple of 4.
    """
    position, matrix = _chebyshev(nodes)
    edges = _block_edges(time, width)
    half = width / 2
    middle = time[edges[:-1]] + half
    weights = _node_weights(time, weight, edges, middle, half, frequency, drift, nharm, matrix)
    return (middle[:, None] + half * position).ravel(), weights


def compress_evenly_spaced(weight: Array, start: float, step: float, width: float, nodes: int) -> tuple[Array, Array]:
    """Return the result of `compress` at zero frequency, for points that lie `step` apart from the time `start` on.

    All the blocks then have their points in the same places, so one product of matrices compresses them.
    """
    (position, matrix), size = _chebyshev(nodes), min(int(width / step), weight.size)
    shares = np.polynomial.chebyshev.chebvander((2 * np.arange(size) + 1) / size - 1, nodes - 1) @ matrix
    whole, last = np.split(weight, [(weight.size - 1) // size * size])
    weights = np.append(whole.reshape(-1, size) @ shares, last @ shares[: last.size])
    middle = (np.arange(weights.size // nodes) + 0.5) * size - 0.5
    return start + step * (middle[:, None] + size / 2 * position).ravel(), weights


@exact_kernel
def _block_edges(time: Array, width: float) -> Array:
    """Return the indices of the edges of blocks that last at most `width`.

    Each block starts at the first point after the previous block, so gaps in the data cost nothing.
    """
    edges = np.zeros(int(min(time.size, (time[-1] - time[0]) / width + 2)) + 1, np.int64)
    count = start = 0
    while start < time.size:
        end, stride = time[start] + width, 1
        while start + stride < time.size and time[start + stride] <= end:
            start, stride = start + stride, 2 * stride
        while stride > 1:
            stride //= 2
            if start + stride < time.size and time[start + stride] <= end:
                start += stride
        start, count = start + 1, count + 1
        edges[count] = start
    return edges[: count + 1]


@kernel
def _node_weights(
    time: Array,
    weight: Array,
    edges: Array,
    middle: Array,
    half: float,
    frequency: float,
    drift: Array,
    nharm: int,
    matrix: Array,
) -> Array:
    nodes = matrix.shape[0]
    out = np.empty((nharm, middle.size * nodes), np.complex128)
    basis, moment = np.ones((nodes, _BATCH)), np.empty((nharm, 2, nodes))
    cos, sin, real, imag = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    x, scale = basis[1], 1.0 / half
    for block in range(middle.size):
        moment.fill(0.0)
        centre = middle[block]
        for start in range(edges[block], edges[block + 1], _BATCH):
            stop = min(start + _BATCH, edges[block + 1])
            t, w = time[start:stop], weight[start:stop]
            # The batch is padded with zero-weight points to a multiple of 32, so the loops below vectorise fully.
            size = (t.size + 31) & ~31
            for j in range(t.size):
                x[j], real[j] = t[j], 1.0
            for j in range(w.size):
                real[j] = w[j]
            for j in range(t.size, size):
                x[j], real[j] = centre, 0.0
            phasors(x[:size], frequency, drift[start:stop], cos, sin)
            for j in range(size):
                x[j], imag[j] = (x[j] - centre) * scale, 0.0
            for p in range(2, nodes, 2):
                for j in range(size):
                    twice, last = 2.0 * x[j], basis[p - 1, j]
                    term = twice * last - basis[p - 2, j]
                    basis[p, j], basis[p + 1, j] = term, twice * term - last
            for k in range(nharm):
                for j in range(size):
                    a, b = real[j], imag[j]
                    real[j], imag[j] = a * cos[j] - b * sin[j], a * sin[j] + b * cos[j]
                for p in range(0, nodes, 4):  # This keeps eight sums in registers for every six loads.
                    r0 = r1 = r2 = r3 = i0 = i1 = i2 = i3 = 0.0
                    for j in range(size):
                        a, b = real[j], imag[j]
                        t0, t1, t2, t3 = basis[p, j], basis[p + 1, j], basis[p + 2, j], basis[p + 3, j]
                        r0, r1, r2, r3 = r0 + a * t0, r1 + a * t1, r2 + a * t2, r3 + a * t3
                        i0, i1, i2, i3 = i0 + b * t0, i1 + b * t1, i2 + b * t2, i3 + b * t3
                    for q, (a, b) in enumerate(((r0, i0), (r1, i1), (r2, i2), (r3, i3))):
                        moment[k, 0, p + q] += a
                        moment[k, 1, p + q] += b
        for k in range(nharm):
            for q in range(nodes):
                real[q] = imag[q] = 0.0
            for p in range(nodes):
                a, b = moment[k, 0, p], moment[k, 1, p]
                for q in range(nodes):
                    real[q] += a * matrix[p, q]
                    imag[q] += b * matrix[p, q]
            for q in range(nodes):
                out[k, block * nodes + q] = complex(real[q], imag[q])
    return out
