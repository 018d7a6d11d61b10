import json
import shutil
import subprocess
import sys
import time
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
import star_scenarios as made
from astropy.table import Table, vstack
from helpers import FIXTURES, event_file, lenient

import stingray_profiles as sp
from stingray_profiles.cli import main, survey
from stingray_profiles.surveys import each

RANGE = (1, 100) * u.day


@pytest.fixture
def stars(rng):
    return [made.cepheid(rng) for _ in range(5)]


def files(stars):
    Path("stars").mkdir()
    for number, star in enumerate(stars):
        Table({"mjd": star.time + 58000, "mag": star.mag, "magerr": star.error}).write(f"stars/{number:03}.csv")
    return sorted(Path("stars").iterdir())


@pytest.mark.slow
@lenient
def test_each_row_is_that_of_a_search_by_itself(stars):
    table = sp.search_each([star.data for star in stars], *RANGE)
    for row, star in zip(table, stars, strict=True):
        alone = sp.find_candidates(star.data, *RANGE)
        assert table.colnames == ["name", *alone.colnames, "warning", "problem"]
        assert all(row[name] == alone[name][0] for name in alone.colnames)
    whole = vstack([Table(dict(star.data.columns) | {"id": [n] * star.time.size}) for n, star in enumerate(stars)])
    for sources in (files(stars), whole.group_by("id"), {n: star.data for n, star in enumerate(stars)}):
        assert u.allclose(sp.search_each(sources, *RANGE)["period"], table["period"], rtol=1e-7)


def test_a_bad_source_stops_nothing_and_warnings_stay_with_their_rows(stars):
    Path("empty.csv").touch()
    gappy = stars[1]._replace(mag=np.append(np.nan, stars[1].mag[1:]))
    sources = {"lost": "none.csv", "good": stars[0].data, "empty": "empty.csv", "odd": object(), "gappy": gappy.data}
    with pytest.warns(sp.ProfilesWarning, match="3 of 5 sources") as said:
        table = sp.search_each(sources, *RANGE)
    assert len(said) == 1 and table["name"].tolist() == list(sources)
    assert "no such file" in table["problem"][0] and "empty" in table["problem"][2] and table["problem"][3]
    assert np.isnan(table["period"]).tolist() == [True, False, True, True, False]
    assert ["Left out 1" in text for text in table["warning"]] == [False] * 4 + [True]


def test_mistakes_in_the_call_are_refused_at_once(stars):
    for sources, options, cause in (
        ([], {}, "no sources"),
        ("star.csv", {}, "For one source"),
        (stars[0].data, {}, "group_by"),
        (["star.csv"], {"colour": 1}, "no option colour"),
        (["star.csv"], {"statistic": "hh"}, "hh"),
    ):
        with pytest.raises(sp.InputError, match=cause):
            sp.search_each(sources, *RANGE, **options)


@pytest.mark.slow
def test_processes_and_a_cluster_give_the_same_rows(stars):
    from distributed import Client

    sources = [(star.time * u.day, star.mag, star.error) for star in stars]
    expected = sp.search_each(sources, *RANGE, workers=1)["logp"].tolist()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert sp.search_each(sources, *RANGE, executor=pool)["logp"].tolist() == pytest.approx(expected)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert sp.search_each(sources, *RANGE, executor=client)["logp"].tolist() == pytest.approx(expected)


@pytest.mark.slow
def test_only_a_few_sources_are_held_at_a_time(stars):
    alive, most = weakref.WeakValueDictionary(), []

    def sources():
        for number in range(40):
            alive[number] = values = stars[0].mag.copy()
            most.append(len(alive))
            yield stars[0].time * u.day, values

    assert len(sp.search_each(sources(), 3 * u.day, 4 * u.day, workers=2)) == 40 and max(most) < 12


@pytest.mark.slow
def test_a_checkpoint_spares_what_is_done_and_unchanged(stars, monkeypatch):
    paths, searched, search = files(stars), [], each._Job.__call__
    first = sp.search_each(paths, *RANGE, checkpoint="state", workers=1)
    monkeypatch.setattr(each._Job, "__call__", lambda job, source: searched.append(source) or search(job, source))
    Path("state").write_bytes(Path("state").read_bytes()[:-20])  # killed in the last line
    paths[1].write_text(paths[1].read_text() + "\n")
    for _ in range(2):
        again = sp.search_each(paths, *RANGE, checkpoint="state", workers=1)
        assert searched == [paths[1], paths[4]] and np.all(again == first)
    for options, cause in (
        ({"checkpoint": "state", "nharm": 2}, "other options"),
        ({"checkpoint": paths[0]}, "damaged"),
    ):
        before = Path(options["checkpoint"]).read_bytes()
        with pytest.raises(sp.InputError, match=cause):
            sp.search_each(paths, *RANGE, **options)
        assert Path(options["checkpoint"]).read_bytes() == before


def test_a_checkpoint_of_version_1_resumes(monkeypatch):
    shutil.copy(FIXTURES / "journal-v1.jsonl", "state")
    monkeypatch.setattr(each, "stamp_of", lambda name, source: name)
    with pytest.warns(sp.ProfilesWarning, match="1 of the sources .* earlier release"):
        (row,) = sp.search_each(["star.csv"], *RANGE, checkpoint="state")
    assert row["period"].value == pytest.approx(3.3, abs=1e-3) and row["confidence"] > 0.99


@pytest.mark.slow
def test_the_command_resumes_after_being_killed(rng, capsys):
    stars = [made.cepheid(rng) for _ in range(40)]
    files(stars)
    words = "search stars --each --period 1 100d --checkpoint state --output periods.csv --workers 1".split()
    with subprocess.Popen([sys.executable, "-m", "stingray_profiles", *words]) as process:
        while process.poll() is None and (not Path("state").exists() or Path("state").read_text().count("\n") < 4):
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -9 and not Path("periods.csv").exists()
    Path("stars/bad.csv").write_text("nothing")
    assert main(words) == 1 and "40 searched, 1 failed" in capsys.readouterr().out
    done = [json.loads(line)["source"] for line in Path("state").read_text().splitlines()[1:]]
    assert len(done) == len(set(done)) == 40
    assert sum(star.has(f) for star, f in zip(stars, Table.read("periods.csv")["frequency"], strict=False)) >= 39


def test_event_lists_resume_whatever_the_padding_of_their_long_doubles(rng, monkeypatch):
    path = event_file("a.evt", np.sort(rng.uniform(0, 100, 500)), [[0, 100]])
    first, again = sp.read(path), sp.read(path)
    if np.finfo(np.longdouble).nmant == 63:
        again.time.view(np.uint8).reshape(500, -1)[:, 10:] ^= 255
    expected = sp.search_each([first], 1, 2, checkpoint="done.jsonl")
    monkeypatch.setattr("stingray_profiles.surveys.each.peaks_only", None)
    for same in (first, again):
        assert sp.search_each([same], 1, 2, checkpoint="done.jsonl")["power"] == expected["power"]
    again.time[7] += np.longdouble(1e-16)
    with pytest.warns(sp.ProfilesWarning, match="could not be searched"):
        sp.search_each([again], 1, 2, checkpoint="done.jsonl")


def test_threads_leave_the_filters_of_warnings_alone(rng):
    paths = [event_file(f"{n}.evt", np.sort(rng.uniform(0, 10, 100)), [[0, 10]]) for n in range(24)]
    sp.search_each(paths[:1], 1, 2)
    before = list(warnings.filters)
    sp.search_each(paths, 1, 2, statistic="z2n", workers=8)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(sp.read, paths))
    assert warnings.filters == before


def test_the_digest_of_a_search_with_an_orbit_is_the_released_one(rng):
    sp.search_each([rng.uniform(0, 100, 500)], 1, 2, orbit=sp.Orbit(470, 0.3, 0.0), checkpoint="done.jsonl")
    with open("done.jsonl") as file:
        assert "29e0bd7ed5a24c7e502aae0e6b8ba7fbd7b0b2fe8a0a83ce2aece6fdbb587f7a" in file.readline()


@pytest.mark.parametrize(("platform", "started"), [("win32", 61), ("linux", 64)])
def test_windows_gets_no_more_processes_than_it_allows(monkeypatch, capsys, platform, started):
    def refuse(workers, *_):
        raise sp.InputError(f"{workers} processes")

    monkeypatch.setattr(survey, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(survey, "ProcessPoolExecutor", refuse)
    monkeypatch.setattr(survey, "_files", lambda args: ["star.csv"] * 3000)
    main("search stars --each --period 1 100d --workers 64".split())
    assert f"error: {started} processes" in capsys.readouterr().err


def test_a_checkpoint_of_version_2_resumes(monkeypatch):
    shutil.copy(FIXTURES / "journal-v2.jsonl", "state")
    monkeypatch.setattr(each, "stamp_of", lambda name, source: name)
    (row,) = sp.search_each(["star.csv"], *RANGE, checkpoint="state")
    assert row["period"].value == pytest.approx(3.3, abs=1e-3) and sp.Ephemeris.from_row(row).epoch is not None


def test_a_checkpoint_of_version_1_with_a_misread_orbit_is_kept_and_searched_again(rng):
    sources = [np.arange(300) / 1.25 + rng.normal(0, 0.1, 300)]
    sp.search_each(sources, 1.2, 1.3, orbit=sp.Orbit(900.0, 2.0, 0.0), checkpoint="state")
    options = {"orbit": sp.Orbit(900.0, 0.01, 0.0), "checkpoint": "state"}
    with pytest.raises(sp.InputError, match="other options"):
        sp.search_each(sources, 1.2, 1.3, **options)
    Path("state").write_text(old := Path("state").read_text().replace('"version": 2', '"version": 1'))
    with pytest.warns(sp.ProfilesWarning, match="kept as state.old"):
        (row,) = sp.search_each(sources, 1.2, 1.3, **options)
    assert row["frequency"].value == pytest.approx(1.25, abs=3e-4) and Path("state.old").read_text() == old
    assert Path("state").read_text().count("\n") == 2
