"""The false-alarm probability of a peak of an uneven light curve, for the whole search."""

import numpy as np

from .._base import Array
from ..engine.plan import Plan
from ..noise.detection import RobustTest
from ..series.trial import Trial
from ..stats.distributions import logp_of_any
from ..stats.few_photons import few_photons_logp


def frequency_weight(plan: Plan, frequency: Array | float) -> Array:
    """Return the prior density of a frequency over a uniform one. Half of the prior is uniform in the logarithm."""
    low, high = plan.grid.frequency.ends
    mean = (high - low) / np.log(high / low) if high > low else low
    return (1 + mean / np.clip(frequency, low, high)) / 2


def search_logp(plan: Plan, test: RobustTest, trial: Trial) -> float:
    """Return log p of the test at one trial, for the whole search.

    The trials are counted as for a sinusoid of the same significance, whose aliases make one false alarm together, and
    multiplied by the harmonic that holds the signal.
    """
    evidence = test.evidence(trial, plan.nharm)
    single = float(few_photons_logp(evidence.logp[-1], "h", plan.nharm, test.curve.photons))
    power = max(-2 * single, 2.0)
    frequencies = plan.of_lines.false_alarms(refined=True).of_known_noise.trials(power)
    others = np.ptp(plan.grid.ends, axis=0)[1:] * plan.sampling.widths[1:] * np.sqrt(power / (2 * np.pi))
    trials = np.append(frequencies / frequency_weight(plan, trial.frequency), others) * evidence.harmonic
    return float(logp_of_any(single + np.log1p(trials).sum()))
