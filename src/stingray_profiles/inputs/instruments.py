"""Known spurious periods that telescopes and their surroundings introduce into data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .._base import Array
from ..stats.thresholds import ALIAS_CORRELATION, LINE_POWER
from .clock import DAY

MINUTE, SIDEREAL_DAY, YEAR = 60.0, 86164.0905, 365.25636 * DAY
GROUND = "GROUND"  # the instrument name for any light curve that was observed only at night


@dataclass(frozen=True)
class KnownPeriod:
    """A known instrumental or environmental period, and the data in which it may appear."""

    instrument: str  # a pattern for the start of TELESCOP and INSTRUME, with a space between them
    cause: str
    period: float  # seconds
    spread: float = 0.0  # the fraction by which the period may vary either way over a mission's life
    harmonics: int = 4
    beats: str = ""  # Periods that share this label also produce the sum and the difference of their frequencies.
    # This is the largest amplitude, as a fraction of the mean or in magnitudes. A larger signal is due to the source.
    largest: float = np.inf
    since: float = -np.inf  # MJD
    until: float = np.inf
    source: str = ""

    @property
    def description(self) -> str:
        """A description of the cause, followed by the period."""
        length, unit = (DAY, "d") if self.period >= DAY else (1.0, "s") if self.period >= 1 else (1e-3, "ms")
        return f"{self.cause} ({self.period / length:.5g} {unit})"


def _low_orbit(instrument: str, shortest: float, longest: float) -> KnownPeriod:
    """Return the record of an orbit whose period, in minutes, has decayed or been raised within a range.

    For a spacecraft that still flies, the range reaches about 0.4 minutes below its period of October 2026.
    """
    period, spread = MINUTE * (shortest + longest) / 2, (longest - shortest) / (longest + shortest)
    return KnownPeriod(instrument, "the spacecraft's orbit", period, spread, 3, "orbit", source=_ELEMENTS)


_FERMI, _CHANDRA = "GLAST|FERMI", "(CHANDRA|AXAF)"
_CIAO, _FSSC = "CIAO's Why Topic on dither", "the FSSC's page on the LAT's sky survey"
_ELEMENTS, _DITHERED = "two-line elements of several years", "the positions of its photons from Cen X-3"
_LIGHTKURVE = "Kepler's Data Characteristics Handbook, through Lightkurve's tutorials"
_SWIFT_DECAY_MJD = 60920  # MJD. Swift's orbit has shrunk more since September 2025 than in the twenty years before.
_CADENCE, _K2 = 1765.46, 56690  # Kepler's long cadence in seconds, and the MJD at which its second mission began
# Airmass, moonlight and the seasons move calibrated photometry by hundredths of a magnitude, and seldom by a tenth.
_GROUND_AMPLITUDE = 0.15
_POINTING_AMPLITUDE = 0.01  # the largest amplitude due to the pointing and stray light of Kepler and TESS
_ELECTRONICS_AMPLITUDE = 1e-3  # the largest amplitude due to Kepler's reaction wheels and electronics

KNOWN_PERIODS = (
    _low_orbit(_FERMI, 94.0, 96.0),
    _low_orbit("NICER", 92.4, 93.1),
    _low_orbit("MAXI", 91.2, 93.1),
    _low_orbit("NUSTAR", 94.9, 97.3),
    replace(_low_orbit("SWIFT", 93.3, 96.7), until=_SWIFT_DECAY_MJD),
    replace(_low_orbit("SWIFT", 89.0, 93.5), since=_SWIFT_DECAY_MJD),
    _low_orbit("R?XTE", 93.7, 96.3),
    _low_orbit("IXPE", 94.8, 96.7),
    _low_orbit("SUZAKU|XRISM", 94.7, 96.3),
    _low_orbit("HXMT|INSIGHT", 94.3, 95.6),
    _low_orbit("ASTROSAT", 96.7, 97.7),
    KnownPeriod(
        f"{_FERMI}|NICER|MAXI|NUSTAR|SWIFT|R?XTE|SUZAKU|XRISM|HXMT|INSIGHT",
        "the daily passages through the South Atlantic Anomaly",
        SIDEREAL_DAY,
        0.003,  # This spread includes the solar day.
        2,
        "orbit",
        source="the Earth's rotation",
    ),
    KnownPeriod(_FERMI, "the rocking on alternate orbits", 190 * MINUTE, 0.0105, 3, source=_FSSC),
    KnownPeriod(_FERMI, "the precession of the orbit", 52.9 * DAY, 0.022, 2, "orbit", source=_ELEMENTS),
    KnownPeriod(f"{_FERMI}|SWIFT BAT|MAXI|R?XTE ASM", "the year", YEAR, largest=0.5, source="the Earth's orbit"),
    KnownPeriod(f"{_CHANDRA} ACIS", "Chandra's dither", 1000.0, 0.002, 3, "dither", source=_CIAO),
    KnownPeriod(f"{_CHANDRA} ACIS", "Chandra's dither", 707.1, 0.002, 3, "dither", source=_CIAO),
    KnownPeriod(f"{_CHANDRA} ACIS", "Chandra's dither", 2000.0, 0.002, 1, "wide", since=59853, source=_CIAO),
    KnownPeriod(f"{_CHANDRA} ACIS", "Chandra's dither", 1414.2, 0.002, 1, "wide", since=59853, source=_CIAO),
    KnownPeriod(f"{_CHANDRA} HRC", "Chandra's dither", 1087.0, 0.002, 3, "dither", source=_CIAO),
    KnownPeriod(f"{_CHANDRA} HRC", "Chandra's dither", 768.5, 0.002, 3, "dither", source=_CIAO),
    *(KnownPeriod("IXPE", "IXPE's dither", each, 0.002, 2, "dither", source=_DITHERED) for each in (900, 127, 107)),
    KnownPeriod("NUSTAR", "the resets of NuSTAR's readout", 1.123e-3, 0.001, source="its photons from the Sun"),
    KnownPeriod(
        "K2|KEPLER",
        "K2's thruster firings",
        12 * _CADENCE,
        0.003,
        largest=_POINTING_AMPLITUDE,
        since=_K2,
        source=_LIGHTKURVE,
    ),
    KnownPeriod(
        "KEPLER",
        "Kepler's momentum dumps",
        146 * _CADENCE,
        0.002,
        1,
        largest=_ELECTRONICS_AMPLITUDE,
        until=_K2,
        source=_LIGHTKURVE,
    ),
    KnownPeriod(
        "K2|KEPLER", "Kepler's long cadence", _CADENCE, 1e-4, 14, largest=_ELECTRONICS_AMPLITUDE, source=_LIGHTKURVE
    ),
    KnownPeriod(
        "KEPLER", "Kepler's orbit", 372.5 * DAY, largest=5 * _POINTING_AMPLITUDE, source="NASA's NSSDCA, at second hand"
    ),
    # Single orbits last from 12.7 to 14.6 d, but a sharp peak needs many, and so lies near their mean.
    KnownPeriod("TESS", "TESS's orbit", 13.65 * DAY, 0.02, 1, largest=_POINTING_AMPLITUDE, source=_ELEMENTS),
    KnownPeriod(GROUND, "the day", DAY, 0.0, 4, "sky", _GROUND_AMPLITUDE, source="the Earth's rotation"),
    KnownPeriod(
        GROUND, "the sidereal day", SIDEREAL_DAY, 0.0, 4, largest=_GROUND_AMPLITUDE, source="the Earth's rotation"
    ),
    KnownPeriod(GROUND, "the month", 29.530589 * DAY, 0.0, 1, "sky", _GROUND_AMPLITUDE, source="the Moon's phases"),
    KnownPeriod(GROUND, "the year", YEAR, 0.0, 2, "sky", _GROUND_AMPLITUDE, source="the Earth's orbit"),
    # ENTSO-E allows brief deviations of 0.4 %, but the mean over an observation is much closer to the nominal value.
    *(KnownPeriod("RADIO", "the mains", 1 / each, 0.002, 8, source="ENTSO-E's handbook") for each in (50, 60)),
)


def known_periods(instrument: str, mjd: float) -> list[KnownPeriod]:
    """Return the known periods that apply to an instrument at a date."""
    return [each for each in KNOWN_PERIODS if re.match(each.instrument, instrument) and each.since <= mjd < each.until]


def is_nightly(time: Array) -> bool:
    """Return whether the times cluster in one part of the day, as observations from the ground do.

    The spectral window at one cycle per day must be significant by the Rayleigh test, and stronger than the gaps in
    data from space would make it.
    """
    window = abs(np.mean(np.exp(2j * np.pi * time[:: -(-time.size // 2**14)] / DAY))) ** 2
    return bool(window > max(ALIAS_CORRELATION, LINE_POWER / time.size))


@dataclass(frozen=True)
class Artefact:
    """A spurious frequency that an instrument may produce, in Hz."""

    frequency: float
    half_width: float
    largest: float
    description: str


def artefacts(periods: Sequence[KnownPeriod]) -> Iterator[Artefact]:
    """Yield the periods themselves, then their harmonics, and then their beats.

    The largest amplitude of harmonic k is 1/k of the period's own, as in a sawtooth, and that of a beat is a half.
    """
    for k in range(1, 1 + max((each.harmonics for each in periods), default=0)):
        for each in (each for each in periods if k <= each.harmonics):
            what = each.description if k == 1 else f"harmonic {k} of {each.description}"
            yield Artefact(k / each.period, k * each.spread / each.period, each.largest / k, what)
    for one, other in combinations(periods, 2):
        for sign in (-1, 1) if one.beats and one.beats == other.beats else ():
            frequency = abs(1 / one.period + sign / other.period)
            width, largest = one.spread / one.period + other.spread / other.period, min(one.largest, other.largest)
            yield Artefact(frequency, width, largest / 2, f"a beat of {one.description} and {other.description}")
