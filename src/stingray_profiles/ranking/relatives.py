"""This module finds candidates that are harmonically related, or that share a period at unrelated DMs."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import special

from .._base import Array, chunks
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, SIGMAS
from .candidate import Candidate

# The numerator and the denominator of a ratio are at most this, since searches add up to 32 harmonics.
_HIGHEST_HARMONIC = 32
# The Earth's orbit may shift the periods of different observations or time frames by this fraction.
_DOPPLER = 1e-4
# Two periods are compared if their ratio lies within this many standard errors of a simple fraction.
_COMPARED_SIGMAS = 6.0
# The errors of periods follow Student's t with these degrees of freedom, since some folds are on a side lobe.
_STUDENT_DOF = 4
# This margin on the smearing allows for a band whose dispersion delay is a third of the usual one.
_SMEARING_MARGIN = 3.0
_HARMONIC_PRIOR = 0.5  # the prior probability that a candidate is a harmonic of a stronger one
# This is the prior probability that the stronger candidate is then from the same observation.
_SAME_OBSERVATION_PRIOR = 0.8
# The density of unrelated candidates is counted in bins of this width in ln f or ln(DM + 10), over these ranges. A
# uniform prior worth `_ADDED` candidates keeps one source from dominating the density in a short list.
_BIN, _FREQUENCIES, _DMS, _ADDED = 0.5, (0.1, 1000.0), (10.0, 1000.0), 30


@cache
def _ratios() -> tuple[Array, Array]:
    """Return the logarithm of each ratio p/q, and its prior probability, which is in proportion to 1/(pq)."""
    ratios = sorted({Fraction(p, q) for p in range(1, _HIGHEST_HARMONIC + 1) for q in range(1, _HIGHEST_HARMONIC + 1)})
    prior = np.array([1 / (each.numerator * each.denominator) for each in ratios])
    return np.log(np.array(ratios, float)), prior / prior.sum()


def _student(away: Array | float, error: Array) -> Array:
    return (1 + (away / error) ** 2 / _STUDENT_DOF) ** (-(_STUDENT_DOF + 1) / 2) / (
        error * _STUDENT_DOF**0.5 * special.beta(0.5, _STUDENT_DOF / 2)
    )


def _normal(away: Array | float, error: Array) -> Array:
    return np.exp(-((away / error) ** 2) / 2) / (np.sqrt(2 * np.pi) * error)


def _density(logarithms: Array, ends: tuple[float, float]) -> Array:
    """Return the probability density of the other candidates around each one, per unit of the logarithm."""
    known = np.sort(logarithms[np.isfinite(logarithms)])
    near = np.diff(np.searchsorted(known, logarithms[:, None] + [-_BIN / 2, _BIN / 2]))[:, 0] - 1
    return (np.maximum(near, 0) / _BIN + _ADDED / np.log(ends[1] / ends[0])) / (known.size + _ADDED)


def _frequency_errors(found: Candidate) -> Array:
    """Return the error of each candidate's ln f, from its noise and the steps in which folding programs search.

    Noise gives √12 × width/√H cycles and the steps half a phase bin. They are added in quadrature, and divided by the
    number of cycles that were observed.
    """
    cycles = np.hypot(np.sqrt(12) * found.width / np.sqrt(np.maximum(found.h, 1.0)), 0.5 / found.nbin)
    return np.nan_to_num(cycles / (found.frequency * found.duration), nan=_DOPPLER)


def _pairs(first: Array, stop: Array) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, two arrays that list every pair (i, j) with first[i] ≤ j < stop[i]."""
    for some in chunks(first.size, max(2**20 // int((stop - first).max(initial=1) or 1), 1)):
        sizes = (stop - first)[some]
        ranges = np.repeat(np.arange(first.size)[some], sizes)
        yield ranges, first[ranges] + np.arange(ranges.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def harmonic_of(found: Candidate, is_flagged: Array) -> Array:
    """Return the row of the stronger candidate that each one is a harmonic of, or −1.

    `found` must be sorted by the significance of H. An unflagged candidate is never a harmonic of a flagged one.

    The odds of a match are its prior probability times the density of the two differences, in period and in DM, over
    the density of unrelated candidates there. The prior is shared among the stronger candidates by their H, so that a
    long list needs closer matches.
    """
    size, log, (ratios, of_ratio) = found.h.size, np.log(found.frequency), _ratios()
    error, strength = _frequency_errors(found), np.maximum(found.h, 1.0)
    # The DMs of a pulsar's harmonics may differ by enough to delay the pulse by its width across the band.
    dm_width = found.width / found.frequency / found.sweep
    dm_scatter, dm_error = dm_width / 2, dm_width * np.sqrt(12 / strength)
    density, dm_density = _density(log, _FREQUENCIES), _density(np.log(found.dm + 10), _DMS) / (found.dm + 10)
    # One observation has one start and one length, but for the few samples that a fold leaves over.
    keys = np.nan_to_num(np.column_stack([found.start.round(4), np.log(found.duration).round(1)]))
    observation = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    own_total = np.bincount(observation, strength)[observation]
    anywhere, in_own = (
        (1 - _SAME_OBSERVATION_PRIOR) * strength / strength.sum(),
        _SAME_OBSERVATION_PRIOR * strength / own_total,
    )
    # Ratios at which even a perfect match would fall short of the odds are skipped.
    at_best = (in_own * _student(0, error) + anywhere * _student(0, np.hypot(error, _DOPPLER))) / density.min(initial=1)
    at_best *= _HARMONIC_PRIOR * np.fmax(_normal(0, dm_scatter) / dm_density, 1)
    leaders, kinds = np.nonzero(np.outer(at_best * np.isfinite(log), of_ratio) > CLOSE_ODDS)
    order = np.argsort(log)
    centre = log[leaders] + ratios[kinds]
    beside = error[order][np.searchsorted(log[order], centre).clip(max=size - 1)]
    reach = _COMPARED_SIGMAS * np.sqrt(error[leaders] ** 2 + beside**2 + _DOPPLER**2)
    best = np.full(size, size)
    for pair, place in _pairs(*np.searchsorted(log[order], [centre - reach, centre + reach])):
        one, other = leaders[pair], order[place]
        is_possible = (other > one) & (is_flagged[other] >= is_flagged[one])
        pair, one, other = pair[is_possible], one[is_possible], other[is_possible]
        away, spread = log[other] - centre[pair], np.hypot(error[one], error[other])
        odds = in_own[one] * (observation[one] == observation[other]) * _student(away, spread)
        odds += anywhere[one] * _student(away, np.hypot(spread, _DOPPLER))
        odds *= _HARMONIC_PRIOR * of_ratio[kinds[pair]] / density[other]
        by_dm = _normal(found.dm[other] - found.dm[one], np.hypot(dm_scatter[one], dm_error[other])) / dm_density[other]
        is_match = odds * np.nan_to_num(by_dm, nan=1.0) > CLOSE_ODDS
        np.minimum.at(best, other[is_match], one[is_match])
    leader = np.where(best < size, best, -1)
    for row in np.flatnonzero(leader >= 0):  # A harmonic of a harmonic belongs to the same source.
        leader[row] = leader[row] if leader[leader[row]] < 0 else leader[leader[row]]
    return leader


def at_unrelated_dms(found: Candidate) -> Array:
    """Return whether each candidate's period is also found at DMs where a pulsar would have faded.

    Dedispersing at a wrong DM smears a pulse, which multiplies its H by about (pulse width)/(smearing time). Another
    candidate at the same period is counted if its H exceeds that prediction by the factor `_SMEARING_MARGIN`. All the
    candidates at a period are flagged if the count for the strongest is significantly higher than expected by chance.
    """
    log, error = np.log(found.frequency), _frequency_errors(found)
    order, reach = np.argsort(log), SIGMAS * np.sqrt(2) * error
    first, stop = np.searchsorted(log[order], [log - reach, log + reach])
    stop = np.where(np.isfinite(log), stop, first)
    rivals, strongest = np.zeros(log.size), np.arange(log.size)
    for one, place in _pairs(first, stop):
        other = order[place]
        smear = np.abs(found.dm[other] - found.dm[one]) * found.sweep[one] * found.frequency[one]
        np.add.at(rivals, one, found.h[other] * smear > _SMEARING_MARGIN * found.width[one] * found.h[one])
        np.minimum.at(strongest, one, other)
    by_chance = special.gammainc(np.maximum(rivals, 1), 2 * reach * (log.size - 1) * _density(log, _FREQUENCIES))
    return ((rivals > 0) & (DECISIVE_ODDS * by_chance < 1))[strongest]
