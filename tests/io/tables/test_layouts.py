"""Each archive's layout, on three good points and rows that must not count."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from helpers import lenient, table_hdu, write_fits

import stingray_profiles as sp
from stingray_profiles.inputs.layouts import TABLES, described

JD, FLUX, ERROR = np.array([2458000.5, 2458001.75, 2458003.0]), [14.125, 14.25, 14.5], [0.01, 0.02, 0.03]
AAVSO = '{t},{f},{e},,V,AAA,,110,120,X1,"cloud, moon",0,1.2,Z,,,,SS CYG,,STD,,,,'

# Name: heading, a row, the Julian date of time 0, bad rows, options, and the scale, frame and unit that are wanted.
TEXTS = {
    "ATLAS forced photometry": (
        "###MJD m dm uJy duJy F err chi/N x y",
        "{t} 20 0.5 {f} {e} o 0 1.1 5102.3 3551.1",
        2400000.5,
        ["58009 20 1 9 1 o 1 1 1 1", "58009 20 1 9 0 o 0 1 1 1", "58009 20 1 9 1 c 0 1 1 1"],
        {"band": "o"},
        ("utc", None, "uJy"),
    ),
    "ZTF forced photometry": (
        "# Order of columns below:\n index, filter, zpdiff, jd, forcediffimflux, forcediffimfluxunc, procstatus\n#",
        " 0 ZTF_g 23.9 {t} {f} {e} 0",
        0,
        [" 1 ZTF_g 23.9 2458009 null null 0", " 1 ZTF_g 23.9 2458009 9 1 56", " 1 ZTF_r 23.9 2458009 9 1 0"],
        {"band": "g"},
        ("utc", None, "uJy"),
    ),
    "ZTF": ("hjd,mag,magerr,catflags", "{t},{f},{e},0", 0, ["2458009,9,1,4"], {}, ("utc", "heliocentric", "mag")),
    "ASAS-3": (
        "#dataset= 1 ; 1 F1\n#  HJD  MAG_1 MAG_0  MER_1 MER_0 GRADE FRAME",
        "{t} {f} 13.0 {e} 0.5 A 1",
        2450000,
        ["8009 9 9 0.1 0.1 D 2", "#  HJD  MAG_0 MAG_1  MER_0 MER_1 GRADE FRAME", "8010 14.3 29.999 0.02 0.02 A 3"],
        {},
        ("utc", "heliocentric", "mag"),
    ),
    "ASAS-SN": (
        "JD,Flux,Flux Error,Mag,Mag Error,Limit,FWHM,Filter,Quality,Camera",
        "{t},7.7,0.2,{f},{e},17.1,1.5,V,G,bd",
        0,
        ["2458009,7.7,0.2,14,0.01,17.1,1.5,V,B,bd", "2458009,0.1,0.2,17.1,99.999,17.1,1.5,V,G,bd"],
        {},
        ("utc", None, "mag"),
    ),
    "AAVSO download": (
        "",
        AAVSO,
        0,
        [AAVSO.format(t=2458009, f=9, e=1).replace("Z", "T"), AAVSO.format(t=2458009, f="<15", e="")],
        {},
        ("utc", None, "mag"),
    ),
    "AAVSO, from VSX": (
        "JD,mag,uncert,band,val,fainterThan",
        "{t},{f},{e},V,V,0",
        0,
        ["2458009,14,0.1,V,T,0", "2458009,14,0.1,V,V,1"],
        {},
        ("utc", None, "mag"),
    ),
    "AAVSO extended report": (
        "#TYPE=EXTENDED\n#DELIM=,\n#DATE=HJD",
        "SS CYG,{t},{f},{e},V,NO,STD,105,10.5,110,11.0,1.2,na,X1,na",
        0,
        ["SS CYG,2458009,<15,na,V,NO,STD,105,10.5,110,11.0,1.2,na,X1,na"],
        {},
        ("utc", "heliocentric", "mag"),
    ),
    "AAVSO visual report": (
        "#TYPE=VISUAL\n#DATE=JD",
        "SS CYG,{t},{f},na,105,110,X1,na",
        0,
        [],
        {},
        ("utc", None, "mag"),
    ),
    "Gaia, a row for each band": (
        "transit_id,band,time,mag,flux,flux_error,rejected_by_variability",
        "1,G,{t},15,{f},{e},false",
        2455197.5,
        ["1,G,2809,15,9,1,true"],
        {},
        ("tcb", "solarsystem", ""),
    ),
    "Gaia, bands side by side": (
        "g_transit_time,g_transit_flux,g_transit_flux_error,bp_obs_time,bp_flux,bp_flux_error,variability_flag_bp_reject",
        "2809,9,1,{t},{f},{e},false",
        2455197.5,
        ["2809,9,1,2809,9,1,true"],
        {"band": "bp"},
        ("tcb", "solarsystem", ""),
    ),
    "Gaia alerts": (
        "Gaia20aaa\n#Date,JD(TCB),averagemag",
        "2020-01-01 00:00:00,{t},{f}",
        0,
        ["2020-01-01 00:00:00,2458009,untrusted"],
        {},
        ("tcb", None, "mag"),
    ),
    "Pan-STARRS": (
        "obsTime,filterID,psfFlux,psfFluxErr,psfQfPerfect",
        "{t},2,{f},{e},0.99",
        2400000.5,
        ["58009,1,9,1,0.99", "58009,2,9,1,0.3"],
        {"band": "r"},
        ("tai", None, "Jy"),
    ),
    "CRTS": (
        "MasterID,Mag,Magerr,RA,Dec,MJD,Blend",
        "11,{f},{e},10.1,20.2,{t},0",
        2400000.5,
        ["11,9,1,10.1,20.2,58009,1"],
        {},
        ("utc", None, "mag"),
    ),
    "NEOWISE": (
        "w1mpro,w1sigmpro,w2mpro,w2sigmpro,cc_flags,qual_frame,mjd",
        "9,1,{f},{e},h000,10,{t}",
        2400000.5,
        ["9,1,9,1,0h00,10,58009", "9,1,9,1,0000,0,58009", "9,1,16,null,0000,10,58009"],
        {"flux": "w2mpro"},
        ("utc", None, "mag"),
    ),
    "AstroImageJ": (
        "Label\tJ.D.-2400000\trel_flux_T1\trel_flux_C2\trel_flux_err_T1\trel_flux_err_C2",
        "a.fits\t{t}\t{f}\t1\t{e}\t1",
        2400000,
        [],
        {},
        ("utc", None, ""),
    ),
    "RadVel velocities": ("time mnvel errvel tel", "{t} {f} {e} k", 0, [], {}, ("utc", None, "")),
}


def written(heading, row, zero=0, bad=(), name="star.txt"):
    rows = [row.format(t=t - zero, f=f, e=e) for t, f, e in zip(JD, FLUX, ERROR, strict=True)]
    Path(name).write_text("\n".join([heading, *rows, *bad]) + "\n")
    return name


def assert_ours(found, errors=True):
    assert found.time.jd.tolist() == JD.tolist() and np.asarray(found["flux"]).tolist() == pytest.approx(FLUX)
    assert (
        np.asarray(found["flux_err"]).tolist() == pytest.approx(ERROR) if errors else "flux_err" not in found.colnames
    )


@pytest.mark.parametrize("name", TEXTS)
def test_archives_in_text(name):
    heading, row, zero, bad, options, wanted = TEXTS[name]
    found = sp.read(written(heading, row, zero, bad), **options)
    assert_ours(found, "{e}" in row)
    assert f"rows of {name};" in found.meta["notes"]
    assert (found.time.scale, found.meta["timeref"], str(found["flux"].unit or "")) == wanted


# Name: the primary header, the columns of time, flux and error, others, the zero, and flags that pass and that do not.
KEPLER, TESS = (2454833, 128, 32), (2457000, 2048, 32)
PIPELINES = {
    "Kepler and K2": ({"TELESCOP": "Kepler"}, "TIME PDCSAP_FLUX PDCSAP_FLUX_ERR", "SAP_QUALITY SAP_FLUX", *KEPLER),
    "TESS": ({"TELESCOP": "TESS"}, "TIME PDCSAP_FLUX PDCSAP_FLUX_ERR", "QUALITY SAP_FLUX", *TESS),
    "K2SFF": ({}, "T FCOR", "ARCLENGTH FRAW", 2454833, 0, None),
    "EVEREST": ({}, "TIME FLUX", "QUALITY FCOR FRAW CADN", *KEPLER),
    "K2SC": ({"CREATOR": "k2sc v1"}, "time flux error", "quality", *KEPLER),
    "K2VARCAT": ({}, "TIME DETFLUX DETFLUX_ERR", "APTFLUX", 2454833, 0, None),
    "KEPSEISMIC": ({"ORIGIN": "CEA & SSI"}, "TIME FLUX", "INPAINT", 2400000, 0, None),
    "QLP": ({"ORIGIN": "MIT/QLP"}, "TIME SAP_FLUX KSPSAP_FLUX_ERR", "QUALITY KSPSAP_FLUX", *TESS),
    "TGLC": ({}, "time cal_psf_flux", "TESS_flags psf_flux", *TESS),
    "eleanor": ({}, "TIME CORR_FLUX FLUX_ERR", "QUALITY RAW_FLUX", *TESS),
    "PATHOS": ({}, "TIME PSF_FLUX_COR", "DQUALITY PSF_FLUX_RAW", *TESS),
    "TASOC": ({"ORIGIN": "TASOC/Aarhus"}, "TIME FLUX_CORR FLUX_CORR_ERR", "FLUX_RAW", 2457000, 0, None),
    "CDIPS": ({}, "TMID_BJD IRM1", "IRQ1 IRM2", 0, 0, 1),
}


@pytest.mark.parametrize("name", PIPELINES)
def test_kepler_tess_and_their_pipelines(name):
    header, own, others, zero, harmless, bad = PIPELINES[name]
    table = dict(zip(own.split(), np.column_stack([[JD - zero, FLUX, ERROR], [JD[-1] + 1 - zero, 9, 1]]), strict=False))
    table |= {each: np.array([harmless, 0, 0, bad or 0]) for each in others.split()}
    hdu = table_hdu("LIGHTCURVE", {key: values[: 3 + bool(bad)] for key, values in table.items()})
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(header)), hdu]).writeto("star.fits")
    found = sp.read("star.fits")
    assert_ours(found, len(own.split()) == 3)
    assert f"rows of {name};" in found.meta["notes"] and (found.time.scale, found.meta["timeref"]) == (
        "tdb",
        "solarsystem",
    )


def test_every_layout_is_tested_and_described():
    others = {"OGLE", "Kepler and K2, by columns", "TESS, by columns"}
    others |= {"Swift BAT monitor, daily", "Swift BAT monitor, by orbit"}  # in test_mixed_rows.py
    assert {each.name for each in TABLES} == {*TEXTS, *PIPELINES, *others} <= {row[0] for row in described()}
    assert sp.read(written("", "{t} {f} {e}", 2450000, name="OGLE-LMC-CEP-1.dat"))["flux"].unit == u.mag
    for flags, rows in (("sap_quality", 3), ("quality", 0)):
        name = written(f"time,sap_flux,pdcsap_flux,{flags}", "{t},1,{f},128", 2457000, ["1009,1,1,0"])
        assert len(sp.read(name)) == rows + 1


def test_the_masks_are_lightkurves(real):
    lightkurve = pytest.importorskip("lightkurve")
    masks = {each.name: each.flags[0].bits for each in TABLES if each.flags}
    assert masks["TESS"] == lightkurve.TessQualityFlags.DEFAULT_BITMASK
    assert masks["Kepler and K2"] == lightkurve.KeplerQualityFlags.DEFAULT_BITMASK
    theirs = lightkurve.read(real / "archives" / "tglc.fits").remove_nans()
    assert sp.read(real / "archives" / "tglc.fits")["flux"].tolist() == theirs.flux.value.tolist()


def test_forced_fluxes_are_put_on_one_zero_point():
    name = written("jd,zpdiff,forcediffimflux,forcediffimfluxunc", "{t},26.4,{f},{e}")
    assert sp.read(name)["flux"].value == pytest.approx(np.array(FLUX) / 10)


def test_all_bands_of_a_wide_table():
    found = sp.read(written(*TEXTS["Gaia, bands side by side"][:3]), band="all")
    assert found["band"].tolist() == ["BP"] * 3 + ["G"] * 3 and found.meta["groups"] == "band"
    with pytest.raises(sp.InputError, match="'G', 'BP'"):
        sp.read("star.txt")


def test_an_unknown_layout_takes_only_what_is_beyond_doubt():
    assert_ours(sp.read(written("t,y,e", "{t},{f},{e}")))
    wide = written("mjd,x,y,a,b,e,value", "{t},1,{f},1,1,{e},3", 2400000.5)
    with pytest.raises(sp.InputError, match="flux="):
        sp.read(wide)
    assert_ours(sp.read(wide, flux="y"), errors=False)
    notes = sp.read(written("jd,mag,phot_sigma,my_flag,filt2,exptime,ra", "{t},{f},{e},0,V,30,1")).meta["notes"]
    assert "not used: 'phot_sigma', 'my_flag', 'filt2', 'exptime'" in notes


def test_options_for_what_a_file_does_not_say():
    assert_ours(sp.read(written("", "{t} {f} {e}")))  # Julian dates, by their size
    assert_ours(sp.read("star.txt", time_unit="jd", error=False), errors=False)
    found = sp.read(written("", "{t} {f} {e}", 2400000.5), time_unit="mjd", flux_unit="mag")
    assert_ours(found)
    assert found["flux"].unit == found["flux_err"].unit == u.mag
    with pytest.raises(sp.InputError, match="flux_unit= must be a unit"):
        sp.read("star.txt", time_unit="mjd", flux_unit="brightness")
    assert_ours(sp.read(written("", "{t} {f} 99.999")), errors=False)


@lenient
def test_an_epoch_may_still_be_given_on_the_clock_of_a_file_whose_origin_is_inferred():
    star = sp.read(written("", "{t} {f} {e}"))
    epochs = 2458000.1 * u.day, Time(2458000.1, format="jd", scale="utc")
    by_clock, by_date = (sp.Ephemeris(1 * u.day, epoch=epoch).phase(star) for epoch in epochs)
    assert by_clock == pytest.approx([0.4, 0.65, 0.9]) and by_date == pytest.approx(by_clock)


def test_units_that_say_where_days_count_from():
    for number, unit in enumerate(("btjd", "BJD - 2457000, days")):
        hdu = table_hdu("", {"TIME": JD - 2457000, "FLUX": np.array(FLUX)}, {"TIME": unit})
        found = sp.read(write_fits(f"{number}.fits", hdu))
        assert_ours(found, errors=False)
        assert found.time.scale == "tdb"


def test_a_unit_that_astropy_does_not_know():
    Table({"jd": JD, "flux": FLUX, "flux_error": ERROR}, units={"flux": "m", "flux_error": "m"}).write(
        "t.xml", format="votable"
    )
    Path("t.xml").write_text(Path("t.xml").read_text().replace('unit="m"', 'unit="e-/s"'))
    assert sp.read("t.xml")["flux_err"].unit == u.electron / u.s


def test_parquet():
    pytest.importorskip("pyarrow")
    Table({"jd": JD, "mag": FLUX, "magerr": ERROR, "band": ["g"] * 3}).to_pandas().to_parquet("star.parquet")
    assert_ours(sp.read("star.parquet"))


@pytest.mark.parametrize(
    "bad", ["2458500.5,14", "2458500.5,14,3,0.01,V", "2458500.5,14.O,0.01,V", '2458500.5,"14,0.01,V']
)
def test_one_malformed_row_in_a_thousand_is_counted(bad):
    rows = [f"{2458000.5 + day},14.5,0.01,V" for day in range(1000)]
    Path("star.csv").write_text("\n".join(["jd,mag,magerr,band", *rows[:500], bad, *rows[501:]]))
    found = sp.read("star.csv")
    assert len(found) == 999 and set(found["flux"].value) == {14.5} and "left out 1 " in found.meta["notes"]


def test_odd_cells_that_change_nothing():
    options = {"time": 0, "flux": 1, "error": 2}
    assert_ours(sp.read(written("", "{t},{f},{e},V,1100 1200,No"), **options))
    assert_ours(sp.read(written("jd,mag,magerr,notes,ra", '{t},{f},{e},"\\"cloud, moon\\"",1')))
    Path("star.txt").write_text(Path(written("", "{t}\t{f}\t{e}\tV\tAAA")).read_text().rstrip() + "\textra\n")
    assert_ours(sp.read("star.txt", **options))


def test_qdp():
    plain = written("READ SERR 1 2 3\n@plot.pco\n!", "{t} 0.5 {f} {e} 7-\n  0.7 1", bad=["2458009 0.5 NO NO 7 0.7 1"])
    assert_ours(sp.read(plain))
    assert sp.read(plain, flux="flux2")["flux_err"].tolist() == [0.7] * 4
    more = ["NO NO NO NO NO NO", "! PC data", "2458009 1 -1 9 1 -1"]
    swift = written("READ TERR 1 2\n! WT data", "{t} 1 -1 {f} {e} -{e}", bad=more)
    assert_ours(sp.read(swift, band="WT data"))
    assert len(sp.read(swift, band="all")) == 4


@pytest.mark.parametrize("kind", ["events", "curve"])
def test_what_stingray_wrote_keeps_its_good_time(rng, kind):
    from stingray import EventList

    gti = np.array([[0.0, 300], [600, 900]]) + 3e8
    times = np.sort(rng.choice(gti[:, 0], 3000) + rng.uniform(0, 300, 3000))
    data = EventList(times, gti=gti, mjdref=55197.5, timesys="tdb", timeref="solarsystem")
    data = data if kind == "events" else data.to_lc(10.0)
    data.write("own.ecsv", fmt="ascii.ecsv")
    ephemeris = sp.Ephemeris(1 / 600, epoch=3e8)
    for found in (sp.read("own.ecsv"), Table.read("own.ecsv")[["time", *["counts"] * (kind == "curve")]]):
        assert sp.z2n(found, ephemeris, 1).value == pytest.approx(sp.z2n(data, ephemeris, 1).value, rel=1e-4)
