"""Measure every false-alarm rate and coverage that the docs state: python benchmarks/calibration.py [PART ...]

A part such as searches:EF measures only the rows whose names hold that text, and keeps the others.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import coverage_scenarios
import numpy as np
import real_noise
import scenarios
from astropy import log
from report import update_table, write_table
from scipy.stats import chi2
from stingray import pulse

import stingray_profiles as sp

warnings.simplefilter("ignore")
log.setLevel("WARNING")
SEED = 12000  # the first of the runs of real noise, beyond any that the tests use


def stingray_logp(values, kind, error=None, nbin=16):
    """Z²₂, H and EF of one profile or of phases, by Stingray, with the p-values of the paper."""
    best, h = pulse.htest(
        values, nmax=20 if kind == "events" else min(20, (values.size - 1) // 2), datatype=kind, err=error
    )
    z2 = pulse.z_n(values, 2, datatype=kind, err=error)
    profile = np.histogram(values, nbin, (0, 1))[0] if kind == "events" else values
    return [z2, h + 4 * best - 4, pulse.ef_profile_stat(profile, error)], [4, 2 * best, profile.size - 1]


def stack_batch(name, seed, size=10_000):
    stack = scenarios.STACKS[name](np.random.default_rng(seed), size)
    if isinstance(stack, sp.GaussianProfile):
        # Stingray takes one error and no empty bins: the rms error, and the mean in place of what is missing.
        error = np.sqrt(np.mean(np.ma.masked_invalid(stack.error.value[0]) ** 2))
        theirs = [stingray_logp(np.nan_to_num(row, nan=np.nanmean(row)), "gauss", error) for row in stack.flux.value]
    else:
        theirs = [stingray_logp(row, "binned") for row in (stack.rate * stack.exposure.mean()).value]
    return np.vstack([scenarios.stack_logp(stack), chi2.logsf(*np.moveaxis(theirs, 0, -1))])


def unbinned_batch(name, seed, size=10_000):
    rng, ours, theirs = np.random.default_rng(seed), [], []
    for _ in range(size):
        data, frequency, options = scenarios.UNBINNED[name](rng)
        ours.append(scenarios.unbinned_logp(data, frequency, options))
        if not isinstance(data, tuple) and "weights" not in options:
            theirs.append(stingray_logp(data * frequency % 1, "events"))
    return np.vstack(
        [np.transpose(ours), chi2.logsf(*np.moveaxis(theirs, 0, -1)) if theirs else np.full((3, size), np.nan)]
    )


def single(pool, only=""):
    rows = []
    for names, batch, count in ((scenarios.STACKS, stack_batch, 40), (scenarios.UNBINNED, unbinned_batch, 10)):
        for name in (name for name in names if only in name):
            logp = np.hstack(list(pool.map(batch, [name] * count, range(count))))
            rates = np.mean(logp < np.log(1e-3), axis=1) / 1e-3
            rows.append(
                [name, *("n/a" if np.isnan(row[0]) else f"{rate:.2f}" for rate, row in zip(rates, logp, strict=True))]
            )
            print(rows[-1], flush=True)
    heading = ["noise", "Z²₂", "H", "EF", "Stingray Z²₂", "Stingray H", "Stingray EF"]
    update_table("single", heading, rows, [*scenarios.STACKS, *scenarios.UNBINNED])


def stingray_alarms(name, seed, size):
    """Stingray's search of the same noise, with range × span trials; None where it has no such search."""
    case, rng = scenarios.SEARCHES[name], np.random.default_rng(seed)
    options, found = case.options, []
    if case.gti is None or "statistic" not in options or set(options) & {"fdot", "segment_size", "noise"}:
        return np.empty(0)
    for _ in range(size):
        times = case.draw(rng)
        frequencies = case.run(times).frequency.value
        if options["statistic"] == "ef":
            power, dof = pulse.epoch_folding_search(times, frequencies, nbin=options["nbin"])[1], options["nbin"] - 1
        else:
            power, dof = pulse.z_n_search(times, frequencies, nharm=options["nharm"], nbin=64)[1], 2 * options["nharm"]
        found.append(1 - chi2.cdf(power.max(), dof) ** (np.ptp(frequencies) * np.ptp(times)))
    return np.array(found)


def searches(pool, only="", size=2000):
    rows = []
    for name, case in scenarios.SEARCHES.items():
        if only not in name:
            continue
        ours = np.concatenate(
            list(pool.map(case.false_alarms, (1, 2), [size // (4 if "fddot" in case.options else 1)] * 2))
        )
        theirs = np.concatenate(list(pool.map(stingray_alarms, [name] * 2, (1, 2), [size // 4] * 2)))
        rates = [
            f"{np.mean(p < level) / level:.2f}" if p.size else "n/a" for p in (ours, theirs) for level in (0.1, 0.01)
        ]
        rows.append([name, *rates])
        print(rows[-1], flush=True)
    update_table(
        "searches", ["search", "at 10 %", "at 1 %", "Stingray at 10 %", "Stingray at 1 %"], rows, scenarios.SEARCHES
    )


def limits(pool, runs=200):
    rows, seeds = [], range(SEED, SEED + runs)
    for name in coverage_scenarios.LIMITS:
        ratios = np.array(list(pool.map(partial(coverage_scenarios.limit, name), seeds, chunksize=5)))
        rows.append([name, f"{np.mean(ratios > 1):.1%}", f"{np.median(ratios):.2f}"])
    tightest = list(pool.map(coverage_scenarios.over_the_tightest, seeds[:20]))
    rows.append(["noise alone: worst ratio to the exact limit", "n/a", f"{max(tightest):.2f}"])
    write_table("limits", ["pulsar in", "90 % limit covers", "limit over the truth"], rows)


def red(pool):
    rows = []
    for index in (1.0, 2.0, 3.0):
        runs = [(SEED, 1000, index), (SEED + 1, 200, index, 0.25), (SEED + 2, 20, index, 0.0, "scatter")]
        quiet, pulsed, white = (job.result() for job in [pool.submit(scenarios.red_candidates, *run) for run in runs])
        shares = np.mean(quiet[:, 0] > 0), pulsed[:, 1].mean(), np.mean(white[:, 0] > 0)
        rows.append([f"{index:.0f}", *(f"{share:.1%}" for share in shares)])
    write_table("red", ["index", "false candidate, local", "pulsar found, local", "false candidate, scatter"], rows)


def noises(pool, only=""):
    rows = []
    for name in (name for name in real_noise.NOISES if only in name):
        seeds = range(
            SEED, SEED + (1000 if name == "steady photons" else 100 if "dead" in name or "curve" in name else 400)
        )
        default = list(pool.map(partial(real_noise.false_discovery, name), seeds, chunksize=5))
        white = "poisson" if "curve" not in name else "scatter" if "no errors" in name else "stated"
        textbook = list(pool.map(partial(real_noise.textbook_discovery, name, noise=white), seeds[:20]))
        rows.append([name, len(seeds), f"{np.mean(default):.1%}", f"{np.mean(textbook):.0%}"])
        print(rows[-1], flush=True)
    update_table("noises", ["noise", "searches", "with a discovery", "if taken as white"], rows, real_noise.NOISES)


def sources(pool, only="", size=60):
    rows = []
    for name, (_, right) in real_noise.SOURCES.items():
        if only in name:
            count, warned = np.transpose(
                list(pool.map(partial(real_noise.sources_found, name), range(SEED, SEED + size)))
            )
            rows.append([name, right, f"{np.mean(count == right):.0%}", f"{warned.mean():.0%}"])
            print(rows[-1], flush=True)
    heading = ["source", "pulsars", "runs with that many discoveries", "warned of a drift"]
    update_table("sources", heading, rows, real_noise.SOURCES)


def sensitivity(pool):
    def shares(function, size):
        return np.mean(list(pool.map(function, range(SEED, SEED + size), chunksize=5)), axis=0)

    def row(name, found, needed="n/a"):
        rows.append([name, *(f"{share:.1%}" for share in found), needed])
        print(rows[-1], flush=True)

    rows = []
    row("white noise", shares(real_noise.found_in_white_noise, 300))
    row("dead time, at 10 Hz", shares(real_noise.found_under_dead_time, 40))
    for index, cycles in ((1, 30), (1, 100), (2, 30), (2, 100)):
        found = shares(partial(real_noise.found_in_red_noise, index=index, cycles=cycles), 120)
        needed = np.exp((found[1] - found[0]) * np.ptp(np.log(real_noise.AMPLITUDES)))
        row(f"1/f{'²' * (index == 2)} noise, {cycles} cycles", found, f"{needed:.2f}")
    write_table("sensitivity", ["pulsar in", "found by default", "by the reference", "amplitude needed"], rows)


def amplitudes(pool):
    rng, rows = np.random.default_rng(0), []
    for nbin, amplitude in ((8, 0.03), (8, 0.1), (8, 0.5), (64, 0.03), (64, 0.1)):
        angle = 2 * np.pi * ((np.arange(nbin) + 0.5) / nbin + rng.random((20_000, 1)))
        stack = sp.BinnedPoissonProfile(
            rng.poisson(10_000 / nbin * (1 + amplitude * np.sinc(1 / nbin) * np.cos(angle)))
        )
        value, error = stack.pulsed_fraction()
        shares = np.mean(np.abs(value - amplitude) < error), np.mean(stack.upper_limit(0.9) > amplitude)
        rows.append([nbin, amplitude, f"{np.sqrt(np.mean(value**2)):.4f}", *(f"{share:.1%}" for share in shares)])
    write_table("amplitudes", ["bins", "true fraction", "rms estimate", "its error covers", "90 % limit covers"], rows)


def drizzle(pool):
    rows = []
    for psi in (0.6, 1.0, 2.2, 10.0, 100.0):
        logp = scenarios.stack_logp(scenarios.drizzled(np.random.default_rng(0), 100_000, psi))
        rows.append([psi, *(f"{rate:.2f}" for rate in np.mean(logp < np.log(0.01), axis=1) / 0.01)])
    write_table("drizzle", ["ψ", "Z²₂", "H", "EF"], rows)


def interference(pool):
    rng = np.random.default_rng(0)
    tables = {
        kind: sp.rank([scenarios.candidate_profile(rng, kind) for _ in range(5000)]) for kind in scenarios.CANDIDATES
    }
    write_table(
        "interference", ["candidate", "flagged"], [[kind, f"{t['rfi'].mean():.2%}"] for kind, t in tables.items()]
    )


if __name__ == "__main__":
    every = single, searches, noises, sensitivity, sources, red, amplitudes, drizzle, interference
    every += (limits,)
    parts = {part.__name__: part for part in every}
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers already fill the cores
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as executor:
        for chosen in sys.argv[1:] or parts:
            name, *only = chosen.split(":", 1)
            parts[name](executor, *only)
