import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import bestprof_text, inf_text, pfd_bytes, tim_bytes

import stingray_profiles as sp

VALUES = np.round(50 * np.exp(-0.5 * ((np.arange(64) - 20) / 2) ** 2) + np.arange(64) ** 2 % 13)


def read(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return sp.read(name)


def test_bestprof():
    profile = read("a.bestprof", bestprof_text(VALUES))
    assert (
        profile.flux.value.tolist() == VALUES.tolist()
        and profile.error[0] == 10
        and profile.samples_per_bin == pytest.approx(2)
    )
    assert {key: profile.meta[key] for key in ("name", "telescope", "dm")} == {
        "name": "Cand_1",
        "telescope": "GBT",
        "dm": 12.5,
    }
    assert profile.ephemeris.period.value == pytest.approx(0.0128) and profile.ephemeris.epoch.mjd == 58000.25


@pytest.mark.parametrize(
    "text",
    [
        bestprof_text(VALUES - 1e4),
        bestprof_text(VALUES, **{"Profile StdDev": "N/A"}),
        bestprof_text(VALUES, Epoch_topo="58OOO", Telescope=None, **{"Profile Bins": None, "Profile Avg": "?"}),
        bestprof_text(VALUES, **{"P_topo (ms)": "N/A", "P_bary (ms)": "12.8"}),
        "\ufeff" + bestprof_text(VALUES).replace("\n", " \r\n").replace("# Telescope", "Telesc"),
    ],
)
def test_edited_bestprofs_give_the_same_result(text):
    assert read("a.bestprof", text).htest().value == pytest.approx(
        read("b.bestprof", bestprof_text(VALUES)).htest().value
    )


def test_high_baselines():
    expected = read("b.bestprof", bestprof_text(VALUES)).htest().value
    assert read(
        "a.bestprof", bestprof_text(2e10 + 1e4 * VALUES, **{"Profile StdDev": 1e5})
    ).htest().value == pytest.approx(expected)
    with pytest.warns(sp.ProfilesWarning, match="too few digits"):
        assert read("a.bestprof", bestprof_text(2e10 + 4990 + VALUES)).error[0] > 2800


def test_a_fold_without_drizzling_gets_no_correction():
    text = bestprof_text(VALUES, **{"Reduced chi-sqr": f"{VALUES.var(ddof=1) / 100:.3f}"})
    assert read("a.pfd.bestprof", text).ef().dof == 63
    assert read("a.pfd", pfd_bytes(VALUES[None, None], variance=100)).samples_per_bin is None
    with pytest.warns(sp.ProfilesWarning, match="drizzling is ignored"):
        assert read("b.bestprof", bestprof_text(VALUES, T_sample=None)).samples_per_bin is None


def test_bins_narrower_than_a_sample():
    profile = read("a.bestprof", bestprof_text(VALUES, T_sample=1e-3))
    assert profile.samples_per_bin == pytest.approx(0.2) and profile.htest().nharm <= 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (bestprof_text(VALUES)[:-200].rpartition("\n")[0], "truncated"),
        (bestprof_text(VALUES).replace("\n   7  ", "\n   9  "), "bin 7"),
        (bestprof_text(VALUES, **{"Profile StdDev": 0, "Data StdDev": None}), "noise is unknown"),
    ],
)
def test_bad_bestprofs(text, cause):
    with pytest.raises(sp.InputError, match=cause):
        read("a.bestprof", text)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("coordinates", [True, False])
def test_a_pfd_is_summed_at_its_best_period_and_dm(order, coordinates):
    delays = 20 / 2.41e-4 * (np.array([400, 410, 420.0]) ** -2 - 420.0**-2)
    folds = np.array([[np.roll(VALUES + 0.5, round(640 * delay) - 3 * part) for delay in delays] for part in range(4)])
    folds[:, 1] = np.nan
    profile = read("a.pfd", pfd_bytes(folds, order, best=10 + 3 / 640, dm=20, coordinates=coordinates))
    np.testing.assert_allclose(profile.flux.value, 8 * (VALUES + 0.5))
    assert (profile.error[0].value ** 2, profile.meta["dm"], profile.meta["telescope"]) == (
        pytest.approx(8),
        20,
        "Parkes",
    )


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: raw[:-32],
        lambda raw: raw[:60],
        lambda raw: raw[:12] + struct.pack("<2i", 10**6, 10**6) + raw[20:],
        lambda raw: b"\x7f" * 4 + raw[4:],
    ],
)
def test_a_bad_pfd_is_refused_before_it_is_loaded(damage, monkeypatch):
    monkeypatch.setattr(np, "fromfile", lambda *args: pytest.fail("the body was read"))
    with pytest.raises(sp.InputError, match="truncated|impossible"):
        read("a.pfd", damage(pfd_bytes(VALUES[None, None])))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("whole", [True, False])
def test_a_dat_loses_its_padding(rng, order, whole):
    samples = (rng.poisson(100, 1000) if whole else rng.normal(size=1000)).astype(f"{order}f4")
    Path("a.inf").write_text(inf_text(1000, [(0, 299), (500, 899), (999, 999)]))
    curve = read("a.dat", samples.tobytes())
    assert curve.counts.tolist() == samples[np.r_[0:300, 500:900]].tolist() and curve.dm == 30.5
    np.testing.assert_allclose(curve.gti, [[0, 0.3], [0.5, 0.9]])
    assert isinstance(sp.fold(curve, 10), sp.GaussianProfile) and "300 of padding" in curve.notes


def test_bad_dats():
    with pytest.raises(sp.InputError, match="a.inf is missing"):
        read("a.dat", np.arange(100, dtype="f4").tobytes())
    with pytest.raises(sp.InputError, match="truncated"):
        read("a.inf", inf_text(101))


@pytest.mark.parametrize(("order", "kind"), [("<", "f4"), (">", "f4"), ("<", "u1"), (">", "u2")])
def test_tim(order, kind):
    curve = read("a.tim", tim_bytes(np.arange(200).astype(kind), order))
    assert (curve.counts.tolist(), curve.dt, curve.mjdref, curve.source) == (list(range(200)), 0.001, 59000.5, "J0000")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"nchans": 64}, "filterbank"),
        ({"nbits": 2}, "nbits"),
        ({"nsamples": 10**9}, "truncated"),
        ({"tsamp": -1.0}, "damaged"),
        ({"wat": 1}, "wat"),
    ],
)
def test_bad_tims(changes, cause):
    with pytest.raises(sp.InputError, match=cause):
        read("a.tim", tim_bytes(np.arange(200, dtype="f4"), **changes))


@pytest.mark.parametrize(("flag", "kind", "middle"), [(b"\xff", "i1", 0), (b"\x01", "i1", 0), (b"\x01", "u1", 128)])
def test_both_meanings_of_a_tims_sign_flag(flag, kind, middle):
    end, values = struct.pack("<i", 10) + b"HEADER_END", [middle - 2, middle, middle + 1]
    raw = tim_bytes(np.array(values, kind)).replace(end, struct.pack("<i", 6) + b"signed" + flag + end)
    assert read("a.tim", raw).counts.tolist() == values


def test_the_older_spelling_of_an_inf():
    np.arange(64, dtype="<f4").tofile("old.dat")
    with open("old.inf", "w") as file:
        file.write(
            " Epoch of observation (MJD)  =  58123.25\n Barycentered?  (1=yes, 0=no)  =  1\n"
            " Number of bins in the time series = 64\n Width of each time series bin (sec) = 0.002\n"
            " Any breaks in the data? (1=yes, 0=no)  =  0\n"
        )
    found = sp.read("old.dat")
    assert (found.time.size, found.timeref) == (64, "solarsystem")
