"""The writer of par files, which uses the names and units of tempo2 (Hobbs et al. 2006, MNRAS 369, 655)."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from itertools import zip_longest

import astropy.units as u
import numpy as np

from .._atomic import atomic
from .._base import Array
from .._types import FilePath
from ..inputs import Dataset
from ..inputs.clock import DAY, Instant
from ..timing.glitch import STEP_NAMES, Glitch
from ..timing.kepler import Elements
from ..timing.rotation import Rotation
from ..timing.rows import decimal
from .tim import barycentric_dates, mjd_text

# These keep PINT from downloading a planetary ephemeris and clock files, which barycentric times do not need.
_OFFLINE = ("UNITS TDB", "EPHEM builtin", "CLOCK TT(TAI)")
_YEAR = 365.25 * DAY


def _number(value: Fraction | float) -> str:
    value = Fraction(value)
    with localcontext(prec=22):
        return f"{Decimal(value.numerator) / value.denominator:.21g}"


def _line(name: str, value: str, error: float | None = None) -> str:
    return f"{name} {value}" + ("" if error is None else f" 1 {error:.6g}")


def _date(instant: Instant) -> str:
    return decimal(instant.mjd("tdb"), 16)


def _orbit_lines(orbit: Elements, errors: Array) -> list[str]:
    period, asini, tasc = (errors / [DAY, 1, DAY]).tolist() if errors.size else (None,) * 3
    lines = [_line("PB", _number(Fraction(orbit.period) / DAY), period), _line("A1", _number(orbit.asini), asini)]
    pbdot, xdot, edot, omdot = orbit.rates
    if orbit.eccentricity or omdot or edot:
        periastron = orbit.tasc + orbit.period * orbit.omega / math.tau
        lines = ["BINARY DD", *lines, f"T0 {_date(periastron)}", f"ECC {orbit.eccentricity}"]
        lines.append(f"OM {math.degrees(orbit.omega)}")
    else:
        lines = ["BINARY ELL1", *lines, _line("TASC", _date(orbit.tasc), tasc), "EPS1 0", "EPS2 0"]
    rates = {"PBDOT": pbdot, "XDOT": xdot, "EDOT": edot, "OMDOT": math.degrees(omdot) * _YEAR}
    return lines + [f"{name} {rate}" for name, rate in rates.items() if rate]


def _glitch_lines(number: int, glitch: Glitch, errors: Array) -> list[str]:
    """Return the lines of one glitch, whose first few steps were fitted and have these errors."""
    steps = zip_longest(STEP_NAMES[: len(glitch.steps)], glitch.steps, errors.tolist())
    lines = [f"GLEP_{number} {_date(glitch.epoch)}"]
    lines += [_line(f"{name}_{number}", _number(step), error) for name, step, error in steps]
    decay = [f"GLF0D_{number} {glitch.decaying}", f"GLTD_{number} {glitch.decay_time / DAY}"]
    return lines + decay * bool(glitch.decaying)


def write_par(
    path: FilePath,
    rotation: Rotation,
    spin_errors: Array,
    orbit_errors: Array,
    glitch_errors: Sequence[Array],
    times: Dataset,
    overwrite: bool,
) -> None:
    """Write an ephemeris that was fitted to `times` as a par file. Parameters with errors are flagged as fitted."""
    from astropy.coordinates import Angle

    ends = barycentric_dates(times.dates(times.time[[0, -1]] + np.array([-1.0, 1.0])), times.frame, "A par file")
    assert rotation.epoch is not None
    lines = [f"PSR {re.sub(r'[^!-~]+', '_', times.name or 'unknown')}", *_OFFLINE]
    if times.position is not None:
        ra, dec = (Angle(each * u.deg) for each in times.position)
        lines += [
            f"RAJ {ra.to_string(u.hourangle, sep=':', precision=6)}",
            f"DECJ {dec.to_string(sep=':', precision=5)}",
        ]
    errors = [*spin_errors.tolist(), *[None] * (len(rotation.terms) - 1 - spin_errors.size)]
    lines += [
        _line(f"F{n}", _number(term), error)
        for n, (term, error) in enumerate(zip(rotation.terms[1:], errors, strict=True))
    ]
    lines += [f"PEPOCH {_date(rotation.epoch)}", f"START {mjd_text(ends[0])}", f"FINISH {mjd_text(ends[1])}"]
    pulse = rotation.seconds_at(rotation.epoch, np.zeros(1), np.zeros(1))[0][0]
    lines += [f"TZRMJD {_date(rotation.epoch + float(pulse))}", "TZRSITE @", "TZRFRQ 0"]
    lines += [] if rotation.orbit is None else _orbit_lines(rotation.orbit, orbit_errors)
    for number, (glitch, step_errors) in enumerate(zip(rotation.glitches, glitch_errors, strict=True), 1):
        lines += _glitch_lines(number, glitch, step_errors)
    with atomic(path, overwrite) as draft:
        draft.write_text("\n".join([*lines, ""]), encoding="ascii")
