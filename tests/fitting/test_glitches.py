"""Glitches against the truth of simulations, against PINT, and in the times of 1E 2259+586."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import timing_scenarios as made
from astropy.table import QTable
from astropy.time import Time
from helpers import FIXTURES, lenient

import stingray_profiles as sp

PAR = """PSR J0000+00\nRAJ 8:0:0\nDECJ -45:0:0\nF0 11.2\nF1 -1.5e-11\nPEPOCH 58000\nUNITS TDB\nEPHEM DE421
GLEP_1 58050\nGLF0_1 2e-5\nGLF1_1 -1e-13\nGLPH_1 0\n"""


def date(mjd):
    return Time(mjd, format="mjd", scale="tdb")


@pytest.mark.parametrize("step", [3e-8, 1e-6, 2e-5])
def test_a_glitch_is_found_and_measured(rng, step):
    times, start = made.monitored(rng, None, ((230, step, -2e-15),))
    with pytest.warns(sp.ProfilesWarning, match="includes a glitch"):
        timing = sp.fit_timing(times, start)
    (glitch,) = timing.glitches
    assert abs(glitch["epoch"] - 230 * u.day) < max(3 * glitch["epoch_err"], 20 * u.day)
    assert abs(glitch["frequency_step"].value - step) < 3 * glitch["frequency_step_err"].value
    assert abs(glitch["fdot_step"].value + 2e-15) < 3 * glitch["fdot_step_err"].value
    assert timing.table.meta["chi2"] < 1.6 * timing.table.meta["dof"]
    named = sp.fit_timing(times, start, glitches=[225 * u.day])
    assert named.table.meta["chi2"] == pytest.approx(timing.table.meta["chi2"], abs=1)
    with pytest.warns(sp.ProfilesWarning):
        assert not len(sp.fit_timing(times, start, glitches=[]).glitches)


def test_a_quiet_pulsar_has_no_glitch_and_an_epoch_outside_is_refused():
    times, start = made.monitored(np.random.default_rng(0))
    assert not len(sp.fit_timing(times, start).glitches)
    with pytest.raises(sp.InputError, match="outside the times"):
        sp.fit_timing(times, start, glitches=[600 * u.day])


def test_an_ephemeris_includes_the_glitch_of_its_par_file():
    pytest.importorskip("pint")
    Path("a.par").write_text(PAR)
    before, after = (sp.Ephemeris.from_par("a.par").at(date(mjd)).frequency.value for mjd in (58040, 58100))
    assert before == pytest.approx(11.2 - 1.5e-11 * 40 * 86400, abs=1e-10)
    assert after == pytest.approx(11.2 - 1.5e-11 * 8.64e6 + 2e-5 - 1e-13 * 4.32e6, abs=1e-10)


@lenient
def test_rows_and_saved_profiles_keep_their_glitches(rng):
    timing = sp.fit_timing(*made.monitored(rng, None, ((230, 1e-6, 0),)))
    photons = 3e7 + rng.uniform(0, 1e3, 2000)
    profile = sp.fold(photons, timing.ephemeris)
    profile.write("a.ecsv")
    assert sp.read("a.ecsv").ephemeris.at(0.0).frequency == timing.ephemeris.at(0.0).frequency
    for stored in (sp.read(FIXTURES / "glitch-v4.ecsv").ephemeris, QTable.read(FIXTURES / "rows-v2.csv")[0]):
        ephemeris = sp.fold(photons, stored).ephemeris
        assert (ephemeris.at(4e7).frequency - ephemeris.at(0.0).frequency).value == pytest.approx(1e-6, rel=0.01)


@lenient
def test_the_anti_glitch_of_1e_2259_agrees_with_pint(real):
    models, residuals = pytest.importorskip("pint.models"), pytest.importorskip("pint.residuals")
    times, start = sp.read(real / "unsteady/1e2259.tim"), sp.Ephemeris.from_par(real / "xray/1e2259.par")
    timing = sp.fit_timing(times, start)
    (glitch,) = timing.glitches
    assert abs(glitch["epoch"].mjd - 58575) < 10 and glitch["frequency_step"].value == pytest.approx(-8.3e-8, rel=0.05)
    timing.write("a.par")
    times.write("a.tim", format="tempo2")
    theirs = residuals.Residuals(*models.get_model_and_toas("a.par", "a.tim")[::-1])
    assert np.ptp(theirs.time_resids - timing.residuals) < 1e-5 * u.s
    refitted = sp.fit_timing(times, sp.Ephemeris.from_par("a.par"))
    assert len(refitted.glitches) == 1 and refitted.table.meta["chi2"] == pytest.approx(
        timing.table.meta["chi2"], abs=0.1
    )


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("glitches", [None, []])
def test_another_derivative_never_raises_chi2(real, glitches):
    pytest.importorskip("pint")
    times, start = sp.read(real / "unsteady/1e2259.tim"), sp.Ephemeris.from_par(real / "xray/1e2259.par")
    chi2 = [sp.fit_timing(times, start, derivatives=n, glitches=glitches).table.meta["chi2"] for n in range(4)]
    assert np.diff(chi2).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("noise", made.TIMING_NOISES)
def test_timing_noise_is_seldom_taken_for_a_glitch(noise):
    assert sum(made.fitted_glitches(seed, noise, 0.0)[0] > 0 for seed in range(1000, 1015)) <= 1
