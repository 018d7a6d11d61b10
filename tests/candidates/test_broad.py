"""The rows of broad peaks, against simulations and real files."""

import re

import astropy.units as u
import numpy as np
import pytest
import real_noise
import unsteady_scenarios as made
from helpers import FIXTURES, lenient

import stingray_profiles as sp
from stingray_profiles.kernels.oscillator import oscillator_likelihood


def only_peak(*arguments):
    with pytest.warns(sp.ProfilesWarning, match="is broad"):
        (row,) = sp.find_candidates(*arguments)
    assert (row["relation"], row["harmonic_of"]) == ("quasi-periodic", 0)
    return row


@pytest.mark.parametrize("quality", [5, 30, 100])
def test_a_qpo_is_measured_and_is_no_discovery(rng, quality):
    row = only_peak(made.qpo(rng, quality), 1, 20)
    assert abs(row["frequency"].value - 5) < 3 * row["frequency_err"].value
    assert 0.5 < row["quality"] / quality < 2 and row["rms"] == pytest.approx(0.1, rel=0.25)


def test_a_kilohertz_qpo_is_found_among_many_frequencies(rng):
    row = only_peak(made.qpo(rng, 60, 0.1, 700.0, 1000.0, 200.0, 1 / 8192), 500, 1000)
    assert abs(row["frequency"].value - 700) < 4 * row["frequency_err"].value < 6


def test_an_uneven_light_curve_has_one_peak_and_not_many_modes(rng):
    row = only_peak(made.uneven_qpo(rng), 2 * u.day, 100 * u.day)
    assert abs(row["period"] - 12 * u.day) < 3 * row["period_err"] and 4 < row["quality"] < 16
    assert row["rms"] == pytest.approx(0.1, rel=0.15)


@lenient
def test_a_pulsar_beside_a_qpo_is_the_first_row(rng):
    events = made.qpo(rng, 10)
    events = events.apply_mask(
        rng.uniform(0, 1.05, events.time.size) < 1 + 0.05 * np.cos(2 * np.pi * 13.3 * events.time)
    )
    pulsar, peak = sp.find_candidates(events, 1, 20, statistic="z2n", nharm=1)
    assert pulsar["harmonic_of"] == -1 and np.isinf(pulsar["quality"]) and abs(pulsar["frequency"].value - 13.3) < 0.01
    assert (peak["relation"], peak["harmonic_of"]) == ("quasi-periodic", 1)


@lenient
def test_every_call_gives_the_same_row_and_the_plot_shows_it(rng):
    events = made.qpo(rng, 20)
    found = sp.search(events, 3, 8, statistic="z2n", nharm=1)
    (row,), (each,) = (
        found.candidates(),
        sp.search_each({"a": events}, 3, 8, statistic="z2n", nharm=1, checkpoint="state"),
    )
    (resumed,) = sp.search_each({"a": events}, 3, 8, statistic="z2n", nharm=1, checkpoint="state")
    found.write("a.fits")
    for other in (each, resumed, sp.read("a.fits").candidates()[0]):
        assert other["relation"] == "quasi-periodic" and other["quality"] == pytest.approx(row["quality"], rel=1e-3)
    assert u.isclose(found.best.frequency, row["frequency"])
    ax = found.plot()
    frequency, power = ax.lines[0].get_data()
    assert "broad peak" in ax.get_legend_handles_labels()[1]
    assert power[np.abs(frequency - 5) < 0.1].mean() > 2 * power[frequency > 6].mean()


@lenient
def test_the_rms_of_a_pulsar_is_that_of_its_fold(rng):
    events = made.intermittent(rng, -1, np.inf, 0.7, 0.2)
    for options in ({}, {"statistic": "z2n"}, {"statistic": "ef"}):
        row = sp.find_candidates(events, 0.699, 0.701, **options)[0]
        assert row["rms"] == pytest.approx(sp.fold(events, row).pulsed_fraction(definition="rms").value, rel=0.02)


@lenient
def test_a_saved_peak_opens():
    (row,) = sp.read(FIXTURES / "broad-v4.ecsv").candidates()
    assert row["relation"] == "quasi-periodic" and 2 < row["quality"] < 20 and row["rms"] > 0


def test_a_pulsar_in_an_orbit_is_one_source_with_advice(rng):
    with pytest.warns(sp.ProfilesWarning, match="over orbits") as said:
        table = sp.find_candidates(made.hidden_binary(rng), 0.06, 0.08, statistic="z2n")
    low, high = map(float, re.search(r"from (\S+) Hz to (\S+) Hz", str(said[-1].message)).groups())
    assert list(table["harmonic_of"]).count(-1) == 1 and low < 0.07 < high < 0.075


def test_the_advised_drift_holds_that_of_a_burst(rng):
    with pytest.warns(sp.ProfilesWarning) as said:
        sp.find_candidates(made.burst(rng, 0.2), 576, 586)
    (advice,) = (str(each.message) for each in said if "search_windows" in str(each.message))
    assert 0.29 < float(re.search(r"fdot from \S+ to (\S+)", advice)[1]) < 3


def test_the_filter_of_an_oscillator_gives_the_dense_likelihood(rng):
    time, values, white = np.sort(rng.uniform(0, 50, 40)), rng.normal(size=40), rng.uniform(0.5, 2, 40)
    lag, turn = np.abs(time - time[:, None]), np.sqrt(1 - 1 / 36)
    angle = 2 * np.pi * 0.2 * lag
    shape = np.exp(-angle / 6) * (np.cos(turn * angle) + np.sin(turn * angle) / (6 * turn))
    inverse = np.linalg.inv(np.diag(white) + 2 * shape + 0.7 * np.exp(-lag / 9))
    chi2 = values @ inverse @ values - (inverse @ values).sum() ** 2 / inverse.sum()
    dense = -(39 * np.log(chi2) - np.linalg.slogdet(inverse)[1] + np.log(inverse.sum())) / 2
    found = oscillator_likelihood(np.diff(time, prepend=time[0]), values, white, np.array([0.2, 3, 2, 9, 0.7]))
    assert found == pytest.approx(dense)


def test_errors_of_root_n_do_not_bias_a_pulsed_fraction(rng):
    time = np.arange(20_000.0)
    counts = rng.poisson(8 * (1 + 0.2 * np.cos(2 * np.pi * time / 37.3)))
    curve = time, counts * 1.13 - 0.1, 1.13 * np.sqrt(counts + 0.1)
    assert sp.fold(curve, 1 / 37.3).pulsed_fraction().value == pytest.approx(0.2 / (1 - 0.1 / 9.04), abs=0.011)


def test_the_sunspot_cycle_and_the_qpo_of_1es_1927(real):
    years, spots = np.loadtxt(real / "unsteady/sunspots.csv", delimiter=",", skiprows=1).T
    assert 10 < only_peak((years * u.yr, spots))["period"].to_value(u.yr) < 11.5
    row = only_peak(sp.read(real / "unsteady/1es1927_0915390701.lc"), 1e-4, 1e-2)
    assert (row["frequency"].value, row["quality"], row["rms"]) == pytest.approx((1.66e-3, 10, 0.19), rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in made.BROAD_NOISES if name not in real_noise.NOISES])
def test_noise_seldom_gives_a_broad_peak(name):
    assert sum(made.broad_pvalue(name, seed) < 0.01 for seed in range(1000, 1050)) <= 1
