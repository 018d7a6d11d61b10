"""This module provides `fit`, which fits periodic signals at approximately known frequencies, and its result `Fit`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from .._base import MAX_HARMONICS, Array, InputError, warn, whole_number
from .._blas import one_blas_thread
from .._parameters import with_shared_parameters
from .._spelling import counted
from .._types import Column, Data, GoodTime, Groups, Weights
from ..candidates.table import with_formats
from ..inputs import Dataset, Photons, prepare
from ..inputs.kinds import Counts
from ..inputs.units import difference_unit, exact, is_magnitude, long_double
from ..io.containers import event_list
from ..model.points import Points
from ..model.shape import Shape, zero_of
from ..plotting.fits import FoldedFit, draw_fit
from ..profiles.folding import Phased
from ..profiles.functions import judged
from ..profiles.local_noise import FOLDED_HARMONICS, measured_noise
from ..series.base import Pulse
from ..series.trial import Trial
from ..stats.thresholds import MOST_SIGNALS, SAME_PEAK, SIGMAS
from ..timing.ephemeris import EphemerisLike, ephemeris_of, rotation_of
from ..timing.rotation import Rotation
from ..timing.rows import is_row, text_of, with_ephemerides
from ..timing.templates import PARAMETERS
from .priors import stated_error
from .rounded import rounding_of, with_all_digits
from .signals import Fitted, Outcome, Start, fit_signals, points_of
from .summary import combinations_of

if TYPE_CHECKING:
    from astropy.table import QTable
    from matplotlib.axes import Axes


@with_shared_parameters
def fit(
    data: Data,
    ephemeris: EphemerisLike | Sequence[EphemerisLike] | QTable,
    *,
    nharm: int | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> Fit:
    """Fit one periodic signal or several at once, and return their frequencies, amplitudes, epochs and residuals.

    Each signal is a Fourier series, with up to two symmetric eclipses where those describe a light curve better. Bands
    share the shape, and have a mean and an amplitude each. The errors allow for the scatter, outliers and red noise of
    the residuals, and for a phase that wanders.

    Parameters
    ----------
    ephemeris : Ephemeris, row, table, float, Quantity or list
        One signal, a list of them, or a table of candidates, whose discoveries are taken. Each frequency is refined,
        and so are its derivatives, up to the highest that a search has measured. The digits that were left off a typed
        period are searched, so 0.567 stands for 0.5665 to 0.5675. A row of candidates is fitted as the search fitted
        it: beside the other discoveries of its table, which are not reported.
    nharm : int, optional
        Fit exactly so many harmonics to each signal, and no eclipses. By default the data choose.
    noise : str, optional
        By default the noise is measured. A white model, such as "stated", is taken as it is.

    Returns
    -------
    Fit

    References
    ----------
    Kwee & van Woerden 1956, BAN 12, 327. Simon & Lee 1981, ApJ 248, 291. Lenz & Breger 2005, CoAst 146, 53.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> days = rng.uniform(0, 100, 300)
    >>> flux = 1 + 0.2 * np.cos(2 * np.pi * (days - 50) / 3.1) + rng.normal(0, 0.02, 300)
    >>> row = sp.fit((days * u.day, flux, 0.02), 3.1 * u.day).table[0]
    >>> print(f"{row['amplitude']:.2f}, {row['t_max']:.1f}")
    0.20, 50.0 d
    """
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
    return fit_of(dataset, ephemeris, nharm, exposure)


@one_blas_thread()
def fit_of(data: Dataset, ephemeris: Any, nharm: int | None, exposure: bool) -> Fit:
    """Return the result of `fit`."""
    nharm = None if nharm is None else whole_number(nharm, "nharm", MAX_HARMONICS // 4)
    if isinstance(data, Counts) and data.is_guess:  # Whole numbers keep their own unit, and do not become rates.
        data = replace(data, weight=data.weight / np.median(data.weight))
    given = _listed(ephemeris)
    starts = [_start(data, each) for each in given]
    frequency = np.array([float(each.rotation.terms[1]) for each in starts])
    apart = (np.abs(frequency - frequency[:, None]) + np.diag(np.full(frequency.size, np.inf))).min(axis=1)
    if apart.min() * data.span < SAME_PEAK / 5:
        raise InputError("Two of the signals have the same frequency, as far as these data can tell. List each once.")
    data.advise(frequency.min(), frequency.max())
    starts = [
        start if is_row(each) else with_all_digits(data, start, min(rounding_of(start), room / 2), exposure)
        for each, start, room in zip(given, starts, apart, strict=True)
    ]
    others = [_start(data, row) for row in _other_discoveries(ephemeris)]
    others = [start for start in others if abs(start.rotation.terms[1] - frequency[0]) * data.span > SAME_PEAK]
    place = sum(row["harmonic_of"] < 0 for row in ephemeris.table[: ephemeris.index]) if others else 0
    found, outcome = Fit.__new__(Fit), fit_signals(data, starts, (others[:place], others[place:]), nharm, exposure)
    vars(found).update(_data=data, _outcome=outcome, _exposure=exposure)
    amplitude, error = found.table["amplitude"], found.table["amplitude_err"]
    weak = np.flatnonzero(~(amplitude > SIGMAS * error))
    # A faint row belongs to these data if the other discoveries of its table are seen in them.
    rotations = [*(each.rotation for each in outcome.signals), *(start.rotation for start in others)]
    if weak.size == len(starts) and not any(_is_seen(data, rotation, exposure) for rotation in rotations):
        raise InputError(
            f"These data show no signal at a period of {ephemeris_of(starts[0].rotation).period:.9g}. The ephemeris "
            "may be of other data, or too rough to keep its phase."
        )
    if weak.size:
        warn(
            "An amplitude under 3 standard errors makes the other fitted values unreliable. See row "
            f"{', '.join(map(str, weak))}."
        )
    return found


def _is_seen(data: Dataset, rotation: Rotation, exposure: bool) -> bool:
    """Return whether the H-test finds a pulse, which it may even where the amplitude is poorly measured."""
    phased = Phased.unchecked(data, rotation)
    return bool(
        judged(phased, "h", FOLDED_HARMONICS, exposure, [measured_noise(phased, FOLDED_HARMONICS)]).sigma > SIGMAS
    )


def _listed(given: Any) -> list[EphemerisLike]:
    rows: Any = given
    if is_row(given) and hasattr(given, "itercols"):
        found = [row for row in rows if "harmonic_of" not in given.colnames or row["harmonic_of"] < 0]
    else:
        found = (
            list(given)
            if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim)
            else [given]
        )
    if not found:
        raise InputError("There is nothing to fit: the table or list holds no discovery.")
    if len(found) > MOST_SIGNALS:
        raise InputError(f"{len(found)} signals are beyond the limit of {MOST_SIGNALS}.")
    return found


def _other_discoveries(given: Any) -> list[EphemerisLike]:
    """Return the other discoveries in a discovery's table."""
    if not (hasattr(given, "table") and "harmonic_of" in getattr(given, "colnames", ())) or given["harmonic_of"] >= 0:
        return []
    return [row for row in given.table if row["harmonic_of"] < 0 and row.index != given.index % len(given.table)]


def _start(data: Dataset, given: Any) -> Start:
    rotation = (
        rotation_of(given).checked_against(data).without_model(data.origin, data.time[:: -(-data.time.size // 200)])
    )
    refined = 1
    for count, name in enumerate((f"{each.name}_err" for each in PARAMETERS), start=2):
        if is_row(given) and name in given.colnames and getattr(given[name], "value", given[name]) > 0:
            refined = count
    terms = rotation.terms_at(data.origin)
    terms = Fraction(0), *terms[1:], *[Fraction(0)] * (1 + refined - len(terms))
    return Start(
        replace(rotation, terms=terms, epoch=data.origin, bare_epoch=False, is_noise_peak=False),
        refined,
        max(3 * stated_error(given, "frequency", 0), 0.1 / data.span),
    )


class Fit:
    """The signals that `fit` has fitted to some data.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> time = np.arange(2000.0)
    >>> flux = np.sin(0.3 * time) + 0.5 * np.sin(0.47 * time) + np.random.default_rng(0).normal(0, 0.1, 2000)
    >>> both = sp.fit((time, flux), [0.04775, 0.0748])
    >>> both.table["amplitude"].value.round(1).tolist(), round(float(both.residuals["flux"].std()), 1)
    ([1.0, 0.5], 0.1)
    """

    _data: Dataset
    _outcome: Outcome
    _exposure: bool

    def __init__(self) -> None:
        raise TypeError("A Fit is made by stingray_profiles.fit.")

    @property
    def _unit(self) -> u.UnitBase:
        return u.ct / u.s if self._data.counts_photons else getattr(self._data, "flux_unit", None) or u.one

    @property
    def _brightness_sign(self) -> float:
        return -1.0 if is_magnitude(self._unit) else 1.0

    def _time_of(self, signal: Fitted, phase: float, moves: Array) -> tuple[float, float]:
        """Return the time nearest the middle of the data at which a signal has a phase, and its error."""
        phased = Phased.unchecked(self._data, signal.rotation)
        time = float(phased.rotation.seconds_at(self._data.origin, np.zeros(1), np.array([phase]))[0][0])
        changes = signal.summary.changes
        levers = np.cumprod(time / np.arange(1, changes.shape[1] + 1))
        return time, float(np.std(moves - changes @ levers) / phased.frequency)

    @cached_property
    def _from_zero(self) -> list[tuple[Rotation, Shape]]:
        """The ephemeris and shape of each signal, with phase zero at minimum light if it eclipses, else at maximum."""
        found = []
        for rotation, summary, _ in self._outcome.signals:
            zero = zero_of(summary.shape, summary.covered, self._brightness_sign)
            plain = replace(rotation, orbit=None)
            seconds = exact(plain.seconds_at(self._data.origin, np.zeros(1), np.array([zero]))[0][0])
            terms = Fraction(0), *rotation.terms_after(seconds)[1:]
            moved = replace(rotation, terms=terms, epoch=self._data.origin + seconds, nharm=summary.shape.nharm or None)
            found.append((moved, summary.shape.moved(zero)))
        return found

    @cached_property
    def table(self) -> QTable:
        """One row for each signal, which also works as an ephemeris.

        The columns are ``frequency``, ``period``, ``amplitude`` (half the range), ``phase`` (of the first harmonic, as
        in `harmonics`), ``t_min`` and ``t_max``, each with an ``_err``, and ``combination``, such as "f0+f1" for a sum
        of the frequencies in rows 0 and 1. The times of minimum and maximum light are those nearest the middle of the
        data, in the data's own time scale and frame. As an ephemeris, a row has its phase zero at ``t_min`` for an
        eclipsing star, and otherwise at ``t_max``.
        """
        from .._tables import Results

        signals, data, table = self._outcome.signals, self._data, Results()
        units, count = signals[0].rotation.units, max(each.summary.changes.shape[1] for each in signals)
        spins, errors = np.zeros((2, max(count, 1), len(signals)))
        errors[0] = np.nan
        for number, (_, summary, _) in enumerate(signals):
            own = self._from_zero[number][0].terms[1 : 1 + len(spins)]
            spins[: len(own), number], errors[: summary.changes.shape[1], number] = own, summary.changes.std(axis=0)
        table["frequency"], table["frequency_err"] = units.restore(spins[0]), units.restore(errors[0])
        table["period"] = 1 / spins[0] / units.seconds * units.period
        table["period_err"] = table["period"] * errors[0] / spins[0]
        for each, value, error in zip(PARAMETERS, spins[1:], errors[1:], strict=False):
            table[each.name], table[f"{each.name}_err"] = each.shown(value, units), each.shown(error, units)
        amplitudes = np.transpose([each.summary.amplitude() for each in signals])
        table["amplitude"], table["amplitude_err"] = amplitudes * difference_unit(self._unit)
        first = self.harmonics[self.harmonics["harmonic"] == 1]
        table["phase"], table["phase_err"] = first["phase"], first["phase_err"]
        for name, sign in (("t_min", -self._brightness_sign), ("t_max", self._brightness_sign)):
            time, error = np.transpose([self._time_of(each, *each.summary.extreme(sign)) for each in signals])
            table[name], table[f"{name}_err"] = data.dates(time), (error * u.s).to(units.clock)
        table["combination"] = combinations_of(spins[0], errors[0], amplitudes[0])
        table.meta |= {"epoch": data.dates(0.0), "dates": data.day_count} | (
            {"timeref": data.frame} if data.frame else {}
        )
        return with_ephemerides(with_formats(table), [text_of(rotation) for rotation, _ in self._from_zero])

    @cached_property
    def harmonics(self) -> QTable:
        """One row for each harmonic of each signal, as amplitude × cos(2π (harmonic × cycles − phase)).

        The cycles count from ``meta["epoch"]``, the middle of the data. ``ratio`` and ``phase_difference`` are the
        Rₖ₁ and φₖ₁ of a cosine series (Simon & Lee 1981), the latter in radians. Each has an ``_err``.

        If a signal has eclipses, these are the harmonics of the fitted shape, in which each eclipse is symmetric. Their
        errors assume that shape, and can be very small. To measure each harmonic freely, pass ``nharm`` to `fit`.
        """
        from .._tables import Results

        each = [signal.summary.harmonics() for signal in self._outcome.signals]
        table = Results({"signal": np.repeat(np.arange(len(each)), [own["harmonic"].size for own in each])})
        units = {"amplitude": difference_unit(self._unit), "phase_difference": 2 * np.pi * u.rad}
        for name in each[0]:
            values = np.concatenate([own[name] for own in each])
            table[name] = values if name == "harmonic" else values * units.get(name.removesuffix("_err"), u.one)
        table.meta["epoch"] = self._data.dates(0.0)
        return with_formats(table)

    @cached_property
    def groups(self) -> QTable:
        """One row for each signal in each group, with the group's ``mean`` and its own ``amplitude`` and error.

        Up to eight bands of a light curve have an amplitude each, and `table` gives their mean over the points. More
        groups than that, and groups of photons, share one.
        """
        from .._tables import Results

        data, rows = self._data, []
        basis = np.empty((data.group_count, 0)) if isinstance(data, Photons) else self._residual_points.gain_basis
        for number, (_, summary, gains) in enumerate(self._outcome.signals):
            for group, name in enumerate(data.group_names or [""]):
                amplitude = summary.amplitude(gains[group], basis[group]) if gains.size > 1 else summary.amplitude()
                rows.append((number, name, self._outcome.means[group], *amplitude))
        table = Results(rows=rows, names=("signal", "group", "mean", "amplitude", "amplitude_err"))
        for name in table.colnames[2:]:
            table[name] = np.array(table[name]) * (self._unit if name == "mean" else difference_unit(self._unit))
        return with_formats(table)

    def _values(self, phases: Sequence[Array]) -> Array:
        return np.sum([shape(phase) for (_, shape), phase in zip(self._from_zero, phases, strict=True)], axis=0)

    def model(self, times: Data) -> u.Quantity:
        """Return the fitted flux or count rate at some times. With groups, it is that of an average group.

        Parameters
        ----------
        times : Time, Quantity, array or data
            On the clock of the data, or anything that has such times.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> time = np.arange(200.0)
        >>> flux = 5 + np.cos(2 * np.pi * time / 20) + np.random.default_rng(0).normal(0, 0.01, 200)
        >>> sp.fit((time, flux), 0.05).model([0.0, 10.0]).round(1)
        <Quantity [6., 4.]>
        """
        phases = [np.asarray(ephemeris_of(rotation).phase(times)) for rotation, _ in self._from_zero]
        values = self._values([each.ravel() for each in phases]) + self._outcome.means.mean()
        return values.reshape(phases[0].shape) * self._unit

    @cached_property
    def _phases(self) -> list[Array]:
        return [rotation.cycles(self._data.origin, self._data.time)[1] for rotation, _ in self._from_zero]

    def _gain(self, number: int) -> Array:
        """Return a signal's amplitude at each point, relative to that of its shape."""
        gains = self._outcome.signals[number].gains
        return gains[np.minimum(self._data.group, gains.size - 1)]

    @cached_property
    def _residual_points(self) -> Points:
        points = points_of(self._data)
        left = points.value - sum(
            self._gain(number) * shape(self._phases[number]) for number, (_, shape) in enumerate(self._from_zero)
        )
        if self._data.labels is not None and np.ptp(self._outcome.means) == 0:  # folds have one level for all groups
            left -= (np.bincount(points.group, left / points.stated) / np.bincount(points.group, 1 / points.stated))[
                points.group
            ]
            return replace(points, value=left)
        return replace(points, value=left - self._outcome.means[points.group])

    @cached_property
    def residuals(self) -> Any:
        """The data less the model, in a form that any function here accepts.

        For a light curve that is a table of ``time``, ``flux`` and any ``flux_err`` and ``group``. Photons cannot be
        taken away, so for them it is an event list with added events, whose negative weights cancel the pulse.
        """
        from astropy.table import QTable

        data = self._data
        if isinstance(data, Photons):
            return self._photons_left()
        table = QTable(
            {"time": data.dates(data.time), "flux": self._residual_points.value * difference_unit(self._unit)}
        )
        if data.noise.white.trusts_errors:
            table["flux_err"] = np.sqrt(self._residual_points.stated) * difference_unit(self._unit)
        if data.labels is not None:
            table["group"], table.meta["groups"] = np.array(data.group_names)[data.labels], "group"
        facts: dict[str, Any] = {"timeref": data.frame, "object": data.name, "mission": data.instrument, "flux": "flux"}
        facts |= {"time_unit": data.time_unit and str(data.time_unit), "time_error": data.time_error}
        if data.origin.mjdref is not None and data.origin.scale is None:
            facts["mjdref"] = long_double(data.origin.mjdref)
        table.meta |= {name: value for name, value in facts.items() if value}
        return table

    def _photons_left(self) -> Any:
        data, waves = self._data, self._from_zero
        series, level = data.series(True), self._outcome.means.mean()
        for rotation, shape in waves:
            series = series.without(_Wave(data, rotation, shape, series.total / level), 16)
        start, mjdref = long_double(data.origin.seconds), long_double(data.origin.mjdref or Fraction(0))
        events = event_list(start + series.time, gti=start + series.gti, mjdref=mjdref)
        events.photon_weights, events.timeref, events.timesys = series.score, data.frame, data.origin.scale
        events.mission, events.object = data.instrument, data.name
        if data.labels is not None:
            events.photon_groups = series.group
        return events

    def plot(self, ax: Axes | None = None, *, signal: int = 0, **style: Any) -> Axes:
        """Draw one signal's folded points and its model over the residuals, and return the upper axes.

        The other signals are subtracted from a light curve, but not from photons, where they average out in the fold.
        An eclipsing star has its minimum at phase zero. Bands are scaled to one mean and one amplitude.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The residuals take its lowest quarter.
        signal : int
            The signal's row in `table`.
        **style
            For matplotlib's ``errorbar``.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> time = np.arange(200.0)
        >>> flux = 5 + np.cos(2 * np.pi * time / 20.3) + np.random.default_rng(0).normal(0, 0.1, 200)
        >>> sp.fit((time, flux), 1 / 20.3).plot().get_ylabel()
        'Flux'
        """
        if not 0 <= whole_number(signal, "signal", MOST_SIGNALS, least=0) < len(self._from_zero):
            raise InputError(f"signal={signal} is not among the {len(self._from_zero)} that were fitted.")
        return draw_fit(self._folded(signal), ax, **style)

    def _folded(self, number: int) -> FoldedFit:
        data, (rotation, shape), level = self._data, self._from_zero[number], self._outcome.means.mean()
        if isinstance(data, Photons):
            bins = Phased.unchecked(data, rotation).bins(int(np.clip(4 * shape.nharm, 32, 256)), self._exposure)
            seconds = np.where(bins.exposure > 0, bins.exposure, np.nan)
            phase, value, error, group = bins.phase, bins.total / seconds, np.sqrt(bins.variance) / seconds, None
        else:
            phase, group = self._phases[number], data.labels
            value = self._residual_points.value / self._gain(number) + shape(phase) + level
            error = np.sqrt(self._residual_points.stated) / np.abs(self._gain(number)) * data.noise.white.trusts_errors
        curve = np.where(shape.covered(phase), shape(shape.grid) + level, np.nan)
        left = value - shape(phase) - level
        names = () if group is None else data.group_names
        return FoldedFit(phase, value, error, left, group, names, shape.grid, curve, self._unit)

    def __repr__(self) -> str:
        periods = ", ".join(f"{each:.9g}" for each in self.table["period"][:3])
        periods += ", …" * (len(self.table) > 3)
        return f"<Fit of {counted(len(self.table), 'signal')} to {self._data.time.size} points: {periods}>"


class _Wave:
    """A fitted signal of photons, in the units in which a `Series` subtracts it."""

    def __init__(self, data: Dataset, rotation: Rotation, shape: Shape, scale: float) -> None:
        self.origin, self.rotation = data.origin, rotation
        self.pulse = Pulse(Trial(1.0), scale * np.append(0, shape.harmonics()))
        self.variance = self.pulse.variance

    def __call__(self, time: Array) -> Array:
        return self.pulse(self.rotation.cycles(self.origin, time)[1])


def shape_of(found: Fit) -> Shape:
    """Return the shape of a fit's first signal, from the phase zero of its row."""
    return found._from_zero[0][1]  # noqa: SLF001
