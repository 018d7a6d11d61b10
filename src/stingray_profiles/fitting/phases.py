"""The phases of arrival times, and the least-squares fit of an ephemeris to them once their cycles are counted."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._base import Array, InputError
from ..inputs import Dataset, prepare
from ..inputs.clock import split_times
from ..inputs.units import exact, numbers, unit_of
from ..stats.glitches import FEWEST_TIMES
from ..stats.wander import wander_of
from ..timing.glitch import Glitch
from ..timing.rotation import Rotation
from .connect import Branches, PhaseModel, refit

_MOST_PHASES = 300  # The time taken to measure timing noise grows as the cube of the number of phases.
_CLEAR_OF_TIMES = (
    1e-3  # A glitch is kept this share of its gap away from the times, so rounding cannot move it past one.
)


class Parameters(NamedTuple):
    """Which parameters of an ephemeris are fitted."""

    spin_terms: int  # the phase, the frequency and its derivatives
    orbit: bool
    glitches: bool


class Times(NamedTuple):
    """Arrival times in seconds from the origin of the `outline`, in the order given."""

    outline: Dataset  # a dataset of the times alone, which holds their origin, time scale and reference frame
    time: Array
    low: Array  # the remainder, in seconds, that is lost in rounding `time` to double precision
    error: Array

    @classmethod
    def of(cls, table: Any) -> Times:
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

    def pulses(self, rotation: Rotation) -> Array:
        """Return the whole cycles from the rotation's epoch to each time."""
        origin = self.outline.origin
        return rotation.cycles(origin, self.time, self.low)[0] + rotation.cycles_before(origin)

    def emitted(self, rotation: Rotation) -> Array:
        """Return the times less the delays of the rotation's orbit."""
        return self.time - (0.0 if rotation.orbit is None else rotation.orbit.delay(self.outline.origin, self.time))

    def glitches_of(self, rotation: Rotation) -> list[int]:
        """Return the indices of the rotation's glitches that have enough times on each side to be fitted."""
        emitted = self.emitted(rotation)
        before = (np.sum(emitted <= float(glitch.epoch.since(self.outline.origin))) for glitch in rotation.glitches)
        return [number for number, count in enumerate(before) if FEWEST_TIMES <= count <= emitted.size - FEWEST_TIMES]

    def gap_of(self, rotation: Rotation, glitch: Glitch) -> tuple[float, float]:
        """Return the emitted times on each side of a glitch."""
        emitted, epoch = self.emitted(rotation), float(glitch.epoch.since(self.outline.origin))
        return emitted[emitted <= epoch].max(), emitted[emitted > epoch].min()

    def model(self, rotation: Rotation, parameters: Parameters) -> PhaseModel:
        """Return the model whose parameters hold at the rotation's epoch."""
        assert rotation.epoch is not None
        origin, orbit, elements = self.outline.origin, rotation.orbit, None
        delay = np.zeros(self.time.size) if orbit is None else orbit.delay(origin, self.time)
        time = self.time - float(rotation.epoch.since(origin))
        spin = [float(term) / math.factorial(order) for order, term in enumerate(rotation.terms[1:])]
        frequency = np.polyval(spin[::-1], time - delay)
        if parameters.orbit and orbit is not None:
            elements = np.array([orbit.period, orbit.asini, float(orbit.tasc.since(rotation.epoch, "tasc"))])
        fitted = self.glitches_of(rotation) if parameters.glitches else []
        epochs = tuple(float(rotation.glitches[number].epoch.since(rotation.epoch)) for number in fitted)
        phase = rotation.cycles(origin, self.time, self.low)[1]
        return PhaseModel(
            time, phase, self.error * frequency, frequency, parameters.spin_terms, delay, elements, epochs
        )


class Fitted(NamedTuple):
    """One solution, with its epoch at a pulse near the weighted middle of the times."""

    rotation: Rotation
    model: PhaseModel
    cycles: Array  # the number of each time's pulse, counted from the epoch
    levers: Array  # the derivatives of each phase (rows) by the spin terms, the orbit and the glitches' steps
    residuals: Array  # seconds
    chi2: float

    @property
    def dof(self) -> int:
        return self.cycles.size - self.model.size

    def in_runs(self, rows: Array, most: int) -> tuple[Array, Array, Array, Array]:
        """Return the time, the residual phase, its variance and the `levers`, in up to `most` runs of sorted `rows`.

        Timing noise is slow, so a long table loses nothing by being averaged.
        """
        model = self.model
        starts, weight = np.unique(np.arange(most) * rows.size // most), model.error[rows] ** -2.0
        columns = np.column_stack([model.time - model.delay, self.residuals * model.frequency, self.levers])[rows]
        total = np.add.reduceat(weight, starts)
        means = np.add.reduceat(weight[:, None] * columns, starts) / total[:, None]
        return means[:, 0], means[:, 1], 1 / total, means[:, 2:]

    def errors(self) -> Array:
        """Return the errors of the phase at the epoch and of the other parameters, in SI, with any timing noise."""
        # A glitch's steps take up much of a wandering spin-down, which the residuals then show too little of.
        runs = self.in_runs(np.argsort(self.model.time), _MOST_PHASES)
        return wander_of(*runs, spin_down=bool(len(self.model.glitches))).errors


def with_changes(times: Times, rotation: Rotation, model: PhaseModel, changes: Array) -> Rotation:
    """Return the rotation after these changes to the parameters of its `model`."""
    assert rotation.epoch is not None
    spin, glitches = np.zeros(len(rotation.terms)), list(rotation.glitches)
    spin[: model.spin_terms] = changes[: model.spin_terms]
    every_step = changes[model.first_step :].reshape(-1, model.step_terms)
    for number, epoch, steps in zip(times.glitches_of(rotation), model.glitches, every_step, strict=False):
        added = np.pad(steps, (0, len(glitches[number].steps) - steps.size))
        glitches[number] = glitches[number]._replace(steps=tuple((glitches[number].steps + added).tolist()))
        if model.anchor > epoch:  # The phases after the glitch are to stay as they were.
            spin[: steps.size] -= _moved(steps, -epoch)
    terms = tuple(term + exact(change) for term, change in zip(rotation.terms, spin, strict=True))
    rotation = replace(rotation, terms=terms, glitches=tuple(glitches))
    if model.orbit is None or rotation.orbit is None or rotation.epoch is None:
        return rotation
    period, asini, tasc = model.orbit + changes[model.spin_terms : model.first_step]
    node = rotation.epoch + (tasc + period / 2 * (asini < 0))
    return replace(rotation, orbit=replace(rotation.orbit, period=period, asini=abs(asini), tasc=node, fitted=None))


def _moved(steps: Array, seconds: float) -> Array:
    """Return the value and the derivatives of a Taylor series, so many seconds after its origin."""
    terms = seconds ** np.arange(steps.size) / [math.factorial(order) for order in range(steps.size)]
    return np.array([steps[order:] @ terms[: steps.size - order] for order in range(steps.size)])


def _at_continuous_phase(times: Times, rotation: Rotation, glitch: Glitch) -> tuple[Glitch, Array]:
    """Return a glitch moved, within its gap, to where the phase is continuous, and the cycles to take from each time.

    If a large glitch has several such epochs, the one nearest the middle of the gap is taken.
    """
    (start, stop), epoch = times.gap_of(rotation, glitch), float(glitch.epoch.since(times.outline.origin))
    middle, reach = (start + stop) / 2, (stop - start) * (0.5 - _CLEAR_OF_TIMES)
    steps, offset = _moved(np.array(glitch.steps), middle - epoch), 0.0
    steps[0] -= (whole := np.rint(steps[0]))
    for _ in range(3):  # This is Newton's method.
        phase, frequency, *_ = _moved(steps, offset)
        offset = float(np.clip(offset - phase / (frequency or np.inf), -reach, reach))
    moved = Glitch(times.outline.origin + (middle + offset), tuple(_moved(steps, offset).tolist()))
    return moved, whole * (times.emitted(rotation) > middle)


def fit_to_cycles(times: Times, rotation: Rotation, cycles: Array, parameters: Parameters, stated: int) -> Fitted:
    """Return the least-squares fit to times whose pulses have these numbers, counted from the rotation's epoch.

    The first `stated` glitches keep their epochs.
    """
    origin, rows = times.outline.origin, np.arange(times.time.size)
    for is_last in (False, True):
        # Move the epoch to a pulse, and the node to an orbit, in the middle of the times.
        middle = np.array([np.average(times.time, weights=times.error**-2)])
        pulse, cycle = replace(rotation, orbit=None).seconds_at(origin, middle, np.zeros(1))
        cycles, epoch = cycles - (cycle[0] + rotation.cycles_before(origin)), origin + float(pulse[0])
        assert rotation.epoch is not None
        terms = Fraction(0), *rotation.terms_after(epoch.since(rotation.epoch))[1:]
        rotation = replace(rotation, terms=terms, epoch=epoch, bare_epoch=False, is_noise_peak=False)
        rotation = replace(rotation, terms=(-rotation.spin[0], *terms[1:]))
        if parameters.orbit and (orbit := rotation.orbit) is not None:
            turns = round(epoch.since(orbit.tasc) / exact(orbit.period))
            rotation = replace(rotation, orbit=replace(orbit, tasc=orbit.tasc + turns * exact(orbit.period)))
        model = times.model(rotation, parameters)
        own = cycles - times.pulses(rotation)
        flat = Branches(np.zeros((1, model.size)), own[None], np.full((1, model.size), 1e30), np.zeros(1), np.zeros(1))
        flat = refit(model, flat, rows)[0]
        phase, slopes = (each[0] for each in model(flat.changes, rows))
        rotation = with_changes(times, rotation, model, flat.changes[0])
        if not is_last:
            moved = [_at_continuous_phase(times, rotation, glitch) for glitch in rotation.glitches[stated:]]
            rotation = replace(rotation, glitches=(*rotation.glitches[:stated], *(glitch for glitch, _ in moved)))
            cycles = cycles - sum(lost for _, lost in moved)
    chi2 = float(np.sum(((phase - own) / model.error) ** 2))
    return Fitted(rotation, model, cycles, slopes[:, 1:], (phase - own) / model.frequency, chi2)
