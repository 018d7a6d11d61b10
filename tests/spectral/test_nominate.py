import numpy as np
import pytest
import real_noise
from helpers import discoveries, lenient
from real_noise import TIME, events

import stingray_profiles as sp


@pytest.mark.parametrize("noise", [None, "local"])
def test_harmonics_past_the_nyquist_frequency_do_not_take_the_credit(rng, noise):
    time = np.arange(0, 500, 0.1)
    flux = np.sin(2 * np.pi * 0.4343 * time) + np.sin(2 * np.pi * 0.7153 * time) + rng.normal(size=time.size)
    found = discoveries(sp.search((time, flux, 1.0), 0.3, 1.7, noise=noise).candidates())
    assert sorted(found) == pytest.approx([0.4343, 0.7153], abs=2e-4)


def test_a_pulsar_is_found_among_higher_peaks_of_red_noise(rng):
    data = events(rng, real_noise.flicker(rng, 0.3, 2.0) + 0.09 * np.cos(2 * np.pi * 0.0813 * TIME))
    found = sp.search(data, 0.001, 0.1)
    assert np.sum(found.power > found.power[np.abs(found.frequency.value - 0.0813) < 1e-4].max()) > 300
    assert discoveries(found.candidates()) == pytest.approx([0.0813], abs=1e-4)


def test_a_bright_source_of_few_cycles_is_not_lost_as_red_noise(rng):
    data = events(rng, 1 + 0.9 * np.cos(2 * np.pi * 0.0028 * TIME), real_noise.ORBITS)
    found = sp.find_candidates(data, 0.001, 0.1, statistic="z2n", nharm=1)
    assert discoveries(found) == pytest.approx([0.0028], abs=1e-5)


def test_the_loudest_line_is_judged_though_it_passes_for_red_noise(rng):
    data = events(rng, real_noise.flicker(rng, 0.3, 2.0))
    with pytest.warns(sp.ProfilesWarning, match=r"The strongest is at 0\.00[12]"):
        sp.find_candidates(data, 0.001, 0.1, statistic="z2n")


@lenient
@pytest.mark.parametrize(("rms", "amplitude"), [(0.0, 0.04), (0.3, 0.06)])
@pytest.mark.slow
def test_a_peak_is_nominated_at_any_threshold_that_it_reaches(rms, amplitude):
    """Its height on the grid is lower than its own, and so is its height against noise that it has raised."""
    checked = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = events(rng, real_noise.flicker(rng, rms) + amplitude * np.cos(2 * np.pi * 0.0213 * TIME))
        found = sp.search(data, 0.01, 0.04, statistic="z2n", nharm=1)
        if len(table := found.candidates(0.5)) and table["logp"][0] > np.log(0.01):
            assert len(found.candidates(1.01 * np.exp(table["logp"][0])))
            checked += 1
    assert checked >= 3
