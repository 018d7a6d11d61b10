"""A phase-connected ephemeris from arrival times: `fit_timing` and `Timing`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, warn, whole_number
from .._spelling import counted, keyword
from .._types import Epoch, FilePath
from ..candidates.table import with_formats
from ..inputs.clock import Instant, days_of, is_bare
from ..inputs.dataset import BARYCENTRIC, seconds_after
from ..io import tim
from ..io.par_writer import write_par
from ..plotting.fits import draw_timing
from ..stats.distributions import chi2_logsf, sigma_of
from ..stats.glitches import FEWEST_TIMES
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, NEGLIGIBLE, SIGMAS
from ..timing.ephemeris import Ephemeris, EphemerisLike, ephemeris_of, rotation_of
from ..timing.glitch import Glitch
from ..timing.rotation import Rotation
from ..timing.rows import text_of, with_ephemerides
from .glitches import Campaign
from .phases import Fitted, Parameters, Times
from .priors import SPIN

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes

_MOST_DERIVATIVES = 5


def fit_timing(
    times: QTable,
    ephemeris: EphemerisLike,
    *,
    derivatives: int = 1,
    orbit: bool = False,
    glitches: Sequence[Epoch] | Time | u.Quantity | None = None,
) -> Timing:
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
    glitches : list of Time, float or Quantity, optional
        By default, glitches are found and fitted where they beat timing noise by odds of 100 to 1. Give their rough
        epochs to fit those and no others. Glitches of the ephemeris are refitted at their own epochs, if they have
        three times on each side. An empty list fits none at all.

    Returns
    -------
    Timing

    Warns
    -----
    ProfilesWarning
        If other cycle counts fit nearly as well, if the fit is poor, or if a glitch was found.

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
    data, start = Times.of(times), _on_clock(rotation_of(ephemeris), times.meta.get("clock"))
    derivatives = whole_number(derivatives, "derivatives", _MOST_DERIVATIVES, least=0)
    rotation = _starting_ephemeris(data, start, times.meta.get("frequency"), 2 + derivatives, orbit)
    rough_epochs = None if glitches is None else _seconds_of(glitches, data, rotation, times.meta.get("clock"))
    parameters = Parameters(2 + derivatives, orbit, rough_epochs != [])
    model = data.model(rotation, parameters)
    if data.time.size < model.size:
        raise InputError(
            f"The table has {counted(data.time.size, 'time')}, too few for {model.size} parameters. Measure more, or "
            "fit fewer."
        )
    campaign = Campaign(data, rotation, ephemeris, parameters, rough_epochs)
    solution = campaign.solve()
    best, stated = solution.fits[0], len(rotation.glitches)
    if rough_epochs and len(best.rotation.glitches) < stated + len(rough_epochs):
        raise InputError(
            f"Each glitch needs at least {FEWEST_TIMES} times of its own on each side, and {FEWEST_TIMES} more in all."
        )
    found = Timing.__new__(Timing)
    vars(found).update(_times=data, _fits=solution.fits, _chances=solution.chances, _meta=dict(times.meta))
    vars(found).update(_log_odds=solution.log_odds, _stated=stated)
    tim.register()
    _warn(found, best, best.rotation.glitches[stated:] if rough_epochs is None else ())
    if rough_epochs is None and found.confidence > 0.5 and (other := campaign.suspect(best)):
        warn(
            f"A glitch near {other.rotation.glitches[-1].epoch.describe(rotation.units.clock)} would lower χ² from "
            f"{best.chi2:.4g} to {other.chi2:.4g}, and would change the other values. Timing noise may do the same, so "
            f"it is not fitted. To fit it, name its epoch in {keyword('glitches')}."
        )
    return found


def _seconds_of(epochs: Any, data: Times, rotation: Rotation, clock: tuple[str, str] | None) -> list[float]:
    """Return the rough epochs of glitches in seconds from the origin of the times, among which they must lie."""
    outline, seconds = data.outline, []
    for epoch in epochs if isinstance(epochs, list | tuple) or np.ndim(epochs) else [epochs]:
        instant = _tied(Instant.of(epoch), clock)
        seconds.append(
            seconds_after(instant, is_bare(epoch), outline.origin, outline.span, outline.time_unit, "glitch")
        )
        if not data.time.min() < seconds[-1] < data.time.max():
            raise InputError(f"The glitch at {instant.describe(rotation.units.clock)} lies outside the times.")
    return seconds


def _tied(epoch: Instant, clock: tuple[str, str] | None) -> Instant:
    """Return an epoch in seconds tied to the MJDREF and the time scale of the timed data, and any other as it is."""
    return epoch if not clock or epoch.mjdref is not None else Instant(epoch.seconds, Fraction(clock[0]), clock[1])


def _on_clock(rotation: Rotation, clock: tuple[str, str] | None) -> Rotation:
    orbit = rotation.orbit and replace(rotation.orbit, tasc=_tied(rotation.orbit.tasc, clock))
    return replace(rotation, epoch=rotation.epoch and _tied(rotation.epoch, clock), orbit=orbit)


def _starting_ephemeris(data: Times, start: Rotation, timed_at: float | None, spin_terms: int, orbit: bool) -> Rotation:
    """Return the starting ephemeris with a term for each parameter, or raise an error if it does not suit the times."""
    outline = data.outline
    rotation = start.checked_against(outline).without_model(outline.origin, data.time, keeps_glitches=True)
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


def _warn(timing: Timing, best: Fitted, new_glitches: Sequence[Glitch]) -> None:
    if new_glitches:
        epochs = " and ".join(glitch.epoch.describe(best.rotation.units.clock) for glitch in new_glitches)
        warn(f"The fit includes a glitch at {epochs}. The steps are in its table of glitches.")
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
    if best.dof > 0 and chi2_logsf(best.chi2, best.dof) < -np.log(DECISIVE_ODDS):
        warn(
            f"The fit is poor: χ² is {best.chi2:.4g} for {best.dof} degrees of freedom. The errors allow for timing "
            "noise, but an orbit, another derivative or a wrong cycle count may be the cause. Look at "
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

    _times: Times
    _fits: list[Fitted]
    _chances: Array
    _meta: dict[str, Any]
    _log_odds: dict[int, float]  # as in `Solution`
    _stated: int  # the number of glitches in the starting ephemeris

    def __init__(self) -> None:
        raise TypeError("A Timing is made by stingray_profiles.fit_timing.")

    @property
    def ephemeris(self) -> Ephemeris:
        """The solution. Its epoch is a pulse near the middle of the times, less any delay of its orbit.

        It includes the glitches. Its frequency and derivatives are those at its epoch, as in `table`.
        """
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
        rotation, units, frequency = best.rotation, best.rotation.units, float(best.rotation.spin[1])
        assert rotation.epoch is not None
        pulse = rotation.epoch.since(origin) - rotation.spin[0] / rotation.spin[1]
        rows = [("epoch", *self._date(pulse, errors[0] / frequency))]
        for order, name in enumerate(SPIN[: best.model.spin_terms - 1]):
            error = units.restore(errors[1 + order], order)
            rows.append((name, rotation.term(order).value, error.value, str(units.derivative(order))))
        period = self.ephemeris.period
        rows.insert(2, ("period", period.value, period.value * errors[1] / frequency, str(period.unit)))
        if best.model.orbit is not None and (orbit := rotation.orbit) is not None:
            period_err, asini_err, tasc_err = errors[best.model.spin_terms : best.model.first_step]
            rows += [("orbital_period", orbit.period, period_err, "s"), ("asini", orbit.asini, asini_err, "s")]
            rows.append(("tasc", *self._date(orbit.tasc.since(origin), tasc_err)))
        table = QTable(rows=rows, names=("parameter", "value", "error", "unit"))
        table["value"].info.format, table["error"].info.format = ".15g", ".2g"
        table.meta |= {"chi2": best.chi2, "dof": best.dof}
        return table

    @property
    def _step_errors(self) -> dict[int, Array]:
        """The errors of the steps of each glitch that was fitted, by its index."""
        best = self._fits[0]
        errors = self._errors[best.model.first_step :].reshape(-1, best.model.step_terms)
        return dict(zip(self._times.glitches_of(best.rotation), errors, strict=False))

    @property
    def glitches(self) -> QTable:
        """The ``epoch``, ``frequency_step`` and ``fdot_step`` of each fitted glitch, with errors, and its ``sigma``.

        The epoch is where the phase is continuous, or that of the starting ephemeris. ``sigma`` is the significance
        against timing noise, for a glitch at any time. Without a fitted derivative, ``fdot_step`` is 0.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> from astropy.table import QTable
        >>> cycles = np.arange(30) ** 2 * 1000
        >>> seconds = cycles - 1e-7 * np.maximum(cycles - 400_000, 0) + np.random.default_rng(0).normal(0, 1e-4, 30)
        >>> times = QTable({"time": seconds * u.s, "time_err": np.full(30, 1e-4) * u.s})
        >>> glitch = sp.fit_timing(times, 1.0, glitches=[3.5e5]).glitches[0]
        >>> print(f"{glitch['frequency_step']:.1e} at {glitch['epoch']:.1e}")
        1.0e-07 Hz at 4.0e+05 s
        """
        from .._tables import Results

        rotation, outline, rows = self._fits[0].rotation, self._times.outline, []
        for number, errors in self._step_errors.items():
            glitch = rotation.glitches[number]
            step, gap = abs(glitch.steps[1]) + 1e-300, np.ptp(self._times.gap_of(rotation, glitch))
            # A large glitch adds whole cycles within its gap, so that any epoch there fits.
            epoch_err = 0.0 if number < self._stated else gap / np.sqrt(12) if step * gap > 1 else errors[0] / step
            fdot_err = errors[2] if errors.size > 2 else 0.0
            measured = *glitch.steps[1:3], np.hypot(errors[1], glitch.steps[2] * epoch_err), fdot_err
            rows.append([glitch.epoch.since(outline.origin), epoch_err, *measured, self._log_odds[number]])
        epoch, epoch_err, *steps, log_odds = np.array(sorted(rows), float).reshape(-1, 7).T
        table = Results({"epoch": outline.dates(epoch), "epoch_err": (epoch_err * u.s).to(rotation.units.clock)})
        if isinstance(table["epoch"], Time):
            table["epoch_err"] = table["epoch_err"].to(u.day)
        for order, name in enumerate(("frequency_step", "fdot_step")):
            table[name], table[f"{name}_err"] = (rotation.units.restore(each, order) for each in steps[order::2])
        table["sigma"] = sigma_of(-np.logaddexp(0, log_odds))
        return with_formats(table)

    @property
    def rivals(self) -> QTable:
        """The other cycle counts that have a chance, the likeliest first. Each row works as an ephemeris."""
        from astropy.table import QTable

        fits, units = self._fits[1:], self._fits[0].rotation.units
        table = QTable({"confidence": self._chances[1:], "chi2": np.array([each.chi2 for each in fits])})
        for order, name in enumerate(SPIN[: self._fits[0].model.spin_terms - 1]):
            table[name] = units.restore(np.array([float(each.rotation.spin[1 + order]) for each in fits]), order)
        return with_ephemerides(table, [text_of(each.rotation) for each in fits])

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the residuals against time, which for minima is the O−C diagram, and return the matplotlib axes.

        Dotted lines mark the glitches.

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
        times, frequency = self._times, float(self._fits[0].rotation.spin[1])
        rotation, origin = self._fits[0].rotation, times.outline.origin
        glitches = [float(rotation.glitches[number].epoch.since(origin)) for number in self._step_errors]
        dates, name = times.outline.dates(np.append(times.time, glitches)), self._meta.get("dates", "MJD")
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
        spin, orbit, _ = np.split(self._errors, [best.model.spin_terms, best.model.first_step])
        steps = [self._step_errors.get(number, np.empty(0)) for number in range(len(best.rotation.glitches))]
        write_par(path, best.rotation, spin[1:], orbit, steps, outline, overwrite)

    def __repr__(self) -> str:
        found = f"period={self.ephemeris.period:.12g}, confidence={self.confidence:.3f}"
        return f"<Timing of {self._times.time.size} times: {found}>"
