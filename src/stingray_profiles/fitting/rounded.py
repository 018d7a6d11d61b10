"""This module searches the digits that were left off a typed period or frequency."""

from dataclasses import replace
from decimal import Decimal

import astropy.units as u
import numpy as np

from .._base import InputError, collected_warnings
from ..inputs import Dataset
from ..inputs.units import exact
from ..searches.search import candidates_between
from ..stats.thresholds import CLOSE_ODDS, NEARBY, SAME_PEAK, SIGMAS
from .signals import Start


def rounding_of(start: Start) -> float:
    """Return half a unit in the last digit of the period or the frequency, as it was typed, in Hz."""
    frequency, units = float(start.rotation.terms[1]), start.rotation.units
    typed = (frequency * float(units.seconds)) ** (-1 if units.asked_as_period else 1)
    last_digit = 10.0 ** min(int(Decimal(f"{typed:.12g}").as_tuple().exponent), 0)
    return frequency * min(last_digit / typed, NEARBY) / 2


def with_all_digits(data: Dataset, start: Start, rounding: float, exposure: bool) -> Start:
    """Return the start at the signal whose frequency rounds to the typed one, within `rounding` Hz.

    If the search finds none, the typed frequency is tried as it is.
    """
    rotation, typed = start.rotation, float(start.rotation.terms[1])
    if rounding <= start.reach:
        return start
    with collected_warnings():
        rows = candidates_between(data, typed - rounding, typed + rounding, rotation, exposure)
    found, error = (rows[name].to_value(u.Hz) for name in ("frequency", "frequency_err"))
    multiple = np.where(found > typed, np.rint(found / typed), 1 / np.rint(np.maximum(typed / found, 1)))
    found, error, width = found / multiple, np.nan_to_num(error / multiple), SAME_PEAK / data.span
    confidence, offset = np.array(rows["confidence"]), np.abs(found - typed)
    if not (places := np.flatnonzero((offset <= rounding + width) & (CLOSE_ODDS * confidence > 1))).size:
        return start._replace(reach=rounding)
    best = places[offset[places].argmin()]
    if offset[best] > width:
        if SIGMAS * error[best] > offset[best] and error[best] > width:  # The data cannot tell these peaks apart.
            return start._replace(reach=rounding)
        if np.ptp(found[places]) > width:
            periods = " and ".join(f"{each:.9g}" for each in 1 / (found[places[:2]] * u.Hz) << rotation.units.period)
            raise InputError(f"The periods {periods} both fit, and both round to the one given. Give more digits.")
    terms = rotation.terms[0], exact(found[best]), *rotation.terms[2:]
    return Start(replace(rotation, terms=terms, nharm=int(rows["nharm"][best])), start.refined, rounding)
