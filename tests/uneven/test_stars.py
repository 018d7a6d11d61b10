"""Sparse light curves, searched with no options."""

import warnings

import astropy.units as u
import numpy as np
import pytest
import star_scenarios as made
from helpers import discoveries, lenient, signal_search

import stingray_profiles as sp

FOUND = np.log(0.01)


def each(stars):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = sp.search_each([star.data for star in stars], *stars[0].range, workers=1)
    return table, np.array([star.has(f) for star, f in zip(stars, table["frequency"].value, strict=True)])


def sinusoid(rng, size=80, amplitude=0.1, period=3.3, noise=made.gaussian):
    star = made.constant(rng, noise, size)
    mag = star.mag + amplitude * np.sin(2 * np.pi * star.time / period)
    return star._replace(mag=mag, period=period, searched=(1.2, 300.0))


@pytest.mark.slow
@pytest.mark.parametrize("name", list(made.NOISES)[1:-1])
def test_noise_is_no_discovery(rng, name):
    stars = [made.constant(rng, made.NOISES[name])._replace(searched=(0.7, 300.0)) for _ in range(40)]
    chance = np.exp(each(stars)[0]["logp"])
    assert np.sum(chance < 0.01) <= 1 and np.sum(chance < 0.1) <= 7


@lenient
@pytest.mark.slow
def test_noise_that_is_smoother_than_any_model_gives_under_three_times_the_false_alarms(rng):
    stars = [made.constant(rng, made.smooth) for _ in range(150)]
    assert sum(len(discoveries(sp.find_candidates(star.data, *star.range))) > 0 for star in stars) <= 4


@pytest.mark.slow
def test_twenty_harmonics_cannot_fit_fifty_nights_where_a_walk_stands_in_for_their_offsets():
    rng = np.random.default_rng(5)
    stars = [made.with_offsets(rng) for _ in range(40)]
    searches = (signal_search(star.data, *star.range).data for star in stars)
    mistaken = [each for each in searches if not each.curve.walks.offset[each.curve.walk]]
    assert len(mistaken) > 3 and min(each._logp(each._highest_peaks, []) for each in mistaken) > FOUND


@pytest.mark.slow
def test_the_test_is_not_far_on_the_safe_side(rng):
    stars = [sinusoid(rng, 100, amplitude=0.03) for _ in range(20)]
    table, right = each(stars)
    assert np.mean(right & (table["logp"] < FOUND)) >= 0.9


def test_precise_points_count_for_more(rng):
    time, error = made.nights(rng, 160), np.where(np.arange(160) % 2, 0.01, 0.3)
    mag = 0.03 * np.sin(2 * np.pi * time / 3.3) + error * rng.normal(size=160)
    row = sp.find_candidates((time * u.day, mag, error), 1.2 * u.day, 30 * u.day)[0]
    assert row["period"].value == pytest.approx(3.3, abs=0.005) and row["sigma"] > 5.5


@pytest.mark.slow
def test_a_period_beside_outliers_or_a_larger_walk(rng):
    def walk(rng, time, error):
        return made.gaussian(rng, time, error) + np.cumsum(rng.normal(0, 0.03 * np.sqrt(np.diff(time, prepend=0))))

    for noise in (made.outliers, walk):
        table, right = each([sinusoid(rng, 200, 0.06, noise=noise) for _ in range(6)])
        assert np.sum(right & (table["logp"] < FOUND)) >= 5


@pytest.mark.slow
def test_bright_cepheids_with_errors_far_too_small(rng):
    stars = [made.cepheid(rng) for _ in range(80)]
    table, right = each(stars)
    misses = np.abs(table["period"].value - [star.period for star in stars]) / table["period_err"].value
    assert right.sum() >= 79 and np.sum(table["logp"] < FOUND) >= 78 and 0.52 < np.mean(misses < 1) < 0.82
    assert table["sigma"].max() < 20 < table["sigma_white"].min()
    assert u.allclose(table["period_err"] / table["period"], table["frequency_err"] / table["frequency"])


@pytest.mark.slow
def test_narrow_eclipses(rng):
    table, right = each([made.eclipsing(rng) for _ in range(12)])
    assert right.sum() >= 10 and np.sum(right & (table["logp"] < FOUND)) >= 7


def test_a_contact_binary_with_two_outliers_is_not_given_half_its_period(real):
    assert each([made.asas()[57]])[1].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stars", "wanted"), [(made.stripe82, 0.94), (made.stripe82_by_night, 0.86), (lambda: made.asas()[::3], 0.68)]
)
def test_real_stars(real, stars, wanted):
    table, right = each(stars())
    sure = table["confidence"] > 0.95
    assert right.mean() >= wanted and np.mean(table["logp"] < FOUND) > 0.93
    if len(table) > 100:  # a tenth of ASAS's catalogued periods are wrong
        assert right[sure].mean() >= 0.95 and sure.mean() > 0.7
        # With some 35 points, a first-overtone star cannot be told from a contact binary.
        assert np.mean(table["warning"] != "") < 0.25


def test_rivals_are_listed_and_only_a_close_one_draws_a_warning(rng):
    nights = np.sort(rng.choice(300, 60, replace=False)).astype(float)
    for hours, close in ((0.0005, True), (0.1, False)):
        time = nights + rng.normal(0, hours, 60)
        star = time * u.day, np.sin(2 * np.pi * 1.3 * time) + rng.normal(0, 0.2, 60), 0.2
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            table = sp.find_candidates(star, 1.1 / u.day, 1.9 / u.day)
        assert ["has an alias at" in str(each.message) for each in said] == [True] * close
        assert table["confidence"].sum() == pytest.approx(1, abs=1e-3) and (table["confidence"][0] < 0.9) == close
        assert len(discoveries(table)) == 1
        if close:
            assert sorted(table["frequency"].value[:2].round(2)) == [1.3, 1.7] and table["relation"][1] == "alias"


def test_two_periods_are_two_rows_and_a_changing_one_is_one(rng):
    star = sinusoid(rng, 150, 0.3)
    both = star._replace(mag=star.mag + 0.06 * np.sin(2 * np.pi * star.time / 8.3))
    assert 1 / discoveries(sp.find_candidates(both.data, *star.range)) == pytest.approx([3.3, 8.3], abs=0.01)
    growing = star._replace(mag=15 + (star.mag - 15) * (1 + star.time / 2000))
    table = sp.find_candidates(growing.data, *star.range)
    assert len(discoveries(table)) == 1 and "sideband" in table["relation"]


def test_the_range_and_its_edges(rng):
    star = sinusoid(rng, 100, 0.3)
    with pytest.warns(sp.ProfilesWarning, match=r"fits better at 3\.(30|29)"):
        assert sp.find_candidates(star.data, 5 * u.day, 8 * u.day)["confidence"][0] < 0.5
    with pytest.warns(sp.ProfilesWarning, match="still rises at the edge"):
        assert np.isnan(sp.find_candidates(star.data, 3.3015 * u.day, 4 * u.day)["period_err"][0])


@lenient
@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "z2n"},
        {"nharm": 1},
        {"oversample": 5},
        {"fdot": (-1e-6 / u.day**2, 1e-6 / u.day**2)},
        {"frequencies": np.linspace(3.2, 3.4, 500) * u.day},
        {"frequencies": [3.3] * u.day},
    ],
)
def test_other_options(rng, options):
    star = sinusoid(rng)
    limits = () if "frequencies" in options else (3, 4) * u.day
    found = sp.search(star.data, *limits, **options)
    table = sp.find_candidates(star.data, *limits, **options)
    assert 1 / discoveries(table) == pytest.approx([3.3], abs=2e-3) and table.meta["noise"] == "measured"
    assert (
        found.candidates()["logp"].tolist() == table["logp"].tolist() and found.best.frequency == table["frequency"][0]
    )


@lenient
@pytest.mark.parametrize("size", [6, 9, 14, 60])
@pytest.mark.parametrize("values", ["constant", "exact", "two levels"])
def test_degenerate_data(rng, size, values):
    time = made.nights(rng, size)
    mag = {
        "constant": 0 * time,
        "exact": np.sin(2 * np.pi * time / 3.3),
        "two levels": 1.0 * (np.arange(size) % 9 == 2),
    }
    found = sp.search((time * u.day, mag[values], 0.01), 3 * u.day, 4 * u.day)
    assert 3 <= found.best.period.value <= 4
    if values != "exact" or size == 60:
        assert len(discoveries(found.candidates())) == (values == "exact")


def test_harmonics_follow_the_points_unless_they_are_given(rng):
    for size, nharm, most in ((15, None, 2), (55, None, 4), (120, None, 10), (400, None, 20), (55, 9, 9)):
        star = made.eclipsing(rng, size, 0.2)
        assert sp.search(star.data, 2 * u.day, 3 * u.day, nharm=nharm).nharm.max() == most


def test_false_alarm_levels_allow_for_the_noise(rng):
    small = made.constant(rng, made.NOISES["errors 1.7 times too small"], 100)
    found = sp.search(small.data, 3 * u.day, 4 * u.day, statistic="z2n", nharm=1)
    with pytest.warns(sp.ProfilesWarning, match="errors are too small"):
        white = sp.search(small.data, 3 * u.day, 4 * u.day, statistic="z2n", nharm=1, noise="stated").false_alarm_level(
            0.01
        )
    assert 0.8 < found.false_alarm_level(0.01) / (1.7**2 * white) < 1.5
    assert sp.search(sinusoid(rng).data, 3 * u.day, 4 * u.day).false_alarm_level(0.01) > 15


@lenient
@pytest.mark.parametrize("noise", [None, "scatter"])
def test_the_error_of_a_pulsed_fraction_follows_the_residuals(rng, noise):
    time = made.nights(rng, 150)
    pulse = 10 + 2 * np.sin(2 * np.pi * time / 3.3)
    found = [
        sp.fold((time, pulse + rng.normal(0, 0.2, 150), 0.1), 1 / 3.3, noise=noise).pulsed_fraction()
        for _ in range(100)
    ]
    values, errors = np.array(found).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)
    stated = sp.fold((time, pulse + rng.normal(0, 0.2, 150), 0.1), 1 / 3.3, noise="stated").pulsed_fraction()
    assert stated.error == pytest.approx(errors.mean() / 2, rel=0.15)
