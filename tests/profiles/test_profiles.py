import astropy.units as u
import numpy as np
import pytest
import scenarios
from astropy.timeseries import LombScargle
from helpers import h_of, lenient, measured_z2, photon_z2, running_z2
from scipy.stats import binom, chi2
from stingray import pulse

import stingray_profiles as sp

PHASE = (np.arange(64) + 0.5) / 64


def test_even_coverage_equals_stingray(rng):
    counts, flux = rng.poisson(100 + 9 * np.sin(6 * np.pi * PHASE)), rng.normal(50, 2, 64) + np.cos(2 * np.pi * PHASE)
    for profile, values, options in (
        (sp.BinnedPoissonProfile(counts), counts, {"datatype": "binned"}),
        (sp.GaussianProfile(flux, 2.0), flux, {"datatype": "gauss", "err": 2.0}),
    ):
        for normalization in ("exact", "paper"):
            assert profile.z2n(3, normalization=normalization).value == pytest.approx(
                pulse.z_n(values, 3, **options), rel=1e-9
            )
        assert (profile.htest().nharm, profile.htest().value) == pytest.approx(pulse.htest(values, **options), rel=1e-9)
        assert profile.ef().value == pytest.approx(pulse.ef_profile_stat(values, options.get("err")), rel=1e-9)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_unbinned_gaussian_is_twice_lomb_scargle(rng, n):
    time, error = scenarios.nights(200)
    flux = error * rng.normal(size=200)
    expected = 2 * LombScargle(time, flux, error, nterms=n, normalization="psd").power(0.1013)
    assert sp.z2n((time, flux, error), 0.1013, n).value == pytest.approx(expected, rel=1e-8)


def test_uneven_profiles_against_the_definition(rng):
    error, exposure = rng.uniform(1, 10, 64), rng.uniform(0, 1, 64) * (np.arange(64) % 9 > 0)
    flux, counts = 1e6 + error * rng.normal(size=64), rng.poisson(500 * exposure)
    assert sp.GaussianProfile(flux, error).htest().value == pytest.approx(h_of(measured_z2(PHASE, flux, error, 20)))
    profile, filled = sp.BinnedPoissonProfile(counts, exposure=exposure), exposure > 0
    assert profile.z2n(6).value == pytest.approx(running_z2(PHASE, counts, counts.sum(), PHASE, exposure, 6)[-1])
    expected = counts.sum() * exposure[filled] / exposure.sum()
    assert (profile.ef().value, profile.ef().dof) == pytest.approx(
        (np.sum((counts[filled] - expected) ** 2 / expected), 55)
    )


def test_the_printed_formula_for_unequal_errors(rng):
    error = rng.uniform(1, 3, 64)
    flux = 7 + error * rng.normal(size=64)
    printed = np.sum(np.abs(np.fft.rfft(flux)[1:3]) ** 2) / np.sum(error**2 * np.cos(2 * np.pi * PHASE) ** 2)
    assert sp.GaussianProfile(flux, error).z2n(2, normalization="paper").value == pytest.approx(printed)


@pytest.mark.parametrize("derivatives", [(), (2e-6,), (-2e-6, 1e-8)])
def test_unbinned_photons_against_the_definition(rng, derivatives):
    times, weights = scenarios.photons(rng, 900, scenarios.ORBITS), rng.random(900)
    phase = np.polynomial.Polynomial(np.array([0, 0.0123, *derivatives]) / [1, 1, 2, 6][: 2 + len(derivatives)])
    ephemeris = sp.Ephemeris(0.0123, *derivatives, epoch=0)
    found = sp.htest(times, ephemeris, gti=scenarios.ORBITS, weights=weights).value
    assert found == pytest.approx(h_of(photon_z2(times, scenarios.ORBITS, phase, 20, weights)), abs=1e-4)
    plain = sp.z2n(times, ephemeris, 3, gti=scenarios.ORBITS, weights=weights, exposure=False).value
    assert plain == pytest.approx(photon_z2(times, None, phase, 3, weights)[-1])


def test_directions_that_cannot_be_measured_are_dropped():
    flux, error = (
        np.array([1.0, np.nan, 4, np.nan, np.nan, 2, 9, np.nan]),
        np.array([1, np.inf, 1, np.inf, np.inf, 1, 1, np.inf]),
    )
    result = sp.GaussianProfile(flux, error).z2n(3)
    assert (result.value, result.dof) == (pytest.approx(38), 3)
    assert sp.z2n((np.arange(50.0), np.arange(50.0) % 7, 3.0), 0.5, 2).dof == 1
    assert sp.BinnedPoissonProfile(np.full(16, 100)).htest().value == pytest.approx(0, abs=1e-12)
    assert sp.BinnedPoissonProfile(np.zeros(16)).htest().pvalue == pytest.approx(1)


def test_exposure_follows_the_gtis():
    profile = sp.fold([0.5, 1.0, 13.0], sp.Ephemeris(4 * u.s, epoch=0), 4, gti=[[0.5, 2], [9, 14.25]])
    np.testing.assert_allclose(profile.exposure.to_value(u.s), [1.5, 3, 1.25, 1])
    assert sp.fold([0.0, 1.0], sp.Ephemeris(4 * u.s, epoch=0), 4).counts.value.tolist() == [2, 0, 0, 0]
    assert sp.fold([10.0, 20.0], 1.0).ephemeris.epoch == 15 * u.s


def test_means_sums_and_the_a_priori_noise(rng):
    time, flux = np.array([0.1, 0.2, 0.7, 1.1]), np.array([1.0, 2, 3, 7]) * u.Jy
    at, error = sp.Ephemeris(1, epoch=0), np.array([2, 4, 2, 2.0])
    mean = sp.GaussianProfile.from_lightcurve((time, flux, error), at, 4)
    np.testing.assert_allclose(mean.flux.to_value(u.Jy), [8.5 / 2.25, np.nan, 3, np.nan])
    np.testing.assert_allclose(mean.error.value, [4 / 3, np.inf, 2, np.inf])
    noise = rng.normal(1000, 3, 6400)
    with pytest.warns(sp.ProfilesWarning, match="Nyquist"):
        total = sp.GaussianProfile.from_lightcurve(
            (np.arange(6400) + 0.5, noise), sp.Ephemeris(65 / 64, epoch=0), combine="sum"
        )
    assert total.flux.sum().value == pytest.approx(noise.sum())
    np.testing.assert_allclose(total.error.value, 10 * noise.std(ddof=1))


def test_a_sum_over_uneven_sampling_is_no_signal(rng):
    data = rng.uniform(0, 100, 500), rng.normal(1000, 1, 500), 1.0
    total, mean = (sp.GaussianProfile.from_lightcurve(data, 0.7, 16, combine) for combine in ("sum", "mean"))
    assert total.htest().value == pytest.approx(mean.htest().value) and total.htest().sigma < 3


def test_drizzling_conserves_the_flux_and_knows_its_noise(rng):
    data = np.arange(3000) * 0.001, rng.normal(50, 1, 3000), 1.0
    profile = sp.GaussianProfile.from_lightcurve(data, 1 / 0.03841, 64, "sum", drizzle=True)
    assert profile.flux.sum().value == pytest.approx(data[1].sum())
    assert profile.samples_per_bin == pytest.approx(0.6, rel=1e-3)
    assert profile.ef().dof == pytest.approx(63 * sp.stats.drizzle_correction(profile.samples_per_bin))
    assert profile.rebin(16).samples_per_bin == pytest.approx(2.4, rel=1e-3)
    with pytest.raises(sp.InputError, match="Nyquist"):
        profile.z2n(20)
    folds = (
        sp.GaussianProfile.from_lightcurve((data[0], rng.normal(size=3000), 1.0), 1 / 0.03841, drizzle=True)
        for _ in range(300)
    )
    assert np.mean([fold.z2n(15).value for fold in folds]) == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize("kind", ["photons", "measurements"])
def test_adding_rebinning_and_rolling_equal_folding_again(rng, kind):
    time, at = np.sort(rng.uniform(0, 200, 2000)), sp.Ephemeris(0.0371, epoch=0)
    data = time if kind == "photons" else (time, rng.normal(size=2000), rng.uniform(1, 2, 2000))
    whole, first, second = (sp.fold(data, at, 32, gti=gti) for gti in ([[0, 200]], [[0, 90]], [[90, 200]]))
    for made, expected in (
        (sum([first, second]), whole),
        (whole.rebin(8), sp.fold(data, at, 8, gti=[[0, 200]])),
        (whole.roll(5), sp.fold(data, whole.roll(5).ephemeris, 32, gti=[[0, 200]])),
    ):
        for name in expected.to_table().colnames:
            assert u.allclose(made.to_table()[name], expected.to_table()[name])
    with pytest.raises(sp.InputError, match="line up"):
        sp.fold(data, 0.0371, gti=[[0, 90]]) + sp.fold(data, 0.0371, gti=[[90, 200]])


def test_given_profiles_add_in_quadrature():
    total = sp.GaussianProfile([1, 2, 3] * u.Jy, 3 * u.Jy) + sp.GaussianProfile([1000, 0, 0] * u.mJy, 4 * u.Jy)
    assert u.allclose(total.flux, [2, 2, 3] * u.Jy) and u.allclose(total.error, 5 * u.Jy)


def test_a_stack_is_its_profiles(rng):
    counts, exposure = rng.poisson(200, (2, 3, 16)), rng.uniform(0.9, 1.1, (3, 16))
    stack, one = (
        sp.BinnedPoissonProfile(counts, exposure=exposure),
        sp.BinnedPoissonProfile(counts[1, 2], exposure=exposure[2]),
    )
    for measure in (
        lambda p: p.htest().sigma,
        lambda p: p.z2n().logp,
        lambda p: p.ef().pvalue,
        lambda p: p.snr(),
        lambda p: p.upper_limit(),
        lambda p: p.pulsed_fraction().error,
        lambda p: p.harmonics(2)["amplitude"][1].value,
    ):
        assert measure(stack).shape == (2, 3) and measure(stack)[1, 2] == pytest.approx(measure(one))
    assert "stack=(2, 3)" in repr(stack) and stack.to_table()["counts"].shape == (16, 2, 3)


def test_few_counts_warn_and_can_be_simulated():
    profile = sp.BinnedPoissonProfile([9, 1])
    with pytest.warns(sp.ProfilesWarning, match="nsim="):
        profile.ef()
    assert profile.ef(nsim=100_000).pvalue == pytest.approx(2 * binom.sf(8, 10, 0.5), rel=0.06)
    assert profile.ef(nsim=500, seed=3) == profile.ef(nsim=500, seed=3)
    with pytest.warns(sp.ProfilesWarning, match="upper limit"):
        assert sp.BinnedPoissonProfile([40, 0, 0]).htest(nsim=99).pvalue == pytest.approx(0.01)
    # Two photons: Z²₁ = 2 + 2 cos(difference), and the difference is uniform.
    assert sp.z2n([0.0, 0.1], 1.0, 1, gti=[[0, 50]], nsim=20_000).pvalue == pytest.approx(0.2, rel=0.05)


def test_a_sliver_of_exposure_far_from_the_rest_counts_as_few_photons(rng):
    exposure = np.where(np.arange(64) == 42, 0.02, PHASE < 0.3)
    stack = sp.BinnedPoissonProfile(rng.multinomial(1000, exposure / exposure.sum(), 100_000), exposure=exposure)
    with pytest.warns(sp.ProfilesWarning, match="effective counts"):
        result = stack.z2n()
    assert np.mean(result.pvalue < 1e-3) < 1.5e-3 < 2.5e-3 < np.mean(chi2.sf(result.value, 4) < 1e-3)
    gti = np.array([[0, 300], [650, 650.3]])
    with pytest.warns(sp.ProfilesWarning, match="effective counts"):
        sp.htest(scenarios.photons(rng, 1000, gti), 0.001, gti=gti)


def test_amplitudes_are_corrected_for_binning():
    phase = (np.arange(8000) + 0.5) / 8000
    flux = 10 + 2 * np.cos(2 * np.pi * (phase - 0.3)) + np.cos(2 * np.pi * (3 * phase - 0.1))
    profile = sp.GaussianProfile(flux.reshape(8, -1).mean(axis=1) * u.Jy, 1e-4)
    table = profile.harmonics(3)
    assert u.allclose(table["amplitude"], [2, 0, 1] * u.Jy, atol=1e-4 * u.Jy)
    assert table["phase"][[0, 2]] == pytest.approx([0.3, 0.1])
    assert profile.pulsed_fraction().value == pytest.approx(np.sqrt(5) / 10, rel=1e-4)
    magnitudes = sp.GaussianProfile((15 + 0.01 * np.sin(2 * np.pi * PHASE)) * u.mag, 1e-6)
    assert magnitudes.pulsed_fraction().value == pytest.approx(0.00921, rel=1e-3)


@pytest.mark.parametrize("amplitude", [0.05, 0.6])
def test_pulsed_fractions_and_limits_cover(rng, amplitude):
    angle = 2 * np.pi * (np.arange(8) / 8 + rng.random((8000, 1)))
    stack = sp.BinnedPoissonProfile(rng.poisson(2000 * (1 + amplitude * np.sinc(1 / 8) * np.cos(angle))))
    value, error = stack.pulsed_fraction(1)
    assert np.mean(value**2) == pytest.approx(amplitude**2, rel=0.02)
    assert 0.64 < np.mean(np.abs(value - amplitude) < error) < 0.72
    assert 0.885 < np.mean(stack.upper_limit(0.9) > amplitude) < 0.93
    assert sp.BinnedPoissonProfile(np.full(8, 2000)).upper_limit() > 0.01


def test_nan_bins_are_left_out():
    with pytest.warns(sp.ProfilesWarning, match="Left out 1 of 4"):
        assert sp.BinnedPoissonProfile([100, np.nan, 100, 100]).ef() == sp.Result(0.0, 0.0, dof=2)
    with pytest.warns(sp.ProfilesWarning, match="Left out 1 of 4"):
        assert sp.GaussianProfile([1, np.nan, 2, 3], 1).ef().value == pytest.approx(2)


@lenient
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sp.BinnedPoissonProfile([]), "no data"),
        (lambda: sp.BinnedPoissonProfile([1, -1, 3]), "negative"),
        (lambda: sp.BinnedPoissonProfile([1, 2] * u.Jy), "unit"),
        (lambda: sp.BinnedPoissonProfile([1, 2], exposure=[1, 2, 3]), "lengths differ"),
        (lambda: sp.BinnedPoissonProfile([1, 2], exposure=[1, 0]), "exposure of zero"),
        (lambda: sp.BinnedPoissonProfile([1, 2], exposure=[1, 1] * u.m), "unit of the exposure"),
        (lambda: sp.BinnedPoissonProfile([1.5, 2], variance=[1, 1]).ef(nsim=10), "whole counts"),
        (lambda: sp.BinnedPoissonProfile.from_lightcurve(([1, 2], [0.5, 1.5]), 0.1), "GaussianProfile"),
        (lambda: sp.GaussianProfile.from_lightcurve([1.0, 2.0], 0.1), "photons"),
        (lambda: sp.GaussianProfile([1, 2], 0), "zero"),
        (lambda: sp.GaussianProfile([1, 2] * u.Jy, 1 * u.K), "unit of the error"),
        (lambda: sp.GaussianProfile(np.ones(16), 1).z2n(8), "16 bins hold 7"),
        (lambda: sp.GaussianProfile(np.ones(16), 1).htest(20), "16 bins hold 7"),
        (lambda: sp.GaussianProfile(np.ones(16), 1).z2n(0), "positive"),
        (lambda: sp.GaussianProfile(np.ones(16), 1).rebin(5), "divide"),
        (lambda: sp.GaussianProfile(np.zeros(16), 1).pulsed_fraction(), "above zero"),
        (lambda: sp.GaussianProfile([1, 2], 1) + sp.BinnedPoissonProfile([1, 2]), "Cannot add"),
        (lambda: sp.GaussianProfile([1, 2], 1).test("nope"), "no working statistic"),
        (lambda: sp.fold([1.0, 2.0], 1.0, 0), "nbin must be a positive"),
        (lambda: sp.fold([1.0, 2.0], 1.0, 10**9), "limit"),
        (lambda: sp.htest([1.0, 2.0], 1.0, 10**6), "limit"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(sp.InputError, match=cause):
        make()
