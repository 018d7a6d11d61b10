"""The noise that the data show, beside a signal that has been taken out of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import Array, Mapper
from ..series.base import Series
from ..series.harmonic import tile_powers
from ..series.trial import Tile, Trial
from ..stats.thresholds import ROUNDING, SIGMAS
from .models import NoiseModel
from .periodogram import STEP, noise_powers
from .spectrum import HarmonicLevels, NoiseSpectrum

# Dead time lowers the noise to this when the detector is dead for 86 % of the time. Data that seem quieter still
# are simulated or filtered, and their rounding errors are no signals.
_QUIETEST = 0.02
_DENSE = 200  # points. Fewer cannot show the shape of a spectrum
_NEIGHBOURS = 160  # on each side of a line, for a first look; they show a change of a third


def is_dense(segments: Sequence[Series], frequency: float) -> bool:
    """Whether the data resolve this frequency, so that they have a spectrum there: photons always do."""
    first = segments[0]
    resolved = np.isfinite(first.nyquist) or frequency <= first.highest_resolved
    return first.norm > 0 and (not first.dof or (sum(series.time.size for series in segments) >= _DENSE and resolved))


def measure_spectrum(
    segments: Sequence[Series], white: NoiseModel, low: float, high: float, holes: Array, mapper: Mapper = map
) -> NoiseSpectrum:
    """From `low` to `high`. `holes` has rows of (frequency, half width) where signals were taken out."""
    powers = noise_powers(segments, low, high, mapper)
    # A fit takes the noise of its own frequency with it, and some of the next.
    # And a signal that is not quite steady leaves power as far as its first side lobe, which is no noise either.
    powers = powers.without(holes[:, 0], holes[:, 1] + np.clip(holes[:, 0] * powers.live / 4, 1, 2) / powers.live)
    return NoiseSpectrum(powers, _QUIETEST if white.trusts_errors else ROUNDING)


def levels_before(before: Series, after: Series, found: HarmonicLevels) -> HarmonicLevels:
    """The levels that were found `after` a subtraction, as shares of the white noise `before` it."""
    variance = found.level * after.norm
    variance = np.maximum(variance - (after.added_noise - before.added_noise), variance / 2 * before.norm / after.norm)
    return found._replace(level=variance / before.norm)


def looks_white(series: Series, frequency: float, nharm: int) -> bool:
    """A quick look at the powers beside each harmonic, to spare most data the whole measurement."""
    step = 1 / (STEP * series.live)
    lags = np.arange(-min(_NEIGHBOURS, int(frequency / step / 2)), _NEIGHBOURS + 1)
    tile, beside = Tile(frequency + step * lags, step), np.abs(lags) > 1
    # The chance of a lower power, for each: a sum of these is not moved by another signal among them.
    ranks = -np.expm1(-next(tile_powers(replace(series, solve=True), tile, nharm)).added[:, beside] / 2) - 0.5
    near = np.abs(lags[beside]) <= 8
    sigmas = [part.sum(axis=1) * np.sqrt(12 / part.shape[1]) for part in (ranks, ranks[:, near])]
    allowed = SIGMAS + np.log10(np.arange(1, nharm + 1))  # the first harmonics matter most
    return bool(np.all(np.abs(sigmas) < allowed) and abs(sigmas[0].sum()) < SIGMAS * np.sqrt(nharm))


def noise_at(series: Series, white: NoiseModel, frequency: float, nharm: int) -> HarmonicLevels | None:
    """At the harmonics of one steady frequency, with the pulse there taken out; None if it is as stated."""
    trial = Trial(frequency)
    pulse = series.fit(trial, series.white_harmonics(trial))
    rest, lines = series.without(pulse, 16), frequency * np.arange(1, max(nharm, pulse.nharm) + 1)
    if not white.trusts_errors:
        rest = replace(rest, norm=rest.norm * max(rest.chi2 / max(rest.dof - 2 * pulse.nharm, 1), 1e-10))
    holes = np.column_stack([lines[: pulse.nharm], np.zeros(pulse.nharm)])
    spectrum = measure_spectrum([rest], white, lines[0], lines[nharm - 1], holes)
    if np.all((found := spectrum.at(lines[:nharm])).level == 1):
        return None
    # The fit of an alias takes much of its trend with it, so the leakage is that of the data as they were.
    whole = replace(series, norm=rest.norm, solve=True)
    powers, added = noise_powers([whole], lines[0], lines[nharm - 1]), whole.powers(*trial.row, pulse.nharm).added[:, 0]
    line = lines[[added.argmax()]]
    if powers.may_leak(line[0], added.max() / 2, spectrum.at(line, 0.0).level[0]):
        found = replace(spectrum, powers=replace(spectrum.powers, leakage=powers.leakage)).at(lines[:nharm])
    return levels_before(series, rest, found)
