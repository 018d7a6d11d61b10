import numpy as np
import pytest

from stingray_profiles.noise.models import SCATTER
from stingray_profiles.noise.scatter import excess_scatter


@pytest.mark.parametrize(("chi2", "dof", "expected"), [(15, 5, False), (11_000, 10_000, False), (300, 100, True)])
def test_errors_are_too_small_only_surely_and_by_enough_to_matter(chi2, dof, expected):
    assert excess_scatter(chi2, dof) == expected


def test_two_points_that_happen_to_agree_get_no_more_weight_than_the_others(rng):
    flux, labels = np.append(rng.normal(size=50), [0.3, 0.301]), np.repeat([0, 1], [50, 2])
    weights = SCATTER.weights(flux, np.ones(52), labels)
    assert weights[-1] == pytest.approx(weights[0], rel=0.1)
