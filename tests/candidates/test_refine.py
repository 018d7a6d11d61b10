import numpy as np
import pytest
import real_noise
import scenarios
from helpers import signal_search
from real_noise import TIME
from scenarios import ORBITS
from scipy import optimize

import stingray_profiles as sp
from stingray_profiles.candidates import refine


def test_a_derivative_is_refined_and_holds_at_the_epoch(rng):
    times = scenarios.photons(rng, 5000, frequency=1.1, amplitude=0.5, fdot=4e-6)
    row = sp.search(times, 1.09, 1.11, statistic="z2n", fdot=(-1e-5, 1e-5), epoch=0).candidates()[0]
    assert abs(row["frequency"].value - 1.098) < 4 * row["frequency_err"].value < 5e-4
    assert abs(row["fdot"].value - 4e-6) < 4 * row["fdot_err"].value < 1e-6


@pytest.mark.parametrize("highest", [1e-5, 1.9e-6])
def test_a_peak_is_refined_to_the_maximum_within_the_range(rng, highest):
    times = scenarios.photons(rng, 3000, ORBITS, 1.1, 0.4, 2e-6, width=0.06)
    plan = signal_search(times, 1.09, 1.11, gti=ORBITS, statistic="z2n", nharm=4, fdot=(-1e-5, highest)).data.plan
    start = plan.grid.trials(np.array([0]))[0].at(np.array([1.10002, 1.85e-6]))
    peak, scale = refine.refine(plan, plan.engine, start), plan.sampling.widths

    def cost(scaled):
        return -plan.engine.at([start.at(scaled / scale)])[0][0]

    bounds, options = (plan.grid.ends * scale).T, {"xatol": 1e-6, "fatol": 1e-9}
    best = optimize.minimize(cost, peak.trial.vector * scale, method="Nelder-Mead", bounds=bounds, options=options)
    assert plan.sampling.distance(best.x / scale - peak.trial.vector) < 5e-4
    assert peak.is_maximum == (highest > 2e-6)


@pytest.mark.slow
def test_errors_allow_for_red_noise():
    misses = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        data = real_noise.light_curve(rng, real_noise.flicker(rng, 1.0) + 1.5 * np.cos(2 * np.pi * 0.0313 * TIME))
        row = sp.find_candidates(data, 0.031, 0.032, statistic="z2n", nharm=1)[0]
        misses.append((row["frequency"].value - 0.0313) / row["frequency_err"].value)
    assert 0.65 < np.sqrt(np.mean(np.square(misses))) < 1.4  # the noise there is 20 times the white one
