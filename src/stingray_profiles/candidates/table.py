"""Candidates as plain rows, and as the table that users see."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import numpy as np

from .._base import InputError, warn
from ..inputs.clock import Instant
from ..inputs.units import DisplayUnits
from ..stats.distributions import sigma_of

if TYPE_CHECKING:
    from astropy.table import QTable


@dataclass(frozen=True)
class Row:
    """One candidate, in SI."""

    frequency: float
    fdot: float
    frequency_err: float
    fdot_err: float
    power: float
    nharm: int
    logp: float
    harmonic_of: int = -1


@dataclass(frozen=True)
class Findings:
    """Candidates, signals first, and what the user should be warned of."""

    rows: list[Row]
    doubts: list[str]

    def above(self, threshold: float) -> Findings:
        """Those whose log p is at most `threshold`, and whose signal's is too."""
        kept = [
            number
            for number, row in enumerate(self.rows)
            if row.logp <= threshold and (row.harmonic_of < 0 or self.rows[row.harmonic_of].logp <= threshold)
        ]
        new = {old: new for new, old in enumerate(kept)} | {-1: -1}
        rows = [replace(self.rows[old], harmonic_of=new[self.rows[old].harmonic_of]) for old in kept]
        return Findings(rows, self.doubts if rows else [])

    def table(self, units: DisplayUnits, epoch: Instant, statistic: str) -> QTable:
        """In the user's units. Warns of the doubts."""
        from astropy.table import QTable

        for doubt in self.doubts:
            warn(doubt)
        column = {
            each.name: np.array([getattr(row, each.name) for row in self.rows], each.type) for each in fields(Row)
        }
        table = QTable(
            {
                "frequency": units.restore(column["frequency"]),
                "frequency_err": units.restore(column["frequency_err"]),
                "period": 1 / column["frequency"] / units.seconds * units.period,
                "fdot": units.restore(column["fdot"], 1),
                "fdot_err": units.restore(column["fdot_err"], 1),
                **{name: column[name] for name in ("power", "nharm", "logp")},
                "sigma": sigma_of(column["logp"]),
                "harmonic_of": column["harmonic_of"],
            },
            meta={"statistic": statistic, "epoch": epoch.show(units.clock)},
        )
        for name, style in {
            "frequency_err": ".2g",
            "fdot_err": ".2g",
            "power": ".2f",
            "logp": ".2f",
            "sigma": ".2f",
        }.items():
            table[name].info.format = style
        return table


def threshold_of(max_pvalue: float) -> float:
    if not 0 < max_pvalue <= 1:
        raise InputError(f"max_pvalue must be above 0 and at most 1, not {max_pvalue!r}.")
    return float(np.log(max_pvalue))
