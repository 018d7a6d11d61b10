"""The search for a pulsar in an unknown circular orbit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, collected_warnings, warn
from .._parameters import with_search_parameters
from .._progress import duration_text, say
from .._spelling import counted, keyword
from .._types import Column, Data, Epoch, FilePath, Frequency, GoodTime, Groups, Scalar, Weights
from ..candidates.loop import SignalSearch
from ..candidates.table import threshold_of
from ..engine.checkpoint import Checkpoint
from ..engine.grid import Axis, Bank, Grid
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.runner import Executor
from ..engine.scan import run_pass
from ..inputs import Dataset, Measurements
from ..inputs.clock import Instant, is_bare
from ..inputs.dataset import seconds_after
from ..inputs.units import exact_scalar, unit_of
from ..noise.models import SCATTER
from ..noise.scatter import excess_scatter
from ..orbits.bank import OrbitBank, side_of
from ..orbits.binaries import OrbitSearch
from ..orbits.nominate import OrbitNominator
from ..orbits.screen import FINE, OrbitGrid, OrbitScreen, mode_of
from ..orbits.space import NAMES, Space, typical_times
from ..orbits.table import orbit_table
from ..series.sampling import Sampling
from ..spectral.remainder import Remainder
from ..spectral.residuals import SpectralResiduals
from ..timing.kepler import require_slow
from ..timing.orbit import light_seconds
from ..timing.templates import PARAMETERS
from ..uneven.residuals import is_uneven
from .methods import methods_of
from .options import Options
from .planning import make_plan, open_checkpoint

if TYPE_CHECKING:
    from astropy.table import QTable

_MOST_TEMPLATES = 3e7  # a gigabyte
_LONGEST_RUN_TIME = 100 * 86400.0  # seconds on one core, which only a cluster could do
# One FFT may have this many modes, for which its time series takes a gigabyte.
_MOST_MODES = 2**23
_SPARSE_WARNING = (
    "The light curve is too sparse to measure its noise spectrum, so white noise was assumed. Outliers and red noise, "
    "which find_candidates allows for, can be mistaken for a signal here."
)

Range = Scalar | tuple[Scalar, Scalar]


@with_search_parameters
def search_orbits(
    data: Data,
    fmin: Frequency,
    fmax: Frequency,
    *,
    period: Range,
    asini: Range,
    tasc: Epoch | tuple[Epoch, Epoch] | None = None,
    fdot: Range | None = None,
    checkpoint: FilePath | None = None,
    max_pvalue: float = 0.01,
    statistic: str = "z2n",
    nharm: int | None = None,
    epoch: Epoch | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> QTable:
    """Search for a pulsar in an unknown circular orbit, and return the table of candidates.

    The number of trials and the estimated run time are logged before the search starts.

    Parameters
    ----------
    fmin, fmax : float or Quantity
        The ends of the range of the pulsar's own frequency, as frequencies (Hz if bare) or as periods in either order.
    period : float, Quantity or a (low, high) tuple of them
        The orbital period, in seconds if bare.
    asini : float, Quantity or a (low, high) tuple of them
        The projected semi-major axis of the pulsar's orbit, in light-seconds if bare.
    tasc : Time, float, Quantity or a (low, high) tuple of them, optional
        The ascending node. By default it may be anywhere in the orbit.
    fdot : float, Quantity or a (low, high) tuple of them, optional
        The pulsar's own spin-up.
    statistic : {"z2n", "h"}
        Z²ₙ, or H for a pulse of unknown shape.
    nharm : int, optional
        The number of harmonics. The default is 1 for "z2n", which suits most accreting pulsars, and 4 for "h". The cost
        grows as about its fifth power.

    Returns
    -------
    QTable
        One row for each source, with the columns of `Periodogram.candidates`; ``orbital_period``, ``asini`` and
        ``tasc`` with their errors; and ``constrained``. Where that is False the detection is still valid, but
        other orbits fit equally well. The errors of the orbital parameters are then NaN, and the error of the frequency
        covers the Doppler shifts of those orbits.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> emitted = (rng.integers(10_000, size=500) + rng.normal(0, 0.2, 500)) / 5.0
    >>> times = emitted + 0.4 * np.sin(2 * np.pi * (emitted - 800) / 900)
    >>> row = sp.search_orbits(times, 4.9, 5.1, period=900, asini=(0, 0.6))[0]
    INFO: Searching ... orbits at ... frequencies...
    >>> print(f"{row['frequency']:.3f}, {row['asini']:.2f}, {row['tasc']:.0f}")
    5.000 Hz, 0.40 s, 798 s
    """
    given = dict(locals())
    options, threshold = orbit_options(given), threshold_of(max_pvalue)
    sources, _ = orbit_sources(options.prepared(data), options, given, checkpoint)
    return described_orbits(sources, orbit_table(sources, sources.find(threshold), threshold))


def described_orbits(sources: OrbitSearch, table: QTable) -> QTable:
    """Add the paragraph on the methods to the table of a search over orbits, and return that table."""
    table.meta["methods"] = methods_of(sources.plan, table.meta["noise"], sources.space, table.meta["orbits"])
    return table


def orbit_options(given: dict[str, Any]) -> Options:
    """Return the options of the search over frequency alone."""
    if given["statistic"] not in ("z2n", "h"):
        raise InputError(f'Orbits are searched with {keyword("statistic", "z2n")} or "h", not {given["statistic"]!r}.')
    nharm = (1 if given["statistic"] == "z2n" else 4) if given["nharm"] is None else given["nharm"]
    return Options.of(given | {"nharm": nharm, "nbin": None, "fdot": 0.0})


def orbit_sources(
    data: Dataset, options: Options, given: dict[str, Any], checkpoint: FilePath | None
) -> tuple[OrbitSearch, Checkpoint]:
    """Return a search that runs when its sources are asked for, and the record of its passes."""
    plan = make_plan(data, options)
    if isinstance(data, Measurements) and is_uneven(plan) and not Remainder.of(plan, options.runner).has_spectrum:
        warn(_SPARSE_WARNING)
        if data.noise.trusts_errors and excess_scatter((series := plan.engine.segments[0]).chi2, series.dof):
            with collected_warnings():  # they have been given
                data = replace(data, noise=SCATTER, weight=SCATTER.weights(data.flux, data.weight, data.labels))
                plan = make_plan(data, options)
    space, mode = _space(data, plan, given), mode_of(plan.engine)
    _require_possible(plan, space, mode)
    bank = OrbitBank.covering(space)
    low, high = max(space.band[0] - bank.slack, space.band[0] / 2), space.band[1] + bank.slack
    grid = OrbitGrid(Axis.covering(low, high, mode / FINE, exact_step=True), bank.orbits)
    sampling = Sampling(plan.engine.segments)
    plan = replace(
        plan,
        grid=Grid(grid.frequency, Bank(sampling.template, ())),
        parameters=(),
        sampling=sampling,
        volumes=space.volumes,
    )
    record = open_checkpoint(checkpoint, data, plan, np.sum(bank.orbits, axis=0).astype("f4"), bank.size)
    runner = options.runner
    seconds = OrbitScreen(plan.engine, grid, space).cost / 1e9 / runner.cores
    say(
        f"Searching {bank.size:,} orbits at {grid.frequency.size // FINE:,} frequencies will take about "
        f"{duration_text(seconds)} on {counted(runner.cores, 'core')}, and as long again for each source that is found."
    )

    def scan(engine: Engine, name: str) -> Peaks:
        screen = OrbitScreen(engine, grid, space, plan.screen_levels.level)
        return run_pass(lambda shape: partial(screen.tile, shape), screen.shape, name, grid, runner, record)

    plan = plan.with_noise_measured(runner)
    nominator = OrbitNominator(plan, space, grid, scan)
    residuals = SpectralResiduals(plan, nominator, (Remainder.of(plan, runner),))
    return OrbitSearch(plan, nominator, SignalSearch(residuals)), record


def _space(data: Dataset, plan: Plan, given: dict[str, Any]) -> Space:
    def node(value: Epoch) -> float:
        seconds_after(date := Instant.of(value), is_bare(value), data.origin, data.span, data.time_unit, "tasc")
        return float(date.since(plan.epoch, "tasc"))

    def period(value: Scalar) -> float:
        if unit_of(value) is None and data.time_unit not in (None, u.s):
            raise InputError(f"An orbital period without a unit is ambiguous, since the times are in {data.time_unit}.")
        return float(exact_scalar(value, 1, "orbital period"))

    readers = (lambda value: float(PARAMETERS[0].in_si(value, data.time_unit, plan.units)), period, light_seconds, node)
    ends = []
    for name, read in zip(NAMES, readers, strict=True):
        value = given[name]
        if isinstance(value, list) or (
            len(value) != 2 if isinstance(value, tuple) else np.ndim(value) and not isinstance(value, Time)
        ):
            raise InputError(f"{name} must be one value or a (low, high) tuple.")
        if value is None and name in ("period", "asini"):
            raise InputError(f"A search over orbits needs a value or a range for {name}.")
        default = (-np.inf, np.inf) if name == "tasc" else (0.0, 0.0)
        ends.append(
            default if value is None else sorted(map(read, value if isinstance(value, tuple) else (value, value)))
        )
    low, high = np.array(ends).T
    if not low[1] > 0 or low[2] < 0 or not high[2] > 0:
        raise InputError("The orbital period and the largest asini must be positive, and no asini negative.")
    require_slow(low[1], high[2])
    harmonic, band = np.sqrt(np.mean(np.arange(1, plan.nharm + 1) ** 2)), plan.grid.frequency.ends
    space = Space(low, high, typical_times(plan.engine.segments[0]), (band[0], band[1]), float(harmonic))
    return space.with_any_node() if high[3] - low[3] >= high[1] else space


def _require_possible(plan: Plan, space: Space, mode: float) -> None:
    axis = Axis(space.band[0], mode / FINE, int(np.ptp(space.band) / mode * FINE) + 1)
    screen, templates = OrbitScreen(plan.engine, OrbitGrid(axis, np.empty((0, 4))), space), space.cells(side_of(space))
    if screen.whole.length > _MOST_MODES:
        raise InputError(
            f"Such orbits spread a pulsar over {screen.whole.length:.2g} frequencies, beyond the limit of "
            f"{_MOST_MODES:.2g}. Search a shorter stretch of the data, or narrow the range of asini."
        )
    if templates <= _MOST_TEMPLATES and templates * screen.each / 1e9 <= _LONGEST_RUN_TIME:
        return
    gains: dict[str, Array | float] = {
        NAMES[place]: templates / space.fixed(place).cells(side_of(space))
        for place in np.flatnonzero(space.searched).tolist()
    }
    if templates <= _MOST_TEMPLATES:
        gains["the frequency"] = screen.each / (
            replace(screen, grid=OrbitGrid(replace(axis, size=1), screen.grid.orbits)).each
        )
    worst = max(gains, key=lambda name: float(gains[name]), default="the frequency")
    raise InputError(
        f"This search needs some {templates:.1e} orbits and {duration_text(templates * screen.each / 1e9)} on one "
        f"core, beyond the limits of {_MOST_TEMPLATES:.0e} and {duration_text(_LONGEST_RUN_TIME)}. Narrow the range of "
        f"{worst} first; a shorter stretch of the data, a lower asini and fewer harmonics also help."
    )
