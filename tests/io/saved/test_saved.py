import copy
import pickle
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import scenarios
from astropy.io import fits, registry
from astropy.table import Table
from astropy.time import Time
from helpers import FIXTURES, lenient, two_trials
from hypothesis import given
from hypothesis import strategies as st

import stingray_profiles as sp

suffixes = pytest.mark.parametrize("suffix", ["fits", "ecsv"])


def assert_equal_tables(first, second):
    assert first.colnames == second.colnames
    for name in first.colnames:
        assert getattr(first[name], "unit", None) == getattr(second[name], "unit", None)
        np.testing.assert_array_equal(first[name], second[name])


def copies(item, suffix):
    item.write(f"item.{suffix}", overwrite=True)
    return (
        type(item).read(f"item.{suffix}"),
        sp.read(f"item.{suffix}"),
        copy.deepcopy(item),
        pickle.loads(pickle.dumps(item)),
    )


@lenient
@given(
    st.integers(0, 2**32),
    st.sampled_from(["fits", "ecsv"]),
    st.sampled_from(["counts", "weighted", "stack", "mean", "drizzled"]),
    st.sampled_from([u.one, u.mag, u.ABmag, u.electron / u.s, u.Unit(1e-17 * u.erg / u.AA)]),
    st.dictionaries(
        st.text(max_size=12), st.text(max_size=200) | st.floats(allow_nan=False) | st.lists(st.integers()), max_size=3
    ),
)
def test_what_is_written_reads_back_equal(seed, suffix, kind, unit, meta):
    rng, start = np.random.default_rng(seed), Time(58000, 0.123456789012345678, format="mjd", scale="tdb")
    dates, at = start + np.arange(60) * u.s, sp.Ephemeris("0.12345678901234567890123", -1e-12, epoch=start - 20 * u.yr)
    profile = {
        "counts": lambda: sp.BinnedPoissonProfile(rng.poisson(50, 8)),
        "weighted": lambda: sp.fold(dates, at, 8, weights=rng.random(60)),
        "stack": lambda: sp.GaussianProfile(
            rng.normal(size=(2, 1, 8)) * unit, rng.uniform(1, 2, 8), ephemeris=3 * u.day
        ),
        "mean": lambda: sp.fold((dates, rng.normal(size=60) * unit), at, 128),
        "drizzled": lambda: sp.GaussianProfile.from_lightcurve((dates, rng.normal(size=60) * unit), at, 8, "sum", True),
    }[kind]()
    profile.meta = meta | {"distance": 3 * u.kpc, "seen": start}
    for other in copies(profile, suffix):
        assert (type(other), other.ephemeris, other.meta) == (type(profile), profile.ephemeris, profile.meta)
        assert (other.htest(), other.ef(), repr(other)) == (profile.htest(), profile.ef(), repr(profile))
        assert_equal_tables(other.to_table(), profile.to_table())


@suffixes
@pytest.mark.parametrize(
    "options",
    [
        {"fmin": 1.09, "fmax": 1.11},
        {"frequencies": np.linspace(900, 920, 300) * u.ms, "statistic": "ef"},
        {"fmin": 1.09, "fmax": 1.11, "statistic": "z2n", "fdot": [1e-6, -1e-6, 0], "noise": "local"},
        {"fmin": 2.0, "fmax": 2.1, "statistic": "z2n", "fdot": [0.0], "segment_size": 250},
        {"fmin": 1.09, "fmax": 1.11, "statistic": "z2n", "fdot": [1e-6, -1e-6], "fddot": [1e-8, -2e-8, 0]},
        {"fmin": 1.09, "fmax": 1.11, "statistic": "z2n", "fddot": (-1e-7, 1e-7)},
    ],
)
@two_trials
def test_periodograms(rng, suffix, options):
    found = sp.search(scenarios.photons(rng, 2000, frequency=1.1, amplitude=0.5), **options)
    found.meta["source"] = "test"
    for other in copies(found, suffix):
        for name in ("frequency", "fdot", "fddot", "power", "nharm", "epoch"):
            np.testing.assert_array_equal(getattr(other, name), getattr(found, name), strict=True)
        assert (other.best, other.meta, other.false_alarm_level(0.01)) == (
            found.best,
            found.meta,
            found.false_alarm_level(0.01),
        )
        assert_equal_tables(other.candidates(), found.candidates())
    assert Table.read(f"item.{suffix}", **({"hdu": 1} if suffix == "fits" else {}))["power"].max() == found.power.max()
    assert sp.Periodogram.read(f"item.{suffix}").plot().collections is not None


@suffixes
def test_files_of_version_1_open(suffix):
    counts, flux = (sp.Profile.read(FIXTURES / f"{name}-v1.{suffix}") for name in ("counts", "flux"))
    assert counts.rate.to_value(u.ct / u.s).tolist() == [100, 100, 150, 50] and counts.meta == {"source": "fixture"}
    assert counts.ephemeris == sp.Ephemeris(
        "30.000000000000000001", -1e-10, epoch=Time(58000, 0.25, format="mjd", scale="tdb")
    )
    assert flux.flux.to_value(u.mJy).tolist() == [1, 5, 2, 0] and flux.samples_per_bin == 2.5
    search = sp.Periodogram.read(FIXTURES / f"search-v1.{suffix}")
    assert search.best.frequency.value == pytest.approx(0.4, abs=1e-4) == search.candidates()["frequency"][0].value
    assert search.false_alarm_level(0.01) == pytest.approx(15, abs=1.5)


@suffixes
def test_what_version_1_did_not_record_is_unknown(suffix):
    search = sp.Periodogram.read(FIXTURES / f"search-v1.{suffix}")
    table = search.candidates()
    assert search.noise == "unknown" and np.isnan(table["sigma_white"]).all() and table["relation"][0] == ""
    search.write(f"again.{suffix}")
    assert_equal_tables(sp.Periodogram.read(f"again.{suffix}").candidates(), table)


@suffixes
def test_files_of_version_2_open(suffix):
    search, profile = sp.read(FIXTURES / f"search-v2.{suffix}"), sp.read(FIXTURES / f"counts-v2.{suffix}")
    row = search.candidates()[0]
    assert search.power.shape == (3, 9) and search.fddot.value.tolist() == [-1e-8, 0, 1e-8] and search.noise == "local"
    assert row["frequency"].value == pytest.approx(0.05, abs=1e-4) and row["sigma_white"] > row["sigma"] + 3
    assert profile.z2n(1).sigma < 0.7 * sp.BinnedPoissonProfile(profile.counts).z2n(1).sigma


@suffixes
def test_files_of_version_4_open(suffix):
    search, profile = sp.read(FIXTURES / f"search-v4.{suffix}"), sp.read(FIXTURES / f"counts-v4.{suffix}")
    assert search.false_alarm_level(0.01) > 100  # White noise would give 15.
    raw = sp.BinnedPoissonProfile(profile.counts, exposure=profile.exposure)
    assert profile.pulsed_fraction(1).value == pytest.approx(0.3, abs=0.02) and raw.pulsed_fraction(1).value < 0.17
    assert profile.z2n(1).sigma > 1.5 * profile.z2n(1).sigma_white


@suffixes
def test_writes_are_atomic_and_never_overwrite_unasked(suffix, monkeypatch):
    profile, path = sp.BinnedPoissonProfile([1, 2, 3]), Path(f"p.{suffix}")
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite"):
        profile.write(path)
    with pytest.raises(sp.InputError, match="meta"):
        sp.BinnedPoissonProfile([1, 2], meta={"x": object()}).write(path, overwrite=True)

    def full_disk(descriptor):
        raise OSError("No space left")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        profile.write(path, overwrite=True)
    assert path.read_text() == "precious" and list(Path().iterdir()) == [path]


def test_wrong_files_are_refused():
    profile = sp.BinnedPoissonProfile([1, 2, 3])
    for name in ("p.fits", "p.ecsv"):
        profile.write(name)
    for cls in (sp.GaussianProfile, sp.Periodogram):
        with pytest.raises(sp.InputError, match="holds a BinnedPoissonProfile"):
            cls.read("p.fits")
    assert "bestprof" in registry.get_formats(sp.Profile)["Format"]
    fits.setval("p.fits", "SPFORMAT", value=9)
    Path("p.ecsv").write_text(Path("p.ecsv").read_text().replace("version: 1", "version: 9"))
    for name in ("p.fits", "p.ecsv"):
        with pytest.raises(sp.InputError, match="version 9, newer"):
            sp.Profile.read(name)
    with pytest.raises(sp.InputError, match=".fits or .ecsv"):
        profile.write("p.txt")
