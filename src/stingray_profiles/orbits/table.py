"""The table of sources and their orbits that users see, and the warnings that go with it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..candidates.artefacts import INSTRUMENT, instrumental_cause
from ..candidates.messages import Messages
from ..candidates.rows import rms_at
from ..candidates.table import Candidates, Row, with_formats
from ..engine.plan import Plan
from ..inputs.dataset import not_barycentred
from ..series.trial import Trial
from ..stats.thresholds import USUAL
from ..timing.kepler import Elements
from ..timing.rotation import Rotation
from ..timing.rows import text_of, with_ephemerides
from ..timing.templates import PARAMETERS, Derivatives, rotation_of_trial
from .binaries import Binary, OrbitSearch
from .space import ASINI, FDOT, NAMES, PERIOD, TASC

if TYPE_CHECKING:
    from astropy.table import QTable


def _spin(source: Binary) -> Trial:
    return Trial(float(source.vector[0]), Derivatives((float(source.vector[1 + FDOT]),)))


def rotation_of_binary(plan: Plan, source: Binary) -> Rotation:
    orbit = source.vector[1:].tolist()
    elements = Elements(orbit[PERIOD], orbit[ASINI], plan.epoch + orbit[TASC])
    return rotation_of_trial(_spin(source), plan.epoch, plan.units, elements, source.nharm)


def _warnings(plan: Plan, source: Binary) -> list[str]:
    at, said = f"The signal at {Messages(plan).at(source.vector[0])}", []
    if source.better is not None:
        said.append(Messages(plan).outside(source.vector[0], source.better))
    if source.vector[0] > plan.shifted_above[0]:
        said.append(not_barycentred(plan.shifted_above[1]))
    if edges := [name for name, there in zip(("the frequency", *NAMES), source.at_edge, strict=True) if there]:
        said.append(
            f"{at} lies at the edge of the range of {' and '.join(edges)}, so its errors are not known. Widen the "
            "searched range."
        )
    elif not source.is_steady:
        said.append(
            f"{at} is detected, but is not steady in any of these orbits, so its orbit is not constrained. Its "
            "amplitude may change, it may spin up or down (search with fdot), or its orbit may be eccentric or lie "
            "outside the searched ranges."
        )
    elif not source.is_constrained:
        said.append(
            f"{at} is detected, but its orbit is not constrained: other orbits fit these data as well as the one in "
            "the table, which is good only for folding them."
        )
    return said if source.significance.logp < USUAL else []


def orbit_table(search: OrbitSearch, found: list[Binary], threshold: float) -> QTable:
    """Return the table of the sources that were found at a threshold, and give their warnings."""
    plan, clock = search.plan, search.plan.units.clock
    rows = [
        Row(
            _spin(each),
            each.errors[:2],
            each.power,
            each.nharm,
            each.significance.logp,
            each.significance.logp_white,
            each.confidence,
            rms=rms_at(plan, each.power, each.nharm),
        )
        for each in found
    ]
    warnings = []
    for number, each in enumerate(found):
        if cause := instrumental_cause(plan, _spin(each), each.errors[0]):
            rows[number] = replace(rows[number], harmonic_of=number, relation=INSTRUMENT)
        warnings += [Messages(plan).instrumental(each.vector[0], cause)] if cause else _warnings(plan, each)
    table = Candidates(rows, warnings).table(PARAMETERS[:1], plan.units)
    values, errors = (
        np.reshape([getattr(each, name) for each in found], (-1, 5)).T[1:] for name in ("vector", "errors")
    )
    epoch = plan.epoch.show(clock)
    nodes = epoch + values[TASC] * u.s
    if isinstance(nodes, Time):
        nodes.format = "mjd"
    place = table.colnames.index("power")
    for name, value, error in (
        ("tasc", nodes, (errors[TASC] * u.s).to(clock)),
        ("asini", values[ASINI] * u.s, errors[ASINI] * u.s),
        ("orbital_period", (values[PERIOD] * u.s).to(clock), (errors[PERIOD] * u.s).to(clock)),
    ):
        table.add_columns([value, error], [place, place], [name, f"{name}_err"])
    table["constrained"] = np.array([each.is_constrained for each in found], bool)
    table.meta |= {"statistic": plan.engine.statistic.name, "noise": search.noise_name(threshold)}
    table.meta |= {"epoch": epoch, "orbits": len(search.nominator.grid.orbits)}
    return with_ephemerides(with_formats(table), [text_of(rotation_of_binary(plan, each)) for each in found])
