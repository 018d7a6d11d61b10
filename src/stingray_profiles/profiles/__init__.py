"""Folded profiles, and the tests at one ephemeris."""

from .amplitudes import Estimate
from .base import Profile
from .gaussian import GaussianProfile
from .poisson import BinnedPoissonProfile
from .trial import fold, htest, z2n

__all__ = ["BinnedPoissonProfile", "Estimate", "GaussianProfile", "Profile", "fold", "htest", "z2n"]
