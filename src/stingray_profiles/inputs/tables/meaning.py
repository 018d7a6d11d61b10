"""The one decision on which columns and rows of a table hold the data, and in what unit."""

import re
from functools import reduce
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._base import Array, InputError
from ..._spelling import as_given, keyword
from ..._types import Unit
from .. import columns
from ..counts import are_raw_counts
from ..layouts.record import Layout, find
from ..units import in_unit, is_magnitude, unit_from
from .choice import Asked, Roles, roles_of
from .rows import Kept, are_errors, bands_of, chosen_band, chosen_star, placeholders, unflagged
from .sheet import Sheet

_MICROJANSKY = 23.9  # the AB magnitude of 1 µJy


class Meaning(NamedTuple):
    """What a table holds, apart from its times, which `stamps.py` interprets."""

    roles: Roles
    kept: Kept
    values: dict[str, Array]  # the "flux" and its "error", or the photons' "weights", in all the rows
    unit: Unit | None  # the unit of the flux
    group_columns: list[str]
    labels: Array  # each row's group, if there are any `group_columns`
    star: str | None
    band: str | None


def meaning_of(sheet: Sheet, layout: Layout, asked: Asked) -> Meaning:
    """Return the roles of a table's columns, their values, and the rows that are real measurements."""
    roles = roles_of(sheet, layout, asked)
    kept = Kept(np.ones(sheet.size, bool), {"malformed": sheet.malformed})
    grouped = None if asked.groups is None else columns.named(list(sheet.columns), asked.groups, "groups")
    of_star, star = chosen_star(sheet, layout, asked, grouped)
    kept.only(of_star, "of other stars")
    in_band, band = chosen_band(sheet, layout, asked, of_star)
    kept.only(in_band, "in other bands")
    if asked.quality:
        kept.only(unflagged(sheet, layout.flags), "flagged")
    values, unit = _values(sheet, layout, roles, asked.flux_unit, kept)
    return Meaning(roles, kept, values, unit, *_group_labels(sheet, layout, asked), star, band)


def _values(
    sheet: Sheet, layout: Layout, roles: Roles, given: Unit | str | None, kept: Kept
) -> tuple[dict[str, Array], Unit | None]:
    """Return the flux and its errors (or the photon weights) by role, and the unit of the flux.

    Rows that hold limits, missing values, placeholders or errors of zero or less are removed from `kept`.
    """
    values = {role: sheet.numbers(name) for role, name in roles._asdict().items() if name and role != "time"}
    if roles.flux is None and given is not None:
        raise InputError(f"{keyword('flux_unit')} needs a flux, and these rows are photons.")
    unit = None if roles.flux is None else _unit(sheet, layout, roles.flux, given)
    if "flux" in values:
        kept.only(~np.isinf(values["flux"]) & unflagged(sheet, layout.limits), "limits")
    if "error" in values:
        own = sheet.unit(roles.error or "") if given is None and sheet.unit(roles.flux or "") else None
        values["error"] = in_unit(values["error"] * (own or 1), unit, "errors", "flux")
        flux, error = values["flux"][kept.rows], values["error"][kept.rows]
        are_counts = columns.key(roles.flux or "") in ("counts", "count") and are_raw_counts(flux, error)
        if are_counts or not are_errors(error, flux):
            del values["error"]
    if "flux" in values and (zero_point := find(list(sheet.columns), layout.zero_point)):
        scale, unit = 10 ** (0.4 * (_MICROJANSKY - sheet.numbers(zero_point))), u.uJy
        values = {role: each * scale for role, each in values.items()}
    for each in values.values():
        kept.only(np.isfinite(each), "with a missing value")
    for role in values.keys() - {"weights"}:
        kept.only(~placeholders(values[role], kept.rows, is_magnitude(unit)), "placeholders")
    if "error" in values:
        kept.only(values["error"] > 0, "with an error of zero or less")
    return values, unit


def _unit(sheet: Sheet, layout: Layout, flux: str, given: Unit | str | None) -> Unit | None:
    if given is not None:
        unit = unit_from(given) if isinstance(given, str) else given
        if not isinstance(unit, u.UnitBase | u.FunctionUnitBase):
            raise InputError(f"{keyword('flux_unit')} must be a unit, such as 'mag' or 'mJy', not {as_given(given)}.")
        return unit
    is_mag = re.search("mag(?!e|net)", flux.lower()) or flux == "m"
    return sheet.unit(flux) or (
        u.mag if is_mag else unit_from(layout.unit if flux in layout.measurements([flux]) else None)
    )


def _group_labels(sheet: Sheet, layout: Layout, asked: Asked) -> tuple[list[str], Array]:
    """Return the names of the columns that define the groups, if any, and each row's group label."""
    names, (band, bands) = list(sheet.columns), bands_of(sheet, layout)
    own = find(names, layout.groups) if asked.groups is None else columns.named(names, asked.groups, "groups")
    labels = ({own: sheet.text(own)} if own else {}) | ({band: bands} if band and asked.band == "all" else {})
    return list(labels), reduce(lambda first, second: first + " " + second, labels.values() or [bands])
