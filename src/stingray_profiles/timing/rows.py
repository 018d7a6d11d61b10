"""The column ``ephemeris`` of a table of candidates: all that a fold needs, as text that any file keeps.

It is a stored format, which docs/formats.rst describes.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeGuard

import astropy.units as u
import numpy as np

from .._base import InputError
from .._types import Row
from ..inputs.clock import Instant
from ..inputs.units import DisplayUnits, exact
from ..stats.thresholds import USUAL
from .glitch import Glitch
from .kepler import Elements
from .rotation import Rotation

if TYPE_CHECKING:
    from astropy.table import QTable

# A row is written with the lowest version that can hold it. Version 2 has glitches.
COLUMN, VERSION = "ephemeris", 2
# A file may have lost digits of its column of frequencies, but never more than this fraction.
_FREQUENCY_TOLERANCE = 1e-3


def with_ephemerides(table: QTable, texts: list[str]) -> QTable:
    table[COLUMN] = np.array(texts, "S")
    table.pprint_exclude_names = [COLUMN]
    return table


def decimal(number: Fraction, digits: int) -> str:
    """Return a number as text, to so many decimals."""
    whole, part = divmod(round(abs(number) * 10**digits), 10**digits)
    return f"{'-' * (number < 0)}{whole}.{part:0{digits}d}".rstrip("0").rstrip(".")


def _numbers(*values: float | Fraction) -> str:
    return ";".join(repr(float(value)) for value in values)


def orbit_text(orbit: Elements, epoch: Instant) -> str:
    sizes = orbit.period, orbit.asini, orbit.eccentricity, orbit.omega
    changes = f" rates={_numbers(*orbit.rates, orbit.rates_from)}" * any(orbit.rates)
    return f"orbit={_numbers(*sizes)} tasc={decimal(orbit.tasc.since(epoch, 'tasc'), 9)}{changes}"


def text_of(rotation: Rotation) -> str:
    epoch, units = rotation.epoch, rotation.units
    assert epoch is not None
    version = VERSION if rotation.glitches else 1
    words = [f"v={version} spin={_numbers(*rotation.terms[1:])} epoch={decimal(epoch.seconds, 12)}"]
    words += [] if epoch.mjdref is None else [f"{'mjd' if epoch.dated else 'mjdref'}={decimal(epoch.mjdref, 18)}"]
    words += [f"nharm={rotation.nharm}"] * bool(rotation.nharm)
    words += [f"scale={epoch.scale}"] * bool(epoch.scale)
    words += [f"{'period' if units.asked_as_period else 'frequency'}={units.period.to_string().replace(' ', '*')}"]
    for number, glitch in enumerate(rotation.glitches, 1):
        sizes = _numbers(glitch.decaying, glitch.decay_time, *glitch.steps)
        words.append(f"glitch{number}={decimal(glitch.epoch.since(epoch), 9)};{sizes}")
    return " ".join(words + ([] if rotation.orbit is None else [orbit_text(rotation.orbit, epoch)]))


def _rotation(text: str) -> Rotation:
    words = dict(word.split("=") for word in text.split())
    if int(words["v"]) > VERSION:
        raise InputError(f"The row has format version {words['v']}, newer than this release. Upgrade.")
    date = words.get("mjd") or words.get("mjdref")
    epoch = Instant(
        Fraction(words["epoch"]), None if date is None else Fraction(date), words.get("scale"), "mjd" in words
    )
    units = DisplayUnits(u.Unit(words.get("period") or words["frequency"]), asked_as_period="period" in words)
    rotation = Rotation((Fraction(0), *(exact(float(each)) for each in words["spin"].split(";"))), epoch, units)
    rotation = replace(rotation, nharm=int(words.get("nharm", 0)) or None)
    for after, decaying, decay_time, *steps in (words[name].split(";") for name in words if name.startswith("glitch")):
        glitch = Glitch(epoch + Fraction(after), tuple(map(float, steps)), float(decaying), float(decay_time))
        rotation = replace(rotation, glitches=(*rotation.glitches, glitch))
    if "orbit" not in words:
        return rotation
    period, asini, eccentricity, omega = map(float, words["orbit"].split(";"))
    pbdot, xdot, edot, omdot, since = map(float, words.get("rates", "0;0;0;0;0").split(";"))
    node = epoch + Fraction(words["tasc"])
    return replace(
        rotation, orbit=Elements(period, asini, node, eccentricity, omega, (pbdot, xdot, edot, omdot), since)
    )


def is_row(value: Any) -> TypeGuard[Row]:
    """Return whether a value is a row of a table. A whole table passes too, and is later refused with advice."""
    return hasattr(value, "colnames")


def rotation_of_row(row: Row) -> Rotation:
    if not is_row(row) or COLUMN not in row.colnames:
        raise InputError(
            f"This is not a row of candidates, which would have a column {COLUMN!r}. Make an Ephemeris instead."
        )
    if np.ndim(cell := row[COLUMN]):
        raise InputError("An ephemeris is one row of the table of candidates, such as table[0].")
    if cell is np.ma.masked or not (text := cell.decode() if isinstance(cell, bytes) else str(cell)).strip():
        raise InputError("This row has no ephemeris, since its search failed.")
    try:
        rotation = _rotation(text)
    except InputError:
        raise
    except (ValueError, KeyError, ArithmeticError):
        raise InputError(f"The row's ephemeris is damaged: {text!r}.") from None
    if "frequency" in row.colnames:
        own, shown = rotation.term(0), row["frequency"]
        ratio = (shown / own).si.value if isinstance(shown, u.Quantity) else shown / own.value
        if abs(ratio - 1) > _FREQUENCY_TOLERANCE:
            raise InputError(f"The row's frequency was changed from the {own:.9g} that was found. Make an Ephemeris.")
    return replace(rotation, is_noise_peak="logp" in row.colnames and bool(row["logp"] > USUAL))
