"""A test of whether measurements scatter more than their errors allow."""

import numpy as np

from .._base import Array
from .._spelling import keyword
from ..stats.distributions import chi2_logsf

# Scatter is excessive if the reduced χ² is above `_EXCESS_CHI2`, which overstates a 5σ peak by a whole sigma, and its
# log p-value is below `_EXCESS_LOGP`, which noise practically never reaches.
_EXCESS_CHI2, _EXCESS_LOGP = 1.5, np.log(1e-6)
# If fewer points than this have tiny errors, they are more likely mistakes than a better instrument.
_FEWEST_PRECISE_POINTS = 8


def precise_variance(variance: Array) -> float:
    """Return the variance of the few most precise points, as a reference that keeps one tiny error from dominating."""
    place = min(_FEWEST_PRECISE_POINTS, variance.size // 2)
    return float(np.partition(variance, place)[place])


def excess_scatter(chi2: float, dof: float) -> bool:
    """Return whether residuals are too large for their errors, both significantly and by enough to matter."""
    return dof > 0 and chi2 > _EXCESS_CHI2 * dof and bool(chi2_logsf(chi2, dof) < _EXCESS_LOGP)


def small_errors_message(chi2: float, dof: float) -> str:
    """Return the warning for residuals that show `excess_scatter`."""
    return (
        f"The residuals of the fit are {np.sqrt(chi2 / dof):.2g} times the errors: the stated errors are too small, "
        f"or the source varies in other ways. Significances are overstated; leave out {keyword('noise')} to have "
        "the noise measured."
    )
