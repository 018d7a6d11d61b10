"""A quick ranking of many peaks, by the marginal likelihood of a few harmonics.

A periodogram knows nothing of the bands' means, of red noise or of the shapes of real stars. Where the aliases are
many, as in a few runs spread over years, the true period may be far down its list.
"""

from collections.abc import Sequence

import numpy as np

from .._base import Array, chunks
from ..engine.plan import Plan
from ..noise.curve import Curve
from ..series.trial import Trial, harmonic_columns
from ..stats import shapes
from ..stats.thresholds import DECISIVE_ODDS

_HARMONICS = 4  # These hold nearly all the variance of a pulsating star or a contact binary.
# The signal's variance has this prior ratio to that of the noise. The ranking depends little on it.
_SIGNAL_TO_NOISE = 30.0
_LONGEST_STEP = 0.3  # the longest step in frequency, in radians rms of phase, which is more than half that of a grid
_WORST_RATIO = 3.0  # A peak is dropped if it leaves this many times the variance that the best one leaves.


def ranked(plan: Plan, curve: Curve, trials: Sequence[Trial], walk: int) -> list[Trial]:
    """Return the plausible trials, at the tops of their peaks and the likeliest first, for one model of red noise."""
    time, scale = curve.time, curve.band_scale
    white, values = curve.steady[1] / scale**2, curve.steady[0] * np.sqrt(curve.first_weight) / scale
    means, widths = curve.sizes.size, np.sqrt(_SIGNAL_TO_NOISE * np.median(white) * shapes.unit_shapes(_HARMONICS)[0])
    whitened = curve.walks.filter(white, walk).whitened
    basis = np.linalg.qr(whitened(curve.members))[0]

    def projected(columns: Array) -> Array:
        """Return the whitened columns (last axis) of each trial (second axis) less their means, trials first."""
        flat = whitened(columns.reshape(time.size, -1))
        flat -= basis @ (basis.T @ flat)
        return flat.reshape(columns.shape).transpose(1, 2, 0)

    data, scores, steps = projected(values[:, None, None])[0, 0], [], []
    for some in chunks(len(trials), 2**16 // time.size):
        phase = np.transpose([trial.cycles(time) for trial in trials[some]])
        waves = harmonic_columns(phase.ravel(), _HARMONICS).reshape(*phase.shape, -1)
        design = projected(waves)
        gram = design @ design.swapaxes(1, 2) + np.diag(widths.repeat(2) ** -2.0)
        inverse = np.linalg.inv(gram)
        terms = (inverse @ (along := design @ data)[..., None])[..., 0]
        rates = (np.ascontiguousarray(terms).view(complex) * (-2j * np.pi * np.arange(1, _HARMONICS + 1))).view(float)
        slope = projected((np.einsum("nth,th->nt", waves, rates) * time[:, None])[..., None])[:, 0]
        cross = (design @ slope[..., None])[..., 0]
        pull = slope @ data - np.sum(cross * terms, axis=1)
        stiffness = np.sum(slope**2, axis=1) - np.einsum("ti,tij,tj->t", cross, inverse, cross) + 1e-300
        longest = _LONGEST_STEP / plan.sampling.widths[0] * plan.is_refined[0]
        step = np.clip(pull / stiffness, -longest, longest)
        chi2 = data @ data - np.sum(along * terms, axis=1) - step * (2 * pull - step * stiffness)
        scores.append(
            np.log(np.maximum(chi2, 1e-300))
            + (np.linalg.slogdet(gram)[1] + 4 * np.log(widths).sum()) / (time.size - means)
        )
        steps.append(step)
    frequency = np.clip([trial.frequency for trial in trials] + np.concatenate(steps), *plan.grid.frequency.ends)
    score = np.concatenate(scores)
    # With many points, a peak is also dropped if it gains decisively less than ¾ as much likelihood as the best.
    most = max(np.log(data @ data + 1e-300) - score.min(), 0.0) / 4 + 2 * np.log(DECISIVE_ODDS) / (time.size - means)
    order = np.argsort(score)[: np.sum(score <= score.min() + min(np.log(_WORST_RATIO), most))]
    return [Trial(float(frequency[place]), trials[place].template) for place in order]
