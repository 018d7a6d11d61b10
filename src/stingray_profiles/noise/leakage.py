"""Spectral leakage of a source's slow variations to higher frequencies, through the gaps and the ends of the data.

Regular gaps turn a trend into lines at the harmonics of the spacecraft's orbit, or of the day. These lines are as sharp
as a pulsar's, so no smooth noise spectrum describes them (Deeter & Boynton 1982, ApJ 261, 337). But they can be
computed: for each octave we fit a baseline that is too stiff to follow the octave's frequencies, and take the power of
that baseline there as the leakage.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from .._base import Array
from ..kernels.times import count_strays
from ..series.base import Series
from ..series.harmonic import noise_line_powers
from ..series.samples import SampledSeries
from ..series.trial import Tile, Trial
from ..stats.spline import Spline
from ..stats.thresholds import ENOUGH_FREQUENCIES, LINE_POWER, NEGLIGIBLE

# The knots lie this many periods apart. Such a baseline absorbs about a thousandth of a signal's power.
_PERIODS_PER_KNOT = 2.0
# The octave's longest period is divided into this many cells, which keeps 99 % of the power at its shortest.
_CELLS_PER_PERIOD = 32
_STEP = 0.3  # The frequency step is this over the duration, fine enough to interpolate a line of the spectral window.
# Leakage is ignored unless there is a line among this many of the lowest frequencies. 98 % of white noise has none.
_LOWEST_FREQUENCIES = 64
# One octave may have this many cells or frequencies, unless a light curve's gaps leak further. At higher frequencies,
# the fitted noise spectrum absorbs the mean leakage.
_MOST_CELLS = 2**17
# The spectral window is ignored this many times higher up than a screen ignores it, where it is below 2 %.
_WINDOW_MARGIN = 5.0


@dataclass(frozen=True)
class Leakage:
    """The power that slow variations leak to each frequency, in the same units as the noise powers."""

    frequency: Array = field(default_factory=lambda: np.zeros(1))
    power: Array = field(default_factory=lambda: np.zeros(1))
    baselines: tuple[SampledSeries, ...] = ()  # one for each octave

    def __call__(self, frequency: Array, is_mirrored: Array | bool = False) -> Array:
        """Return the leaked power at each frequency.

        An alias from above the Nyquist frequency (`is_mirrored`) gets the largest leakage at this or any higher
        frequency. Visits that do not share one time grid have their lines in other places above the Nyquist frequency,
        but none of those lines is stronger.
        """
        own = np.interp(frequency, self.frequency, self.power, left=0.0, right=0.0)
        if not np.any(is_mirrored):
            return own
        return np.where(is_mirrored, np.interp(frequency, self.frequency, self._ceiling, right=0.0), own)

    @cached_property
    def _ceiling(self) -> Array:
        return np.maximum.accumulate(self.power[::-1])[::-1]

    def sums(self, trial: Trial, nharm: int) -> Array:
        """Return the baseline's contribution to the sums of the weighted data at harmonics 0 … nharm."""
        sums = np.zeros((nharm + 1, 1), complex)
        for k in range(1, nharm + 1) if self.baselines else ():
            if self.frequency[0] <= (line := k * trial.frequency) <= self.frequency[-1]:
                baseline = self.baselines[int(np.log2(line / self.frequency[0]))]
                sums[k] = baseline.sums(*trial.times(k).row, 1)[1]
        return sums


def separate_leakage(series: Series, frequency: Array, raw: Array, duration: float) -> tuple[Array, Leakage]:
    """Return the powers with the slow baseline subtracted, and the leakage of that baseline."""
    floor = min(1.0, float(np.median(raw)) / np.log(2))
    if raw[:_LOWEST_FREQUENCIES].max() < LINE_POWER * floor:
        return raw, Leakage()
    power, bottom, step = raw.copy(), 2 * _PERIODS_PER_KNOT / duration, _STEP / duration
    grids, leaks, baselines = list[Array](), list[Array](), list[SampledSeries]()
    # With fewer than eight points between its knots, a baseline would absorb the noise as well.
    finest = series.highest_resolved / 2
    top = min(frequency[-1], finest, _MOST_CELLS / (_CELLS_PER_PERIOD * series.live), _MOST_CELLS * step)
    # A quiet octave does not show that short gaps have no lines higher up, so their reach is computed instead.
    through_gaps = min(frequency[-1], _reach_of_gaps(series, floor))

    def has_faded() -> bool:  # Leakage falls as 1/f², but only past the first line of the spectral window.
        return bottom * series.live > ENOUGH_FREQUENCIES and bool(leaks) and leaks[-1].max() < NEGLIGIBLE * floor

    while bottom < through_gaps or (bottom < top and not has_faded()):
        time, window, sums = series.in_cells(1 / (_CELLS_PER_PERIOD * bottom))
        if time.size < 2:
            break
        # The spline is linear, because a cubic one would follow a signal at the ends of the data.
        spline = Spline(time, window, sums, _PERIODS_PER_KNOT / min(bottom, finest), degree=1)
        fitted = window * spline.fit(np.inf)[0](time)
        cells = partial(SampledSeries, time=time, score=np.empty(0), window=window, gti=series.gti, norm=0.0)
        baselines.append(replace(series.cached_for_sampling(("cells", bottom), cells), score=fitted, norm=series.norm))
        # At high frequencies the spectral window hardly correlates a sine with a cosine, which saves two transforms.
        baselines[-1] = replace(baselines[-1], solve=bottom < _WINDOW_MARGIN * series.window_matters_below())
        grids.append(np.arange(bottom, min(2 * bottom, series.nyquist + step), step))
        leaks.append(noise_line_powers(baselines[-1], Tile(grids[-1], step)))
        if (here := (frequency >= bottom) & (frequency < 2 * bottom)).any():
            power[here] = noise_line_powers(replace(baselines[-1], score=sums - fitted), _tile(frequency[here]))
        bottom *= 2
    return power, Leakage(np.concatenate(grids), np.concatenate(leaks), tuple(baselines)) if grids else Leakage()


def _reach_of_gaps(series: Series, floor: float) -> float:
    """Return the frequency above which the gaps of an evenly sampled light curve cannot leak any power that matters.

    Short regular gaps, such as Kepler's, have lines of equal height up to the Nyquist frequency. Each gap adds at most
    1 / (n sin(π f dt)) ≤ 1 / (2 f n dt), the bound on a geometric series, to the spectral window of n points dt apart.
    What leaks is the variance in excess of white noise at the level `floor`.
    """
    if not (gaps := series.gaps_in_grid):
        return 0.0
    excess = max(series.chi2 / floor - series.dof, 0.0) / 2
    return float(gaps * series.nyquist / series.time.size * np.sqrt(excess / NEGLIGIBLE))


def _tile(frequency: Array) -> Tile:
    step = np.ptp(frequency) / max(frequency.size - 1, 1)
    return Tile(frequency, 0.0 if count_strays(frequency, step, 1e-9 * step) else step)
