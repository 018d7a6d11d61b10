"""Profiles and periodograms as a table of arrays and a dictionary of facts, whatever file holds them.

Exact numbers are stored as the text of fractions. Version 1 is the only one so far; a later one must
migrate older dictionaries in `restore`.
"""

from __future__ import annotations

from dataclasses import asdict
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._base import InputError
from ...candidates.table import Findings, Row
from ...engine.grid import Axis, Grid
from ...inputs.clock import Instant
from ...inputs.units import DisplayUnits
from ...profiles import BinnedPoissonProfile, GaussianProfile, Profile
from ...searches.periodogram import Periodogram, Verdict
from ...stats.false_alarms import FalseAlarmModel
from ...timing.ephemeris import Ephemeris
from ...timing.par import TimingModel

if TYPE_CHECKING:
    from astropy.table import Table

VERSION = 1
_SUMS = ("sum_total", "sum_variance", "sum_exposure")


def capture(item: Profile | Periodogram) -> tuple[Table, dict[str, Any]]:
    table, facts = _of_profile(item) if isinstance(item, Profile) else _of_periodogram(item)
    return table, {"version": VERSION, **facts, "meta": item.meta}


def require_known(version: Any) -> None:
    if not isinstance(version, int) or version > VERSION:
        raise InputError(
            f"The file has format version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade stingray-profiles."
        )


def restore(table: Table, facts: dict[str, Any]) -> Profile | Periodogram:
    require_known(facts["version"])
    if len(table) != facts["rows"]:
        raise InputError(f"The file is truncated: it has {len(table)} of its {facts['rows']} rows.")
    item = _periodogram(table, facts) if facts["kind"] == "Periodogram" else _profile(table, facts)
    item.meta = dict(facts["meta"])
    return item


def _array(table: Table, name: str, kind: type = float) -> Any:
    """A column with its rows along the last axis."""
    return np.ascontiguousarray(np.moveaxis(np.asarray(table[name], kind), 0, -1))


def _of_instant(instant: Instant) -> dict[str, Any]:
    mjdref = None if instant.mjdref is None else str(instant.mjdref)
    return {"seconds": str(instant.seconds), "mjdref": mjdref, "scale": instant.scale, "dated": instant.dated}


def _instant(facts: dict[str, Any]) -> Instant:
    mjdref = None if facts["mjdref"] is None else Fraction(facts["mjdref"])
    return Instant(Fraction(facts["seconds"]), mjdref, facts["scale"], facts["dated"])


def _of_units(units: DisplayUnits) -> dict[str, Any]:
    return {"period": units.period.to_string(), "bare": units.bare, "asked_as_period": units.asked_as_period}


def _units(facts: dict[str, Any]) -> DisplayUnits:
    return DisplayUnits(u.Unit(facts["period"]), facts["bare"], facts["asked_as_period"])


def _of_ephemeris(ephemeris: Ephemeris) -> dict[str, Any]:
    return {
        "terms": [str(term) for term in ephemeris._terms],
        "epoch": ephemeris._epoch and _of_instant(ephemeris._epoch),
        "bare_epoch": ephemeris._bare_epoch,
        "units": _of_units(ephemeris._units),
        "par": ephemeris._model and ephemeris._model.text,
    }


def _ephemeris(facts: dict[str, Any]) -> Ephemeris:
    phase0, *rates = map(Fraction, facts["terms"])
    return Ephemeris(*rates, phase0=phase0, epoch=facts["epoch"] and _instant(facts["epoch"]))._replace(  # type: ignore[arg-type]
        _bare_epoch=facts["bare_epoch"],
        _units=_units(facts["units"]),
        _model=facts["par"] and TimingModel(facts["par"]),
    )


def _of_profile(profile: Profile) -> tuple[Table, dict[str, Any]]:
    from astropy.table import Table

    table = Table(dict(profile.to_table().columns))  # for people; the sums are what is read back
    for name, part in zip(_SUMS, profile._arrays, strict=True):
        table[name] = np.moveaxis(part, -1, 0)
    facts: dict[str, Any] = {"rows": profile.nbin, "shape": list(profile._total.shape)}
    facts["ephemeris"] = profile.ephemeris and _of_ephemeris(profile.ephemeris)
    if isinstance(profile, BinnedPoissonProfile):
        return table, facts | {"kind": "BinnedPoissonProfile", "timed": profile._timed}
    assert isinstance(profile, GaussianProfile)
    return table, facts | {
        "kind": "GaussianProfile",
        "unit": profile._unit.to_string(),
        "combine": profile._combine,
        "samples_per_bin": profile.samples_per_bin,
        "noise_dof": profile._noise_dof,
    }


def _profile(table: Table, facts: dict[str, Any]) -> Profile:
    profile: Any
    if facts["kind"] == "BinnedPoissonProfile":
        profile = BinnedPoissonProfile.__new__(BinnedPoissonProfile)
        profile._timed = facts["timed"]
    else:
        profile = GaussianProfile.__new__(GaussianProfile)
        profile._unit, profile._combine = u.Unit(facts["unit"]), facts["combine"]
        profile.samples_per_bin, profile._noise_dof = facts["samples_per_bin"], facts["noise_dof"]
    sums = [_array(table, name).reshape(facts["shape"]) for name in _SUMS]
    if not np.isfinite(sums).all():
        raise InputError("The file is damaged: its sums are not finite.")
    return profile._fill(*sums, facts["ephemeris"] and _ephemeris(facts["ephemeris"]), None)


def _of_findings(found: Findings) -> dict[str, Any]:
    return {"rows": [asdict(row) for row in found.rows], "doubts": found.doubts}


def _findings(facts: dict[str, Any]) -> Findings:
    return Findings([Row(**row) for row in facts["rows"]], facts["doubts"])


def _of_periodogram(periodogram: Periodogram) -> tuple[Table, dict[str, Any]]:
    from astropy.table import Table

    grid, verdict = periodogram._grid, periodogram._verdict()
    table = Table({"frequency": periodogram.frequency, "power": periodogram.power.T})
    if periodogram._detail is not None:
        table["nharm" if periodogram.statistic == "h" else "logp"] = periodogram._detail.T
    if grid.frequency.listed is not None:
        table["hertz"] = grid.frequency.as_given(grid.frequency.listed)
    law = verdict.law and {
        name: np.array(value) if isinstance(value, np.ndarray) else value for name, value in asdict(verdict.law).items()
    }
    return table, {
        "kind": "Periodogram",
        "rows": len(table),
        "shape": list(periodogram.power.shape),
        "statistic": periodogram.statistic,
        "size": periodogram._size,
        "start": grid.frequency.start,
        "step": grid.frequency.step,
        "fdot": grid.fdot.as_given(grid.fdot[:]).tolist(),
        "units": _of_units(periodogram._units),
        "epoch": _of_instant(periodogram._epoch),
        "law": law,
        "best": _of_findings(verdict.best),
        "found": _of_findings(verdict.found),
        "noise_doubts": verdict.noise_doubts,
    }


def _periodogram(table: Table, facts: dict[str, Any]) -> Periodogram:
    listed, shape = "hertz" in table.colnames, facts["shape"]
    frequency = Axis.of(_array(table, "hertz")) if listed else Axis(facts["start"], facts["step"], len(table))
    details = (
        _array(table, name, kind).reshape(shape)
        for name, kind in (("nharm", np.int16), ("logp", float))
        if name in table.colnames
    )
    law = facts["law"] and FalseAlarmModel(**facts["law"])
    return Periodogram(
        facts["statistic"], facts["size"], Grid(frequency, Axis.of(np.array(facts["fdot"], float))),
        _array(table, "power").reshape(shape), next(details, None), _units(facts["units"]), _instant(facts["epoch"]),
        Verdict(law, _findings(facts["best"]), _findings(facts["found"]), facts["noise_doubts"]),
    )  # fmt: skip
