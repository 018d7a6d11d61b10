"""Slices against folds of the same points, and the best window against noise."""

import astropy.units as u
import numpy as np
import pytest
import windows as made
from astropy.io import fits
from astropy.table import QTable
from astropy.time import Time
from helpers import FIXTURES, lenient
from scipy import stats
from stingray import EventList

import stingray_profiles as sp
from stingray_profiles.cli import main
from stingray_profiles.stats.windows import logp_of_best

AT = sp.Ephemeris(0.113, epoch=0)


@pytest.fixture
def events(rng):
    """Pulsed above 6 keV."""
    times, energy = np.sort(made.photons(rng, 30_000)), rng.uniform(1, 10, 30_000)
    kept = rng.uniform(0, 1.3, times.size) < 1 + 0.3 * (energy > 6) * np.cos(2 * np.pi * 0.113 * times)
    return EventList(times[kept], energy=energy[kept], gti=made.GTI)


def test_slices_are_the_folds_of_their_points(events):
    by_energy, by_time = (
        sp.fold_by(events, AT, "energy", [1000, 6000, 9000] * u.eV),
        sp.fold_by(events, AT, bins=[100, 260, 390, 900]),
    )
    hard = sp.fold(events.apply_mask((events.energy >= 6) & (events.energy <= 9)), AT, 32)
    late = sp.fold(events, AT, 32, gti=[[400, 650], [800, 900]])
    for row, alone in ((by_energy[1], hard), (by_time[2], late)):
        np.testing.assert_array_equal(row.counts, alone.counts)
        assert u.allclose(row.exposure, alone.exposure) and row.edges is None
    assert u.allclose(by_energy.edges, [1, 6, 9] * u.keV) and u.allclose(by_time.edges, [100, 260, 390, 900] * u.s)
    value, error = by_energy.pulsed_fraction()
    assert abs(value[1] - 0.3) < 3 * error[1] and by_energy.upper_limit()[0] < 0.05
    assert np.isnan(by_time.pulsed_fraction().value).tolist() == np.isnan(by_time.upper_limit()).tolist() == [0, 1, 0]


def test_with_no_options(events):
    stack = sp.fold_by(events, AT)
    assert stack.counts.shape == (16, 32) and stack.counts.sum().value == events.time.size
    assert stack.exposure.sum().value == pytest.approx(1250) and "Time from" in stack.plot().get_ylabel()
    assert np.ptp(sp.fold_by(events, AT, "energy", 5).counts.sum(axis=1).value) <= 1
    assert len(sp.fold_by(events, 500 * u.s).edges) == 4  # none is shorter than a cycle
    low, high, result = sp.best_window(events, AT)
    assert abs(low - 6 * u.keV) < 0.4 * u.keV and high > 9.4 * u.keV
    alone = sp.z2n(events.apply_mask((events.energy >= low.value) & (events.energy <= high.value)), AT)
    assert result.value == pytest.approx(alone.value) and 100 < np.exp(result.logp - alone.logp) < 528


def test_a_table_with_dates_and_bands(rng):
    days, band = np.sort(rng.uniform(0, 100, 600)), rng.choice(["g", "r"], 600)
    flux = 10 + 3 * (band == "g") + (days > 60) * np.sin(2 * np.pi * days / 1.3) + rng.normal(0, 0.5, 600)
    start = Time(59000.0, format="mjd", scale="tdb")
    table = QTable({"time": start + days * u.day, "flux": flux, "flux_err": np.full(600, 0.5), "band": band})
    table["airmass"] = rng.uniform(1, 2, 600)
    options = {"groups": "band", "noise": "scatter"}
    stack = sp.fold_by(table, 1.3 * u.day, bins=start + [0, 60, 100] * u.day, **options)
    assert stack.edges[1].mjd == pytest.approx(59060) and (stack.htest().sigma > 4).tolist() == [False, True]
    assert sp.fold_by(table, 1.3 * u.day, "airmass", 3, **options).flux.shape == (3, 32)
    low, high, result = sp.best_window(table, 1.3 * u.day, "time", **options)
    assert abs(low.mjd - 59060) < 5 and high.mjd > 59095 and result.sigma > 8


def test_each_slice_has_its_own_noise(rng):
    flickering = made.flickering(rng)[0]
    times, energy = np.append(flickering, made.photons(rng, 5000)), np.repeat([1.0, 5.0], [flickering.size, 5000])
    stack = sp.fold_by(times, AT, energy, [0, 3, 6], gti=made.GTI, noise="local")
    loud, quiet = stack.pulsed_fraction(1).error
    assert loud > 1.5 * quiet and stack.htest().value[0] == stack[0].htest().value
    stack.write("stack.fits")
    np.testing.assert_array_equal(sp.read("stack.fits").upper_limit(), stack.upper_limit())


@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_slices_are_saved(events, suffix):
    events.mjdref, events.timesys = 58000, "tt"
    (stack := sp.fold_by(events, AT, bins=3, nbin=4)).write(f"stack.{suffix}")
    assert np.all(sp.read(f"stack.{suffix}").edges == stack.edges)
    assert sp.read(FIXTURES / f"slices-v3.{suffix}").edges.unit == u.keV


def test_the_rms_fraction():
    profile = sp.BinnedPoissonProfile(counts := 1e8 * (1 + 0.2 * np.cos(np.arange(256) / 128 * np.pi) ** 3))
    assert profile.pulsed_fraction(definition="rms").value == pytest.approx(counts.std() / counts.mean(), rel=1e-3)
    assert profile.upper_limit(definition="rms") == pytest.approx(profile.upper_limit() / np.sqrt(2))


def test_the_price_of_the_choice_is_that_of_plain_simulation(rng):
    variances, (first, stop) = rng.uniform(0.2, 3, 12), np.triu_indices(13, 1)
    walk = np.insert(np.cumsum(rng.normal(size=(20_000, 4, 12)) * np.sqrt(variances), axis=-1), 0, 0, axis=-1)
    running = np.append(0, np.cumsum(variances))
    best = (np.sum((walk[..., stop] - walk[..., first]) ** 2, axis=1) / (running[stop] - running[first])).max(axis=1)
    for chance in (0.3, 0.03):
        single = stats.chi2.logsf(np.quantile(best, 1 - chance), 4)
        assert np.exp(logp_of_best(single, 4, variances)) == pytest.approx(chance, rel=0.12)
    assert logp_of_best(-5000.0, 4, variances) == pytest.approx(-5000 + np.log(78), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["the same, by time", "300 photons in 12 channels"])
def test_false_alarms(rng, name):
    assert 0.55 < np.mean(made.chances(rng, name, 80) < 0.4) / 0.4 < 1.45


@pytest.mark.parametrize("name", ["flickering photons, by energy", "photons with a flare, by time"])
@pytest.mark.slow
def test_flicker_is_no_window(rng, name):
    assert np.mean(made.chances(rng, name, 20) < 0.05) <= 0.15


@pytest.mark.slow
def test_a_short_window_has_the_noise_of_the_rest(rng):
    assert np.mean(made.chances(rng, "the same, by time instead", 30) < 0.1) <= 0.14


def test_a_pulse_is_found_beside_a_brighter_flare(rng):
    pulses = (rng.integers(47, 72, 150) + rng.normal(0, 0.1, 150)) / 0.113
    times = np.concatenate([made.photons(rng, 5000), pulses, 1700 + rng.exponential(2, 400)])
    low, high, result = sp.best_window(times, 0.113, "time", gti=made.GTI)
    assert 250 < low.value < 500 < high.value < 900 and result.sigma > 4
    assert sp.best_window(times, 0.113, "time", gti=made.GTI, noise="poisson").low.value > 1600


def test_one_cycle_is_no_pulse(rng):
    times = rng.normal(500, 100, 3000)
    with pytest.warns(sp.ProfilesWarning, match="more than two cycles"):
        assert sp.best_window(times, 0.0025, rng.random(3000)).result.pvalue == 1


@lenient
@pytest.mark.slow
def test_the_flares_of_cen_x3_are_no_window(real):
    events = sp.read(real / "xray/cenx3_ixpe_det1.fits.gz")
    assert all(sp.best_window(events, period * u.s, "time").result.pvalue > 0.01 for period in (500, 452.9, 118.9))


@lenient
def test_red_noise_is_seen_with_few_cycles(real):
    transit = sp.read(real / "optical/wasp126_tess_lc.fits")
    transit = transit[(transit["time"].mjd % 100 > 46.577) & (transit["time"].mjd % 100 < 47.449)]
    assert (found := sp.z2n(transit, 7965 * u.s)).sigma < 3 < found.sigma_white


@lenient
def test_the_commands_tag_and_slice(real, capsys):
    source, words = real / "xray/B1509_RXTE_short.fits", ["--frequency", "6.5961", "--epoch", "MJD55576.6tt"]
    assert (
        main(["fold", str(source), *words, "--tag", "tagged.fits", "--by", "pha", "--bins", "3", "--plot", "a.png"])
        == 0
    )
    assert main(["fold", "tagged.fits", *words, "--tag", "again.fits", "-o", "profile.fits"]) == 0
    assert capsys.readouterr().out.count(" ± ") == 5
    raw, tagged, events = fits.getdata(source, 1), fits.getdata("again.fits", 1), sp.read("again.fits")
    assert tagged.names == [*raw.names, "PULSE_PHASE"] and all(np.array_equal(raw[n], tagged[n]) for n in raw.names)
    np.testing.assert_allclose(
        events.pulse_phase,
        sp.Ephemeris(6.5961, epoch=Time("55576.6", format="mjd", scale="tt")).phase(events),
        atol=1e-8,
    )
    header = fits.getheader("profile.fits")
    assert (header["OBJECT"], header["TIMESYS"]) == ("PSR_B1509-58", "TT") and header["PERIOD"] == pytest.approx(
        1 / 6.5961
    )
    assert header["PEPOCH"] == pytest.approx(55576.6, abs=1e-8)
    assert main(["fold", "tagged.fits", *words, "--tag", "tagged.fits", "--overwrite"]) == 2


def test_mistakes(events):
    for call, message in (
        (lambda: sp.fold_by(events, AT, "pi"), "no column 'pi'"),
        (lambda: sp.best_window(events.time, AT), "have no columns"),
        (lambda: sp.fold_by(events, AT, np.ones(3)), "lengths differ"),
        (lambda: sp.fold_by(events, AT, "energy", [3, 2]), "rising edges"),
        (lambda: sp.fold_by(events, AT, "energy", [20, 30]), "no data between"),
        (lambda: sp.fold_by(events, AT, "energy", [2, 3] * u.s), "does not match"),
        (lambda: sp.fold_by(events, AT, "energy", 2) + sp.fold_by(events, AT, "time", 2), "slices differ"),
        (lambda: sp.fold(events, AT).pulsed_fraction(definition="area"), "definition must be"),
    ):
        with pytest.raises(sp.InputError, match=message):
            call()
