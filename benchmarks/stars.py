"""Periods and false alarms of survey light curves, beside Lomb-Scargle: `python benchmarks/stars.py [table ...]`."""

import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise

os.environ["OMP_NUM_THREADS"] = "1"  # every time here is for one core

import nifty_ls
import numpy as np
import star_scenarios as made
from astropy.timeseries import LombScargle, LombScargleMultiband
from report import write_table

import stingray_profiles as sp

RUNS = 400
MOST_MULTIBAND_TRIALS = 250_000  # LombScargleMultiband takes many seconds for each star beyond this.
BANDS_OF_CONFIDENCE = 0, 0.5, 0.8, 0.95, 1


def ours(star):
    return sp.search_each([star.data], *star.range, workers=1)[0]


def _grid(star):
    return {
        "minimum_frequency": 1 / star.searched[1],
        "maximum_frequency": 1 / star.searched[0],
        "samples_per_peak": 10,
    }


def _trials(star):
    return 10 * np.ptp(star.time) / star.searched[0]


def _centred(star):
    """With each band's mean taken off, for the methods that know no bands."""
    if star.band is None:
        return star.mag
    labels = np.unique(star.band, return_inverse=True)[1]
    return star.mag - (np.bincount(labels, star.mag / star.error**2) / np.bincount(labels, star.error**-2))[labels]


def lomb_scargle(star):
    frequency, power = LombScargle(star.time, _centred(star), star.error).autopower(**_grid(star))
    return frequency[np.nanargmax(power)]


def multiband(star):
    frequency, power = LombScargleMultiband(star.time, star.mag, star.band, star.error).autopower("fast", **_grid(star))
    return frequency[np.nanargmax(power)]


def nifty(star):
    low, high = 1 / star.searched[1], 1 / star.searched[0]
    size = int(10 * (high - low) * np.ptp(star.time))
    found = nifty_ls.lombscargle(star.time, _centred(star), star.error, fmin=low, fmax=high, Nf=size, nthreads=1)
    return found.freq()[np.nanargmax(found.power)]


def _measure(star):
    """Each method's result and its seconds."""
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method in (lambda star: dict(ours(star)), lomb_scargle, multiband, nifty):
            start = time.perf_counter()
            is_skipped = method is multiband and (star.band is None or _trials(star) > MOST_MULTIBAND_TRIALS)
            result = None if is_skipped else method(star)
            found.append((result, time.perf_counter() - start))
    return found


def share(values):
    return f"{100 * np.mean(values):.1f} %" if len(values) else "n/a"


def periods(pool):
    rng = np.random.default_rng(20)
    sets = {
        "Stripe 82, g band": made.stripe82(),
        "Stripe 82, one band a night": made.stripe82_by_night(),
        "ASAS, eight classes": made.asas(),
        "Crater II, four nights": made.dwarfs("crater"),
        "Sculptor, runs over 24 years": made.dwarfs("sculptor"),
        "simulated Cepheids": [made.cepheid(rng) for _ in range(200)],
        "200 points, 0.1 to 100 d": [made.pulsating(rng) for _ in range(40)],
        "simulated narrow eclipses": [made.eclipsing(rng) for _ in range(100)],
    }
    compared, judged = [], []
    for name, stars in sets.items():
        found, cells = list(pool.map(_measure, stars, chunksize=8)), []
        rows = [each[0][0] for each in found]
        for method in zip(*found, strict=True):
            results, seconds = zip(*method, strict=True)
            frequencies = [each["frequency"].value if isinstance(each, dict) else each for each in results]
            right = all(each is not None for each in results) and [
                star.has(f) for star, f in zip(stars, frequencies, strict=True)
            ]
            cells.append(f"{share(right)}, {1e3 * np.median(seconds):.0f} ms" if right else "")
        compared.append([f"{name} ({len(stars)})", *cells])
        right = np.array([star.has(row["frequency"].value) for star, row in zip(stars, rows, strict=True)])
        band = np.searchsorted(BANDS_OF_CONFIDENCE[1:-1], [row["confidence"] for row in rows])
        counts = (f"{right[band == number].sum()} of {np.sum(band == number)}" for number in range(4))
        judged.append([name, share([row["logp"] < np.log(0.01) for row in rows]), *counts])
    write_table("periods", ["stars", "this package", "LombScargle", "LombScargleMultiband", "nifty-ls"], compared)
    bands = (f"right at {low} to {high}" for low, high in pairwise(BANDS_OF_CONFIDENCE))
    write_table("confidence", ["stars", "detected", *bands], judged)


def _pvalue(star):
    """The p-value of the most significant row, or 1 if none is below 10 %."""
    with warnings.catch_warnings(action="ignore", category=sp.ProfilesWarning):
        table = sp.find_candidates(star.data, *star.range, max_pvalue=0.1, workers=1)
    return float(np.exp(np.min(table["logp"].data, initial=0.0)))


def noise(pool):
    rng, real = np.random.default_rng(22), made.stripe82() + made.asas()
    sets = {name: [made.constant(rng, kind) for _ in range(RUNS)] for name, kind in made.NOISES.items()}
    sets["a walk, and five points a night that share an offset"] = [made.with_offsets(rng) for _ in range(RUNS)]
    sets["real variables, shuffled"] = [made.shuffled(rng, star) for star in 2 * real]
    rows = []
    for name, stars in sets.items():
        chance = np.array(list(pool.map(_pvalue, stars, chunksize=8)))
        assert np.isfinite(chance).all()
        rows.append([name, len(stars), share(chance < 0.1), share(chance < 0.01)])
    write_table("stars_noise", ["noise", "stars", "p below 10 %", "p below 1 %"], rows)


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for table in sys.argv[1:] or ("periods", "noise"):
            {"periods": periods, "noise": noise}[table](workers)
