from fractions import Fraction
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.time import Time

import stingray_profiles as sp

CLEAN = "HJD,mag,magerr\n2458000.5,14.125,0.01\n2458001.75,14.25,0.02\n2458003.0,14.5,0.03\n"


def read(text, encoding="utf-8", **options):
    Path("star.txt").write_bytes(text.encode(encoding))
    return sp.read("star.txt", **options)


def assert_clean(found):
    assert found.time.jd.tolist() == [2458000.5, 2458001.75, 2458003.0]
    assert np.asarray(found["flux"]).tolist() == [14.125, 14.25, 14.5]
    assert np.asarray(found["flux_err"]).tolist() == [0.01, 0.02, 0.03]


SPELLINGS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "commented header": "# A star, in 2017\n# " + CLEAN.replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas between spaces": CLEAN.replace(",", " ").replace(".", ","),
    "thousands": CLEAN.replace(",", "\t").replace("2458", "2,458,"),
    "quotes": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.split()),
    "title and blank rows": "Light curve of V1, 2017\n,,\n\n" + CLEAN.replace("\n", "\n\n"),
    "Windows": "\ufeffsep=,\r\n" + CLEAN.replace("\n", "\r\n") + "\x1a",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "units in the header": CLEAN.replace("HJD,mag,magerr", "hjd (d),MAG [mag],Mag Err"),
    "a row of units": CLEAN.replace("magerr\n", "magerr\nd,mag,mag\n"),
    "an offset in the name": CLEAN.replace("HJD", "HJD-2450000").replace("\n2458", "\n8"),
    "spaces between thousands": CLEAN.replace(",", "\t").replace("2458", "2\u00a0458\u00a0"),
    "empty cells at both ends": CLEAN.replace(",", "\t").replace("\n", "\t\n") + "\t14\t\t\n",
    "a spreadsheet's error": CLEAN.replace("magerr\n", "magerr\n#DIV/0!,14,0.02\n"),
    "a row that is commented out": CLEAN.replace("magerr\n", "magerr\n#2457999.5,14,0.02\n"),
    "decimal commas in some columns": 'HJD,mag,magerr,ra\n"2458000,5","14,125",0.01,1.5\n'
    '"2458001,75","14,250",0.02,1.5\n"2458003,0","14,500",0.03,1.5\n',
    "reversed": "\n".join(CLEAN.split()[:1] + CLEAN.split()[:0:-1]),
    "what is no measurement": CLEAN
    + "2458004.5,>16.5,0.1\n2458005.5,99.99,99.99\n2458006.5,-99.99,0.1\n2458007.5,,\nNaN,14,0.1\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_table(name):
    assert_clean(read(SPELLINGS[name]))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    assert_clean(read("# é\n" + CLEAN, encoding))


def survey(header, *rows):
    """Our three points in a survey's layout, then further rows."""
    points = [row.split(",") for row in CLEAN.split()[1:]]
    return "\n".join([header, *(rows[0].format(*point) for point in points), *rows[1:]])


def test_surveys():
    ztf = survey(
        "oid,mjd,hjd,mag,magerr,catflags,filtercode",
        "7,58000.1,{},{},{},0,zr",
        "7,1,2458009.5,9,1,32768,zr",
        "8,1,2458009.5,9,1,0,zg",
    )
    assert_clean(read(ztf, band="zr"))
    header = "HJD,UT Date,Camera,FWHM,Limit,mag,mag_err,flux(mJy),flux_err,Filter"
    assert_clean(
        read(
            survey(
                header,
                "{},2017-09-04.5,bd,1.5,17.1,{},{},7.7,0.2,V",
                "2458009.5,2017-09-09.5,bd,1.5,16.5,>16.5,99.990,0.1,0.2,V",
            )
        )
    )
    header = "JD,Magnitude,Uncertainty,HQuncertainty,Band,Observer Code,Comments,Validation Flag,HJD"
    aavso = survey(
        header,
        '{},{},{},,V,AAA,"thin, high cloud",V,',
        "2458009.5,<15.0,,,V,AAA,,V,",
        "2458009.6,11.0,0.1,,V,AAA,,T,",
        "2458009.7,14:,,,Vis.,B,,V,",
    )
    assert_clean(read(aavso, band="v"))
    assert "flux_err" not in read(aavso, band="Vis.").colnames
    with pytest.raises(sp.InputError, match="mixes the bands 'zg', 'zr'"):
        read(ztf)


def test_gaia():
    long = "source_id,transit_id,band,time,mag,flux,flux_error,rejected_by_photometry\n"
    long += "1,2,G,1700.5,15,900,9,false\n1,3,G,1701.5,15,1,1,true\n1,2,BP,1700.5,15,5,1,false\n"
    wide = "source_id,transit_id,g_transit_time,g_transit_flux,g_transit_flux_error,variability_flag_g_reject\n"
    wide += "1,2,1700.5,900,9,false\n1,3,1701.5,1,1,true\n"
    for text in (long, wide):
        found = read(text, band="G")
        assert (found.time.jd.tolist(), found.time.scale, found["flux"].tolist(), found["flux_err"].tolist()) == (
            [2456898.0],
            "tcb",
            [900],
            [9],
        )


@pytest.mark.parametrize(
    ("name", "format"), [("t.ecsv", None), ("t.fits", None), ("t.tbl", "ascii.ipac"), ("t.xml", "votable")]
)
def test_astropys_formats(name, format):
    table = QTable.read(CLEAN, format="ascii.csv")
    table.write(name, format=format)
    assert_clean(sp.read(name))
    if format is None:
        QTable(
            {
                "time": Time(table["HJD"], format="jd", scale="tdb"),
                "flux": table["mag"] * u.Jy,
                "flux_err": table["magerr"] * u.Jy,
            }
        ).write(name, overwrite=True)
        assert_clean(sp.read(name))
        assert sp.read(name)["flux"].unit == u.Jy


def test_columns_by_position_and_an_unknown_origin():
    found = read("0.1 a 5 10.5\n0.2 b 6 12.0\n", time=3, flux=2, error=0, time_unit="h")
    assert np.asarray(found["flux"]).tolist() == [5, 6] and found.time.scale == "local"
    assert sp.Ephemeris(2 * u.h, epoch=10 * u.h).phase(found) == pytest.approx([0.25, 0], abs=1e-9)


def test_long_mjds_keep_their_digits():
    texts = ["58000.123456789012345678", "58000.623456789012345699"]
    exact = [float((Fraction(text) - 58000) * 86400 * 700 % 1) for text in texts]
    at = sp.Ephemeris(700 * u.Hz, epoch=Time(58000, format="mjd", scale="tdb"))
    for text in ("BMJD\n" + "\n".join(texts), "BMJD flux\n" + " 1.5\n".join(texts) + " 2.5"):
        assert at.phase(read(text)) == pytest.approx(exact, abs=1e-7)


def test_arrival_times_and_counts():
    assert read("0.5\n30.25\n7\n").time.tolist() == [0.5, 7, 30.25]
    counts = read("time(s),counts\n" + "".join(f"{t},{99 if t == 3 else t % 3}\n" for t in range(50)))
    assert len(counts) == 50
    assert len(read("time(s),flux\n0,100.02\n1,99.99\n2,99.95\n")) == 3


def test_the_line_is_logged():
    from astropy import log

    with log.log_to_list() as logged:
        found = read(SPELLINGS["what is no measurement"])
    assert [entry.message for entry in logged] == [found.meta["notes"]]
    assert (
        "3 of 8 rows" in found.meta["notes"]
        and "1 limits, 2 with a missing value, 2 placeholders" in found.meta["notes"]
    )


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("", {}, "empty"),
        ("time,flux\n", {}, "no data"),
        ("time,flux\n1,2\n", {}, "time_unit="),
        ("2171.85 15.6 0.007\n2184.81 15.7 0.007\n", {}, "time_unit="),
        ("58000.1\n58000.2\n", {}, "time_unit="),
        ("1 2 3 4\n5 6 7 8\n", {"time_unit": "s"}, "time=, flux= and error="),
        ("a,b\n1,2\n", {}, "time="),
        ("mjd,a,b\n1,2,3\n", {}, "flux="),
        ("12,5\n13,25\n", {"time_unit": "s"}, "decimal comma"),
        ('mjd,mag\n58000.5,"14,125"\n', {}, "decimals or thousands"),
        (CLEAN, {"flux": "rate"}, "no column 'rate'"),
        (CLEAN, {"time_unit": "kg"}, "unit of time"),
        (CLEAN, {"band": "g"}, "no column names a band"),
        (CLEAN + "2458004.5,14\n", {}, "Line 5 has 2"),
        (CLEAN + "2458004.5,14.O,0.1\n", {}, "Line 5: '14.O'"),
        ("jd,mag,band,notes\nabout 2458000,14,V,a\n2458001,14,V,b\n", {}, "Line 2: 'about 2458000'"),
        ("mjd,mag,flag\n58000,14,1\n", {}, "1 flagged"),
        ("\x01\x02\x00\x03" + "x" * 100, {}, "not text"),
    ],
)
def test_what_cannot_be_told_is_asked(text, options, cause):
    with pytest.raises(sp.InputError, match=cause):
        read(text, **options)
