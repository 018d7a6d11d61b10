"""groups= against least squares and quadrature."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from helpers import assert_accurate, discoveries, gti_hdu, h_of, lenient, table_hdu, write_fits
from stingray import EventList

import stingray_profiles as sp

VISITS = np.array([[0.0, 130.0], [170.0, 260.0], [400.0, 470.0]])


def waves(phase, n):
    return np.exp(2j * np.pi * np.outer(phase, np.arange(1, n + 1))).view(float)


def least_squares(time, flux, error, labels, frequency, n):
    """The fall in χ² as each harmonic joins the groups' means."""
    means = labels[:, None] == np.unique(labels)

    def chi2(count):
        design = np.hstack([means, waves(time * frequency, count)]) / error[:, None]
        return np.sum((flux / error - design @ np.linalg.lstsq(design, flux / error)[0]) ** 2)

    return chi2(0) - np.array([chi2(count) for count in range(1, n + 1)])


def banded(rng, size=150, amplitude=0.1):
    time, labels = np.sort(rng.uniform(0, 100, size)), rng.choice(["g", "r", "i"], size)
    labels[: size // 3] = "g"  # so that the bands' own windows differ
    error = rng.uniform(0.05, 0.2, size)
    offset = np.select([labels == "g", labels == "r"], [17.0, 15.0], 14.0)
    return time, offset + amplitude * np.cos(2 * np.pi * 0.31 * time) + error * rng.normal(size=size), error, labels


def visits(rng, rates=(20, 3, 9), amplitude=0.0):
    times = [
        np.sort(rng.uniform(a, b, rng.poisson(rate * (b - a)))) for (a, b), rate in zip(VISITS, rates, strict=True)
    ]
    times = [t[rng.uniform(0, 1 + amplitude, t.size) < 1 + amplitude * np.cos(2 * np.pi * 0.31 * t)] for t in times]
    return np.concatenate(times), np.repeat([0, 1, 2], [each.size for each in times])


@lenient
@pytest.mark.parametrize("statistic", ["z2n", "h"])
def test_bands_agree_with_least_squares(rng, statistic):
    time, flux, error, labels = banded(rng)
    found = sp.search((time, flux, error), 0.005, 3.0, statistic=statistic, nharm=3, groups=labels)
    for place in [0, 1, 5, *rng.integers(found.power.size, size=12)]:
        frequency = found.frequency[place].value
        running = least_squares(time, flux, error, labels, frequency, 3)
        test = (sp.htest if statistic == "h" else sp.z2n)((time, flux, error), frequency, 3, groups=labels)
        assert_accurate([found.power[place], test.value], h_of(running) if statistic == "h" else running[-1])


@lenient
@pytest.mark.parametrize("weighted", [False, True])
def test_visits_agree_with_quadrature(rng, weighted):
    time, labels = visits(rng)
    weights = rng.uniform(0.2, 1, time.size) * (1 + labels) if weighted else None
    options = {"gti": VISITS, "groups": labels, "weights": weights}
    found = sp.search(time, 0.004, 0.5, statistic="z2n", **options)
    x, w = np.polynomial.legendre.leggauss(400)
    for place in (0, 7, 40, 300):
        frequency, score, matrix = found.frequency[place].value, 0, 0
        for number, (start, stop) in enumerate(VISITS):
            window, own = waves(frequency * (start + (stop - start) * (x + 1) / 2), 2), labels == number
            mean, weight = w @ window / 2, weights[own] if weighted else np.ones(own.sum())
            score = score + weight @ (waves(frequency * time[own], 2) - mean)
            matrix = matrix + np.sum(weight**2) * ((window - mean).T * w / 2) @ (window - mean)
        exact = score @ np.linalg.solve(matrix, score)
        assert_accurate([found.power[place], sp.z2n(time, frequency, **options).value], exact)


@lenient
def test_other_rates_are_no_signal_in_any_test(rng):
    time, labels = visits(rng)
    edges = np.concatenate([np.arange(start, stop) for start, stop in VISITS])
    counts = np.histogram(time, np.append(edges, 470))[0]
    curve, binned = (edges + 0.5, counts), np.searchsorted(VISITS[:, 1], edges + 0.5)
    for data, groups, gti in ((time, labels, VISITS), (time, labels, None), (curve, binned, None)):
        assert sp.z2n(data, 1 / 400, 1, gti=VISITS).sigma_white > 20
        assert sp.z2n(data, 1 / 400, 1, gti=gti, groups=groups).sigma < 3
        assert sp.z2n(data, 1 / 400, 1, gti=gti, groups=groups, nsim=200).sigma < 3
        assert sp.fold(data, 1 / 400, 16, gti=gti, groups=groups).ef().sigma < 3
        for statistic in ("h", "ef"):
            found = sp.find_candidates(data, 0.003, 0.02, gti=gti, groups=groups, noise="poisson", statistic=statistic)
            assert not len(found)


@pytest.mark.parametrize("options", [{}, {"statistic": "z2n", "segment_size": 200.0}])
def test_a_pulsar_in_visits_of_other_rates(rng, options):
    time, labels = visits(rng, amplitude=0.5)
    events = EventList(time, gti=VISITS, visit=labels)
    table = sp.find_candidates(events, 0.05, 0.5, groups="visit", **options)
    assert discoveries(table) == pytest.approx([0.31], abs=1e-3)
    assert table["sigma"][0] == pytest.approx(table["sigma_white"][0], rel=0.05)
    assert sp.fold(events, 0.31, groups="visit").pulsed_fraction().value == pytest.approx(0.5, abs=0.08)


def test_detectors_that_observe_together_share_the_good_time(rng):
    time = visits(rng, (9, 9, 9), 0.3)[0]
    apart, together = (sp.z2n(time, 0.31, gti=VISITS, groups=groups) for groups in (rng.random(time.size) < 0.1, None))
    assert apart.value == pytest.approx(together.value, rel=1e-9)


def test_each_band_has_its_own_scatter(rng):
    time, labels = np.sort(rng.uniform(0, 100, 180)), rng.integers(2, size=180)
    noise = np.where(labels, 100.0, 1.0)
    chances = [
        sp.z2n((time, noise * rng.normal(size=180)), 0.31, groups=labels, noise="scatter").pvalue for _ in range(300)
    ]
    assert np.mean(np.array(chances) < 0.1) == pytest.approx(0.1, abs=0.045)
    flux = np.cos(2 * np.pi * 0.31 * time) + noise * rng.normal(size=180)
    assert sp.z2n((time, flux), 0.31, 1, groups=labels).sigma > 4 > sp.z2n((time, flux), 0.31, 1).sigma


def test_a_fold_brings_the_bands_to_one_mean(rng):
    time, flux, error, labels = banded(rng, 45, amplitude=3.0)
    profile = sp.fold((time, flux, error), sp.Ephemeris(0.31, epoch=0), 256, groups=labels)
    left = profile.flux.value - 3 * np.cos(2 * np.pi * profile.phase)
    assert np.nanstd(left) < 0.16


def test_every_band_of_a_file(rng):
    time, flux, error, labels = banded(rng, amplitude=0.3)
    table = Table({"mjd": time + 58000, "mag": flux, "magerr": error, "filter": labels})
    table.write("star.csv")
    star = sp.read("star.csv", band="all")
    assert "3 groups by 'filter'" in star.meta["notes"]
    assert sp.search(star, 1 * u.day, 10 * u.day).best.frequency.value == pytest.approx(0.31, abs=2e-3)
    exact = least_squares(time, flux, error, labels, 0.31, 2)[-1]
    assert_accurate([sp.z2n(star, 0.31 / u.day).value, sp.z2n(table, 0.31 / u.day, groups="filter").value], exact)
    with pytest.raises(sp.InputError, match='groups="filter"'):
        sp.z2n(table, 0.31 / u.day)


@lenient
def test_each_event_file_has_its_own_rate(rng):
    time, labels = visits(rng)
    paths = [
        write_fits(f"{n}.evt", table_hdu("EVENTS", {"TIME": time[labels == n]}), gti_hdu([VISITS[n]])) for n in range(3)
    ]
    exact = sp.z2n(time, 1 / 400, gti=VISITS, groups=labels).value
    assert sp.z2n(sp.read(paths, groups="file"), 1 / 400).value == pytest.approx(exact)
    assert sp.z2n(sp.read(paths), 1 / 400, groups="file").value == pytest.approx(exact)


def test_bad_groups(rng):
    time, flux, error, labels = banded(rng)
    for groups, cause in ((labels[1:], "lengths differ"), (time, "150 groups"), ("band", "no columns")):
        with pytest.raises(sp.InputError, match=cause):
            sp.z2n((time, flux, error), 0.31, groups=groups)
    with pytest.warns(sp.ProfilesWarning, match="Left out 1 of 150"):
        sp.z2n((time, flux, error), 0.31, groups=np.ma.array(labels, mask=np.arange(150) == 70))


@lenient
def test_three_spectrographs(real):
    path = real / "archives" / "velocities.txt"
    star, rows = (
        sp.read(path, flux="mnvel", error="errvel", time_unit="d", groups="tel"),
        Table.read(path, format="ascii"),
    )
    exact = least_squares(*(np.array(rows[name]) for name in ("time", "mnvel", "errvel", "tel")), 1 / 1200, 2)
    assert_accurate(sp.z2n(star, 1200 * u.day).value, exact[-1])
    # The two planets of Fulton et al. (2016).
    assert 1 / discoveries(sp.find_candidates(star, 5 * u.day, 5000 * u.day))[:2] == pytest.approx(
        [1200, 75.75], rel=0.015
    )


def test_a_light_curve_of_counts_is_folded_with_its_groups(rng):
    time, labels = np.arange(1000.0), np.arange(1000) // 400
    curve = time, rng.poisson(100 * (1 + labels))
    profile = sp.BinnedPoissonProfile.from_lightcurve(curve, 1 / 333, groups=labels, noise="poisson")
    np.testing.assert_array_equal(profile.exposure, sp.fold(curve, 1 / 333, groups=labels, noise="poisson").exposure)
    assert profile.z2n().value < 20


@lenient
def test_slices_take_the_offsets_of_groups_from_all_the_data(rng):
    """In the second half, each telescope sees only its own part of the cycle."""
    time = np.sort(rng.uniform(0, 20, 1200))
    phase, is_late = time % 1, time > 10
    telescope = np.where(is_late, phase > 0.5, rng.random(time.size) > 0.5)
    kept = ~is_late | (np.abs(phase % 0.5 - 0.25) < 0.1)
    flux = 10 * (phase - 0.5) + 30 * telescope + rng.normal(0, 0.3, time.size)
    data, at = (time[kept], flux[kept], 0.3), sp.Ephemeris(1.0, epoch=0.0)
    late = sp.fold_by(data, at, "time", [0, 10, 20], 10, groups=telescope[kept]).flux[1].value
    assert late[7] - late[2] == pytest.approx(5, abs=0.3)
