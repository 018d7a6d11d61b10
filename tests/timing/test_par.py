import pickle
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time
from helpers import lenient
from stingray import EventList

import stingray_profiles as sp

SPIN = "PSR TEST\nRAJ 1:0:0\nDECJ 1:0:0\nF0 401.25\nF1 -1e-13\nPEPOCH 58000\nEPHEM DE421\n"
ORBIT = "BINARY BT\nPB 0.1\nA1 1.5\nT0 58000.01\nECC 0.6\nOM 40\n"
GLITCH = "GLEP_1 58000.4\nGLPH_1 0.3\nGLF0_1 1e-4\n"


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    pytest.importorskip("pint.models")
    monkeypatch.setattr(socket, "getaddrinfo", lambda *args, **kwargs: pytest.fail("the network was used"))


def model(text):
    Path("model.par").write_text(text)
    return sp.Ephemeris.from_par("model.par")


def events(times, **labels):
    return EventList(times, mjdref=58000, **{"timeref": "solarsystem", "timesys": "tdb"} | labels)


@pytest.mark.parametrize("text", ["UNITS TDB\n" + ORBIT + GLITCH, "UNITS TCB\n" + ORBIT])
@pytest.mark.slow
def test_interpolation_follows_pint_itself(rng, text):
    import pint.models
    import pint.toa

    times = np.sort(rng.uniform(0, 86400, 50_000))
    ours = model(SPIN + text).phase(events(times))
    some = np.append(np.arange(0, times.size, 97), np.searchsorted(times, 0.4 * 86400) + np.arange(-20, 20))
    dates = Time(58000, times[some] / 86400, format="mjd", scale="tdb")
    toas = pint.toa.get_TOAs_array(dates, "barycenter", ephem="builtin", include_bipm=False)
    theirs = pint.models.get_model("model.par", allow_tcb=True).phase(toas, abs_phase=False).frac.value
    assert np.abs((ours[some] - theirs + 0.5) % 1 - 0.5).max() < 1e-4


def test_j0218(real):
    data = sp.read(next(real.glob("xray/J0218*.evt")))
    result = sp.htest(data, sp.Ephemeris.from_par(real / "xray/PSR_J0218+4232.par"), exposure=False)
    assert (result.value, result.nharm) == (pytest.approx(48.882, abs=0.002), 7)


def test_the_orbit_survives_files_pickles_and_a_new_epoch(rng):
    data, ephemeris = events(np.sort(rng.uniform(0, 9000, 300))), model(SPIN + "UNITS TDB\n" + ORBIT)
    sp.fold(data, ephemeris).write("profile.fits")
    moved = ephemeris.at(Time(58100, format="mjd", scale="tdb"))
    for other in (sp.Profile.read("profile.fits").ephemeris, pickle.loads(pickle.dumps(ephemeris)), moved):
        np.testing.assert_allclose(other.phase(data), ephemeris.phase(data), atol=1e-9)


def test_the_times_must_be_barycentred():
    ephemeris, times = model(SPIN + "UNITS TDB\n"), np.arange(200.0)
    with pytest.raises(sp.InputError, match="barycentred.*LOCAL"):
        sp.fold(events(times, timeref="local"), ephemeris)
    with pytest.warns(sp.ProfilesWarning, match="TDB alone"):
        sp.fold(events(times, timeref=None), ephemeris)
    with pytest.raises(sp.InputError, match="MJDREF"):
        sp.fold(times, ephemeris)


def test_a_zero_of_phase_at_an_observatory_needs_no_clock_files():
    with pytest.warns(sp.ProfilesWarning, match="clock files"):
        phase = model(SPIN + "UNITS TDB\nTZRMJD 58000.1\nTZRSITE gbt\nTZRFRQ 1400\n").phase(
            events(np.array([0.5, 1.0]))
        )
    np.testing.assert_allclose(phase, [0.625, 0.25], atol=1e-6)


def test_bad_files_and_a_missing_pint(monkeypatch):
    with pytest.raises(sp.InputError, match="par file"):
        model("nonsense\n")
    monkeypatch.setitem(sys.modules, "pint.models", None)
    with pytest.raises(ImportError, match=r"\[timing\]"):
        model(SPIN)


PLAIN = "PSR X\nRAJ 1:0:0\nDECJ 1:0:0\nF0 300\nPEPOCH 55000\n"
REFERENCE = "TZRMJD 55100.25\nTZRSITE @\nTZRFRQ 0\n"


def from_text(text):
    with open("own.par", "w") as file:
        file.write(text)
    return sp.Ephemeris.from_par("own.par")


@pytest.mark.parametrize(("lines", "frequency"), [("EPHVER 5", 300.00000465), ("EPHVER 5\nUNITS TDB", 300), ("", 300)])
def test_tempo2_implies_tcb(lines, frequency):
    assert from_text(PLAIN + lines).frequency.value == pytest.approx(frequency, abs=1e-8)


@lenient
@pytest.mark.parametrize(("lines", "scale", "phase"), [("UNITS TCB\n", "tcb", 0.0), ("PHOFF 0.3\n", "tdb", 0.7)])
def test_the_phase_at_the_reference_arrival(lines, scale, phase):
    date = Time([55100.25], format="mjd", scale=scale)
    assert (from_text(PLAIN + lines + REFERENCE).phase(date)[0] - phase + 0.5) % 1 == pytest.approx(0.5, abs=1e-4)


@lenient
def test_data_in_tcb(rng):
    ephemeris = from_text(PLAIN + "F1 -1e-12\nBINARY ELL1\nPB 0.3\nA1 2\nTASC 55000.1\nEPS1 0\nEPS2 0\n")
    dates = Time(55500, np.sort(rng.uniform(0, 30, 50)), format="mjd", scale="tdb")
    assert (ephemeris.phase(dates.tcb) - ephemeris.phase(dates) + 0.5) % 1 == pytest.approx(0.5, abs=1e-4)
