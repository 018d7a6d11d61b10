"""Seeded noise and signals for the calibrations. The tests run the same ones, with fewer draws."""

import warnings
from dataclasses import dataclass

import numpy as np

import stingray_profiles as sp
from stingray_profiles.inputs import prepare
from stingray_profiles.profiles.folding import Phased
from stingray_profiles.profiles.functions import judged, profile_around
from stingray_profiles.searches.periodogram import false_alarms_of, parts_of

WHOLE = np.array([[0.0, 1000.0]])
ORBITS = np.array([[start, start + 70.0] for start in np.arange(0.0, 1000.0, 130.0)])
SNAPSHOTS = np.array([[0.0, 30.0], [970.0, 1000.0]])


def photons(rng, size, gti=WHOLE, frequency=1.0, amplitude=0.0, fdot=0.0, width=None, fddot=0.0):
    """Times in the GTIs at the rate 1 + amplitude × cos(phase) or, with a width, that share in a Gaussian pulse."""
    length, kept = np.diff(gti)[:, 0], np.empty(0)
    while kept.size < size:
        which = rng.choice(length.size, size, p=length / length.sum())
        time = gti[which, 0] + length[which] * rng.random(size)
        if amplitude:
            elapsed = time - gti[[0, -1], [0, 1]].mean()
            phase = (frequency * elapsed + fdot * elapsed**2 / 2 + fddot * elapsed**3 / 6 + 0.5) % 1 - 0.5
            if width is None:
                rate, top = 1 + amplitude * np.cos(2 * np.pi * phase), 1 + amplitude
            else:
                peak = amplitude / (width * np.sqrt(2 * np.pi))
                rate, top = 1 - amplitude + peak * np.exp(-0.5 * (phase / width) ** 2), 1 - amplitude + peak
            time = time[rng.uniform(0, top, size) < rate]
        kept = np.append(kept, time)
    return np.sort(kept[:size])


def nights(size, seed=0):
    """Times and errors of a survey: 'days' of 10 s, a third of each dark, in three seasons."""
    rng = np.random.default_rng(seed)
    days = np.arange(100)[np.arange(100) % 36 < 24]
    return np.sort(10 * (rng.choice(days, size) + rng.uniform(0, 0.3, size))), rng.uniform(1, 3, size)


def red_noise(rng, size, index=2.0, knee=0.02):
    """Unit white noise plus a power law that equals it at `knee` cycles a sample."""
    frequency = np.fft.rfftfreq(8 * size)[1:]
    spectrum = np.fft.rfft(rng.normal(size=8 * size))[1:] * np.sqrt(1 + (knee / frequency) ** index)
    return np.fft.irfft(np.append(0, spectrum))[:size]


def _gaussian(errors):
    return lambda rng, size: sp.GaussianProfile(
        100 + np.nan_to_num(errors, posinf=0) * rng.normal(size=(size, errors.size)), errors
    )


def _counts(exposure, total=1000):
    return lambda rng, size: sp.BinnedPoissonProfile(
        rng.multinomial(total, exposure / exposure.sum(), size), exposure=exposure
    )


def _weighted(rng, size, total=1000, nbin=32):
    weights = rng.random((size, total)) ** 2
    index = (rng.integers(nbin, size=(size, total)) + nbin * np.arange(size)[:, None]).ravel()
    counts, variance = (
        np.bincount(index, part.ravel(), size * nbin).reshape(size, nbin) for part in (weights, weights**2)
    )
    return sp.BinnedPoissonProfile(counts, variance=variance)


def _sparse_errors():
    time, error = nights(80)
    return sp.fold((time, np.zeros(80), error), 0.1013, 64).error.value


# Each gives a stack of profiles of noise.
STACKS = {
    "equal errors, 64 bins": _gaussian(np.ones(64)),
    "errors that differ tenfold": _gaussian(np.geomspace(1, 10, 64)),
    "one bin in 32 with a tenfold error": _gaussian(np.where(np.arange(32) == 8, 10.0, 1.0)),
    "uneven sampling, empty bins": lambda rng, size: _gaussian(_sparse_errors())(rng, size),
    "8 Gaussian bins": _gaussian(np.ones(8)),
    "1,000 photons, 8 bins": _counts(np.ones(8)),
    "1,000 photons, 16 bins": _counts(np.ones(16)),
    "1,000 photons, 64 bins": _counts(np.ones(64)),
    "1,000 photons, exposure varying threefold": _counts(2 + np.cos(np.linspace(0, 2 * np.pi, 32, endpoint=False))),
    "1,000 photons, exposure varying tenfold": _counts(np.geomspace(1, 10, 64)),
    "1,000 weighted photons, 32 bins": _weighted,
}

_SURVEY = nights(50)
# Each gives data, a frequency and the options for one draw.
UNBINNED = {
    "unbinned, 1,000 photons, period near a GTI's length": lambda rng: (
        photons(rng, 1000, ORBITS[:3]),
        1 / 85,
        {"gti": ORBITS[:3]},
    ),
    "unbinned, 1,000 weighted photons": lambda rng: (
        photons(rng, 1000),
        1.0,
        {"gti": WHOLE, "weights": rng.random(1000) ** 2},
    ),
    "unbinned, 50 points, noise from their scatter": lambda rng: ((_SURVEY[0], rng.normal(size=50)), 0.737, {}),
}


def stack_logp(profile):
    return np.array([profile.z2n(2).logp, profile.htest().logp, profile.ef().logp])


def unbinned_logp(data, frequency, options):
    """The textbook p-values, which need no measured noise. EF has no unbinned form, so it is that of 16 bins."""
    phased = Phased.of(prepare(data, **options), frequency, 20)
    tests = [judged(phased, statistic, nharm, True, [None]) for statistic, nharm in (("z2n", 2), ("h", 20))]
    return [result.logp for result in (*tests, profile_around(phased.bins(16, True)).ef())]


def white_false_alarms(periodogram):
    """What its false-alarm functions use, without the time that they take to check the noise."""
    return false_alarms_of(*parts_of(periodogram))


@dataclass(frozen=True)
class Search:
    """A search of noise: photons in `gti`, or `points` of a survey."""

    options: dict
    gti: np.ndarray | None = None
    points: int = 300
    band: tuple = (1.0, 1.2)
    errors: bool = True

    def draw(self, rng):
        if self.gti is not None:
            return photons(rng, 2000, self.gti)
        time, error = nights(self.points)
        return (time, error * rng.normal(size=time.size), error) if self.errors else (time, rng.normal(size=time.size))

    def run(self, data):
        return sp.search(data, *self.band, gti=self.gti, workers=1, **self.options)

    def false_alarms(self, seed, size):
        """The false-alarm probability that each draw's own periodogram gives its highest power."""
        rng = np.random.default_rng(seed)
        found = (self.run(self.draw(rng)) for _ in range(size))
        return np.array([np.exp(white_false_alarms(each).logp(each.power.max())) for each in found])


_Z1, _Z2, _Z8 = ({"statistic": "z2n", "nharm": n} for n in (1, 2, 8))
_EF, _NARROW, _FDOT = {"statistic": "ef", "nbin": 16}, (1.0, 1.03), {"fdot": (-2e-5, 2e-5)}
_FDDOT = {"fdot": (-1e-5, 1e-5), "fddot": (-1e-7, 1e-7)}
SEARCHES = {
    "Z²₁, fine grid": Search(_Z1 | {"oversample": 20}, WHOLE),
    "Z²₂, default grid": Search(_Z2, WHOLE),
    "Z²₂, coarse grid": Search(_Z2 | {"oversample": 1}, WHOLE),
    "Z²₂, orbital gaps": Search(_Z2, ORBITS),
    "Z²₂, two distant snapshots": Search(_Z2, SNAPSHOTS),
    "Z²₈, orbital gaps": Search(_Z8, ORBITS, band=(1.0, 1.1)),
    "Z²₁, nightly survey": Search(_Z1, band=(0.01, 0.5)),
    "Z²₂, nightly survey": Search(_Z2, band=(0.01, 0.5)),
    "Z²₂, 50 points, noise from their scatter": Search(_Z2, points=50, errors=False),
    "H, default grid": Search({}, WHOLE, band=_NARROW),
    "H, coarse grid": Search({"oversample": 2}, WHOLE),
    "H, orbital gaps": Search({}, ORBITS, band=_NARROW),
    "H, two distant snapshots": Search({"oversample": 40}, SNAPSHOTS, band=(1.0, 1.06)),
    "H, nightly survey, four octaves": Search({"oversample": 30}, band=(0.005, 0.08)),
    "H, 50 points, noise from their scatter": Search({}, points=50, band=_NARROW, errors=False),
    "EF, default grid": Search(_EF, WHOLE, band=(1.0, 1.1)),
    "EF, coarse grid": Search(_EF | {"oversample": 2}, WHOLE),
    "EF, very fine grid, orbital gaps": Search(_EF | {"oversample": 200}, ORBITS, band=(1.0, 1.02)),
    "EF, nightly survey": Search(_EF, band=(1.0, 1.1)),
    "Z²₂ with derivatives": Search(_Z2 | _FDOT, WHOLE, band=_NARROW),
    "Z²₂ with derivatives, orbital gaps": Search(_Z2 | _FDOT, ORBITS, band=_NARROW),
    "H (5 harmonics) with derivatives": Search({"nharm": 5, "fdot": (-5e-6, 5e-6)}, WHOLE, band=(1.0, 1.02)),
    "Z²₁ with two derivatives": Search(_Z1 | _FDDOT, WHOLE, band=(1.0, 1.01)),
    "Z²₂ with two derivatives, orbital gaps": Search(_Z2 | _FDDOT | {"oversample": 6}, ORBITS, band=(1.0, 1.01)),
    "EF with derivatives": Search(_EF | {"fdot": (-3e-6, 3e-6)}, WHOLE, band=(1.0, 1.01)),
    "Z²₂, 10 segments": Search(_Z2 | {"segment_size": 100}, WHOLE, band=(1.0, 2.0)),
    "H, 5 segments": Search({"segment_size": 200, "oversample": 30}, WHOLE, band=(1.0, 1.1)),
    "EF, 5 segments": Search(_EF | {"segment_size": 200}, WHOLE, band=(1.0, 1.3)),
    "Z²₂, local noise": Search(_Z2 | {"noise": "local"}, ORBITS),
}


def _survey_signal(rng):
    time, error = nights(100)
    return time, 2 * np.cos(2 * np.pi * (1.1 * time + rng.random())) + error * rng.normal(size=100), error


# Each gives data and the options of a search for a signal at 1.1 Hz.
_AT = {"gti": ORBITS, "epoch": 490.0}


def _flickering(rng):
    """Return the photons of a steady pulsar whose brightness flickers by 40 % rms, with a 1/f spectrum."""
    times, frequency = photons(rng, 12_000, ORBITS, 1.1, 0.5), np.arange(1, 8193)
    wander = np.fft.irfft(np.append(0, frequency**-0.5) * np.fft.rfft(rng.normal(size=16_384)))
    rate = np.exp(0.4 * wander / wander.std())[(times / ORBITS[-1, 1] * 16_383).astype(int)]
    return times[rng.uniform(0, rate.max(), times.size) < rate]


SIGNALS = {
    "faint sinusoid, Z²₂": (lambda rng: photons(rng, 2000, ORBITS, 1.1, 0.25), _Z2 | _AT),
    "faint sinusoid, H": (lambda rng: photons(rng, 2000, ORBITS, 1.1, 0.25), _AT),
    "bright narrow pulse, H": (lambda rng: photons(rng, 2000, ORBITS, 1.1, 0.5, width=0.03), _AT),
    "sinusoid that flickers, H": (_flickering, _AT),
    "100 points of a survey, H": (_survey_signal, {}),
    "sinusoid with a derivative, Z²₂": (
        lambda rng: photons(rng, 2000, ORBITS, 1.1, 0.35, 2e-6),
        _Z2 | _AT | {"fdot": (-1e-5, 1e-5)},
    ),
    "sinusoid with two derivatives, Z²₁": (
        lambda rng: photons(rng, 2000, ORBITS, 1.1, 0.4, 2e-6, fddot=2e-8),
        _Z1 | _AT | _FDDOT,
    ),
}


def covered(name, seed, size, noise=None):
    """Whether the errors of the frequency and of each searched derivative covered the truth, for each draw."""
    (draw, options), rng, hits = SIGNALS[name], np.random.default_rng(seed), []
    for _ in range(size):
        row = sp.search(draw(rng), 1.095, 1.105, workers=1, noise=noise, **options).candidates(0.1)[:1]
        truth = {"frequency": 1.1} | {key: value for key, value in (("fdot", 2e-6), ("fddot", 2e-8)) if key in options}
        hits += zip(*(abs(row[key].value - truth[key]) < row[f"{key}_err"].value for key in truth), strict=True)
    return np.array(hits)


def red_candidates(seed, size, index, amplitude=0.0, noise="local"):
    """For each draw of red noise with a pulsar at 0.2 Hz: how many discoveries there are, and if it is one."""
    rng, time, found = np.random.default_rng(seed), np.arange(4096.0), []
    for _ in range(size):
        flux = red_noise(rng, time.size, index) + amplitude * np.cos(0.4 * np.pi * time)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.ProfilesWarning)
            table = sp.search((time, flux), 0.001, 0.24, statistic="z2n", noise=noise, workers=1).candidates()
        new = table["frequency"].value[table["harmonic_of"] < 0]
        found.append((new.size, np.any(np.abs(new - 0.2) < 3e-4)))
    return np.array(found)


def drizzled(rng, size, psi, nbin=64):
    """A stack of drizzled folds of white noise, drawn from their exact covariance."""
    samples, frequency = int(12 * nbin * max(psi, 1)), 1 / (psi * nbin * 1.00317)
    edges = np.arange(samples + 1) * frequency * nbin
    # How much of each sample lies in each bin: differences of the time spent in that bin so far.
    spent = edges[:, None] // nbin + np.clip(edges[:, None] % nbin - np.arange(nbin), 0, 1)
    share = np.diff(spent, axis=0) / (frequency * nbin)
    weight = share.sum(axis=0)
    values, vectors = np.linalg.eigh(share.T @ share)
    flux = rng.normal(size=(size, nbin)) @ (vectors * np.sqrt(np.maximum(values, 0))).T / weight
    return sp.GaussianProfile(flux, weight**-0.5, samples_per_bin=1 / (frequency * nbin))


def candidate_profile(rng, kind):
    """A radio candidate of 64 to 1,024 bins, whose signal adds 100 to 1e5 to χ² beyond three noise sigmas."""
    nbin = int(rng.choice([64, 128, 256, 1024]))
    fine = (np.arange(8 * nbin) + 0.5) / (8 * nbin)

    def pulse(centre, fwhm):
        return np.exp(-0.5 * (((fine - centre + 0.5) % 1 - 0.5) / (fwhm / 2.355)) ** 2)

    def unit(shape):
        binned = shape.reshape(nbin, 8).mean(axis=1)
        return (binned - binned.mean()) / np.linalg.norm(binned - binned.mean())

    shape = pulse(rng.random(), 10 ** rng.uniform(-2.5, -0.7))
    if kind == "pulsar with three components":
        shape += sum(rng.uniform(0.2, 1) * pulse(rng.random(), 10 ** rng.uniform(-2.3, -1)) for _ in range(2))
    wave = np.sign(np.sin(2 * np.pi * (rng.integers(21, min(nbin // 2, 100)) * fine + rng.random())))
    shapes = {
        "noise": 0 * unit(wave),
        "fast square wave": unit(wave),
        "square wave over a pulse": (unit(wave) + unit(shape)) / 2**0.5,
    }
    power = 10 ** rng.uniform(2, 5) + 3 * np.sqrt(2 * nbin)
    return sp.GaussianProfile(np.sqrt(power) * shapes.get(kind, unit(shape)) + rng.normal(size=nbin), 1.0)


CANDIDATES = ("noise", "pulsar", "pulsar with three components", "fast square wave", "square wave over a pulse")
