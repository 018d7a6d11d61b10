"""This module computes an upper limit on the pulsed fraction that holds over a whole range of frequencies."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._base import Array, InputError, collected_warnings, probability, warn
from .._parameters import with_search_parameters
from .._types import Column, Data, Epoch, Frequency, GoodTime, Groups, Scalar, Trials, Weights
from ..candidates.messages import Messages, not_white_for_a_limit
from ..engine.limits import Response, highest_limit
from ..engine.plan import Plan
from ..engine.runner import Executor, Runner
from ..inputs import Dataset
from ..noise.measure import dead_time_reach, measure_spectrum
from ..noise.models import Uncertain, harmonics_of
from ..profiles.amplitudes import scale_of
from ..stats.binning import sample_response
from ..timing.orbit import OrbitLike
from .estimate import announce
from .options import Options
from .planning import make_plan
from .spacing import GRID_LOSS

# If the sampling keeps less than this share of a pulse's power, it has doubled the limit, and the user is warned.
_LEAST_COVERAGE = 0.25
_DEAD_TIME_FREQUENCIES = 100  # The effect of dead time is interpolated between this many frequencies.


@with_search_parameters
def upper_limit(
    data: Data,
    fmin: Frequency,
    fmax: Frequency,
    *,
    confidence: float = 0.9,
    nharm: int = 1,
    definition: str = "amplitude",
    fdot: Trials | None = None,
    fddot: Trials | None = None,
    orbit: OrbitLike | None = None,
    epoch: Epoch | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
    dead_time: Scalar | None = None,
) -> float:
    """Return the pulsed fraction that is excluded at every frequency in a range.

    A steady pulse with a larger fraction, at any frequency and phase, would have given a higher Z²ₙ than the data
    show, with a chance of at least `confidence`. The limit allows for red noise, gaps, dead time, the length of a light
    curve's bins and the loss between trials. The least favourable frequency sets it, so a narrower range may give a
    far lower one.

    Parameters
    ----------
    fmin, fmax : float or Quantity
        The range, as frequencies (Hz if bare) or as periods in either order.
    confidence : float
        The probability that the limit lies above the true fraction.
    nharm : int
        The number of harmonics that the pulse may have; 1 for a sinusoid. Their amplitudes add in quadrature.
    fdot, fddot : float, tuple or array, optional
        The derivatives of the frequency: one value, or a ``(low, high)`` tuple for a limit over all of them.
    orbit : Orbit or path-like, optional
        A known orbit, or a par file that has one.
    noise : {"measured", "poisson", "stated", "scatter"}, optional
        By default the noise is measured at each frequency. A white model is taken as it is, without dead time.

    Returns
    -------
    float

    References
    ----------
    Groth 1975, ApJS 29, 285; Vaughan et al. 1994, ApJ 435, 362.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> times = np.random.default_rng(0).uniform(0, 1000, 20_000)
    >>> print(f"below {sp.upper_limit(times, 1, 5):.0%}")
    below 6%
    """
    scale = scale_of(definition)
    options = Options.of(locals() | {"statistic": "z2n", "nbin": None})
    dataset = options.prepared(data)
    return scale * limit_of(dataset, options, probability(confidence, "confidence"), dead_time=dead_time)


def limit_of(
    data: Dataset, options: Options, confidence: float, warns_of_the_data: bool = True, dead_time: Scalar | None = None
) -> float:
    """Return the limit on the amplitude, for the options of a search with Z²ₙ."""
    if np.isnan(data.effective_counts):
        raise InputError("The mean level is not clearly above zero, so a pulsed fraction means nothing.")
    with collected_warnings() as said:
        plan = make_plan(replace(data, noise=data.noise.white), options)
    for message in said if warns_of_the_data else ():
        warn(message)
    announce(plan, options.runner)
    limit = highest_limit(plan, _response(data, plan, dead_time, options.runner), confidence, options.runner)
    if limit.coverage < _LEAST_COVERAGE:
        warn(Messages(plan).hidden(limit.frequency, limit.coverage))
    return float(np.sqrt(2 * limit.power / (1 - GRID_LOSS) / data.effective_counts))


def _response(data: Dataset, plan: Plan, dead_time: Scalar | None, runner: Runner) -> Response:
    (series,), (low, high), white = plan.engine.segments, plan.grid.frequency.ends, plan.engine.noise
    high, is_measured = high * plan.nharm, data.counts_photons and dead_time is None and not data.named_white
    top = max(high, dead_time_reach(series, data.counts) if is_measured else 0.0)
    with runner.threads() as (_, mapper):
        spectrum = measure_spectrum([series], white, low, top, np.empty((0, 2)), mapper)
    if data.named_white and spectrum.departs(low, high):
        warn(not_white_for_a_limit())
    lines = np.geomspace(low, high, _DEAD_TIME_FREQUENCIES)
    left = spectrum.dead_time_levels(lines) if is_measured else data.left_by_dead_time(dead_time or 0.0, lines)
    model = white if data.named_white else Uncertain(base=white, spectrum=spectrum)
    return Response(partial(model.levels, 0), partial(_gain, (np.log(lines), left.level), data.sample_length))


def _gain(dead_time: tuple[Array, Array], width: float, frequency: Array, nharm: int) -> Array:
    """Return the fraction of the power left by dead time and by time bins of this width, in the worst harmonic."""
    lines = harmonics_of(frequency, nharm)
    return (np.interp(np.log(lines), *dead_time) * sample_response(lines * width)).min(axis=0)
