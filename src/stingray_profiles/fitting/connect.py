"""This module phase-connects arrival times, trying every cycle count that the fit so far allows, likeliest first.

Starting from the ephemeris, each step adds the time that is best predicted and branches on its cycle count (Freire &
Ridolfi 2018, MNRAS 476, 4794). A branch's weight is its marginal likelihood, so the weights give the confidence.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..kernels.orbits import emitted_on_circles
from ..stats.thresholds import DECISIVE_ODDS, MOST_TRIES

# At most this many branches are kept at each step.
_MOST_BRANCHES = 3000
# Only this many of the likeliest branches choose which time is added next, since the rest have little weight.
_LIKELY_BRANCHES = 20
# All the branches together may have about this many children in one step.
_MOST_CHILDREN = 2**20
# Every cycle count within this many standard deviations of the predicted phase is tried.
_SIGMAS_TRIED = 4.5
# Times whose phases the likely branches all predict to within this many cycles have only one possible count, and are
# added in a single step.
_UNAMBIGUOUS_CYCLES = 0.05
# A branch is dropped if its log weight is this far below the best.
_PRUNING_LOG_ODDS = 25.0
# This is the prior probability that no solution of this form holds, so that the phases are effectively random.
_NO_SOLUTION_PRIOR = 1e-3
# These are the trial values of the scatter in excess of the errors, in cycles, with their prior probabilities. They
# keep timing noise from making a wrong count look certain.
JITTERS = {0.0: 0.9, 0.003: 0.04, 0.012: 0.04, 0.05: 0.02}


@dataclass(frozen=True)
class PhaseModel:
    """A model of the arrival times' phases, with corrections to the spin, and perhaps to an orbit and to glitches."""

    time: Array  # seconds from the epoch of the parameters
    phase: Array  # the fractional phase of each time under the starting ephemeris
    error: Array  # cycles
    frequency: Array  # the frequency of that ephemeris at each time
    spin_terms: int
    delay: Array  # the orbital delay of that ephemeris at each time, in seconds
    orbit: Array | None = None  # the orbit's period, asini and tasc, if they are refined
    glitches: tuple[float, ...] = ()  # the times of the glitches whose steps are refined
    # The corrections to a glitch change the phases on the side that does not hold this time, where the spin is known.
    anchor: float = -np.inf

    @property
    def step_terms(self) -> int:
        """The number of a glitch's steps that are refined: those of the phase, the frequency and any spin-down."""
        return min(self.spin_terms, 3)

    @property
    def first_step(self) -> int:
        """The index of the first parameter of a glitch."""
        return self.spin_terms + 3 * (self.orbit is not None)

    @property
    def size(self) -> int:
        return self.first_step + self.step_terms * len(self.glitches)

    def __call__(self, changes: Array, rows: Array) -> tuple[Array, Array]:
        """Return the phases of the times `rows` for each row of `changes`, and their derivatives by each parameter."""
        time, shape, more = self.time[rows], (len(changes), rows.size), []
        emitted = start = np.broadcast_to(time - self.delay[rows], shape)
        if self.orbit is not None:
            period, asini, tasc = np.ascontiguousarray((self.orbit + changes[:, self.spin_terms : self.first_step]).T)
            period = np.clip(period, self.orbit[0] / 2, 2 * self.orbit[0])
            asini = np.clip(asini, -3 * self.orbit[1], 3 * self.orbit[1])
            emitted = emitted_on_circles(time, period, np.abs(asini), tasc + period / 2 * (asini < 0), 1e-12)
            rate, size = 2 * np.pi / period[:, None], asini[:, None]
            angle = rate * (emitted - tasc[:, None])
            pull = -self.frequency[rows] / (1 + size * rate * np.cos(angle))
            swing = -pull * size * np.cos(angle)
            more = [swing * angle / period[:, None], pull * np.sin(angle), swing * rate]
        spin = [emitted**order / math.factorial(order) for order in range(self.spin_terms)]
        for epoch in self.glitches:
            side = (start > epoch) - float(self.anchor > epoch)
            more += [side * (start - epoch) ** order / math.factorial(order) for order in range(self.step_terms)]
        slopes, linear = np.stack(spin + more, axis=-1), changes.copy()
        linear[:, self.spin_terms : self.first_step] = 0.0
        added = np.einsum("bnp,bp->bn", slopes, linear)
        return self.phase[rows] + added + self.frequency[rows] * (emitted - start), slopes


class Branches(NamedTuple):
    """A set of partial timing solutions, with one in each row."""

    changes: Array
    counts: Array  # the whole cycles subtracted from the phase of each time that has been added so far
    widths: Array  # the width of the Gaussian prior on each change
    jitter: Array
    log_prior: Array

    def taken(self, which: Array) -> "Branches":
        return Branches(*(each[which] for each in self))


def refit(model: PhaseModel, branches: Branches, rows: Array) -> tuple[Branches, Array, Array]:
    """Return the branches at their most probable parameters, their covariances and their log weights."""
    changes, precision = branches.changes, branches.widths**-2.0
    weight = 1 / (model.error[rows] ** 2 + branches.jitter[:, None] ** 2)
    for _ in range(2 if model.orbit is None else MOST_TRIES):
        phase, slopes = model(changes, rows)
        weighted = (slopes * weight[..., None]).swapaxes(1, 2)
        gram = weighted @ slopes + precision[:, None] * np.eye(model.size)
        scale = np.einsum("bii->bi", gram) ** -0.5
        gram = gram * scale[:, None] * scale[..., None] + 1e-15 * np.eye(model.size)
        covariance = np.linalg.inv(gram) * scale[:, None] * scale[..., None]
        pull = (weighted @ (branches.counts - phase)[..., None])[..., 0] - precision * changes
        changes = changes + (covariance @ pull[..., None])[..., 0]
    chi2 = np.sum(weight * (branches.counts - model(changes, rows)[0]) ** 2, axis=1)
    # The marginal likelihood uses Laplace's approximation, which is exact without an orbit.
    volume = np.linalg.slogdet(gram)[1] + 2 * np.log(branches.widths / scale).sum(axis=1)
    cost = chi2 + np.sum(precision * changes**2, axis=1) + volume + np.log(2 * np.pi / weight).sum(axis=1)
    return branches._replace(changes=changes), covariance, branches.log_prior - cost / 2


class Connection(NamedTuple):
    """The solutions that connect some times (rows), the likeliest first."""

    changes: Array
    counts: Array
    chances: Array
    evidence: float  # the log marginal likelihood of all the solutions, against random phases
    connected: Array  # the indices of the times that were connected


def connect(model: PhaseModel, widths: Array, log_prior: Array, first: int, may_stop: bool = False) -> Connection:
    """Return the parameter changes, the cycle counts and the probability of each solution.

    Each row of `widths` is one Gaussian prior on all the changes but the phase. The time `first` is cycle zero. If it
    `may_stop` where the phase is lost, the result is then the best solution of the times that were connected before.
    """
    jitter, chance = np.array(list(JITTERS.items())).T
    count, rows = len(widths) * jitter.size, np.array([first])
    # The first phase is free. Its wide prior is normalised to a density of 1 per cycle, like that of a random phase.
    widths = np.column_stack([np.full(count, 1e3), widths.repeat(jitter.size, axis=0)])
    log_prior = np.add.outer(log_prior, np.log(chance)).ravel() + np.log(1e3 * np.sqrt(2 * np.pi))
    branches = Branches(np.zeros(widths.shape), np.zeros((count, 1)), widths, np.resize(jitter, count), log_prior)
    lost, highest, most = np.log(_NO_SOLUTION_PRIOR), (-np.inf, branches.changes[:1], rows), model.time.size
    before = branches, rows
    while True:
        branches, covariance, weight = refit(model, branches, rows)
        is_kept = weight > weight.max() - _PRUNING_LOG_ODDS
        branches, covariance, weight = branches.taken(is_kept), covariance[is_kept], weight[is_kept]
        if (evidence := float(special.logsumexp(weight))) > highest[0]:
            highest = evidence, branches.changes[[weight.argmax()]], rows
        elif may_stop and evidence < highest[0] - np.log(DECISIVE_ODDS):
            if most := (rows.size - before[1].size) // 2:  # Several times were added, so half of them are tried.
                branches, rows = before
                continue
            counts = np.rint(model(highest[1], np.arange(model.time.size))[0])
            return Connection(highest[1], counts, np.zeros(1), highest[0], highest[2])
        if not (left := np.setdiff1d(np.arange(model.time.size), rows)).size:
            break
        before, new = (branches, rows), _next_times(model, branches, covariance, weight, left)[:most]
        phase, spread = _predicted(model, branches, covariance, new)
        if new.size > 1:
            counts = np.rint(phase)
        else:
            parents, counts, dropped = _children(phase[:, 0], spread[:, 0], model.error[new], branches.jitter, weight)
            branches, lost = branches.taken(parents), np.logaddexp(lost, dropped)
        branches, rows = branches._replace(counts=np.hstack([branches.counts, counts])), np.append(rows, new)
    counts = branches.counts[:, np.argsort(rows)]
    for epoch in model.glitches:  # A glitch's step in phase is free, so whole cycles in that step make no new solution.
        is_after = model.time - model.delay > epoch
        apart = counts[:, is_after][:, :1] - counts[:, ~is_after][:, :1]
        counts = counts - (apart - apart[weight.argmax()]) * (is_after - float(model.anchor > epoch))
    counts, places, solution = np.unique(counts, True, True, axis=0)
    chance = np.bincount(solution.ravel(), np.exp(weight - np.logaddexp(special.logsumexp(weight), lost)))
    order = np.argsort(-np.bincount(solution.ravel(), np.exp(weight - weight.max())), kind="stable")
    return Connection(branches.changes[places[order]], counts[order], chance[order], evidence, rows)


def _predicted(model: PhaseModel, branches: Branches, covariance: Array, rows: Array) -> tuple[Array, Array]:
    phase, slopes = model(branches.changes, rows)
    return phase, np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=-1)))


def _next_times(model: PhaseModel, branches: Branches, covariance: Array, weight: Array, left: Array) -> Array:
    """Return all the times whose count is certain, the best predicted first, or else that one alone."""
    likely = np.argsort(-weight)[:_LIKELY_BRANCHES]
    spread = _predicted(model, branches.taken(likely), covariance[likely], left)[1]
    is_certain = np.hypot(spread.max(axis=0), model.error[left]) < _UNAMBIGUOUS_CYCLES
    if is_certain.sum() > 1 and weight.size * is_certain.sum() < _MOST_CHILDREN:
        return left[is_certain][np.argsort(spread[0, is_certain], kind="stable")]
    return left[[np.argmin(special.softmax(weight[likely]) @ spread)]]


def _children(phase: Array, spread: Array, error: Array, jitter: Array, weight: Array) -> tuple[Array, Array, float]:
    """Return the parents and cycle counts of the likeliest new branches, and the total log weight of the others."""
    spread = np.sqrt(spread**2 + error**2 + jitter**2)
    reach = np.minimum(np.floor(_SIGMAS_TRIED * spread + 0.5), _MOST_CHILDREN // (2 * weight.size)).astype(int)
    parents = np.repeat(np.arange(weight.size), 2 * reach + 1)
    counts = np.rint(phase)[parents] + np.arange(parents.size) - (np.cumsum(2 * reach + 1) - reach - 1)[parents]
    own = (weight - np.log(np.sqrt(2 * np.pi) * spread))[parents] - (
        (counts - phase[parents]) / spread[parents]
    ) ** 2 / 2
    order = np.argsort(-own, kind="stable")
    untried = weight + special.log_ndtr(-(reach + 0.5) / spread) + np.log(2)
    dropped = special.logsumexp(np.append(own[order[_MOST_BRANCHES:]], untried[reach > 0]).tolist() or [-np.inf])
    return parents[order[:_MOST_BRANCHES]], counts[order[:_MOST_BRANCHES], None], float(dropped)
