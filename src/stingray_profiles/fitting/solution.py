"""A phase-connected ephemeris from arrival times: `fit_timing` and `Timing`."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, warn, whole_number
from .._spelling import counted
from .._types import FilePath
from ..inputs import Dataset, prepare
from ..inputs.clock import Instant, days_of, split_times
from ..inputs.dataset import BARYCENTRIC
from ..inputs.units import exact, numbers, unit_of
from ..io import tim
from ..io.par_writer import write_par
from ..plotting.fits import draw_timing
from ..stats.distributions import chi2_logsf
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, MOST_PEAKS, NEGLIGIBLE, SIGMAS
from ..stats.wander import wander_of
from ..timing.ephemeris import Ephemeris, EphemerisLike, ephemeris_of, rotation_of
from ..timing.rotation import Rotation
from ..timing.rows import is_row, text_of, with_ephemerides
from .connect import Branches, PhaseModel, connect, refit
from .priors import SPIN, priors_of

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

_MOST_DERIVATIVES = 5
_MOST_PHASES = 300  # The time taken to measure timing noise grows as the cube of the number of phases.


def fit_timing(times: QTable, ephemeris: EphemerisLike, *, derivatives: int = 1, orbit: bool = False) -> Timing:
    """Count the cycles between arrival times, and fit the frequency and its derivatives to them.

    The values are those of weighted least squares. The errors allow for excess scatter and for timing noise.

    Parameters
    ----------
    times : QTable
        From `arrival_times`, or from `read` of a .tim file. Any table with the columns ``time`` and ``time_err`` will
        do. Tables that are stacked must have been timed with one template.
    ephemeris : Ephemeris, row, float or Quantity
        The starting ephemeris. The errors in a row of candidates are used as priors, so a row need not predict the
        cycle count across any gap. Any other ephemeris should predict the count between the two closest times.
    derivatives : int
        How many derivatives of the frequency to fit. 0 gives the linear ephemeris of an O−C diagram.
    orbit : bool
        Also refine the period, a sin i and the ascending node of the ephemeris's circular orbit.

    Returns
    -------
    Timing

    Warns
    -----
    ProfilesWarning
        If other cycle counts fit nearly as well, or if the fit is poor, as after a glitch.

    References
    ----------
    Freire & Ridolfi 2018, MNRAS 476, 4794.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> from astropy.table import QTable
    >>> cycles = np.array([0, 3, 10, 40, 150, 700])
    >>> days = 1.2345 * cycles + np.random.default_rng(0).normal(0, 1e-3, 6)
    >>> times = QTable({"time": days * u.day, "time_err": np.full(6, 1e-3) * u.day})
    >>> print(f"{sp.fit_timing(times, 1.23 * u.day, derivatives=0).ephemeris.period:.4f}")
    1.2345 d
    """
    data, start = _Times.of(times), _on_clock(rotation_of(ephemeris), times.meta.get("clock"))
    derivatives = whole_number(derivatives, "derivatives", _MOST_DERIVATIVES, least=0)
    rotation = _starting_ephemeris(data, start, times.meta.get("frequency"), 2 + derivatives, orbit)
    model = data.model(rotation, 2 + derivatives, orbit)
    if data.time.size < model.size:
        raise InputError(
            f"The table has {counted(data.time.size, 'time')}, too few for {model.size} parameters. Measure more, or "
            "fit fewer."
        )
    first = (
        int(np.abs(model.time).argmin())
        if is_row(ephemeris)
        else int(np.argsort(data.time)[np.diff(np.sort(data.time)).argmin()])
    )
    changes, counts, chances = connect(model, *priors_of(model, ephemeris), first)
    listed = max(int(np.sum(chances[:MOST_PEAKS] > chances[0] / DECISIVE_ODDS)), 1)
    fits = [_fit_without_priors(data, rotation, model, *each) for each in zip(changes[:listed], counts, strict=False)]
    found = Timing.__new__(Timing)
    vars(found).update(_times=data, _fits=fits, _chances=chances[:listed], _meta=dict(times.meta))
    tim.register()
    _warn(found, fits[0], data.time.size - model.size)
    return found


class _Times(NamedTuple):
    """Arrival times in seconds from the origin of the `outline`, in the order given."""

    outline: Dataset  # a dataset of the times alone, which holds their origin, time scale and reference frame
    time: Array
    low: Array  # the remainder, in seconds, that is lost in rounding `time` to double precision
    error: Array

    @classmethod
    def of(cls, table: Any) -> _Times:
        from astropy.table import QTable

        if not {"time", "time_err"} <= set(getattr(table, "colnames", ())) or not hasattr(table, "itercols"):
            raise InputError("times must be a table with the columns 'time' and 'time_err', as arrival_times gives.")
        if unit_of(errors := table["time_err"]) is None or not errors.unit.is_equivalent(u.s):
            raise InputError("The column 'time_err' needs a unit of time.")
        error, given = numbers(errors, "errors") * errors.unit.to(u.s), split_times(table["time"])
        if not (error.size and np.all(error > 0) and np.isfinite([error, given.high]).all()):
            raise InputError("There must be some times, each finite and with a positive, finite error.")
        facts = {name: table.meta[name] for name in ("timeref", "object", "target") if name in table.meta}
        outline = prepare(QTable({"time": table["time"]}, meta=facts))
        apart = given.origin.since(outline.origin)
        time = given.high + float(apart)
        low = np.array([float(exact(a) + apart - exact(b)) for a, b in zip(given.high, time, strict=True)])
        return cls(outline, time, low + (0 if given.low is None else given.low), error)

    def cycles(self, rotation: Rotation) -> tuple[Array, Array]:
        return rotation.cycles(self.outline.origin, self.time, self.low)

    def model(self, rotation: Rotation, spin_terms: int, refines_orbit: bool) -> PhaseModel:
        """Return the model whose parameters hold at the rotation's epoch."""
        assert rotation.epoch is not None
        origin, orbit, elements = self.outline.origin, rotation.orbit, None
        delay = np.zeros(self.time.size) if orbit is None else orbit.delay(origin, self.time)
        time = self.time - float(rotation.epoch.since(origin))
        spin = [float(term) / math.factorial(order) for order, term in enumerate(rotation.terms[1:])]
        frequency = np.polyval(spin[::-1], time - delay)
        if refines_orbit and orbit is not None:
            elements = np.array([orbit.period, orbit.asini, float(orbit.tasc.since(rotation.epoch, "tasc"))])
        return PhaseModel(
            time, self.cycles(rotation)[1], self.error * frequency, frequency, spin_terms, delay, elements
        )


def _on_clock(rotation: Rotation, clock: tuple[str, str] | None) -> Rotation:
    """Return the rotation with any epoch in seconds tied to the MJDREF and the time scale of the timed data."""

    def tied(epoch: Instant) -> Instant:
        return epoch if not clock or epoch.mjdref is not None else Instant(epoch.seconds, Fraction(clock[0]), clock[1])

    orbit = rotation.orbit and replace(rotation.orbit, tasc=tied(rotation.orbit.tasc))
    return replace(rotation, epoch=rotation.epoch and tied(rotation.epoch), orbit=orbit)


def _starting_ephemeris(
    data: _Times, start: Rotation, timed_at: float | None, spin_terms: int, orbit: bool
) -> Rotation:
    """Return the starting ephemeris with a term for each parameter, or raise an error if it does not suit the times."""
    outline = data.outline
    rotation = start.checked_against(outline).without_model(outline.origin, data.time)
    frequency = rotation.frequency_at(outline.origin)
    if timed_at and abs(frequency / timed_at - 1) > NEGLIGIBLE:
        raise InputError(
            f"The times were measured at {timed_at:.6g} Hz and this ephemeris has {frequency:.6g} Hz, so it is of "
            "other data or of another signal."
        )
    if outline.observer_delay > SIGMAS * np.median(data.error):
        outline.require_barycentred("Barycentre the data before they are timed.")
    if orbit and (rotation.orbit is None or rotation.orbit.eccentricity or any(rotation.orbit.rates)):
        raise InputError(
            "orbit=True refines a steady circular orbit, and this ephemeris has none. Start from search_orbits."
        )
    assert rotation.epoch is not None
    # The epoch goes on the clock of the times, which may have another scale.
    epoch = outline.origin + rotation.epoch.since(outline.origin)
    return replace(rotation, epoch=epoch, terms=(*rotation.terms, *[Fraction(0)] * (spin_terms - len(rotation.terms))))


class _Fitted(NamedTuple):
    """One solution, with its epoch at a pulse near the weighted middle of the times."""

    rotation: Rotation
    model: PhaseModel
    levers: Array  # the derivatives of each phase (rows) by the spin terms and the orbit
    residuals: Array  # seconds
    chi2: float

    @property
    def spin_terms(self) -> int:
        return self.model.spin_terms

    def errors(self) -> Array:
        """Return the errors of the phase at the epoch, the spin terms and the orbit, in SI, with any timing noise."""
        model, order = self.model, np.argsort(self.model.time)
        # Timing noise is slow, so a long table is averaged in runs of times.
        starts, weight = np.unique(np.arange(_MOST_PHASES) * order.size // _MOST_PHASES), model.error[order] ** -2.0
        columns = np.column_stack([model.time, self.residuals * model.frequency, self.levers])[order]
        total = np.add.reduceat(weight, starts)
        means = np.add.reduceat(weight[:, None] * columns, starts) / total[:, None]
        return wander_of(means[:, 0], means[:, 1], 1 / total, means[:, 2:]).errors


def _with_changes(rotation: Rotation, model: PhaseModel, changes: Array) -> Rotation:
    steps = [*map(exact, changes[: model.spin_terms]), *[Fraction(0)] * (len(rotation.terms) - model.spin_terms)]
    rotation = replace(rotation, terms=tuple(a + b for a, b in zip(rotation.terms, steps, strict=True)))
    if model.orbit is None or rotation.orbit is None:
        return rotation
    period, asini, tasc = model.orbit + changes[model.spin_terms :]
    assert rotation.epoch is not None
    node = rotation.epoch + (tasc + period / 2 * (asini < 0))
    return replace(rotation, orbit=replace(rotation.orbit, period=period, asini=abs(asini), tasc=node, fitted=None))


def _fit_without_priors(data: _Times, start: Rotation, model: PhaseModel, changes: Array, counts: Array) -> _Fitted:
    """Fit the times at some cycle counts, with no priors."""
    origin, rows = data.outline.origin, np.arange(data.time.size)
    rotation, whole = _with_changes(start, model, changes), data.cycles(start)[0] + start.cycles_before(origin) + counts
    for _ in range(2):
        # Move the epoch to a pulse, and the node to an orbit, in the middle of the times.
        middle = np.array([np.average(data.time, weights=data.error**-2)])
        pulse, cycle = replace(rotation, orbit=None).seconds_at(origin, middle, np.zeros(1))
        whole, epoch = whole - (cycle[0] + rotation.cycles_before(origin)), origin + float(pulse[0])
        assert rotation.epoch is not None
        terms = Fraction(0), *rotation.terms_after(epoch.since(rotation.epoch))[1:]
        rotation = replace(rotation, terms=terms, epoch=epoch, bare_epoch=False, is_noise_peak=False)
        if model.orbit is not None and (orbit := rotation.orbit) is not None:
            turns = round(epoch.since(orbit.tasc) / exact(orbit.period))
            rotation = replace(rotation, orbit=replace(orbit, tasc=orbit.tasc + turns * exact(orbit.period)))
        model = data.model(rotation, model.spin_terms, model.orbit is not None)
        own = whole - data.cycles(rotation)[0] - rotation.cycles_before(origin)
        flat = Branches(np.zeros((1, model.size)), own[None], np.full((1, model.size), 1e30), np.zeros(1), np.zeros(1))
        flat = refit(model, flat, rows)[0]
        phase, slopes = (each[0] for each in model(flat.changes, rows))
        left = phase - own
        rotation = _with_changes(rotation, model, flat.changes[0])
    chi2 = float(np.sum((left / model.error) ** 2))
    return _Fitted(rotation, model, slopes[:, 1:], left / model.frequency, chi2)


def _warn(timing: Timing, best: _Fitted, dof: int) -> None:
    if timing.confidence < 1 - 1 / CLOSE_ODDS:
        rivals = (
            f"Its attribute rivals lists {counted(len(timing.rivals), 'other solution')}"
            if len(timing.rivals)
            else "No other fits better"
        )
        warn(
            f"The cycle counts are uncertain: this solution has a confidence of {timing.confidence:.2f}, and its "
            f"errors hold only if it is right. {rivals}. Times that fill the gaps would settle it."
        )
    if dof > 0 and chi2_logsf(best.chi2, dof) < -np.log(DECISIVE_ODDS):
        warn(
            f"The fit is poor: χ² is {best.chi2:.4g} for {dof} degrees of freedom. The errors allow for timing "
            "noise, but a glitch, an orbit, another derivative or a wrong cycle count may be the cause. Look at "
            "its plot."
        )


class Timing:
    """The ephemeris that `fit_timing` has fitted to some arrival times.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> from astropy.table import QTable
    >>> times = QTable({"time": [0.0, 2.001, 5.999, 20.0, 80.001] * u.s, "time_err": np.full(5, 1e-3) * u.s})
    >>> timing = sp.fit_timing(times, 1.001, derivatives=0)
    >>> timing.table["parameter"].tolist(), round(timing.confidence, 2)
    (['epoch', 'frequency', 'period'], 1.0)
    """

    _times: _Times
    _fits: list[_Fitted]
    _chances: Array
    _meta: dict[str, Any]

    def __init__(self) -> None:
        raise TypeError("A Timing is made by stingray_profiles.fit_timing.")

    @property
    def ephemeris(self) -> Ephemeris:
        """The solution. Its epoch is a pulse near the middle of the times, less any delay of its orbit."""
        return ephemeris_of(self._fits[0].rotation)

    @property
    def confidence(self) -> float:
        """The probability that all the cycle counts are right."""
        return min(float(self._chances[0]), 1.0)

    @property
    def residuals(self) -> u.Quantity:
        """The observed less the computed times, in the order of the table that was given."""
        return (self._fits[0].residuals * u.s).to(self._fits[0].rotation.units.clock)

    @cached_property
    def _errors(self) -> Array:
        return self._fits[0].errors()

    def _date(self, seconds: Fraction, error: float) -> tuple[float, float, str]:
        date = self._times.outline.dates(float(seconds))
        if not isinstance(date, Time):
            return date.value, (error * u.s).to_value(date.unit), str(date.unit)
        name = self._meta.get("dates", "MJD")
        return float(days_of(date, name)), error / 86400, f"{name} ({date.scale.upper()})"

    @property
    def table(self) -> QTable:
        """The ``parameter``, ``value``, ``error`` and ``unit`` of the fit. Its ``meta`` has ``chi2`` and ``dof``."""
        from astropy.table import QTable

        best, errors, origin = self._fits[0], self._errors, self._times.outline.origin
        rotation, units, frequency = best.rotation, best.rotation.units, float(best.rotation.terms[1])
        assert rotation.epoch is not None
        pulse = rotation.epoch.since(origin) - rotation.terms[0] / rotation.terms[1]
        rows = [("epoch", *self._date(pulse, errors[0] / frequency))]
        for order, name in enumerate(SPIN[: best.spin_terms - 1]):
            error = units.restore(errors[1 + order], order)
            rows.append((name, rotation.term(order).value, error.value, str(units.derivative(order))))
        period = self.ephemeris.period
        rows.insert(2, ("period", period.value, period.value * errors[1] / frequency, str(period.unit)))
        if errors.size > best.spin_terms and (orbit := rotation.orbit) is not None:
            rows += [("orbital_period", orbit.period, errors[-3], "s"), ("asini", orbit.asini, errors[-2], "s")]
            rows.append(("tasc", *self._date(orbit.tasc.since(origin), errors[-1])))
        table = QTable(rows=rows, names=("parameter", "value", "error", "unit"))
        table["value"].info.format, table["error"].info.format = ".15g", ".2g"
        table.meta |= {"chi2": best.chi2, "dof": self._times.time.size - errors.size}
        return table

    @property
    def rivals(self) -> QTable:
        """The other cycle counts that have a chance, the likeliest first. Each row works as an ephemeris."""
        from astropy.table import QTable

        fits, units = self._fits[1:], self._fits[0].rotation.units
        table = QTable({"confidence": self._chances[1:], "chi2": np.array([each.chi2 for each in fits])})
        for order, name in enumerate(SPIN[: self._fits[0].spin_terms - 1]):
            table[name] = units.restore(np.array([float(each.rotation.terms[1 + order]) for each in fits]), order)
        return with_ephemerides(table, [text_of(each.rotation) for each in fits])

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the residuals against time, which for minima is the O−C diagram, and return the matplotlib axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        **style
            For matplotlib's ``errorbar``.

        Examples
        --------
        >>> import astropy.units as u
        >>> import stingray_profiles as sp
        >>> from astropy.table import QTable
        >>> times = QTable({"time": [0.0, 1.001, 2.999, 10.0] * u.s, "time_err": [1e-3] * 4 * u.s})
        >>> sp.fit_timing(times, 1.0, derivatives=0).plot().get_ylabel()
        'Observed − computed (ms)'
        """
        times, frequency = self._times, float(self._fits[0].rotation.terms[1])
        dates, name = times.outline.dates(times.time), self._meta.get("dates", "MJD")
        return draw_timing(dates, name, self._fits[0].residuals, times.error, frequency, ax, **style)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Save the solution as a par file, which PINT reads without a network. The times must be barycentric dates.

        Parameters
        ----------
        path : path-like
            The file, which appears whole or not at all.
        overwrite : bool
            Replace one that exists.

        Examples
        --------
        >>> import astropy.units as u
        >>> import stingray_profiles as sp
        >>> from astropy.table import QTable
        >>> from astropy.time import Time
        >>> dates = Time(58000, format="mjd", scale="tdb") + [0.0, 1.001, 2.999, 10.0] * u.s
        >>> times = QTable({"time": dates, "time_err": [1e-3] * 4 * u.s}, meta={"timeref": "solarsystem"})
        >>> sp.fit_timing(times, 1.0 * u.Hz, derivatives=0).write("pulsar.par")
        """
        best, outline = self._fits[0], self._times.outline
        if outline.origin.scale == "tcb" and outline.frame in BARYCENTRIC:
            raise InputError("Par files are written in TDB. Convert the times with times['time'].tdb, and fit those.")
        write_par(
            path, best.rotation, self._errors[1 : best.spin_terms], self._errors[best.spin_terms :], outline, overwrite
        )

    def __repr__(self) -> str:
        found = f"period={self.ephemeris.period:.12g}, confidence={self.confidence:.3f}"
        return f"<Timing of {self._times.time.size} times: {found}>"
