"""This module builds the grid of trials that the options ask for, spaced by the metric of the sampling."""

import astropy.units as u
import numpy as np

from .._base import MAX_TEMPLATES, MAX_TRIALS, Array, InputError
from .._spelling import either
from ..engine.grid import Axis, Bank, Grid
from ..engine.plan import REACH
from ..inputs import Dataset
from ..inputs.units import DisplayUnits, hertz
from ..kernels.times import regular_step
from ..series.sampling import Sampling
from ..timing.templates import parameters_of
from .options import Options

# A peak that lies between the points of a default grid loses at most this fraction of its power.
GRID_LOSS = 0.05


def make_grid(data: Dataset, sampling: Sampling, span: float, options: Options) -> tuple[Grid, DisplayUnits]:
    """Return the grid of trials and its display units. `span` is the time over which phases are coherent."""
    # Half a step from a peak, harmonic k loses (k × width × step / 2)² of its power. The axes share the loss.
    ranges, oversample = sum(isinstance(given, tuple) for given in options.parameters.values()), options.oversample
    phase_step = 2 * np.sqrt(GRID_LOSS / (1 + ranges)) / options.statistic.highest_harmonic
    if options.frequencies is not None:
        values, units = hertz(options.frequencies, "frequencies")
        frequency = Axis.of(_listed(values, "frequencies"))
        data.check_bare(units, float(frequency.ends[1]))
    else:
        low, high, units = _range(data, span, options)
        step = 1 / (oversample * span) if oversample else phase_step / sampling.widths[0]
        frequency = Axis.covering(low, high, step, exact_step=oversample is not None)

    data.check_cycles(units, float(frequency.ends[1]), 1.0)
    axes = []
    for parameter, width in zip(parameters_of(options.parameters), sampling.widths[1:], strict=True):
        given = options.parameters.get(parameter.name, 0.0)
        if isinstance(given, tuple):
            low, high = sorted(_listed(parameter.in_si(end, data.time_unit, units), parameter.name)[0] for end in given)
            step = (REACH / oversample if oversample else phase_step) / width
            axes.append(Axis.covering(float(low), float(high), step, exact_step=False))
        else:
            axes.append(Axis.of(_listed(parameter.in_si(given, data.time_unit, units), parameter.name)))
    grid = Grid(frequency, Bank(sampling.template, tuple(axes)))
    if grid.bank.size > MAX_TEMPLATES or grid.size > MAX_TRIALS:
        raise InputError(
            f"{frequency.size:,} frequencies × {grid.bank.size:,} derivatives are beyond the limits of "
            f"{MAX_TRIALS:.0e} trials and {MAX_TEMPLATES:,} derivatives."
        )
    return grid, units


def _listed(values: Array, name: str) -> Array:
    if values.ndim > 1 or not values.size:
        raise InputError(f"{name} must be a list of at least one value, not of shape {values.shape}.")
    return np.atleast_1d(values)


def _range(data: Dataset, span: float, options: Options) -> tuple[float, float, DisplayUnits]:
    ends, stated = {}, []
    for name, limit in (("fmin", options.fmin), ("fmax", options.fmax)):
        if limit is not None:
            value, units = hertz(limit, either(f"frequency or period {name}", "frequency or period"))
            if value.ndim:
                raise InputError(f"{name} must be one value. For your own trials, use frequencies=.")
            data.check_bare(units, float(value))
            ends[name] = float(value)
            stated.append(units)
    units = stated[0] if stated else DisplayUnits(data.time_unit or u.day)
    if units.asked_as_period and len(stated) == 1:
        raise InputError("A range of periods needs both of its ends.")
    if "fmax" not in ends and not data.cadence:
        raise InputError("Give the highest frequency to search: only evenly sampled light curves imply one.")
    low, high = ends.get("fmin", 2 / span), ends.get("fmax") or 0.5 / (regular_step(data.time) or 1.0)
    if any(each.asked_as_period for each in stated):
        low, high = sorted((low, high))
    if not low < high:
        raise InputError(
            f"{either('fmin', 'The lowest frequency')} ({low:.6g} Hz) must be below {either('fmax', 'the highest')} "
            f"({high:.6g} Hz)."
        )
    return low, high, units
