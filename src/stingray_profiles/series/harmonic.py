"""The power of each harmonic over a tile, corrected for the window."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from .._base import Array, Mapper, chunks
from ..stats.score import Powers, harmonic_powers
from .base import AMPLITUDE_ERROR, Series
from .transform import Transform, tolerance
from .trial import Template, Tile


def tile_powers(series: Series, tile: Tile, nharm: int, mapper: Mapper = map) -> Iterator[Powers]:
    """The powers at the tile's frequencies, for each of its templates in turn."""
    allowed = AMPLITUDE_ERROR / max(series.peak_amplitude, 1.0)
    eps = tolerance(allowed / (series.effort.margin if series.solve else 2))
    score = Transform(series.time, series.score, nharm, tile, eps, mapper)
    windows = [part.window_over(tile, 2 * nharm, mapper) for part in series.parts if series.solve]
    for template in tile.templates:
        sums = score(template, series.total)
        if not windows:
            yield harmonic_powers(sums, None, series.norm)
            continue
        harmonics, errors = zip(*(window(template) for window in windows), strict=True)
        powers, error = series.powers_from(sums, harmonics), reduce(np.maximum, errors)
        assert powers.least is not None
        # Where Σ is so nearly singular that the transforms' errors would show, sum directly.
        safe = np.maximum(3e4 * error, 0.0 if score.direct else (eps / allowed) ** 2 / 4)
        doubtful = np.flatnonzero(powers.least < safe)
        if doubtful.size:
            exact = direct_powers(series, tile.frequency[doubtful], template, nharm, mapper)
            powers.added[:, doubtful], powers.rank[doubtful] = exact.added, exact.rank
        yield powers


def direct_powers(series: Series, frequency: Array, template: Template, nharm: int, mapper: Mapper = map) -> Powers:
    """The powers at any frequencies, in pieces short enough to be shared out or interrupted."""
    pieces = chunks(frequency.size, series.trials_in_a_piece(nharm))
    parts = list(mapper(lambda some: series.powers(frequency[some], template, nharm), pieces))
    return Powers(np.hstack([part.added for part in parts]), np.concatenate([part.rank for part in parts]))
