"""Smaller runs of benchmarks/calibration.py. Each bound is the goal, widened by the run's own sampling error."""

import numpy as np
import pytest
import scenarios
from helpers import lenient

import stingray_profiles as sp


def assert_rate(hits, nominal, low, high):
    expected = nominal * hits.size
    assert (
        low * expected - 2.5 * np.sqrt(low * expected) < hits.sum() < high * expected + 2.5 * np.sqrt(high * expected)
    )


@pytest.mark.parametrize("name", scenarios.STACKS)
@pytest.mark.slow
def test_single_trials_of_profiles(rng, name):
    size = 10_000
    logp = np.hstack(
        [scenarios.stack_logp(scenarios.STACKS[name](rng, size)) for _ in range(4 if "weighted" in name else 12)]
    )
    for row in logp:
        assert_rate(row < np.log(1e-3), 1e-3, 0.8, 1.25)


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("name", scenarios.UNBINNED)
def test_single_trials_unbinned(rng, name):
    for row in np.transpose([scenarios.unbinned_logp(*scenarios.UNBINNED[name](rng)) for _ in range(1500)]):
        assert_rate(row < np.log(0.05), 0.05, 0.9, 1.1)


@lenient
def test_very_uneven_exposure_has_a_heavier_tail(rng):
    exposure = np.geomspace(1, 100, 32)
    stack = sp.BinnedPoissonProfile(rng.multinomial(500, exposure / exposure.sum(), 200_000), exposure=exposure)
    assert_rate(stack.ef().pvalue < 1e-3, 1e-3, 0.8, 1.25)


def test_the_printed_normalisation_gives_too_many_false_alarms(rng):
    stack = scenarios.STACKS["one bin in 32 with a tenfold error"](rng, 20_000)
    assert np.mean(stack.z2n(4, normalization="paper").pvalue < 1e-3) > 0.01


@pytest.mark.parametrize("psi", [0.6, 1.0, 2.2, 10, 100])
def test_drizzled_noise(rng, psi):
    for row in scenarios.stack_logp(scenarios.drizzled(rng, 30_000, psi))[:2]:
        assert 0.75 < np.mean(row < np.log(0.01)) / 0.01 < 1.3


@pytest.mark.slow
@lenient
@pytest.mark.parametrize(
    "name",
    [
        name
        for name in scenarios.SEARCHES
        if name != "Z²₂ with two derivatives, orbital gaps"
        and (not name.startswith("H") or "coarse" in name or "gaps" in name)
    ],
)
def test_whole_searches(name):
    loose = any(word in name for word in ("EF", "derivatives", "segments", "local"))
    assert_rate(scenarios.SEARCHES[name].false_alarms(0, 250) < 0.2, 0.2, 0.2 if loose else 1 / 1.3, 1.3)


@pytest.mark.slow
@lenient
@pytest.mark.parametrize("name", ["faint sinusoid, Z²₂", "sinusoid with two derivatives, Z²₁"])
def test_errors_cover_the_truth(name):
    # With two derivatives this checks the steady errors. The default ones allow for wandering, and cover too often.
    hits = scenarios.covered(name, 0, *((60, "poisson") if "two" in name else (120,))).mean(axis=0)
    assert all(0.56 - 0.04 * ("two" in name) < share < 0.8 + 0.03 * ("two" in name) for share in hits)


@pytest.mark.slow
def test_local_noise_sees_a_pulsar_and_not_red_noise():
    assert np.mean(scenarios.red_candidates(0, 60, 2.0)[:, 0] > 0) < 0.06
    assert scenarios.red_candidates(1, 10, 2.0, amplitude=0.3)[:, 1].all()
    assert scenarios.red_candidates(2, 2, 2.0, noise="scatter")[:, 0].all()


@pytest.mark.parametrize("kind", scenarios.CANDIDATES)
def test_interference_is_told_from_pulsars(rng, kind):
    flagged = sp.rank([scenarios.candidate_profile(rng, kind) for _ in range(400)])["rfi"].mean()
    assert flagged > 0.8 if "square" in kind else flagged < 0.01
