"""The search for a pulsation that is there for part of the time."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import Array, InputError, collected_warnings
from .._parameters import with_search_parameters
from .._spelling import named
from .._types import Column, Data, FilePath, Frequency, GoodTime, Groups, Scalar, Weights
from ..candidates.table import Candidates, Row, threshold_of, with_formats
from ..engine.plan import Plan
from ..engine.runner import Executor
from ..inputs import Dataset, Measurements, Photons
from ..profiles import Estimate
from ..profiles.folding import Phased
from ..profiles.functions import profile_of
from ..timing.orbit import OrbitLike
from ..timing.rotation import Rotation
from ..timing.rows import text_of, with_ephemerides
from ..timing.templates import PARAMETERS, rotation_of_trial
from ..windows.space import FEWEST_POINTS, WindowSpace
from .methods import methods_of
from .options import Options
from .planning import make_plan, open_checkpoint, seconds_of
from .window_sources import Source, WindowSearch, options_for

if TYPE_CHECKING:
    from astropy.table import QTable

# A full modulation of this many photons gives a Z² of 40, which is about the threshold of a small search over windows.
_FEWEST_PHOTONS = 80
_PROBED_STARTS = 10_000  # The shortest window is sought among this many starts.
_FOLD_BINS = 32  # the default of `fold`


@with_search_parameters
def search_windows(
    data: Data,
    fmin: Frequency,
    fmax: Frequency,
    *,
    shortest: Scalar | None = None,
    nharm: int = 1,
    fdot: Scalar | tuple[Scalar, Scalar] | None = None,
    orbit: OrbitLike | None = None,
    checkpoint: FilePath | None = None,
    max_pvalue: float = 0.01,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    noise: str | None = None,
) -> QTable:
    """Search for a pulsation that comes and goes, over its frequency, its start and its length together.

    Each source gets one row, for the window in which it is most significant. That may be the whole observation.

    Parameters
    ----------
    fmin, fmax : float or Quantity
        The ends of the range, as frequencies (Hz if bare) or as periods in either order.
    shortest : float or Quantity, optional
        The length of the shortest window, in seconds if bare. By default it is the shortest in which a full modulation
        could be significant. A window always holds four cycles and 24 points.
    nharm : int
        The number of harmonics of Z²ₙ.
    fdot : float, Quantity or a (low, high) tuple of them, optional
        The drift of the frequency within a window, in Hz/s if bare. For a long window, a range is cut down to the
        drifts that cross at most 200 Fourier bins.

    Returns
    -------
    QTable
        The columns of `Periodogram.candidates`, the window's ``start`` and ``stop``, and the ``pulsed_fraction`` in it
        with its error. ``sigma`` allows for all the frequencies and windows. The frequency holds at the middle of the
        window's data, and a row folds like any other.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> times = np.sort(rng.uniform(0, 10_000, 30_000))
    >>> pulse = 0.5 * (np.abs(times - 3000) < 200) * np.cos(2 * np.pi * 1.25 * times)
    >>> row = sp.search_windows(times[rng.uniform(0, 1.5, times.size) < 1 + pulse], 1, 2)[0]
    >>> print(f"{row['frequency']:.2f} from {row['start']:.1e} to {row['stop']:.1e}")
    1.25 Hz from 2.8e+03 s to 3.2e+03 s
    """
    given = dict(locals())
    options, threshold = window_options(given), threshold_of(max_pvalue)
    search = window_search(options.prepared(data), options, shortest, checkpoint)
    return window_table(search, search.sources(threshold))


def window_options(given: dict[str, Any]) -> Options:
    """Return the options of the search of any one window."""
    if not isinstance(given["fdot"], tuple) and np.ndim(given["fdot"]):
        raise InputError(f"{named('fdot')} must be one value or a (low, high) tuple.")
    return Options.of(given | {"statistic": "z2n", "nbin": None, "exposure": True})


def _shortest_window(data: Dataset) -> float:
    """Return the least time in which the data hold enough points, and enough photons or their equivalent."""
    size = data.time.size
    counts = np.nan_to_num(data.effective_counts, nan=np.inf) if isinstance(data, Measurements) else data.counts
    shares = np.full(size, min(counts / size, _FEWEST_PHOTONS))
    running = np.cumsum(shares if isinstance(data, Photons | Measurements) else vars(data)["flux"])
    first = np.arange(0, size, -(-size // _PROBED_STARTS))
    last = np.maximum(np.searchsorted(running, running[first] + _FEWEST_PHOTONS), first + FEWEST_POINTS)
    return float(np.min(data.time[last[last < size]] - data.time[first[last < size]], initial=data.span))


def window_search(
    data: Dataset, options: Options, shortest: Scalar | None, checkpoint: FilePath | None
) -> WindowSearch:
    """Return a search that runs when its sources are asked for."""
    with collected_warnings():  # The plan with the drifts will give them.
        steady = make_plan(data, replace(options, parameters={}))
    given = options.parameters.get("fdot", 0.0)
    drifts = [
        float(PARAMETERS[0].in_si(end, data.time_unit, steady.units))
        for end in (given if isinstance(given, tuple) else [given])
    ]
    least = _shortest_window(data) if shortest is None else seconds_of(shortest, "shortest", data)
    (low, high), time = steady.grid.frequency.ends.tolist(), steady.engine.segments[0].time
    space = WindowSpace(float(time[0]), float(time[-1]), least, (low, high), (min(drifts), max(drifts)))
    plan = make_plan(data, options_for(options, space, space.span))
    return WindowSearch(
        data, options, space, plan, open_checkpoint(checkpoint, data, plan, "windows", f"{least:.9g}", drifts)
    )


def rotation_of_row(plan: Plan, row: Row, data: Dataset) -> Rotation:
    """Return the ephemeris of a row that was found in some data, at their origin."""
    return rotation_of_trial(row.trial, data.origin, plan.units, plan.orbit, int(row.nharm))


def pulsed_fraction_in(data: Dataset, rotation: Rotation) -> Estimate:
    """Return the pulsed fraction that `fold` gives, or NaN for data whose mean level is not known."""
    with collected_warnings():  # The search has judged these data already.
        try:
            return profile_of(Phased.unchecked(data, rotation), _FOLD_BINS, True).pulsed_fraction()
        except InputError:
            return Estimate(np.nan, np.nan)


def window_table(search: WindowSearch, sources: list[Source]) -> QTable:
    """Return the table of the sources, and give their warnings."""
    plan, data = search.plan, search.data
    rows = [replace(row, harmonic_of=-1 if row.harmonic_of < 0 else number) for number, (row, *_) in enumerate(sources)]
    table = Candidates(rows, [message for source in sources for message in source.warnings]).table(
        plan.parameters, plan.units
    )
    rotations = [rotation_of_row(plan, source.row, source.data) for source in sources]
    fractions = [
        pulsed_fraction_in(source.data, rotation) if np.isinf(source.row.quality) else Estimate(np.nan, np.nan)
        for source, rotation in zip(sources, rotations, strict=True)
    ]
    ends = np.reshape(
        [_ends_of(source.data) + float(source.data.origin.since(data.origin)) for source in sources], (-1, 2)
    )
    table["start"], table["stop"] = map(data.dates, ends.T)
    table["pulsed_fraction"], table["pulsed_fraction_err"] = np.reshape(fractions, (-1, 2)).T
    table["pulsed_fraction"].info.format = ".3g"
    noise = next((source.noise for source in sources if source.noise != search.noise), search.noise)
    table.meta |= {"statistic": "z2n", "noise": noise, "epoch": plan.epoch.show(plan.units.clock)}
    table.meta["methods"] = methods_of(plan, noise, windows=search.space)
    return with_ephemerides(with_formats(table), list(map(text_of, rotations)))


def _ends_of(data: Dataset) -> Array:
    """Return the start and the stop of the good time of photons, or of the time bins of a light curve."""
    if isinstance(data, Photons):
        return data.gti.ravel()[[0, -1]]
    return data.time[[0, -1]] + np.array([-0.5, 0.5]) * data.sample_length
