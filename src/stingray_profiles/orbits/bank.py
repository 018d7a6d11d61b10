"""The bank of templates that covers a space of orbits.

At a fixed orbital period, the pulse phase is linear in fdot, asini cos(node) and asini sin(node), where `node` is the
orbital phase at the mean time of the data, counted from the ascending node. The mismatch metric is constant in those
coordinates, so a cubic lattice can cover them. The range of periods is cut into slices so narrow that a change of
period within one is nearly equivalent to a change of those coordinates. Orbits are then drawn quasi-randomly from each
slice, and every lattice cell that contains at least one of them gets a template.
Where the data cover less than an orbit, very different orbits fall in one cell, so no templates are wasted on orbits
that cannot be told apart.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import chebyshev

from .._base import Array
from .space import ASINI, FDOT, PERIOD, SAMPLES, TASC, Space, detrended, evenly_spread

# The lattice is designed for this mean mismatch. The mismatch is the mean square phase difference, in radians², between
# an orbit and its template, and equals the fraction of the power that is lost. The cells at the edges of the space and
# the spacing of the trial frequencies raise the total loss to just under 10 %.
_MISMATCH = 0.08
_DEGREE = 5
_NODES = chebyshev.chebpts1(_DEGREE + 1)
# Orbits are drawn in batches, until at most the share `_UNCOVERED_SHARE` of a batch falls in new cells.
_FIRST_BATCH, _UNCOVERED_SHARE = 1024, 0.01
_KEY = np.array([1, 2**21, 2**42])


def side_of(space: Space) -> float:
    """Return the side of a cell of the lattice, in radians.

    Each dimension adds a twelfth of the side's square to the mismatch. At least two dimensions are counted, because
    even one searched parameter traces a curve in two.
    """
    return float(np.sqrt(12 * _MISMATCH / max(space.searched.sum(), 2)))


@dataclass(frozen=True)
class OrbitBank:
    orbits: Array
    slack: float  # the largest offset, in Hz, between a pulsar's true frequency and its peak in the nearest template

    @property
    def size(self) -> int:
        return len(self.orbits)

    @classmethod
    def covering(cls, space: Space) -> "OrbitBank":
        top, bottom = 2 * np.pi / space.low[PERIOD], 2 * np.pi / space.high[PERIOD]
        parts, half, allowed = list[tuple[Array, float]](), np.inf, side_of(space) ** 2 / 12
        while not parts or top - bottom > 1e-14 * top:
            for _ in range(12):  # the residual grows as the square of the width
                half = min(half, (top - bottom) / 2)
                part = _Slice(space, top - half, half)
                if (residual := part.mean_residual()) <= allowed:
                    break
                half *= 0.98 * np.sqrt(allowed / residual)
            parts.append(part.templates(len(parts)))
            top, half = top - 2 * half, half * min(0.98 * np.sqrt(allowed / max(residual, 1e-30)), 2.0)
        return cls(np.vstack([orbits for orbits, _ in parts]), max(slack for _, slack in parts))


@dataclass
class _Slice:
    """A slice of the space: the orbits whose angular frequency is within `half` of `rate`."""

    whole: Space
    rate: float
    half: float
    space: Space = field(init=False)

    def __post_init__(self) -> None:
        space, self.middle = self.whole, float(self.whole.time.mean())
        low, high = space.low.copy(), space.high.copy()
        if self.half:
            low[PERIOD], high[PERIOD] = 2 * np.pi / (self.rate + self.half), 2 * np.pi / (self.rate - self.half)
        self.space, time = replace(space, low=low, high=high), space.time - self.middle
        # The phase in radians that one unit of each term adds is tabulated at each Chebyshev node of the slice, for
        # `placed` to interpolate.
        rate = self.rate + self.half * np.append(0, _NODES)[:, None]
        angle, radians = rate * time, -2 * np.pi * space.band[1]
        first, second = np.exp(1j * angle) * radians, np.exp(2j * angle) * -radians * rate / 2
        drift = np.broadcast_to(np.pi * space.time**2, angle.shape)
        waves, slopes = detrended(np.stack([first.imag, first.real, drift, second.imag, second.real], axis=1), time)
        waves *= space.harmonic / np.sqrt(time.size)
        self.size = 2 + bool(space.searched[FDOT])
        basis, self.triangle = np.linalg.qr(waves[0, : self.size].T)
        inside = np.einsum("pin,nj->pij", waves[1:], basis)
        left = waves[1:, :2] - np.einsum("pij,nj->pin", inside[:, :2], basis)
        tables = np.concatenate([inside, slopes[1:, :, None]], axis=2), np.einsum("pin,pjn->pij", left, left)
        self.terms = chebyshev.chebfit(_NODES, np.hstack([each.reshape(_NODES.size, -1) for each in tables]), _DEGREE)

    def placed(self, orbits: Array) -> tuple[Array, Array, Array]:
        """Return each orbit's lattice coordinates, its residual mismatch, and its mean frequency shift in Hz.

        The residual is the mean square phase, in radians², that no orbit of the slice's middle period can reproduce.
        The coordinates are correct to second order in v/c. They are scaled so that all orbits are compared at the same
        observed frequency, since orbits of very different velocities may share a cell.
        """
        rate = 2 * np.pi / orbits[:, PERIOD]
        node = rate * (self.middle - orbits[:, TASC])
        x, y = orbits[:, ASINI] * np.cos(node), orbits[:, ASINI] * np.sin(node)
        across = chebyshev.chebvander((rate - self.rate) / (self.half or np.inf), _DEGREE)
        table, terms = self.terms.T @ across.T, np.array([x, y, orbits[:, FDOT], x * x - y * y, 2 * x * y])
        *place, shift = np.einsum("ijn,in->jn", table[:-4].reshape(5, self.size + 1, -1), terms)
        xx, xy, _, yy = table[-4:]
        residual = np.maximum(xx * x * x + 2 * xy * x * y + yy * y * y, 0.0)
        return (np.array(place) / (1 + shift / self.space.band[1])).T, residual, shift

    def mean_residual(self) -> float:
        return float(self.placed(self.space.at(evenly_spread(0, SAMPLES, 4)))[1].mean())

    def _linear(self, orbits: Array) -> Array:
        """Return the lattice coordinates of orbits that have the slice's middle period, to first order in v/c."""
        node, asini = self.rate * (self.middle - orbits[:, TASC]), orbits[:, ASINI]
        return (self.triangle @ np.array([asini * np.cos(node), asini * np.sin(node), orbits[:, FDOT]])[: self.size]).T

    def _orbits_at(self, place: Array) -> Array:
        """Return the orbits of the middle period that have these `_linear` coordinates, moved into the ranges."""
        x, y, *fdot = np.linalg.pinv(self.triangle) @ place.T
        columns = fdot[0] if fdot else 0 * x, 0 * x + 2 * np.pi / self.rate, np.hypot(x, y)
        return self.space.nearest(np.column_stack([*columns, self.middle - np.arctan2(y, x) / self.rate]))

    def templates(self, number: int) -> tuple[Array, float]:
        """Return one template orbit for each occupied cell, and the `slack` in frequency that they need."""
        side, start = side_of(self.whole), number * _FIRST_BATCH
        first = self.placed(self.space.at(evenly_spread(start, _FIRST_BATCH, 4)))[0]
        # The lattice follows the slice's principal axes, with one layer of cells in the middle, so that a thin slice
        # needs only that layer.
        axes = np.linalg.eigh(np.cov(first.T))[1]
        origin = ((first @ axes).max(axis=0) + (first @ axes).min(axis=0)) / 2

        def cells_of(place: Array) -> Array:
            return np.rint((place @ axes - origin) / side)

        def off_centre(orbits: Array, cells: Array) -> Array:
            place, residual, _ = self.placed(orbits)
            return np.sum((place @ axes - origin - side * cells) ** 2, axis=1) + residual

        keys: Array
        cells: Array
        distance: Array
        keys, cells, best, distance = np.empty(0, np.int64), np.empty((0, self.size)), np.empty((0, 4)), np.empty(0)
        batch, missed = _FIRST_BATCH, 1.0
        while missed > _UNCOVERED_SHARE:
            orbits = self.space.at(evenly_spread(start, batch, 4))
            place, residual, shift = self.placed(orbits)
            own = cells_of(place)
            key, far = (
                own.astype(np.int64) @ _KEY[: self.size],
                np.sum((place @ axes - origin - side * own) ** 2, axis=1),
            )
            missed = 1 - np.isin(key, keys).mean()
            keys, cells, best, distance = (
                np.concatenate(pair) for pair in ((keys, key), (cells, own), (best, orbits), (distance, far + residual))
            )
            order = np.lexsort((distance, keys))
            order = order[np.diff(keys[order], prepend=keys.min() - 1) > 0]
            keys, cells, best, distance = keys[order], cells[order], best[order], distance[order]
            start, batch = start + batch, max(2 * keys.size, _FIRST_BATCH)
        wanted = (origin + side * cells) @ axes.T
        centres = self._orbits_at(wanted)
        centres = self._orbits_at(wanted + self._linear(centres) - self.placed(centres)[0])
        best = np.where((off_centre(centres, cells) < distance)[:, None], centres, best)
        return best, float(np.abs(shift - self.placed(best)[2][np.searchsorted(keys, key)]).max())
