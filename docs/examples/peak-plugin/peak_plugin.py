"""A statistic and a reader for stingray-profiles."""

import numpy as np
from scipy.stats import norm

from stingray_profiles import Result


class PeakTest:
    """The height of the highest bin, which suits a pulse that is one bin wide."""

    def evaluate(self, profile, **options):
        height = profile.snr()
        return Result(height, norm.logsf(height)).with_trials(profile.nbin)


class NumpyEvents:
    """Arrival times in seconds, saved by numpy.save."""

    def identify(self, path):
        return str(path).endswith(".npy")

    def read(self, path, **options):
        return np.load(path)
