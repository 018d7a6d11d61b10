"""This module builds the priors of a timing fit, as mixtures of Gaussians on the changes to the starting ephemeris."""

import math
from itertools import product
from typing import Any

import astropy.units as u
import numpy as np

from .._base import Array, InputError
from ..inputs.units import unit_of
from ..timing.ephemeris import rotation_of
from ..timing.rows import is_row
from .connect import PhaseModel

SPIN = ("frequency", "fdot", "fddot", "f3", "f4", "f5")
_ORBIT = ("orbital_period", "asini", "tasc")
# Each dictionary is a Gaussian mixture, which maps standard deviations to weights. For a row of candidates they are in
# units of the row's stated error, which is nearly right unless the peak is a side lobe.
_OF_A_ROW = {1.2: 0.97, 6.0: 0.03}
# A frequency without an error may be precise, or barely good enough to count the cycles between the two closest times.
_FREQUENCY_PRIOR = {1e-3: 0.3, 0.03: 0.35, 1.0: 0.35}
# These widths of the prior on fdot are in units of the widest frequency prior divided by the span of the times.
# A narrower component would make a chance solution with a tiny derivative look certain.
_DERIVATIVE_PRIOR = {0.3: 0.5, 10.0: 0.4, 300.0: 0.1}
# For an ephemeris without errors, the standard deviation of the widest frequency prior is at most this fraction of the
# frequency.
_LARGEST_RELATIVE_ERROR = 0.01
# These are the prior widths of a glitch's step in frequency, as fractions of the frequency. They cover the glitches
# that are known (Basu et al. 2022, MNRAS 510, 4049).
_GLITCH_SIZES = 10.0 ** np.arange(-8, -4)
_PHASE_STEP = 0.4  # cycles. A step in phase with this prior width is as good as random.


def stated_error(ephemeris: Any, name: str, order: int) -> float:
    """Return the error that a table row states for a parameter, in SI units, or 0 if it states none."""
    if not is_row(ephemeris) or f"{name}_err" not in ephemeris.colnames:
        return 0.0
    error, units = ephemeris[f"{name}_err"], rotation_of(ephemeris).units
    if unit_of(error) is None:  # a row of a plain table
        unit = getattr(ephemeris, "table", ephemeris)[f"{name}_err"].unit
        error = error * (unit or (units.derivative(order) if order >= 0 else u.s))
    return float(np.nan_to_num(error.to_value(u.s ** -(order + 1) if order >= 0 else u.s)))


def priors_of(model: PhaseModel, ephemeris: Any, has_new_glitch: bool = False) -> tuple[Array, Array]:
    """Return the widths of each Gaussian prior (rows) on the changes, and its log probability.

    If the model `has_new_glitch`, nothing is known of the steps of its last one.
    """
    gaps, span = np.diff(np.unique(model.time)), float(np.ptp(model.time))
    if not span:
        raise InputError("All the times are the same, so they cannot measure a frequency.")
    scale, choices = min(0.25 / gaps.min(), _LARGEST_RELATIVE_ERROR * float(model.frequency.mean())), []
    for order, name in enumerate(SPIN[: model.spin_terms - 1]):
        error = stated_error(ephemeris, name, order)
        mixture = (
            _OF_A_ROW if error else _DERIVATIVE_PRIOR if order == 1 else _FREQUENCY_PRIOR if not order else {3.0: 1.0}
        )
        choices.append([((error or scale / span**order) * width, weight) for width, weight in mixture.items()])
    if model.orbit is not None:
        # Without errors, the orbit is taken to keep the phase to a tenth of a cycle in each visit that was timed.
        period, asini, _ = model.orbit
        angle = min(0.1 / (model.frequency.mean() * asini), 0.3)
        own = angle * period**2 / (2 * np.pi * max(span / 10, period)), angle * asini, angle * period / (2 * np.pi)
        errors = [stated_error(ephemeris, name, -1) for name in _ORBIT]
        mixture, scales = (_OF_A_ROW, errors) if all(errors) else ({0.1: 0.4, 1.0: 0.4, 5.0: 0.2}, own)
        choices.append([(width * np.array(scales), weight) for width, weight in mixture.items()])
    for number in range(len(model.glitches)):
        is_new = has_new_glitch and number == len(model.glitches) - 1
        sizes = np.append(1 / span, _GLITCH_SIZES * model.frequency.mean() if is_new else [])
        steps = (np.array([_PHASE_STEP, size, size / span])[: model.step_terms] for size in sizes)
        choices.append([(widths, 1 / sizes.size) for widths in steps])
    every = list(product(*choices))
    widths = np.array([np.hstack([width for width, _ in each]) for each in every])
    return widths, np.log([math.prod(weight for _, weight in each) for each in every])
