"""The errors of a phase model whose phases may wander, as those of spotted stars and of most young pulsars do.

The measured phases are fitted by generalised least squares (Coles et al. 2011, MNRAS 418, 561) for each of several
kinds of wandering and each strength of it. The fits are averaged by their marginal likelihood, since a test for
wandering would let a mild one pass as none. An error is then the half width of the interval, around the value that is
reported, which holds 68 % of that average.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from .thresholds import ROUNDING, SIGMAS

# This is the prior probability that the phase wanders. It is lower where few phases are left over to measure that, by
# half for this many, or the prior alone would set the errors.
_WANDERING_PRIOR, _HALF_PRIOR_DOF = 0.4, 6.0
# A strength is the factor by which the wandering alone would most exceed a steady error. The strengths
# start from the first number and grow by the second, and are equally likely.
_WEAKEST, _STRENGTH_STEP = 0.8, 1.6
_ONE_SIGMA = special.erf(0.5**0.5)
_LONGEST_STEP = 0.5 / SIGMAS  # cycles rms. A longer step may exceed half a cycle.
_RANDOM_PHASE_VARIANCE = 1 / 12  # cycles²


class Wander(NamedTuple):
    """The errors of the phase at time zero and of each further parameter, and the chance that the phase is steady."""

    errors: Array
    steady: float


class Breaks(NamedTuple):
    """A division of the phases into visits, between which the count of cycles may be lost."""

    visit: Array  # the number of each phase's visit, from 0
    reach: float  # Hz; other cycle counts compete if they change the frequency by less than this


def _kernels(time: Array, variance: Array, spin_down: bool) -> list[Array]:
    """Return the covariances, up to a factor, of excess scatter and of random walks in phase and in frequency.

    A walk in `spin_down` may be added. The walks start from time zero, so that the parameters are the true ones then.
    """
    age = np.abs(time) / (np.abs(time).max() or 1.0)
    shared = np.minimum.outer(age, age) * (np.outer(time, time) > 0)
    scatter = np.diag(np.minimum(variance, np.median(variance)) + np.median(variance))
    later = np.maximum.outer(age, age)
    kernels = [scatter, shared, shared**2 * (3 * later - shared)]
    return [*kernels, shared**3 * (10 * later**2 - 5 * later * shared + shared**2)] if spin_down else kernels


def _fits(design: Array, phase: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Return the log marginal likelihood, the parameters and their variances, for each row of the phases' variances.

    The priors of the parameters are flat, with a density of 1.
    """
    scale = np.linalg.norm(design / np.sqrt(variances[0])[:, None], axis=0) + 1e-300
    white = np.column_stack([design / scale, phase]) / np.sqrt(variances)[..., None]
    size = design.shape[1]
    ridge = np.broadcast_to(1e-12 * np.eye(size + 1), (len(white), size + 1, size + 1))
    root = np.asarray(np.linalg.qr(np.concatenate([white, ridge], axis=1), mode="r"))
    inverse = np.linalg.inv(root[:, :size, :size]) / scale[:, None]
    volume = np.log(np.abs(np.einsum("hii->hi", inverse)) * np.sqrt(2 * np.pi)).sum(axis=1)
    evidence = volume - (root[:, -1, -1] ** 2 + np.log(variances).sum(axis=1)) / 2
    return evidence, (inverse @ root[:, :size, -1:])[..., 0], np.sum(inverse**2, axis=2)


def half_widths(weight: Array, offset: Array, variance: Array) -> Array:
    """Return the half width around zero that holds 68 % of a mixture (rows) of Gaussians, for each parameter."""
    sigma = np.sqrt(variance)
    low, high = np.log(sigma.min(axis=0)), np.log((np.abs(offset) + sigma).max(axis=0))
    for _ in range(24):
        width = np.exp((low + high) / 2)
        is_wide = (
            weight @ (special.ndtr((width - offset) / sigma) - special.ndtr((-width - offset) / sigma)) > _ONE_SIGMA
        )
        low, high = np.where(is_wide, low, (low + high) / 2), np.where(is_wide, (low + high) / 2, high)
    return np.exp(high)


def _loses_count(kernel: Array, strengths: Array, variance: Array, visit: Array) -> Array:
    """Return, for each strength, whether the phase wanders so far between visits that the count of cycles is lost.

    The `kernel` is in units of the phases' errors. Only the part of a step that cannot be predicted counts.
    """
    covariances = np.eye(variance.size) + strengths[:, None, None] ** 2 * (kernel + ROUNDING * np.diag(np.diag(kernel)))
    steps = (np.einsum("hii->hi", np.linalg.cholesky(covariances)) ** 2 - 1) * variance
    return np.median(steps[:, np.diff(visit, prepend=0) > 0], axis=1) > _LONGEST_STEP**2


class NoiseModels(NamedTuple):
    """One kind of wandering at each of its strengths (rows of `variances`), of which the first is zero."""

    kernel: Array  # its covariance at unit strength, in units of the phases' errors
    strengths: Array
    rotation: Array  # the matrix that turns the phases into independent values
    variances: Array  # the variances of those values
    log_prior: Array


def noise_models(
    time: Array, phase: Array, variance: Array, design: Array, spin_down: bool = False
) -> Iterator[NoiseModels]:
    """Yield each kind of wandering, with strengths up to beyond what the residual `phase` shows.

    `design` holds the derivatives of each phase (rows) by the phase at time zero and by the other parameters.
    """
    root = np.sqrt(variance)
    scale = np.linalg.norm(design / root[:, None], axis=0) + 1e-300
    influence = np.linalg.pinv(design / root[:, None] / scale)[1:]  # of each phase on each parameter
    influence /= np.linalg.norm(influence, axis=1, keepdims=True) + 1e-300
    count = 3 + int(np.log1p(np.abs(phase / root).max() * time.size / _WEAKEST) / np.log(_STRENGTH_STEP))
    strengths = np.append(0.0, _WEAKEST * _STRENGTH_STEP ** np.arange(count))
    dof = max(time.size - design.shape[1], 0)
    wandering = _WANDERING_PRIOR * (dof + 1) / (dof + 1 + _HALF_PRIOR_DOF)
    log_prior = np.log(np.append(1 - wandering, np.full(count, wandering / count)))
    for kernel in _kernels(time, variance, spin_down):
        kernel = kernel / np.outer(root, root)
        kernel /= np.max(np.sum(influence @ kernel * influence, axis=1)) + 1e-300
        values, axes = np.linalg.eigh(kernel)
        yield NoiseModels(
            kernel, strengths, axes.T / root, 1 + np.outer(strengths**2, np.maximum(values, 0)), log_prior
        )


def wander_of(
    time: Array, phase: Array, variance: Array, levers: Array, breaks: Sequence[Breaks] = (), spin_down: bool = False
) -> Wander:
    """Return the errors of a phase model, from the residual `phase` in cycles, with its `variance`, at each time.

    `levers` holds the derivatives of each phase (rows) by the frequency and by any other parameters. As much prior
    probability as a connected phase has is shared among the `breaks`. With `spin_down`, that may wander too.
    """
    design, size, fits = np.column_stack([np.ones(time.size), levers]), 1 + levers.shape[1], []
    for kernel, strengths, rotation, variances, log_prior in noise_models(time, phase, variance, design, spin_down):
        for broken in (None, *breaks):
            visits = np.empty((time.size, 0)) if broken is None else np.eye(broken.visit.max() + 1)[broken.visit, 1:]
            evidence, offset, spread = _fits(rotation @ np.hstack([design, visits]), rotation @ phase, variances)
            if broken is not None:
                evidence -= np.log(len(breaks)) + np.log1p(spread[:, 1] / broken.reach**2) / 2
                offset[:, 0], spread[:, 0] = 0.0, _RANDOM_PHASE_VARIANCE
            for each in () if broken else breaks:
                evidence[_loses_count(kernel, strengths, variance, each.visit)] = -np.inf
            fits.append((evidence + log_prior, offset[:, :size], spread[:, :size], (strengths == 0) & (broken is None)))
    evidence, offset, spread, is_steady = map(np.concatenate, zip(*fits, strict=True))
    weight = special.softmax(evidence)
    return Wander(half_widths(weight, offset, spread), float(weight @ is_steady))
