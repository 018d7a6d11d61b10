"""Measure the searches for signals that are not steady: python benchmarks/unsteady.py [PART ...]"""

import sys
import timeit
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
import timing_scenarios
import unsteady_scenarios as made
from report import write_table
from scipy import fft

import stingray_profiles as sp

_FIRST_SEED = 50_000  # Lower seeds were used while the methods were developed.


def _each(call, runs, before=(), after=()):
    """The results of a call for fresh seeds, which stand between its other arguments."""
    seeds = range(_FIRST_SEED, _FIRST_SEED + runs)
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(call, *map(repeat, before), seeds, *map(repeat, after), chunksize=4)))


def window_noise():
    rows = [[name, np.sum(_each(made.window_pvalue, 300, [name]) < 0.01)] for name in made.WINDOW_NOISES]
    write_table("unsteady_noise", ["noise", "false alarms in 300 searches"], rows)


def window_signals():
    rows = []
    for kind in ("intermittent", "burst", "drifting burst"):
        sigma, found, pull = _each(made.faint_signal, 120, [kind]).T
        counts = (f"{found[some].sum():.0f} of {some.sum()}" for some in (sigma < 7, sigma >= 7))
        rows.append([kind, *counts, f"{np.mean(np.abs(pull[found > 0]) < 1):.0%}"])
    write_table("unsteady_signals", ["signal", "found, below 7σ", "found, 7σ or more", "within its error"], rows)
    rows = [
        [power, *(f"{each:.0%}" for each in _each(made.steady_pulsar, 60, after=[power]).mean(axis=0))]
        for power in (30, 45)
    ]
    write_table("unsteady_steady", ["Z² of the pulse", "find_candidates", "search_windows, at 1.3 times that"], rows)


def broad_peaks():
    rows = []
    for quality in (5, 10, 20, 50, 100):
        alone, pull, measured, rms = _each(made.listed_qpo, 40, after=[quality]).T
        cells = (
            f"{np.nanmedian(measured):.3g}",
            f"{np.nanmedian(rms):.1%}",
            f"{np.mean(np.abs(pull[alone > 0]) < 1):.0%}",
        )
        rows.append([quality, f"{alone.sum():.0f} of 40", *cells])
    write_table("unsteady_qpos", ["Q", "the only row", "median Q", "median rms", "centroid within its error"], rows)


def broad_noise():
    kinds = {"with a bend": lambda name: "bend" in name, "unevenly sampled": lambda name: "uneven" in name}
    rows = {kind: [] for kind in (*kinds, "all the others")}
    for name in made.BROAD_NOISES:
        kind = next((kind for kind, holds in kinds.items() if holds(name)), "all the others")
        rows[kind] += list(_each(made.broad_pvalue, 150 if kind in kinds else 30, [name]) < 0.01)
    write_table(
        "unsteady_false_peaks", ["noise", "broad peaks"], [[k, f"{sum(v)} of {len(v)}"] for k, v in rows.items()]
    )


def glitches():
    rows = []
    for noise in (None, *timing_scenarios.TIMING_NOISES):
        false = _each(timing_scenarios.fitted_glitches, 50, after=[noise, 0.0])[:, 0] > 0
        _, right, pull = _each(timing_scenarios.fitted_glitches, 16, after=[noise, 1e-6]).T
        covered = f"{np.sum(np.abs(pull) < 1)} of {right.sum():.0f}"
        rows.append(
            [f"a walk in {noise}" if noise else "none", f"{false.sum()} of 50", f"{right.sum():.0f} of 16", covered]
        )
    write_table("glitches", ["timing noise", "false glitches", "glitches found", "step within its error"], rows)


def _seconds(call):
    return min(timeit.repeat(call, number=1, repeat=2))


def speed():
    from hendrics.efsearch import transient_search
    from stingray.pulse.search import z_n_search

    rows, rng = [], np.random.default_rng(_FIRST_SEED)
    for name, events, band, shortest in (
        ("17 orbits, 0.68 to 0.78 Hz", made.intermittent(rng, 0, 0, 1, 0), (0.68, 0.78), 100),
        ("the same, 0.1 to 10 Hz", made.intermittent(rng, 0, 0, 1, 0), (0.1, 10), 100),
        (
            "1,000 s at 1,000 s⁻¹, 10 to 2,000 Hz",
            made.thinned(rng, np.array([[0, 1e3]]), lambda _: 1e3, 1e3),
            (10, 2e3),
            1,
        ),
    ):
        times, span, width = events.time, np.ptp(events.time), band[1] - band[0]
        octaves, samples = (
            int(np.ceil(np.log2(span / shortest))) + 1,
            rng.random(fft.next_fast_len(int(2 * band[1] * span), True)),
        )
        ours = _seconds(lambda: made.quietly(sp.search_windows, events, *band, shortest=shortest))  # noqa: B023
        # The peers are timed at a few frequencies. A loop's cost in each octave is twice that of the whole observation.
        few = band[0] + np.arange(100) / (2 * span)
        loop = _seconds(lambda: z_n_search(times, few, nharm=1, nbin=16, segment_size=np.inf)) / few.size  # noqa: B023
        loop *= 2 * width * span * (1 + 2 * (1 - 0.5 ** (octaves - 1)))
        theirs = _seconds(lambda: transient_search(times, few[0], few[-1], nprof=2 ** (octaves - 1), oversample=2))  # noqa: B023
        plain = ours / octaves / _seconds(lambda: fft.rfft(samples))  # noqa: B023
        peers = loop, theirs * width / np.ptp(few)
        rows.append(
            [name, octaves, f"{ours:.2g} s", f"{plain:.2g}", *(f"{float(f'{each:.2g}'):,.0f} s" for each in peers)]
        )
    write_table("unsteady_speed", ["search", "octaves", "ours", "FFTs an octave", "Stingray", "HENDRICS"], rows)


if __name__ == "__main__":
    for part in (window_noise, window_signals, broad_peaks, broad_noise, glitches, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
