"""A long even series is judged on fewer samples, and gives the table that all of them would."""

import numpy as np
import pytest
from helpers import discoveries, lenient

import stingray_profiles as sp
from stingray_profiles.inputs import prepare
from stingray_profiles.series import decimation
from stingray_profiles.series.trial import STEADY

TIME = np.arange(2**18) * 1e-3


@pytest.fixture(autouse=True)
def short_series_too(monkeypatch):
    monkeypatch.setattr(decimation, "_FEWEST_SAMPLES", 2**13)


def pulse(frequency, height):
    return height * np.exp(-(((TIME * frequency % 1 - 0.5) / 0.03) ** 2) / 2)


@pytest.mark.parametrize("gap", [slice(0, 0), slice(100_000, 120_003)])
def test_the_sums_are_kept_and_the_noise_stays_white(rng, gap):
    time, flux = np.delete(TIME, gap), np.delete(rng.normal(size=TIME.size) + pulse(1.7, 1.0), gap)
    whole = prepare((time, flux, 1.0)).series(True)
    few = decimation.decimated(whole, 20.0)
    assert few.time.size == pytest.approx(whole.time.size / 16, abs=2)
    frequency = np.append(1.7 * np.arange(1, 12), rng.uniform(0.1, 20, 50))
    roots = [np.sqrt(each.powers(frequency, STEADY, 1).added) for each in (whole, few)]
    np.testing.assert_allclose(*roots, rtol=1e-3, atol=0.04)
    noise = decimation.decimated(prepare((time, rng.normal(size=time.size), 1.0)).series(True), 20.0)
    assert noise.chi2 / noise.dof == pytest.approx(1, abs=0.04)
    assert abs(np.corrcoef(noise.score[1:], noise.score[:-1])[0, 1]) < 0.03


def test_unequal_errors_counts_and_short_runs_are_left_alone(rng):
    flux, kept = rng.normal(size=TIME.size), TIME % 10 < 9
    for data in (
        (TIME, flux, rng.uniform(1, 2, TIME.size)),
        (TIME, rng.poisson(3, TIME.size)),
        (TIME[kept], flux[kept]),
    ):
        assert decimation.decimated(series := prepare(data).series(True), 20.0) is series


@lenient
@pytest.mark.parametrize("red", [0.0, 0.02])
@pytest.mark.slow
def test_the_table_is_that_of_all_the_samples(rng, monkeypatch, red):
    data = TIME, rng.normal(size=TIME.size) + red * rng.normal(size=TIME.size).cumsum() + pulse(0.83, 0.16)
    monkeypatch.setattr(decimation, "_FEWEST_SAMPLES", 2**15)  # As in real use, enough are left to be fitted as folds.
    few = sp.find_candidates(data, 0.5, 1)[0]
    assert few["power"] == pytest.approx(sp.htest(data, few["frequency"]).value, rel=1e-6)
    monkeypatch.setattr(decimation, "_FEWEST_SAMPLES", 2**30)
    every = sp.find_candidates(data, 0.5, 1)[0]
    assert few["frequency"] != every["frequency"]
    assert abs(few["frequency"] - every["frequency"]) < 0.3 * every["frequency_err"]
    assert few["sigma"] == pytest.approx(every["sigma"], rel=0.05)
    assert few["sigma_white"] == pytest.approx(every["sigma_white"], rel=0.02, abs=0.1)


@lenient
def test_neither_a_bright_line_above_the_band_nor_spikes_make_a_signal(rng):
    flux = rng.normal(size=TIME.size) + 3 * np.sin(2 * np.pi * 55.3 * TIME)
    flux[rng.choice(TIME.size, 30)] += 100 * rng.pareto(2, 30)
    assert not len(sp.find_candidates((TIME, flux), 0.5, 1))
    assert discoveries(sp.find_candidates((TIME, flux + pulse(0.83, 0.2)), 0.5, 1)) == pytest.approx([0.83], abs=1e-3)
