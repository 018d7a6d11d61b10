"""The power of each harmonic over a tile, corrected for the window."""

from collections.abc import Callable, Iterator

import numpy as np

from .._base import Array, Mapper, chunks
from ..stats.score import Powers, harmonic_powers
from .base import Series
from .transform import Band, Transform, direct_cost

# Powers must hold to 1e-3 + 1e-5 × power, which is an error of 1e-4 in their square root at worst.
_AMPLITUDE_ERROR = 1e-4
_WINDOW_EPS = 1e-9


def tile_powers(series: Series, band: Band, nharm: int, mapper: Mapper) -> Iterator[Powers]:
    """The powers at the band's frequencies, for each of its derivatives in turn."""
    allowed = _AMPLITUDE_ERROR / max(series.peak_amplitude, 1.0)
    # An uneven window amplifies errors; photons over their good time seldom have a very uneven one.
    margin = 2 if not series.solve else 8 if series.window is None else 100
    eps = _rounded(allowed / margin)
    score = Transform(series.time, series.score, nharm, band, eps, mapper)
    window = _window(series, band, 2 * nharm, mapper) if series.solve else None
    for fdot in band.fdot:
        sums = score(fdot, series.total)
        if window is None:
            yield harmonic_powers(sums, None, series.norm)
            continue
        harmonics, error = window(fdot)
        powers = harmonic_powers(sums, harmonics, series.norm)
        assert powers.least is not None
        # Where Σ is so nearly singular that the transforms' errors would show, sum directly.
        safe = np.maximum(3e4 * error, 0.0 if score.direct else (eps / allowed) ** 2 / 4)
        doubtful = np.flatnonzero(powers.least < safe)
        if doubtful.size:
            exact = direct_powers(series, band.frequency[doubtful], np.full(doubtful.size, fdot), nharm, mapper)
            powers.added[:, doubtful], powers.rank[doubtful] = exact.added, exact.rank
        yield powers


def direct_powers(series: Series, frequency: Array, fdot: Array, nharm: int, mapper: Mapper = map) -> Powers:
    """The powers at any trials, in pieces short enough to be shared out or interrupted."""
    pieces = chunks(frequency.size, _affordable(series, nharm))
    parts = list(mapper(lambda some: series.powers(frequency[some], fdot[some], nharm), pieces))
    return Powers(np.hstack([part.added for part in parts]), np.concatenate([part.rank for part in parts]))


def _rounded(eps: float) -> float:
    """A power of two, so that like searches share their FINUFFT plans."""
    return float(2 ** np.floor(np.log2(min(eps, 1e-7))))


def _affordable(series: Series, nharm: int) -> int:
    """How many trials of direct sums take some 30 ms."""
    return int(3e7 / (direct_cost(series.time.size, 3 * nharm) + 200 * nharm * len(series.gti)))


def _window(series: Series, band: Band, nharm: int, mapper: Mapper) -> Callable[[float], tuple[Array, Array | float]]:
    """A function from fdot to the window's harmonics 0 … nharm and a bound on their error."""
    if series.window is not None:
        points = Transform(series.time, series.window, nharm, band, _WINDOW_EPS, mapper)
        return lambda fdot: (points(fdot, 1.0), 0.0 if points.direct else _WINDOW_EPS)

    # By parts, ∫ exp(iφ) dt is exp(iφ) G(t) at the edges, where G′ + iφ′G = 1. Without a derivative
    # G = 1/(iω); with one it is a series in t, each power of which needs one more transform of the edges.
    edges, signs = series.gti.ravel(), np.tile([-1.0, 1.0], len(series.gti)) / (series.live or 1.0)
    frequency, reach = band.frequency, float(np.abs(edges).max()) or 1.0
    gain = np.sqrt(edges.size) / (2 * np.pi * frequency * (series.live or 1.0))
    wanted = _AMPLITUDE_ERROR / 30 / max(series.peak_amplitude, 1.0)
    eps = _rounded(min(wanted, _WINDOW_EPS) / gain[0])
    transforms: list[Transform] = []

    def harmonics(fdot: float) -> tuple[Array, Array | float]:
        ratio = abs(fdot) * (reach + 1 / frequency[0]) / frequency[0]
        terms = next((n for n in range(1, 7) if 3 * gain[0] * ratio**n < wanted), None)
        if terms is None or ratio > 0.1 or not series.live:
            pieces = chunks(frequency.size, _affordable(series, nharm))
            exact = mapper(
                lambda some: series.window_sums(frequency[some], np.full_like(frequency[some], fdot), nharm),
                pieces,
            )
            return np.hstack(list(exact)), 0.0
        for power in range(len(transforms), terms):
            transforms.append(Transform(edges, signs * (edges / reach) ** power, nharm, band, eps, mapper))
        out = transforms[0](fdot, 1.0)
        higher = [transform(fdot, 0.0) for transform in transforms[1:terms]]
        for k in range(1, nharm + 1):
            g = _edge_series((-0.5j / (np.pi * k)) / frequency, 2 * np.pi * k * fdot, reach, terms)
            out[k] *= g[0]
            for factor, sums in zip(g[1:], higher, strict=True):
                out[k] += factor * sums[k]
        return out, gain * (max(eps, 4e-16 * frequency.size) + ratio**terms)

    return harmonics


def _edge_series(inverse: Array, chirp: float, reach: float, terms: int) -> list[Array]:
    """The coefficients of G in powers of t/reach, by iterating G = (1 − G′ − i chirp t G)/(iω)."""
    g = [inverse]
    for _ in range(terms - 1):
        new = [1.0, *(-1j * chirp * reach * term for term in g)]
        for power, term in enumerate(g[1:]):
            new[power] = new[power] - (power + 1) * term / reach
        g = [term * inverse for term in new]
    return g
