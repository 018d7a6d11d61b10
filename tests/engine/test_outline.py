import numpy as np
import pytest

from stingray_profiles.engine.grid import Axis
from stingray_profiles.engine.outline import PIXELS, pixel_of, pixel_starts, pixels_in

AXES = [Axis(0.1, 2e-3, 100_000), Axis(1.0, 0.01, 30), Axis(1.0, 0.0, 1), Axis.of(np.geomspace(1, 50, 5001) ** 1.1)]


@pytest.mark.parametrize("axis", AXES[:2] + AXES[3:])
def test_pixels_are_even_in_the_logarithm(axis):
    place = np.log(axis[:] / axis.start) / np.log(axis.ends[1] / axis.start) * PIXELS
    assert np.abs(pixel_of(pixel_starts(axis), np.arange(axis.size - 1)) + 0.5 - place[:-1]).max() < 0.501


@pytest.mark.parametrize("axis", AXES)
def test_the_pixels_of_a_tile(axis):
    columns = np.arange(axis.size // 7, axis.size // 2 + 1)
    pixels, first = np.unique(pixel_of(pixel_starts(axis), columns), return_index=True)
    found = pixels_in(pixel_starts(axis), slice(columns[0], columns[-1] + 1))
    assert np.array_equal(found[0], pixels) and np.array_equal(found[1], columns[first])
