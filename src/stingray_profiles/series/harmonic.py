"""The power of each harmonic over a tile, corrected for the spectral window."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._base import Array, Mapper, chunks
from ..kernels.spectrum import rough_sums
from ..kernels.whiten import most_h
from ..stats.score import Powers, harmonic_powers
from ..stats.thresholds import NEGLIGIBLE
from .base import AMPLITUDE_ERROR, Series
from .transform import Transform, tolerance
from .trial import Template, Tile

# On noise, the H-test chooses more than `_USUAL_HARMONICS` harmonics in about 2 % of trials. That fraction falls by a
# factor of e for every `_PER_E` further harmonics.
_USUAL_HARMONICS, _PER_E = 6, 3.0
# If the spectral window can change sqrt(Z²) by more than this, its bound rules out too few trials to save time.
_SMALL_WINDOW = 0.5
_NOISE_ERROR = 0.01  # An error of this size in sqrt(Z²) adds a hundredth of a per cent to the noise.


def tile_powers(
    series: Series, tile: Tile, nharm: int, mapper: Mapper = map, for_h: bool = False, error: float = AMPLITUDE_ERROR
) -> Iterator[Powers]:
    """Yield the powers at the tile's frequencies, for each of its templates in turn.

    With `for_h`, harmonics that H cannot choose may be left at zero. sqrt(Z²) may be off by `error`.
    """
    allowed = error / max(series.peak_amplitude, 1.0)
    eps = tolerance(allowed / (series.effort.margin if series.solve else 2))
    score = Transform(series.scores, nharm, tile, eps, mapper)
    solved = _harmonics_to_solve(series, tile, nharm) if for_h and series.solve else nharm
    windows = [part.window_over(tile, 2 * solved, mapper) for part in series.parts if series.solve]
    for template in tile.templates:
        sums = score(template, series.total)
        if not windows:
            yield harmonic_powers(sums, None, series.norm)
            continue
        harmonics, errors = zip(*(window(template) for window in windows), strict=True)
        powers = series.powers_from(sums[: solved + 1], harmonics)
        if solved < nharm:
            powers = _add_higher_harmonics(series, powers, sums, tile.frequency, template)
        assert powers.least is not None
        # Trials are summed directly where Σ is so nearly singular that the errors of the transforms would show.
        safe = np.maximum(3e4 * reduce(np.maximum, errors), 0.0 if score.direct else (eps / allowed) ** 2 / 4)
        doubtful = np.flatnonzero(powers.least < safe)
        if doubtful.size:
            exact = direct_powers(series, tile.frequency[doubtful], template, nharm, mapper)
            powers.added[:, doubtful], powers.rank[doubtful] = exact.added, exact.rank
        yield powers


def noise_line_powers(series: Series, tile: Tile) -> Array:
    """Return Z²₁/2 over a tile, as accurately as a measurement of the noise needs it."""
    # Photons have a faster transform, above the frequencies to which their mean leaks. That leakage must be far lower
    # still than a screen allows, or it would pass for noise.
    lowest = series.mean_matters_below / NEGLIGIBLE**0.5 if series.norm and not series.dof else np.inf
    low, high = (Tile(part, tile.step) for part in np.split(tile.frequency, [np.searchsorted(tile.frequency, lowest)]))
    powers = [next(tile_powers(series, low, 1, error=_NOISE_ERROR)).added[0] / 2] if low.frequency.size else []
    if high.frequency.size:
        powers.append(np.abs(tile_sums(series, high)).astype(float) ** 2 / series.norm)
    return np.concatenate(powers)


def tile_sums(series: Series, tile: Tile) -> Array:
    """Return the Fourier sum of the mean-subtracted scores at each frequency of a tile without drift, for a screen.

    Each group has its own mean.
    """
    # For photons, where leakage of the mean is negligible, the spectrum has a small dynamic range, so the faster
    # approximate transform is accurate enough.
    if not series.dof and tile.frequency[0] > series.mean_matters_below:
        return rough_sums(series.time, series.score, tile.frequency[0], tile.step, tile.frequency.size)
    (template,), eps = tile.templates, tolerance(AMPLITUDE_ERROR / max(series.peak_amplitude, 1.0))
    sums = Transform(series.scores, 1, tile, eps, map)(template, series.total)[1]
    for part in series.parts if series.solve and not series.dof else ():
        sums -= part.total * part.window_over(tile, 1, map)(template)[0][1]
    return sums


def _harmonics_to_solve(series: Series, tile: Tile, nharm: int) -> int:
    """Return how many harmonics to correct for the spectral window at every trial of the tile.

    Each further harmonic costs two transforms, and saves a sum over the GTIs at some trials.
    """
    wanted = _USUAL_HARMONICS + round(_PER_E * np.log(max(len(series.gti) / 2, 1)))
    if wanted > 0.75 * nharm or any(template.drifts for template in tile.templates):
        return nharm
    is_small = 2 * max(series.peak_amplitude, 20.0) * series.window_bound / tile.frequency[0] < _SMALL_WINDOW
    return wanted if is_small else nharm


def _add_higher_harmonics(series: Series, first: Powers, sums: Array, frequency: Array, template: Template) -> Powers:
    """Return the `first` powers, extended to all harmonics at the trials where more harmonics could give a higher H.

    Harmonic k of the spectral window is below w/k. Leakage therefore changes sqrt(Z²) by less than w π/√6 times the
    sqrt(Z²) of the mean, and no eigenvalue of Σ is below 1 − 2w Σ 1/k (Gershgorin).
    """
    assert first.least is not None
    solved, nharm, window = len(first.added), len(sums) - 1, series.window_bound / frequency
    shift = window * np.pi / np.sqrt(6) * abs(series.total) * np.sqrt(2 / series.norm)
    least = 1 - 2 * window * np.sum(1 / np.arange(1, 2 * nharm + 1))
    (open_,) = np.nonzero(most_h(sums, 2 / series.norm, solved, shift, least) >= first.best()[0])
    added, rank = np.zeros((nharm, frequency.size)), first.rank
    added[:solved] = first.added
    if open_.size:
        whole = series.powers_of(sums[:, open_], frequency[open_], template)
        added[:, open_], rank[open_] = whole.added, whole.rank
    return Powers(added, rank, first.least)


def direct_powers(series: Series, frequency: Array, template: Template, nharm: int, mapper: Mapper = map) -> Powers:
    """Return the powers at any frequencies by direct sums, in chunks that can run in parallel or be interrupted."""
    pieces = chunks(frequency.size, series.trials_in_a_piece(nharm))
    parts = list(mapper(lambda some: series.powers(frequency[some], template, nharm), pieces))
    return Powers(np.hstack([part.added for part in parts]), np.concatenate([part.rank for part in parts]))
