import re
import sys
from pathlib import Path

import numpy as np
import pytest
import real_noise
import scenarios
from astropy.table import QTable
from helpers import bestprof_text

import stingray_profiles as sp
from stingray_profiles.cli import main


@pytest.fixture
def run(capsys, rng):
    np.savetxt("events.txt", scenarios.photons(rng, 3000, frequency=1.1, amplitude=0.5, fdot=-2e-6))
    time = np.sort(rng.uniform(5000, 5100, 200))
    np.savetxt(
        "star.dat", np.column_stack([time, np.sin(2 * np.pi * time / 3.1) + rng.normal(0, 0.1, 200), np.full(200, 0.1)])
    )

    def command(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return command


def first_period(text):
    return float(re.search(r"^0 +(\S+)", text, re.M)[1])


def test_demo(run):
    status, text = run("demo")
    put, found = (float(re.search(rf"{label}: +(\S+)", text)[1]) for label in ("Put in", "Found"))
    assert status == 0 and found == pytest.approx(put, abs=5e-6)
    assert Path("stingray-profiles-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "words", "period", "tolerance"),
    [
        ("xray/rxj0146_xmm_pn_bary_noEXPOSU.fits", "--period 1000s 2000s", 1395.5, 0.5),
        ("optical/OGLE-LMC-CEP-0002.dat", "--period 1d 10d", 3.11812, 5e-5),
        ("radio/GBT_J1807-0847.dat", "--frequency 2 13", 0.163714, 3e-5),
    ],
)
def test_real_searches(run, real, name, words, period, tolerance):
    status, text = run(f"search {words} --", real / name)
    assert status == 0 and first_period(text) == pytest.approx(period, abs=tolerance)
    assert "the measured noise" in text.splitlines()[1]


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "csv"])
def test_search_with_negative_derivatives_and_outputs(run, suffix):
    status, _ = run(f"search events.txt --frequency 1.09 1.11 --fdot -1e-5 0 --statistic z2n --output found.{suffix}")
    table = QTable.read(f"found.{suffix}")
    assert status == 0 and np.asarray(table["fdot"])[0] == pytest.approx(-2e-6, abs=1e-6)
    assert "epoch" in table.meta or "epoch_s" in table.colnames


def test_search_with_a_second_derivative(run):
    line = "search events.txt --frequency 1.09 1.11 --fdot -1e-5 0 --fddot -1e-7 1e-7 --statistic z2n"
    status, text = run(f"{line} -o found.ecsv --plot page.png")
    row = QTable.read("found.ecsv")[0]
    assert status == 0 and "fddot (Hz / s2)" in text and abs(row["fddot"]) < 4 * row["fddot_err"]
    assert run(f"{line} --fddot 1 2 3") == (2, "error: --fddot takes one value, or the lowest and the highest.\n")


def test_days_on_the_command_line_settle_the_unit(run):
    for words in ("--period 1d 10d", "--frequency 0.1/d 1/d", "--period 1 10d"):
        status, text = run(f"search star.dat {words} --statistic z2n")
        assert status == 0 and first_period(text) == pytest.approx(3.1, abs=0.01) and "days were taken" in text


def test_a_search_too_large_for_memory_keeps_the_peaks(run, monkeypatch):
    expected = first_period(run("search events.txt --frequency 1 1.2")[1])
    monkeypatch.setattr(sys.modules["stingray_profiles.searches.search"], "_ALWAYS_FREE", 0)
    monkeypatch.setattr(sys.modules["stingray_profiles.searches.search"], "free_memory", lambda: 1)
    status, text = run("search events.txt --frequency 1 1.2 --plot page.png")
    assert status == 0 and first_period(text) == expected and Path("page.png").exists()


def test_a_search_without_a_signal_gives_a_limit(run):
    status, text = run("search events.txt --frequency 2.5 2.6 --plot page.pdf")
    assert status == 0 and "No significant signal" in text and re.search(r"below 0\.\d+", text)


@pytest.mark.slow
def test_red_noise_gives_no_signal_and_a_wider_limit(run, rng):
    np.savetxt("red.txt", real_noise.events(rng, real_noise.flicker(rng)).time)
    status, text = run("search red.txt --frequency 0.002 0.004 --plot page.png")
    assert status == 0 and "No significant signal" in text and "the measured noise" in text
    assert "no period is significant. The strongest is at 0.00" in text
    assert float(re.search(r"below (0\.\d+)", text)[1]) > 0.08  # Poisson noise would allow 0.04 at most
    assert "stand out" in run("search red.txt --frequency 0.002 0.004 --noise poisson")[1]
    assert "not white" in run("fold red.txt --frequency 0.003 --noise poisson")[1]
    text = run("fold red.txt --frequency 0.003")[1]
    assert "not white" not in text and "if white" in text and "Pulsed fraction: below" in text


def test_fold(run):
    status, text = run("fold events.txt --period 909.0909ms --fdot -2e-6 --nbin 16 -o profile.fits --plot page.png")
    assert status == 0 and sp.Profile.read("profile.fits").htest().sigma > 10
    assert float(re.search(r"Pulsed fraction: (\S+)", text)[1]) == pytest.approx(0.5, abs=0.08)
    assert run("fold profile.fits --plot again.png")[0] == 0


def test_rank(run):
    Path("a.bestprof").write_text(bestprof_text(100 * np.sin(np.arange(64) / 10), Candidate="=SUM(A1)\x1b[2J"))
    assert run("rank a.bestprof --plot page.png")[0] == 0 and Path("page.png").exists()
    Path("b.bestprof").write_text("# nothing\n")
    status, text = run("rank . --output ranked.csv")
    assert status == 1 and "b.bestprof: There is no profile" in text and "\x1b" not in text
    assert Path("ranked.csv").read_text().splitlines()[1].startswith("'=SUM(A1)")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("search nothing.fits --frequency 1 2", "no such file"),
        ("search . --frequency 1 2", "folder"),
        ("search events.txt --frequency 1 2furlongs", "known unit"),
        ("search events.txt --frequency 1s 2s", "unit like Hz"),
        ("search events.txt --frequency -1 2", "positive"),
        ("search events.txt --frequency 1 2 --statistic nope", "no working statistic"),
        ("search events.txt --frequency 1 2 --output star.dat", "must end in"),
        ("search events.txt --frequency 1 2 --plot no/page.png", "does not exist"),
        ("search events.txt --frequency 1 2 --max-pvalue 7", "--max-pvalue must"),
        ("search star.dat --frequency 0.1 1", "--time-unit"),
        ("search star.dat --period 1 10 --time-unit d", "ambiguous"),
        ("fold events.txt", "Say what to fold at"),
        ("fold events.txt --frequency 1 --nbin 0", "nbin"),
        ("fold events.txt --par none.par", "none.par"),
        ("fold events.txt --frequency 1 --epoch MJD58000", "MJDREF"),
        ("rank .", "no data"),
    ],
)
def test_a_mistake_is_one_line_and_a_status(run, line, cause):
    status, text = run(line)
    assert status == 2 and cause in text


def test_nothing_is_overwritten_unasked(run):
    Path("found.csv").write_text("precious")
    for line in ("search events.txt --frequency 1 1.2 -o found.csv", "demo -o found.csv"):
        assert run(line)[0] == 2 and Path("found.csv").read_text() == "precious"
    assert run("search events.txt --frequency 1 1.2 -o found.csv --overwrite")[0] == 0


def test_side_lobes_are_printed_only_when_asked_for(rng, capsys):
    np.savetxt("bright.txt", times := scenarios.photons(rng, 5000, frequency=1.1, amplitude=0.6))
    counts = []
    for more in ([], ["--all"]):
        assert main(["search", "bright.txt", "--frequency", "1", "1.3", "--statistic", "z2n", *more]) == 0
        counts.append(capsys.readouterr().out.count("row 0 ("))
    assert counts[0] == 0 < counts[1]
    table = sp.find_candidates(times, 1, 1.3, statistic="z2n")
    printed, error = table["frequency",].pformat()[3].strip(), table["frequency_err"].value.min()
    assert 10 <= error * 10 ** len(printed.split(".")[1]) < 100
    with pytest.warns(sp.ProfilesWarning, match="two trials"):
        sp.search(times, 1, 1.01, fdot=[-1e-9, 1e-9])


def test_dates_in_utc_are_printed_in_utc(run, rng):
    days = 2459000 + np.append([0, 100], rng.uniform(0, 100, 100))
    QTable({"hjd": days, "mag": np.sin(2 * np.pi * days / 3.1) + rng.normal(0, 0.1, 102)}).write("dated.csv")
    assert "HJD 2459050.000000000 (UTC)" in run("search dated.csv --period 3d 4d")[1]
    text = run("fold dated.csv --period 3.1d --by time --bins 2")[1]
    assert "HJD 2459050.000000000 (UTC)" in text and "time (HJD, UTC) from" in text


def test_a_limit_above_one_is_not_printed(run, rng):
    np.savetxt("few.txt", np.sort(rng.uniform(0, 1000, 30)))
    assert "anywhere in the range: not constrained" in run("search few.txt --frequency 1 100")[1]


def test_a_search_over_windows_prints_its_window(run, rng):
    times = np.sort(rng.uniform(0, 10_000, 30_000))
    pulse = 0.5 * (np.abs(times - 3000) < 200) * np.cos(2 * np.pi * 1.25 * times)
    np.savetxt("brief.txt", times[rng.uniform(0, 1.5, times.size) < 1 + pulse])
    status, text = run("search brief.txt --frequency 1 2 --windows --shortest 100 --plot map.png --output rows.ecsv")
    assert status == 0 and "Row 0: from 2" in text and Path("map.png").exists()
    assert QTable.read("rows.ecsv")["stop"].value == pytest.approx([3200], abs=50)
    assert "cannot be used" in run("search brief.txt --frequency 1 2 --windows --segment-size 100")[1]
    assert "--windows" in run("search brief.txt --frequency 1 2 --shortest 100")[1]
