"""Every estimate with no options, in the noise of real data. benchmarks/estimates.py measures them more finely."""

import estimates
import numpy as np
import pytest
import scenarios
from helpers import lenient

import stingray_profiles as sp

pytestmark = [lenient, pytest.mark.slow]


@pytest.mark.parametrize("name", ["dead time", "counts, flicker", "survey, outliers", "nights, red"])
def test_tests_and_limits_hold(name):
    assert max(estimates.shares([estimates.false_alarms(name, seed) for seed in range(60)]).values()) < 0.06
    assert estimates.shares([estimates.faint_pulse(name, seed) for seed in range(60)])["a fold's 90 % limit"] > 0.78


@pytest.mark.parametrize("name", ["photons, flicker", "survey, red"])
def test_errors_cover_the_truth(name):
    found = estimates.coverage([estimates.errors(name, seed) for seed in range(30)])
    assert min(found.values()) > 0.45 and 0.6 < np.mean(list(found.values())) < 0.8


@pytest.mark.parametrize("name", estimates.HARD)
def test_errors_cover_signals_that_are_not_steady(name):
    runs = [estimates.hard_errors(name, seed) for seed in range(25)]
    assert all(0.4 < share < 0.95 for share in estimates.coverage(runs).values())


def test_errors_cover_timing_noise():
    assert 0.55 < estimates.coverage([estimates.timing_noise(seed) for seed in range(150)])["fit_timing's fdot"] < 0.8


def test_the_default_keeps_the_textbooks_detections():
    assert estimates.shares([estimates.faint_pulse("survey", seed) for seed in range(400)])["3σ detections kept"] > 0.92


def test_errors_of_an_average_over_segments_cover_the_truth():
    pulls = []
    for seed in range(120):
        time = scenarios.photons(np.random.default_rng(seed), 10_000, frequency=1.25, amplitude=0.2)
        row = sp.find_candidates(time, 1.2, 1.3, statistic="z2n", nharm=1, segment_size=50, workers=1)[0]
        pulls.append((row["frequency"].value - 1.25) / row["frequency_err"].value)
    assert 0.58 < np.mean(np.abs(pulls) < 1) < 0.8
