"""Folded profiles, and the tests at one ephemeris.

Read `functions.py` first, and then `folding.py`. The public classes are fronts for the arithmetic in `bins.py`.
"""

from .amplitudes import Estimate
from .base import Profile
from .functions import fold, htest, z2n
from .gaussian import GaussianProfile
from .poisson import BinnedPoissonProfile

__all__ = ["BinnedPoissonProfile", "Estimate", "GaussianProfile", "Profile", "fold", "htest", "z2n"]
