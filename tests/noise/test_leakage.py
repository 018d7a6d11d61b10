import numpy as np
import pytest
import real_noise
from real_noise import TIME, events

from stingray_profiles.inputs import prepare
from stingray_profiles.noise.periodogram import noise_powers
from stingray_profiles.series.trial import Trial


@pytest.mark.parametrize("kind", [events, real_noise.light_curve])
def test_the_lines_of_a_trend_are_set_apart(rng, kind):
    series = prepare(kind(rng, 0.1 + 1.8 * TIME / TIME[-1], real_noise.ORBITS)).series(True)
    powers = noise_powers([series], 0.002, 0.1)
    above = powers.frequency > 0.004
    assert powers.raw[above].max() > 100 and powers.power[above].max() < 13
    line = powers.frequency[above][powers.raw[above].argmax()]
    assert powers.leakage(line) == pytest.approx(powers.raw[above].max(), rel=0.3)
    left = series.sums(*Trial(line).row, 1) - series.total * series.window_sums(*Trial(line).row, 1)
    assert abs(left - powers.leakage.sums(Trial(line), 1))[1] ** 2 / series.norm < 6


def test_a_signal_is_not_taken_for_leakage(rng):
    series = prepare(events(rng, 0.5 + TIME / TIME[-1] + 0.4 * np.cos(2 * np.pi * 0.0313 * TIME))).series(True)
    powers = noise_powers([series], 0.002, 0.1)
    assert powers.leakage(0.0313) < 2 and powers.power[np.abs(powers.frequency - 0.0313) < 3e-4].max() > 400


def test_a_few_slow_cycles_leak_and_white_noise_does_not(rng):
    rates = 1 + 0.2 * np.cos(2 * np.pi * 6.6 * TIME / TIME[-1]), np.ones(TIME.size)
    found = [noise_powers([prepare(events(rng, rate)).series(True)], 0.002, 0.1).leakage for rate in rates]
    assert found[0].baselines and not found[1].baselines


def test_leakage_is_followed_as_far_as_the_first_line_of_many_short_gaps(rng):
    gti = np.arange(0.0, 2000, 8)[:, None] + [0, 4]
    series = prepare(events(rng, 1 + 0.4 * np.sin(np.pi * TIME / TIME[-1]) ** 2, gti)).series(True)
    assert noise_powers([series], 0.002, 0.2).leakage(0.125 + np.linspace(-1e-3, 1e-3, 21)).max() > 10
