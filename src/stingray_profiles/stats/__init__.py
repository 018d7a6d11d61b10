"""Statistics on plain arrays: distributions, sensitivity, and the corrections for binning.

Read `score.py` first, and then `distributions.py`. Only the names below are public.
"""

from .binning import binning_loss, drizzle_correction, drizzle_noise
from .distributions import htest_logp
from .sensitivity import detection_level, expected_power, quality_factor

__all__ = [
    "binning_loss",
    "detection_level",
    "drizzle_correction",
    "drizzle_noise",
    "expected_power",
    "htest_logp",
    "quality_factor",
]
