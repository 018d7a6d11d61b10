"""The noise of an uneven light curve."""

import astropy.units as u
import numpy as np
import pytest
import star_scenarios as made
from helpers import signal_search
from scipy import stats

from stingray_profiles.noise.curve import Curve
from stingray_profiles.noise.random_walk import RandomWalks
from stingray_profiles.uneven.residuals import is_uneven

DAY = 86400.0


def curve_of(days, value, group=None):
    group = np.zeros(days.size, int) if group is None else group
    return Curve(days * DAY, value, np.ones(days.size), group, RandomWalks.at(days * DAY))


def test_the_variances_of_small_groups_are_drawn_together(rng):
    variance = curve_of(made.nights(rng, 90), rng.normal(size=90), np.arange(90) % 30).steady[1]
    assert variance.max() < 5 * variance.min()


def test_groups_may_differ_in_variance_even_where_that_is_not_proven(rng):
    group = np.arange(60) % 2
    variance = curve_of(made.nights(rng, 60), rng.normal(size=60), group).variance(1 + 0.6 * group)
    assert 1.15 < variance[1] / variance[0] < 1.5


def test_scores_tame_outliers_and_keep_the_shape(rng):
    days = made.nights(rng, 200)
    shape, is_outlier = np.sin(days), np.arange(200) % 70 == 0
    scores = curve_of(days, shape + 30 * is_outlier).scores
    assert scores.max() < 3 and np.corrcoef(scores[~is_outlier], shape[~is_outlier])[0, 1] > 0.94


def test_scores_are_not_skewed(rng):
    value = (np.arange(200) % 10 < 3) + rng.normal(0, 0.01, 200)
    assert abs(stats.skew(curve_of(made.nights(rng, 200), value).scores)) < 0.3


def test_one_full_night_does_not_outweigh_the_survey(rng):
    curve = curve_of(np.append(np.arange(100.0), 120 + np.arange(150) / 1000), rng.normal(size=250))
    assert curve.series(curve.scores).window[100:].sum() < 0.1


@pytest.mark.parametrize("damping", [5.0, 300.0])
def test_the_damping_time_of_a_walk_is_measured(rng, damping):
    kept, walk = np.exp(-1 / damping), [0.0]
    for _ in range(999):
        walk.append(kept * walk[-1] + 2 * rng.normal())
    curve = curve_of(np.arange(1000.0), walk + rng.normal(size=1000))
    found = -1 / np.log(curve.walks.memory[curve.walks.damping[curve.walk], 1])
    assert damping / 4 < found < 4 * damping


@pytest.mark.parametrize(("run", "step", "expected"), [(4, 0.001, True), (100, 0.001, True), (100, 0.009, False)])
def test_nights_at_a_fixed_cadence_are_uneven_sampling_and_short_gaps_are_not(rng, run, step, expected):
    days = (np.arange(400 // run)[:, None] + np.arange(run) * step).ravel()
    assert (
        is_uneven(signal_search((days * u.day, rng.normal(size=400)), 0.3 * u.day, 0.4 * u.day).data.plan) == expected
    )
