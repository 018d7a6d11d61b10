"""The broad peaks of data that have a noise spectrum, and the signals that prove to be parts of them.

The spectrum alone does not say what a broad peak is, but its amplitude as a function of time does. That of a QPO is
random, that of a pulsar in an orbit is constant, and that of a flare is high only once.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..candidates.broad import broad_logp
from ..candidates.rows import families
from ..candidates.signals import BroadPeak, Signal
from ..engine.bands import band_sums
from ..noise.lorentzian import CELL, Lorentzian, lorentzians
from ..noise.periodogram import NoisePowers
from ..series.trial import Trial
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, EXPLAINED, NARROWEST, SAME_LINE, USUAL
from .fit import Model
from .modulation import WIDEST_BAND
from .remainder import Remainder

# A cell of the spectrum gets at most this many powers. More would only measure ripples of a per cent or two, which
# instruments make.
_MOST_POWERS = 1000
_FEWEST_POWERS = 20  # Where a cell holds fewer than this, the noise has used them all, and a wide step is only a hole.
# A peak must be this many Fourier bins wide before its amplitude can be seen to be random. A narrower one remains a
# signal that is not steady.
_FEWEST_BINS = 8
# A pulsar's power varies by about this variance, relative to its square, as the source flickers.
_PULSAR_VARIANCE = 0.1
# A box of the scan may hold as little as this share of the likelihood ratio that a fitted Lorentzian has.
_KEPT_RATIO = 0.6


class _Envelope(NamedTuple):
    """How the power at a peak changes with time."""

    log_odds: float  # of a constant amplitude against a random one
    crowding: float  # the factor by which fewer powers are independent, because a few times hold most of the power


def _envelope(data: Remainder, peak: Lorentzian) -> _Envelope:
    """Return the envelope of a peak, from its power in cells of time within which its phase holds."""
    cells = [series.in_cells(1 / (np.pi * peak.width), Trial(peak.frequency)) for series in data.engine.segments]
    noise = np.concatenate([each.window * s.norm for each, s in zip(cells, data.engine.segments, strict=True)])
    is_filled = noise > np.average(noise, weights=noise) / 2
    noise, sums = noise[is_filled], np.concatenate([each.sums for each in cells])[is_filled]
    power = np.abs(sums) ** 2 / noise / peak.continuum + 1e-300
    signal = max(power.mean() - 1, 0.0) * noise / noise.mean()

    def log_likelihood(variance: float) -> float:
        # The power is taken to follow the gamma distribution with the right mean and variance.
        shape = (1 + signal) ** 2 / (1 + 2 * signal + variance * signal**2)
        scaled = shape * power / (1 + signal)
        return float(np.sum(shape * np.log(scaled) - scaled - special.gammaln(shape)))

    # For a random amplitude this variance is 1, with a standard error of 2/√n.
    variance = np.var(power / (1 + signal)) / np.mean(power / (1 + signal)) ** 2
    return _Envelope(log_likelihood(_PULSAR_VARIANCE) - log_likelihood(1.0), max(variance - 2 / power.size**0.5, 1.0))


def _all_powers(data: Remainder) -> NoisePowers:
    """Return the noise's powers, with more of them in the searched range where the noise was only sampled."""
    powers, (series, *others), (low, high) = data.spectrum.powers, data.engine.segments, data.plan.grid.frequency.ends
    sparse = powers.frequency[:-1][np.diff(powers.frequency) * powers.count[1:] * powers.live > SAME_LINE]
    sparse = sparse[sparse * CELL * powers.live > _FEWEST_POWERS]
    low, high = max(low, sparse.min(initial=np.inf), powers.leakage.frequency[-1]), min(high, series.highest_resolved)
    if others or not low < high:
        return powers
    frequency, power = [], []
    for start, stop in pairwise(np.geomspace(low, high, int(np.log2(high / low)) + 2)):
        step = max(1 / powers.live, start * CELL / _MOST_POWERS)
        frequency.append(start + step * np.arange(np.ceil((stop - start) / step)))
        power.append(np.abs(band_sums(series, start, step, frequency[-1].size)).astype(float) ** 2 / series.norm)
    first, last = np.searchsorted(powers.frequency, [low, high])

    def spliced(old: Array, new: Sequence[Array]) -> Array:
        return np.concatenate([old[:first], *new, old[last:]])

    level, count = spliced(powers.power, power), spliced(powers.count, [np.ones(each.size) for each in frequency])
    powers = replace(powers, frequency=spliced(powers.frequency, frequency), power=level, raw=level, count=count)
    return powers.without(*data.holes.T)


def _may_be_noise(model: Model, live: float) -> bool:
    """Return whether most of a signal's power is spread over many Fourier bins, as that of a QPO is."""
    spread = model.modulation
    return spread is not None and spread.share > EXPLAINED and 2 * spread.half_width * live > _FEWEST_BINS


def _is_dead_time(data: Remainder, peak: Lorentzian) -> bool:
    """Return whether a peak may be one of the ripples that dead time makes, above about half the count rate.

    They are never as far above the Poisson level as the spectrum at low frequencies is below it.
    """
    if 2 * peak.frequency * data.spectrum.powers.live < data.plan.photons:
        return False
    lowest = data.spectrum.dead_time_levels(data.spectrum.powers.frequency[:1]).level[0]
    return bool(lowest < 1 and (peak.continuum + peak.height) * lowest < 1)


def broad_peaks(rest: Remainder, signals: Sequence[Signal], threshold: float) -> list[BroadPeak]:
    """Return the significant broad peaks of the residuals `rest`, and of those signals that may be noise themselves."""
    plan, band = rest.plan, rest.plan.grid.frequency.ends
    if not rest.trusts_measurement or band[1] < band[0] * (1 + 1 / NARROWEST):
        return []
    data, live = rest, rest.spectrum.powers.live
    restored = [signal for signal in signals if _may_be_noise(signal.model, live)]
    if restored:
        raw, holes = rest.raw, [each.model.holes for each in signals if not _may_be_noise(each.model, live)]
        for signal in restored:
            raw = signal.model.taken_from(rest.engine, raw, -1)
        data = replace(rest, raw=raw, holes=np.vstack([np.empty((0, 2)), *holes]))
    powers, found = _all_powers(data), []

    def may_count(ratio: float, quality: float) -> bool:
        return broad_logp(plan, ratio / _KEPT_RATIO, quality) <= threshold

    for peak in lorentzians(powers, np.minimum(band, powers.nyquist), may_count):
        if _is_dead_time(data, peak):
            continue
        envelope, quality = _envelope(data, peak), peak.frequency / peak.width
        logp = broad_logp(plan, peak.ratio / envelope.crowding, quality)
        if logp > threshold:
            continue
        is_pulsar = envelope.log_odds > -USUAL and quality * WIDEST_BAND > 1
        power = 2 * live * peak.area * len(data.raw) * data.engine.segments[0].norm / plan.engine.segments[0].norm
        error = peak.width / 4 if is_pulsar else peak.error * np.sqrt(envelope.crowding)
        broad = BroadPeak(peak.frequency, error, peak.width, power, logp, is_pulsar)
        parts = _parts_of(data, peak, envelope, signals)
        lines = [family[0] for family, _ in families(plan, signals) if broad.covers(family[0].peak.frequency)]
        # They are its orbit's sidebands. But one line says more than a peak that is too narrow to be measured.
        is_better = len(lines) == 1 and lines[0].logp > logp and broad.is_resolved
        if is_pulsar and (len(lines) > 1 or is_better):
            parts = tuple(signal.peak.frequency for signal in signals if broad.covers(signal.peak.frequency))
        if parts is not None:
            found.append(broad._replace(parts=parts))
    return found


def _parts_of(
    data: Remainder, peak: Lorentzian, envelope: _Envelope, signals: Sequence[Signal]
) -> tuple[float, ...] | None:
    """Return the frequencies of the signals that are only high points of a peak, or None if a signal causes it."""
    plan, live, parts = data.plan, data.spectrum.powers.live, []
    gain = plan.engine.segments[0].norm / data.engine.segments[0].norm
    is_random = envelope.log_odds < -np.log(CLOSE_ODDS) and peak.width * live > _FEWEST_BINS and envelope.crowding < 2
    for signal in signals:
        lines = signal.model.lines
        harmonic, miss = lines.miss(peak.frequency)
        if harmonic > 2 * lines.nharm + 1 or miss > SAME_LINE * max(peak.width, harmonic * lines.half_width):
            continue
        line = harmonic * lines.frequency
        power = gain * plan.engine.added(signal.model.peak.trial.times(harmonic), 1).sum() / 2 / len(data.raw)
        stands_out = power > (peak.continuum + peak.at(line)) * np.log(DECISIVE_ODDS * peak.width * live)
        if is_random and not stands_out:
            parts += [signal.peak.frequency] * (harmonic == 1)
        elif not stands_out or _may_be_noise(signal.model, live) or power > live * peak.area:
            return None
    return tuple(parts)
