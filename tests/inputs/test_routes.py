"""Every kind of data gives the same answer, or an error that names the cause."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries, TimeSeries
from helpers import measured_z2, noiseless, photon_z2
from stingray import EventList, Lightcurve, StingrayTimeseries

import stingray_profiles as sp

F, START = 0.0713 * u.Hz, Time(58000, format="mjd", scale="tdb")
_rng = np.random.default_rng(0)
T, E = np.arange(400.0), _rng.uniform(1, 2, 400)
Y = (100 + np.sin(2 * np.pi * F.value * T) + E * _rng.normal(size=400)).astype("f4").astype(float)
C = _rng.poisson(3 + np.sin(2 * np.pi * F.value * T))
PHOTONS, W, GTI = np.sort(_rng.uniform(0, 400, 600)), _rng.uniform(0.5, 1, 600), np.array([[10.0, 150], [200, 390]])
SHUFFLE = _rng.permutation(400)


def curve(*args, **options):
    return Lightcurve(*args, skip_checks=True, dt=1.0, **options)


MEASURED = {
    "lists": lambda: (T.tolist(), Y.tolist(), E.tolist()),
    "quantities": lambda: (T / 60 * u.min, Y * u.Jy, 1000 * E * u.mJy),
    "AB magnitudes": lambda: (T * u.s, Y * u.ABmag, E * u.mag),
    "dates": lambda: (START + T * u.s, Y, E),
    "integer and float32": lambda: (T.astype(np.uint16), Y.astype("f4"), E),
    "long double": lambda: (T.astype(np.longdouble) + 3e8, Y.astype(np.longdouble), E),
    "big-endian": lambda: (T.astype(">f8"), Y.astype(">f4"), E.astype(">f8")),
    "shuffled": lambda: (T[SHUFFLE], Y[SHUFFLE], E[SHUFFLE]),
    "table": lambda: Table({"Time": T, "airmass": T, "MAG": Y, "MagErr": E}),
    "table of MJDs": lambda: Table({"mjd": 50000 + T.astype(np.longdouble) / 86400, "flux": Y, "flux_err": E}),
    "table with its own names": lambda: Table({"time": T, "polarised": Y, "polarised_err": E}),
    "records": lambda: np.rec.fromarrays([T, Y, E], names="time,rate,error"),
    "time series": lambda: TimeSeries(time=START + T * u.s, data={"flux": Y * u.Jy, "flux_err": E * u.Jy}),
    "binned series": lambda: BinnedTimeSeries(
        time_bin_start=START + T * u.s, time_bin_size=1 * u.s, data={"flux": Y, "flux_err": E}
    ),
    "light curve that claims to be Poisson": lambda: curve(T, Y, err=E),
    "light curve of rates": lambda: curve(T, Y, err=E, input_counts=False),
    "Stingray time series": lambda: StingrayTimeseries(T, array_attrs={"flux": Y, "flux_err": E}),
}


@pytest.mark.parametrize("route", MEASURED)
def test_measurements(route):
    data, expected = MEASURED[route](), measured_z2(F.value * T, Y, E, 2)[-1]
    assert sp.z2n(data, F).value == pytest.approx(expected, rel=1e-7)
    assert sp.search(data, frequencies=[F], statistic="z2n").power[0] == pytest.approx(expected, rel=1e-7)
    assert isinstance(sp.fold(data, F), sp.GaussianProfile)


PHOTON_ROUTES = {
    "array": lambda: (PHOTONS, {"gti": GTI, "weights": W}),
    "reversed": lambda: (PHOTONS[::-1], {"gti": GTI[::-1], "weights": W[::-1]}),
    "overlapping GTIs": lambda: (PHOTONS, {"gti": [[200, 300], [10, 150], [250, 390], [20, 30]], "weights": W}),
    "days": lambda: ((PHOTONS * u.s).to(u.day), {"gti": GTI * u.s, "weights": W}),
    "dates": lambda: (START + PHOTONS * u.s, {"gti": START + GTI * u.s, "weights": W}),
    "event list": lambda: (EventList(PHOTONS + 3e8, gti=GTI + 3e8, mjdref=55000), {"weights": W}),
    "event list with other GTIs": lambda: (
        EventList(PHOTONS, gti=[[0, 50]], energy=W),
        {"gti": GTI, "weights": "ENERGY"},
    ),
    "table": lambda: (QTable({"time": PHOTONS * u.s, "prob": W}), {"gti": GTI, "weights": "prob"}),
}


@pytest.mark.parametrize("route", PHOTON_ROUTES)
def test_photons(route):
    (data, options), good = PHOTON_ROUTES[route](), np.searchsorted(GTI.ravel(), PHOTONS) % 2 == 1
    expected = photon_z2(PHOTONS[good], GTI, lambda t: F.value * t, 2, W[good])[-1]
    assert sp.z2n(data, F, **options).value == pytest.approx(expected, rel=1e-6)
    profile = sp.fold(data, F, **options)
    assert (profile.counts.sum().value, profile.exposure.sum().value) == pytest.approx((W[good].sum(), 330))


def test_inputs_are_neither_changed_nor_kept():
    times, events = PHOTONS[::-1].copy(), EventList(PHOTONS.copy())
    before = sp.search(times, 0.1, 0.2).best
    periodogram = sp.search(events, 0.1, 0.2)
    assert np.array_equal(times, PHOTONS[::-1]) and events._gti is None
    events.time[:] = 0
    assert periodogram.best == before


def test_light_curves_of_counts_are_poisson_whatever_they_claim():
    expected, touched = sp.z2n((T, C), F, noise="poisson"), curve(T, C)
    assert touched.counts_err.any() and touched.countrate_err.any()  # reading them stores Stingray's intervals
    for data in (
        (T, C),
        touched,
        curve(T, C, err_dist="gauss"),
        curve(T, C, err=np.zeros(400)),
        curve(T, C, input_counts=False),
    ):
        assert sp.z2n(data, F).value == pytest.approx(expected.value)
        assert isinstance(sp.fold(data, F), sp.BinnedPoissonProfile)


def test_light_curves_without_usable_errors_use_their_scatter():
    expected = measured_z2(F.value * T, Y, Y.std(ddof=1), 2)[-1]
    for data in ((T, Y), (T, Y - 200), curve(T, Y), curve(T, Y, err_dist="gauss"), curve(T, Y, err=np.zeros(400))):
        assert sp.z2n(data, F).value == pytest.approx(expected)


@noiseless
def test_partly_exposed_bins_are_no_signal():
    live = np.where(F.value * T % 1 < 0.5, 1.0, 0.25)
    assert sp.htest(curve(T, 40 * live, frac_exp=live), F).value == pytest.approx(0, abs=1e-9)
    cut = np.where(T == 100, 20, 40)
    assert sp.fold(curve(T, cut, gti=[[-0.5, 100.0]]), F).ef().value == pytest.approx(0, abs=1e-9)


def test_nans_are_left_out_with_one_warning():
    time, flux, error = T.copy(), MaskedColumn(Y, mask=T == 9), E.copy()
    time[3], error[[5, 9]] = np.nan, np.inf
    with pytest.warns(sp.ProfilesWarning, match="Left out 3 of 400") as caught:
        power = sp.search(Table({"time": time, "flux": flux, "err": error}), 0.05, 0.1, oversample=4).power
    good = ~np.isin(T, [3, 5, 9])
    assert len(caught) == 1 and caught[0].filename == __file__
    np.testing.assert_allclose(power, sp.search((T[good], Y[good], E[good]), 0.05, 0.1, oversample=4).power)


@noiseless
def test_edge_cases_have_right_answers():
    assert sp.htest((T, np.full(400, 5.5), E), F).value == pytest.approx(0, abs=1e-12)
    assert sp.z2n((T.repeat(2), Y.repeat(2), E.repeat(2) * 2**0.5), F).value == pytest.approx(
        sp.z2n((T, Y, E), F).value
    )
    assert sp.fold([5.0], F).counts.sum() == 1 * u.ct
    with pytest.warns(sp.ProfilesWarning, match="effective counts"):
        assert sp.z2n([5.0], F).value == pytest.approx(4)


@pytest.mark.parametrize(
    ("data", "frequency", "cause"),
    [
        ((PHOTONS + 1e6).astype("f4"), 1.0, "float32"),
        ((T, Y, E), 0.7, "Nyquist"),
        (EventList(PHOTONS, dt=0.44), 2.0, "time resolution"),
        (EventList(PHOTONS, dt=0.44), 0.2, "detector's clock"),
        (EventList(PHOTONS, timeref="LOCAL", timesys="tdb"), 30.0, "not barycentred"),
        (np.append(PHOTONS, PHOTONS + 5000), 0.001, "no GTIs"),
        (EventList(np.append(PHOTONS, PHOTONS + 5000), gti=[[PHOTONS[0], PHOTONS[-1] + 5000]]), 0.001, "no GTIs"),
    ],
)
def test_warnings(data, frequency, cause):
    with pytest.warns(sp.ProfilesWarning, match=cause):
        sp.htest(data, frequency)


def test_errors_that_are_too_small_change_the_textbook_figure_only():
    right, small = ((T[:150], Y[:150], E[:150] / each) for each in (1, 3))
    assert sp.z2n(small, F).value == pytest.approx(9 * sp.z2n(right, F).value)
    assert sp.z2n(small, F).sigma == pytest.approx(sp.z2n(right, F).sigma, rel=0.2)
    with pytest.warns(sp.ProfilesWarning, match="errors are too small"):
        assert (named := sp.z2n(small, F, noise="stated")).sigma == named.sigma_white


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([], {}, "no data"),
        (None, {}, "no data"),
        ("events.fits", {}, r"read\(path\)"),
        (EventList(), {}, "no data"),
        ([np.nan] * 3, {}, "no data"),
        (np.ones((5, 2)), {}, "one-dimensional"),
        (T + 0j, {}, "real numbers"),
        (T * u.m, {}, "unit of time"),
        (T * u.day, {}, "ambiguous"),
        ((START + T * u.day, Y), {}, "ambiguous"),
        ((T, Y[1:]), {}, "lengths differ"),
        (PHOTONS, {"weights": W[1:]}, "lengths differ"),
        ((T, Y, 1e-200 * E), {}, "too extreme"),
        ((T, 1e200 * Y), {}, "too extreme"),
        (1e30 * T, {}, "cycles"),
        ((T, Y, 0 * E), {}, "zero"),
        ((T, Y * u.Jy, E * u.K), {}, "unit of the errors"),
        ((T, -C), {"noise": "poisson"}, "negative"),
        ((T, np.full(400, 0.5)), {}, "constant"),
        ((T, Y), {"noise": "stated"}, "needs errors"),
        ((T, Y), {"noise": "pink"}, "noise must be"),
        ((T, Y), {"weights": E}, "for photons"),
        (PHOTONS, {"noise": "scatter"}, "for measurements"),
        (PHOTONS, {"gti": [[500, 600]]}, "inside the GTIs"),
        (PHOTONS, {"gti": [[60, 50]]}, "stops before"),
        (PHOTONS, {"gti": [[0, np.nan]]}, "finite"),
        (PHOTONS, {"gti": []}, "empty"),
        (PHOTONS, {"gti": [1, 2, 3]}, "rows of"),
        (Table({"time": T, "a": Y, "b": E}), {}, "flux="),
        (Table({"time": T, "a": Y}), {"flux": "c"}, "no column 'c'"),
        (Table({"time": T, "mag": Y, "band": ["g", "r"] * 200}), {}, "mixes the bands"),
    ],
)
def test_bad_input(data, options, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.fold(data, 0.07, **options)
