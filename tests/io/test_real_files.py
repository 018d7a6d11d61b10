"""The right answers of ../shared/data/README.md."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from helpers import discoveries, lenient, photon_z2
from stingray import EventList

import stingray_profiles as sp
from stingray_profiles.stats.distributions import chi2_logsf


def test_ngc300(real):
    path = real / "xray/ngc300nicer_bary.evt"
    at = sp.Ephemeris(
        0.05037499999999994, -2.745888834184557e-08, epoch=Time("58155.6650707", format="mjd", scale="tdb")
    )
    for events in (sp.read(path), EventList.read(str(path), fmt="hea")):
        plain = [sp.z2n(events, at, n, exposure=False).value for n in (1, 2)] + [
            sp.htest(events, at, exposure=False).value
        ]
        assert plain == pytest.approx([208.672, 220.665, 216.665], abs=1e-3)
        assert (sp.z2n(events, at).value, sp.htest(events, at).value) == pytest.approx((229.57, 225.57), abs=0.01)


def test_ngc300_has_one_real_rival(real):
    with pytest.warns(sp.ProfilesWarning) as caught:
        table = sp.find_candidates(sp.read(real / "xray/ngc300nicer_bary.evt"), 0.02, 0.06)
    assert discoveries(table) == pytest.approx([0.050306], abs=1e-5)
    assert len(caught) == 1 and "alias at 0.05012" in str(caught[0].message)


@pytest.mark.slow
def test_rxj0146_is_the_only_discovery_in_its_red_noise(real):
    table = sp.find_candidates(sp.read(real / "xray/rxj0146_xmm_pn_bary_noEXPOSU.fits"), 1e-4, 0.1)
    assert 1 / discoveries(table) == pytest.approx([1395.5], abs=1) and table.meta["noise"] == "measured"
    assert 8 < table["sigma"][0] < table["sigma_white"][0] / 2


@pytest.mark.slow
def test_cen_x3_is_one_source(real):
    with pytest.warns(sp.ProfilesWarning) as caught:
        table = sp.find_candidates(sp.read(sorted(real.glob("xray/cenx3*"))), 0.205, 0.212)
    assert discoveries(table) == pytest.approx([0.20847], abs=4e-4)
    assert any("only part of the time" in str(each.message) for each in caught)


@lenient
def test_the_sun_has_dead_time_and_no_pulsation(real):
    events = sp.read(real / "xray/sun_nustar.evt")
    assert not len(sp.find_candidates(events, 0.05, 400, statistic="z2n"))
    found = sp.z2n(events, 20.0, 1)
    assert found.logp == pytest.approx(found.logp_white / 0.6, rel=0.08)


@pytest.mark.filterwarnings("ignore:The noise near harmonic")
def test_rxj0146(real):
    events = sp.read(real / "xray/rxj0146_xmm_pn_bary_noEXPOSU.fits")
    assert "33712 of 33712" in events.notes and "STDGTI10" in events.notes
    assert sp.z2n(events, 1396 * u.s, exposure=False).value == pytest.approx(7501.8, abs=0.05)
    times, gti = (np.asarray(part - events.time[0], float) for part in (events.time, events.gti))
    assert sp.z2n(events, 1396 * u.s).value == pytest.approx(photon_z2(times, gti, lambda t: t / 1396, 2)[-1])
    assert sp.z2n(events, 1396 * u.s).value == pytest.approx(6826.1, abs=0.1)
    table = sp.search(events, 1000 * u.s, 2000 * u.s, statistic="z2n").candidates()
    assert table["period"].value[table["harmonic_of"] < 0] == pytest.approx([1395.5], abs=0.5)


def test_b1509(real):
    events = sp.read(real / "xray/B1509_RXTE_short.fits")
    with pytest.warns(sp.ProfilesWarning, match="not barycentred"):
        best = sp.search(events, 6.59, 6.6).best
    assert best.frequency.value == pytest.approx(6.59610, abs=1e-5)
    # The published value counts the 63 events that lie outside the file's own GTIs.
    assert sp.htest(events.time, best, exposure=False).value == pytest.approx(648.9, abs=0.05)
    assert "63 outside the GTIs" in events.notes


def test_fermi_phases(real):
    events = sp.read(real / "xray/J0030_fermi_weighted.fits", weights="PSRJ0030+0451")
    assert sp.htest(events.pulse_phase, 1.0, weights=events.photon_weights, exposure=False).value == pytest.approx(
        8188.43, abs=0.01
    )
    assert sp.htest(events.pulse_phase, 1.0, exposure=False).value == pytest.approx(7066.27, abs=0.01)
    assert "no GTI table" in events.notes and 1e5 < np.median(events.energy) < 1e7


@lenient
def test_stars(real):
    cepheid = sp.read(real / "optical/OGLE-LMC-CEP-0002.dat", time_unit="d")
    assert [sp.z2n(cepheid, 3.11812 * u.day, n).value for n in (1, 2, 4)] == pytest.approx(
        [47648.89, 51931.33, 52457.13], abs=0.01
    )
    binary, transit = sp.read(real / "optical/dde60-zr1.csv"), sp.read(real / "optical/wasp126_tess_lc.fits")
    assert (len(binary), len(transit)) == (606, 18103)
    assert sp.htest(binary, 1.776396 * u.day).value == pytest.approx(376_617, abs=1)
    assert transit.time[0].jd == pytest.approx(2458325.3, abs=0.01) and transit["flux"].unit == u.electron / u.s


def test_folds_reproduce_prestos_chi2_and_sigma(real):
    paths = sorted(real.glob("radio/*.bestprof"))
    assert len(paths) == 9
    for path in paths:
        chi2, sigma = (
            float(re.search(pattern, path.read_text())[1]) for pattern in (r"chi-sqr += +(\S+)", r"~(\S+) sigma")
        )
        for file in {path, path.with_suffix("")} & set(real.glob("radio/*")):
            profile = sp.Profile.read(file)
            assert profile.ef().value / profile.ef().dof == pytest.approx(chi2, rel=1e-3)
            # The older PRESTO that made the GMRT file corrected its χ² for drizzling, but not the dof of its sigma.
            ours = profile.ef() if "GMRT" not in path.name else sp.Result(0, chi2_logsf(127 * chi2, 127))
            assert ours.sigma == pytest.approx(sigma, abs=0.11)
            assert isinstance(profile, sp.BinnedPoissonProfile) == ("M28A" in path.name)
    drift = sp.read(next(real.glob("radio/GBT820*"))).ef()
    assert drift.value / drift.dof == pytest.approx(4.11, abs=0.01)


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("suffix", ["dat", "tim"])
def test_j1807_is_found_blind(real, suffix):
    series = sp.read(real / f"radio/GBT_J1807-0847.{suffix}")
    best = sp.search(series, 1, 50, noise="local").best
    assert best.period.value == pytest.approx(0.163714, abs=3e-5)
    assert suffix == "tim" or sp.htest(series, best).value == pytest.approx(68_400, rel=0.005)


def test_slow_changes_are_no_pulsation_at_three_bins(real):
    curve = sp.read(real / "archives/rxte.lc", time="BARYTIME")
    with pytest.warns(sp.ProfilesWarning, match="no period is significant"):
        assert not len(sp.find_candidates(curve, 47.8 * u.s, 48.3 * u.s))


def test_a_mirrored_transit_is_no_discovery(real):
    with pytest.warns(sp.ProfilesWarning, match="no period is significant"):
        assert not len(sp.find_candidates(sp.read(real / "optical/wasp126_tess_lc.fits"), 5.9 * u.min, 6.1 * u.min))


@lenient
@pytest.mark.parametrize("period", [77726.15, 4226.1415])
def test_the_noise_allows_for_what_leaks_between_visits(real, period):
    curve = sp.read(real / "archives/rxte.lc", time="BARYTIME")
    assert (found := sp.htest(curve, period * u.s)).pvalue > 0.01 and found.sigma_white > 10
