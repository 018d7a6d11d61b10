"""The search over orbits, against direct sums and simulated noise."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import astropy.units as u
import numpy as np
import orbit_scenarios as made
import pytest
from astropy import log
from astropy.table import Table
from astropy.time import Time
from helpers import lenient

import stingray_profiles as sp
from stingray_profiles.cli import main
from stingray_profiles.inputs.clock import Instant
from stingray_profiles.orbits import screen
from stingray_profiles.orbits.bank import OrbitBank, _Slice, side_of
from stingray_profiles.orbits.fit import fit_orbit, lookalikes, trial_of
from stingray_profiles.orbits.space import Space, detrended, first_order_phase
from stingray_profiles.timing.kepler import Elements

ORBIT = (0.0, 400.0, 0.06, 430.0)
RANGES = {"period": (330.0, 500.0), "asini": (0.0, 0.08)}


@pytest.fixture(scope="module")
def times():
    return made.photons(np.random.default_rng(0), 4000, made.WHOLE, 10.03, 0.3, ORBIT)


def assert_found(row, frequency=10.03, orbit=ORBIT):
    for name, truth in (("frequency", frequency), *zip(("orbital_period", "asini", "tasc"), orbit[1:], strict=True)):
        assert abs(row[name].value - truth) <= 4 * row[f"{name}_err"].value


def test_with_no_options(times):
    with log.log_to_list() as said:
        (row,) = sp.search_orbits(times, *made.BAND, **RANGES)
    assert "orbits at" in said[0].msg and "will take" in said[0].msg
    assert_found(row)
    assert row["constrained"] and row["sigma"] > 10 and row["power"] == pytest.approx(sp.z2n(times, row, 1).value)


@pytest.mark.parametrize("options", [{}, {"nharm": 2}, {"statistic": "h", "nharm": 3}, {"fdot": (2e-6, 4e-6)}])
def test_the_screen_is_near_the_direct_sums(rng, options):
    times, ranges = made.photons(rng, 4000, made.GAPPED, 10.0, 1.0, (3e-6, 470.0, 0.1, 90.0)), {"period": 470.0}
    weights = rng.uniform(0.5, 1, times.size)
    search = made.search_of(times, made.BAND, ranges | {"asini": 0.1}, made.GAPPED, weights=weights, **options)
    peaks = search.nominator.scan(search.plan.engine, "")[:20]
    rows, columns = np.divmod(peaks.index, search.nominator.grid.shape[1])
    trials = map(
        trial_of, np.column_stack([search.nominator.grid.frequency[columns], search.nominator.grid.orbits[rows]])
    )
    ratio = peaks.power / search.plan.engine.at(list(trials))[0]
    assert abs(np.median(ratio) - 1) < 0.05 and 0.85 < ratio[0] < 1.05


def test_the_metric_is_the_published_one(rng):
    """Leaci & Prix (2015), for many orbits."""
    low, high, frequency = np.array([0, 100.0, 0.5, 10.0]), np.array([0, 100.0, 0.5, 20.0]), 3.0
    space = Space(low, high, rng.uniform(-5e3, 5e3, 4000), (frequency, frequency), 1.0)
    assert space.volumes[1] == pytest.approx(10 * np.sqrt(2) * np.pi * frequency * 0.5 * 2 * np.pi / 100, rel=0.02)


def test_a_disc_of_orbits_has_its_area_and_a_template_in_each_cell(rng):
    low, high = np.array([0, 100.0, 0.0, -np.inf]), np.array([0, 100.0, 2.0, np.inf])
    space = Space(low, high, rng.uniform(-5e3, 5e3, 512), (3.0, 3.0), 1.0)
    area = np.pi * (np.sqrt(2) * np.pi * 3.0 * 2.0) ** 2
    assert space.volumes[2] == pytest.approx(area, rel=0.05)
    assert OrbitBank.covering(space).size == pytest.approx(area / side_of(space) ** 2, rel=0.05)


def test_a_node_long_before_the_data_costs_no_more_trials_than_an_unknown_one(rng):
    space = Space(np.array([0, 300, 0.05, -3e7]), np.array([0, 330, 0.05, -3e7]), rng.uniform(0, 1e3, 512), (10, 10), 1)
    assert space.volumes == space.with_any_node().volumes


@pytest.mark.parametrize("name", list(made.SPACES))
@pytest.mark.slow
def test_the_bank_loses_little(rng, name):
    assert made.mean_loss(rng, *made.SPACES[name], 12)[0] < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["node alone, 3 orbits", "all three, 0.3 to 1.2 orbits"])
def test_false_alarms(name):
    assert 0.25 < np.mean(np.array(made.chances_of_noise(0, name, 50)) < 0.4) / 0.4 < 1.3


@pytest.mark.slow
def test_errors_cover_the_truth():
    count, constrained, *misses = np.transpose(made.pulls(0, "node alone, 3 orbits", 20))
    assert np.all(count == 1) and constrained.all()
    assert 0.7 < np.sqrt(np.nanmean(np.square(misses))) < 1.3


def test_a_short_arc_is_detected_and_said_to_be_unconstrained(rng):
    times = made.photons(rng, 4000, made.WHOLE, 10.03, 0.3, (0.0, 1e4, 6.0, 1500.0))
    with pytest.warns(sp.ProfilesWarning, match="not constrained"):
        (row,) = sp.search_orbits(times, *made.BAND, period=(5e3, 2e4), asini=(0, 8))
    assert not row["constrained"] and np.isnan(row["asini_err"]) and sp.z2n(times, row, 1).value > 130
    assert abs(row["frequency"].value - 10.03) < 3 * row["frequency_err"].value


@pytest.mark.parametrize(
    ("orbit", "ranges"),
    [
        ((0.0, 400.0, 0.007, 430.0), {"period": 400.0, "asini": (0.0, 0.08)}),  # a sin i is only four errors
        ((0.0, 315.0, 0.05, -3e4), made.SPACES["period alone, node 100 orbits before"][0]),  # the orbits are miscounted
    ],
)
def test_an_orbit_whose_errors_would_mislead_is_not_constrained(rng, orbit, ranges):
    with pytest.warns(sp.ProfilesWarning, match="not constrained"):
        sp.search_orbits(made.photons(rng, 4000, made.WHOLE, 10.03, 0.3, orbit), *made.BAND, **ranges)


@pytest.mark.parametrize(("period", "asini"), [(2.0, 0.02), (1e5, 100.0)])
def test_the_fit_reaches_the_top_whether_the_data_hold_many_orbits_or_a_small_part(rng, period, asini):
    true = np.array([10.03, 0.0, period, asini, period / 4])
    times = made.photons(rng, 4000, made.WHOLE, 10.03, 0.5, (0.0, period, asini, 500 + period / 4))
    search = made.search_of(times, made.BAND, {"period": period, "asini": (0.5 * asini, 1.5 * asini)}, made.WHOLE)
    fit = fit_orbit(search.plan.engine, search.space, np.array(made.BAND), true * [1, 1, 1, 1.4, 1], 1)
    found, expected = search.plan.engine.at([trial_of(fit.vector), trial_of(true)])[0]
    assert found > expected - 1


def test_other_orbits_that_fit_a_short_arc_are_found(rng):
    times = made.photons(rng, 4000, made.WHOLE, 10.03, 0.3, (0.0, 2000.0, 0.2, 900.0))
    search = made.search_of(times, made.BAND, made.SPACES["all three, 0.3 to 1.2 orbits"][0], made.WHOLE)
    given, true = (search.plan.engine, search.space, np.array(made.BAND)), np.array([10.03, 0, 2000, 0.2, 400])
    others = lookalikes(*given, true, 1)
    assert sum(each.power > fit_orbit(*given, true, 1).power - 2 for each in others) >= 7


def test_the_lattice_keeps_the_distances_between_orbits_of_different_periods(rng):
    low, high = np.array([0, 330.0, 0.0, -np.inf]), np.array([0, 500.0, 0.08, np.inf])
    part = _Slice(Space(low, high, rng.uniform(-500, 500, 512), made.BAND, 1.0), 2 * np.pi / 400, 5e-4)
    orbits = np.array([[0, 2 * np.pi / (part.rate + each), 0.08, part.middle] for each in (0.0, 5e-4)])
    place, residual, _ = part.placed(orbits)
    phase = detrended(first_order_phase(orbits, made.BAND[1], part.space.time), part.space.time)[0]
    assert np.sum(np.diff(place, axis=0) ** 2) + residual[1] == pytest.approx(np.var(phase[1] - phase[0]), rel=0.03)


def test_the_bank_covers_small_orbits_of_many_periods(rng):
    assert made.mean_loss(rng, {"period": (40.0, 400.0), "asini": 0.008}, made.WHOLE, 12)[0] < 0.1


@lenient
@pytest.mark.slow
def test_a_faint_pulsar_is_listed_at_any_threshold_that_it_reaches():
    checked = 0
    for seed in range(8):
        times = made.photons(np.random.default_rng(seed), 4000, made.WHOLE, 10.03, 0.095, ORBIT)
        search = made.search_of(times, made.BAND, {"period": 400.0, "asini": 0.06}, made.WHOLE)
        if (found := search.find(np.log(0.9))) and (logp := found[0].significance.logp) > np.log(0.01):
            assert search.find(logp + 0.01)
            checked += 1
    assert checked >= 3


def test_a_peak_that_is_rejected_does_not_hide_a_lower_one_of_the_same_template(rng, times):
    both = np.sort(np.append(times, made.photons(rng, 4000, made.WHOLE, 9.94, 0.9, ORBIT)))
    search = made.search_of(both, made.BAND, {"period": 400.0, "asini": 0.06, "tasc": (429.0, 431.0)}, made.WHOLE)
    found = [peak.frequency for (peak,) in search.signals.data.nominees(np.log(0.01))]
    assert found == pytest.approx([9.94, 10.03], abs=1e-3)


@pytest.mark.parametrize("frequency", made.BAND)
def test_the_screen_keeps_a_pulsar_at_the_edge_of_the_band(rng, frequency):
    times = made.photons(rng, 4000, made.WHOLE, frequency, 1.0, (0.0, 400.0, 0.002, 430.0))
    search = made.search_of(times, made.BAND, {"period": 400.0, "asini": 0.002, "tasc": (429.0, 431.0)}, made.WHOLE)
    exact = sp.z2n(times, sp.Ephemeris(frequency, orbit=sp.Orbit(400.0, 0.002, 430.0)), 1).value
    assert search.nominator.scan(search.plan.engine, "").power[0] == pytest.approx(exact, rel=0.09)  # between trials


def test_a_pulsar_whose_second_harmonic_is_the_stronger_is_one_source_at_its_fundamental(rng):
    emitted = rng.uniform(0, 1000, 12_000)
    phase = 2 * np.pi * 5.015 * emitted
    emitted = emitted[rng.uniform(0, 1.5, emitted.size) < 1 + 0.2 * np.cos(phase) + 0.3 * np.cos(2 * phase + 1)]
    times = np.sort(emitted + 0.06 * np.sin(2 * np.pi * (emitted - 430) / 400))
    (row,) = sp.search_orbits(times, 4.9, 10.1, period=400, asini=(0.05, 0.07))
    assert abs(row["frequency"].value - 5.015) < 4 * row["frequency_err"].value < 1e-3
    with pytest.warns(sp.ProfilesWarning, match=r"fits better at 5\.01"):
        assert sp.search_orbits(times, *made.BAND, period=400, asini=(0.05, 0.07))["confidence"][0] < 0.01


def test_two_pulsars_have_a_row_each(rng, times):
    other = (0.0, 350.0, 0.07, 600.0)
    both = np.sort(np.append(times, made.photons(rng, 4000, made.WHOLE, 9.94, 0.9, other)))
    first, second = sp.search_orbits(both, *made.BAND, **RANGES)
    assert_found(first, 9.94, other)
    assert_found(second)


def test_a_bright_pulsar_that_the_model_misses_has_one_row(rng):
    times = made.photons(rng, 20_000, made.WHOLE, 10.03, 0.8, (2e-5, *ORBIT[1:]))
    with pytest.warns(sp.ProfilesWarning) as caught:
        assert len(sp.search_orbits(times, *made.BAND, **RANGES)) == 1
    assert any("not steady" in str(each.message) for each in caught)
    (row,) = sp.search_orbits(times, *made.BAND, period=400, asini=(0.05, 0.07), fdot=(1e-5, 3e-5), epoch=500)
    assert abs(row["fdot"].value - 2e-5) < 4 * row["fdot_err"].value


def test_red_noise_is_no_pulsar(rng):
    grid = np.arange(0, 1000, 0.05)
    spectrum = (rng.normal(size=10_001) + 1j * rng.normal(size=10_001)) / np.hypot(0.3, np.arange(10_001) / 1000)
    rate = np.exp(0.5 * (wander := np.fft.irfft(spectrum)) / wander.std())
    times = np.sort(np.repeat(grid, counts := rng.poisson(2 * rate)) + rng.uniform(0, 0.05, counts.sum()))
    assert not len(sp.search_orbits(times, 0.3, 0.5, period=400, asini=2))
    with pytest.warns(sp.ProfilesWarning):
        assert len(sp.search_orbits(times, 0.3, 0.5, period=400, asini=2, noise="poisson"))


def test_a_light_curve_with_dates(rng):
    start, days = Time(59000.0, format="mjd", scale="tdb"), np.arange(0, 20, 0.005)
    delay = 200 / 86400 * np.sin(2 * np.pi * (days - 9) / 6)
    flux = 0.5 * np.sin(2 * np.pi * 71.3 * (days - delay)) + rng.normal(size=days.size)
    ranges = {"period": (5 * u.day, 7 * u.day), "asini": (0.2 * u.au, 0.6 * u.au)}
    (row,) = sp.search_orbits((start + days * u.day, flux), 70 / u.day, 72 / u.day, **ranges)
    assert (
        abs(row["tasc"] - start - 9 * u.day) < 4 * row["tasc_err"]
        and abs(row["asini"] - 200 * u.s) < 4 * row["asini_err"]
    )
    assert abs(row["orbital_period"] - 6 * u.day) < 4 * row["orbital_period_err"] and row["frequency"].unit == 1 / u.day


@pytest.mark.slow
def test_workers_executors_and_checkpoints_change_nothing(times, monkeypatch):
    monkeypatch.setattr(screen, "_ROWS", 16)
    options, compute, done = {"fmin": 9.9, "fmax": 10.1, **RANGES}, screen.OrbitScreen.tile, []
    reference = sp.search_orbits(times, **options, workers=1)

    def counted(self, shape, number, mapper):
        done.append(number)
        if len(done) == 3:
            raise KeyboardInterrupt
        return compute(self, shape, number, mapper)

    with monkeypatch.context() as patch:
        patch.setattr(screen.OrbitScreen, "tile", counted)
        with pytest.raises(KeyboardInterrupt):
            sp.search_orbits(times, **options, workers=1, checkpoint="state.json")
        tables = [sp.search_orbits(times, **options, workers=3, checkpoint="state.json")]
    assert done.count(0) == 2  # once for the data, and once without the pulsar
    with pytest.raises(sp.InputError, match="another grid"):
        sp.search_orbits(times, **options | {"asini": (0, 0.07)}, checkpoint="state.json")
    monkeypatch.setattr(screen, "_ROWS", 4096)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        tables.append(sp.search_orbits(times, **options, executor=executor))
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=1, processes=False, host="127.0.0.1", dashboard_address=None, protocol="tcp://"
    ) as client:
        tables.append(sp.search_orbits(times, **options, executor=client))
    for table in tables:
        np.testing.assert_allclose(table["asini"], reference["asini"], rtol=1e-6)


def test_a_band_of_several_tiles(rng, monkeypatch):
    monkeypatch.setattr(screen, "_CELLS", 256)
    for frequency in (3.01, 5.5, 9.99):
        times = made.photons(rng, 4000, made.WHOLE, frequency, 0.3, ORBIT)
        assert_found(sp.search_orbits(times, 3, 10, period=400, asini=0.06)[0], frequency)


@pytest.mark.slow
def test_cen_x3_is_found_but_pulses_too_unevenly_for_an_orbit(real):
    events = sp.barycenter(sp.read(sorted((real / "xray").glob("cenx3*"))))
    with pytest.warns(sp.ProfilesWarning, match="not steady"):
        (row,) = sp.search_orbits(events, 0.208, 0.209, period=(1.5 * u.day, 3 * u.day), asini=(25, 45))
    assert row["frequency"].value == pytest.approx(0.208470, abs=3e-5) and row["sigma"] > 9 and not row["constrained"]


def test_the_command(times, capsys):
    np.savetxt("events.txt", times)
    words = ["search", "events.txt", "--frequency", "9.9", "10.1", "--orbital-period", "330", "500", "--asini"]
    assert main([*words, "0", "0.08", "-o", "rows.fits", "--plot", "page.png"]) == 0
    assert "a sin i 0.06" in capsys.readouterr().out and sp.z2n(times, Table.read("rows.fits")[0]).value > 150
    np.savetxt("events.txt", made.photons(np.random.default_rng(1), 4000, made.WHOLE))
    assert main([*words, "0.02"]) == 0 and "No significant signal" in capsys.readouterr().out
    assert main(words[:-1]) == 2


@pytest.mark.parametrize(
    "options, message",
    [
        ({"period": (30, 3000), "asini": 0.3, "fmin": 900, "fmax": 1000}, "Narrow the range of (period|tasc)"),
        ({"period": (2, 4), "asini": 30}, "speed of light"),
        ({"period": [330, 500]}, "one value or a"),
        ({"asini": (-1, 1)}, "no asini negative"),
        ({"statistic": "ef"}, "searched with"),
        ({"tasc": Time(58000, format="mjd")}, "tasc is a date"),
    ],
)
def test_mistakes(times, options, message):
    with pytest.raises(sp.InputError, match=message):
        sp.search_orbits(times, **{"fmin": 9.9, "fmax": 10.1} | RANGES | options)


@pytest.mark.parametrize("asini", [0.06, 6.0])
def test_a_template_has_the_delay_of_its_orbit(rng, asini):
    time, template = rng.uniform(-500, 500, 1000), trial_of(np.array([10.0, 0.0, 400.0, asini, 30.0])).template
    expected = Elements(400.0, asini, Instant() + 30.0).delay(Instant(), time)
    np.testing.assert_allclose(template.delay(time), expected, rtol=0, atol=1e-7)


def test_the_grid_has_the_step_that_checkpoints_were_written_with(rng):
    times = np.sort(rng.uniform(0, 1000, 4000))
    search = made.search_of(times, made.BAND, {"period": 470.0, "asini": 0.1}, np.array([[0, 1000.0]]))
    assert np.diff(search.nominator.grid.frequency[np.arange(2)])[0] == pytest.approx(1 / 8000, rel=0.02)
