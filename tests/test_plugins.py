import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import real_noise
import scenarios
from helpers import varying

import stingray_profiles as sp
from stingray_profiles import _entry_points
from stingray_profiles.cli import main
from stingray_profiles.io import plugins

TIMES = scenarios.photons(np.random.default_rng(0), 6000, frequency=1.1, amplitude=0.05, width=0.01)
BROKEN = """
[stingray_profiles.statistics]
missing = no_such_module:Test
[stingray_profiles.readers]
empty = os:sep
angry = angry_plugin:Reader
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(Path(__file__).parents[1] / "docs/examples/peak-plugin", folder / "source")
    options = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    return folder / "site"


def forget():
    importlib.invalidate_caches()
    for cached in (_entry_points.offered, _entry_points.load, plugins.readers):
        cached.cache_clear()


@pytest.fixture(autouse=True)
def on_the_path(installed, monkeypatch):
    monkeypatch.syspath_prepend(installed)
    forget()
    yield
    forget()


@pytest.mark.parametrize("kind", ["photons", "counts", "measurements"])
def test_a_statistic_in_profiles_and_searches(rng, kind):
    counts, edges = np.histogram(TIMES, 50_000)
    data = {"photons": TIMES, "counts": (edges[1:], counts), "measurements": (edges[1:], counts + 0.5, 0.35)}[kind]
    found = sp.search(data, 1.098, 1.102, statistic="peak")
    folded = sp.fold(data, sp.Ephemeris(found.frequency[40], epoch=found.epoch), 32)
    assert found.power[40] == pytest.approx(folded.test("peak").value) == folded.snr()
    assert found.candidates()["frequency"][0].value == pytest.approx(1.1, abs=1e-4)
    assert found.false_alarm_probability(found.false_alarm_level(0.01)) == pytest.approx(0.01)
    found.write("found.fits")
    assert sp.Periodogram.read("found.fits").false_alarm_level(0.01) == found.false_alarm_level(0.01)


@varying
def test_a_statistic_in_red_noise(rng):
    rate = real_noise.flicker(rng)
    assert not len(sp.find_candidates(real_noise.events(rng, rate), 0.002, 0.01, statistic="peak", nbin=8))
    pulsed = real_noise.events(rng, rate + 0.6 * np.cos(2 * np.pi * 0.02 * real_noise.TIME))
    with pytest.warns(sp.ProfilesWarning, match="plugin's statistic cannot be corrected"):
        table = sp.find_candidates(pulsed, 0.015, 0.025, statistic="peak", nbin=8)
    assert table["frequency"][0].value == pytest.approx(0.02, abs=1e-4)


def test_a_reader_and_the_command_line(capsys):
    np.save("events.npy", TIMES)
    assert np.array_equal(sp.read("events.npy"), TIMES) and np.array_equal(sp.read("events.npy", "npy"), TIMES)
    assert main("search events.npy --period 0.907 0.911 --statistic peak --plot page.png".split()) == 0
    assert main("fold events.npy --frequency 1.1 --statistic peak".split()) == 0
    printed = capsys.readouterr().out
    assert "0.90909" in printed and "\npeak " in printed


def test_a_broken_plugin_warns_once_and_breaks_nothing_else(tmp_path, monkeypatch):
    info = tmp_path / "site" / "broken-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: broken\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(BROKEN)
    (info.parent / "angry_plugin.py").write_text("class Reader:\n    identify = read = lambda self, path: 1 / 0\n")
    monkeypatch.syspath_prepend(info.parent)
    np.save("events.npy", TIMES)
    profile = sp.fold(TIMES, 1.1)
    with pytest.warns(sp.ProfilesWarning) as caught:
        for _ in range(2):
            assert sp.read("events.npy").size == TIMES.size and profile.test("peak").sigma > 5
            with pytest.raises(sp.InputError, match="no working statistic"):
                profile.test("missing")
    assert sorted(str(each.message).split("'")[1] for each in caught) == ["angry", "empty", "missing"]
