"""Harmonic sums and folds of points over a tile, computed by whichever method is fastest."""

import numpy as np

from .._base import Array, Mapper, chunks
from ..kernels.compress import compress, largest_turn
from ..kernels.direct import direct_sums
from ..kernels.fold import fold_points
from ..kernels.jit import NO_DRIFT
from ..kernels.nufft import even_sums, shift, uneven_sums
from .points import Points
from .trial import Template, Tile

# These are the times that a non-uniform FFT takes per point, per output frequency and per call, in nanoseconds on one
# core. They only choose among methods that give the same sums, so only benchmarks/speed.py is sensitive to them. They
# are fixed rather than measured at run time, so that results are reproducible.
SPREAD, MODE, CALL = 35.0, 22.0, 25e3
_LOOK_UP = 70.0  # the same for one sum from a Fourier table
PIECE = 3e7  # nanoseconds of work between two checks for Ctrl-C
# Compression is considered only if points × harmonics × templates exceeds this. A smaller transform spreads its points
# onto the FFT grid in about 2 ms.
_WORTH_COMPRESSING = 2**16
CHUNK = 2**19  # points in one piece of work
# With at least this many harmonics, the points are first compressed by `Points.for_trials`, whose result is reused by
# other tiles. With fewer harmonics, it is faster to compress them only for the tile's own band.
_WORTH_THINNING = 6
_MOST_NODES = 2**22  # Compression may store at most this many complex weights.


def direct_cost(points: int, nharm: int) -> float:
    """Return the time, in nanoseconds, that the direct sums of one trial take."""
    return (points + 30) * (1.1 + 0.16 * nharm)


def compress_cost(points: int, blocks: float, nharm: int, nodes: int) -> float:
    padded = points + 16 * blocks
    return padded * (1.2 + nodes * (0.1 + 0.07 * nharm)) + blocks * nharm * nodes * (3 + 0.12 * nodes)


class Transform:
    """The sums Σ weight × exp(2πi k phase) for k = 1 … nharm at a tile's frequencies, for one template at a time."""

    def __init__(self, points: Points, nharm: int, tile: Tile, eps: float, mapper: Mapper) -> None:
        is_tabulated = all(map(points.are_tabulated, tile.templates))
        is_narrow = _LOOK_UP * tile.frequency.size < MODE * tile.frequency.size + SPREAD * points.time.size
        self.tabulated = points if is_tabulated and is_narrow else None
        if nharm >= _WORTH_THINNING and not self.tabulated:
            points = points.for_trials(float(tile.frequency[-1]), tile.templates, nharm)
        time, weight = points.time, points.weight
        self.time, self.weight, self.nharm = time, weight, nharm
        self.tile, self.eps, self.mapper = tile, eps, mapper
        self.direct, blocks = (True, None) if self.tabulated else self._choose()
        self.nodes: tuple[Array, Array] | None = None
        if blocks is not None:
            centre = tile.centre

            def piece(part: slice) -> tuple[Array, Array]:
                drift = centre.template.drift(time[part])
                return compress(time[part], weight[part], centre.frequency, drift, nharm, *blocks)

            # Smaller pieces are used with a drift, so that it stays in the CPU cache.
            parts = list(mapper(piece, chunks(time.size, CHUNK // 8 if centre.template.drifts else CHUNK)))
            times, weights = zip(*parts, strict=True)
            self.nodes = parts[0] if len(parts) == 1 else (np.concatenate(times), np.concatenate(weights, axis=1))

    def _choose(self) -> tuple[bool, tuple[float, int] | None]:
        """Return whether to sum directly, and the block length and number of nodes for compression (None for none)."""
        time, tile, nharm = self.time, self.tile, self.nharm
        size, rows, width = tile.frequency.size, len(tile.templates), float(tile.frequency[-1] - tile.frequency[0])
        cells = 0.0 if tile.step else 4 * nharm * width * float(time[-1] - time[0])
        fixed = MODE * size + CALL if tile.step else 2 * MODE * (size + cells) + 10 * CALL
        fixed = fixed if cells < 2**22 else np.inf
        options: list[tuple[float, bool, tuple[float, int] | None]] = [
            (rows * size * direct_cost(time.size, nharm), True, None),
            (rows * nharm * (SPREAD * time.size + fixed * -(-time.size // CHUNK)), False, None),
        ]
        if time.size > 256 and time[-1] > time[0] and rows * nharm * time.size > _WORTH_COMPRESSING:
            reach = float(max(-time[0], time[-1]))
            # This is the fastest rate at which any trial's phase turns relative to the centre's, in radians per second.
            speed = np.pi * nharm * (width + tile.step + 2 * tile.spread(1, reach))
            curvature = 2 * nharm * tile.spread(2, reach)
            stride = -(-time.size // 1024)
            gaps = np.diff(time[::stride])
            for nodes in (8, 12, 16, 24, 32):
                # The curvature that a template adds within a block is covered by the margin on eps.
                length = min(2 * largest_turn(nodes, self.eps / 4) / max(speed, 1e-300), time[-1] - time[0])
                length = min(length, np.sqrt(0.1 / (curvature + 1e-300)))
                blocks = np.minimum(gaps / length, stride).sum() + 1 + time.size // CHUNK
                per_row = SPREAD * nodes * blocks + fixed
                if nodes * blocks * nharm <= _MOST_NODES:
                    cost = compress_cost(time.size, blocks, nharm, nodes) + rows * nharm * per_row
                    options.append((cost, False, (float(length), nodes)))
        return min(options, key=lambda option: option[0])[1:]

    def __call__(self, template: Template, total: float) -> Array:
        """Return the sums for harmonics 0 … nharm (rows). Row 0 is `total`, the sum of the weights."""
        tile, time, weight = self.tile, self.time, self.weight
        if self.tabulated:
            return self.tabulated.sums(tile.frequency, template, self.nharm)
        if self.direct:
            return sum_directly(time, weight, tile.frequency, template, self.nharm, self.mapper)
        out = np.empty((self.nharm + 1, tile.frequency.size), complex)
        out[0] = total
        parts = [slice(None)] if self.nodes else chunks(time.size, CHUNK)
        tasks = [(k, part) for k in range(1, self.nharm + 1) for part in parts]
        if not self.nodes:
            drift = template.drift(time)
        elif template != tile.centre.template:  # The nodes already include the centre's own drift.
            drift = template.cycles(self.nodes[0]) - tile.centre.template.cycles(self.nodes[0])
        else:
            drift = NO_DRIFT

        def harmonic(task: tuple[int, slice]) -> Array:
            k, part = task
            if self.nodes:
                points = self.nodes[0]
                shifted = shift(points, self.nodes[1][k - 1], k, 0.0, drift)
            else:
                points = time[part]
                shifted = shift(points, weight[part], k, tile.centre.frequency, drift[part])
            if tile.step:
                return even_sums(points, shifted, k * tile.step, tile.frequency.size, self.eps)
            return uneven_sums(points, shifted, k * (tile.frequency - tile.centre.frequency), self.eps)

        large = tile.frequency.size + (self.nodes[0] if self.nodes else time).size > 2**15
        for (k, part), sums in zip(tasks, (self.mapper if large else map)(harmonic, tasks), strict=True):
            out[k] = out[k] + sums if part.start else sums
        return out


def sum_directly(time: Array, weight: Array, frequency: Array, template: Template, nharm: int, mapper: Mapper) -> Array:
    """Return `direct_sums`, computed in chunks that can run in parallel or be interrupted."""
    pieces, drift = chunks(frequency.size, int(PIECE / direct_cost(time.size, nharm))), template.drift(time)
    return np.hstack(list(mapper(lambda some: direct_sums(time, weight, frequency[some], drift, nharm), pieces)))


def fold_directly(time: Array, weight: Array, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array:
    """Return the sum of the weights in each phase bin at each frequency (rows), computed in interruptible chunks."""
    parts = chunks(time.size, max(2**27 // frequency.size, 2**12))
    folds = mapper(
        lambda part: fold_points(time[part], weight[part], frequency, template.drift(time[part]), nbin), parts
    )
    return sum(folds, np.zeros((frequency.size, nbin)))


def tolerance(eps: float) -> float:
    """Return `eps`, capped and rounded down to a power of eight, so that similar searches share FINUFFT plans."""
    return float(8 ** np.floor(np.log2(min(eps, 1.2e-7)) / 3))
