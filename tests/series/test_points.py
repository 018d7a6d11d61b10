"""Compressed points give the sums of all the points."""

import numpy as np
import pytest

from stingray_profiles.series.points import Points
from stingray_profiles.series.trial import Trial
from stingray_profiles.timing.templates import Derivatives


@pytest.fixture
def many(rng):
    time = np.sort(np.append(rng.uniform(-500, -100, 60_000), rng.uniform(200, 500, 60_000)))
    return Points(time, rng.uniform(0, 1, time.size))


def brute_force(many, trial, nharm):
    return np.exp(2j * np.pi * np.outer(np.arange(nharm + 1), trial.cycles(many.time))) @ many.weight


@pytest.mark.parametrize("frequency, fdot", [(1e-4, 0.0), (0.03, 0.0), (0.1, 1e-4)])
def test_low_frequencies_need_few_points(many, frequency, fdot):
    trial = Trial(frequency, Derivatives((fdot,)))
    assert many.for_trials(frequency, (trial.template,), 5).time.size < many.time.size / 4
    np.testing.assert_allclose(many.sums(*trial.row, 5)[:, 0], brute_force(many, trial, 5), rtol=0, atol=1e-7)


def test_the_phases_of_a_fold_are_in_no_order(rng):
    phases, trial = Points(np.r_[0.1, rng.random(100_000), 0.9], np.ones(100_002)), Trial(1.0)
    np.testing.assert_allclose(phases.sums(*trial.row, 3)[:, 0], brute_force(phases, trial, 3), atol=1e-7)
