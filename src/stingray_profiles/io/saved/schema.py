"""The saved form of profiles and periodograms in any file type: a table of arrays and a metadata dictionary ("facts").

This module defines the format: every key is spelled out here, and none is derived from the name of a field in the code.
docs/formats.rst says what each key means. Exact numbers are stored as the text of fractions. Any change needs a new
version, a step in `migrations.py`, and a fixture.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..._base import Array, InputError
from ...candidates.table import Candidates, Row
from ...engine.grid import Axis, Bank, Grid
from ...engine.statistic import Statistic
from ...inputs.clock import Instant
from ...inputs.units import DisplayUnits
from ...noise.pulse import PulseNoise
from ...noise.spectrum import HarmonicLevels
from ...profiles import Profile
from ...profiles.base import Sliced, bins_of, extras_of, roll_of, with_extras, with_roll
from ...profiles.bins import Bins, CountBins, FluxBins
from ...profiles.functions import profile_around
from ...searches.outcome import SavedOutcome
from ...searches.periodogram import Periodogram, parts_of
from ...searches.spectrum import Layout, Spectrum
from ...series.trial import Trial
from ...stats.false_alarms import FalseAlarmModel
from ...stats.measured_false_alarms import MeasuredFalseAlarms
from ...timing.ephemeris import Ephemeris, ephemeris_of, rotation_of
from ...timing.glitch import Glitch
from ...timing.kepler import Elements
from ...timing.par import TimingModel
from ...timing.rotation import Rotation
from ...timing.templates import parameters_of, template_of
from .migrations import Facts, migrated

if TYPE_CHECKING:
    from astropy.table import Table

# A file is written with the lowest format version that can hold it, so that earlier releases can open it if possible.
WHITE_PROFILE_VERSION, VERSION, ORBIT_VERSION, NEWEST_VERSION = 1, 2, 3, 4
_SUMS = ("sum_total", "sum_variance", "sum_exposure")


def capture(item: Profile | Periodogram) -> tuple[Table, Facts]:
    table, facts = _of_profile(item) if isinstance(item, Profile) else _of_periodogram(item)
    if (facts.get("ephemeris") or facts).get("orbit") or "slices" in facts:
        facts["version"] = max(facts["version"], ORBIT_VERSION)
    return table, facts | {"meta": item.meta}


def require_known(version: object) -> None:
    if not isinstance(version, int) or version > NEWEST_VERSION:
        raise InputError(
            f"The file has format version {version}, newer than the {NEWEST_VERSION} that this release reads. "
            "Upgrade stingray-profiles."
        )


def restore(table: Table, facts: Facts) -> Profile | Periodogram:
    require_known(facts["version"])
    if len(table) != facts["rows"]:
        raise InputError(f"The file is truncated: it has {len(table)} of its {facts['rows']} rows.")
    item = (_periodogram if facts["kind"] == "Periodogram" else _profile)(table, migrated(facts))
    item.meta = dict(facts["meta"])
    return item


def _array(table: Table, name: str, kind: type = float) -> Array:
    """Return a column as an array whose last axis runs over the rows of the table."""
    return np.ascontiguousarray(np.moveaxis(np.asarray(table[name], kind), 0, -1))


def _of_instant(instant: Instant) -> Facts:
    mjdref = None if instant.mjdref is None else str(instant.mjdref)
    return {"seconds": str(instant.seconds), "mjdref": mjdref, "scale": instant.scale, "dated": instant.dated}


def _instant(facts: Facts) -> Instant:
    mjdref = None if facts["mjdref"] is None else Fraction(facts["mjdref"])
    return Instant(Fraction(facts["seconds"]), mjdref, facts["scale"], facts["dated"])


def _of_units(units: DisplayUnits) -> Facts:
    return {"period": units.period.to_string(), "bare": units.bare, "asked_as_period": units.asked_as_period}


def _units(facts: Facts) -> DisplayUnits:
    return DisplayUnits(u.Unit(facts["period"]), facts["bare"], facts["asked_as_period"])


def _of_orbit(orbit: Elements | None) -> Facts:
    if orbit is None:
        return {}
    sizes = {"period": orbit.period, "asini": orbit.asini, "eccentricity": orbit.eccentricity, "omega": orbit.omega}
    changes = {"rates": list(orbit.rates), "rates_from": orbit.rates_from}
    return {"orbit": sizes | {"tasc": _of_instant(orbit.tasc), "bare_tasc": orbit.bare_tasc} | changes}


def _orbit(facts: Facts) -> Elements | None:
    if (orbit := facts.get("orbit")) is None:
        return None
    return Elements(
        period=orbit["period"],
        asini=orbit["asini"],
        tasc=_instant(orbit["tasc"]),
        eccentricity=orbit["eccentricity"],
        omega=orbit["omega"],
        rates=tuple(orbit["rates"]),
        rates_from=orbit["rates_from"],
        bare_tasc=orbit["bare_tasc"],
    )


def _of_glitch(glitch: Glitch) -> Facts:
    decay = {"decaying": glitch.decaying, "decay_time": glitch.decay_time}
    return {"epoch": _of_instant(glitch.epoch), "steps": list(glitch.steps)} | decay


def _glitch(facts: Facts) -> Glitch:
    return Glitch(_instant(facts["epoch"]), tuple(facts["steps"]), facts["decaying"], facts["decay_time"])


def _of_ephemeris(ephemeris: Ephemeris) -> Facts:
    rotation = rotation_of(ephemeris)
    return (
        {
            "terms": [str(term) for term in rotation.terms],
            "epoch": rotation.epoch and _of_instant(rotation.epoch),
            "bare_epoch": rotation.bare_epoch,
            "units": _of_units(rotation.units),
            "par": rotation.model and rotation.model.text,
            "nharm": rotation.nharm,
        }
        | _of_orbit(rotation.orbit)
        | ({"glitches": list(map(_of_glitch, rotation.glitches))} if rotation.glitches else {})
    )


def _ephemeris(facts: Facts) -> Ephemeris:
    terms, epoch = tuple(map(Fraction, facts["terms"])), facts["epoch"] and _instant(facts["epoch"])
    if not terms[1] > 0:
        raise InputError("The file is damaged: its frequency is not positive.")
    model = facts["par"] and TimingModel(facts["par"])
    rotation = Rotation(
        terms, epoch, _units(facts["units"]), facts["bare_epoch"], model, _orbit(facts), facts.get("nharm")
    )
    return ephemeris_of(replace(rotation, glitches=tuple(map(_glitch, facts.get("glitches", ())))))


def _of_levels(found: HarmonicLevels) -> Facts:
    return {"level": found.level.tolist(), "independent": found.independent.tolist(), "departs": found.departs.tolist()}


def _levels(facts: Facts) -> HarmonicLevels:
    return HarmonicLevels(
        np.array(facts["level"], float), np.array(facts["independent"], float), np.array(facts["departs"], bool)
    )


def _of_noise(noise: PulseNoise | None) -> Facts | None:
    if noise is None:
        return None
    return {
        "levels": _of_levels(noise.levels),
        "as_stated": noise.as_stated,
        "powers": None if noise.powers is None else noise.powers.tolist(),
        "tested": None if noise.tested is None else noise.tested.tolist(),
        "photons": float(noise.photons),
        "dead_time": noise.dead_time and _of_levels(noise.dead_time),
    }


def _noise(facts: Facts | None) -> PulseNoise | None:
    if facts is None:
        return None
    return PulseNoise(
        levels=_levels(facts["levels"]),
        as_stated=facts["as_stated"],
        powers=facts["powers"] and np.array(facts["powers"], float),
        tested=facts["tested"] and np.array(facts["tested"], float),
        photons=facts["photons"],
        dead_time=facts["dead_time"] and _levels(facts["dead_time"]),
    )


def _of_profile(profile: Profile) -> tuple[Table, Facts]:
    from astropy.table import Table

    # The profile's own columns are written for people to read.
    table, bins = Table(dict(profile.to_table().columns)), bins_of(profile)  # Only the sums are read back.
    for name, part in zip(_SUMS, bins.arrays, strict=True):
        table[name] = np.moveaxis(part, -1, 0)
    facts: Facts = {"version": WHITE_PROFILE_VERSION, "rows": bins.nbin, "shape": list(bins.total.shape)}
    facts["ephemeris"] = profile.ephemeris and _of_ephemeris(profile.ephemeris)
    if bins.live is not None:
        table["sum_live"] = np.moveaxis(bins.live, -1, 0)
    if (sliced := extras_of(profile)[0]) is not None:
        facts["slices"] = {"name": sliced.name, "edges": sliced.edges, "local_noise": []}
    has_glitches = profile.ephemeris is not None and rotation_of(profile.ephemeris).glitches
    if bins.noise or bins.each_noise or bins.sample_cycles or roll_of(profile) or has_glitches:
        facts |= {
            "version": NEWEST_VERSION,
            "noise": _of_noise(bins.noise),
            "each_noise": list(map(_of_noise, bins.each_noise)),
            "sample_cycles": float(bins.sample_cycles),
            "rolled": str(roll_of(profile)),
        }
    if isinstance(bins, CountBins):
        return table, facts | {"kind": "BinnedPoissonProfile", "timed": bins.timed}
    assert isinstance(bins, FluxBins)
    return table, facts | {
        "kind": "GaussianProfile",
        "unit": bins.unit.to_string(),
        "combine": bins.combine,
        "samples_per_bin": bins.samples_per_bin,
        "noise_dof": bins.noise_dof,
    }


def _profile(table: Table, facts: Facts) -> Profile:
    total, variance, exposure = sums = [_array(table, name).reshape(facts["shape"]) for name in _SUMS]
    if not np.isfinite(sums).all():
        raise InputError("The file is damaged: its sums are not finite.")
    bins: Bins
    if facts["kind"] == "BinnedPoissonProfile":
        bins = CountBins(total, variance, exposure, timed=facts["timed"])
    else:
        unit, psi = u.Unit(facts["unit"]), facts["samples_per_bin"]
        bins = FluxBins(total, variance, exposure, unit, facts["noise_dof"], psi, facts["combine"])
    bins = replace(
        bins,
        noise=_noise(facts["noise"]),
        each_noise=tuple(map(_noise, facts["each_noise"])),
        live=_array(table, "sum_live").reshape(facts["shape"]) if "sum_live" in table.colnames else None,
        sample_cycles=facts["sample_cycles"],
    )
    profile, slices = profile_around(bins, facts["ephemeris"] and _ephemeris(facts["ephemeris"])), facts.get("slices")
    return with_extras(
        with_roll(profile, Fraction(facts["rolled"])), slices and Sliced(slices["name"], slices["edges"])
    )


def _of_candidates(found: Candidates) -> Facts:
    rows = [
        {
            "values": row.trial.vector.tolist(),
            "errors": row.errors.tolist(),
            "power": row.power,
            "nharm": row.nharm,
            "logp": row.logp,
            "logp_white": row.logp_white,
            "confidence": row.confidence,
            "harmonic_of": row.harmonic_of,
            "relation": row.relation,
            "rms": row.rms,
        }
        | ({"quality": row.quality} if np.isfinite(row.quality) else {})
        for row in found.rows
    ]
    return {"rows": rows, "warnings": found.warnings}


def _candidates(facts: Facts, origin: Trial) -> Candidates:
    rows = [
        Row(
            trial=origin.at(row["values"]),
            errors=np.array(row["errors"], float),
            power=row["power"],
            nharm=row["nharm"],
            logp=row["logp"],
            logp_white=row["logp_white"],
            confidence=row["confidence"],
            harmonic_of=row["harmonic_of"],
            relation=row["relation"],
            quality=row.get("quality", np.inf),
            rms=row.get("rms", np.nan),
        )
        for row in facts["rows"]
    ]
    return Candidates(rows, facts["warnings"])


def _of_false_alarms(model: FalseAlarmModel) -> Facts:
    return {
        "segments": model.segments,
        "noise_dof": model.noise_dof,
        "steps": [np.array(steps) for steps in model.steps],
        "aliases": np.array(model.aliases),
        "points": model.points,
        "ratio": model.ratio,
        "photons": float(model.photons),
    }


def _false_alarms(facts: Facts, statistic: Statistic) -> FalseAlarmModel:
    return FalseAlarmModel(
        statistic=statistic.name,
        nharm=statistic.nharm,
        nbin=statistic.nbin,
        segments=facts["segments"],
        noise_dof=facts["noise_dof"],
        steps=tuple(facts["steps"]),
        aliases=facts["aliases"],
        points=facts["points"],
        ratio=facts["ratio"],
        photons=facts["photons"],
    )


def _of_periodogram(periodogram: Periodogram) -> tuple[Table, Facts]:
    from astropy.table import Table

    spectrum, outcome = parts_of(periodogram)
    layout, saved, frequency = spectrum.layout, outcome.saved(), spectrum.layout.grid.frequency
    table = Table({"frequency": periodogram.frequency, "power": np.moveaxis(periodogram.power, -1, 0)})
    if spectrum.detail is not None:
        table["nharm" if periodogram.statistic == "h" else "logp"] = np.moveaxis(spectrum.detail, -1, 0)
    if frequency.listed is not None:
        table["hertz"] = frequency.as_given(frequency.listed)
    measured = saved.measured and {name: getattr(saved.measured, name) for name in ("share", "levels", "independent")}
    parameters = zip(layout.parameters, layout.grid.bank.axes, layout.searched, strict=True)
    return table, {
        "version": NEWEST_VERSION if measured or any(np.isfinite(row.quality) for row in saved.found.rows) else VERSION,
        "kind": "Periodogram",
        "rows": len(table),
        "shape": list(periodogram.power.shape),
        "statistic": layout.statistic.name,
        "nharm": layout.statistic.nharm,
        "nbin": layout.statistic.nbin,
        "start": frequency.start,
        "step": frequency.step,
        "parameters": [
            {"name": each.name, "values": axis.as_given(axis[:]).tolist(), "searched": bool(searched)}
            for each, axis, searched in parameters
        ],
        "units": _of_units(layout.units),
        "epoch": _of_instant(layout.epoch),
        "false_alarms": saved.model and _of_false_alarms(saved.model),
        "best": _of_candidates(saved.strongest),
        "found": _of_candidates(saved.found),
        "noise": saved.judged_by,
        "noise_warnings": saved.warnings,
    } | _of_orbit(layout.orbit) | ({"measured_noise": measured} if measured else {})


def _periodogram(table: Table, facts: Facts) -> Periodogram:
    listed, shape, stored = "hertz" in table.colnames, facts["shape"], facts["parameters"]
    frequency = Axis.of(_array(table, "hertz")) if listed else Axis(facts["start"], facts["step"], len(table))
    parameters = parameters_of([each["name"] for each in stored])
    statistic, origin = (
        Statistic(facts["statistic"], facts["nharm"], facts["nbin"]),
        Trial(1.0, template_of(parameters)),
    )
    grid = Grid(frequency, Bank(origin.template, tuple(Axis.of(np.array(each["values"], float)) for each in stored)))
    searched = tuple(each["searched"] for each in stored)
    layout = Layout(
        statistic, grid, parameters, searched, _units(facts["units"]), _instant(facts["epoch"]), _orbit(facts)
    )
    details = (
        _array(table, name, kind).reshape(shape)
        for name, kind in (("nharm", np.int16), ("logp", float))
        if name in table.colnames
    )
    white, measured = (
        facts["false_alarms"] and _false_alarms(facts["false_alarms"], statistic),
        facts.get("measured_noise"),
    )
    outcome = SavedOutcome(
        white,
        facts["noise"],
        facts["noise_warnings"],
        _candidates(facts["best"], origin),
        _candidates(facts["found"], origin),
        measured and MeasuredFalseAlarms(white, measured["share"], measured["levels"], measured["independent"]),
    )
    return Periodogram(Spectrum(layout, _array(table, "power").reshape(shape), next(details, None)), outcome)
