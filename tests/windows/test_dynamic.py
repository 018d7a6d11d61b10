"""Dynamic periodograms against the statistic of each window, and frequency histories against their truth."""

import astropy.units as u
import numpy as np
import pytest
import real_noise
import unsteady_scenarios as made
from helpers import lenient, photon_z2

import stingray_profiles as sp


def test_each_power_is_that_of_its_window(rng):
    events = made.burst(rng, 0.2, peak=500)
    dynamic = sp.dynamic_periodogram(events, 578, 583, window=2 * u.s, nharm=2, noise="poisson")
    for row, column in zip(
        rng.integers(dynamic.time.size, size=5), rng.integers(dynamic.frequency.size, size=5), strict=True
    ):
        times, frequency = (
            events.time[np.abs(events.time - dynamic.time[row].value) <= 1],
            dynamic.frequency[column].value,
        )
        assert dynamic.power[row, column] == pytest.approx(photon_z2(times, None, frequency.__mul__, 2)[-1], abs=0.3)


def test_the_plot_of_a_burst_has_its_contours_and_its_light_curve(rng):
    dynamic = sp.dynamic_periodogram(made.burst(rng, 0.3, peak=2000), 578, 583, window=2 * u.s)
    row, column = np.unravel_index(dynamic.power.argmax(), dynamic.power.shape)
    assert 0 < dynamic.time[row].value < 5 and 580 < dynamic.frequency[column].value < 581
    labels = {ax.get_ylabel() for ax in dynamic.plot().figure.axes}
    assert {"Frequency (Hz)", "Rate (counts/s)"} <= labels


@pytest.mark.parametrize(("window", "cause"), [(1000, "shorter than the data"), (0, "positive"), (0.005, "24 points")])
def test_a_bad_window_is_refused(rng, window, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.dynamic_periodogram(made.burst(rng, peak=200), 578, 583, window=window)


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("name", ["steady photons, orbital gaps", "1/f flicker of 30 % rms"])
def test_the_level_holds_for_the_whole_map(rng, name):
    maps = (sp.dynamic_periodogram(real_noise.NOISES[name].draw(rng), 0.1, 0.5, window=100) for _ in range(200))
    assert 8 <= sum(each.power.max() > each.false_alarm_level(0.1) for each in maps) <= 34


def test_each_visit_keeps_its_row_and_bright_ones_guide_a_faint_one():
    events, truth = made.visits(np.random.default_rng(1), [0.3, 0.3, 0.125, 0.3, 0.0, 0.3])
    table = sp.frequency_history(events, 0.68, 0.78)
    assert u.allclose(table["time"], events.gti.mean(axis=1) * u.s, atol=10 * u.s)
    pulls = (table["frequency"].value - truth) / table["frequency_err"].value
    assert np.isnan(pulls[4]) and np.abs(np.delete(pulls, 4)).max() < 3
    assert not len(sp.find_candidates(events, 0.68, 0.78, gti=events.gti[2:3]))
    folded = sp.fold(events, table[0], gti=events.gti[:1])
    assert folded.pulsed_fraction().value == pytest.approx(table["pulsed_fraction"][0], rel=0.02)


@pytest.mark.slow
def test_the_errors_of_a_history_are_correct(rng):
    made_up = (made.visits(rng, [0.2] * 10) for _ in range(10))
    found = [(sp.frequency_history(events, 0.68, 0.78), truth) for events, truth in made_up]
    pulls = np.concatenate(
        [(table["frequency"].value - truth) / table["frequency_err"].value for table, truth in found]
    )
    assert 0.58 < np.mean(np.abs(pulls) < 1) < 0.8
