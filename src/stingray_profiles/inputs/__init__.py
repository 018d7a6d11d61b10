"""Every kind of `data` becomes one checked `Dataset`. Units are stripped here and nowhere else.

Read `prepare.py` first, and then `kinds.py`: photons, counts and measurements.
"""

from .dataset import Dataset
from .kinds import Counts, Measurements, Photons
from .prepare import prepare

__all__ = ["Counts", "Dataset", "Measurements", "Photons", "prepare"]
