import astropy.units as u
import numpy as np
import pytest
import scenarios
from helpers import lenient
from scenarios import ORBITS

import stingray_profiles as sp
from stingray_profiles.engine.power import Engine


def discoveries(table):
    return table["frequency"].value[table["harmonic_of"] < 0]


def test_noise_has_no_candidates_but_a_best_peak(rng):
    times = scenarios.photons(rng, 2000)
    found = sp.search(times, 1, 1.2)
    columns = "frequency frequency_err period fdot fdot_err power nharm logp sigma harmonic_of sigma_white relation"
    assert found.candidates().colnames == columns.split() and not len(found.candidates())
    assert sp.htest(times, found.best).value >= found.power.max() - 1e-3


@pytest.mark.parametrize("options", [{}, {"statistic": "z2n"}, {"statistic": "z2n", "nharm": 8}, {"statistic": "ef"}])
@pytest.mark.parametrize("width", [None, 0.02])
def test_one_pulsar_is_one_discovery_at_its_fundamental(rng, options, width):
    times = scenarios.photons(rng, 5000, ORBITS, 0.4321, 0.8, width=width)
    found = sp.search(times, 0.1, 1.4, gti=ORBITS, **options)
    table = found.candidates()
    assert discoveries(table) == pytest.approx([0.4321], abs=5 * table["frequency_err"][0].value)
    assert len(table) > 3 and set(table["harmonic_of"][1:]) == {0}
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


def test_unequal_pulses_half_a_cycle_apart_give_the_whole_period(rng):
    times = np.concatenate(
        [np.arange(n) / 0.5 % 1000 + shift + rng.normal(0, 0.04, n) for n, shift in ((1500, 0), (1000, 1))]
    )
    assert sp.search(times, 0.3, 1.2, statistic="z2n").best.frequency.value == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("noise", [None, "local"])
def test_harmonics_past_the_nyquist_frequency_do_not_take_the_credit(rng, noise):
    time = np.arange(0, 500, 0.1)
    flux = np.sin(2 * np.pi * 0.4343 * time) + np.sin(2 * np.pi * 0.7153 * time) + rng.normal(size=time.size)
    found = discoveries(sp.search((time, flux, 1.0), 0.3, 1.7, noise=noise).candidates())
    assert sorted(found) == pytest.approx([0.4343, 0.7153], abs=2e-4)


def test_another_pulsars_side_lobe_is_no_subharmonic(rng):
    other = 0.6207 / 2 + 7 / 130
    times = np.append(
        scenarios.photons(rng, 13_000, ORBITS, 0.6207, 0.6, width=0.03),
        scenarios.photons(rng, 30_000, ORBITS, other, 0.9),
    )
    assert discoveries(sp.search(times, 0.25, 0.7, gti=ORBITS).candidates()) == pytest.approx([0.6207, other], abs=1e-4)


def test_a_derivative_is_refined_and_holds_at_the_epoch(rng):
    times = scenarios.photons(rng, 5000, frequency=1.1, amplitude=0.5, fdot=4e-6)
    row = sp.search(times, 1.09, 1.11, statistic="z2n", fdot=(-1e-5, 1e-5), epoch=0).candidates()[0]
    assert abs(row["frequency"].value - 1.098) < 4 * row["frequency_err"].value < 5e-4
    assert abs(row["fdot"].value - 4e-6) < 4 * row["fdot_err"].value < 1e-6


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


def test_warnings(rng):
    time, error = scenarios.nights(300)
    with pytest.warns(sp.ProfilesWarning) as caught:
        sp.search((time, 3 * error * rng.normal(size=300), error), 0.3, 0.35, statistic="z2n").candidates()
    assert any("errors are too small" in str(each.message) for each in caught)
    bright = scenarios.photons(rng, 3000, frequency=3.0, amplitude=0.8)
    with pytest.warns(sp.ProfilesWarning, match="fits better at 3"):
        sp.search(bright, 0.9, 1.1).best  # noqa: B018
    with pytest.warns(sp.ProfilesWarning, match="edge"):
        sp.search(bright, 3.0002, 3.1, statistic="z2n").candidates()
    snapshots = scenarios.photons(rng, 1000, scenarios.SNAPSHOTS, 1.1, 0.5)
    with pytest.warns(sp.ProfilesWarning, match="alias"):
        sp.search(snapshots, 1, 1.2, gti=scenarios.SNAPSHOTS, statistic="z2n").candidates()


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
