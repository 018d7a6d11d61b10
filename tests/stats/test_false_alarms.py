"""Each correction to Rice's formula, where it matters, against searches of noise that share no code with it."""

import numpy as np
import pytest
from helpers import noiseless
from scipy import integrate, special

import stingray_profiles as sp
from stingray_profiles.stats import false_alarms
from stingray_profiles.stats.counting import counts_needed

pytestmark = noiseless


def highest_powers(rng, phase, nharm, h, draws, segments=1, scatter=False, step=2000):
    """Of white noise at these phases (trials by points), by projecting it on an orthonormal basis at each trial."""
    waves = np.exp(2j * np.pi * phase[..., None] * np.arange(1, nharm + 1)).view(float)
    basis = np.linalg.qr(waves - waves.mean(axis=1, keepdims=True))[0]
    basis = basis.transpose(2, 0, 1).reshape(nharm, -1, phase.shape[1]).astype("f4")

    def powers():
        noise, running, best = rng.standard_normal((phase.shape[1], step), "f4"), 4.0 * h, -np.inf
        noise /= noise.std(axis=0, ddof=1) if scatter else 1
        for harmonic in basis:
            running = running + np.square(harmonic @ noise).reshape(2, -1, step).sum(axis=0) - 4 * h
            best = np.maximum(best, running) if h else running
        return best

    return np.concatenate([sum(powers() for _ in range(segments)).max(axis=0) / segments for _ in range(draws // step)])


def stated_over_true(rng, time, low, high, draws, chance=0.1, **options):
    """The false-alarm probability that we give to the level which noise passes with `chance`, over that chance."""
    found = sp.search((time, np.zeros(time.size), 1.0), low, high, noise="stated", **options)
    t = time - found.epoch.value
    f, fdot, fddot = (
        each.reshape(-1, 1) for each in np.meshgrid(found.frequency.value, found.fdot.value, found.fddot.value)
    )
    powers = highest_powers(
        rng, f * t + fdot * t**2 / 2 + fddot * t**3 / 6, options["nharm"], found.statistic == "h", draws
    )
    return found.false_alarm_probability(np.quantile(powers, 1 - chance)) / chance


def test_the_exponent_of_ties_gives_a_smooth_peak_the_size_of_rice():
    size = 2 * integrate.quad(lambda x: (2 * special.ndtr(-x)) ** false_alarms._TIE_EXPONENT, 0, np.inf)[0]
    assert size == pytest.approx(np.sqrt(np.pi / 2), rel=0.005)


def test_a_comb_of_side_lobes_counts_as_one_peak(rng):
    time = np.sort(np.append(rng.uniform(0, 20, 150), rng.uniform(980, 1000, 150)))
    assert 0.83 < stated_over_true(rng, time, 1.0, 1.4, 20_000, statistic="z2n", nharm=1) < 1.15  # exponent 1: 0.75


@pytest.mark.slow
def test_h_at_a_frequency_and_at_its_multiples_counts_once():
    rng = np.random.default_rng(1)
    assert 0.9 < stated_over_true(rng, np.sort(rng.uniform(0, 10, 300)), 0.4, 4, 60_000, nharm=6) < 1.16  # else 1.21


def test_peaks_come_together_in_few_points(rng):
    time = np.sort(rng.uniform(0, 100, 30))
    assert 0.9 < stated_over_true(rng, time, 1, 5, 10_000, statistic="z2n", nharm=2) < 1.5  # else 3


def test_false_alarms_stay_certain_in_few_points(rng):
    time = np.sort(rng.uniform(0, 100, 50))
    assert stated_over_true(rng, time, 1, 30, 2000, chance=0.99, statistic="z2n", nharm=2) > 0.98  # no floor: 0.94


def test_a_high_peak_moves_slowly_where_it_sets_the_scatter(rng):
    time = np.sort(rng.uniform(0, 100, 16))
    found = sp.search((time, rng.normal(size=16)), 1, 1.5, statistic="z2n", nharm=1, noise="scatter", oversample=30)
    powers = highest_powers(rng, np.outer(found.frequency.value, time), 1, False, 20_000, scatter=True)
    assert found.false_alarm_probability(np.quantile(powers, 0.9)) / 0.1 == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_in_an_average_the_highest_h_does_the_moving(rng):
    one = np.sort(np.append(rng.uniform(0, 49.9, 198), [0, 49.9]))
    data = np.concatenate([one + 50 * number for number in range(5)]), np.zeros(1000), 1.0
    found = sp.search(data, 1, 1.2, nharm=8, noise="stated", segment_size=50, oversample=100)
    powers = highest_powers(rng, np.outer(found.frequency.value, one), 8, True, 8000, segments=5)
    assert found.false_alarm_probability(np.quantile(powers, 0.9)) / 0.1 == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("fddot", [None, (-6e-5, 6e-5)])
def test_each_derivative_multiplies_the_trials(rng, fddot):
    time = np.sort(rng.uniform(0, 100, 600))
    options = {"statistic": "z2n", "nharm": 1, "fdot": (-6e-4, 6e-4), "fddot": fddot}
    assert 0.85 < stated_over_true(rng, time, 1.0, 1.1, 6000, **options) < 1.7  # on the safe side: 1.27 and 1.56


@pytest.mark.parametrize(
    ("nbin", "search", "chance", "draws"), [(64, False, 1e-3, 300_000), (16, True, 1e-4, 2_000_000)]
)
@pytest.mark.slow
def test_epoch_folding_holds_from_the_counts_where_warnings_stop(rng, nbin, search, chance, draws):
    def rate(total):
        counts = rng.multinomial(total, np.full(nbin, 1 / nbin), draws)
        return np.mean(counts.var(axis=1) * nbin**2 / total > special.chdtri(nbin - 1, chance)) / chance

    needed = round(counts_needed(nbin, search))
    assert rate(needed) < 1.3 < rate(needed // 8)
