import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scenarios
from helpers import assert_accurate, lenient, measured_z2, photon_z2
from scenarios import ORBITS
from stingray import pulse
from stingray.pulse.accelsearch import accelsearch

import stingray_profiles as sp
from stingray_profiles import compat

TIMES = scenarios.photons(np.random.default_rng(0), 5000, ORBITS, 1.1, 0.5)
FREQUENCIES = np.linspace(1.098, 1.102, 21)


def with_a_spare(values, spare):
    """Stingray drops the event that ends its only segment, so give it one more."""
    return np.append(values, spare)


@pytest.mark.parametrize("name", ["z_n_search", "epoch_folding_search"])
@pytest.mark.parametrize(
    "options", [{}, {"fdots": [1e-6, -1e-6, 0]}, {"fdots": 1e-6, "gti": ORBITS[:2]}, {"segment_size": 300}]
)
@pytest.mark.parametrize("curve", [False, True])
def test_stingrays_numbers(rng, name, options, curve):
    times = 3e8 + (np.arange(8000) * 0.125 if curve else TIMES)
    weights = rng.poisson(5, times.size)
    ours = getattr(compat, name)(times, FREQUENCIES, nbin=24, weights=weights if curve else 1, **options)
    spared = {"weights": with_a_spare(weights, 0)} if curve else {}
    longer = times if "segment_size" in options and not curve else with_a_spare(times, times[-1] + 1e-4)
    theirs = getattr(pulse, name)(longer, FREQUENCIES, nbin=24, **spared, **options)
    assert len(ours) == len(theirs)
    for mine, stingrays in zip(ours, theirs, strict=True):
        assert type(mine) is np.ndarray and mine.shape == stingrays.shape
        np.testing.assert_allclose(mine, stingrays, rtol=1e-9)


def test_unbinned_and_h():
    power = compat.z_n_search(TIMES, FREQUENCIES, 3, fdots=2e-6)[1]
    phase = lambda t: 1.1 * (t - TIMES[0]) + 1e-6 * (t - TIMES[0]) ** 2  # noqa: E731
    assert_accurate(power[10], photon_z2(TIMES, None, phase, 3)[-1])
    assert_accurate(compat.h_search(TIMES, FREQUENCIES)[1][10], sp.htest(TIMES, 1.1, gti=ORBITS, exposure=False).value)
    profile = pulse.fold_events(TIMES - TIMES[0], 1.1, nbin=64)[1]
    assert compat.h_search(TIMES, [1.1], nbin=64)[1][0] == pytest.approx(pulse.htest(profile)[1])


@lenient
def test_expocorr_gives_our_statistic_at_mission_times():
    times, gti, at = TIMES + 3e8, ORBITS + 3e8, sp.Ephemeris(0.0123, epoch=TIMES[0] + 3e8)
    options, profile = {"expocorr": True, "gti": gti}, sp.fold(times, at, 32, gti=gti)
    assert_accurate(compat.z_n_search(times, [0.0123], 2, **options)[1], sp.z2n(times, at, gti=gti).value)
    assert_accurate(compat.z_n_search(times, [0.0123], 2, 32, **options)[1], profile.z2n(2).value)
    assert_accurate(compat.epoch_folding_search(times, [0.0123], 32, **options)[1], profile.ef().value)
    folded = compat.fold_events(times, 0.0123, nbin=32, ref_time=times[0], **options)[1]
    np.testing.assert_allclose(folded, (profile.rate * profile.exposure.max()).value)


def test_gaussian_errors(rng):
    error = rng.uniform(1, 3, TIMES.size)
    flux = error * rng.normal(size=TIMES.size) - 5
    assert_accurate(
        compat.z_n_search(TIMES, [1.1], 2, weights=flux, errors=error)[1], measured_z2(1.1 * TIMES, flux, error, 2)[-1]
    )
    _, total, spread = compat.fold_events(TIMES, 1.1, weights=flux, errors=error)
    assert (total.sum(), np.sum(spread**2)) == pytest.approx((flux.sum(), np.sum(error**2)))


def test_fold_events_is_stingrays():
    options = {"nbin": 20, "ref_time": 17.0, "gti": ORBITS}
    np.testing.assert_allclose(
        compat.fold_events(TIMES, 1.1, 1e-6, **options), pulse.fold_events(TIMES, 1.1, 1e-6, **options)
    )
    with pytest.raises(ValueError, match="Unidentified keyword"):
        compat.fold_events(TIMES, 1.1, fdot=3)


@pytest.mark.slow
def test_stingrays_own_tests_pass_with_our_searches():
    theirs = (Path(pulse.__file__).parent / "tests" / "test_search.py").read_text()
    line = "from stingray.pulse import epoch_folding_search, z_n_search"
    assert line in theirs
    Path("test_theirs.py").write_text(theirs.replace(line, line.replace("stingray.pulse", "stingray_profiles.compat")))
    Path("pytest.ini").write_text("[pytest]\n")
    done = subprocess.run([sys.executable, "-m", "pytest", "-q"], capture_output=True, text=True)
    assert done.returncode == 0 and "skipped" not in done.stdout.splitlines()[-1], done.stdout


def test_our_results_feed_stingrays_tools(rng):
    times = scenarios.photons(rng, 5000, frequency=1.1, amplitude=0.6)
    found = sp.search(times, 1.098, 1.102, statistic="z2n", nharm=1, oversample=20)
    frequency = found.frequency.value
    assert pulse.search_best_peaks(frequency, found.power, found.false_alarm_level(1e-3))[0][0] == pytest.approx(
        1.1, abs=1e-4
    )
    assert pulse.fit_sinc(
        frequency, found.power, amp=found.power.max(), mean=1.1, obs_length=1000
    ).mean.value == pytest.approx(1.1, abs=1e-4)
    profile, epoch = sp.fold(times, found.best, 32), found.epoch.value
    line = pulse.plot_profile(profile.phase, profile.counts.value, profile.error.value).lines[0]
    np.testing.assert_array_equal(line.get_ydata()[:32], profile.counts.value)
    image = pulse.phaseogram(times, found.best.frequency.value, nph=32, pepoch=epoch)[0]
    np.testing.assert_array_equal(image[:32].sum(axis=1), profile.counts.value)
    toa, _ = pulse.get_TOA(
        profile.counts.value, found.best.period.value, epoch, template=np.cos(2 * np.pi * profile.phase)
    )
    assert abs(((toa - 500) * 1.1 + 0.5) % 1 - 0.5) < 0.03


def test_a_row_of_accelsearch_folds_in_phase(rng):
    times = scenarios.photons(rng, 40_000, frequency=2.5, amplitude=0.6, fdot=2e-5)
    counts, edges = np.histogram(times, 16_000, (0, 1000))
    table = accelsearch((edges[1:] + edges[:-1]) / 2, counts, fmin=2.4, fmax=2.6, zmax=30, nproc=1)
    row = table[table["power"].argmax()]
    ephemeris = sp.Ephemeris(row["frequency"], row["fdot"], epoch=row["time"])
    assert sp.htest(times, ephemeris).value > 0.8 * sp.htest(times, sp.Ephemeris(2.5, 2e-5, epoch=500)).value


def test_calls_that_stingray_takes(rng):
    from stingray import pulse

    times, flux, grid = np.sort(rng.uniform(0, 100, 500)), rng.normal(size=500), np.linspace(0, 1, 11)
    ours, theirs = (module.fold_events(times, 0.3, weights=flux, mode="pdm") for module in (sp.compat, pulse))
    np.testing.assert_allclose(ours[1], theirs[1])
    found = sp.compat.z_n_search(times, grid, nharm=2)[1]
    assert found[0] == pytest.approx(4 * 500) and found[1:] == pytest.approx(
        sp.compat.z_n_search(times, grid[1:], 2)[1]
    )
    assert sp.compat.epoch_folding_search(times, grid, nbin=8)[1][0] == pytest.approx(7 * 500)
