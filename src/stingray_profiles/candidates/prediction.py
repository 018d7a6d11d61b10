"""The rule that a longer period must predict the data better than a shorter one, and not merely fit them better.

A long period has many free harmonics, which absorb whatever the model lacks: a second mode, a changing amplitude or a
bad night. The marginal likelihood assumes that nothing is lacking, so its odds can be enormous. So whole cycles of the
shorter period are left out of both fits and predicted. The scatter of the gains from block to block gives their
uncertainty, whatever the noise is (Vehtari, Gelman & Gabry 2017, Stat. Comput. 27, 1413).
"""

import numpy as np

from .._base import Array

# There are at most this many blocks, so that a block also holds the faults that last a whole observing run.
MOST_BLOCKS = 10


def block_starts(cycles: Array) -> Array:
    """Return the first point of each block of whole cycles, given the points' rising phases in cycles."""
    starts = np.flatnonzero(np.diff(np.floor(cycles), prepend=np.nan) != 0)
    return starts[:: -(-starts.size // MOST_BLOCKS)]


def most_log_odds(gains: Array) -> float:
    """Return the highest log odds of the longer period, given how much better it predicts each block."""
    squared, dof = gains.sum() ** 2 / (np.var(gains) * gains.size + 1e-300), max(gains.size - 1, 1)
    # This turns Student's t² into the equivalent square of a Gaussian deviation.
    return float(2 * np.sign(gains.sum()) * dof * np.log1p(squared / gains.size) - 1)
