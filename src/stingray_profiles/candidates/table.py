"""Candidates as plain rows, and as the table that users see."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._base import Array, InputError, warn
from .._spelling import as_given, named
from ..inputs.units import DisplayUnits
from ..series.trial import Trial
from ..stats.distributions import sigma_of
from ..stats.thresholds import USUAL
from ..timing.templates import Parameter

if TYPE_CHECKING:
    from astropy.table import QTable

_DECIMALS = {"power": 2, "logp": 2, "sigma": 2, "sigma_white": 2, "confidence": 3}
_SMALLEST_WITHOUT_EXPONENT = 1e-4  # smaller values get an exponent


@dataclass(frozen=True)
class Row:
    """One candidate, in SI."""

    trial: Trial
    errors: Array  # of the trial's vector
    power: float
    nharm: int
    logp: float
    logp_white: float
    confidence: float
    harmonic_of: int = -1
    relation: str = ""
    quality: float = np.inf  # the frequency over the full width, where a width was measured
    rms: float = np.nan  # as a fraction of the mean


@dataclass(frozen=True)
class Candidates:
    """Candidates, signals first, and what the user should be warned of."""

    rows: list[Row]
    warnings: list[str]
    noise: str = ""  # the value of noise= that gives the same rows, if it is known

    @property
    def sources(self) -> list[Row]:
        """The rows that are sources in themselves, and not peaks that another one causes. They come first."""
        return [row for number, row in enumerate(self.rows) if row.harmonic_of in (-1, number)]

    def above(self, threshold: float) -> Candidates:
        """Return the candidates whose log p is at most `threshold`, and whose signal's is too."""
        kept = [
            number
            for number, row in enumerate(self.rows)
            if row.logp <= threshold and (row.harmonic_of < 0 or self.rows[row.harmonic_of].logp <= threshold)
        ]
        new = {old: new for new, old in enumerate(kept)} | {-1: -1}
        rows = [replace(self.rows[old], harmonic_of=new[self.rows[old].harmonic_of]) for old in kept]
        # Warnings of a source with no significant period still hold when its rows are gone; those of a signal do not.
        are_due = bool(rows) or all(row.logp > USUAL for row in self.rows)
        return Candidates(rows, self.warnings if are_due else [], self.noise)

    def table(self, parameters: tuple[Parameter, ...], units: DisplayUnits) -> QTable:
        """Return the table in the user's units, and give the warnings."""
        from .._tables import Results

        for message in dict.fromkeys(self.warnings):
            warn(message)
        shape = len(self.rows), 1 + len(parameters)
        values = np.reshape([row.trial.vector for row in self.rows], shape).T
        errors = np.reshape([row.errors for row in self.rows], shape).T
        table = Results()
        table["frequency"], table["frequency_err"] = units.restore(values[0]), units.restore(errors[0])
        table["period"] = 1 / values[0] / units.seconds * units.period
        for each, value, error in zip(parameters, values[1:], errors[1:], strict=True):
            table[each.name], table[f"{each.name}_err"] = each.shown(value, units), each.shown(error, units)
        for name, kind in (("power", float), ("nharm", int), ("logp", float)):
            table[name] = np.array([getattr(row, name) for row in self.rows], kind)
        table["sigma"] = sigma_of(table["logp"].data)
        table["harmonic_of"] = np.array([row.harmonic_of for row in self.rows], int)
        table["sigma_white"] = sigma_of(np.array([row.logp_white for row in self.rows], float))
        table["relation"] = np.array([row.relation for row in self.rows], "U14")
        table["period_err"] = table["period"] * errors[0] / values[0]
        table["confidence"] = np.array([row.confidence for row in self.rows], float)
        for name in ("quality", "rms"):
            table[name] = np.array([getattr(row, name) for row in self.rows], float)
            table[name].info.format = ".3g"
        table["logp"].info.description = "natural logarithm of the p-value of the whole search"
        return with_formats(table)


def with_formats(table: QTable) -> QTable:
    """Set each column to print down to the second digit of its smallest error."""
    for name in table.colnames:
        if name.endswith("_err"):
            table[name].info.format = ".2g"
        elif name in _DECIMALS:
            table[name].info.format = f".{_DECIMALS[name]}f"
        elif f"{name}_err" in table.colnames and hasattr(table[name], "unit"):
            values, errors = np.abs(table[name].value), table[f"{name}_err"].value
            table[name].info.format = format_for(values[errors > 0], errors[errors > 0])
    return table


def format_for(values: Array, errors: Array) -> str:
    if not errors.size:
        return ".12g"
    decimals = int(1 - np.floor(np.log10(errors.min())))
    if values.max() >= _SMALLEST_WITHOUT_EXPONENT:
        return f".{min(max(decimals, 0), 16)}f"
    return f".{np.clip(np.floor(np.log10(np.maximum(values / errors, 1).max())) + 2, 1, 15):.0f}e"


def with_error(value: float, error: float) -> str:
    """Return a value and its error as text, rounded to two digits of the error."""
    if not 0 < error < np.inf:
        return f"{value:.9g}"
    form = format_for(np.array([abs(value)]), np.array([error]))
    return f"{value:{form}} ± {error:{form if form.endswith('f') else '.2g'}}"


def threshold_of(max_pvalue: float) -> float:
    if not 0 < max_pvalue <= 1:
        raise InputError(f"{named('max_pvalue')} must be above 0 and at most 1, not {as_given(max_pvalue)}.")
    return float(np.log(max_pvalue))
