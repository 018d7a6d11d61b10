"""The noise at the harmonics of one ephemeris, described as a search describes it.

Photons and evenly sampled light curves have a fitted spectrum. Other light curves have a process in time, the `Curve`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._base import Array
from .._blas import one_blas_thread
from ..series.base import Series
from ..series.groups import centred
from ..series.samples import CountSeries
from ..series.sampling import Sampling
from ..series.trial import Trial, harmonic_columns, harmonics_below
from ..stats.distributions import chi2_logsf, h_logsf
from ..stats.few_photons import few_photons_logp
from ..stats.score import Powers
from ..stats.thresholds import DECISIVE_ODDS, FEWEST_DOF, LEFT_BY_A_FIT, NEGLIGIBLE, ROUNDING, SIGMAS
from .curve import Curve, is_unevenly_sampled, outlier_weight
from .detection import RobustTest
from .measure import before_subtraction, dead_time_reach, detrended_powers, levels_at, measure_spectrum
from .models import NoiseModel
from .outliers import Outliers, with_limited_weights
from .periodogram import noise_powers
from .random_walk import are_likely
from .scatter import excess_scatter
from .spectrum import WHITE, HarmonicLevels

# Error bars are as likely to be right as not. Wrong ones miss the variance by a factor that is spread evenly over this
# many e-folds.
_LOG_VARIANCE_RANGE = 4.0


@dataclass(frozen=True)
class PulseNoise:
    """The measured noise at the harmonics of one ephemeris, and the powers of those harmonics against it."""

    levels: HarmonicLevels  # the variance of each harmonic's sum, relative to that in the stated white noise
    as_stated: float = 0.0  # the probability that the stated white noise holds, and with it the textbook p-value
    # These are the powers of the harmonics (rows) without outliers and trends, normalised to be distributed as in white
    # noise. Of several versions (columns) the least significant counts. A sum of folds has none.
    powers: Array | None = None
    # An uneven light curve has these in place of `powers`: log p of its first 1, 2, 3 … harmonics.
    tested: Array | None = None
    photons: float = np.inf  # the number of photons whose powers have tails as heavy as these
    dead_time: HarmonicLevels | None = None  # the share of each harmonic's power that dead time leaves, if any was seen

    def logp(self, statistic: str, added: Array, white_logp: Array | float) -> Array:
        """Return log p of Z² or H, given the textbook powers `added` of its harmonics (rows) and the textbook log p."""
        nharm, is_measured = len(added), len(added) <= self.levels.level.size
        powers = self.powers[:nharm] if is_measured and self.powers is not None else self.levels.whiten(added)
        if is_measured and self.tested is not None:
            logp = self.tested[:nharm][-1:]
        elif statistic == "h":
            logp = h_logsf(Powers(powers, np.full(powers.shape[1], 2 * len(powers))).best()[0], len(powers))
        else:
            logp = chi2_logsf(powers.sum(axis=0), 2 * len(powers))
        return self.averaged(white_logp, few_photons_logp(logp.max(), statistic, len(powers), self.photons))

    def averaged(self, white_logp: Array | float, logp: Array | float) -> Array:
        """Return the log of the mean of the textbook p-value and the measured one, weighted by `as_stated`."""
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(self.as_stated) + white_logp, np.log1p(-self.as_stated) + logp)


@one_blas_thread()
def noise_at(
    series: Series, white: NoiseModel, frequency: float, nharm: int, photons: float, dead_time: bool
) -> PulseNoise | None:
    """Return the noise at `nharm` harmonics of a constant frequency, or None if the data are too few to show any.

    The series stands for this many `photons`. Its `dead_time` is measured too, if that is asked for.
    """
    if not series.norm or not series.live or series.time.size - len(series.parts) < FEWEST_DOF:
        return None
    if series.dof and not series.chi2 > ROUNDING:  # A constant light curve is a model, and has no noise to measure.
        return None
    if is_unevenly_sampled(series):
        return _of_process(series, white, Trial(frequency), nharm)
    return replace(_of_spectrum(series, white, Trial(frequency), nharm, photons if dead_time else 0.0), photons=photons)


def _of_spectrum(series: Series, white: NoiseModel, trial: Trial, nharm: int, dead_counts: float) -> PulseNoise:
    """Return the noise from the spectrum of the residuals. Dead time is looked for if there are `dead_counts`."""
    is_clipped = series.dof > 0 and not isinstance(series, CountSeries)
    limited = with_limited_weights(series) if is_clipped else series
    whole = Outliers(limited).clipped(trial) if is_clipped else series
    pulse = whole.fit(trial, whole.white_harmonics(trial))
    rest = limited.without(pulse, 16)
    raw_variance = float(np.sum(series.residuals(pulse) ** 2)) if is_clipped else 0.0
    rest = Outliers(rest).clipped() if is_clipped else rest
    outlying = max(raw_variance - float(np.sum(rest.score**2)), 0.0) / series.norm
    dof = max(rest.dof - 2 * pulse.nharm, 1)
    is_rescaled = not white.trusts_errors or excess_scatter(rest.chi2, dof * bool(rest.dof))
    scale = max(rest.chi2 / dof, ROUNDING) if is_rescaled else 1.0
    rest = replace(rest, norm=rest.norm * scale)

    lines = trial.frequency * np.arange(1, nharm + 1)
    holes = np.outer(np.arange(1, pulse.nharm + 1), [trial.frequency, 0.0])
    top = max(lines[-1], dead_time_reach(series, dead_counts))
    spectrum = measure_spectrum([rest], white, lines[0], top, holes)
    spectrum = replace(spectrum, lowest=spectrum.lowest / max(scale, 1.0))
    is_white = spectrum.is_stated_at(lines)
    if not is_white:
        # Fitting an alias of a trend removes much of the trend too, so the leakage is measured in the original data.
        scaled = replace(whole, norm=whole.norm * scale)
        before, added = noise_powers([scaled], lines[0], lines[-1]), scaled.powers(*trial.row, pulse.nharm).added[:, 0]
        line = holes[[added.argmax()], 0]
        if before.may_leak(line[0], added.max() / 2, spectrum.at(line, 0.0).level[0]):
            spectrum = replace(spectrum, powers=replace(spectrum.powers, leakage=before.leakage))

    def levels(leaking: float) -> HarmonicLevels:
        found = levels_at(spectrum, whole, rest, trial.frequency, nharm, leaking)
        return found._replace(independent=np.minimum(found.independent, dof / 2 if is_rescaled else np.inf))

    of_sums, detrended = levels(1.0), levels(LEFT_BY_A_FIT)
    is_white &= bool(np.all(of_sums.independent >= (np.inf if white.trusts_errors else dof / 2)))
    of_sums = of_sums._replace(level=of_sums.level * whole.norm / series.norm)
    is_white &= outlying < NEGLIGIBLE * of_sums.level[0]
    below = harmonics_below(series.nyquist, trial.frequency, nharm)
    powers = detrended.whiten(detrended_powers(whole, trial, below, spectrum.powers.leakage).added[:, 1:])
    dead_time = spectrum.dead_time_levels(lines) if dead_counts and not is_rescaled else None
    if dead_time is not None:
        dead_time = dead_time._replace(level=before_subtraction(dead_time.level, whole, rest).clip(max=1.0))
    return PulseNoise(
        of_sums._replace(
            level=of_sums.level + outlying * (not is_white),
            departs=of_sums.departs | (is_rescaled and white.trusts_errors),
        ),
        float(is_white),
        None if is_white else powers,
        dead_time=dead_time if dead_time is not None and dead_time.departs.any() else None,
    )


def _of_process(series: Series, white: NoiseModel, trial: Trial, nharm: int) -> PulseNoise:
    """Return the noise from the process in time that describes the residuals, averaged over its likely models."""
    whole = Curve.of(series)
    pulse = series.fit(trial, min(series.white_harmonics(trial), max((whole.dof - FEWEST_DOF) // 2, 1)))
    rest = replace(whole, value=series.residuals(pulse) * whole.stated)
    if not np.ptp(whole.centred) > ROUNDING * np.sqrt(whole.stated.min()):
        return PulseNoise(WHITE, 1.0)
    test = RobustTest(whole, Sampling((series,)))
    is_likely = are_likely(whole.walk_odds) | are_likely(rest.walk_odds)
    whole, rest = whole.with_walks(is_likely), rest.with_walks(is_likely)

    fitted = np.hstack([whole.members, harmonic_columns(trial.cycles(whole.time), pulse.nharm)])
    dof = max(whole.time.size - fitted.shape[1], 1)
    as_stated = _probability_as_stated(rest, fitted, dof) if white.trusts_errors else 0.0
    log_level, variance = log_levels(series, rest, fitted, dof, harmonic_columns(trial.cycles(whole.time), nharm))
    independent = 1 / ((1 - as_stated) * (variance + 2 / dof + as_stated * log_level**2) + 1e-300)
    # A bright pulse may pass for red noise, and the fit of a slow one may absorb the red noise that is there.
    is_red = rest.is_surely_red | (whole.is_surely_red & (log_level > 0))
    departs = is_red | (as_stated < 1 / DECISIVE_ODDS and white.trusts_errors)
    levels = HarmonicLevels(
        np.exp((1 - as_stated) * log_level), independent, departs & (np.abs(log_level) > NEGLIGIBLE)
    )

    return PulseNoise(levels, as_stated, tested=test.evidence(trial, nharm).logp, photons=whole.photons)


def _probability_as_stated(rest: Curve, fitted: Array, dof: int) -> float:
    """Return the probability that residuals are white noise as their errors state, and not the `Curve`'s noise.

    The scale of the `Curve`'s noise is integrated out, with a prior that is uniform in its logarithm (Jeffreys 1961).
    """
    likelihood, chi2 = (
        each[:, 0] for each in rest.walks.fits(np.column_stack([fitted, rest.value]), rest.stated, fitted.shape[1])
    )
    any_model = special.logsumexp(likelihood) - likelihood[0] + rest.walks.log_prior[0]
    any_scale = special.gammaln(dof / 2) - dof / 2 * np.log(chi2[0] / 2) - np.log(_LOG_VARIANCE_RANGE)
    return float(special.expit(-chi2[0] / 2 - any_scale - any_model))


def log_levels(series: Series, rest: Curve, fitted: Array, dof: int, waves: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of the log of each harmonic's noise level, over the models of the red noise.

    The level is the variance of the harmonic's weighted sum, in which an outlier has the variance of its own residual.
    """
    (residuals, white), weight = rest.steady, 1 / rest.stated
    columns = np.column_stack([centred(weight * wave, weight, rest.group) for wave in waves.T])
    squares = np.square(rest.walks.filter(white, rest.walk).detrended(residuals)[0])
    white = rest.variance(outlier_weight(squares / white) * squares)
    white = np.maximum(white, np.where(squares > SIGMAS**2 * white, squares, 0.0))
    likelihood, chi2 = (
        each[:, 0] for each in rest.walks.fits(np.column_stack([fitted, rest.value]), white, fitted.shape[1])
    )
    variances = (rest.walks.red_variances(columns, white) + white @ columns**2) * (chi2 / max(dof - 2, 1))[:, None]
    stated = (rest.stated @ columns**2).reshape(-1, 2).sum(axis=1)
    logs = np.log(
        variances.reshape(chi2.size, -1, 2).sum(axis=2) / np.maximum(stated, ROUNDING * series.norm) + ROUNDING
    )
    mean = (weights := special.softmax(likelihood)) @ logs
    return mean, weights @ (logs - mean) ** 2
