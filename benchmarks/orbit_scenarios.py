"""Simulated pulsars in binaries, for the benchmarks and the tests."""

import warnings
from dataclasses import replace

import numpy as np

import stingray_profiles as sp
from stingray_profiles.orbits.fit import trial_of
from stingray_profiles.orbits.space import NAMES
from stingray_profiles.searches.orbits import orbit_options, orbit_sources

WHOLE = np.array([[0.0, 1000.0]])
GAPPED = np.arange(5)[:, None] * 220.0 + [0, 120]
# Ranges for pulsars of 9.9 to 10.1 Hz, with their good time.
SPACES = {
    "node alone, 3 orbits": ({"period": 330.0, "asini": 0.3}, WHOLE),
    "node alone, a tenth of an orbit": ({"period": 1e4, "asini": 15.0}, WHOLE),
    "period alone, node 100 orbits before": ({"period": (300.0, 330.0), "asini": 0.05, "tasc": -3e4}, WHOLE),
    "asini and node, through gaps": ({"period": 470.0, "asini": (0.0, 0.12)}, GAPPED),
    "node alone, through gaps": ({"period": 275.0, "asini": 0.3}, GAPPED),
    "all three, 2 to 3 orbits": ({"period": (330.0, 500.0), "asini": (0.0, 0.08)}, WHOLE),
    "all three, 0.3 to 1.2 orbits": ({"period": (850.0, 3400.0), "asini": (0.0, 0.25)}, WHOLE),
    "all three, under a fifth of an orbit": ({"period": (5e3, 2e4), "asini": (0.0, 8.0)}, WHOLE),
    "all three and fdot, through gaps": (
        {"period": (600.0, 900.0), "asini": (0.0, 0.08), "fdot": (-3e-6, 3e-6)},
        GAPPED,
    ),
}
BAND = (9.9, 10.1)


def photons(rng, size, gti, frequency=1.0, pulsed=0.0, orbit=(0.0, 1.0, 0.0, 0.0)):
    """A sinusoid in a circular orbit of (fdot, period, asini, tasc). The frequency holds at the middle."""
    lengths, (fdot, period, asini, tasc) = np.diff(gti)[:, 0], orbit
    row = rng.choice(len(gti), int(size * (1 + pulsed)), p=lengths / lengths.sum())
    times = emitted = gti[row, 0] + lengths[row] * rng.random(row.size)
    for _ in range(6):
        emitted = times - asini * np.sin(2 * np.pi * (emitted - tasc) / period)
    since = emitted - (gti[0, 0] + gti[-1, 1]) / 2
    shape = 1 + pulsed * np.cos(2 * np.pi * (frequency * since + fdot * since**2 / 2 + rng.random()))
    return np.sort(times[rng.uniform(0, 1 + pulsed, row.size) < shape])


def any_orbit(rng, ranges):
    """Uniform in each range."""
    fdot, period, asini = (rng.uniform(*np.broadcast_to(ranges.get(name, 0.0), 2)) for name in NAMES[:3])
    return fdot, period, asini, ranges.get("tasc", rng.uniform(0, period))


def search_of(times, band, ranges, gti, **more):
    """What `search_orbits` runs, before it has run."""
    given = {"fmin": band[0], "fmax": band[1], "gti": gti, "epoch": (gti[0, 0] + gti[-1, 1]) / 2, "workers": 1}
    given |= {"statistic": "z2n", "nharm": None, "executor": None, "exposure": True, "tasc": None, "fdot": None}
    options = orbit_options(given := given | ranges | more)
    return orbit_sources(options.prepared(times), options, given, None)[0]


def mean_loss(rng, ranges, gti, runs):
    """The share of a bright pulsar's power that the best trial of the grid lacks: mean, most, and the bank's size."""

    losses, middle = [], (gti[0, 0] + gti[-1, 1]) / 2
    search = search_of(photons(rng, 4000, gti), BAND, ranges, gti)
    for _ in range(runs):
        frequency, orbit = rng.uniform(*BAND), any_orbit(rng, ranges)
        engine = search_of(
            photons(rng, 4000, gti, frequency, 1.0, orbit), BAND, {"period": 1e3, "asini": 1e-9}, gti
        ).plan.engine
        row, column = np.divmod(search.nominator.scan(engine, repr(orbit)).index[0], search.nominator.grid.shape[1])
        found = np.append(search.nominator.grid.frequency[np.array([column])], search.nominator.grid.orbits[row])
        true = np.array([frequency, *orbit[:3], orbit[3] - middle])
        ours, whole = engine.at([trial_of(found), trial_of(true)])[0]
        losses.append(1 - ours / whole)
    return np.mean(losses), np.max(losses), len(search.nominator.grid.orbits)


def chances_of_noise(seed, name, runs):
    """The p-value of the highest peak in each of so many sets of white noise. The bank is made once."""
    rng, (ranges, gti) = np.random.default_rng(seed), SPACES[name]
    search, chances = search_of(photons(rng, 4000, gti), BAND, ranges, gti), []
    model, (series,) = search.plan.false_alarms(refined=True), search.plan.engine.segments
    for number in range(runs):
        engine = replace(search.plan.engine, segments=(replace(series, time=photons(rng, 4000, gti) - gti.mean()),))
        best = search.nominator.fits(engine, search.nominator.scan(engine, str(number)), [], lambda power: True)[0]
        chances.append(np.exp(model.logp(engine.at([trial_of(best.vector)])[0][0])))
    return chances


def pulls(seed, name, runs, pulsed=0.3):
    """For pulsars that are found: whether each is constrained, and its misses in standard errors."""
    rng, (ranges, gti), found = np.random.default_rng(seed), SPACES[name], []
    for _ in range(runs):
        frequency, (fdot, period, asini, tasc) = rng.uniform(9.92, 10.08), any_orbit(rng, ranges)
        times = photons(rng, 4000, gti, frequency, pulsed, (fdot, period, asini, tasc))
        with warnings.catch_warnings(action="ignore"):
            table = sp.search_orbits(times, *BAND, **ranges, gti=gti, epoch=gti.mean(), workers=1)
        row, names = table[0], ("frequency", "orbital_period", "asini", "tasc")
        truth = frequency, period, asini, tasc + period * np.rint((row["tasc"].value - tasc) / period)
        errors = np.array([row[f"{name}_err"].value or np.nan for name in names])
        found.append(
            [len(table), row["constrained"], *(np.array([row[name].value for name in names]) - truth) / errors]
        )
    return found
