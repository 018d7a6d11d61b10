import mpmath
import numpy as np
import pytest
from scipy.stats import chi2, norm

import stingray_profiles as sp
from stingray_profiles import stats
from stingray_profiles.stats import binning, distributions


@pytest.mark.parametrize("dof", [1, 4, 41.7, 1023])
@pytest.mark.parametrize("value", [0.5, 50, 1400, 4000, 1e6])
def test_chi2_tail(value, dof):
    exact = mpmath.log(mpmath.gammainc(dof / 2, value / 2, regularized=True))
    assert distributions.chi2_logsf(value, dof) == pytest.approx(float(exact), rel=1e-10, abs=1e-14)


@pytest.mark.parametrize(
    ("value", "dof", "noise_dof"), [(10, 4, 49), (48, 4, 49), (1500, 5, 2000), (68400, 40, 131071), (9000, 63, 10**4)]
)
def test_tail_with_estimated_noise(value, dof, noise_dof):
    with mpmath.workdps(60):
        exact = mpmath.betainc((noise_dof - dof) / 2, dof / 2, 0, 1 - mpmath.mpf(value) / noise_dof, regularized=True)
        assert distributions.chi2_logsf(value, dof, noise_dof) == pytest.approx(float(mpmath.log(exact)), rel=1e-8)


def test_h_tail_has_its_known_values():
    assert stats.htest_logp(1000.0) == pytest.approx(-457.67, abs=0.01)
    assert stats.htest_logp([10.0, 50.0]) == pytest.approx([-4, -20], rel=0.02)
    assert stats.htest_logp(30.0, nmax=1) == pytest.approx(-15)
    assert stats.htest_logp(0.0) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("nmax", "noise_dof"), [(3, None), (20, None), (20, 49), (20, 24), (4, 9)])
def test_h_tail_against_simulation(rng, nmax, noise_dof):
    squares = rng.normal(size=(200_000, noise_dof or 2 * nmax)) ** 2
    running = np.cumsum(squares, axis=1)[:, 1 : 2 * nmax : 2] / (
        squares.mean(axis=1, keepdims=True) if noise_dof else 1
    )
    level = np.quantile((running - 4 * np.arange(running.shape[1])).max(axis=1), [0.5, 0.9, 0.99])
    assert np.exp(distributions.h_logsf(level, nmax, noise_dof)) == pytest.approx([0.5, 0.1, 0.01], rel=0.06)


def test_h_densities_add_up_to_the_slope_of_its_tail():
    h = np.array([3.0, 40.0])
    slope = (np.exp(distributions.h_logsf(h - 1e-4, 20)) - np.exp(distributions.h_logsf(h + 1e-4, 20))) / 2e-4
    np.testing.assert_allclose(np.exp(distributions.h_log_densities(h, 20)).sum(axis=-1), slope, rtol=1e-6)


def test_result_stays_finite_and_right():
    huge = sp.GaussianProfile(np.sqrt(5e5) * np.array([1, 0, -1, 0]), 1).z2n(1)
    assert (float(huge), huge.logp, huge.pvalue) == pytest.approx((1e6, -5e5, 0))
    assert norm.logsf(huge.sigma) == pytest.approx(-5e5)
    assert huge.with_trials(1e9).logp == pytest.approx(-5e5 + np.log(1e9))
    assert sp.Result(1.0, np.log(0.1)).with_trials(5).pvalue == pytest.approx(1 - 0.9**5)
    assert np.isfinite(sp.Result(0.0, 0.0).sigma)
    assert "e-217148" in repr(huge)
    with pytest.raises(AttributeError):
        huge.value = 0
    with pytest.raises(sp.InputError, match="trials"):
        huge.with_trials(0)


@pytest.mark.parametrize("psi", [0.3, 0.6, 1.0, 2.2, 100])
def test_drizzled_variance_is_the_sum_over_aliases(psi):
    k = np.array([1, 7, 31])
    u = k[:, None] / 64 + np.arange(-20_000, 20_001)
    np.testing.assert_allclose(
        binning.drizzled_variance(64, psi)[k - 1], (np.sinc(u) ** 2 * np.sinc(u / psi) ** 2).sum(1), atol=1e-8
    )


def test_detection_levels():
    assert stats.detection_level(0.01, nharm=3) == pytest.approx(chi2.isf(0.01, 6))
    assert stats.detection_level(0.01, "ef", nbin=16, ntrial=50) == pytest.approx(chi2.isf(1 - 0.99 ** (1 / 50), 15))
    assert stats.htest_logp(stats.detection_level(1e-9, "h")) == pytest.approx(np.log(1e-9))
    with pytest.raises(sp.InputError, match="nbin"):
        stats.detection_level(0.01, "ef")


def test_expected_power_is_the_mean_of_simulations(rng):
    phase = 2 * np.pi * (np.arange(8) + 0.5) / 8
    rate = 1 + 0.1 * np.sinc(1 / 8) * np.sin(phase) + 0.08 * np.sinc(3 / 8) * np.sin(3 * phase)
    stack = sp.BinnedPoissonProfile(rng.poisson(1000 * rate, (20_000, 8)))
    assert stack.z2n(2).value.mean() == pytest.approx(stats.expected_power([0.1, 0, 0.08], 8000, nbin=8), rel=0.01)
    assert stack.ef().value.mean() == pytest.approx(stats.expected_power([0.1, 0, 0.08], 8000, "ef", nbin=8), rel=0.01)
    assert stats.quality_factor(0.1, 1e4, nharm=1) == pytest.approx(50 / (chi2.isf(0.01, 2) - 2))
