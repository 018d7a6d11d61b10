import os
import subprocess
import sys
from itertools import pairwise, product

import numpy as np
import pytest
from scipy.interpolate import BSpline

from stingray_profiles.kernels import compress, direct, fold, intervals, jit, nufft, peaks
from stingray_profiles.kernels.cholesky import inverse_root, with_each_prior
from stingray_profiles.kernels.jit import NO_DRIFT, UNWEIGHTED
from stingray_profiles.kernels.pairs import count_pairs
from stingray_profiles.kernels.power_laws import weigh_runs
from stingray_profiles.kernels.spectrum import rough_sums
from stingray_profiles.noise.random_walk import RandomWalks
from stingray_profiles.stats.spline import Spline


def test_direct_sums(rng):
    time, weight = rng.uniform(-50, 50, 1300), rng.normal(size=1300)
    phase = 3.7 * time + 0.005 * time**2
    expected = np.exp(2j * np.pi * np.outer(np.arange(6), phase)) @ weight
    np.testing.assert_allclose(
        direct.direct_sums(time, weight, np.array([3.7]), 0.005 * time**2, 5)[:, 0], expected, atol=1e-9
    )


@pytest.mark.parametrize("nodes", [8, 16, 32])
@pytest.mark.parametrize("eps", [1e-5, 1e-10])
def test_compression_keeps_its_bound_at_the_edge_of_the_band(rng, nodes, eps):
    time = np.sort(np.append(rng.uniform(0, 40, 3000), rng.uniform(90, 100, 7)))
    offset = compress.largest_turn(nodes, eps) / (2 * np.pi * 3 * 0.5)
    points, weights = compress.compress(time, UNWEIGHTED, 2.0, NO_DRIFT, 3, 1.0, nodes)
    found = weights[2] @ np.exp(2j * np.pi * 3 * offset * points)
    assert abs(found - np.exp(2j * np.pi * 3 * (2 + offset) * time).sum()) < eps * time.size
    assert points.size <= 47 * nodes


@pytest.mark.parametrize("size", [1, 7, 100, 1001])
def test_even_sums_are_centred(rng, size):
    time, weight = rng.uniform(-5, 5, 50), rng.normal(size=50) + 0j
    expected = np.exp(2j * np.pi * np.outer((np.arange(size) - size // 2) * 0.3, time)) @ weight
    np.testing.assert_allclose(nufft.even_sums(time, weight, 0.3, size, 1e-10), expected, atol=1e-7)


@pytest.mark.parametrize("size", [10, 5000, 70_001])
@pytest.mark.parametrize("nbin", [7, 32, 500])
def test_folds_equal_a_histogram(rng, size, nbin):
    time, weight, frequency = rng.uniform(-100, 100, size), rng.random(size), np.array([0.37, 5.1])
    for given, weights in ((UNWEIGHTED, None), (weight, weight)):
        expected = [np.histogram(time * f % 1, nbin, (0, 1), weights=weights)[0] for f in frequency]
        np.testing.assert_allclose(fold.fold_points(time, given, frequency, NO_DRIFT, nbin), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("turn", "bend"), [(3.3, 0.0), (3.3, 0.2), (3.3, -0.2), (-1.0, 2.0), (2.2, 1e-14), (0.01, 0.0)]
)
def test_integrals_over_an_interval(turn, bend):
    s = (np.arange(200_000) + 0.5) / 200_000
    found = intervals.interval_sums(np.array([0.2]), np.array([turn]), np.array([bend]), np.ones(1), 2)[2]
    assert found == pytest.approx(np.exp(4j * np.pi * (0.2 + turn * s + bend * s * s)).mean(), abs=1e-9)


def test_an_interval_spreads_over_the_bins_that_it_covers():
    spread = fold.fold_intervals(np.array([[0.875], [0.125]]), np.array([[1.25], [-0.25]]), np.array([10.0]), 4)
    np.testing.assert_allclose(spread, [[3, 2, 2, 3], [5, 0, 0, 5]])


def test_local_maxima():
    assert peaks.local_maxima(np.array([[3.0, 1, 2, 2, 0, 1], [0, 0, 0, 0, 0, 5]])).tolist() == [0, 2, 11]
    assert peaks.local_maxima(np.array([[np.nan, np.nan, np.nan, 1, 2]])).tolist() == [4]


def test_the_logarithm_and_the_exponential_that_vectorise(rng):
    values = np.exp(rng.uniform(-299, 299, 1000))
    np.testing.assert_allclose([jit.log_of(each) for each in values], np.log(values), rtol=1e-14, atol=1e-15)
    np.testing.assert_allclose([jit.exp_of(each) for each in np.log(values)], values, rtol=1e-12)


@pytest.mark.parametrize("degree", [1, 3])
def test_a_spline_with_a_gap_has_scipys_values(rng, degree):
    time = np.sort(np.append(rng.uniform(0, 3, 200), rng.uniform(15, 20, 200)))
    curve = Spline(time, np.ones(400), rng.normal(size=400) + 1j, 1.0, degree).fit(1.0)[0]
    values = np.zeros(curve.pieces + degree, complex)
    values[curve.knots] = curve.values
    expected = BSpline(curve.start + curve.spacing * np.arange(-degree, curve.pieces + degree + 1), values, degree)
    np.testing.assert_allclose(curve(time := rng.permutation(time)), expected(time), atol=1e-9)


def test_the_first_compiling_is_announced_and_no_later_one(tmp_path):
    code = "import numpy as np; from stingray_profiles.kernels import times as t\n"
    code += "t.count_steps(np.ones(3), 0.0, 1.0); t.count_strays(np.ones(3), 0.0, 1.0)"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    runs = [subprocess.run([sys.executable, "-c", code], check=True, **options) for _ in range(2)]
    assert [each.stderr.count("Compiling") for each in runs] == [1, 0]


def test_noise_models_side_by_side_have_the_odds_that_each_has_alone(rng):
    time = np.sort(86400.0 * rng.integers(0, 100, 300) + rng.uniform(0, 3000, 300))
    walks, values, white = RandomWalks.at(time), rng.normal(size=300).cumsum(), rng.uniform(1, 2, 300)
    alone = walks.fits(np.column_stack([np.ones(300), values]), white, 1)[0][:, 0]
    np.testing.assert_allclose(walks.log_odds(values, white), alone - alone[0], atol=1e-7)


def test_rough_sums_are_near_the_direct_ones(rng):
    time, weight, frequency = rng.uniform(-50, 50, 3000), rng.normal(size=3000), 7.0 + 0.009 * np.arange(501)
    exact = np.exp(2j * np.pi * np.outer(frequency, time)) @ weight
    error = np.abs(rough_sums(time, weight, 7.0, 0.009, 501) - exact) / np.sqrt(3000)
    assert error.max() < 0.04 and np.median(error) < 0.002


def test_the_inverse_root_gives_the_covariance(rng):
    columns, precision = rng.normal(size=(50, 8)) * np.geomspace(0.1, 10, 8), rng.random(7)
    root = inverse_root(gram := columns.T @ columns, precision)
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(gram[:7, :7] + np.diag(precision)), rtol=1e-8)


def test_nested_fits_with_each_prior_match_brute_force(rng):
    columns, precisions = rng.normal(size=(2, 30, 7)), rng.uniform(0.1, 50, (5, 6))
    occam, chi2 = with_each_prior(grams := columns.swapaxes(1, 2) @ columns, precisions)
    for matrix, last, prior in np.ndindex(occam.shape):
        gram, precision = grams[matrix], precisions[prior, : last + 1]
        posterior, along = gram[: last + 1, : last + 1] + np.diag(precision), gram[-1, : last + 1]
        assert chi2[matrix, last, prior] == pytest.approx(gram[-1, -1] - along @ np.linalg.solve(posterior, along))
        assert 2 * occam[matrix, last, prior] == pytest.approx(np.log(precision.prod() / np.linalg.det(posterior)))


def test_pairs_in_phase_match_brute_force(rng):
    time, drift, trials = np.append(rng.uniform(-500, 500, 7), [3.0, 3.001]), rng.random(9), np.arange(70_000)
    phase = np.outer(0.37 + 1e-5 * trials, time) + drift
    apart = np.abs((phase[:, :, None] - phase[:, None] + 0.5) % 1 - 0.5)[:, *np.triu_indices(9, 1)]
    expected = (np.sum(apart < 0.01, axis=1) + np.sum(apart < 0.03, axis=1)) / 2
    assert expected.max() > 4 and np.array_equal(count_pairs(time, drift, 0.37, 1e-5, trials.size, 0.01), expected)


def test_the_weights_of_runs_are_those_of_every_partition(rng):
    weights, expected = rng.normal(size=(2, 5, 5)), np.zeros((2, 5, 5))
    for cuts in product((0, 1), repeat=4):
        runs = list(pairwise([0, *(1 + np.flatnonzero(cuts)), 5]))
        for kinds in product((0, 1), repeat=len(runs)):
            places = kinds, *zip(*((first, stop - 1) for first, stop in runs), strict=True)
            expected[places] += np.exp(weights[places].sum())
    total = expected[:, 0].sum()
    assert weigh_runs(*weights) == pytest.approx(np.log(total))
    np.testing.assert_allclose(weights, expected / total, atol=1e-12)
