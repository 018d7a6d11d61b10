"""The screen changes the way to the peaks, and not the table."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import screen as made
from astropy import log

import stingray_profiles as sp
from stingray_profiles.candidates import loop
from stingray_profiles.cli import main, searching
from stingray_profiles.engine import bands, plan, runner, scan, screen
from stingray_profiles.engine.checkpoint import Checkpoint
from stingray_profiles.engine.peaks import KEPT
from stingray_profiles.kernels.spectrum import STEPS
from stingray_profiles.searches.options import Options
from stingray_profiles.searches.planning import make_plan
from stingray_profiles.searches.search import peaks_only
from stingray_profiles.series.photons import PhotonSeries
from stingray_profiles.series.trial import Trial

GTI = made.ORBITS
Z2 = {"fmin": 2, "fmax": 300, "statistic": "z2n"}


@pytest.fixture
def tiles(monkeypatch):
    """Those that the screen was given."""
    seen, peaks = [], screen.Screened.peaks
    monkeypatch.setattr(screen.Screened, "peaks", lambda self, *given: seen.append(given[0]) or peaks(self, *given))
    return seen


def without_screen(*data, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_WORTH_A_SCREEN", np.inf)
        return sp.find_candidates(*data, **options)


def assert_same_sources(first, second, count=1):
    first, second = (table[table["harmonic_of"] < 0] for table in (first, second))
    assert len(first) == len(second) == count
    np.testing.assert_array_less(abs(first["frequency"] - second["frequency"]), 0.02 * second["frequency_err"])
    np.testing.assert_allclose(first["power"], second["power"], rtol=1e-4)
    np.testing.assert_allclose(first["logp"], second["logp"], rtol=1e-3)


@pytest.mark.parametrize("pulsed", [0.04, 0.4])
@pytest.mark.parametrize("options", [{"statistic": "z2n", "nharm": 3}, {"statistic": "h", "nharm": 7}])
def test_the_rough_power_is_near_the_plain_statistic(rng, options, pulsed):
    times = made.photons(rng, 2000, GTI, 7.3, pulsed, 0.03)
    given = {"fmin": 7, "fmax": 9, "fdot": None, "nbin": None, "workers": 1, "executor": None, "exposure": False}
    chosen = Options.of(given | options)
    found = make_plan(chosen.prepared(times), chosen)
    screened = screen.Steady(found.engine, found.grid, screen.Screen(oversampling=4))
    start, rough = screened.rough(7, 9)
    frequency = start + np.arange(rough.size) * screened._step / screened._trials_per_mode
    powers = found.engine.segments[0].powers(frequency, found.grid.bank[np.array([0])][0], options["nharm"])
    exact = powers.best()[0] if options["statistic"] == "h" else powers.added.sum(axis=0)
    assert np.corrcoef(rough, exact)[0, 1] > 0.95 and rough.max() / STEPS == pytest.approx(exact.max(), rel=0.25)


@pytest.mark.parametrize("name", made.PULSARS)
@pytest.mark.slow
def test_pulsars_at_the_threshold_are_not_lost(rng, name):
    full, screened, level = np.array([made.highest_peaks(rng, name) for _ in range(15)]).T
    found = full > level
    assert 3 <= found.sum() < found.size
    np.testing.assert_allclose(screened[found], full[found], atol=0.01)


@pytest.mark.slow
def test_noise_has_the_same_highest_peak(rng, tiles):
    """So false alarms are those of the full grid."""
    options = Options.of(
        Z2 | {"gti": GTI, "nharm": None, "nbin": None, "workers": 1, "executor": None, "exposure": True}
    )
    highest = []
    for _ in range(16):
        found = make_plan(options.prepared(made.photons(rng, 1000, GTI)), options)
        passes = (
            scan.scan_peaks(found.engine, "", by, found.grid, options.runner, Checkpoint())
            for by in (found.screen, None)
        )
        highest.append([peaks.power[0] for peaks in passes])
    screened, full = np.transpose(highest)
    notable = full > found.false_alarms().level(0.3)
    assert tiles and notable.sum() >= 2 and np.all(screened < full + 0.01)
    np.testing.assert_allclose(screened[notable], full[notable], atol=0.01)


def weighted(rng):
    times = made.photons(rng, 6000, GTI, 211.7, 0.2)
    return times, Z2 | {"gti": GTI, "weights": rng.uniform(0.1, 1, times.size)}


def under_dead_time(rng):
    times, kept = made.photons(rng, 90_000, GTI, 61.3, 0.07), [0.0]
    for time in times:
        if time > kept[-1] + 2.5e-3:
            kept.append(time)
    return np.array(kept[1:]), Z2 | {"gti": GTI}


def red_light_curve(rng):
    time = np.arange(2**16) * 0.01
    flux = 100 + rng.normal(size=time.size) + 0.05 * rng.normal(size=time.size).cumsum()
    flux += 0.35 * (time * 3.21 % 1 < 0.04)
    kept = (time < 200) | (time > 260)
    return (time[kept], flux[kept], 1.0), {"fmin": 0.5, "fmax": 5}


def slow_and_bright(rng):
    """Below the frequency where the window may be left out."""
    return made.photons(rng, 6000, GTI, 0.0437, 0.4), Z2 | {"fmin": 0.005, "gti": GTI}


def sinusoid_among_many_harmonics(rng):
    return made.photons(rng, 6000, GTI, 7.3, 0.25), {"fmin": 5, "fmax": 9, "statistic": "z2n", "nharm": 24, "gti": GTI}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stingray_profiles.ProfilesWarning")
@pytest.mark.parametrize(
    "case", [weighted, under_dead_time, red_light_curve, slow_and_bright, sinusoid_among_many_harmonics]
)
def test_the_table_is_that_of_the_full_grid(rng, case, tiles):
    data, options = case(rng)
    assert_same_sources(sp.find_candidates(data, **options), without_screen(data, **options))
    assert tiles


@pytest.mark.filterwarnings("ignore::stingray_profiles.ProfilesWarning")
def test_a_bright_source_does_not_crowd_out_a_faint_one(rng, tiles):
    gti = np.array([[0.0, 500.0]])
    times = np.append(made.photons(rng, 30_000, gti, 7.3, 0.9, fdot=1e-4), made.photons(rng, 8000, gti, 9.1, 0.3))
    options = {"statistic": "z2n", "nharm": 1, "fdot": (-1e-3, 1e-3), "gti": gti, "epoch": 250.0}
    table = sp.find_candidates(np.sort(times), 6, 12, **options)
    np.testing.assert_allclose(table["frequency"][table["harmonic_of"] < 0].value, [7.3, 9.1], atol=1e-3)
    assert tiles


def test_a_full_screen_is_known_though_its_peaks_merge():
    rng, gti = np.random.default_rng(0), np.array([[0.0, 500.0]])
    times = np.append(made.photons(rng, 10_000, gti, 7.3, 0.9, fdot=1e-4), made.photons(rng, 8000, gti, 9.1, 0.2))
    options = {"statistic": "z2n", "nharm": 1, "fdot": (-1e-3, 1e-3), "gti": gti, "epoch": 250.0}
    chosen = Options.of(
        options | {"fmin": 6, "fmax": 12, "nbin": None, "workers": 1, "executor": None, "exposure": True}
    )
    pool, threshold = peaks_only(chosen.prepared(np.sort(times)), chosen)[1].data.nominator._first, np.log(0.01)
    assert pool.promising(threshold).peaks.index.size < KEPT and pool.may_overflow(threshold)
    assert not pool.may_overflow(threshold=-100.0)


def test_false_peaks_that_fill_the_screen_hide_no_pulsar(rng, tiles):
    """Strictly periodic gaps put more power into the rough spectrum than is usual for so many edges."""
    gti = np.arange(100)[:, None] * 5.0 + [0, 1.7]
    times, options = made.photons(rng, 60_000, gti, 7.31, 0.055), {"gti": gti}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PhotonSeries, "window_matters_below", lambda self: 0.0)
        table = sp.find_candidates(times, 0.1, 8, **options, noise="poisson")
    assert tiles and table["frequency"][0].value == pytest.approx(7.31, abs=1e-3)


@pytest.mark.slow
def test_workers_and_memory_do_not_matter(rng, monkeypatch):
    times, options = made.photons(rng, 3000, GTI, 911.7, 0.25), Z2 | {"fmax": 2500, "gti": GTI}
    tables = [sp.find_candidates(times, **options, workers=workers) for workers in (1, 3)]
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        tables.append(sp.find_candidates(times, **options, executor=executor))
    monkeypatch.setattr(bands.Bands, "_most", 2)
    for table in (*tables[1:], sp.find_candidates(times, **options)):
        np.testing.assert_array_equal(table["power"], tables[0]["power"])
    assert tables[0]["frequency"][0].value == pytest.approx(911.7, abs=1e-3)


def test_a_search_begun_in_full_goes_on_with_the_screen(rng, monkeypatch, tiles):
    times, compute = made.photons(rng, 3000, GTI, 211.7, 0.25), scan._HighestPeaks.__call__

    def stopping(self, number, mapper):
        if number == 2:
            raise KeyboardInterrupt
        return compute(self, number, mapper)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(scan._HighestPeaks, "__call__", stopping)
        without_screen(times, **Z2, gti=GTI, workers=1, checkpoint="state.json")
    assert_same_sources(
        sp.find_candidates(times, **Z2, gti=GTI, checkpoint="state.json"), without_screen(times, **Z2, gti=GTI)
    )
    assert tiles and tiles[0][1].start > 0


def test_a_long_search_says_so_first(rng, monkeypatch):
    times = made.photons(rng, 3000, GTI)
    with log.log_to_list() as said:
        sp.find_candidates(times, 5, 50)
    assert not [each for each in said if "will take" in each.msg]
    monkeypatch.setattr(runner.Runner, "run", lambda *_: 1 / 0)
    for search, high, executor, cores in (
        (sp.find_candidates, 500, None, 1),
        (sp.find_candidates, 500, ThreadPoolExecutor(3), 3),
        (sp.search, 5.5, None, 1),
    ):
        with log.log_to_list() as said, pytest.raises(ZeroDivisionError):
            search(times, 5, high, fdot=(-1e-4, 1e-4), workers=1, executor=executor)
        assert [each for each in said if "will take" in each.msg and f"on {cores} core" in each.msg]


def test_the_estimate_reaches_a_pipe_while_the_search_runs(rng):
    np.savetxt("events.txt", made.photons(rng, 3000, np.array([[0.0, 1e5]])))
    words = [sys.executable, "-m", "stingray_profiles", *"search events.txt --frequency 1 2000".split()]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment) as command:
        watchdog = threading.Timer(60, command.kill)
        watchdog.start()
        lines = [command.stdout.readline() for _ in range(2)]
        is_running = command.poll() is None
        command.kill()
        watchdog.cancel()
    assert is_running and "will take about" in lines[1]


def test_a_search_that_keeps_finding_signals_says_so(rng, monkeypatch):
    monkeypatch.setattr(loop, "LONG", 0.0)
    with log.log_to_list() as said:
        sp.find_candidates(made.photons(rng, 3000, GTI, 7.3, 0.4), 7, 8, gti=GTI, statistic="z2n")
    assert any("Found 1 signal so far" in each.msg for each in said)


def test_the_mean_is_taken_out_of_the_rough_spectrum(rng):
    """Through these gaps it would give hundreds of peaks that are higher than the pulsar's."""
    gti = np.sort(rng.uniform(0, 5e4, 30))[:, None] + [0, 90]
    gti = gti[np.diff(gti[:, 0], append=np.inf) > 90]
    given = {"fmin": 0.02, "fmax": 0.05, "gti": gti, "statistic": "h", "nharm": 5, "nbin": None, "workers": 1}
    options = Options.of(given | {"executor": None, "exposure": True})
    found = make_plan(options.prepared(made.photons(rng, 100_000, gti, 0.0311, 0.04)), options)
    steady = screen.Steady(found.engine, found.grid, screen.Screen(oversampling=4))
    start, rough = steady.rough(0.02, 0.05)
    highest = np.argsort(-rough)[:40]
    exact = found.engine.at([Trial(start + each * steady._step / steady._trials_per_mode) for each in highest])[0]
    np.testing.assert_allclose(rough[highest] / STEPS, exact, rtol=0.6)  # high ones are rounded up by a quarter


@pytest.mark.filterwarnings("ignore::stingray_profiles.ProfilesWarning")
def test_overtones_past_the_nyquist_frequency_do_not_fill_the_screen(rng, monkeypatch):
    time = np.arange(8000.0)
    flux = rng.normal(size=time.size) + 0.02 * rng.normal(size=time.size).cumsum() + np.sin(2 * np.pi * 0.41 * time)
    in_full, compute = [], scan._HighestPeaks._exact_pieces
    monkeypatch.setattr(
        scan._HighestPeaks,
        "_exact_pieces",
        lambda self, rows, columns: in_full.append(self.screened and columns.stop) or compute(self, rows, columns),
    )
    table = sp.find_candidates((time, flux), 0.02, 0.45, workers=1)
    assert table["frequency"][0].value == pytest.approx(0.41, abs=1e-5) and set(in_full) - {None} == {0}


@pytest.mark.parametrize("more", [[], ["--checkpoint", "state.json"]])
def test_the_command_screens_a_large_grid_and_draws_it(rng, monkeypatch, tiles, more):
    np.savetxt("events.txt", times := made.photons(rng, 3000, np.array([[0.0, 500.0]]), 31.7, 0.3))
    figures = []
    monkeypatch.setattr(searching.output, "save_figure", lambda path, figure, overwrite: figures.append(figure))
    for _ in range(1 + bool(more)):  # the second time, the checkpoint has it all
        assert main(["search", "events.txt", "--frequency", "1", "60", "--plot", "page.png", *more]) == 0
    frequency, power = figures[-1].axes[0].lines[0].get_data()
    assert tiles and frequency.size > 1990 and frequency[power.argmax()] == pytest.approx(31.7, abs=0.04)
    assert power.max() == pytest.approx(sp.htest(times, 31.7).value, rel=0.1) and 5 < np.median(power) < 15
