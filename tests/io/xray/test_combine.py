"""Each detector has its own good time and rate, each photon counts once, and the order of the files does not matter."""

import numpy as np
import pytest
from helpers import event_file, gti_hdu, photon_z2, table_hdu, write_fits
from hypothesis import given
from hypothesis import strategies as st

import stingray_profiles as sp

WINDOWS = st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 8), st.integers(1, 5)), min_size=2, max_size=5)


def photons(seed, rate, span):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, span, rng.poisson(rate * span)))
    return times, rng.integers(30, 1000, times.size)


def cut(path, stream, gti, detector, **header):
    kept = np.searchsorted(np.ravel(gti), stream[0]) % 2 == 1
    return event_file(path, stream[0][kept], gti, stream[1][kept], TELESCOP="X", INSTRUME=detector, **header)


@pytest.mark.slow
@given(WINDOWS, st.randoms())
def test_each_photon_counts_once_in_any_order(windows, random):
    streams = {"A": photons(1, 2.0, 1300), "B": photons(2, 1.0, 1300)}
    spans = [(name, [[100.0 * start, 100.0 * (start + length)]]) for name, start, length in windows]
    paths = [cut(f"{n}.evt", streams[name], gti, name) for n, (name, gti) in enumerate(spans)]
    expected = {time for name, ((start, stop),) in spans for time in streams[name][0].tolist() if start < time < stop}
    first, other = sp.read(paths), sp.read(random.sample(paths, len(paths)))
    assert first.time.tolist() == other.time.tolist() == sorted(expected)
    assert first.gti.tolist() == other.gti.tolist() and first.pi.tolist() == other.pi.tolist()
    assert f"{len(expected)} events in {np.diff(first.gti).sum():.6g} s" in first.notes
    assert sp.z2n(first, 0.7).value == pytest.approx(sp.z2n(other, 0.7).value, rel=1e-9)


@given(st.integers(0, 1000), st.floats(0.2, 0.8), st.sampled_from([None, "file"]))
def test_a_detector_that_switches_on_and_off_makes_no_signal(seed, share, groups):
    on = np.arange(0.0, 2000, 50)[:, None] + [0, 50 * share]
    paths = [
        cut("a.evt", photons(seed, 2.0, 2000), [[0, 2000]], "A"),
        cut("b.evt", photons(seed + 1, 5.0, 2000), on, "B"),
    ]
    joined = sp.read(paths, groups=groups)
    assert sp.z2n(joined, 0.02, 2, noise="poisson").value < 25  # p = 5e-5
    assert photon_z2(joined.time.astype(float), np.array([[0, 2000.0]]), lambda t: 0.02 * t, 2)[-1] > 500


def test_switching_is_allowed_for_after_the_list_is_changed():
    on = np.arange(0.0, 2000, 100)[:, None] + [0, 50]
    paths = [cut("a.evt", photons(0, 2.0, 2000), [[0, 2000]], "A"), cut("b.evt", photons(1, 5.0, 2000), on, "B")]
    joined = sp.read(paths)
    assert len(sp.find_candidates(joined, 0.002, 0.1)) == 0
    assert sp.z2n(joined.apply_mask(joined.pi > 500), 0.01, noise="poisson").value < 20
    assert sp.z2n(joined.shift(30.0), 0.01, noise="poisson").value < 20
    assert sp.z2n(joined, 0.01, groups=joined.pi > 500, noise="poisson").value < 20
    assert sp.z2n(joined, 0.01, gti=[[200, 900]], noise="poisson").value < 20


def test_files_on_other_clocks_share_their_photons():
    times, channels = photons(0, 2.0, 100)
    first = event_file("a.evt", times + 86400, [[86400, 86500]], channels)
    second = event_file("b.evt", times, [[0, 100]], channels, MJDREFI=55001)
    assert sp.read([first, second]).time.size == sp.read([second, first]).time.size == times.size


def test_two_photons_in_one_frame_and_channel_are_both_kept():
    paths = [event_file(name, [1, 1, 2, 3], [[0, 4]], [7, 7, 8, 9]) for name in ("a.evt", "b.evt")]
    assert sp.read(paths).time.tolist() == [1, 1, 2, 3]


def test_other_photons_of_one_detector_are_kept_with_a_warning():
    paths = [cut(f"{n}.evt", photons(n, 2.0, 100), [[0, 100 - 30 * n]], "A") for n in range(2)]
    with pytest.warns(sp.ProfilesWarning, match="overlap in time but hold other photons"):
        joined = sp.read(paths)
    assert joined.time.size == sum(sp.read(each).time.size for each in paths) and len(joined.detector_gti) == 2


def test_an_empty_file_is_skipped():
    empty = write_fits("empty.evt", table_hdu("EVENTS", {"TIME": np.empty(0)}), gti_hdu(np.empty((0, 2))))
    full, soft = event_file("a.evt", [1, 2, 3], [[0, 4]], [50, 60, 70]), event_file("b.evt", [6], [[5, 7]], [3])
    with pytest.warns(sp.ProfilesWarning, match="It was skipped") as said:
        joined = sp.read([empty, full, soft], channels=(10, 100))
    assert joined.time.tolist() == [1, 2, 3] and joined.file.tolist() == [1, 1, 1] and len(said) == 2
    with pytest.raises(sp.InputError, match="no events"):
        sp.read([empty, empty])
