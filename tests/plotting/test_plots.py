import astropy.units as u
import numpy as np
import pytest
import scenarios
from helpers import lenient, varying
from matplotlib.colors import to_hex

import stingray_profiles as sp
from stingray_profiles.engine.outline import pixel_of, pixel_starts
from stingray_profiles.searches.options import Options
from stingray_profiles.searches.search import peaks_only
from stingray_profiles.uneven.periodogram import judged_outline

DEFAULTS = {"statistic": "h", "nharm": None, "nbin": None, "workers": 1, "executor": None, "exposure": True}


def test_a_profile_shows_two_cycles_and_its_model():
    phase = (np.arange(16) + 0.5) / 16
    ax = sp.GaussianProfile((15 + np.sin(2 * np.pi * phase)) * u.mag, 0.01).plot()
    data, model = ax.lines
    assert ax.yaxis_inverted() and "mag" in ax.get_ylabel() and data.get_xdata().size == 32
    np.testing.assert_allclose(model.get_ydata(), 15 + np.sin(2 * np.pi * model.get_xdata()))
    rates = sp.BinnedPoissonProfile([200, 100, 300], exposure=[2, 1, 3]).plot()
    assert not rates.yaxis_inverted() and set(rates.lines[0].get_ydata()) == {100}


def test_a_long_periodogram_loses_no_peak(rng):
    found = sp.search(scenarios.photons(rng, 1000, frequency=77.7, amplitude=0.6), 1, 100, statistic="z2n")
    ax = found.plot()
    line, level = ax.lines
    assert line.get_ydata().size <= 4000 < found.power.size
    assert set(np.sort(found.power[::-1])[-1:]) <= set(line.get_ydata())
    assert level.get_ydata()[0] == found.false_alarm_level(0.01)
    assert ax.collections[-1].get_offsets()[0, 0] == pytest.approx(77.7, abs=1e-3)


def test_derivatives_make_an_image(rng):
    found = sp.search(scenarios.photons(rng, 500), 1, 1.3, statistic="z2n", fdot=(-1e-5, 1e-5))
    assert found.plot().collections[0].get_array().max() == found.power.max()


def test_notebook_displays():
    profile = sp.BinnedPoissonProfile([120, 80, 100, 100])
    assert "image/png" in profile._repr_html_() and "<td>0.046</td>" in profile.ef()._repr_html_()
    assert sp.BinnedPoissonProfile(np.ones((3, 4))).plot().collections[0].get_array().shape == (3, 8)


def test_two_bands_share_axes(rng):
    times = scenarios.photons(rng, 1000, frequency=1.1, amplitude=0.5)
    for item in (sp.fold(times, 1.1), sp.search(times, 1, 1.3, statistic="z2n")):
        ax = item.plot(label="soft")
        item.plot(ax, label="hard")
        item.plot(ax, color="k", lw=3)
        lines = [
            line for line in ax.lines if line.get_xdata()[-1] > 1.2 and not isinstance(line.get_color(), np.ndarray)
        ]
        assert [to_hex(line.get_color()) for line in lines] == [to_hex(each) for each in ("C0", "C1", "k")]
        assert lines[2].get_linewidth() == 3 and {"soft", "hard"} <= {each.get_text() for each in ax.get_legend().texts}


def test_the_model_has_the_harmonics_of_the_search(rng):
    times = rng.integers(1000, size=2000) + rng.normal(0, 0.05, 2000)
    found = sp.search(times, 0.99, 1.01, statistic="z2n", nharm=3, noise="poisson")
    for at in (found.best, found.candidates()[0]):
        terms = np.abs(np.fft.rfft(sp.fold(times, at).plot().lines[1].get_ydata()))
        assert terms[6] > 0.1 * terms[0] and terms[8] < 1e-6 * terms[0]
    assert len(sp.fold(times, 1.0).plot(model=False).lines) == 1


def test_a_transit_neither_rings_nor_has_shoulders(real):
    curve = sp.read(real / "optical/wasp126_tess_lc.fits")
    profile, phaseogram, _, _ = sp.plot_summary(curve, 3.28883 * u.day, noise="local").axes
    model, cells = profile.lines[1].get_ydata(), phaseogram.collections[0].get_array()
    assert model.max() - np.median(model) < 0.01 * np.ptp(model)
    assert len(cells) == 8 and abs(np.ma.median(cells)) < 0.3 and cells.min() < -20


def test_a_sparse_light_curve_shows_its_points_by_band(rng):
    time, band = rng.uniform(0, 100, 80), rng.choice(["g", "r"], 80)
    flux = np.sin(2 * np.pi * time) + (band == "g") * 5 + rng.normal(0, 0.1, 80)
    ax = sp.fold((time, flux, 0.1), 1.0, groups=band).plot()
    assert [each.get_text() for each in ax.get_legend().texts] == ["g", "r"]
    assert [line.get_xdata().size for line in ax.lines[:2]] == [2 * np.sum(band == each) for each in "gr"]


@pytest.mark.filterwarnings("ignore::stingray_profiles.ProfilesWarning")
@pytest.mark.parametrize(("count", "offset", "error"), [(1, 1e6, 0.1), (15, 1e6, 1e6), (15, 0, 1e6)])
def test_wild_points_do_not_flatten_a_light_curve(rng, count, offset, error):
    time, wild = rng.uniform(0, 100, 200), np.arange(200) < count
    flux = np.sin(2 * np.pi * time) + rng.normal(0, 0.1, 200) + offset * wild
    low, high = sp.fold((time, flux, np.where(wild, error, 0.1)), 1.0).plot(model=False).get_ylim()
    assert -4 < low < -1 and 1 < high < 4


def test_axes_are_those_that_were_asked_for(rng):
    times = scenarios.photons(rng, 500)
    ax = sp.search(times, 1 * u.s, 50 * u.s, statistic="z2n").plot()
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Period (s)", "log") and ax.get_xlim() == pytest.approx((1, 50))
    ax = sp.search(times, 1, 1.3, statistic="z2n", fdot=(-1e-9, 1e-9)).plot(cmap="gray")
    assert ax.get_xscale() == "linear" and ax.get_ylim() == (-1e-9, 1e-9)


@pytest.mark.parametrize("points", [2000, 150])
@varying
def test_the_threshold_holds_on_red_noise(rng, points):
    time = np.arange(2000.0) if points == 2000 else np.sort(rng.uniform(0, 2000, points))
    flux = np.cumsum(rng.normal(size=points) * np.sqrt(np.diff(time, prepend=-1))) + rng.normal(size=points)
    for amplitude in (0, 12):
        found = sp.search((time, flux + amplitude * np.sin(time / 4), 1.0), 0.002, 0.05, statistic="z2n")
        line, level = found.plot().lines
        assert found.power.max() > 1000 and (line.get_ydata().max() > level.get_ydata()[0]) == bool(amplitude)


def test_the_summary_of_a_search(rng):
    times = scenarios.photons(rng, 1000, frequency=1.1, amplitude=0.5)
    figure = sp.plot_summary(times, sp.search(times, 1, 1.3, statistic="z2n"))
    assert len(figure.axes) == 5 and "period 0.909" in figure.get_suptitle() and "σ" in figure.get_suptitle()


def test_the_model_does_not_follow_the_offsets_of_nights(rng):
    nights = np.sort(rng.uniform(0, 3000, 60))
    time, offsets = np.add.outer(nights, np.arange(8) / 100).ravel(), np.repeat(rng.normal(0, 0.3, 60), 8)
    flux = np.sin(2 * np.pi * time / 170) + offsets + rng.normal(0, 0.03, time.size)
    profile = sp.fold((time * u.day, flux), sp.Ephemeris.from_period(170 * u.day, epoch=0 * u.day))
    phase, level = profile.plot().lines[-1].get_data()
    assert np.isfinite(level).all() and np.abs(level - np.sin(2 * np.pi * phase)).max() < 0.3


@lenient
def test_the_title_of_an_instrumental_signal_says_so(real):
    events = sp.read(real / "xray" / "sun_nustar.evt")
    assert sp.plot_summary(events, sp.search(events, 885, 895)).get_suptitle().endswith("caused by the instrument")


@pytest.mark.parametrize("amplitude", [0.0, 0.5])
def test_the_outline_of_a_survey_light_curve_shows_the_significance(rng, amplitude):
    """The star wanders, and is seen in short seasons, whose aliases lift its clipped powers above the white level."""
    days = np.sort(rng.choice(8, 200) * 180 + rng.uniform(0, 20, 200))
    flux = amplitude * np.sin(2 * np.pi * days / 0.73) + 0.3 * np.sqrt(days / 100) + rng.normal(0, 0.05, 200)
    options = Options.of(DEFAULTS | {"fmin": 0.5 * u.day, "fmax": 100 * u.day})
    plan, sources, passes = peaks_only(options.prepared((days * u.day, flux, 0.1)), options)
    best = sources.best().rows[0]
    power, model = judged_outline(plan, passes.first)
    assert passes.first.outline.max() > model.level(1e-4) and (power.max() > model.level(0.01)) == bool(amplitude)
    own = pixel_of(pixel_starts(plan.grid.frequency), plan.grid.frequency.nearest(1 / 0.73 / 86400))
    assert (power[own] > model.level(0.01)) == bool(amplitude) == (best.logp < np.log(0.01))


def test_a_long_title_stays_on_the_page():
    title = "Ter5_080912_bary_DM238.30_nosearch_8.66ms_Cand.pfd.bestprof, folded at 0.00866430621 s"
    figure = sp.plot_summary(sp.BinnedPoissonProfile([120, 80, 100, 100]), title=title)
    assert figure.texts[0].get_window_extent().width < figure.bbox.width


@lenient
def test_the_side_lobes_of_a_bright_star_are_not_drawn_as_significant(rng):
    time = np.delete(np.arange(3000.0), np.r_[900:1000, 2100:2130])
    flux = np.sin(2 * np.pi * 0.01137 * time) + rng.normal(0, 1e-4, time.size)
    line, level = sp.search((time, flux), 0.005, 0.1, statistic="z2n", nharm=1).plot().lines[:2]
    assert np.mean(line.get_ydata() > level.get_ydata()[0]) < 0.05


@lenient
def test_a_discovery_is_never_marked_below_the_level(rng):
    """The second signal is significant only after the first is subtracted."""
    days = np.sort(rng.uniform(0, 200, 100))
    flux = np.sin(2 * np.pi * days / 7.3) + 0.1 * np.sin(2 * np.pi * days / 3.1) + rng.normal(0, 0.03, 100)
    ax = sp.search((days * u.day, flux, 0.03), 2 * u.day, 10 * u.day, statistic="z2n", nharm=1).plot()
    (marks,) = (each.get_offsets() for each in ax.collections if each.get_label() == "signal")
    assert marks[:, 0].tolist() == pytest.approx([7.3, 3.1], abs=0.01)
    assert marks[:, 1].min() > ax.lines[1].get_ydata()[0]


def test_axes_that_are_labelled_but_empty_get_the_range_of_the_search(rng):
    ax = sp.BinnedPoissonProfile([120, 80, 100, 100]).plot().figure.add_subplot(xlabel="Frequency")
    found = sp.search(rng.uniform(0, 100, 1000), 19, 21, statistic="z2n")
    assert found.plot(ax).get_xlim() == pytest.approx((19, 21), abs=0.01)
    assert sp.search(rng.uniform(0, 100, 1000), 21, 22).plot(ax).get_xlim() == pytest.approx((19, 22), abs=0.01)
