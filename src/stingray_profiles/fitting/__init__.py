"""This package fits models of known signals, measures arrival times, and counts the cycles between those.

Read `model.py` for `fit`, `arrivals.py` for `arrival_times` and `solution.py` for `fit_timing`, whose steps
are in `glitches.py`, `connect.py` and `phases.py`.
"""

from .arrivals import arrival_times
from .model import Fit, fit
from .solution import Timing, fit_timing

__all__ = ["Fit", "Timing", "arrival_times", "fit", "fit_timing"]
