"""The commands fit and time."""

from pathlib import Path

import numpy as np
import pytest
import timing_scenarios as made
from astropy.table import QTable
from helpers import event_file

import stingray_profiles as sp
from stingray_profiles.cli import main
from stingray_profiles.cli.arguments import epoch


def test_fit_prints_a_heliocentric_date_as_one(rng, capsys):
    days = 2458000 + np.sort(rng.uniform(0, 200, 300))
    mag = 12 + 0.3 * np.cos(2 * np.pi * (days - 2458100.25) / 3.1) + rng.normal(0, 0.002, 300)
    QTable({"HJD": days, "mag": mag}).write("star.csv")
    assert main("fit star.csv --period 3.1d --epoch HJD2458100 -o fit.csv --plot fit.png".split()) == 0
    said = capsys.readouterr().out
    assert "minimum light [HJD (UTC)]" in said and Path("fit.png").exists()
    assert abs((QTable.read("fit.csv")["t_min"][0] - 2458100.25 + 1) % 3.1 - 1) < 0.002


def test_time_saves_the_times_and_the_solution(rng, capsys):
    time, gti, (frequency, _) = made.campaign(rng, made.GROWING)
    event_file("a.evt", time, gti, TIMEREF="SOLARSYSTEM", TIMESYS="TDB")
    assert main(f"time a.evt --frequency {frequency} -o a.tim --save-par a.par --plot a.png".split()) == 0
    assert "confidence of 1.00" in capsys.readouterr().out and len(sp.read("a.tim")) == 12
    (line,) = [each for each in Path("a.par").read_text().splitlines() if each.startswith("F0")]
    assert float(line.split()[1]) == pytest.approx(frequency, abs=2e-5)


@pytest.mark.parametrize(
    ("text", "scale"), [("BJD2458000.5", "tdb"), ("HJD 2458000.5", "utc"), ("jd2458000.5tt", "tt")]
)
def test_an_epoch_may_be_a_julian_date(text, scale):
    assert (epoch(text).mjd, epoch(text).scale) == (58000, scale)
