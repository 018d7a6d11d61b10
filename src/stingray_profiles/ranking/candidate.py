"""This module measures the statistics of each folded candidate that are used to rank and flag it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base import Array
from ..profiles import Profile
from ..profiles.base import bins_of, subfolds_of
from ..profiles.bins import Bins, FluxBins
from ..profiles.subfolds import Subfolds
from ..stats.evenness import Evenness, evenness
from ..stats.interference import looks_like_interference
from ..stats.score import harmonic_powers
from ..timing.ephemeris import rotation_of

# This is the dispersion delay across the band, in seconds for a DM of 1 pc/cm³, that is assumed if a file gives none.
# It applies to a band 300 MHz wide at 1.4 GHz.
_USUAL_SWEEP = 0.9e-3
_FWHM = 0.265  # A Gaussian pulse's FWHM in cycles is this number divided by its power-weighted rms harmonic number.
# A pulsar is expected to fill at least this fraction of the band. Scintillation makes the intensity exponentially
# distributed, so the effective fraction, mean² / mean square, is a half. A steep spectrum or few scintles may halve it.
_LEAST_BAND = 0.25
# A pulsar shows in at least this share of the time, unless it nulls for over 90 % of the observation.
_LEAST_TIME = 0.1
# All but the few dozen nearest pulsars have a DM above this, in pc/cm³.
_USUAL_DM = 10.0
_WITHOUT_SUBFOLDS = dict.fromkeys(("zero_dm_h", "usual_dm_h", "dispersed_h", "in_band", "in_time"), np.nan)
_WITHOUT_SUBFOLDS |= {"is_narrow": False, "is_brief": False, "sweep": _USUAL_SWEEP}


class Candidate(NamedTuple):
    """Each field has one figure for each candidate of a list. What is not known is NaN."""

    period: Array  # seconds, at the ephemeris's epoch
    dm: Array
    h: Array
    nharm: Array
    z2n: Array
    ef: Array
    snr: Array
    logp: Array
    ef_logp: Array
    is_fast: Array  # whether much of its power is past 20 harmonics and spread round the cycle
    zero_dm_h: Array  # the H of the sub-bands summed without dedispersion
    usual_dm_h: Array  # the H of the sub-bands dedispersed at `_USUAL_DM`
    dispersed_h: Array  # the H at the candidate's own DM, after any zero-DM signal is subtracted
    in_band: Array
    is_narrow: Array
    in_time: Array
    is_brief: Array
    frequency: Array  # Hz, on average over the observation
    strongest: Array  # the number of the harmonic with the most power
    width: Array  # of the pulse, in cycles
    nbin: Array
    duration: Array  # seconds
    sweep: Array  # seconds across the band, for a DM of 1 pc/cm³
    start: Array  # an MJD, which is negative if the period is barycentric

    @classmethod
    def of(cls, profiles: Sequence[Profile], nmax: int | None = None, n: int = 2) -> "Candidate":
        """Measure some profiles, with at most `nmax` harmonics in H and `n` in Z²ₙ."""
        alike, columns = defaultdict[object, list[int]](list), np.empty((len(cls._fields), len(profiles)))
        for number, profile in enumerate(profiles):
            bins = bins_of(profile)
            is_plain = isinstance(bins, FluxBins) and bins.noise is None and bins.noise_dof is None
            most = harmonics_of(bins, nmax, n)
            alike[(bins.nbin, bins.samples_per_bin is None, *most) if is_plain else number].append(number)
        for numbers in alike.values():
            figures = _figures([profiles[number] for number in numbers], nmax, n)
            columns[:, numbers] = [figures[name] for name in cls._fields]
        kinds = {"nharm": int, "is_fast": bool, "is_narrow": bool, "is_brief": bool}
        return cls(*(column.astype(kinds.get(name, float)) for name, column in zip(cls._fields, columns, strict=True)))


def harmonics_of(bins: Bins, nmax: int | None, n: int) -> tuple[int, int]:
    """Return the maximum number of harmonics for H and the number for Z²ₙ, or raise an error if bins are too few."""
    return bins.fitting(nmax), bins.fitting(min(n, bins.most_harmonics), "n")


@dataclass(frozen=True, eq=False)
class _Stack(FluxBins):
    """These profiles are tested together, for speed, although each may have been drizzled in its own way."""

    kept: Array = field(kw_only=True)  # the share of the noise that each has in each harmonic (columns)

    def harmonics_noise(self, nharm: int) -> Array:
        return self.kept.T[:nharm]


def _figures(profiles: Sequence[Profile], nmax: int | None, n: int) -> dict[str, Any]:
    """Return the fields of `Candidate` for one profile, or for several Gaussian ones that hold the same harmonics."""
    each = [bins_of(profile) for profile in profiles]
    bins, (most, n), half = each[0], harmonics_of(each[0], nmax, n), each[0].nbin // 2
    kept = np.array([np.ones(half) if (share := one.harmonics_noise(half)) is None else share for one in each])
    if len(each) > 1:
        total, variance, exposure = np.array([one.arrays for one in each]).swapaxes(0, 1)
        psi: Any = bins.samples_per_bin and np.array([one.samples_per_bin for one in each])
        bins = _Stack(total, variance, exposure, samples_per_bin=psi, kept=kept)
    h, ef = (bins.judge((name, nharm, "exact"), None, 0) for name, nharm in (("h", most), ("ef", 0)))
    powers, deviations = bins.powers(max(n, most)).added, bins.deviations().reshape(len(each), -1)
    k = np.arange(1, len(powers) + 1)[:, None]
    signal = np.maximum(powers - 2, 1e-9) * (k <= h.nharm)
    nharms = np.reshape(h.nharm, -1).tolist()
    own = [
        _fields_from_metadata(profile) | _fields_from_subfolds(profile, nharm, most)
        for profile, nharm in zip(profiles, nharms, strict=True)
    ]
    found = {"h": h.value, "nharm": h.nharm, "logp": h.logp, "ef": ef.value, "ef_logp": ef.logp}
    found |= {"z2n": powers[:n].sum(axis=0), "snr": deviations.max(axis=1), "strongest": 1 + signal.argmax(axis=0)}
    found["width"] = _FWHM * np.sqrt(signal.sum(axis=0) / np.sum(k**2 * signal, axis=0))
    found["is_fast"] = looks_like_interference(deviations, kept)
    return {name: np.reshape(column, -1) for name, column in found.items()} | {
        name: [one[name] for one in own] for name in own[0]
    }


def _number_in_metadata(profile: Profile, name: str) -> float:
    """Return a number in a profile's metadata, or NaN where that has none or something else under the name."""
    try:
        return float(getattr(value := profile.meta[name], "value", value))
    except (KeyError, TypeError, ValueError):
        return np.nan


def _fields_from_metadata(profile: Profile) -> dict[str, float]:
    """Return the fields of `Candidate` that a profile's ephemeris and metadata give."""
    meta, terms = profile.meta, () if profile.ephemeris is None else rotation_of(profile.ephemeris).terms[1:]
    first, fdot, fddot, *_ = *map(float, terms or [np.nan]), 0.0, 0.0
    seconds = duration if 0 < (duration := _number_in_metadata(profile, "duration")) < np.inf else 0.0
    start = _number_in_metadata(profile, "mjd") * (-1 if meta.get("barycentric") else 1)
    found = {
        "period": float(1 / terms[0]) if terms else np.nan,
        "dm": _number_in_metadata(profile, "dm"),
        "nbin": profile.nbin,
        "start": start,
    }
    return found | {"frequency": first + fdot * seconds / 2 + fddot * seconds**2 / 6, "duration": seconds or np.nan}


def _fields_from_subfolds(profile: Profile, nharm: int, most: int) -> dict[str, float]:
    """Return the fields of `Candidate` that sub-integrations and sub-bands give, with the harmonics that H chose."""
    found, bins = dict(_WITHOUT_SUBFOLDS), bins_of(profile)
    if (subfolds := subfolds_of(profile)) is None:
        return found
    found["in_time"], found["is_brief"] = _evenness(subfolds.by_time, bins, nharm, _LEAST_TIME)
    if subfolds.sweep:
        found["in_band"], found["is_narrow"] = _evenness(subfolds.by_band, bins, nharm, _LEAST_BAND)
        found["zero_dm_h"], found["usual_dm_h"] = h_against_dm(subfolds, bins, np.array([0, _USUAL_DM]), most)
        (found["dispersed_h"],) = h_against_dm(
            subfolds.without_zero_dm(), bins, np.array([_number_in_metadata(profile, "dm")]), most
        )
        found["sweep"] = subfolds.sweep
    return found


def _noise(bins: Bins, nharm: int) -> Array:
    """Return the variance of each harmonic of a profile whose bins are alike."""
    kept = bins.harmonics_noise(nharm)
    return bins.variance.sum() * (np.ones(nharm) if kept is None else kept)


def _evenness(rows: Array, bins: Bins, nharm: int, least: float) -> Evenness:
    return evenness(np.fft.rfft(rows[rows.any(axis=1)])[:, 1 : nharm + 1] * np.sqrt(2 / _noise(bins, nharm)), least)


def h_against_dm(subfolds: Subfolds, bins: Bins, dms: Array, nmax: int) -> Array:
    """Return the H that the sub-bands of a profile give when they are dedispersed at each of some DMs."""
    harmonics = subfolds.harmonics_at(dms, nmax) / np.sqrt(_noise(bins, nmax))[:, None]
    return harmonic_powers(np.vstack([np.zeros(dms.size), harmonics]), None, 1.0).best()[0]
