"""A scan for the periods at which a few outlying points share a phase, as those of a narrow eclipse do.

Twenty harmonics do not resolve a dip that lasts 1 % of the period. This scan does, and is cheap because it folds only
the outlying points (compare box least squares: Kovács, Zucker & Mazeh 2002, A&A 391, 369).
"""

import numpy as np

from .._base import Array, chunks
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..kernels.pairs import count_pairs
from ..kernels.peaks import local_maxima
from ..series.trial import Trial
from ..stats.thresholds import FEWEST_DIPS

# The scan folds at most this many points. An eclipse with more points is found by its harmonics.
MOST_DIPS = 50
# The scan resolves this many phase bins, each as wide as the narrowest eclipse that a survey samples five times.
_PHASE_BINS = 128


def shared_phases(plan: Plan, time: Array) -> list[Trial]:
    """Return the trials at which the most pairs of these times share a phase, the best first."""
    grid, axis = plan.grid, plan.grid.frequency
    if time.size < FEWEST_DIPS or not axis.step or not np.ptp(time):
        return []
    (low, high), template = axis.ends, grid.trials(np.array([grid.nearest(axis.start)]))[0].template
    step, found = 1 / (_PHASE_BINS * np.ptp(time)), Peaks.none()
    for part in chunks(int((high - low) / step) + 1, 2**20):
        size = min(part.stop, int((high - low) / step) + 1) - part.start
        pairs = count_pairs(time, template.cycles(time), low + part.start * step, step, size, 0.5 / _PHASE_BINS)
        places = local_maxima(pairs[None])
        found |= Peaks.highest(pairs[places], places + part.start)
    return [Trial(float(low + step * index), template) for index in found.index]
