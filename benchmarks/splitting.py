"""The far tail of Z² and H for few photons, by importance splitting. It shares no code with the package.

A population of photon lists is cut to its highest fifth, copied back to size, and stirred by redrawing single
photons without falling below the cut. Each round goes five times further into the tail (subset simulation:
Au & Beck 2001, Probabilistic Engineering Mechanics 16, 263).
"""

import numba
import numpy as np

KEPT = 0.2
_GRID = 4096  # phases, far finer than any harmonic


@numba.njit(fastmath=True)
def _statistic(sums, h):
    running, best = 0.0, 0.0
    for k in range(sums.size // 2):
        running += sums[2 * k] ** 2 + sums[2 * k + 1] ** 2
        best = max(best, running - 4.0 * k)
    return best if h else running


@numba.njit(fastmath=True)
def _stir(phases, weights, waves, h, floor, sweeps, rng):
    values, sums, moved = np.empty(len(phases)), np.empty(waves.shape[1]), np.empty(waves.shape[1])
    for row, own in enumerate(phases):
        sums[:] = 0.0
        for photon, phase in enumerate(own):
            for k in range(sums.size):
                sums[k] += weights[photon] * waves[phase, k]
        for step in range(sweeps * own.size):
            photon, new = step % own.size, int(rng.random() * _GRID)
            for k in range(sums.size):
                moved[k] = sums[k] + weights[photon] * (waves[new, k] - waves[own[photon], k])
            if _statistic(moved, h) > floor:
                sums, moved, own[photon] = moved, sums, new
        values[row] = _statistic(sums, h)
    return values


def tail(statistic, nharm, weights, deepest, population=2000, seed=0):
    """Levels of the statistic, and the log of the chance that noise passes each, down to `deepest`."""
    rng, h = np.random.default_rng(seed), statistic == "h"
    waves = np.exp(2j * np.pi * np.outer(np.arange(_GRID) / _GRID, np.arange(1, nharm + 1))).view(float)
    weights = weights * np.sqrt(2 / np.sum(weights**2))
    sweeps = int(np.clip(40 / np.sqrt(weights.size), 2, 10))  # few photons take large steps, and most are refused
    phases = rng.integers(_GRID, size=(population, weights.size), dtype=np.int16)
    values, levels = _stir(phases, weights, waves, h, 0.0, 0, rng), []
    while len(levels) * np.log(KEPT) > np.log(deepest):
        order = np.argsort(values)[::-1]
        kept = round(KEPT * population)
        levels.append(values[order[kept]])
        phases = phases[np.resize(order[:kept], population)]
        values = _stir(phases, weights, waves, h, levels[-1], sweeps, rng)
    return np.array(levels), np.log(KEPT) * np.arange(1, len(levels) + 1)
