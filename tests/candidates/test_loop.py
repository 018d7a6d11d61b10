import astropy.units as u
import numpy as np
import pytest
import real_noise
import scenarios
from helpers import discoveries, lenient
from scenarios import ORBITS

import stingray_profiles as sp
from stingray_profiles.engine.power import Engine


def test_noise_has_no_candidates_but_a_best_peak(rng):
    times = scenarios.photons(rng, 2000)
    found = sp.search(times, 1, 1.2)
    columns = "frequency frequency_err period fdot fdot_err power nharm logp sigma harmonic_of sigma_white relation"
    columns += " period_err confidence quality rms"
    assert found.candidates().colnames == [*columns.split(), "ephemeris"] and not len(found.candidates())
    assert sp.htest(times, found.best).value >= found.power.max() - 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"statistic": "z2n"}, {"statistic": "z2n", "nharm": 8}, {"statistic": "ef"}])
@pytest.mark.parametrize("width", [None, 0.02])
def test_one_pulsar_is_one_discovery_at_its_fundamental(rng, options, width):
    times = scenarios.photons(rng, 5000, ORBITS, 0.4321, 0.8, width=width)
    found = sp.search(times, 0.1, 1.4, gti=ORBITS, **options)
    table = found.candidates(0.002)
    assert discoveries(table) == pytest.approx([0.4321], abs=5 * table["frequency_err"][0].value)
    assert len(table) > 3 and set(table["harmonic_of"][1:]) == {0}
    assert table["relation"][0] == "" and {"harmonic", "alias"} >= set(table["relation"][1:]) >= {"harmonic"}
    assert found.best.frequency == table["frequency"][0]


@pytest.mark.parametrize("kind", ["photons", "stated", "scatter"])
def test_a_faint_pulsar_beside_a_bright_one(rng, kind):
    if kind == "photons":
        data = np.append(
            scenarios.photons(rng, 6000, ORBITS, 0.4321, 1.0, width=0.04),
            scenarios.photons(rng, 2000, ORBITS, 0.7153, 0.9),
        )
    else:
        time, error = scenarios.nights(300)
        flux = (
            50 * np.sin(2 * np.pi * 0.4321 * time)
            + 2 * np.sin(2 * np.pi * 0.7153 * time)
            + error * rng.normal(size=300)
        )
        data = time, flux, error
    options = {"gti": ORBITS} if kind == "photons" else {"noise": kind}
    assert discoveries(sp.search(data, 0.2, 0.9, **options).candidates()) == pytest.approx([0.4321, 0.7153], abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", real_noise.SOURCES)
def test_each_source_gives_one_row(name):
    right, drifting = real_noise.SOURCES[name][1], "orbit" in name or "fdot" in name
    assert real_noise.sources_found(name, 1) == (right, drifting)


@lenient
def test_search_and_find_candidates_agree_in_red_noise(rng):
    data = real_noise.events(rng, real_noise.flicker(rng) + 0.25 * np.cos(0.1 * np.pi * real_noise.TIME))
    found, table = sp.search(data, 0.001, 0.1), sp.find_candidates(data, 0.001, 0.1, checkpoint="state.json")
    assert discoveries(table) == pytest.approx([0.05], abs=1e-4) and found.noise == table.meta["noise"] == "measured"
    assert np.array_equal(found.candidates(), table) and found.best.frequency == table["frequency"][0]
    assert np.array_equal(sp.find_candidates(data, 0.001, 0.1, checkpoint="state.json"), table)
    np.testing.assert_array_equal(found.power, sp.search(data, 0.001, 0.1, noise="poisson").power)


def test_segments_find_a_signal_that_loses_its_phase(rng):
    times = np.concatenate(
        [scenarios.photons(rng, 400, np.array([[a, a + 100.0]]), 1.234, 0.4) for a in range(0, 1000, 100)]
    )
    assert discoveries(sp.search(times, 1, 2, statistic="z2n", segment_size=100).candidates()) == pytest.approx(
        [1.234], abs=2e-3
    )


def test_the_significance_is_the_false_alarm_probability(rng):
    found = sp.search(
        scenarios.photons(rng, 2000, frequency=1.1, amplitude=0.25), 1, 1.2, statistic="z2n", oversample=100
    )
    row = found.candidates()[0]
    assert row["logp"] == pytest.approx(np.log(found.false_alarm_probability(row["power"])), abs=0.02)
    assert not len(found.candidates(np.exp(row["logp"] - 0.1)))


@lenient
def test_keeping_the_peaks_finds_what_searching_again_finds(rng, monkeypatch):
    times = np.append(
        scenarios.photons(rng, 1500, frequency=0.4321, amplitude=0.9),
        scenarios.photons(rng, 1500, frequency=0.7153, amplitude=0.6),
    )
    again = sp.find_candidates(times, 0.3, 0.8, statistic="z2n")
    costs = Engine.costs
    monkeypatch.setattr(Engine, "costs", lambda self: (1e12, *costs(self)[1:]))
    assert discoveries(sp.find_candidates(times, 0.3, 0.8, statistic="z2n")) == pytest.approx(
        discoveries(again), abs=1e-6
    )
    assert discoveries(again) == pytest.approx([0.4321, 0.7153], abs=2e-4)


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("options", [{}, {"statistic": "z2n", "nharm": 1}, {"statistic": "ef"}, {"noise": "local"}])
@pytest.mark.parametrize(
    ("name", "limits", "period", "tolerance"),
    [
        ("OGLE-LMC-CEP-0002.dat", (1, 10), 3.11812, 1e-4),
        ("dde60-zr1.csv", (0.6, 5), 1.7764, 2e-5),
        ("wasp126_tess_lc.fits", (1, 10), 3.289, 0.005),
    ],
)
def test_real_stars_have_their_true_periods(real, name, limits, period, tolerance, options):
    found = sp.search(sp.read(real / "optical" / name, time_unit="d"), *(limits * u.day), **options)
    assert found.best.period.value == pytest.approx(period, abs=tolerance)
    if not options:
        assert 1 / discoveries(found.candidates()) == pytest.approx([period], abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [(0.5, 4), (0.7, 8)])
def test_a_deep_eclipse_is_subtracted_without_leaving_signals_behind(real, limits):
    table = sp.find_candidates(sp.read(real / "optical/dde60-zr1.csv", time_unit="d"), *(limits * u.day))
    assert 1 / discoveries(table) == pytest.approx([1.7764], abs=2e-5) and len(table) < 5
