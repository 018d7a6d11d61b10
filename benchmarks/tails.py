"""The tails of Z² and H for few photons: python benchmarks/tails.py [check | fit]

`fit` prints the coefficients of stats/few_photons.py. `check` tests the public p-values on other simulations.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from report import write_table
from scipy.optimize import least_squares
from splitting import tail

from stingray_profiles.inputs import prepare
from stingray_profiles.stats import few_photons
from stingray_profiles.stats.distributions import chi2_logsf, h_logsf

WEIGHTS = {
    "equal": lambda rng, size: np.ones(size),
    "uniform": lambda rng, size: rng.random(size),
    "squared": lambda rng, size: rng.random(size) ** 2,
    "mostly small": lambda rng, size: rng.beta(0.4, 2, size),  # as Fermi's are
}


def asymptotic(statistic, nharm, levels):
    return h_logsf(levels, nharm) if statistic == "h" else chi2_logsf(levels, 2 * nharm)


def _simulated(case):
    """Rows of (harmonics, photons, asymptotic −log p, true −log p, its error)."""
    statistic, nharm, size = case
    population = int(np.clip(1.2e5 / size**0.8 / (1 + nharm / 20), 400, 8000)) * (1 + (case[:2] == ("h", 20)))
    levels, logp = tail(statistic, nharm, np.ones(size), 1e-20, population, seed=size + nharm)
    error = np.sqrt(8 * np.arange(1, logp.size + 1) / population + 0.004)
    rows = np.column_stack(np.broadcast_arrays(nharm, size, -asymptotic(statistic, nharm, levels), -logp, error))
    # Near its largest possible value, the statistic's tail falls off a cliff that no cubic follows.
    return rows[(-logp > few_photons.SHALLOWEST) & (-logp < few_photons.DEEPEST) & (levels < 0.3 * 2 * size * nharm)]


def fit(pool):
    for statistic in few_photons.COEFFICIENTS:
        cases = product([statistic], (2, 3, 5, 10, 20, 40), (12, 18, 25, 35, 50, 80, 120, 200, 400, 800, 1600))
        data = np.vstack(list(pool.map(_simulated, cases))).T
        start = np.append(-2.0, np.zeros(len(few_photons.TERMS) - 1))
        print(statistic, least_squares(_misses, start, args=data).x.round(3).tolist())


def _misses(coefficients, nharm, size, stated, true, error):
    here, further = (t * (1 + np.exp(few_photons.terms(t, size, nharm) @ coefficients)) for t in (true, 1.01 * true))
    return (here - np.maximum(stated, true)) / np.maximum((further - here) / (0.01 * true), 1) / error


def true_over_stated(statistic, nharm, size, weights, population, seed=12345):
    """Down to 1e-10: the true chance of each level, over the asymptotic p-value and over ours."""
    values = WEIGHTS[weights](np.random.default_rng(seed), size)
    levels, logp = tail(statistic, nharm, values, 1e-10, population, seed)
    stated, photons = asymptotic(statistic, nharm, levels), prepare(np.arange(size), weights=values).counts
    return np.exp(logp - stated), np.exp(logp - few_photons.few_photons_logp(stated, statistic, nharm, photons))


def _row(case):
    statistic, nharm, size, weights = case
    before, after = true_over_stated(*case, population=int(np.clip(3e6 / size, 4000, 12_000)))
    name = "H" if statistic == "h" else f"Z² with {nharm} harmonics"
    return [
        name,
        size,
        weights,
        f"{before[-1]:.2g}".replace("+0", "").replace("+", ""),
        f"{after[-1]:.2f}",
        f"{after.min():.2f} to {after.max():.2f}",
    ]


def check(pool):
    cases = [("h", 20, size, "equal") for size in (50, 70, 120, 300, 1000, 3000)]
    cases += [("h", 20, size, weights) for weights in list(WEIGHTS)[1:] for size in (50, 150, 600)]
    cases += [("z2n", 2, 50, "equal"), ("z2n", 8, 100, "equal"), ("z2n", 8, 100, "squared")]
    heading = ["statistic", "photons", "weights", "asymptotic at 1e-10", "ours at 1e-10", "ours from 0.2 down"]
    write_table("tails", heading, list(pool.map(_row, cases)))


if __name__ == "__main__":
    with ProcessPoolExecutor() as executor:
        {"check": check, "fit": fit}[sys.argv[1] if sys.argv[1:] else "check"](executor)
