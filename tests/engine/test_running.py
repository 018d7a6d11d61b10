"""Threads, executors, clusters, checkpoints and Ctrl-C never change the answer."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import scenarios
from helpers import FIXTURES

import stingray_profiles as sp
from stingray_profiles.engine import checkpoint, plan, runner, scan

TIMES = scenarios.photons(np.random.default_rng(0), 3000, frequency=37.123, amplitude=0.4)
SEARCH = {"fmin": 20, "fmax": 120, "statistic": "z2n"}


def assert_same(first, second):
    assert len(first) and first.colnames == second.colnames
    for name in first.colnames:
        np.testing.assert_array_equal(first[name], second[name])


@pytest.fixture(autouse=True)
def many_tiles(monkeypatch):
    """The screen would do this search in one. It has tests of its own."""
    monkeypatch.setattr(plan, "_WORTH_A_SCREEN", np.inf)


@pytest.fixture(scope="module")
def reference():
    return sp.search(TIMES, **SEARCH, workers=1)


@pytest.mark.parametrize("workers", [2, 5])
def test_threads(reference, workers):
    np.testing.assert_array_equal(sp.search(TIMES, **SEARCH, workers=workers).power, reference.power)
    assert_same(sp.find_candidates(TIMES, **SEARCH, workers=workers), reference.candidates())


def test_threads_inside_one_tile(rng):
    times = np.sort(rng.uniform(0, 1e4, 1_200_000))
    one, three = (sp.search(times, 1, 1.01, statistic="z2n", workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.power, three.power)
    assert one.power[17] == pytest.approx(sp.z2n(times, one.frequency[17]).value, abs=1e-3)


def test_executors_get_the_data_once(reference, monkeypatch):
    pickled = []
    monkeypatch.setattr(scan._EveryPower, "__getstate__", lambda self: pickled.append(1) or vars(self), raising=False)
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(2, get_context("spawn"))):
        with executor:
            np.testing.assert_array_equal(sp.search(TIMES, **SEARCH, executor=executor).power, reference.power)
    assert len(pickled) == 1


def test_workers_that_cannot_see_our_files(reference):
    class Remote(Executor):
        pool, sent = ThreadPoolExecutor(1), 0

        def submit(self, function, path, number, job):
            self.sent += job is not None
            return self.pool.submit(function, f"{path}-elsewhere", number, job)

    remote = Remote()
    np.testing.assert_array_equal(sp.search(TIMES, **SEARCH, executor=remote, workers=1).power, reference.power)
    assert 1 <= remote.sent <= 2
    runner._loaded.clear()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(reference, monkeypatch, capsys):
    distributed = pytest.importorskip("distributed")
    from stingray_profiles.cli import main

    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        victim, add, done = next(iter(client.run(os.getpid).values())), checkpoint.Scan.add, []

        def add_then_kill(self, number, peaks):
            done.append(number)
            if len(done) == 3:
                os.kill(victim, signal.SIGKILL)
            add(self, number, peaks)

        monkeypatch.setattr(checkpoint.Scan, "add", add_then_kill)
        assert_same(sp.find_candidates(TIMES, **SEARCH, executor=client), reference.candidates())
        assert len(done) > 10 and victim not in client.run(os.getpid, on_error="ignore").values()
        monkeypatch.setattr(plan, "_WORTH_A_SCREEN", 0)
        wide = SEARCH | {"fmax": 600}
        assert_same(sp.find_candidates(TIMES, **wide, executor=client), sp.find_candidates(TIMES, **wide))
        np.savetxt("events.txt", TIMES)
        assert (
            main(["search", "events.txt", "--frequency", "37", "37.2", "--scheduler", cluster.scheduler_address]) == 0
        )
        assert "37.12" in capsys.readouterr().out


@pytest.mark.slow
def test_a_cluster_that_starts_with_no_workers(reference):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=30)
        with distributed.Client(cluster) as client:
            np.testing.assert_array_equal(sp.search(TIMES, **SEARCH, executor=client).power, reference.power)


@pytest.mark.slow
def test_workers_that_join_later_are_all_used():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, processes=False, protocol="tcp://"
    )
    spans = []

    def job(number, mapper):
        start = time.monotonic()
        time.sleep(0.2)
        return start, time.monotonic()

    def take(number, span):
        spans.append(span)
        if len(spans) == 1:
            cluster.scale(8)

    with cluster, distributed.Client(cluster) as client:
        runner.Runner(1, client).run(job, range(120), take, 120)
    assert len(spans) == 120
    assert max(sum(start <= moment < stop for start, stop in spans) for moment, _ in spans) == 8


def test_a_stopped_search_resumes(reference, monkeypatch):
    compute, computed, stop_at = scan._HighestPeaks.__call__, [], [5]

    def counted(self, number, mapper):
        if number in stop_at:
            raise KeyboardInterrupt
        computed.append(number)
        return compute(self, number, mapper)

    monkeypatch.setattr(scan._HighestPeaks, "__call__", counted)
    with pytest.raises(KeyboardInterrupt):
        sp.find_candidates(TIMES, **SEARCH, workers=1, checkpoint="state.json")
    stop_at.clear()
    assert_same(sp.find_candidates(TIMES, **SEARCH, workers=1, checkpoint="state.json"), reference.candidates())
    assert computed[:8] == list(range(8))


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize(("sent", "status"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_killed_command_resumes(sent, status, monkeypatch):
    monkeypatch.setattr(plan, "_WORTH_A_SCREEN", 0)
    np.savetxt("events.txt", TIMES)
    line = "search events.txt --frequency 20 9000 --statistic z2n --workers 1 --checkpoint state.json -o found.ecsv"
    command, state = [sys.executable, "-m", "stingray_profiles", *line.split()], Path("state.json")
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as run:
        while not state.exists() and run.poll() is None:
            time.sleep(0.01)
        run.send_signal(getattr(signal, sent))
    assert run.returncode == status and not Path("found.ecsv").exists()
    assert json.loads(state.read_text())["scans"]["data"]["done_below"] > 0
    resumed = sp.find_candidates(sp.read("events.txt"), 20, 9000, statistic="z2n", checkpoint=state)
    assert_same(resumed, sp.find_candidates(sp.read("events.txt"), 20, 9000, statistic="z2n"))


def test_running_tiles_stop_when_the_search_does():
    started, outcome = threading.Event(), []

    def job(number, mapper):
        if number == 0:
            started.wait()
            raise KeyboardInterrupt
        try:
            list(mapper(lambda _: started.set() or time.sleep(0.01), range(3000)))
        except BaseException as error:
            outcome.append(type(error).__name__)

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        runner.Runner(2, pool).run(job, [0, 1], lambda *_: None, 2)
    assert outcome == ["CancelledError"]


def test_other_checkpoints_are_refused_and_left_alone():
    sp.find_candidates(TIMES, 37, 37.2, checkpoint="state.json")
    before = Path("state.json").read_text()
    for data, options, cause in (
        (TIMES[1:], {}, "other data"),
        (TIMES, {"weights": np.linspace(1, 2, 3000)}, "other data"),
        (TIMES, {"oversample": 3}, "another grid"),
        (TIMES, {"exposure": False}, "another grid"),
    ):
        with pytest.raises(sp.InputError, match=cause):
            sp.find_candidates(data, 37, 37.2, checkpoint="state.json", **options)
    assert Path("state.json").read_text() == before
    for text, cause in ((before.replace('"version": 3', '"version": 4'), "newer"), ("my notes", "not a checkpoint")):
        Path("state.json").write_text(text)
        with pytest.raises(sp.InputError, match=cause):
            sp.find_candidates(TIMES, 37, 37.2, checkpoint="state.json")
        assert Path("state.json").read_text() == text


@pytest.mark.filterwarnings("ignore:.*twice the period")
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_checkpoint_of_each_version_gives_the_right_table(version):
    times = np.arange(400) * 2.5 + np.arange(400) ** 3 % 401 / 256
    options = {"statistic": "z2n", "nharm": 1, "oversample": 4, "checkpoint": "state.json"}
    old = (FIXTURES / f"checkpoint-v{version}.json").read_text()
    for kept in ("state.json.old", "state.json.old1"):
        Path("state.json").write_text(old)
        with (
            pytest.warns(sp.ProfilesWarning, match=f"kept as {kept}, and the search") if version < 3 else nullcontext()
        ):
            table = sp.find_candidates(times, 0.3, 0.45, **options)
        assert table["frequency"][0].value == pytest.approx(0.4, abs=1e-4)
        assert Path(kept).read_text() == old if version < 3 else not Path(kept).exists()


def test_progress_shows_only_when_wanted(capsys):
    sp.search(TIMES, 1, 2)
    assert not capsys.readouterr().err
    sp.search(TIMES, 1, 2, progress=True)
    assert "100%" in capsys.readouterr().err
