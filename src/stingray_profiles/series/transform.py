"""Harmonic sums over a tile, by whichever method costs least."""

from dataclasses import dataclass

import numpy as np

from .._base import Array, Mapper, chunks
from ..kernels.compress import compress, largest_turn
from ..kernels.direct import direct_sums
from ..kernels.nufft import even_sums, shift, uneven_sums

# Nanoseconds, measured on one core. Only their ratios matter, and they are fixed so that results repeat.
SPREAD, MODE, CALL = 35.0, 22.0, 25e3
CHUNK = 2**19  # points in one piece of work
_MOST_NODES = 2**22  # complex weights that compression may hold


def direct_cost(points: int, nharm: int) -> float:
    """Of one trial."""
    return (points + 30) * (1.1 + 0.16 * nharm)


def compress_cost(points: int, blocks: float, nharm: int, nodes: int) -> float:
    padded = points + 16 * blocks
    return padded * (1.2 + nodes * (0.1 + 0.07 * nharm)) + blocks * nharm * nodes * (3 + 0.12 * nodes)


@dataclass(frozen=True)
class Band:
    """The trials of one tile."""

    frequency: Array  # rising
    step: float  # 0 if uneven
    fdot: Array  # rising

    @property
    def centre(self) -> tuple[float, float]:
        ends = (self.frequency[0] + self.frequency[-1]) / 2
        return float(self.frequency[self.frequency.size // 2] if self.step else ends), float(self.fdot[[0, -1]].mean())


class Transform:
    """Σ weight × exp(2πi k phase) for k = 1 … nharm, at a band's frequencies, one derivative at a time."""

    def __init__(self, time: Array, weight: Array, nharm: int, band: Band, eps: float, mapper: Mapper) -> None:
        self.time, self.weight, self.nharm = time, weight, nharm
        self.band, self.eps, self.mapper = band, eps, mapper
        self.direct, blocks = self._choose()
        self.nodes: tuple[Array, Array] | None = None
        if blocks is not None:
            pieces = chunks(time.size, CHUNK)
            parts = list(mapper(lambda part: compress(time[part], weight[part], *band.centre, nharm, *blocks), pieces))
            times, weights = zip(*parts, strict=True)
            self.nodes = parts[0] if len(parts) == 1 else (np.concatenate(times), np.concatenate(weights, axis=1))

    def _choose(self) -> tuple[bool, tuple[float, int] | None]:
        """Whether to sum directly; otherwise the length and nodes of the blocks to compress into, if any."""
        time, band, nharm = self.time, self.band, self.nharm
        size, rows, width = band.frequency.size, band.fdot.size, float(band.frequency[-1] - band.frequency[0])
        cells = 0.0 if band.step else 4 * nharm * width * float(time[-1] - time[0])
        fixed = MODE * size + CALL if band.step else 2 * MODE * (size + cells) + 10 * CALL
        fixed = fixed if cells < 2**22 else np.inf
        options: list[tuple[float, bool, tuple[float, int] | None]] = [
            (rows * size * direct_cost(time.size, nharm), True, None),
            (rows * nharm * (SPREAD * time.size + fixed * -(-time.size // CHUNK)), False, None),
        ]
        # The fastest that any trial's phase turns against the centre's, in radians a second.
        speed = np.pi * nharm * (width + band.step + (band.fdot[-1] - band.fdot[0]) * max(-time[0], time[-1]))
        if time.size > 256 and time[-1] > time[0]:
            stride = -(-time.size // 1024)
            gaps = np.diff(time[::stride])
            for nodes in (8, 12, 16, 24, 32):
                # The curvature that a derivative adds within a block is covered by the margin on eps.
                length = min(2 * largest_turn(nodes, self.eps / 4) / max(speed, 1e-300), time[-1] - time[0])
                if rows > 1:
                    length = min(length, np.sqrt(0.1 / (nharm * (band.fdot[-1] - band.fdot[0]) + 1e-300)))
                blocks = np.minimum(gaps / length, stride).sum() + 1 + time.size // CHUNK
                per_row = SPREAD * nodes * blocks + fixed
                if nodes * blocks * nharm <= _MOST_NODES:
                    cost = compress_cost(time.size, blocks, nharm, nodes) + rows * nharm * per_row
                    options.append((cost, False, (float(length), nodes)))
        return min(options, key=lambda option: option[0])[1:]

    def __call__(self, fdot: float, total: float) -> Array:
        """Rows are harmonics 0 … nharm; the first is `total`, the sum of the weights."""
        band, time, weight = self.band, self.time, self.weight
        if self.direct:
            return sum_directly(
                time, weight, band.frequency, np.full(band.frequency.size, fdot), self.nharm, self.mapper
            )
        out = np.empty((self.nharm + 1, band.frequency.size), complex)
        out[0] = total
        parts = [slice(None)] if self.nodes else chunks(time.size, CHUNK)
        tasks = [(k, part) for k in range(1, self.nharm + 1) for part in parts]

        def harmonic(task: tuple[int, slice]) -> Array:
            k, part = task
            if self.nodes:
                points = self.nodes[0]
                shifted = shift(points, self.nodes[1][k - 1], k, 0.0, fdot - band.centre[1])
            else:
                points = time[part]
                shifted = shift(points, weight[part], k, band.centre[0], fdot)
            if band.step:
                return even_sums(points, shifted, k * band.step, band.frequency.size, self.eps)
            return uneven_sums(points, shifted, k * (band.frequency - band.centre[0]), self.eps)

        large = band.frequency.size + (self.nodes[0] if self.nodes else time).size > 2**15
        for (k, part), sums in zip(tasks, (self.mapper if large else map)(harmonic, tasks), strict=True):
            out[k] = out[k] + sums if part.start else sums
        return out


def sum_directly(time: Array, weight: Array, frequency: Array, fdot: Array, nharm: int, mapper: Mapper) -> Array:
    """`direct_sums`, in pieces short enough to be shared out or interrupted."""
    pieces = chunks(frequency.size, int(3e7 / direct_cost(time.size, nharm)))
    return np.hstack(list(mapper(lambda some: direct_sums(time, weight, frequency[some], fdot[some], nharm), pieces)))
