"""The evidence for a glitch in each gap between phase-connected times, against timing noise.

The phases are fitted by generalised least squares with and without a glitch, for every kind and strength of timing
noise in `wander.py`, and each hypothesis is averaged over those (compare Shannon et al. 2016, MNRAS 459, 3104). A
glitch anywhere in a gap is a step in frequency in its middle, plus a step in phase, so the fits are linear.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._base import Array
from .thresholds import SIGMAS
from .wander import noise_models

# A glitch needs this many times on each side. With fewer, it would only be a way to ignore them.
FEWEST_TIMES = 3
# The prior widths of the step in frequency grow by this factor, from one that only just shows to the largest.
_SIZE_STEP = 4.0
# The prior widths of the step in spin-down are those of the step in frequency, divided by the span of the times and
# multiplied by each of these. So it may be too small to show, or may undo the glitch within the data.
_SPIN_DOWN_WIDTHS = np.array([0.03, 1.0])


def log_odds_of_gaps(time: Array, phase: Array, variance: Array, levers: Array) -> Array:
    """Return the log Bayes factor of a glitch in each gap between sorted times, times that gap's prior probability.

    `phase` holds the residuals in cycles, and `levers` their derivatives (columns) by all the fitted parameters.
    """
    span, gaps = np.ptp(time), np.diff(time)
    places = np.flatnonzero(gaps)
    places = places[(places >= FEWEST_TIMES - 1) & (places < time.size - FEWEST_TIMES)]
    log_odds = np.full(gaps.size, -np.inf)
    if not places.size or time.size <= levers.shape[1] + 1 + FEWEST_TIMES:
        return log_odds
    after, lengths = (time[:, None] - time[places] - gaps[places] / 2) / span, gaps[places] / span
    columns = (after > 0)[..., None] * np.stack([np.ones(after.shape), after, after**2 / 2], axis=-1)
    # A size is the rms of the phase that the step in frequency would add over the whole span.
    smallest, largest = np.sqrt(np.median(variance)), SIGMAS * _SIZE_STEP**2 * np.abs(phase).max() + 1e-300
    sizes = smallest * _SIZE_STEP ** np.arange(max(np.log(largest / smallest) / np.log(_SIZE_STEP), 0) + 2)
    shapes = np.stack(np.broadcast_arrays(lengths / np.sqrt(12), 1.0, _SPIN_DOWN_WIDTHS[:, None]), axis=-1)
    widths = (sizes[:, None, None, None] * shapes).reshape(-1, places.size, 3)
    log_shares = np.log(lengths / lengths.sum())
    design, without, with_one = np.column_stack([np.ones(time.size), levers]), [], []
    for model in noise_models(time, phase, variance, design):
        rotated = model.rotation @ np.column_stack([design, phase, columns.reshape(time.size, -1)])
        rotated[:, : design.shape[1]] /= np.linalg.norm(design / np.sqrt(variance)[:, None], axis=0)
        for variances, log_prior in zip(model.variances, model.log_prior, strict=True):
            white = rotated / np.sqrt(variances)[:, None]
            basis, root = np.linalg.qr(white[:, : design.shape[1]])
            white = white[:, design.shape[1] :] - basis @ (basis.T @ white[:, design.shape[1] :])
            volume = np.log(np.abs(root.diagonal()) + 1e-300).sum() + np.log(variances).sum() / 2
            without.append(log_prior - white[:, 0] @ white[:, 0] / 2 - volume)
            with_one.append(without[-1] + _log_gains(white[:, 1:].reshape(columns.shape), white[:, 0], widths))
            if len(without) == 1:  # A glitch that does not show in white noise will not show in timing noise.
                log_odds[places] = with_one[0] - without[0] + log_shares
                if special.logsumexp(log_odds) < 0:
                    return log_odds
    log_odds[places] = special.logsumexp(with_one, axis=0) - special.logsumexp(without) + log_shares
    return log_odds


def _log_gains(columns: Array, residuals: Array, widths: Array) -> Array:
    """Return the log Bayes factor of each gap's three whitened columns, averaged over the rows of prior `widths`."""
    gram, along = np.einsum("ngi,ngj->gij", columns, columns), np.einsum("ngi,n->gi", columns, residuals) * widths
    posterior = gram * widths[..., None] * widths[..., None, :] * (1 + 1e-12 * np.eye(3)) + np.eye(3)
    scaled = np.linalg.solve(posterior, along[..., None])[..., 0]
    gains = (np.sum(along * scaled, axis=-1) - np.linalg.slogdet(posterior)[1]) / 2
    # The step in phase stands for the epoch, so one that would put the epoch far outside its gap is no glitch.
    spread = np.sqrt(np.abs(np.linalg.inv(posterior)[..., 0, 0]))
    is_inside = np.abs(scaled[..., 0]) < SIGMAS * (spread + np.abs(scaled[..., 1]))
    return special.logsumexp(np.where(is_inside, gains, -np.inf), axis=0) - np.log(len(widths))
