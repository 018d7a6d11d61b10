"""A table as it stands in a file or in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from astropy.time import Time

from ..._base import Array, InputError
from ..._types import Unit
from ..units import numbers, unit_from

if TYPE_CHECKING:
    from ...io.tables.delimited import Cells


@dataclass(frozen=True)
class Sheet:
    """Columns by name, with whatever the file's header says of them."""

    columns: dict[str, Array | Time]
    units: Mapping[str, str | Unit] = field(default_factory=dict)  # each column's unit, or the file's spelling of it
    header: Mapping[str, str] = field(default_factory=dict)  # keywords, in capitals
    cells: Cells | None = None  # the parsed text, if the columns are still text
    time_unit: Unit | None = None
    mjdref: Fraction | None = None
    zero: Fraction = Fraction(0)
    scale: str | None = None
    frame: str | None = None
    gti: Array | None = None  # seconds from the zero point of the time column

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def is_named(self) -> bool:
        return self.cells is None or self.cells.named

    @property
    def malformed(self) -> int:
        """The number of rows that could not be split into these columns."""
        return self.cells.malformed if self.cells else 0

    def renamed(self, names: list[str]) -> Sheet:
        found = dict(zip(names, self.columns.values(), strict=True))
        return replace(self, columns=found, cells=self.cells and replace(self.cells, columns=found, named=True))

    def unit(self, name: str) -> Unit | None:
        return unit_from(unit) if isinstance(unit := self.units.get(name), str) else unit

    def text(self, name: str) -> Array:
        values = np.asarray(self.columns[name])
        return np.char.strip(np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values.astype(str))

    def numbers(self, name: str) -> Array:
        """Return a column as numbers, with NaN for a missing value and infinity for an upper or lower limit."""
        values = self.cells.tidy(name).astype(float) if self.cells else self.columns[name]
        if (values := numbers(values, f"values of {name!r}")).ndim != 1:
            raise InputError(f"The column {name!r} holds several values in each row.")
        return values

    def filled(self, name: str) -> float:
        """Return the fraction of rows that have a value in a column."""
        values = self.columns[name] if isinstance(self.columns[name], Time) else np.asarray(self.columns[name])
        if isinstance(values, Time) or values.dtype.kind not in "fUS":
            return 1.0
        return float(np.mean(np.isfinite(values) if values.dtype.kind == "f" else np.char.str_len(values) > 0))
