"""The selection of the rows of a table that are real measurements in the requested band."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..._base import Array, InputError
from ..._spelling import as_given, keyword
from .. import columns
from ..layouts.record import Flag, Layout, find
from .choice import Asked
from .sheet import Sheet

_PLACEHOLDERS = (9.99, 9.999, 29.999, 99.0, 99.9, 99.99, 99.999, 99.9999, 999.0, 999.9, 999.99, 9999.0, 99999.0)


@dataclass
class Kept:
    """A mask of the rows that are kept, with the number left out for each reason."""

    rows: Array
    left_out: dict[str, int] = field(default_factory=dict)

    def only(self, good: Array, why: str) -> None:
        self.left_out[why] = self.left_out.get(why, 0) + int(np.sum(self.rows & ~good))
        self.rows = self.rows & good

    @property
    def reasons(self) -> str:
        """The number of rows that were left out for each reason, in words."""
        return ", ".join(f"{count} {why}" for why, count in self.left_out.items() if count)

    def require_some(self, error: type[InputError] = InputError) -> None:
        if not self.rows.any():
            raise error(f"There are no data: all rows are left out ({self.reasons}).")


def unflagged(sheet: Sheet, flags: tuple[Flag, ...]) -> Array:
    good = np.ones(sheet.size, bool)
    for flag in flags:
        if name := find(list(sheet.columns), flag.column):
            good &= flag.passes(sheet.text(name), partial(sheet.numbers, name))
    return good


def bands_of(sheet: Sheet, layout: Layout) -> tuple[str | None, Array]:
    """Return the name of the band column (or None), and the usual name of each row's band."""
    name = find(list(sheet.columns), layout.band) or (layout.band if layout.band in sheet.columns else None)
    if name is None:
        return None, np.zeros(sheet.size, "U1")
    labels, which = np.unique(sheet.text(name), return_inverse=True)
    return name, np.array([layout.band_names.get(label, label) for label in labels.tolist()])[which]


def chosen_band(sheet: Sheet, layout: Layout, asked: Asked, among: Array) -> tuple[Array, str | None]:
    """Return a mask of the rows in one band, and the band's name. Only bands in the rows `among` can be chosen."""
    (name, labels), band = bands_of(sheet, layout), asked.band
    if name is None and band not in (None, "all"):
        raise InputError(
            f"{keyword('band', band)} was given, but no column names a band: {columns.listed(list(sheet.columns))}."
        )
    if name is None or band == "all":
        return np.ones(sheet.size, bool), None
    bands, wanted = np.unique(labels[among]).tolist(), layout.band_names.get(str(band), str(band))
    # Case matters only where it distinguishes two bands, such as R and r. ZTF's g is spelled zg or ZTF_g.
    spelled = [each for each in bands if each.lower() in (wanted.lower(), f"z{wanted}", f"ztf_{wanted}")]
    chosen = bands if band is None else [wanted] if wanted in bands else spelled
    if len(chosen) != 1:
        lead = "The table mixes" if band is None else f"There is no band {as_given(band)} among"
        advice = f'Choose one, or "all", with {keyword("band")}'
        advice = f"Select one, or pass {keyword('groups', name)}" if asked.in_memory else advice
        raise InputError(f"{lead} the bands {columns.listed(bands)} in the column {name!r}. {advice}.")
    return labels == chosen[0], chosen[0]


def chosen_star(sheet: Sheet, layout: Layout, asked: Asked, groups: str | None) -> tuple[Array, str | None]:
    """Return a mask of one star's rows, and its name if one was chosen. Case and spaces in names are ignored."""
    name, star = find(list(sheet.columns), layout.star), asked.star
    if name is None and star not in (None, "all"):
        raise InputError(
            f"{keyword('star', star)} was given, but no column names a star: {columns.listed(list(sheet.columns))}."
        )
    if name is None or star == "all" or (star is None and name == groups):
        return np.ones(sheet.size, bool), None
    spellings, which = np.unique(sheet.text(name), return_inverse=True)
    keys = np.array(["".join(each.upper().split()) for each in [*spellings.tolist(), str(star)]])
    stars = {key: spelling for key, spelling in zip(keys, spellings.tolist(), strict=False) if key}
    if star is None and len(stars) < 2:
        return np.ones(sheet.size, bool), None
    if star is None or keys[-1] not in stars:
        lead = "The table mixes" if star is None else f"There is no star {as_given(star)} among"
        advice = f'Choose one with {keyword("star")}, or "all" if those are names of one star'
        advice = "Select one, or remove the column if those are names of one star" if asked.in_memory else advice
        raise InputError(f"{lead} the stars {columns.listed(list(stars.values()))} in the column {name!r}. {advice}.")
    return keys[which] == keys[-1], stars[keys[-1]]


def _is_placeholder(values: Array) -> Array:
    return np.asarray(np.isclose(np.abs(values)[:, None], _PLACEHOLDERS, rtol=1e-7, atol=0).any(axis=1))


def are_errors(errors: Array, flux: Array) -> bool:
    """Return whether at least half of the rows have a real error.

    Visual estimates have no error, or a placeholder that is far larger than their scatter.
    """
    spread = np.ptp(known) if (known := flux[np.isfinite(flux) & ~_is_placeholder(flux)]).size else 0.0
    fake = _is_placeholder(errors) & (errors > 3 * spread)
    return bool(errors.size and np.mean((errors > 0) & ~fake) >= 0.5)


def placeholders(values: Array, kept: Array, magnitudes: bool) -> Array:
    """Return a mask of placeholder values such as 99.99, except those that lie near the range of the real values."""
    suspect = _is_placeholder(values)
    others = values[kept & ~suspect]
    if not others.size:
        return suspect & magnitudes & (np.abs(values) > 90)
    low, high = np.percentile(others, [1, 99])
    far = (values < low - 3 * (high - low)) | (values > high + 3 * (high - low))
    # If all the other values are whole numbers, a positive whole number such as 99 is taken to be a real count.
    return suspect & far & ((np.rint(values) != values) | (values < 0) | bool(np.any(others % 1)))
