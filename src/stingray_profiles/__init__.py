"""Find pulsations and judge them: Z², H and epoch folding with p-values that hold on real data."""

from . import _startup as _startup  # isort: skip
from . import compat, stats
from . import plugins as plugins
from ._base import InputError, ProfilesWarning
from ._version import __version__ as __version__
from .fitting import Fit, Timing, arrival_times, fit, fit_timing
from .io import read
from .plotting.pages import plot_summary
from .profiles import (
    BinnedPoissonProfile,
    Estimate,
    GaussianProfile,
    Profile,
    Window,
    best_window,
    fold,
    fold_by,
    htest,
    z2n,
)
from .ranking import rank
from .searches import (
    DynamicPeriodogram,
    Periodogram,
    dynamic_periodogram,
    find_candidates,
    frequency_history,
    search,
    search_orbits,
    search_windows,
    upper_limit,
)
from .stats.result import Result
from .surveys import search_each
from .timing.barycentring import barycenter
from .timing.ephemeris import Ephemeris
from .timing.orbit import Orbit

__all__ = [
    "BinnedPoissonProfile",
    "DynamicPeriodogram",
    "Ephemeris",
    "Estimate",
    "Fit",
    "GaussianProfile",
    "InputError",
    "Orbit",
    "Periodogram",
    "Profile",
    "ProfilesWarning",
    "Result",
    "Timing",
    "Window",
    "arrival_times",
    "barycenter",
    "best_window",
    "compat",
    "dynamic_periodogram",
    "find_candidates",
    "fit",
    "fit_timing",
    "fold",
    "fold_by",
    "frequency_history",
    "htest",
    "plot_summary",
    "rank",
    "read",
    "search",
    "search_each",
    "search_orbits",
    "search_windows",
    "stats",
    "upper_limit",
    "z2n",
]
