"""Stacking the stretches finds the peaks that every coherent trial would."""

import numpy as np
import pytest
import screen as made

from stingray_profiles.engine import screen, stretches
from stingray_profiles.engine.checkpoint import Checkpoint
from stingray_profiles.engine.scan import scan_peaks, scan_powers
from stingray_profiles.kernels.stretches import leaders_of
from stingray_profiles.searches.options import Options
from stingray_profiles.searches.planning import make_plan

WINDOWS = {
    "whole": np.array([[0.0, 560.0]]),
    "orbits": made.ORBITS,
    "two visits": np.array([[0.0, 60.0], [500.0, 560.0]]),
    "a stray GTI": np.array([[0.0, 130.0], [559.0, 560.0]]),
}
DRIFTS = {"fdot": (-2e-4, 2e-4)}


def plan_of(times, gti, low, high, **options):
    given = {"statistic": "z2n", "nharm": 1, "nbin": None, "workers": 1, "executor": None, "exposure": True}
    chosen = Options.of(given | {"fmin": low, "fmax": high, "gti": gti} | options)
    return make_plan(chosen.prepared(times), chosen), chosen.runner


def rough_peaks(plan, level):
    drifting = screen.Drifting(plan.engine, plan.grid, screen.Screen(level))
    return drifting._rough_peaks(plan.grid.place(0, plan.grid.shape), np.zeros(1, int), map)[0]


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize(
    "options",
    [
        DRIFTS,
        DRIFTS | {"nharm": 3},
        DRIFTS | {"statistic": "h", "nharm": 4},
        {"fdot": (1e-4, 2e-4), "fddot": (-1e-6, 1e-6)},
        {"fdot": 1.3e-4, "nharm": 2, "epoch": -1000.0},
    ],
)
@pytest.mark.slow
def test_the_highest_rough_peak_is_near_the_exact_one(rng, window, options):
    gti = WINDOWS[window]
    frequency = 7.3 + 1.3e-4 * (gti.mean() + 1000) * ("epoch" in options)
    plan, runner = plan_of(made.photons(rng, 3000, gti, frequency, 0.2, 0.06, 1.3e-4), gti, 7.2, 7.4, **options)
    found, exact = rough_peaks(plan, 30.0), scan_powers(plan.engine, plan.grid, runner)[0]
    assert 0.8 < found.power[0] / exact.max() < 1.06 and exact.ravel()[found.index[0]] > 0.75 * exact.max()


@pytest.mark.parametrize("options", [{}, {"nharm": 4}, {"statistic": "h", "nharm": 6}])
@pytest.mark.slow
def test_summing_the_powers_first_loses_no_high_peak(rng, monkeypatch, options):
    plan, _ = plan_of(made.photons(rng, 3000, made.ORBITS), made.ORBITS, 5, 9, **DRIFTS, **options)
    level = plan.screen_levels.level - 6
    stacked = rough_peaks(plan, level)
    monkeypatch.setattr(stretches.Stretches, "_levels", lambda self, level: np.zeros(self._nharm, np.int32))
    every = rough_peaks(plan, level)
    assert np.isin(every.index[:5], stacked.index).all() and not np.isin(every.index, stacked.index).all()


@pytest.mark.parametrize("frequency", [5.0, 22.1, 40.0])
def test_a_pulsar_is_found_in_any_spectrum_of_any_batch(rng, monkeypatch, frequency):
    monkeypatch.setattr(stretches, "_IN_CACHE", 512)
    monkeypatch.setattr(stretches, "_MOST_HELD", 8000)
    times = made.photons(rng, 3000, made.ORBITS, frequency, 0.3, fdot=-1.9e-4)
    plan, runner = plan_of(times, made.ORBITS, 5, 40, **DRIFTS)
    (trial,) = plan.grid.trials(scan_peaks(plan.engine, "", plan.screen, plan.grid, runner, Checkpoint()).index[:1])
    assert plan.screen and plan.sampling.distance(trial.vector - [frequency, -1.9e-4]) < 0.6


def test_no_template_is_beyond_the_radius_of_its_nearest_leader(rng):
    points = rng.uniform(0, 1, (500, 3)).astype(np.float32)
    leaders, nearest = leaders_of(points, 0.3)
    distances = np.linalg.norm(points[:, None] - points[leaders], axis=-1)
    assert leaders.size < 60 and (distances.argmin(axis=1) == nearest).all() and distances.min(axis=1).max() <= 0.3
