"""What users read: the help of public functions, printed tables, and the paragraph on methods."""

import inspect
import re

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.time import Time

import stingray_profiles as sp
from stingray_profiles.inputs.clock import Instant, split_times

FUNCTIONS = [each for name in sp.__all__ if inspect.isfunction(each := getattr(sp, name))]
FUNCTIONS += [sp.BinnedPoissonProfile.from_events, sp.GaussianProfile.from_lightcurve, sp.Profile.htest]


@pytest.fixture
def photons(rng):
    return rng.integers(1000, size=500) / 1.25 + rng.normal(0, 0.2, 500)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda each: each.__qualname__)
def test_every_parameter_is_explained_where_it_is_used(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    entries = re.findall(r"^([\w*][\w, *]*?)(?: : .*)?\n    (\S.*)", text, re.MULTILINE)
    explained = {name.strip("* ") for names, words in entries if "As for" not in words for name in names.split(",")}
    assert set(signature.parameters) - {"self"} <= explained and len(str(signature)) < 600


def test_a_narrow_terminal_shows_the_period_and_its_significance(photons, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    table = sp.find_candidates(photons, 1.0, 1.5)
    for text in (str(table), repr(table[:1])):
        heading = next(line for line in text.splitlines() if "period" in line).split()
        assert {"period", "period_err", "sigma", "confidence"} <= set(heading) and "Not shown: " in text
        assert heading.index("period_err") == heading.index("period") + 1
        assert max(map(len, text.splitlines())) <= 80
    assert "sigma" in table._repr_html_() and "Not shown" not in str(table["power", "nharm"])
    ranked = sp.rank(sp.GaussianProfile([9.0, 0, 0, 0, 0], 1.0, ephemeris=1 / 0.7, meta={"name": "n" * 50, "dm": 3}))
    assert {"name", "period", "sigma", "rfi"} <= set(str(ranked).splitlines()[0].split())
    table.write("a.ecsv")
    assert QTable.read("a.ecsv").meta["methods"] == table.meta["methods"]


def test_no_repr_shows_the_type_of_a_number(photons):
    profile, periodogram = sp.fold(photons, 1.25), sp.search(photons, 1.0, 1.5)
    results = profile, profile.pulsed_fraction(), profile.shift(profile), profile.htest(), periodogram, periodogram.best
    assert "np." not in repr((results, sp.best_window(photons, 1.25, "time"), sp.upper_limit(photons, 2, 3)))


@pytest.mark.parametrize(
    "call",
    [
        lambda times: sp.fold(times, 1.25, np.int64(-3)),
        lambda times: sp.fold(times, 1.25).upper_limit(np.float64(-3)),
        lambda times: sp.fold(times, 1.25).htest().with_trials(np.float64(-3)),
        lambda times: sp.find_candidates(times, 1.0, 1.5, max_pvalue=np.float64(-3)),
        lambda times: sp.search(times, 1.0, 1.5, orbit=(np.float64(-3), np.float64(1))),
        lambda _: sp.stats.drizzle_correction(np.float64(-3)),
    ],
)
def test_a_refused_number_is_shown_without_its_type(call, photons):
    with pytest.raises(sp.InputError, match=r"not \(?-3"):
        call(photons)


def test_a_narrow_terminal_shows_the_amplitudes_of_harmonics_with_their_errors(rng, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    days = rng.uniform(0, 300, 80)
    star = days * u.day, np.sin(days) + 0.5 * np.sin(2 * days) + rng.normal(0, 0.2, 80), 0.2
    heading = str(sp.fit(star, 2 * np.pi * u.day, nharm=2).harmonics).splitlines()[0].split()
    assert heading[:6] == ["signal", "harmonic", "amplitude", "amplitude_err", "phase", "phase_err"]


def test_the_methods_are_those_of_the_search(photons, rng):
    days = rng.uniform(0, 300, 80)
    star = days * u.day, np.sin(days) + rng.normal(0, 0.2, 80), 0.2
    said = sp.find_candidates(star, 2 * u.day, 10 * u.day).meta["methods"]
    assert "periods from 2 to 10 d" in said and "random walk" in said and "up to 6 harmonics" in said
    assert "stated errors" in sp.find_candidates(star, 2 * u.day, 10 * u.day, noise="stated").meta["methods"]
    said = sp.search(photons, 1.2, 1.3, statistic="z2n", fdot=(-2e-5, 2e-5)).candidates().meta["methods"]
    assert "fdot from -2e-05 to 2e-05 Hz / s" in said and "Z^2_{2}" in said and "Poisson" in said and said.isascii()
    said = sp.search(photons, frequencies=[1.1, 1.2, 1.4], fdot=[-1e-7, 0, 1e-7]).candidates().meta["methods"]
    assert "a list of 3 frequencies from 1.1 to 1.4 Hz and 3 values of fdot from -1e-07" in said
    steady = rng.uniform(0, 800, 500)
    text = sp.search_orbits(steady, 1.2, 1.3, period=900, asini=(0, 0.2), fdot=(-1e-7, 0)).meta["methods"]
    for words in ("fdot from -1e-07 to 0", "period of 900 s", "from 0 lt-s to 0.2 lt-s", "node at any phase"):
        assert words in text


def test_markers_sit_on_the_peaks_that_are_drawn(photons):
    ax = sp.search(photons, 1.0, 1.5).plot()
    assert ax.collections[-1].get_offsets()[0, 1] == ax.lines[0].get_ydata().max()


def test_a_dense_fold_can_show_its_points(rng, photons):
    profile = sp.fold((np.arange(5000.0), rng.normal(size=5000)), 0.0123)
    drawn = (profile.plot(model=False, points=each).lines for each in (None, True))
    assert [max(len(line.get_xdata()) for line in lines) for lines in drawn] == [2 * 64, 2 * 5000]
    with pytest.raises(sp.InputError, match="no points"):
        sp.fold(photons, 1.25).plot(points=True)


def test_the_page_of_a_stack_has_its_pulsed_fractions(photons):
    stack = sp.fold_by(photons, 1.25, bins=2)
    (ax,) = (each for each in sp.plot_summary(stack).axes if each.get_ylabel() == "Pulsed fraction")
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), stack.pulsed_fraction().value)


def test_a_list_of_dates_is_on_the_clock_of_an_array_of_them():
    dates, clock = Time([58001.0, 58002.0], format="mjd"), Instant(0, 58000)
    assert split_times(list(dates), clock).origin == split_times(dates, clock).origin
