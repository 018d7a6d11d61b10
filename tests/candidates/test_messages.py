import numpy as np
import pytest
import real_noise
import scenarios
from helpers import discoveries, lenient, signal_search, two_trials
from real_noise import TIME, events

import stingray_profiles as sp
from stingray_profiles.candidates import messages


def said(call):
    with pytest.warns(sp.ProfilesWarning) as caught:
        call()
    return " ".join(str(each.message) for each in caught)


def test_errors_that_are_too_small(rng):
    time, error = scenarios.nights(150)
    found = sp.search((time, 3 * error * rng.normal(size=150), error), 0.32, 0.35, statistic="z2n", noise="stated")
    assert "errors are too small" in said(found.candidates)
    assert "errors are too small" in said(lambda: found.false_alarm_level(0.01))


def test_a_source_outside_the_range_or_on_its_edge(rng):
    bright = scenarios.photons(rng, 3000, frequency=3.0, amplitude=0.8)
    assert "fits better at 3" in said(lambda: sp.search(bright, 0.9, 1.1).best)
    assert "still rises at the edge" in said(sp.search(bright, 3.0002, 3.1, statistic="z2n").candidates)


def test_a_close_alias(rng):
    snapshots = scenarios.photons(rng, 1000, scenarios.SNAPSHOTS, 1.1, 0.5)
    text = said(sp.search(snapshots, 1, 1.2, gti=scenarios.SNAPSHOTS, statistic="z2n").candidates)
    assert text.count("fits nearly as well") == 1


def test_a_drift_names_a_search_that_finds_it(rng):
    data = real_noise.spinning_up(rng)
    text = said(lambda: sp.find_candidates(data, 1.098, 1.102, statistic="z2n", nharm=1))
    assert "frequency drifts between 1.099" in text and "Search with fdot from -1e-07 to 1e-07 Hz / s" in text
    table = sp.find_candidates(data, 1.098, 1.102, statistic="z2n", nharm=1, fdot=(-1e-7, 1e-7))
    assert table["fdot"][0].value == pytest.approx(6e-8, abs=2e-9) and len(discoveries(table)) == 1


@two_trials
def test_a_drift_that_is_searched_already_names_the_next_derivative(rng):
    say = [messages.Messages(signal_search(rng.uniform(0, 1000, 500), 1, 1.001, statistic="z2n", **options).data.plan)
           for options in ({"fdot": [0, 1e-9]}, {"fdot": [0, 1e-9], "fddot": [0, 1e-12]})]  # fmt: skip
    assert "Search with fddot from" in say[0].drifts(1, 0.99, 1.01, 1000) and "Widen" in say[1].drifts(
        1, 0.99, 1.01, 1000
    )


def test_white_noise_that_was_named_and_is_not_there(rng):
    data = events(rng, real_noise.flicker(rng))
    found = sp.search(data, 0.002, 0.1, statistic="z2n", noise="poisson")
    assert "does not stand out" in said(found.candidates) and found.noise == "poisson"
    assert "not the white noise" in said(lambda: found.false_alarm_level(0.01))
    assert "not the white noise" in said(lambda: found.false_alarm_probability(30))
    assert sp.search(data, 0.002, 0.1, statistic="z2n", noise="local").false_alarm_level(0.01) > 20


def test_a_bright_pulsar_is_not_taken_for_coloured_noise(rng):
    found = sp.search(events(rng, 1 + 0.9 * np.cos(2 * np.pi * 0.0313 * TIME)), 0.01, 0.1, statistic="z2n")
    assert 25 < found.false_alarm_level(0.01) < 30


def test_the_alias_of_a_trend(rng):
    time, error = scenarios.nights(150)
    trend = time, time / 50 + error * rng.normal(size=150), error
    found = sp.search(trend, 0.05, 0.15, statistic="z2n", nharm=1, noise="stated")
    assert "spectral window" in said(found.candidates)


@lenient
def test_one_source_that_was_found_as_two(rng, monkeypatch):
    monkeypatch.setattr("stingray_profiles.spectral.period._Subharmonics.rivals", lambda self: [])
    data = events(rng, 1 + 0.3 * np.cos(2 * np.pi * 0.08 * TIME) + 0.2 * np.cos(2 * np.pi * 0.04 * TIME))
    assert "probably one source" in said(lambda: sp.find_candidates(data, 0.03, 0.1, statistic="z2n", nharm=1))


@pytest.mark.slow
def test_more_sources_than_are_listed(rng, monkeypatch):
    monkeypatch.setattr("stingray_profiles.candidates.loop.MOST_SIGNALS", 20)
    time = np.arange(20_000.0)
    frequencies = np.linspace(0.26, 0.49, 24) + rng.uniform(-3e-3, 3e-3, 24)
    flux = np.cos(2 * np.pi * np.outer(time, frequencies)).sum(axis=1) + rng.normal(size=time.size)
    assert "may be incomplete" in said(
        lambda: sp.find_candidates((time, flux, 1.0), 0.255, 0.495, statistic="z2n", nharm=1)
    )
