"""The power in a window that slides along the data: `dynamic_periodogram` and `DynamicPeriodogram`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._base import Array, InputError, collected_warnings, probability
from .._memory import free_memory
from .._parameters import with_search_parameters
from .._spelling import named
from .._types import Column, Data, Frequency, GoodTime, Groups, Numbers, Scalar, Weights
from ..engine.plan import Plan
from ..engine.runner import Runner
from ..inputs import Dataset
from ..noise.spectrum import over_shared_noise
from ..series.base import Series
from ..series.harmonic import tile_powers
from ..series.trial import Tile
from ..stats.distributions import level_for, log_expected, logp_of_any, share_of_crossings
from ..stats.false_alarms import FalseAlarmModel
from ..stats.thresholds import FEWEST_CYCLES, NEARBY
from ..timing.orbit import OrbitLike
from ..windows.space import FEWEST_POINTS
from .options import Options
from .outcome import as_judged, signal_search
from .planning import make_plan, seconds_of
from .window_sources import Source, WindowSearch, scan_of
from .windows import window_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The window moves in steps of this share of its length, as in Strohmayer et al. (1996, ApJ 469, L9). If that gives more
# windows than a figure can show, the steps grow up to the second share.
_STEP, _LONGEST_STEP, _SHOWN_WINDOWS = 1 / 8, 1 / 2, 2000
# The map of a source covers this many Fourier bins of a window in which it has about this power.
_SHOWN_BINS, _CLEAR_POWER = 16, 100.0
_NOISE_FREQUENCIES = 100  # The measured noise is interpolated between this many frequencies.


class PowerMap(NamedTuple):
    """What a `DynamicPeriodogram` holds, in SI units."""

    data: Dataset
    plan: Plan  # that of the window with the most points
    length: float
    middles: Array
    power: Array
    # For each window, the share of its noise that has entered or left it since the last window; 0 if it is empty.
    changes: Array

    @property
    def model(self) -> FalseAlarmModel:
        return self.plan.false_alarms().of_known_noise

    def logp(self, power: float) -> float:
        """Return the log probability that noise exceeds a power anywhere in the map."""
        windows = 1 + share_of_crossings(np.sqrt(power * self.changes) / 2).sum()
        return float(logp_of_any(log_expected(self.model.logp(power, often=True)) + np.log(windows)))


class DynamicPeriodogram:
    """The power at each time and frequency. `dynamic_periodogram` makes one.

    Attributes
    ----------
    power : array
        Z²ₙ in each window (rows) at each frequency (columns), divided by the measured noise if that is not as stated.
        A window with too few data has zeros.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> times = np.random.default_rng(0).uniform(0, 100, 5000)
    >>> dynamic = sp.dynamic_periodogram(times, 10, 12, window=20)
    >>> dynamic.power.shape == (dynamic.time.size, dynamic.frequency.size)
    True
    """

    def __init__(self, powers: PowerMap) -> None:
        self._map, self.power = powers, powers.power

    @property
    def time(self) -> Time | u.Quantity:
        """The middle of each window."""
        return self._map.data.dates(self._map.middles)

    @property
    def frequency(self) -> u.Quantity:
        """The trial frequencies, in rising order."""
        return self._map.plan.units.restore(self._map.plan.grid.frequency[:])

    def false_alarm_level(self, probability: ArrayLike) -> Numbers:
        """Return the power that noise alone reaches, anywhere in the whole map, with the given chance.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> dynamic = sp.dynamic_periodogram(np.random.default_rng(0).uniform(0, 100, 5000), 10, 12, window=20)
        >>> bool(dynamic.power.max() < dynamic.false_alarm_level(0.01))
        True
        """
        return np.vectorize(self._level, otypes=[float])(probability)[()]

    def _level(self, chance: float) -> float:
        return level_for(self._map.logp, np.log(probability(chance, "The probability")))

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the contours of the power and the light curve, and return the matplotlib axes of the contours.

        The contours are labelled with their significance for the whole map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        **style
            For matplotlib's ``contourf``.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> times = np.random.default_rng(0).uniform(0, 100, 5000)
        >>> sp.dynamic_periodogram(times, 10, 12, window=20).plot().get_ylabel()
        'Frequency (Hz)'
        """
        from ..plotting.dynamic import draw_dynamic

        return draw_dynamic(self._map, ax, **style)

    def __repr__(self) -> str:
        return (
            f"<DynamicPeriodogram of {' × '.join(map(str, self.power.shape))} powers, highest={self.power.max():.5g}>"
        )


@with_search_parameters
def dynamic_periodogram(
    data: Data,
    fmin: Frequency,
    fmax: Frequency,
    *,
    window: Scalar,
    nharm: int = 1,
    orbit: OrbitLike | None = None,
    workers: int | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    noise: str | None = None,
) -> DynamicPeriodogram:
    """Compute Z²ₙ in a window that slides along the data, as for the oscillations of a thermonuclear burst.

    Each window has its own mean and its own count rate. To decide whether there is a signal, use `search_windows`,
    which also tries other lengths and checks the noise within the window.

    Parameters
    ----------
    fmin, fmax : float or Quantity
        The ends of the range, as frequencies (Hz if bare) or as periods in either order.
    window : float or Quantity
        The length of the window, in seconds if bare. It moves in steps of an eighth of that, or of up to a half if
        there would be over 2,000 windows.
    nharm : int
        The number of harmonics.
    noise : {"measured", "poisson", "stated", "scatter"}, optional
        By default the powers are divided by the noise of the whole observation, if that is not as stated.

    Returns
    -------
    DynamicPeriodogram

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> times = np.sort(rng.uniform(0, 100, 10_000))
    >>> pulse = 0.5 * (np.abs(times - 30) < 5) * np.cos(2 * np.pi * 11 * times)
    >>> dynamic = sp.dynamic_periodogram(times[rng.uniform(0, 1.5, times.size) < 1 + pulse], 10, 12, window=10)
    >>> print(f"{dynamic.frequency[dynamic.power.max(axis=0).argmax()]:.1f}")
    11.0 Hz
    """
    options = window_options(locals() | {"fdot": None, "executor": None, "progress": False})
    dataset = options.prepared(data)
    return DynamicPeriodogram(power_map(dataset, options, seconds_of(window, "window", dataset)))


def power_map(data: Dataset, options: Options, length: float) -> PowerMap:
    """Return the powers in windows of a length in seconds."""
    whole = make_plan(data, options)
    (series,), span = whole.engine.segments, float(np.ptp(whole.engine.segments[0].time))
    if not 1 / whole.grid.frequency.ends[1] < length < span:
        raise InputError(
            f"{named('window')} must be longer than the shortest period, and shorter than the data, which last "
            f"{span:.6g} s. It is {length:.6g} s."
        )
    steps = int((span - length) / np.clip(span / _SHOWN_WINDOWS, _STEP * length, _LONGEST_STEP * length)) + 1
    columns = whole.grid.frequency.size * length / whole.sampling.duration
    if (needed := 16 * steps * max(columns, 4.0)) > free_memory():
        raise InputError(f"This map needs about {needed / 1e9:.3g} GB. Narrow the range, or use a part of the data.")
    starts = np.linspace(series.time[0], series.time[-1] - length, steps + 1)
    first, stop = np.searchsorted(series.time, starts), np.searchsorted(series.time, starts + length, "right")
    if not (is_filled := stop - first >= FEWEST_POINTS).any():
        raise InputError(f"No window holds {FEWEST_POINTS} points. Make {named('window')} longer.")
    fullest = int(np.argmax(stop - first))
    with collected_warnings():  # The plan of the whole observation has given them.
        plan = make_plan(data.window(starts[fullest], starts[fullest] + length), options)
    tile, power = Tile(plan.grid.frequency[:], plan.grid.frequency.step), np.zeros((starts.size, plan.grid.shape[1]))
    levels = _measured_noise(whole, options.runner, tile.frequency)

    def power_from(start: float) -> Array:
        part: Series = series.during(start, start + length, start + length / 2)
        added = next(tile_powers(part, tile, plan.nharm)).added
        return (added if levels is None else over_shared_noise(added, *levels)).sum(axis=0)

    with options.runner.threads() as (_, mapper):
        for row, values in zip(np.flatnonzero(is_filled), mapper(power_from, starts[is_filled]), strict=True):
            power[row] = values
    before, after = np.append(0, np.cumsum(series.local_variance()))[[first, stop]]
    changes = (np.diff(before, prepend=before[0]) + np.diff(after, prepend=after[0])) / (after - before + 1e-300)
    return PowerMap(data, plan, length, starts + length / 2, power, changes * is_filled)


def map_around(search: WindowSearch, sources: Sequence[Source]) -> PowerMap:
    """Return a map that shows the first source of a search, or else its lowest frequencies."""
    space, (low, high) = search.space, search.space.band
    length, centre = space.span / _SHOWN_BINS, low
    for row, data, *_ in sources[:1]:  # The window is as short as it can be for the source to stay clear in it.
        length, centre = data.span * float(np.clip(_CLEAR_POWER / row.power, 1 / 8, 1 / 2)), row.trial.frequency
    length = min(max(length, FEWEST_CYCLES / centre, space.shortest), space.span / 2)
    low, high = np.clip(centre + np.array([-1, 1]) * _SHOWN_BINS / 2 / length, low, high) * u.Hz
    return power_map(search.data, replace(search.options, fmin=low, fmax=high, parameters={}), length)


def _measured_noise(plan: Plan, runner: Runner, frequency: Array) -> tuple[Array, Array] | None:
    """Return the noise of each harmonic (rows) and its precision, or None if the stated noise holds or was named."""
    if plan.named_noise and plan.engine.noise.is_white:
        return None
    plan = as_judged(replace(plan, named_noise=False, engine=replace(plan.engine, noise=plan.engine.noise.white)))
    search = signal_search(plan, runner, scan_of(runner))
    if not search.data.noise_warnings() or not (residuals := search.prewhitened().rest).noise_warnings():
        return None
    nodes = np.geomspace(frequency[0], frequency[-1], _NOISE_FREQUENCIES)
    for peak in search.broad_peaks():  # The map should show these, so their noise is taken from each side.
        reach = max(3 * peak.width / peak.frequency, NEARBY)
        nodes = nodes[np.abs(np.log(nodes / peak.frequency)) > reach]
        nodes = np.union1d(nodes, peak.frequency * np.exp([-reach, reach]))
    level, independent = residuals.noise_levels(nodes)
    return np.array([np.interp(frequency, nodes, row) for row in level]), np.interp(frequency, nodes, independent)
