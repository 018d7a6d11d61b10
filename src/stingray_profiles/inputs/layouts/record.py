"""The records that describe one archive's data product.

A list of columns is written as one string of names separated by spaces, in order of preference.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._base import Array
from .. import columns

# These values, and any spelling of zero, mean that a flag is not set.
_UNSET = ("", "false", "f", "no", "g", "good", "ok", "nan", "null")
_ZERO = re.compile(r"[-+']?0*[.,]?0*(e[-+]?0+)?")


def find(names: Sequence[str], wanted: str) -> str | None:
    """Return the first of the wanted columns that the file has, ignoring case and punctuation, or None."""
    return next((name for each in wanted.split() for name in names if columns.key(name) == columns.key(each)), None)


@dataclass(frozen=True)
class Flag:
    """A quality column that excludes rows. By default, a row is excluded wherever the flag is set."""

    column: str
    bits: int = 0  # If given, only these bits exclude a row.
    good: str = ""  # If given, any value other than these excludes a row.
    bad: str = ""  # If given, only these values exclude a row.
    least: float | None = None  # If given, a value below `least` or above `most` excludes a row.
    most: float | None = None
    letter: int | None = None  # the position of this band's character, in a flag that has one for each band

    def passes(self, text: Array, numbers: Callable[[], Array]) -> Array:
        if self.bits:
            return np.nan_to_num(numbers()).astype(np.int64) & self.bits == 0
        if self.least is not None or self.most is not None:
            low, high = -np.inf if self.least is None else self.least, np.inf if self.most is None else self.most
            return ~((numbers() < low) | (numbers() > high))
        labels, which = np.unique(text, return_inverse=True)
        return np.array([self._is_good(label.lower()) for label in labels.tolist()])[which]

    def _is_good(self, label: str) -> bool:
        label = label if self.letter is None else label[self.letter : self.letter + 1]
        if self.good or self.bad:
            label = re.sub(r"\.0*$", "", label)
            return label in self.good.lower().split() if self.good else label not in self.bad.lower().split()
        return label in _UNSET or bool(_ZERO.fullmatch(label))

    def __str__(self) -> str:
        rules = {
            f"& {self.bits}": self.bits,
            f"not {' or '.join(self.good.split())}": self.good,
            f"= {' or '.join(self.bad.split())}": self.bad,
            f"< {self.least}": self.least is not None,
            f"> {self.most}": self.most is not None,
        }
        return f"``{self.column.split()[0]}`` {next((rule for rule, given in rules.items() if given), 'set')}"


class OwnColumns(NamedTuple):
    """The columns and flags of one band, in a table that has the bands side by side."""

    time: str
    flux: str
    flags: tuple[Flag, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    source: str  # what this record was checked against

    # A file has this layout if it matches all of the following fields that are given.
    marks: str = ""  # columns that the file must have
    header: Mapping[str, str] = field(default_factory=dict)  # keywords, with a pattern for each value
    file: str = ""  # a pattern for the file's name
    positions: str = ""  # the names of its first columns, in a file without a header
    fewest: int = 0  # the fewest columns in a file without a header, if more than `positions` names

    # What the file states about its times overrides these fields. If neither says, the column's name is used.
    time: str = ""
    days: bool = False
    zero: str | None = None  # the Julian date from which the times are counted
    scale: str | None = None
    frame: str | None = None

    flux: str = ""  # the flux columns, each written "flux/error", or "flux/" if it has no error column
    in_file_order: bool = False  # whether the file's order of flux columns sets the preference, instead of `flux`
    unit: str | None = None
    zero_point: str = ""  # the column with the magnitude of a flux of 1 in each row; fluxes are then converted to µJy
    exposure: str = ""
    band: str = ""
    band_names: Mapping[str, str] = field(default_factory=dict)
    bands: Mapping[str, OwnColumns] = field(default_factory=dict)
    groups: str = ""
    star: str = "StarName Star Object ObjectName Target"  # the column that names the star in each row
    mission: str = ""  # the mission, whose known instrumental periods are looked up
    flags: tuple[Flag, ...] = ()
    limits: tuple[Flag, ...] = ()  # flags that mark non-detections, which are left out even with quality=False

    def fits(self, names: Sequence[str], header: Mapping[str, str], file: str) -> bool:
        return (
            all(find(names, mark) for mark in self.marks.split())
            and all(re.search(pattern, header.get(key, ""), re.I) for key, pattern in self.header.items())
            and bool(re.match(self.file, file, re.I))
        )

    @property
    def fewest_columns(self) -> int:
        """The fewest columns that a file without column names must have to match this layout.

        If header keywords identify the product, the file needs only the columns up to the last of `marks`.
        """
        names = self.positions.split()
        return self.fewest or (1 + max(map(names.index, self.marks.split())) if self.header else len(names))

    def in_band(self, band: str) -> "Layout":
        own = self.bands[band]
        return replace(self, time=own.time, flux=own.flux, flags=self.flags + own.flags, bands={})

    def measurements(self, names: Sequence[str]) -> dict[str, str | None]:
        """Return the flux columns that the file has, in order of preference, each mapped to its error column."""
        found: dict[str, str | None] = {}
        for flux, _, error in (each.partition("/") for each in self.flux.split()):
            if name := find(names, flux):
                found[name] = found.get(name) or find(names, error)
        return found
