"""Every kind of `data` becomes one checked `Dataset`. Units are stripped here and nowhere else."""

from .dataset import Dataset
from .prepare import prepare

__all__ = ["Dataset", "prepare"]
