"""Identification of a table's time, flux and error columns from the names that observers commonly use."""

import re
from collections.abc import Sequence
from itertools import combinations

from .._base import InputError
from .._spelling import as_given, keyword
from .._types import Column

# The names are listed in order of preference, and are compared in lower case without punctuation.
TIME = (
    "bjdtdb bjd bjdutc bmjd btjd bkjd barytime hjd hjdutc mhjd hmjd time timebincenter jd jdutc mjd "
    "obsmjd mjdobs obsjd juliandate t times arrivaltime toa met"
).split()
FLUX = (
    "pdcsapflux mag magnitude magpsf psfmag flux sapflux rate rate1 countrate netrate counts count intensity "
    "brightness signal value vmag gmag rmag imag bmag y"
).split()
ERROR = "error err error1 errors uncertainty uncert sigma unc e dy".split()
BAND = "band filter filtercode passband fid filt filterid photfilter".split()
QUALITY = "catflags quality sapquality rejectedbyphotometry rejectedbyvariability flag flags".split()
WEIGHT = "weight weights w prob probability".split()
PHOTON = "pi pha energy detid ccdid ccdnr pulsephase channel".split()
FEW = 5  # In a table with more columns than this, a name such as y or e could mean anything.
# These patterns guess from its name what any other column holds.
ROLE_PATTERNS = {
    "errors": r"err|unc|^sig|^e_|sigma",
    "flags": r"flag|qual|reject|grade|upper|mask|valid",
    "bands": r"band|filt|^tel|instr|camera",
    "exposure": r"expos|exptime|fracexp|livetime",
}


def certain(choices: Sequence[str]) -> list[str]:
    """Return the names among `choices` that mean the same in any table."""
    return [choice for choice in choices if len(choice) > 1 and choice not in ("dy", "value", "signal", "sigma")]


def trusted(choices: Sequence[str], width: int) -> Sequence[str]:
    """Return the names among `choices` that are unambiguous in a table of `width` columns."""
    return choices if width <= FEW else certain(choices)


def suggests(name: str) -> str | None:
    return next((kind for kind, pattern in ROLE_PATTERNS.items() if re.search(pattern, name.lower())), None)


def key(name: str) -> str:
    """Return a column name in lower case, without punctuation or a trailing unit in brackets."""
    return re.sub(r"[^a-z0-9]", "", re.sub(r"(?<=\S)\s*[(\[].*[)\]]\s*$", "", name.lower()))


def time_key(name: str) -> str:
    """Return the `key` of a column name, also without a date offset such as that in HJD-2450000."""
    return re.sub(r"(?<=jd)24\d{5,6}$", "", key(name))


def usual(names: Sequence[str], choices: Sequence[str]) -> str | None:
    """Return the column name that matches the earliest of `choices`, or None if none matches."""
    for choice in choices:
        found = [name for name in names if time_key(name) == choice]
        if len(found) > 1:
            raise InputError(f"The columns {listed(found)} could be the same thing. Name the one to use.")
        if found:
            return found[0]
    return None


def named(names: Sequence[str], wanted: Column, option: str) -> str:
    """Return the name of the column that the user asked for, by name (ignoring case) or by position from 0."""
    if isinstance(wanted, str) and wanted in names:
        return wanted
    if isinstance(wanted, int) and not isinstance(wanted, bool) and 0 <= wanted < len(names):
        return names[wanted]
    found = [name for name in names if name.lower() == str(wanted).lower()]
    if len(found) != 1:
        raise InputError(
            f"There is no column {as_given(wanted)} for {keyword(option)}. The columns are {listed(names)}."
        )
    return found[0]


def error_of(names: Sequence[str], flux: str) -> str | None:
    """Return the name of the column that holds the errors of `flux`, or None if there is none."""
    stem = key(flux)
    stems = [stem, "mag"] if "mag" in stem else [stem]
    forms = ("{}err", "{}error", "e{}", "err{}", "{}unc", "{}uncertainty", "sigma{}", "{}sigma", "d{}")
    extra = {"magpsf": ["sigmapsf"], "mag": ["merr"], "magnitude": ["merr"]}.get(stem, [])
    own = [form.format(each) for each in stems for form in forms]
    return usual(
        [name for name in names if name != flux], own + extra + (ERROR if len(names) < FEW else certain(ERROR))
    )


def measurement(
    names: Sequence[str], time: str, flux: Column | None, error: Column | bool | None, photons: bool = False
) -> tuple[str | None, str | None]:
    """Return the names of the flux and error columns. A flux of None means that the rows are photons."""
    # In lightkurve's tables, "flux" is the processed flux, and the mission's own column stays beside it.
    others = [name for name in names if name != time and not (name == "pdcsap_flux" and "flux" in names)]
    if flux is not None:
        flux = named(names, flux, "flux")
    elif photons or any(key(name) in PHOTON for name in others):
        flux = None if photons else usual(others, certain(FLUX))
    elif others:
        flux = usual(others, trusted(FLUX, len(names))) or _only_choice(others)
        if flux is None:
            raise InputError(
                f"Cannot tell which of the columns {listed(others)} is the flux. Name it with {keyword('flux')}, or "
                f"pass {keyword('weights')} or the times alone if the rows are photons."
            )
    if error is False:
        return flux, None
    if error is not None:
        if flux is None:
            raise InputError(
                f"{keyword('error')} needs a flux, and there is none. Name its column with {keyword('flux')}."
            )
        return flux, named(names, error, "error")
    return flux, flux and error_of(others, flux)


def require_distinct(**roles: str | None) -> None:
    """Raise an error if one column has two roles, such as both the time and the flux."""
    for (role, name), (other, same) in combinations(roles.items(), 2):
        if name is not None and name == same:
            raise InputError(
                f"The column {name!r} cannot be both the {role} and the {other}. Name another with {keyword(other)}."
            )


def _only_choice(names: Sequence[str]) -> str | None:
    """Return the only column (apart from its errors) as the flux, unless its name shows that it is something else."""
    if len(names) == 1 or (len(names) == 2 and error_of(names, names[0])):
        return None if key(names[0]) in (*WEIGHT, *ERROR, *BAND, *QUALITY, *TIME) else names[0]
    return None


def counts_days(name: str) -> bool:
    """Return whether the name of a time column implies that it is in days."""
    return "jd" in time_key(name) or time_key(name) == "juliandate"


def listed(names: Sequence[object]) -> str:
    return ", ".join(repr(str(name)) for name in names[:40]) + (" …" if len(names) > 40 else "")
